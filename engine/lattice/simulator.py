"""The walkers of the tests on the lattice."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Array
from engine.core.simulator import BETTER, NOT_REJECTED, WORSE, Walker
from engine.lattice.side import Side
from engine.lattice.statistics.exceedances import Exceedance


def lattice_walker(sides: Sequence[Side], timing: str) -> Walker:
    return (_OneLook if sides[0].formula.one_look else _ByStages)(sides, timing == "anticipative")


class _Sides(Walker):
    """Each side has three more rows: whether it has given up, and two of memory."""

    def __init__(self, sides: Sequence[Side], anticipates: bool) -> None:
        self._sides, self._anticipates = sides, anticipates
        self.sizes = sides[0].n1, sides[0].n2
        self.removes = any(sides[0].removals[:-1])
        self._at_risk = np.array([*sides[0].formula.at_risk, 0])

    def start(self) -> Array:
        own = [row for side in self._sides for row in (0, side.formula.memory.start, 0)]
        return np.array([0, 0, 0, *own], dtype=np.int64)[:, None]

    def on_test(self, states: Array) -> Array:
        left = super().on_test(states)
        if self.removes:
            left[1] = self._at_risk[states[2]]
        return left

    def stage(self, states: Array, group: Array) -> Array:
        better, worse = states[0] == BETTER, states[0] == WORSE
        stage = (states[2] + (better & (group == 0))).clip(max=self._sides[0].r)
        return np.asarray(np.where(worse, states[1] + group, stage))

    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        """Whether it must reject, and whether it may. `ends` is where a stage has just ended."""
        raise NotImplementedError

    def judge(self, states: Array, group: Array) -> None:
        for k, side in enumerate(self._sides):
            i, j, given_up = states[1 + k], states[2 - k], states[3 + 3 * k]
            memory, ends = states[4 + 3 * k : 6 + 3 * k], group != k
            must, may = self._look(side, i, j, memory, ends)
            if not self._anticipates:
                must, may = must & ends, may | (j < side.r)
            states[0] += (must & (given_up == 0) & (states[0] == 0)) * (BETTER, WORSE)[k]
            given_up |= ~may & ~must | (j >= side.r)
            memory *= 1 - given_up
        states[0, (states[0] == 0) & states[3::3].all(0)] = NOT_REJECTED


class _ByStages(_Sides):
    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        kind, (kept, before), stage = side.formula.memory, memory, j.clip(1, side.r)
        closed = kind.step(kept, stage, before, i)
        must = ends & (closed >= side.thresholds[stage, i])
        if kind.accumulates:
            np.copyto(kept, closed, where=ends)
        if kind.looks_back:
            np.copyto(before, i, where=ends)
        stage, going = (j + 1).clip(max=side.r), j < side.r
        now = going & (kind.step(kept, stage, before, i) >= side.thresholds[stage, i])
        may = going & (kind.step(kept, stage, before, side.n1) >= side.thresholds[stage, -1])
        if floors := side.formula.floors:
            may &= i > np.asarray(floors)[j]
        return must | now, may


class _OneLook(_Sides):
    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        assert isinstance(side.formula, Exceedance)
        least, greatest = side.formula.follow(memory, i, j, ends)
        return least >= side.ticks[-1], greatest >= side.ticks[-1]
