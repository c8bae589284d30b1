"""From what an engineer wants to detect, and the units and time to hand, to ranked designs.

The recommended design is always an `optimal` one. The number of units is found by bisection, with a
quick search at a few splits between the groups for each number, and the best split is then searched
thoroughly. Some classical tests of the same sizes are added, for comparison.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from math import ceil, exp, inf
from typing import Any, NamedTuple

from engine.core.alternatives import Weibull
from engine.core.interface import Procedure
from engine.core.request import Spec
from engine.errors import DesignError
from engine.lattice.limits import table_cells
from engine.operating.assessment import Characteristics, assess
from engine.optimal.design import MAX_COLUMNS, OptimalDesign, check_limits, failures_needed
from engine.registry import Request, solve, spec_of

MAX_SLOTS = 2_000
MOST_FAILURES = 1.7 * MAX_COLUMNS
_SHARES = (0.5, 0.55, 0.6, 0.45)
"""The shares of the units to try giving to the baseline."""
_RIVALS = (
    ("precedence", "increasing"),
    ("wilcoxon-min", "constant"),
    ("wilcoxon-max", "increasing"),
)
"""The classical tests to compare with, each with its spending."""
_RIVAL_TABLE = 200_000
"""A rival whose table has more cells than this is left out, as too slow to assess."""
_QUICK, _THOROUGH = 1, 30
"""Rounds of polishing in the search."""


@dataclass(frozen=True)
class Requirements:
    alpha: Fraction
    power: Fraction
    against: Weibull
    minimise: str = "time"
    slots: int | None = None
    max_time: float | None = None
    """Nine tests in ten must end by it, under H0 and under the alternative."""
    sizes: tuple[int, int] | None = None

    @property
    def failures_needed(self) -> float:
        return failures_needed(self.alpha, self.power, self.against)

    def spec(self, sizes: tuple[int, int], statistic: str, r: int | None, **keys: Any) -> Spec:
        against, spending = self.against, keys.pop("spending", None)
        gain = f"{against.family}:{against.strength}"
        keys |= {"against": gain, "shape": against.shape, "scale": against.scale}
        return spec_of(statistic, *sizes, r, self.alpha, spending, **keys)


class Choice(NamedTuple):
    """A design, and how well it meets the requirements."""

    spec: Spec
    design: Procedure
    performance: Characteristics
    cost: float
    """What is minimised: its mean under H0, plus that under the alternative."""
    time_90: float
    faults: tuple[str, ...]
    """The requirements that it misses: any of "power" and "time"."""

    @property
    def units(self) -> int:
        return sum(self.spec.sizes)

    @property
    def label(self) -> str:
        """What tells it from the other choices in a table."""
        if Request(self.spec).family.has_stages:
            return f"{self.spec.statistic}, r = {self.spec.r}"
        return self.spec.statistic


def _assessed(
    requirements: Requirements, spec: Spec, design: Procedure, runs: int | None = None
) -> Choice:
    performance = assess(design, requirements.against, runs=runs)
    both = performance.null, performance.alternative
    cost = sum(
        o.units_destroyed if requirements.minimise == "units" else o.expected_time for o in both
    )
    time_90 = max(o.time_90 for o in both)
    faults = {
        "power": performance.alternative.power < requirements.power - 1e-9,
        "time": requirements.max_time is not None and time_90 > requirements.max_time,
    }
    return Choice(spec, design, performance, cost, time_90, tuple(k for k in faults if faults[k]))


@lru_cache(maxsize=256)
def _optimal(
    requirements: Requirements, sizes: tuple[int, int], rounds: int = _QUICK
) -> Choice | None:
    """If it takes too long, caps on the candidate failures are tried, which shorten its tail."""
    tried, r = list[Choice](), None
    while len(tried) < 5 and r != 0 and all(choice.faults for choice in tried):
        try:
            spec = requirements.spec(
                sizes, "optimal", r, power=requirements.power, minimise=requirements.minimise
            )
            check_limits(spec)
            design, _ = OptimalDesign.solve(spec, rounds)
        except DesignError:
            break
        tried.append(_assessed(requirements, spec, design))
        if requirements.max_time is None or tried[-1].time_90 > 1.25 * requirements.max_time:
            break
        r = int(design.sides[0].r * 0.8)
    return min(tried, key=lambda choice: (choice.faults, choice.time_90), default=None)


def _splits(requirements: Requirements, units: int) -> Iterator[Choice]:
    """The optimal design for each split of the units between the groups that is worth trying."""
    baselines = (min(max(round(units * share), 1), units - 1) for share in _SHARES)
    splits = (
        [requirements.sizes]
        if requirements.sizes
        else dict.fromkeys((n1, units - n1) for n1 in baselines)
    )
    for sizes in splits:
        if choice := _optimal(requirements, sizes):
            yield choice
            far_off = choice.time_90 > 1.15 * (requirements.max_time or inf)
        else:
            far_off = units > 60
        if far_off:  # another split would not make up for it
            return


def _fits(requirements: Requirements, units: int) -> bool:
    return any(not choice.faults for choice in _splits(requirements, units))


def _best(requirements: Requirements, units: int) -> Choice | None:
    def order(choice: Choice) -> tuple[Any, ...]:
        return (choice.time_90 if choice.faults else 0), choice.cost

    quick = min(_splits(requirements, units), key=order, default=None)
    if quick is None:
        return None
    thorough = _optimal(requirements, (quick.spec.n1, quick.spec.n2), _THOROUGH)
    return min(quick, thorough or quick, key=order)


def fewest_units(requirements: Requirements, most: int = MAX_SLOTS) -> int | None:
    """The fewest units with which some design fits. Beyond 50, it is found to within 2%."""
    if requirements.failures_needed > MOST_FAILURES:
        return None
    requirements, low = replace(requirements, sizes=None), 1
    high, growth = min(max(ceil(requirements.failures_needed * 1.1), 4), most), 1.2
    while not _fits(requirements, high):
        if high == most:
            return None
        low, high, growth = high, min(ceil(high * growth), most), growth + 0.3
    sizes = range(high, max(low, int(requirements.failures_needed * 0.8)), -max(high // 50, 1))[
        ::-1
    ]
    return (
        sizes[bisect_left(sizes[:-1], True, key=lambda n: _fits(requirements, n))]
        if sizes
        else high
    )


def least_gain(requirements: Requirements) -> Weibull | None:
    """The smallest gain that the slots can detect, to within about 2% of its log."""
    assert requirements.slots

    def stronger(step: int) -> Requirements:
        ratio = float(f"{exp(0.15 * 1.02**step) ** (1 / requirements.against.shape):.4g}")
        return replace(
            requirements,
            against=replace(requirements.against, strength=ratio**requirements.against.shape),
        )

    def works(step: int) -> bool:
        needed = stronger(step).failures_needed
        slots = requirements.slots or 0
        return needed <= min(1.3 * slots, MOST_FAILURES) and _fits(stronger(step), slots)

    steps = range(180)
    found = bisect_left(steps, True, key=works)
    return stronger(found).against if found in steps else None


def _rival(
    requirements: Requirements, sizes: tuple[int, int], statistic: str, spending: str
) -> Choice | None:
    """With the least r that has the power, or else the most powerful. None if it is too large."""

    @lru_cache
    def at(r: int) -> Choice | None:
        spec = requirements.spec(sizes, statistic, r, spending=spending)
        try:
            design, _ = solve(Request(spec))
            return _assessed(requirements, spec, design.test)
        except DesignError:
            return None

    def enough(r: int) -> bool:
        choice = at(r)
        return choice is not None and "power" not in choice.faults

    low, tried = 0, list[Choice | None]()
    for r in sorted({min(ceil(1.4**k), sizes[1]) for k in range(17)}):
        if table_cells(requirements.spec(sizes, statistic, r)) > _RIVAL_TABLE:
            return None
        if enough(r):
            return at(bisect_left(range(r), True, low + 1, key=enough))
        low, tried = r, [*tried, at(r)]
    return max(filter(None, tried), key=lambda c: c.performance.alternative.power, default=None)


def _rivals(requirements: Requirements, sizes: tuple[int, int]) -> Iterator[Choice]:
    yield from filter(None, (_rival(requirements, sizes, *rival) for rival in _RIVALS))
    if requirements.against.family == "ph":
        try:
            spec = requirements.spec(sizes, "logrank", None)
            design, _ = solve(Request(spec))
        except DesignError:
            return
        yield _assessed(requirements, spec, design.test, 20_000 if sum(sizes) > 24 else None)


def plan(
    requirements: Requirements, progress: Callable[[float], None] = lambda _: None
) -> list[Choice]:
    """The recommended design first, or nothing if none fits. With slots it is the cheapest, and
    without them it has the fewest units."""
    units = requirements.slots or fewest_units(requirements)
    progress(0.25)
    first = _best(requirements, units) if units else None
    if not units or not first or first.faults:
        return []
    progress(0.5)
    choices = [first, *_rivals(requirements, (first.spec.n1, first.spec.n2))]
    progress(0.75)
    # For comparison: the fewest units that would do, or else what more units would save.
    others = [] if requirements.sizes else [fewest_units(requirements, units)]
    if not requirements.slots:
        others = [min(ceil(units * more), MAX_SLOTS) for more in (1.25, 1.5, 2)]
    for other in dict.fromkeys(other for other in others if other and other != units):
        fitting = (choice for choice in _splits(requirements, other) if not choice.faults)
        choices += sorted(fitting, key=lambda choice: choice.cost)[:1]
    return sorted(
        choices, key=lambda c: (len(c.faults), 0 if requirements.slots else c.units, c.cost)
    )


class Remedies(NamedTuple):
    """Each is a value with which some design would fit, were nothing else changed. Or None."""

    slots: int | None
    against: Weibull | None
    max_time: float | None = None
    power: float | None = None


def remedies(requirements: Requirements) -> Remedies:
    """For requirements that nothing fits."""
    slots = requirements.slots or MAX_SLOTS
    more_slots = fewest_units(requirements) if requirements.slots else None
    larger_gain = least_gain(replace(requirements, slots=slots))
    if requirements.failures_needed > MOST_FAILURES and not requirements.slots:
        return Remedies(more_slots, larger_gain)
    slow = _best(replace(requirements, max_time=None), slots) if requirements.max_time else None
    percents = range(ceil(requirements.power * 100) - 1, int(requirements.alpha * 100), -1)

    def fits(percent: int) -> bool:
        return _fits(replace(requirements, power=Fraction(percent, 100)), slots)

    enough = bisect_left(percents, True, key=fits)
    return Remedies(
        more_slots,
        larger_gain,
        max_time=slow.time_90 if slow else None,
        power=percents[enough] / 100 if enough < len(percents) else None,
    )
