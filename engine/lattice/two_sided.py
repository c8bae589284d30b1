"""The chance under H0 that both sides of a two-sided test reject on one path.

The size of the test is the sum of its sides' sizes less this. Both memories matter at once, so
the states are kept as a sparse list and moved one failure at a time.
"""

import numpy as np

from engine.core.arrays import Array
from engine.lattice.side import Side

MAX_STATES = 6_000_000
"""Past this many states, divided by r, the lightest are dropped and go into the error."""

_DONE = 1 << 40  # stands for the memory of a side that is certain to reject
_ROUNDOFF = 2.0**-53


def overlap(first: Side, second: Side) -> tuple[float, float]:
    """The probability, and a bound on its error. `second` has the groups the other way round."""
    if first.formula.one_look:  # one side's statistic is above 0 only where the other's is not
        return 0.0, 0.0
    sides, r = (first, second), np.array([[first.r], [second.r]])
    most = MAX_STATES // max(first.r, second.r)
    # Rows 0 and 1: each side's stage. 2 and 3: its memory. 4 and 5: its count at its last stage.
    starts = [side.formula.memory.start for side in sides]
    states = np.array([0, 0, *starts, 0, 0], dtype=np.int64)[:, None]
    chances = np.ones(1)
    both = dropped = 0.0
    failed = 0
    while len(chances):
        moved, weights = [], []
        for k, side in enumerate(sides):
            left = side.n2 - states[k]
            new = states[:, left > 0]
            weights.append((chances * left / (side.n1 + side.n2 - failed))[left > 0])
            new[k] += 1
            _pass_stage(side, new, k)
            moved.append(new)
        states, chances = np.hstack(moved), np.concatenate(weights)
        done = states[2:4] == _DONE
        both += float(chances[done.all(axis=0)].sum())
        open_ = ~done.all(axis=0) & (done | (states[:2] < r)).all(axis=0)
        states, chances = _merge(states[:, open_], chances[open_])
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
    (here,) = (states[2 + k] < _DONE).nonzero()
    stage, count, memory = states[k, here], states[1 - k, here], side.formula.memory
    after = memory.step(states[2 + k, here], stage, states[4 + k, here], count)
    doomed = after >= side.thresholds[stage, count]
    states[2 + k, here] = np.where(doomed, _DONE, after if memory.accumulates else memory.start)
    states[4 + k, here] = np.where(doomed, 0, count) * memory.looks_back


def _merge(states: Array, chances: Array) -> tuple[Array, Array]:
    if not len(chances):
        return states, chances
    digits = states - states.min(axis=1, keepdims=True) + 1
    digits[states == _DONE] = 0
    digits[1] = 0  # the two stages always add up to the same number
    keys = np.ravel_multi_index(tuple(digits), tuple(digits.max(axis=1) + 1))
    order = keys.argsort(kind="stable")
    (starts,) = np.diff(keys[order], prepend=-1).nonzero()
    return states[:, order[starts]], np.add.reduceat(chances[order], starts)
