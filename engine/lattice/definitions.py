"""Each test on the lattice by name, with the statistic behind it and the options that it takes."""

from dataclasses import dataclass

from engine.core.family import Definition
from engine.core.request import Spec
from engine.core.shared_options import QUANTILE
from engine.lattice.options import ACCEPT_AT, REJECT_AT, REMOVALS, RHO
from engine.lattice.statistics import exceedances, presets, staged
from engine.lattice.statistics.staged import Statistic


@dataclass(frozen=True)
class LatticeTest(Definition):
    formula: type[Statistic]


def _two_sided(formula: type[Statistic]) -> LatticeTest:
    return LatticeTest(formula, two_sided=True)


def _with_removals(formula: type[Statistic]) -> LatticeTest:
    return LatticeTest(formula, two_sided=True, options=(REMOVALS,))


def _with_quantile(formula: type[Statistic]) -> LatticeTest:
    return LatticeTest(
        formula, two_sided=True, options=(QUANTILE,), own_defaults={QUANTILE.name: "0.25"}
    )


STAGED = {
    "precedence": _with_removals(staged.Precedence),
    "maximal": _with_removals(staged.Maximal),
    "wilcoxon-min": _two_sided(staged.WilcoxonMin),
    "wilcoxon-max": _two_sided(staged.WilcoxonMax),
    "wilcoxon-expected": _two_sided(staged.WilcoxonExpected),
    "little": _two_sided(staged.Little),
    "young-modified": _two_sided(staged.YoungModified),
    "wilcoxon-mixed": _two_sided(staged.WilcoxonMixed),
    "weighted": _with_removals(staged.Weighted),
    "weighted-maximal": _with_removals(staged.WeightedMaximal),
    "kaplan-meier": _with_removals(staged.KaplanMeier),
}

PRESETS = {
    "rosenbaum": _two_sided(presets.Rosenbaum),
    "control-median": _two_sided(presets.ControlQuantile),
    "control-quantile": _with_quantile(presets.ControlQuantile),
    "joint-median": _two_sided(presets.JointQuantile),
    "joint-quantile": _with_quantile(presets.JointQuantile),
}

EXCEEDANCES = {
    "sidak": LatticeTest(exceedances.Sidak, options=(RHO,)),
    "exceedance-max": LatticeTest(exceedances.ExceedanceMax, options=(RHO,)),
    "tukey": _two_sided(exceedances.Tukey),
    "haga": _two_sided(exceedances.Haga),
}

FOUND_RULE = LatticeTest(staged.Optimal, options=(REJECT_AT, ACCEPT_AT))
"""What `optimal` runs as, once its search has found the boundaries."""

LATTICE_TESTS = STAGED | PRESETS | EXCEEDANCES | {"optimal": FOUND_RULE}


def formulas_of(spec: Spec) -> list[Statistic]:
    """The statistic of each side. The second has the groups the other way round."""
    formula = LATTICE_TESTS[spec.statistic].formula

    def for_side(n1: int, n2: int) -> Statistic:
        if formula.one_look:
            stages = n2
        elif spec.r:
            stages = spec.r
        else:  # a preset test has a stage for each of its critical values
            critical = formula(n1, n2, 1, spec.options).preset(spec.alpha / spec.sides)
            stages = len(critical) if critical else 1
        return formula(n1, n2, stages, spec.options)

    formulas = [for_side(spec.n1, spec.n2)]
    if spec.sides == 2:
        formulas.append(for_side(spec.n2, spec.n1))
    return formulas
