"""Every state that a test can be in, and where each failure takes it.

The graph is built once from a test's simulator, and can then be followed under any alternative. It
gives exact power and time, the picture of the boundary, and the live test's fast path. It lists
each state, so it suits only small designs: sizes come from `engine.lattice.boundary` instead.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.arrays import Array
from engine.core.simulator import OPEN, VERDICT, StepSimulator, distinct

SMALL = 30_000
"""The most states in a graph that is built, and kept, for a live test."""


@dataclass(frozen=True)
class Graph:
    """States are numbered level by level, a level being a number of failures. Ended ones are
    included. With `ghosts`, removed units go on failing unseen, as a last group."""

    sizes: tuple[int, ...]
    levels: list[slice]
    verdict: Array
    stage: Array
    destroyed: Array
    left: Array
    """By group and state, the units that can fail."""
    following: Array
    """By group and state, the state after its failure. 0 where there is none."""

    @classmethod
    def of(cls, simulator: StepSimulator, most: int, ghosts: bool = False) -> "Graph | None":
        """None if it has more than `most` states, each multiplied by the effort of judging it."""
        groups = len(simulator.sizes)
        # The added last row counts the ghosts that have failed.
        states, stage = np.vstack([simulator.start(), [[0]]]), np.zeros(1)
        starts, columns = [0], []
        while count := states.shape[1]:
            starts.append(starts[-1] + count)
            failures, left = simulator.failures(states), simulator.on_test(states)
            if ghosts:
                unseen = sum(simulator.sizes) - failures.sum(0) - left.sum(0) - states[-1]
                left = np.vstack([left, unseen])
            group, source = ((left > 0) & (states[VERDICT] == OPEN)).nonzero()
            if (starts[-1] + len(group) // groups) * simulator.effort > most:
                return None
            following = np.zeros(left.shape, dtype=np.int32)
            facts = states[VERDICT], stage, failures.sum(0), left
            columns.append((*(fact.astype(np.int16) for fact in facts), following))
            states, real = states[:, source], group < groups
            states[:-1, real] = simulator.step(states[:-1, real], group[real])
            states[-1] += ~real
            stage = simulator.stage(states, group) * (states[VERDICT] != OPEN)
            # An ended state forgets what the test remembered, so that more of them merge.
            states[1 + groups : -1] *= states[VERDICT] == OPEN
            first = inverse = np.arange(len(group))
            if simulator.merges:
                first, inverse = distinct(np.vstack([states, stage]))
            following[group, source] = starts[-1] + inverse
            states, stage = states[:, first], stage[first]
        levels = [slice(*pair) for pair in pairwise(starts)]
        verdict, stage, destroyed, left, following = map(np.hstack, zip(*columns, strict=True))
        return cls(simulator.sizes, levels, verdict, stage, destroyed, left, following)

    @cached_property
    def is_open(self) -> Array:
        return np.asarray(self.verdict == OPEN)

    def chances(self, model: Weibull) -> Array:
        """By group and state, the chance that the next failure is its."""
        return np.asarray(next_failure(model, self.sizes, self.left) * self.is_open)

    def visits(self, chances: Array) -> Array:
        """The chance of reaching each state."""
        visits = np.zeros(len(self.verdict))
        visits[0] = 1
        for level, later in pairwise(self.levels):
            targets = (self.following[:, level].ravel() - later.start).clip(0)
            flows = (visits[level] * chances[:, level]).ravel()
            visits[later] = np.bincount(targets, flows, later.stop - later.start)
        return visits

    def to_come(self, chances: Array, gains: Array) -> Array:
        """From each state, the expected sum of the gains of the states that are reached."""
        sums = gains.astype(float)
        for level in reversed(self.levels):
            sums[level] += (chances[:, level] * sums[self.following[:, level]]).sum(0)
        return sums


def next_failure(model: Weibull, sizes: tuple[int, ...], left: Array) -> Array:
    """By group, the chance that it has the next failure. All the candidates are taken as alike."""
    others = left[1:].sum(0)
    baseline = model.baseline_next(left[0].astype(np.int64), others, sizes[0], sum(sizes[1:]))
    return np.vstack([baseline, (1 - baseline) * left[1:] / np.maximum(others, 1)])


def failure_rates(model: Weibull, left: Array) -> Array:
    """The rate at which any unit fails, under `ph`, for each unit of exposure."""
    return np.asarray(left[0] + left[1:].sum(0) / model.strength)
