"""Two groups' lives as steps, each with the units that were at risk and those that failed.

The *short* group is the one that the test wants to show fails sooner. In each step, no short unit
that counts as at risk was more exposed than any long one. So under H0 the short group's share of
the failures is hypergeometric, or smaller:

- A unit that was on test for only part of a step counts if it is short, and not if it is long.
- Where intervals overlap (see `engine.risk_sets.sweeps`), the long units fail as early as they can
  have, and the short ones as late.

The strata take turns. Those that were inspected at the same ages make a *round*, and go in a fixed
order. If each rig's units are inspected together, the rounds go in the order of their starts. That
has nothing to do with which groups failed, so the size is exact.

Otherwise one group may be inspected less often than the other, and going by the starts could put
first the rigs on which only short units had failed. So rounds that overlap in age then take the
order that is worst for the long group: one with a long failure goes at its start, and any other at
its end.

A step is given only when nothing that is still to be reported can change it or come before it. So
the steps do not depend on the order in which the reports arrived.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

from engine.core.interface import DecisionRules
from engine.core.lives import NEVER, START, Bound, Stratum
from engine.risk_sets.sweeps import MovedSweeps, Sweep, scan_of, sweeps_of

Counts = tuple[int, int]
"""Of the short group, and of the long one."""
SHORT, LONG = 0, 1


class Risk(NamedTuple):
    """All that is known of a step before the groups of its failures are looked at."""

    stratum: int
    at_risk: Counts
    failing: int
    left: tuple[Counts, ...]
    """By stratum, the units that had not ended before the step, with any that are yet to enter."""

    @property
    def telling(self) -> int:
        """The failures, or none if the stratum has only one group left. No step waits for those."""
        return self.failing if all(self.left[self.stratum]) else 0

    def left_after(self, short_failures: int) -> tuple[Counts, ...]:
        short, long = self.left[self.stratum]
        own = short - short_failures, long - (self.failing - short_failures)
        return *self.left[: self.stratum], own, *self.left[self.stratum + 1 :]


class Step(NamedTuple):
    risk: Risk
    failed: Counts
    start: Bound
    end: Decimal
    """The age by which its failures were known."""
    is_reordered: bool
    """Whether nobody saw its place among the other steps."""


class _Pending(NamedTuple):
    """A step whose place among the other strata's is not yet known."""

    start: Bound
    end: Decimal
    at_risk: Counts
    failed: Counts
    is_reordered: bool
    slack: Decimal
    """How much of its start and its end may be due only to the order of a scan."""


@dataclass(slots=True)
class _Round:
    """Steps of several strata that have the interval of the first, to within a scan."""

    first: _Pending
    goes_at_start: bool

    @property
    def latest_start(self) -> Bound:
        start, slack = self.first.start, self.first.slack
        return Bound(start.age + slack, True) if slack else start

    @property
    def place(self) -> Bound:
        first = self.first
        return first.start if self.goes_at_start else Bound(first.end - first.slack)

    def holds(self, step: _Pending) -> bool:
        first = self.first
        if first.is_reordered or step.is_reordered:
            return False
        apart = max(step.start.age - first.start.age, abs(step.end - first.end))
        return apart <= min(first.slack, step.slack)


class StratumSteps:
    """The steps of one stratum, as far as they are known."""

    def __init__(
        self,
        groups: tuple[Stratum, Stratum],
        entries: Sequence[Sequence[Decimal]],
        rules: DecisionRules,
        early: int = LONG,
    ) -> None:
        """`early` is the group that fails first wherever the order is unknown."""
        self._sizes = groups[SHORT].size, groups[LONG].size
        self._entries = [sorted(own) for own in entries]
        self.withdrawn = [
            sorted(life.earliest for life in group.ended if life.latest == NEVER)
            for group in groups
        ]
        self._failed, self._rounding = [0, 0], rules.resolution or Decimal(0)
        self.known_to = min(group.open_from for group in groups)
        self.steps: list[_Pending] = []
        self.next_start = self.known_to
        """No step that is not in `steps` begins before this."""
        self.is_waiting = False
        """Whether some failures cannot be counted until other units are known to have lasted."""
        sweeps = sweeps_of([group.ended for group in groups], scan_of(rules))
        self.overlapping = [sweep for sweep in sweeps if sweep.overlaps]
        self._take(sweeps, rules, early)

    def _take(self, sweeps: Sequence[Sweep], rules: DecisionRules, early: int) -> None:
        horizon = rules.horizon
        moved, counted_early = MovedSweeps(sweeps, early), list[Sweep]()
        for number, sweep in enumerate(sweeps):
            if sweep.end > horizon.age or not sweep.is_complete(self.known_to):
                rest = [own for own in sweeps[number:] if own not in counted_early]
                self._leave(rest, rules, early)
                return
            for later in moved.before(sweep):
                self._add_singly(later, early, later.start)
                counted_early.append(later)
            if sweep.overlaps:
                self._add_singly(sweep, 1 - early, sweep.end)
            else:
                self._add(sweep, sweep.end, (sweep.failed[SHORT], sweep.failed[LONG]))

    def _leave(self, rest: Sequence[Sweep], rules: DecisionRules, early: int) -> None:
        """Deal with the sweeps that are not yet complete, or that end after `max_age`."""
        if any(sweep.end <= rules.horizon.age for sweep in rest):
            self.next_start = min(self.known_to, *map(_start_of, rest))
            self.is_waiting = True
        elif not rules.are_inspected_together:
            # Their failures may have come before some of another stratum's that are in time.
            for sweep in sorted(rest, key=_start_of):
                if _start_of(sweep) <= min(rules.horizon, self.known_to):
                    self._add_singly(replace(sweep, overlaps=True), early, sweep.start)

    def _add_singly(self, sweep: Sweep, group: int, until: Decimal) -> None:
        for _ in range(sweep.failed[group]):
            self._add(sweep, until, (1, 0) if group == SHORT else (0, 1))

    def _add(self, sweep: Sweep, until: Decimal, failing: Counts) -> None:
        """The step runs from the start of the sweep to `until`."""
        short, long = (
            size - failed for size, failed in zip(self._sizes, self._failed, strict=True)
        )
        if any(self.withdrawn) or any(self._entries):
            short_absent, long_absent = self._absent(sweep, until)
            short, long = short - short_absent, long - long_absent
        at_risk = max(short, failing[SHORT]), max(long, failing[LONG])
        self.steps.append(
            _Pending(_start_of(sweep), sweep.end, at_risk, failing, sweep.overlaps, sweep.slack)
        )
        self._failed = [self._failed[SHORT] + failing[SHORT], self._failed[LONG] + failing[LONG]]

    def _absent(self, sweep: Sweep, until: Decimal) -> Counts:
        """The short units that were on test for none of a step, and the long ones not for all."""
        (short_off, long_off), (short_in, long_in) = self.withdrawn, self._entries
        # A rounded age stands for any within a step of it, so the step may be that much longer.
        first, last = sweep.start - self._rounding, until + self._rounding
        if sweep.start == sweep.end:
            short = bisect_left(short_off, Bound(first))
            long = bisect_right(long_off, Bound(until))
            long += len(long_in) - bisect_left(long_in, first)
        elif until == sweep.start:
            short = bisect_left(short_off, Bound(first, not self._rounding))
            long = bisect_left(long_off, Bound(until, True))
            long += len(long_in) - bisect_right(long_in, first)
        else:
            short = bisect_right(short_off, Bound(first + sweep.slack, True))
            long = bisect_left(long_off, Bound(until - sweep.slack))
            long += len(long_in) - bisect_right(long_in, first + sweep.slack)
        return short + len(short_in) - bisect_left(short_in, last), long

    def left(self, failed: Counts, moment: Bound) -> Counts:
        """The units that remain after these failures and the withdrawals before that moment."""
        short_off, long_off = self.withdrawn
        return (
            max(self._sizes[SHORT] - failed[SHORT] - bisect_left(short_off, moment), 0),
            max(self._sizes[LONG] - failed[LONG] - bisect_left(long_off, moment), 0),
        )

    @property
    def is_spent(self) -> bool:
        """Whether one group has no unit left for any step that is still to come."""
        return 0 in self.left((self._failed[SHORT], self._failed[LONG]), self.next_start)

    @property
    def changes(self) -> list[Bound]:
        """When units were withdrawn, or entered."""
        entries = (Bound(age, True) for own in self._entries for age in own)
        return [*self.withdrawn[SHORT], *self.withdrawn[LONG], *entries]


def _start_of(sweep: Sweep) -> Bound:
    return Bound(sweep.start, sweep.start < sweep.end)


def _after(bound: Bound) -> Bound:
    """For counting what ended by a bound. Units at one that is not `past` may still be at risk."""
    return Bound(bound.age.next_plus()) if bound.past else bound


class _Turn(NamedTuple):
    place: Bound
    is_at_its_end: bool
    round: int
    stratum: int
    number: int


class Steps:
    """The steps of all the strata, in turn."""

    def __init__(self, strata: Sequence[StratumSteps], rules: DecisionRules) -> None:
        self.strata, self._rules, self._horizon = strata, rules, rules.horizon
        awaited = (own.next_start for own in strata if not own.is_spent)
        self._next_start = min(awaited, default=NEVER)
        """No step that is not yet known begins before this."""

    def _rounds(self) -> tuple[list[_Round], dict[tuple[int, int], int]]:
        """In the order of their starts. Also the round of each step, by stratum and number."""
        by_start = sorted(
            (step.start, k, number, step)
            for k, own in enumerate(self.strata)
            for number, step in enumerate(own.steps)
        )
        rounds, round_of, first_open = list[_Round](), {}, 0
        for start, k, number, step in by_start:
            while first_open < len(rounds) and rounds[first_open].latest_start < start:
                first_open += 1
            found = next((r for r in range(first_open, len(rounds)) if rounds[r].holds(step)), None)
            if found is None:
                found = len(rounds)
                rounds.append(_Round(step, self._rules.are_inspected_together))
            rounds[found].goes_at_start |= step.failed[LONG] > 0
            round_of[k, number] = found
        return rounds, round_of

    def _turns(self) -> Iterator[tuple[int, _Pending]]:
        """Each step with its stratum, for as long as no step that is unknown could come first."""
        if len(self.strata) == 1:
            yield from ((0, step) for step in self.strata[0].steps)
            return
        (rounds, round_of), turns = self._rounds(), list[_Turn]()
        for k, own in enumerate(self.strata):
            turn = _Turn(START, False, 0, k, 0)
            for number in range(len(own.steps)):
                found = rounds[r := round_of[k, number]]
                turn = max(turn, _Turn(found.place, not found.goes_at_start, r, k, 0))
                turns.append(turn._replace(number=number))
        # An unknown step that joined one of these rounds could move it to its start.
        open_from = next(
            (r.first.start for r in rounds if self._next_start <= r.latest_start), NEVER
        )
        for turn in sorted(turns):
            if turn.place >= min(self._next_start, open_from):
                return
            yield turn.stratum, self.strata[turn.stratum].steps[turn.number]

    def __iter__(self) -> Iterator[Step]:
        strata, late = self.strata, list[Step]()
        failed, starts = [(0, 0)] * len(strata), [START] * len(strata)
        for k, (start, end, at_risk, failing, is_reordered, _) in self._turns():
            start = starts[k] = max(start, starts[k])
            left = [own.left(before, start) for own, before in zip(strata, failed, strict=True)]
            left[k] = max(left[k][SHORT], at_risk[SHORT]), max(left[k][LONG], at_risk[LONG])
            risk = Risk(k, at_risk, sum(failing), tuple(left))
            late.append(Step(risk, failing, start, end, is_reordered))
            failed[k] = failed[k][SHORT] + failing[SHORT], failed[k][LONG] + failing[LONG]
            if end <= self._horizon.age:  # one that ends later counts only before one in time
                yield from late
                late.clear()

    def _known_to(self, steps: Sequence[Step]) -> Bound:
        """Withdrawals before this cannot affect any step that is still to follow these."""
        taken = Counter(step.risk.stratum for step in steps)
        waiting = (
            step.start for k, own in enumerate(self.strata) for step in own.steps[taken[k] :]
        )
        return min(_after(min(self._next_start, *waiting, NEVER)), self._horizon)

    def left_after(self, steps: Sequence[Step]) -> tuple[Counts, ...]:
        """By stratum, the units that could be at risk after these, which are all that are known."""
        failed = [(0, 0)] * len(self.strata)
        for step in steps:
            short, long = failed[step.risk.stratum]
            failed[step.risk.stratum] = short + step.failed[SHORT], long + step.failed[LONG]
        moment = self._known_to(steps)
        return tuple(own.left(gone, moment) for own, gone in zip(self.strata, failed, strict=True))

    def last_withdrawal(self, steps: Sequence[Step]) -> Decimal:
        """Of those that `left_after` counts."""
        moment = self._known_to(steps)
        every = (bound for own in self.strata for group in own.withdrawn for bound in group)
        return max((bound for bound in every if bound < moment), default=START).age

    def are_all_taken(self, steps: Sequence[Step]) -> bool:
        """Whether these steps leave nothing that has been reported still to be counted."""
        moment = _after(self._next_start)
        return len(steps) == sum(len(own.steps) for own in self.strata) and all(
            not own.is_waiting and all(not off or off[-1] < moment for off in own.withdrawn)
            for own in self.strata
        )
