"""Running a test on many simulated experiments at once. Power, time and advice all come from this.

A simulator stops each experiment just where the live test would on one rig with exact ages. The
live test cannot do this job, because it judges one experiment at a time and allows for intervals.

A `Simulator` takes whole lives. A `StepSimulator` is one that goes a failure at a time, through
states that do not depend on the ages. Those states can be listed (`engine.core.state_graph`), which
gives exact figures where simulation gives only estimates.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Endings, Observations

OPEN, NOT_REJECTED, BETTER, WORSE = 0, -1, 1, 2
"""A state's verdict. The two that reject are the ones above 0."""

VERDICT, BASELINE_FAILED, CANDIDATE_FAILED = 0, 1, 2
"""The first rows of a state. Any further groups' failures follow."""


class NeedsLiveRuleError(Exception):
    """A simulator cannot follow such data, so `engine.core.slow_simulator` must."""


class Simulator(ABC):
    sizes: tuple[int, ...]
    effort = 1
    """The cost of judging a state, beside that of a test on the lattice."""
    is_slow = False
    """Whether it takes experiments one at a time. That is too slow to give a live test advice."""
    compares_within_rigs = False
    is_monotone = False
    """Whether a later baseline failure, or an earlier candidate one, can never help it reject."""

    @property
    def runs(self) -> int:
        """How many experiments can be simulated in a few seconds."""
        return min(100_000, 40_000_000 // sum(self.sizes))

    @abstractmethod
    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        """`lives` has an array for each group, with a row for each experiment."""

    def simulate_seen(self, seen: Observations, random: np.random.RandomState) -> Endings:
        """With the intervals that a real lab would have. Raises `NeedsLiveRuleError`."""
        baseline, *candidates = seen.groups
        # The extremes would miss that an earlier test's survivors leave too few failures to reject.
        has_survivors = (seen.conditions.known_failures or self.sizes[0]) < self.sizes[0]
        if not (seen.is_exact or (self.is_monotone and not has_survivors)):
            raise NeedsLiveRuleError
        if seen.conditions.is_ideal:
            return self.simulate([group.latest for group in seen.groups], random)
        worst = self.simulate([baseline.as_long(), *(own.as_short() for own in candidates)], random)
        rejected, real = worst.rejected * ~(worst.age > seen.horizon), seen.real_age(worst.age)
        if not seen.is_exact:
            # Short of rejecting, it goes on until the best extreme gives up, or it is inconclusive.
            best = self.simulate([baseline.as_short(), candidates[0].as_long()], random)
            real = np.where(rejected, real, seen.real_age(best.age))
            in_doubt = (rejected == 0) & ((best.rejected > 0) | (best.age > seen.horizon))
            if in_doubt.any():
                real[in_doubt] = self._inconclusive_at(seen.where(in_doubt), random)
        return seen.endings(rejected, real)

    def _inconclusive_at(self, seen: Observations, random: np.random.RandomState) -> Array:
        """The first real ages at which no later news could make either verdict certain."""

        def is_stuck(now: Array) -> Array:
            baseline, candidate = seen.as_of(now)
            worst = self.simulate([baseline.shortest_long(), candidate.longest_short()], random)
            best = self.simulate([baseline.longest_short(), candidate.shortest_long()], random)
            may_reject = (worst.rejected > 0) & (worst.age <= seen.horizon)
            may_give_up = (best.rejected == 0) & (best.age <= seen.horizon)
            return np.asarray(~may_reject & ~may_give_up)

        return first_settled(seen.moments(), is_stuck)


class StepSimulator(Simulator):
    """An array of states has a column for each experiment, and a row for the verdict, one for each
    group's failures, and more for whatever else the test must remember."""

    merges = True
    """Whether different paths often lead to one state."""
    removes = False
    """Whether the test takes units off before they fail."""

    def start(self) -> Array:
        return np.zeros((1 + len(self.sizes), 1), dtype=np.int64)

    @abstractmethod
    def judge(self, states: Array, group: Array) -> None:
        """Bring up to date states in which that group's failure has just been counted."""

    def failures(self, states: Array) -> Array:
        return states[1 : 1 + len(self.sizes)].astype(np.int64, copy=False)

    def on_test(self, states: Array) -> Array:
        return np.asarray(np.array(self.sizes)[:, None] - self.failures(states))

    def stage(self, states: Array, group: Array) -> Array:
        """For states that have just ended, the stage that the live decision would report."""
        return np.asarray(self.failures(states)[1])

    def step(self, states: Array, group: Array) -> Array:
        """Count one more failure in each state, of the group given for it. Changes `states`."""
        for k in range(len(self.sizes)):
            states[1 + k] += group == k
        self.judge(states, group)
        return states

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        runs, sizes = len(lives[0]), np.array(self.sizes)[:, None]
        ordered = np.full((len(lives), runs, max(self.sizes) + 1), np.inf)
        for own, group in zip(ordered, lives, strict=True):
            own[:, : group.shape[1]] = np.sort(group)
        ended = Endings(*np.zeros((4, runs)))
        states, run = self.start().repeat(runs, 1), np.arange(runs)
        # By group and open run: how many of its lives are past, and the age of the next.
        passed, due = np.zeros((len(lives), runs), dtype=np.int64), ordered[:, :, 0].copy()
        while len(run):
            group, each = due.argmin(0), np.arange(len(run))
            age, left = due[group, each], (sizes - passed)[group, each]
            passed[group, each] += 1
            due[group, each] = ordered[group, run, passed[group, each]]
            # Removals are random, so by symmetry the next life is a removed unit's by their share.
            on_test = self.on_test(states)[group, each]
            if (on_test == left).all():
                self.step(states, group)
            else:
                real = random.random_sample(len(run)) * left < on_test
                states[:, real] = self.step(states[:, real], group[real])
            if (over := states[VERDICT] != OPEN).any():
                last, which, going = states[:, over], run[over], (~over).nonzero()[0]
                ended.rejected[which], ended.age[which] = last[VERDICT] > 0, age[over]
                ended.stage[which] = self.stage(last, group[over])
                ended.destroyed[which] = self.failures(last).sum(0)
                states, run, passed, due = (a.take(going, -1) for a in (states, run, passed, due))
        return ended


def distinct(states: Array) -> tuple[Array, Array]:
    """A column with each different state, and for every column the place of its own among them.

    Each column is packed into one integer, because numpy sorts those far faster than columns.
    """
    keys, span = np.zeros(states.shape[1], dtype=np.int64), 1
    if len(keys):
        for row in states:
            low = row.min()
            width = int(row.max() - low) + 1
            if span * width >= 2**62:  # the keys would overflow, so number them afresh
                keys, span = np.unique(keys, return_inverse=True)[1], len(keys)
            keys, span = keys * width + (row - low), span * width
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def first_settled(ages: Array, settled: Callable[[Array], Array]) -> Array:
    """By bisection, the first age in each sorted row at which its verdict is certain."""
    each = np.arange(len(ages))
    low, high = np.zeros_like(each), np.full_like(each, ages.shape[1] - 1)
    while (low < high).any():
        middle = (low + high) // 2
        done = settled(ages[each, middle]) | (low == high)
        low, high = np.where(done, low, middle + 1), np.where(done, middle, high)
    return np.asarray(ages[each, high])
