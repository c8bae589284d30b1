"""The simulator of the K-group tests.

A state is just each group's count of failures, but judging one is slow. So each is judged once, and
a run finds its stop by bisection instead of judging every failure.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import log2, prod
from typing import Any

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Endings
from engine.core.simulator import OPEN, VERDICT, StepSimulator, distinct, first_settled
from engine.groups.scores import Box, Score

_AFFORDABLE = 3_000_000
"""States judged, times their effort, in a default simulation."""


class GroupsSimulator(StepSimulator):
    def __init__(
        self, score: Score, verdict: Callable[[Box], int], rejects: Callable[[Array], Any]
    ) -> None:
        """`verdict` judges a range of counts, and `rejects` many final ones."""
        self._score, self._rejects, self.sizes = score, rejects, tuple(score.sizes)
        self._verdict = lru_cache(maxsize=30_000)(lambda counts: verdict(self._box(counts)))
        self.effort = 5 * sum(size + 4 for size in self.sizes)

    def _box(self, counts: tuple[int, ...]) -> Box:
        score = self._score
        over = (sum(counts) if score.joint else counts[0]) >= score.rank
        return [(counts[g], counts[g] if over else self.sizes[g]) for g in score.counted]

    def _verdicts(self, counts: Array) -> Array:
        first, inverse = distinct(counts)
        found = [self._verdict(tuple(own)) for own in counts[:, first].T.tolist()]
        return np.asarray(np.array(found, dtype=np.int64)[inverse])

    def judge(self, states: Array, group: Array) -> None:
        states[VERDICT] = self._verdicts(states[1:])

    def stage(self, states: Array, group: Array) -> Array:
        return np.asarray(states[1:].sum(0) if self._score.joint else states[1])

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        """In a large design only some runs are followed to their stop. The rest give a verdict."""
        score, ages, runs = self._score, np.sort(np.hstack(lives)), len(lives[0])
        threshold = (ages if score.joint else np.sort(lives[0]))[:, score.rank - 1]

        def counts(now: Array) -> Array:
            now = np.minimum(now, threshold[: len(now)])[:, None]
            return np.array([(group[: len(now)] <= now).sum(1) for group in lives])

        ended, timed = Endings(*np.full((4, runs), np.nan)), runs
        ended.rejected[:] = self._rejects(counts(threshold)[score.counted])
        if prod(size + 1 for size in self.sizes) * self.effort > _AFFORDABLE:
            share = _AFFORDABLE / (self.effort * log2(sum(self.sizes)) * self.runs)
            timed = min(runs, max(int(share * runs), 3))
        now = first_settled(ages[:timed], lambda now: self._verdicts(counts(now)) != OPEN)
        last = counts(now)
        ended.stage[:timed] = last.sum(0) if score.joint else last[0]
        ended.age[:timed], ended.destroyed[:timed] = now, last.sum(0)
        return ended
