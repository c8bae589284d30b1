"""Two groups' lives as steps, each with the units that were at risk and those that failed.

The *short* group is the one that the test wants to show fails sooner. In each step, no short unit
that counts as at risk was more exposed than any long one. So under H0 the short group's share of
the failures is hypergeometric, or smaller:

- A unit that was on test for only part of a step counts if it is short, and not if it is long.
- Where intervals overlap (see `engine.risk_sets.sweeps`), the long units fail as early as they can
  have, and the short ones as late.

Strata take turns in the order in which their steps begin. A step is given only when nothing that
is still to be reported can change it or come before it. So the steps do not depend on the order in
which the reports arrived.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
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
    """How much of its start may be due only to the order of a scan."""


class _Round(NamedTuple):
    """Steps of several strata that begin within a scan of each other."""

    start: Bound
    first_stratum: int
    latest_start: Bound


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
        self._take(sweeps, rules.horizon, early)

    def _take(self, sweeps: Sequence[Sweep], horizon: Bound, early: int) -> None:
        moved = MovedSweeps(sweeps, early)
        for number, sweep in enumerate(sweeps):
            if sweep.end > horizon.age:
                return
            if not sweep.is_complete(self.known_to):
                self.next_start = min(self.known_to, *map(_start_of, sweeps[number:]))
                self.is_waiting = True
                return
            for later in moved.before(sweep):
                self._add_singly(later, early, later.start)
            if sweep.overlaps:
                self._add_singly(sweep, 1 - early, sweep.end)
            else:
                self._add(sweep, sweep.end, (sweep.failed[SHORT], sweep.failed[LONG]))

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
        start = max(_start_of(sweep), self.steps[-1].start if self.steps else START)
        self.steps.append(_Pending(start, sweep.end, at_risk, failing, sweep.overlaps, sweep.slack))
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


class Steps:
    """The steps of all the strata, in turn."""

    def __init__(self, strata: Sequence[StratumSteps]) -> None:
        self.strata = strata
        awaited = ((own.next_start, k) for k, own in enumerate(strata) if not own.is_spent)
        self._awaited = sorted(awaited)
        """The strata, furthest behind first: when the next step may begin, and which."""

    def _turns(self) -> list[tuple[_Round, int, int]]:
        """Each step's round, stratum and number.

        Within a round the strata go in their fixed order. A logger may scan the baseline first, and
        going by the starts would then count the baseline's failures first.
        """
        by_start = sorted(
            (step.start, k, number, step.slack)
            for k, own in enumerate(self.strata)
            for number, step in enumerate(own.steps)
        )
        turns: list[tuple[_Round, int, int]] = []
        current = None
        for start, k, number, slack in by_start:
            if current is None or start > current.latest_start:
                current = _Round(start, k, Bound(start.age + slack, True) if slack else start)
            turns.append((current, k, number))
        return sorted(turns)

    def _may_be_overtaken(self, own: _Round, k: int) -> bool:
        """Whether a step that is not yet known could come before this stratum's in the round."""
        for moment, j in self._awaited:
            if moment > own.latest_start:
                break
            if j < k or (j > k and (moment, j) < (own.start, own.first_stratum)):
                return True
        return False

    def __iter__(self) -> Iterator[Step]:
        strata = self.strata
        failed = [(0, 0)] * len(strata)
        for own_round, k, number in self._turns():
            if self._may_be_overtaken(own_round, k):
                return
            start, end, at_risk, failing, is_reordered, _ = strata[k].steps[number]
            left = [own.left(before, start) for own, before in zip(strata, failed, strict=True)]
            left[k] = max(left[k][SHORT], at_risk[SHORT]), max(left[k][LONG], at_risk[LONG])
            yield Step(
                Risk(k, at_risk, sum(failing), tuple(left)), failing, start, end, is_reordered
            )
            failed[k] = failed[k][SHORT] + failing[SHORT], failed[k][LONG] + failing[LONG]

    def _known_to(self, horizon: Bound) -> Bound:
        """Withdrawals before this cannot affect a step that is not yet known."""
        return min(_after(self._awaited[0][0]) if self._awaited else NEVER, horizon)

    def left_after(self, steps: Sequence[Step], horizon: Bound) -> tuple[Counts, ...]:
        """By stratum, the units that could be at risk after these, which are all that are known."""
        failed = [(0, 0)] * len(self.strata)
        for step in steps:
            short, long = failed[step.risk.stratum]
            failed[step.risk.stratum] = short + step.failed[SHORT], long + step.failed[LONG]
        moment = self._known_to(horizon)
        return tuple(own.left(gone, moment) for own, gone in zip(self.strata, failed, strict=True))

    def last_withdrawal(self, horizon: Bound) -> Decimal:
        """Of those that `left_after` counts."""
        moment = self._known_to(horizon)
        every = (bound for own in self.strata for group in own.withdrawn for bound in group)
        return max((bound for bound in every if bound < moment), default=START).age

    def are_all_taken(self, steps: Sequence[Step]) -> bool:
        """Whether these steps leave nothing that has been reported still to be counted."""
        moment = self._known_to(NEVER)
        return len(steps) == sum(len(own.steps) for own in self.strata) and all(
            not own.is_waiting and all(not off or off[-1] < moment for off in own.withdrawn)
            for own in self.strata
        )
