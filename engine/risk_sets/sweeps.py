"""The order of failures that are known only as intervals, for a test on the units at risk.

A logger reads its channels one after another, so the failures found in one sweep have nearly the
same interval, and not quite. Taking the order in which they were read as the order in which they
failed would favour the group that is read last. So they make one *sweep*, which counts as a tie.

But a group that is read later, or over a longer interval, has had more time to fail, and among many
failures that tells. So a sweep is no tie if the group that a claim is against was read later by
over 2% of the age, or for longer by over 2% of the interval, each divided by the number of
failures. The difference then adds only a small part of one failure.

Sweeps are taken in the order of their ends. One that reaches back before the end of an earlier one
has an order that nobody saw. It is split: one group's failures go to its start and the other's to
its end. Doing that both ways round gives the two extremes between which the true order lies.

Reaching back by up to 2% of the shorter interval does not count. `logrank` rejects only if the less
favourable extreme does, and gives up only if the more favourable one cannot reject. Otherwise it
ends as `inconclusive`.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from engine.core.interface import DecisionRules
from engine.core.judging import Samples
from engine.core.lives import NEVER, Bound, Life

SCAN = Decimal("0.02")
"""The share of an interval's length by which the ages in one sweep may differ."""


class Sweep(Struct, gc=False):
    """The failures that were found together. For exact ages, those at one age."""

    start: Decimal
    end: Decimal
    slack: Decimal
    """How far from `start` and `end` the sweep's other readings may lie."""
    failed: list[int]
    """By group."""
    sum_of_ends: list[Decimal]
    sum_of_lengths: list[Decimal]
    """Of the failures' intervals, by group."""
    overlaps: bool = False
    """Whether nobody saw its order, as when it reaches back before the end of an earlier sweep."""
    spread: Decimal = Decimal(0)
    """From its first failure to its last: the least time that the scan can have taken."""

    def reaches_before(self, earlier: "Sweep") -> bool:
        """Whether it begins before the other ends, by more than a scan of both could explain."""
        return self.start + min(self.slack, earlier.slack) < earlier.end

    def is_unfair_to(self, group: int, strata: int) -> bool:
        """Each of the `strata` may have as many failures, with the same unfairness."""
        if not all(self.failed):
            return False
        own, other = self.failed[group], self.failed[1 - group]
        later = self.sum_of_ends[group] / own - self.sum_of_ends[1 - group] / other
        longer = self.sum_of_lengths[group] / own - self.sum_of_lengths[1 - group] / other
        failures = strata * (own + other)
        return later * failures > SCAN * self.end or longer * failures > self.slack

    def is_complete(self, known_to: Bound) -> bool:
        """Given the age that every unit is known to have reached, or to have failed by.

        A unit may have been read earlier in the scan. One that is further behind is waited for.
        """
        return Bound(self.end - self.spread if self.spread else self.end) < known_to


def sweeps_of(
    samples: Samples, rules: DecisionRules, suspects: Sequence[int], strata: int = 1
) -> list[Sweep]:
    """The failures of two groups, in the order in which they were found.

    `suspects` are the groups that the test may claim to fail sooner.
    """
    # Groups on different calendars share no sweep, however nearly their intervals agree.
    scan = SCAN if rules.has_one_calendar else Decimal(0)
    failures = [
        (life.latest.age, life.earliest.age.copy_negate(), group)
        for group, lives in enumerate(samples)
        for life in lives
        if life.state == "ended" and life.latest != NEVER
    ]
    found: list[Sweep] = []
    surest: Sweep | None = None  # the one whose end, less its slack, is latest
    # Of two intervals with one end, the shorter comes first, so that it is the longer that splits.
    for end, negated_start, group in sorted(failures):
        start = negated_start.copy_negate()
        slack = scan * (end - start)
        sweep = _same_sweep(found, start, end, slack)
        if sweep is None:
            sweep = Sweep(start, end, slack, [0, 0], [Decimal(0)] * 2, [Decimal(0)] * 2)
            if surest and start < end:
                sweep.overlaps = sweep.reaches_before(found[-1]) or sweep.reaches_before(surest)
            if not surest or end - slack > surest.end - surest.slack:
                surest = sweep
            found.append(sweep)
        else:
            sweep.spread = end - sweep.end
        sweep.failed[group] += 1
        if slack:
            sweep.sum_of_ends[group] += end
            sweep.sum_of_lengths[group] += end - start
    for sweep in () if rules.trusts_every_scan else found:
        if sweep.slack and any(sweep.is_unfair_to(group, strata) for group in suspects):
            sweep.overlaps = True
    return found


def _same_sweep(
    found: Sequence[Sweep], start: Decimal, end: Decimal, slack: Decimal
) -> Sweep | None:
    for sweep in reversed(found):
        if end - sweep.end > slack:
            break
        if max(end - sweep.end, abs(start - sweep.start)) <= min(slack, sweep.slack):
            return sweep
    return None


class MovedSweeps:
    """The overlapping sweeps in which one group has failures, which go back to their starts."""

    def __init__(self, sweeps: Sequence[Sweep], group: int) -> None:
        moved = (sweep for sweep in sweeps if sweep.overlaps and sweep.failed[group])
        self._waiting = sorted(moved, key=lambda sweep: sweep.start, reverse=True)

    def before(self, sweep: Sweep) -> Iterator[Sweep]:
        """Those that come before this one's end, and have not been given yet."""
        place = len(self._waiting)
        while place and self._waiting[place - 1].start < sweep.end:
            place -= 1
            if self._waiting[place].reaches_before(sweep):
                yield self._waiting.pop(place)


class RiskSet(NamedTuple):
    """Failures that count as simultaneous, and the units at risk of being among them. By group."""

    at_risk: tuple[int, int]
    failed: tuple[int, int]


class ExtremeOrder:
    """One extreme: wherever the order is unknown, the group `early` fails first."""

    def __init__(self, samples: Samples, sweeps: Sequence[Sweep], early: int) -> None:
        self._early, self._sizes = early, [len(lives) for lives in samples]
        self._withdrawn = [sorted(map(_age_taken_off, filter(_is_withdrawn, g))) for g in samples]
        self._moved = MovedSweeps(sweeps, early)
        self.failed = [0, 0]
        """By group, in the steps so far."""

    def before(self, sweep: Sweep) -> Iterator[RiskSet]:
        """The failures that have been moved back to before this sweep's end."""
        for moved in self._moved.before(sweep):
            yield from self._singly(moved, self._early)

    def at(self, sweep: Sweep) -> Iterator[RiskSet]:
        """The failures that stay at this sweep's end."""
        if sweep.overlaps:
            yield from self._singly(sweep, 1 - self._early)
        else:
            seen_at = sweep.end - sweep.slack if sweep.slack else sweep.end
            yield self._step([bisect_left(ages, seen_at) for ages in self._withdrawn], sweep.failed)

    def _singly(self, sweep: Sweep, group: int) -> Iterator[RiskSet]:
        """A unit taken off during the interval leaves early or late, as its group fails."""
        gone = [
            bisect_left(ages, sweep.end) if own == self._early else bisect_right(ages, sweep.start)
            for own, ages in enumerate(self._withdrawn)
        ]
        for _ in range(sweep.failed[group]):
            yield self._step(gone, (1, 0) if group == 0 else (0, 1))

    def _step(self, gone: Sequence[int], failing: Sequence[int]) -> RiskSet:
        first, second = (self._sizes[g] - self.failed[g] - gone[g] for g in (0, 1))
        self.failed = [self.failed[0] + failing[0], self.failed[1] + failing[1]]
        return RiskSet((first, second), (failing[0], failing[1]))

    def still_at_risk(self, since: Bound) -> tuple[int, int]:
        """The most units that a later step can have at risk, if none is before `since`."""
        gone = [sum(Bound(age) < since for age in ages) for ages in self._withdrawn]
        first, second = (self._sizes[g] - self.failed[g] - gone[g] for g in (0, 1))
        return first, second


def _is_withdrawn(life: Life) -> bool:
    return life.state == "ended" and life.latest == NEVER


def _age_taken_off(life: Life) -> Decimal:
    return life.earliest.age
