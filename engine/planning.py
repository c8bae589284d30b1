"""From what an engineer wants to detect, and the units and time to hand, to ranked designs."""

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
"""Of the units, for the baseline."""
_RIVALS = (
    ("precedence", "increasing"),
    ("wilcoxon-min", "constant"),
    ("wilcoxon-max", "increasing"),
)
_RIVAL_TABLE = 200_000
_QUICK, _THOROUGH = 1, 30


@dataclass(frozen=True)
class Brief:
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
    spec: Spec
    design: Procedure
    fared: Characteristics
    cost: float
    """What is minimised: its mean under H0, plus that under the alternative."""
    time_90: float
    faults: tuple[str, ...]
    """Any of "power" and "time"."""

    @property
    def units(self) -> int:
        return sum(self.spec.sizes)

    @property
    def label(self) -> str:
        """What tells it from the other choices in a table."""
        if Request(self.spec).family.has_stages:
            return f"{self.spec.statistic}, r = {self.spec.r}"
        return self.spec.statistic


def _judged(brief: Brief, spec: Spec, design: Procedure, runs: int | None = None) -> Choice:
    fared = assess(design, brief.against, runs=runs)
    both = fared.null, fared.alternative
    cost = sum(o.units_destroyed if brief.minimise == "units" else o.expected_time for o in both)
    time_90 = max(o.time_90 for o in both)
    faults = {
        "power": fared.alternative.power < brief.power - 1e-9,
        "time": brief.max_time is not None and time_90 > brief.max_time,
    }
    return Choice(spec, design, fared, cost, time_90, tuple(k for k in faults if faults[k]))


@lru_cache(maxsize=256)
def _optimal(brief: Brief, sizes: tuple[int, int], rounds: int = _QUICK) -> Choice | None:
    """If it takes too long, caps on the candidate failures are tried, which shorten its tail."""
    tried, r = list[Choice](), None
    while len(tried) < 5 and r != 0 and all(choice.faults for choice in tried):
        try:
            spec = brief.spec(sizes, "optimal", r, power=brief.power, minimise=brief.minimise)
            check_limits(spec)
            design, _ = OptimalDesign.solve(spec, rounds)
        except DesignError:
            break
        tried.append(_judged(brief, spec, design))
        if tried[-1].time_90 > 1.25 * (brief.max_time or 0):
            break
        r = int(design.sides[0].r * 0.8)
    return min(tried, key=lambda choice: (choice.faults, choice.time_90), default=None)


def _splits(brief: Brief, units: int) -> Iterator[Choice]:
    each = (min(max(round(units * share), 1), units - 1) for share in _SHARES)
    for sizes in [brief.sizes] if brief.sizes else dict.fromkeys((n1, units - n1) for n1 in each):
        if choice := _optimal(brief, sizes):
            yield choice
        far_off = choice.time_90 > 1.15 * (brief.max_time or inf) if choice else units > 60
        if far_off:  # another split would not make up for it
            return


def _fits(brief: Brief, units: int) -> bool:
    return any(not choice.faults for choice in _splits(brief, units))


def _best(brief: Brief, units: int) -> Choice | None:
    def order(choice: Choice) -> tuple[Any, ...]:
        return (choice.time_90 if choice.faults else 0), choice.cost

    if (quick := min(_splits(brief, units), key=order, default=None)) is None:
        return None
    return min(
        quick, _optimal(brief, (quick.spec.n1, quick.spec.n2), _THOROUGH) or quick, key=order
    )


def fewest_units(brief: Brief, most: int = MAX_SLOTS) -> int | None:
    """Beyond 50, to within a fiftieth."""
    if brief.failures_needed > MOST_FAILURES:
        return None
    brief, low = replace(brief, sizes=None), 1
    high, growth = min(max(ceil(brief.failures_needed * 1.1), 4), most), 1.2
    while not _fits(brief, high):
        if high == most:
            return None
        low, high, growth = high, min(ceil(high * growth), most), growth + 0.3
    sizes = range(high, max(low, int(brief.failures_needed * 0.8)), -max(high // 50, 1))[::-1]
    return sizes[bisect_left(sizes[:-1], True, key=lambda n: _fits(brief, n))] if sizes else high


def least_gain(brief: Brief) -> Weibull | None:
    """The smallest that the slots can detect, to within about 2% of its log."""
    assert brief.slots

    def stronger(step: int) -> Brief:
        ratio = float(f"{exp(0.15 * 1.02**step) ** (1 / brief.against.shape):.4g}")
        return replace(brief, against=replace(brief.against, strength=ratio**brief.against.shape))

    def works(step: int) -> bool:
        needed = stronger(step).failures_needed
        slots = brief.slots or 0
        return needed <= min(1.3 * slots, MOST_FAILURES) and _fits(stronger(step), slots)

    steps = range(180)
    return (
        stronger(found).against if (found := bisect_left(steps, True, key=works)) in steps else None
    )


def _rival(brief: Brief, sizes: tuple[int, int], statistic: str, spending: str) -> Choice | None:
    """With the least r that has the power, or else the most powerful. None if it is too large."""

    @lru_cache
    def at(r: int) -> Choice | None:
        spec = brief.spec(sizes, statistic, r, spending=spending)
        try:
            return _judged(brief, spec, solve(Request(spec))[0].test)
        except DesignError:
            return None

    def enough(r: int) -> bool:
        return bool((choice := at(r)) and "power" not in choice.faults)

    low, tried = 0, list[Choice | None]()
    for r in sorted({min(ceil(1.4**k), sizes[1]) for k in range(17)}):
        if table_cells(brief.spec(sizes, statistic, r)) > _RIVAL_TABLE:
            return None
        if enough(r):
            return at(bisect_left(range(r), True, low + 1, key=enough))
        low, tried = r, [*tried, at(r)]
    return max(filter(None, tried), key=lambda c: c.fared.alternative.power, default=None)


def _rivals(brief: Brief, sizes: tuple[int, int]) -> Iterator[Choice]:
    yield from filter(None, (_rival(brief, sizes, *rival) for rival in _RIVALS))
    if brief.against.family == "ph":
        try:
            spec = brief.spec(sizes, "logrank", None)
            design, _ = solve(Request(spec))
        except DesignError:
            return
        yield _judged(brief, spec, design.test, 20_000 if sum(sizes) > 24 else None)


def plan(brief: Brief, progress: Callable[[float], None] = lambda _: None) -> list[Choice]:
    """The recommended design first, or nothing if none fits. With slots it is the cheapest, and
    without them it has the fewest units."""
    units = brief.slots or fewest_units(brief)
    progress(0.25)
    if not units or not (first := _best(brief, units)) or first.faults:
        return []
    progress(0.5)
    choices = [first, *_rivals(brief, (first.spec.n1, first.spec.n2))]
    progress(0.75)
    others = [] if brief.sizes else [fewest_units(brief, units)]
    if not brief.slots:
        others = [min(ceil(units * more), MAX_SLOTS) for more in (1.25, 1.5, 2)]
    for other in dict.fromkeys(other for other in others if other and other != units):
        fitting = (choice for choice in _splits(brief, other) if not choice.faults)
        choices += sorted(fitting, key=lambda choice: choice.cost)[:1]
    return sorted(choices, key=lambda c: (len(c.faults), 0 if brief.slots else c.units, c.cost))


def remedies(brief: Brief) -> dict[str, Any]:
    """For a brief that nothing fits: each change that would do on its own, or None."""
    slots = brief.slots or MAX_SLOTS
    found: dict[str, Any] = dict.fromkeys(("slots", "against", "power", "max_time"))
    found["slots"] = fewest_units(brief) if brief.slots else None
    found["against"] = least_gain(replace(brief, slots=slots))
    if brief.failures_needed > MOST_FAILURES and not brief.slots:
        return found
    if brief.max_time and (slow := _best(replace(brief, max_time=None), slots)):
        found["max_time"] = slow.time_90
    powers = [
        Fraction(k, 100) for k in range(ceil(brief.power * 100) - 1, int(brief.alpha * 100), -1)
    ]
    enough = bisect_left(powers, True, key=lambda power: _fits(replace(brief, power=power), slots))
    return found | {"power": float(powers[enough]) if powers[enough:] else None}
