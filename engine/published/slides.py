"""The sizes in Balakrishnan's slides on the Kaplan-Meier precedence test, for n1 = n2 = 10.

The slides take a critical value whose size is near 0.05, even above it. So each printed size must
be that of a critical value next to 0.05, or of the one after.
"""

from collections.abc import Iterator
from fractions import Fraction

from engine.core.options import Options
from engine.core.spending import allowances
from engine.lattice.boundary import boundary
from engine.lattice.definitions import STAGED
from engine.published.check import Check

_SOURCE = "Balakrishnan, slides on the Kaplan-Meier precedence test"
_PLAIN = {  # for r = 2, 3 and 4
    "precedence": (0.0286, 0.0349, 0.0349),
    "maximal": (0.0325, 0.0488, 0.0650),
    "weighted": (0.0495, 0.0510, 0.0507),
    "weighted-maximal": (0.0595, 0.0379, 0.0433),
    "wilcoxon-min": (0.0595, 0.0464, 0.0538),
    "wilcoxon-max": (0.0495, 0.0510, 0.0507),
    "wilcoxon-expected": (0.0495, 0.0471, 0.0487),
    "kaplan-meier": (0.0511, 0.0483, 0.0410),
}
_PROGRESSIVE = {  # for weighted, weighted-maximal and kaplan-meier
    (0, 8): (0.0495, 0.0595, 0.0511),
    (8, 0): (0.0511, 0.0433, 0.0433),
    (6, 2): (0.0478, 0.0433, 0.0447),
    (4, 4): (0.0504, 0.0477, 0.0472),
    (2, 6): (0.0521, 0.0555, 0.0651),
    (0, 0, 7): (0.0510, 0.0379, 0.0483),
    (5, 1, 1): (0.0491, 0.0529, 0.0383),
    (2, 2, 3): (0.0496, 0.0557, 0.0417),
    (0, 2, 5): (0.0490, 0.0370, 0.0272),
}
_NOTES = {
    ("weighted", 4): "printed as .0319, though it is the same test as wilcoxon-max",
    ("weighted", (0, 0, 7)): "the row holds the size of maximal",
    ("weighted-maximal", (0, 0, 7)): "the row holds the size of weighted",
    ("weighted", (2, 2, 3)): "the scheme is printed as (2, 3, 3)",
    ("kaplan-meier", (0, 2, 5)): "printed as .0397, which takes 2/10 to be above 2/10",
}


def _near(statistic: str, r: int, options: Options, printed: float) -> float:
    formula = STAGED[statistic].formula(10, 10, r, options)
    sizes = boundary(formula, allowances("final", Fraction(1, 20), r)).tails[-1].chances
    either_side = [sizes[sizes > 0.05].min(), *sizes[sizes <= 0.05][:2]]
    return float(min(either_side, key=lambda size: abs(size - printed)))


def checks() -> Iterator[Check]:
    for statistic, sizes in _PLAIN.items():
        for r, size in enumerate(sizes, 2):
            found, note = _near(statistic, r, Options(), size), _NOTES.get((statistic, r), "")
            case = f"{statistic}, r = {r}: size"
            yield Check(_SOURCE, "Type-II censoring", case, [size], [found], 0.0001, note)
    for scheme, sizes in _PROGRESSIVE.items():
        for statistic, size in zip(
            ("weighted", "weighted-maximal", "kaplan-meier"), sizes, strict=True
        ):
            found = _near(statistic, len(scheme), Options(removals=scheme), size)
            case, note = (
                f"{statistic}, removals {scheme}: size",
                _NOTES.get((statistic, scheme), ""),
            )
            yield Check(_SOURCE, "Progressive censoring", case, [size], [found], 0.0001, note)
    formula = STAGED["kaplan-meier"].formula(10, 10, 4, Options(removals=(4, 0, 0, 2)))
    *_, ticks = formula.along([0, 3, 7, 8])
    case = "kaplan-meier, m = (0, 3, 4, 1), removals (4, 0, 0, 2)"
    yield Check(_SOURCE, "Worked example", case, [6], [formula.from_ticks(ticks)])
