"""How many units a test needs, and what would do if there are too few.

The number is found by bisection, with a quick search at a few splits between the groups.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import ceil, exp, inf
from typing import Any, NamedTuple

from engine.core.alternatives import Weibull
from engine.optimal.design import MAX_COLUMNS
from engine.pairs.family import MAX_PAIRS
from engine.planning.choices import THOROUGH, Choice, best_for
from engine.planning.requirements import MAX_SLOTS, PINNABLE, Requirements

_MOST_FAILURES_FOR_OPTIMAL = 1.7 * MAX_COLUMNS


def most_slots(requirements: Requirements) -> int:
    return 2 * MAX_PAIRS if requirements.is_paired else MAX_SLOTS


def is_past_the_search(requirements: Requirements) -> bool:
    """Whether the gain is so small that no size could do."""
    is_optimal = requirements.statistic == PINNABLE
    most = _MOST_FAILURES_FOR_OPTIMAL if is_optimal else most_slots(requirements)
    return requirements.failures_needed > most


def by_split(requirements: Requirements, slots: int) -> Iterator[Choice]:
    """The design for each split of the slots between the groups that is worth trying."""
    for sizes in requirements.splits(slots):
        if choice := best_for(requirements, sizes):
            yield choice
            is_weak = choice.power < requirements.power - 0.03
            far_off = is_weak or choice.time_90 > 1.15 * (requirements.max_time or inf)
        else:
            far_off = slots > 60
        if far_off:  # another split would not make up for it
            return


def _fits(requirements: Requirements, slots: int) -> bool:
    return any(not choice.faults for choice in by_split(requirements, slots))


def best(requirements: Requirements, slots: int) -> Choice | None:
    def order(choice: Choice) -> tuple[Any, ...]:
        lateness = choice.time_90 if "time" in choice.faults else 0
        return -choice.power if "power" in choice.faults else -1, lateness, choice.cost

    quick = min(by_split(requirements, slots), key=order, default=None)
    if quick is None:
        return None
    thorough = best_for(requirements, quick.spec.sizes, THOROUGH)
    is_exact = quick.performance.alternative.simulation is None
    return min(quick, thorough or quick, key=order) if is_exact else thorough


def fewest_units(requirements: Requirements, most: int = MAX_SLOTS) -> int | None:
    """The fewest slots with which some design fits. Beyond 50, it is found to within 2%."""
    if is_past_the_search(requirements):
        return None
    requirements, low = replace(requirements, sizes=None), 1
    most, candidates = min(most, most_slots(requirements)), requirements.candidates
    # Each comparison needs about so many units, and a known baseline can give up to 3 in 4.
    needed = requirements.failures_needed * (candidates + 1) / 2
    if requirements.known_units:
        needed /= 4
    high, growth = min(max(ceil(needed * 1.2), 4), most), 1.2
    while not _fits(requirements, high):
        if high == most:
            return None
        low, high, growth = high, min(ceil(high * growth), most), growth + 0.3
    slots = range(high, max(low, int(needed * 0.8)), -max(high // 50, 1))[::-1]
    if not slots:
        return high
    return slots[bisect_left(slots[:-1], True, key=lambda n: _fits(requirements, n))]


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
        harder, slots = stronger(step), requirements.slots or 0
        units = slots + requirements.known_units
        is_plausible = harder.failures_needed <= 1.3 * units and not is_past_the_search(harder)
        return is_plausible and _fits(harder, slots)

    steps = range(180)
    found = bisect_left(steps, True, key=works)
    return stronger(found).against if found in steps else None


class Remedies(NamedTuple):
    """Each is a value with which some design would fit, were nothing else changed. Or None."""

    slots: int | None
    against: Weibull | None
    max_time: float | None = None
    power: float | None = None


def remedies(requirements: Requirements) -> Remedies:
    """For requirements that nothing fits."""
    slots = requirements.slots or most_slots(requirements)
    more_slots = fewest_units(requirements) if requirements.slots else None
    larger_gain = least_gain(replace(requirements, slots=slots))
    if is_past_the_search(requirements) and not requirements.slots:
        return Remedies(more_slots, larger_gain)
    slow = best(replace(requirements, max_time=None), slots) if requirements.max_time else None
    percents = range(ceil(requirements.power * 100) - 1, int(requirements.alpha * 100), -1)

    def fits(percent: int) -> bool:
        return _fits(replace(requirements, power=Fraction(percent, 100)), slots)

    enough = bisect_left(percents, True, key=fits)
    return Remedies(
        more_slots,
        larger_gain,
        max_time=slow.time_90 if slow and not slow.faults else None,
        power=percents[enough] / 100 if enough < len(percents) else None,
    )
