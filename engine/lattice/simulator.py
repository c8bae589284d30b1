"""The simulators of the tests on the lattice.

They reach the verdict of `engine.lattice.verdict` by another way, because they must judge thousands
of experiments in one array operation. With exact ages the corridor is a single path, so a state is
a few integers, and `Side.thresholds` says at once whether rejection is certain.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Array
from engine.core.simulator import (
    BASELINE_FAILED,
    BETTER,
    CANDIDATE_FAILED,
    NOT_REJECTED,
    OPEN,
    VERDICT,
    WORSE,
    StepSimulator,
)
from engine.lattice.side import Side
from engine.lattice.statistics.exceedances import Exceedance

_FIRST_SIDE_ROW, _ROWS_A_SIDE = 3, 3


def lattice_simulator(sides: Sequence[Side], timing: str) -> StepSimulator:
    simulator = _OneLookSimulator if sides[0].formula.one_look else _StagesSimulator
    return simulator(sides, anticipates=timing == "anticipative")


class _LatticeSimulator(StepSimulator):
    """Each side has three more rows: whether it has given up, and two of memory."""

    def __init__(self, sides: Sequence[Side], anticipates: bool) -> None:
        self._sides, self._anticipates = sides, anticipates
        self.sizes = sides[0].n1, sides[0].n2
        self.removes = any(sides[0].removals[:-1])
        self.is_monotone = (
            len(sides) == 1 and sides[0].formula.monotone and anticipates and not self.removes
        )
        self._at_risk = np.array([*sides[0].formula.at_risk, 0])

    def start(self) -> Array:
        own = [row for side in self._sides for row in (0, side.formula.memory.start, 0)]
        return np.array([0, 0, 0, *own], dtype=np.int64)[:, None]

    def on_test(self, states: Array) -> Array:
        left = super().on_test(states)
        if self.removes:
            left[1] = self._at_risk[states[CANDIDATE_FAILED]]
        return left

    def stage(self, states: Array, group: Array) -> Array:
        """A rejection between two failures of the longer-lived group counts at the later one."""
        better, worse = states[VERDICT] == BETTER, states[VERDICT] == WORSE
        stage = (states[CANDIDATE_FAILED] + (better & (group == 0))).clip(max=self._sides[0].r)
        return np.asarray(np.where(worse, states[BASELINE_FAILED] + group, stage))

    @abstractmethod
    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        """Whether it must reject, and whether it may, after i failures of the side's first group
        and j of its second. `ends` is where a stage has just ended. Updates `memory`."""

    def judge(self, states: Array, group: Array) -> None:
        # These are views, so changing them changes the states.
        verdict = states[VERDICT]
        baseline, candidate = states[BASELINE_FAILED], states[CANDIDATE_FAILED]
        for k, side in enumerate(self._sides):
            i, j = (baseline, candidate) if k == 0 else (candidate, baseline)
            row = _FIRST_SIDE_ROW + _ROWS_A_SIDE * k
            given_up, memory = states[row], states[row + 1 : row + _ROWS_A_SIDE]
            ends = group != k
            must, may = self._look(side, i, j, memory, ends)
            if not self._anticipates:
                must, may = must & ends, may | (j < side.r)
            verdict[must & (given_up == 0) & (verdict == OPEN)] = BETTER if k == 0 else WORSE
            given_up |= ~may & ~must | (j >= side.r)
            memory *= 1 - given_up  # so that states which differ only in a finished side merge
        all_given_up = states[_FIRST_SIDE_ROW::_ROWS_A_SIDE].all(0)
        verdict[(verdict == OPEN) & all_given_up] = NOT_REJECTED


class _StagesSimulator(_LatticeSimulator):
    """Its memory is the statistic's own, and the count at the end of the last stage."""

    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        kind = side.formula.memory
        kept, before = memory
        # First the stage that has just ended, where one has.
        stage = j.clip(1, side.r)
        closed = kind.step(kept, stage, before, i)
        must = ends & (closed >= side.thresholds[stage, i])
        if kind.accumulates:
            np.copyto(kept, closed, where=ends)
        if kind.looks_back:
            np.copyto(before, i, where=ends)
        # Then the stage under way: were it to end now, and were the whole first group to fail.
        stage, going = (j + 1).clip(max=side.r), j < side.r
        now = going & (kind.step(kept, stage, before, i) >= side.thresholds[stage, i])
        may = going & (kind.step(kept, stage, before, side.n1) >= side.thresholds[stage, -1])
        if floors := side.formula.floors:
            may &= i > np.asarray(floors)[j]
        return must | now, may


class _OneLookSimulator(_LatticeSimulator):
    def _look(
        self, side: Side, i: Array, j: Array, memory: Array, ends: Array
    ) -> tuple[Array, Array]:
        assert isinstance(side.formula, Exceedance)
        least, greatest = side.formula.follow(memory, i, j, ends)
        return least >= side.ticks[-1], greatest >= side.ticks[-1]
