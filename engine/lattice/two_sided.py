"""The chance under H0 that both sides of a two-sided test reject on one path.

The size of the test is the sum of its sides' sizes less this. `engine.lattice.boundary` cannot
find it, as its tables hold one side's memory and move by that side's stages. Here both memories
matter at once, so the states are kept as a sparse list and moved one failure at a time.

This overlap is computed in floating point, and in a large design only in part. The size is then
overstated by up to `size_error`, which for the Wilcoxon statistics at (1000, 1000, 100) is the
square of alpha / 2.
"""

import numpy as np

from engine.core.arrays import Array
from engine.lattice.side import Side

MAX_STATES = 6_000_000
"""Past this many states, divided by r, the lightest are dropped and go into the error."""

_DONE = 1 << 40  # stands for the memory of a side that is certain to reject
_ROUNDOFF = 2.0**-53

# A state is a column with three pairs of rows. Each pair has a row for each side.
_STAGE, _MEMORY, _LAST_COUNT = 0, 2, 4


def overlap(first: Side, second: Side) -> tuple[float, float]:
    """The probability, and a bound on its error. `second` has the groups the other way round."""
    if first.formula.one_look:  # one side's statistic is above 0 only where the other's is not
        return 0.0, 0.0
    sides, r = (first, second), np.array([[first.r], [second.r]])
    most = MAX_STATES // max(first.r, second.r)
    starts = [side.formula.memory.start for side in sides]
    states = np.array([0, 0, *starts, 0, 0], dtype=np.int64)[:, None]
    chances = np.ones(1)
    both = dropped = 0.0
    failed = 0
    while len(chances):
        moved, weights = [], []
        for k, side in enumerate(sides):
            left = side.n2 - states[_STAGE + k]
            new = states[:, left > 0]
            weights.append((chances * left / (side.n1 + side.n2 - failed))[left > 0])
            new[_STAGE + k] += 1
            _pass_stage(side, new, k)
            moved.append(new)
        states, chances = np.hstack(moved), np.concatenate(weights)
        done = states[_MEMORY : _MEMORY + 2] == _DONE
        both += float(chances[done.all(axis=0)].sum())
        still_open = ~done.all(axis=0) & (done | (states[_STAGE : _STAGE + 2] < r)).all(axis=0)
        states, chances = _merge(states[:, still_open], chances[still_open])
        if len(chances) > most:
            order = np.argpartition(-chances, most)
            dropped += float(chances[order[most:]].sum())
            states, chances = states[:, order[:most]], chances[order[:most]]
        failed += 1
    if first.formula.monotone:
        # One event rises with the path and the other falls, so they are negatively correlated
        # (the FKG inequality).
        dropped = min(dropped, max(first.spent[-1] * second.spent[-1] - both, 0))
    return both, dropped + 64 * _ROUNDOFF * (failed + first.n1 + first.n2) * both


def _pass_stage(side: Side, states: Array, k: int) -> None:
    (here,) = (states[_MEMORY + k] < _DONE).nonzero()
    # One side's count of failures is the other side's stage.
    stage, count = states[_STAGE + k, here], states[_STAGE + 1 - k, here]
    memory = side.formula.memory
    after = memory.step(states[_MEMORY + k, here], stage, states[_LAST_COUNT + k, here], count)
    certain = after >= side.thresholds[stage, count]
    states[_MEMORY + k, here] = np.where(
        certain, _DONE, after if memory.accumulates else memory.start
    )
    states[_LAST_COUNT + k, here] = np.where(certain, 0, count) * memory.looks_back


def _merge(states: Array, chances: Array) -> tuple[Array, Array]:
    """Each different state once, with the sum of its chances."""
    if not len(chances):
        return states, chances
    digits = states - states.min(axis=1, keepdims=True) + 1
    digits[states == _DONE] = 0
    digits[_STAGE + 1] = 0  # the two stages always add up to the same number
    keys = np.ravel_multi_index(tuple(digits), tuple(digits.max(axis=1) + 1))
    order = keys.argsort(kind="stable")
    (starts,) = np.diff(keys[order], prepend=-1).nonzero()
    return states[:, order[starts]], np.add.reduceat(chances[order], starts)
