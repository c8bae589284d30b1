"""The recommended design, and others to compare it with.

The others are `optimal`, three of the tests by stages at the least r that has the power on exact
data, and `logrank`. The planner says when `optimal` would do as well as `adaptive`.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from math import ceil

from engine.core.conditions import IDEAL
from engine.errors import DesignError
from engine.lattice.limits import table_cells
from engine.operating.assessment import Assessor
from engine.planning import sizes as sizing
from engine.planning.choices import THOROUGH, Choice, assessed, solved
from engine.planning.requirements import PINNABLE, RECOMMENDED, Requirements, Sizes
from engine.registry import Request, solve

_CLASSICAL = (
    ("precedence", "increasing"),
    ("wilcoxon-min", "constant"),
    ("wilcoxon-max", "increasing"),
)
"""The tests with stages to compare with, each with its spending."""
_OTHERS_FOR_PAIRS = ("signed-rank-sqrt", "signed-rank-lr")
_LARGEST_TABLE = 200_000
"""A classical test whose table has more cells than this is left out, as too slow to assess."""
_AS_QUICK = 1.04
_RIVAL = THOROUGH._replace(runs=5_000)


def _classical(
    requirements: Requirements, sizes: Sizes, statistic: str, spending: str
) -> Choice | None:
    """With the least r that has the power on exact data, or else the most powerful."""
    exact_data = replace(requirements, lab=IDEAL, rigs=1)

    @lru_cache
    def at(r: int) -> Choice | None:
        spec = requirements.spec(sizes, statistic, r, spending=spending)
        try:
            return assessed(exact_data, spec, solve(Request(spec))[0].test)
        except DesignError:
            return None

    def enough(r: int) -> bool:
        choice = at(r)
        return choice is not None and "power" not in choice.faults

    low, tried = 0, list[Choice | None]()
    for r in sorted({min(ceil(1.4**k), sizes[1]) for k in range(17)}):
        if table_cells(requirements.spec(sizes, statistic, r)) > _LARGEST_TABLE:
            return None
        if enough(r):
            tried = [at(bisect_left(range(r), True, low + 1, key=enough))]
            break
        low, tried = r, [*tried, at(r)]
    found = max(filter(None, tried), key=lambda choice: choice.power, default=None)
    if found is None or requirements.lab.is_ideal:
        return found
    return assessed(requirements, found.spec, found.design, _RIVAL)


def _rivals(requirements: Requirements, sizes: Sizes) -> Iterator[Choice]:
    others: Sequence[str] = _OTHERS_FOR_PAIRS if requirements.is_paired else ()
    if len(sizes) == 2 and not requirements.is_paired:
        if requirements.statistic == RECOMMENDED:
            with suppress(DesignError):
                pinnable = replace(requirements, statistic=PINNABLE)
                found = solved(pinnable, sizes, None, requirements.power, THOROUGH)
                yield assessed(requirements, *found, _RIVAL)
        yield from filter(None, (_classical(requirements, sizes, *test) for test in _CLASSICAL))
        others = ["logrank"]
    for statistic in others if requirements.against.family == "ph" else ():
        with suppress(DesignError):
            spec = requirements.spec(sizes, statistic, None)
            yield assessed(requirements, spec, solve(Request(spec))[0].test, _RIVAL)


def _recommended(requirements: Requirements) -> tuple[int, Choice] | None:
    """With the slots that it takes."""
    slots = requirements.slots or sizing.fewest_units(requirements)
    if slots is None:
        return None
    # The quick search that found the fewest can be a little too hopeful.
    for tried in [slots] if requirements.slots else (slots, ceil(slots * 1.04), ceil(slots * 1.1)):
        choice = sizing.best(requirements, tried)
        if choice and not choice.faults:
            return tried, choice
    return None


def plan(
    requirements: Requirements, progress: Callable[[float], None] = lambda _: None
) -> list[Choice]:
    """The recommended design first, or nothing if none fits. With slots it is the cheapest, and
    without them it has the fewest units."""
    if (found := _recommended(requirements)) is None:
        return []
    slots, first = found
    progress(0.4)
    others = list(_rivals(requirements, first.spec.sizes))
    progress(0.6)
    # For comparison: the fewest units that would do, or else what more units would save.
    counts = [] if requirements.sizes else [sizing.fewest_units(requirements, slots)]
    if not requirements.slots:
        counts = [
            min(ceil(slots * more), sizing.most_slots(requirements)) for more in (1.25, 1.5, 2)
        ]
    for count in dict.fromkeys(count for count in counts if count and count != slots):
        fitting = (choice for choice in sizing.by_split(requirements, count) if not choice.faults)
        others += sorted(fitting, key=lambda choice: choice.cost)[:1]
    progress(0.8)
    others.sort(
        key=lambda c: (len(c.faults), 0 if requirements.slots else sum(c.spec.sizes), c.cost)
    )
    return [_finished(requirements, choice) for choice in (first, *others)]


def _finished(requirements: Requirements, choice: Choice) -> Choice:
    """With its power if units are lost, and for a known baseline as far as that was followed."""
    if (requirements.lab.known_failures or 0) < requirements.known_units:
        choice = assessed(requirements, choice.spec, choice.design, _RIVAL)
    assessor = Assessor(choice.design)
    conditions = requirements.conditions(choice.spec.sizes)
    return choice._replace(
        power_if_two_lost=assessor.power_if_two_are_lost(requirements.against, conditions)
    )


def pinnable_as_good(choices: Sequence[Choice]) -> int | None:
    """The row, from 1, of an `optimal` design that would do as well as a recommended `adaptive`."""
    first = choices[0]
    for row, choice in enumerate(choices, 1):
        is_rival = (first.spec.statistic, choice.spec.statistic) == (RECOMMENDED, PINNABLE)
        if is_rival and not choice.faults and choice.cost <= _AS_QUICK * first.cost:
            return row
    return None
