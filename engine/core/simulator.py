"""A test as a machine that many experiments pass through at once, one failure at a time.

It stops just where the live test would on one rig with exact ages. Power, time and advice all come
from it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Array

OPEN, NOT_REJECTED, BETTER, WORSE = 0, -1, 1, 2


class Endings(NamedTuple):
    """Of many experiments. All but `rejected` are NaN for one that was not followed to its stop."""

    rejected: Array
    stage: Array
    age: Array
    destroyed: Array


class Player(ABC):
    sizes: tuple[int, ...]
    effort = 1
    """The cost of judging a state, beside that of a test on the lattice."""
    is_slow = False
    """Whether it takes experiments one at a time. That is too slow to give a live test advice."""

    @property
    def runs(self) -> int:
        """How many experiments can be played in a few seconds."""
        return min(100_000, 40_000_000 // sum(self.sizes))

    @abstractmethod
    def play(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        """`lives` has an array for each group, with a row for each experiment."""


class Walker(Player):
    """A state is a column: the verdict, each group's failures, and whatever else matters."""

    merges = True
    """Whether different paths often lead to one state."""
    removes = False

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
        """As in the decision of states that have just ended."""
        return np.asarray(self.failures(states)[1])

    def step(self, states: Array, group: Array) -> Array:
        """Changes `states`."""
        for k in range(len(self.sizes)):
            states[1 + k] += group == k
        self.judge(states, group)
        return states

    def play(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        runs, sizes = len(lives[0]), np.array(self.sizes)[:, None]
        ordered = np.full((len(lives), runs, max(self.sizes) + 1), np.inf)
        for own, group in zip(ordered, lives, strict=True):
            own[:, : group.shape[1]] = np.sort(group)
        ended = Endings(*np.zeros((4, runs)))
        states, run = self.start().repeat(runs, 1), np.arange(runs)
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
            if (over := states[0] != OPEN).any():
                last, which, going = states[:, over], run[over], (~over).nonzero()[0]
                ended.rejected[which], ended.age[which] = last[0] > 0, age[over]
                ended.stage[which] = self.stage(last, group[over])
                ended.destroyed[which] = self.failures(last).sum(0)
                states, run, passed, due = (a.take(going, -1) for a in (states, run, passed, due))
        return ended


def distinct(states: Array) -> tuple[Array, Array]:
    """A column with each different state, and for every column the place of its own among them."""
    keys, span = np.zeros(states.shape[1], dtype=np.int64), 1
    for row in states if len(keys) else ():
        low = row.min()
        if span * (width := int(row.max() - low) + 1) >> 62:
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
