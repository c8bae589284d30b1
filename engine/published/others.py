"""Miller's barriers, Tukey's rule of thumb, and the tests for which no table is printed."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb, prod

from engine.core.options import Options
from engine.pairs import walks
from engine.pairs.barriers import Barrier
from engine.published.check import Check
from engine.registry import design

_MILLER = [  # His constants for a size of 0.05 come from 2,000 simulations. These sizes are exact.
    ("signed-rank-linear", 2, 10, "4.10", 0.04108),
    ("signed-rank-linear", 2, 20, "5.70", 0.04787),
    ("signed-rank-linear", 1, 20, "5.00", 0.04764),
    ("signed-rank-sqrt", 1, 20, "2.17", 0.05478),
]
_OVERVIEW = "Chakraborti and van der Laan (1994)"


def _miller() -> Iterator[Check]:
    source = "Miller (1972)"
    for statistic, sides, pairs, constant, size in _MILLER:
        barrier = Barrier(statistic, pairs, Fraction(1, 20), sides, Options(), Fraction(constant))
        spent = walks.exact_spending(list(barrier.walk.of_all(pairs)), barrier.exits)
        case = f"{statistic}, sides = {sides}, N = {pairs}, constant {constant}: size"
        yield Check(source, "Constants", case, [size], [float(spent[-1])], 5e-6, "simulated as .05")
    # Section 4: the fewest pairs with which each test of Table VII can reject.
    ratio, alpha = Options(hazard_ratio=Fraction(2), beta=Fraction("0.432")), Fraction("0.048")
    for statistic, options, level, fewest in (
        ("signed-rank-sqrt", Options(), Fraction("2.17"), 6),
        ("signed-rank-linear", Options(), Fraction(5), 10),
        ("signed-rank-lr", ratio, (1 - Fraction("0.432")) / alpha, 9),
    ):
        critical = Barrier(statistic, 20, alpha, 1, options, level).critical
        yield Check(
            source,
            "Section 4",
            f"{statistic}: soonest rejection",
            [fewest],
            [1 + critical.count(None)],
        )


def checks() -> Iterator[Check]:
    yield from _miller()
    found = [
        design("tukey", 15, 15, alpha=alpha, sides=2).critical[-1]
        for alpha in ("0.05", "0.01", "0.001")
    ]
    yield Check(
        _OVERVIEW,
        "Section 3",
        "tukey, 15 a group: critical values",
        [7, 10, 13],
        found,
        1,
        "roughly",
    )
    # With the most extreme outcome alone, formulas 4, 16 and 19 have one term.
    for statistic, sizes, alpha, size in (
        ("control-median", [9, 9], "0.02", comb(13, 9) / comb(18, 9)),
        ("joint-median", [5, 5], "0.01", 1 / comb(10, 5)),
        ("chakraborti-desu", [7, 4, 4], "0.03", comb(11, 8) / comb(15, 8)),
        ("chakraborti-desu-ordered", [7, 4, 4], "0.03", comb(11, 8) / comb(15, 8)),
        ("slivka", [7, 6, 6], "0.1", 2 * comb(9, 6) / comb(13, 6) - comb(15, 12) / comb(19, 12)),
        ("mood-brown", [4, 4, 4], "0.04", 6 * comb(4, 2) / comb(12, 6)),
        ("gore-rao-sahasrabudhe", [4, 4, 4], "0.01", comb(4, 2) / comb(12, 6)),
    ):
        case = f"{statistic}, sizes {sizes}, alpha = {alpha}: size"
        computed = design(statistic, sizes[0], sizes[1:], alpha=alpha).size
        yield Check(_OVERVIEW, "Formulas 4, 16 and 19", case, [size], [computed], 1e-12)
    # Only when all three baseline units fail first does the likelihood ratio reach 10.
    first = prod(Fraction(a, a + 3) for a in (1, 2, 3))
    computed = design("logrank", 3, 3, alpha="0.1", hazard_ratio=20).size
    yield Check(
        "From its definition",
        "logrank",
        "3 a group, hazard ratio 20, alpha = 0.1: size",
        [float(first)],
        [computed],
        1e-9,
    )
