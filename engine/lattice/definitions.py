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


def _two_sided(formula: type[Statistic], about: str) -> LatticeTest:
    return LatticeTest(formula, about=about, two_sided=True)


def _with_removals(formula: type[Statistic], about: str) -> LatticeTest:
    return LatticeTest(formula, about=about, two_sided=True, options=(REMOVALS,))


def _with_quantile(formula: type[Statistic], about: str) -> LatticeTest:
    return LatticeTest(
        formula,
        about=about,
        two_sided=True,
        options=(QUANTILE,),
        own_defaults={QUANTILE.name: "0.25"},
    )


STAGED = {
    "precedence": _with_removals(staged.Precedence, "counts the baseline failures so far"),
    "maximal": _with_removals(staged.Maximal, "looks for a long run of baseline failures"),
    "wilcoxon-min": _two_sided(staged.WilcoxonMin, "sums ranks, and suits many kinds of gain"),
    "wilcoxon-max": _two_sided(staged.WilcoxonMax, "sums ranks, with survivors ranked last"),
    "wilcoxon-expected": _two_sided(
        staged.WilcoxonExpected, "sums ranks, with survivors at their mean rank"
    ),
    "little": _two_sided(staged.Little, "stops when the baseline leads by enough failures"),
    "young-modified": _two_sided(staged.YoungModified, "the same, allowing for unequal groups"),
    "wilcoxon-mixed": _two_sided(
        staged.WilcoxonMixed, "starts as wilcoxon-min and ends as wilcoxon-max"
    ),
    "weighted": _with_removals(staged.Weighted, "lets working candidates be taken off"),
    "weighted-maximal": _with_removals(staged.WeightedMaximal, "the same, looking for a long run"),
    "kaplan-meier": _with_removals(staged.KaplanMeier, "the same, comparing survival curves"),
}

PRESETS = {
    "rosenbaum": _two_sided(presets.Rosenbaum, "counts baseline failures before any candidate's"),
    "control-median": _two_sided(
        presets.ControlQuantile, "looks when half the baseline has failed"
    ),
    "control-quantile": _with_quantile(
        presets.ControlQuantile, "looks when a share of the baseline has failed"
    ),
    "joint-median": _two_sided(presets.JointQuantile, "looks when half of all units have failed"),
    "joint-quantile": _with_quantile(
        presets.JointQuantile, "looks when a share of all units has failed"
    ),
}

EXCEEDANCES = {
    "sidak": LatticeTest(
        exceedances.Sidak, options=(RHO,), about="adds the counts at the two ends"
    ),
    "exceedance-max": LatticeTest(
        exceedances.ExceedanceMax, options=(RHO,), about="needs a lead at both ends"
    ),
    "tukey": _two_sided(exceedances.Tukey, "Tukey's quick test"),
    "haga": _two_sided(exceedances.Haga, "the lead at both ends, less the opposite lead"),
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
