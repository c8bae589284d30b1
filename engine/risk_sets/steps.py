"""Two groups' lives as steps, each with the units that were at risk and those that failed.

The *short* group is the one that the test wants to show fails sooner. In each step, no short unit
that counts as at risk was more exposed than any long one. So under H0 the short group's share of
the failures is hypergeometric, or smaller:

- A unit that was on test for only part of a step counts if it is short, and not if it is long.
- Where intervals overlap (see `engine.risk_sets.sweeps`), the long units fail as early as they can
  have, and the short ones as late.

The strata take turns. Those that were inspected at about the same ages make a *round*, and go in a
fixed order. That has nothing to do with which groups failed, so the size is exact.

Other rounds can overlap in age. If one group is seen less often than the other, going by their
starts or their ends would put first the rigs on which only short units had failed. So they take the
order that is worst for the long group: one with a long failure goes at its start, and any other at
its end.

A step is given only when nothing that is still to be reported can change it or come before it. So
the steps do not depend on the order in which the reports arrived.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import pairwise, repeat
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from engine.core.interface import DecisionRules
from engine.core.lives import NEVER, START, Bound, Stratum
from engine.risk_sets.grid import Grid
from engine.risk_sets.sweeps import SCAN, MovedSweeps, Sweep, sweeps_of

Counts = tuple[int, int]
"""Of the short group, and of the long one."""
SHORT, LONG = 0, 1


@cache
def leeway_for(strata: int) -> Decimal:
    """The share of an interval's length by which the ages of two strata in one round may differ.

    Within it a long failure can be counted late. That matters only if many strata have none, so it
    is a quarter for two, and shrinks to that of a scan.
    """
    return max(Decimal(50 // max(strata, 2)) / 100, SCAN)


class Risk(Struct, frozen=True, gc=False):
    """All that is known of a step before the groups of its failures are looked at."""

    stratum: int
    at_risk: Counts
    failing: int
    left: tuple[Counts, ...]
    """By stratum, the units that had not ended before the step, with any that are yet to enter."""

    @property
    def telling(self) -> int:
        """The failures, or none if the stratum has only one group left."""
        return self.failing if all(self.left[self.stratum]) else 0

    def left_after(self, short_failures: int) -> tuple[Counts, ...]:
        short, long = self.left[self.stratum]
        own = short - short_failures, long - (self.failing - short_failures)
        return *self.left[: self.stratum], own, *self.left[self.stratum + 1 :]


class Step(Struct, frozen=True, gc=False):
    risk: Risk
    failed: Counts
    start: Bound
    end: Decimal
    """The age by which its failures were known."""
    is_reordered: bool
    """Whether nobody saw its place among the other steps."""


class _Pending(Struct, frozen=True, gc=False):
    """A step whose place among the other strata's is not yet known."""

    start: Bound
    end: Decimal
    at_risk: Counts
    failed: Counts
    is_reordered: bool
    slack: Decimal
    """How far from its start and its end those of another step in its round may be."""


@dataclass(slots=True)
class _Round:
    """Steps of several strata that have the interval of the first, to within its slack."""

    first: _Pending
    goes_at_start: bool = False

    @property
    def latest_start(self) -> Bound:
        start, slack = self.first.start, self.first.slack
        return Bound(start.age + slack, True) if slack else start

    @property
    def earliest_end(self) -> Bound:
        return Bound(self.first.end - self.first.slack)

    @property
    def place(self) -> Bound:
        return self.first.start if self.goes_at_start else self.earliest_end

    def holds(self, step: _Pending) -> bool:
        first = self.first
        if first.is_reordered or step.is_reordered:
            return False
        apart = max(step.start.age - first.start.age, abs(step.end - first.end))
        return apart <= min(first.slack, step.slack)


def _overlap(rounds: Sequence[_Round]) -> bool:
    """Whether the groups that failed could decide the order of some of them."""
    return any(later.first.start <= earlier.earliest_end for earlier, later in pairwise(rounds))


class StratumSteps:
    """The steps of one stratum, as far as they are known."""

    def __init__(
        self,
        groups: tuple[Stratum, Stratum],
        entries: Sequence[Sequence[Decimal]],
        rules: DecisionRules,
        early: int,
        strata: int,
    ) -> None:
        """`early` is the group that fails first wherever the order is unknown."""
        self._sizes = groups[SHORT].size, groups[LONG].size
        self._rules, self._leeway = rules, leeway_for(strata)
        self.entries = [sorted(own) for own in entries]
        self.withdrawn = [
            sorted([life.earliest for life in group.ended if life.latest == NEVER])
            for group in groups
        ]
        self._has_changes = any(self.withdrawn) or any(self.entries)
        self._left, self._rounding = self._sizes, rules.resolution or START.age
        self.known_to = min(groups[SHORT].open_from, groups[LONG].open_from)
        self.steps: list[_Pending] = []
        self.next_start = self.known_to
        """No step that is not in `steps` begins before this."""
        self.is_waiting = False
        """Whether some failures cannot be counted until other units are known to have lasted."""
        ended = [group.ended for group in groups]
        if rules.max_age is not None and rules.adaptive_version > 1:
            # What begins after the cap must not join a sweep that spans it, or unsettle one.
            ended = [[life for life in own if life.earliest <= rules.horizon] for own in ended]
        is_off_the_grid = False
        if rules.grid:
            grid = Grid(rules.grid, rules.horizon, [*ended[SHORT], *ended[LONG]])
            ended = [list(map(grid.widened, own)) for own in ended]
            is_off_the_grid = grid.is_crossed
            self.next_start = grid.earliest_start(self.known_to)
        sweeps = sweeps_of(ended, rules, suspects=[SHORT], strata=strata)
        self.overlapping = [sweep for sweep in sweeps if sweep.overlaps]
        self.is_order_seen = not is_off_the_grid and all(
            _has_a_seen_place(sweep, rules.horizon) for sweep in sweeps
        )
        self._take(sweeps, rules.horizon, early)

    def _take(self, sweeps: Sequence[Sweep], horizon: Bound, early: int) -> None:
        moved = MovedSweeps(self.overlapping, early) if self.overlapping else None
        counted_early: list[Sweep] = []
        for number, sweep in enumerate(sweeps):
            if sweep.end > horizon.age or not sweep.is_complete(self.known_to):
                rest = [own for own in sweeps[number:] if own not in counted_early]
                self._leave(rest, horizon, early)
                return
            for later in moved.before(sweep) if moved else ():
                self._add_singly(later, early, later.start)
                counted_early.append(later)
            if sweep.overlaps:
                self._add_singly(sweep, 1 - early, sweep.end)
            else:
                self._add(sweep, sweep.end, (sweep.failed[SHORT], sweep.failed[LONG]))

    def _leave(self, rest: Sequence[Sweep], horizon: Bound, early: int) -> None:
        """Deal with the sweeps that are not yet complete, or that end after `max_age`."""
        if any(sweep.end <= horizon.age for sweep in rest):
            self.next_start = min(self.next_start, *map(_start_of, rest))
            self.is_waiting = True
        else:
            if self.known_to <= horizon and not self._rules.trusts_every_scan:
                # A unit that is read later in the scan may yet join one of them.
                self.next_start = min([self.next_start, *map(_start_of, rest)])
            # Their failures may have come before some of another stratum's that are in time.
            for sweep in sorted(rest, key=_start_of):
                if _start_of(sweep) <= min(horizon, self.known_to):
                    self._add_singly(replace(sweep, overlaps=True), early, sweep.start)

    def _add_singly(self, sweep: Sweep, group: int, until: Decimal) -> None:
        for _ in range(sweep.failed[group]):
            self._add(sweep, until, (1, 0) if group == SHORT else (0, 1))

    def _add(self, sweep: Sweep, until: Decimal, failing: Counts) -> None:
        """The step runs from the start of the sweep to `until`."""
        short, long = self._left
        self._left = short - failing[SHORT], long - failing[LONG]
        if self._has_changes:
            short_absent, long_absent = self._absent(sweep, until)
            short = max(short - short_absent, failing[SHORT])
            long = max(long - long_absent, failing[LONG])
        slack = START.age
        if sweep.slack and not sweep.overlaps:  # one that overlaps is a round by itself
            slack = self._leeway * (sweep.end - sweep.start)
        self.steps.append(
            _Pending(_start_of(sweep), sweep.end, (short, long), failing, sweep.overlaps, slack)
        )

    def _absent(self, sweep: Sweep, until: Decimal) -> Counts:
        """The short units that were on test for none of a step, and the long ones not for all."""
        (short_off, long_off), (short_in, long_in) = self.withdrawn, self.entries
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
            # Many early failures can fit within a scan, so a late entry gets no slack.
            entered_by = first + sweep.slack if self._rules.trusts_every_scan else first
            long += len(long_in) - bisect_right(long_in, entered_by)
        return short + len(short_in) - bisect_left(short_in, last), long

    def left(self, failed: Counts, moment: Bound) -> Counts:
        """The units that remain after these failures and the withdrawals before that moment."""
        short, long = self._sizes[SHORT] - failed[SHORT], self._sizes[LONG] - failed[LONG]
        short_off, long_off = self.withdrawn
        if not (short_off or long_off):
            return short, long
        return (
            max(short - bisect_left(short_off, moment), 0),
            max(long - bisect_left(long_off, moment), 0),
        )

    @property
    def changes(self) -> list[Bound]:
        """When units were withdrawn, or entered."""
        entries = (Bound(age, True) for own in self.entries for age in own)
        return [*self.withdrawn[SHORT], *self.withdrawn[LONG], *entries]

    def unchanged_since(self, age: Decimal) -> Bound:
        """In the steps that start from this on and end by that age, units leave only by failing."""
        last = max((change for change in self.changes if change <= Bound(age)), default=None)
        if last is None:
            return START
        return Bound(last.age + self._rounding, True) if self._rounding else last


def _start_of(sweep: Sweep) -> Bound:
    return Bound(sweep.start, sweep.start < sweep.end)


def _has_a_seen_place(sweep: Sweep, horizon: Bound) -> bool:
    """One that spans `max_age` is left out. That favours the long group if it alone failed there,
    as the short group may have been seen more often, and would then have been counted."""
    return not sweep.overlaps and (sweep.end <= horizon.age or sweep.failed[SHORT] > 0)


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

    def __init__(
        self, strata: Sequence[StratumSteps], horizon: Bound, by_ends: bool = False
    ) -> None:
        """With `by_ends`, rounds go in the order of their ends, whichever groups failed."""
        self.strata, self._horizon, self.is_by_ends = strata, horizon, by_ends
        self._every_round: list[_Round] = []
        """In the order of their starts. One stratum has none, as it need not take turns."""
        self._next_start = min([NEVER] + [own.next_start for own in strata])
        """No step that is not yet known begins before this. Even a stratum with one group left is
        waited for, as its steps can move the rounds that they join."""
        self.known: list[Step] = []
        self._taken, self._failed = [0] * len(strata), [(0, 0)] * len(strata)
        """By stratum, the steps that are in `known`, and their failures."""
        self._take_turns()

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
                rounds.append(_Round(step))
            if step.failed[LONG] and (step.is_reordered or not self.is_by_ends):
                rounds[found].goes_at_start = True
            round_of[k, number] = found
        self._every_round = rounds
        return rounds, round_of

    def _turns(self) -> list[tuple[int, _Pending]]:
        """Each step with its stratum, for as long as no step that is unknown could come first."""
        if len(self.strata) == 1:
            return list(zip(repeat(0), self.strata[0].steps))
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
        sure = (turn for turn in sorted(turns) if turn.place < min(self._next_start, open_from))
        return [(turn.stratum, self.strata[turn.stratum].steps[turn.number]) for turn in sure]

    def _take_turns(self) -> None:
        strata, failed, turns = self.strata, self._failed, self._turns()
        while turns and turns[-1][1].end > self._horizon.age:
            turns.pop()  # one that ends after `max_age` counts only before one that is in time
        starts = [START] * len(strata)
        for k, step in turns:
            start = starts[k] = max(step.start, starts[k])
            at_risk, (short, long) = step.at_risk, step.failed
            left = list(map(StratumSteps.left, strata, failed, repeat(start)))
            if left[k] != at_risk:
                left[k] = max(left[k][SHORT], at_risk[SHORT]), max(left[k][LONG], at_risk[LONG])
            risk = Risk(k, at_risk, short + long, tuple(left))
            self.known.append(Step(risk, step.failed, start, step.end, step.is_reordered))
            failed[k] = failed[k][SHORT] + short, failed[k][LONG] + long
            self._taken[k] += 1

    @property
    def rounds_overlap(self) -> bool:
        return _overlap(self._every_round)

    @property
    def is_order_seen(self) -> bool:
        """Whether no step up to `max_age` has been put in the worst order for want of another."""
        in_time = [own for own in self._every_round if own.first.end <= self._horizon.age]
        return (
            all(own.is_order_seen for own in self.strata)
            and not _overlap(in_time)
            and not any(step.is_reordered for step in self.known)
        )

    @property
    def has_late_entry(self) -> bool:
        return any(any(own.entries) for own in self.strata)

    def by_ends(self) -> "Steps":
        return Steps(self.strata, self._horizon, by_ends=True)

    def _known_to(self) -> Bound:
        """Withdrawals before this cannot affect any step that is still to follow."""
        moment = self._next_start
        for own, taken in zip(self.strata, self._taken, strict=True):
            for step in own.steps[taken:]:
                moment = min(moment, step.start)
        return min(_after(moment), self._horizon)

    def left(self) -> tuple[Counts, ...]:
        """By stratum, the units that could be at risk after the steps that are known."""
        return tuple(map(StratumSteps.left, self.strata, self._failed, repeat(self._known_to())))

    def last_withdrawal(self) -> Decimal:
        """Of those that `left` counts."""
        moment = self._known_to()
        every = (bound for own in self.strata for group in own.withdrawn for bound in group)
        return max((bound for bound in every if bound < moment), default=START).age

    def are_all_taken(self) -> bool:
        """Whether the steps that are known leave nothing that has been reported to be counted."""
        for own, taken in zip(self.strata, self._taken, strict=True):
            if own.is_waiting or taken < len(own.steps):
                return False
            for withdrawn in own.withdrawn:
                if withdrawn and withdrawn[-1] >= _after(self._next_start):
                    return False
        return True
