"""Critical values and size, by recursion over the lattice.

At each stage the table of surviving paths moves on, the upper tail of the statistic that fits
the allowance is rejected, and the rest go on. This is Definition 2.7 of Balakrishnan, Gouet,
López and Sanz (2013), without their enumeration of placement vectors.

This is the recursion that every size on the lattice rests on. It works under H0 only, where paths
can be counted exactly, and on dense tables, which reach thousands of units.

Each critical value is the least that keeps the size so far within the alpha allowed so far, and a
size equal to alpha fits. A large design may go on in floating point and drop cells of negligible
probability. `size_error` then bounds the error, and is about 1e-9 at (1000, 1000, 100). A critical
value is taken only if it fits with that error added, so a stage with less than that left to spend
gets none.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

import numpy as np

from engine.core.arrays import Array
from engine.core.null_law import NO_TAIL, Tail
from engine.lattice.path_counts import PathChances, PathCounts
from engine.lattice.statistics.staged import Critical, Statistic

EXACT_EFFORT = 30_000_000
"""The most that a boundary spends on exact counts (see `PathCounts.cost`) before using floats."""

_MAX_EXACT_STEP = 4_000_000  # the digits of one stage are all in memory at once


@dataclass(frozen=True)
class Boundary:
    critical: tuple[int | None, ...]
    spent: tuple[Fraction, ...]
    """The probability under H0 of having rejected by each stage."""
    tails: tuple[Tail, ...]
    """Where a path can end: from the critical value up, and at the last stage everywhere."""
    error: float


def boundary(
    statistic: Statistic,
    allowances: Sequence[Fraction],
    effort: int = EXACT_EFFORT,
    given: Critical | None = None,
) -> Boundary:
    """The least critical value at each stage that keeps the size so far within its allowance, or
    else the size of those `given`."""
    if statistic.one_look:
        return _one_look(statistic, allowances[-1])
    paths: PathCounts | PathChances = PathCounts(statistic.n1, statistic.at_risk, statistic.memory)
    critical: list[int | None] = [None] * statistic.r
    tails = [NO_TAIL] * statistic.r
    spent = [Fraction(0)]
    for stage, allowance in enumerate(allowances, 1):
        if isinstance(paths, PathCounts):
            cost = paths.cost(stage)
            effort -= cost
            if effort < 0 or cost > _MAX_EXACT_STEP:
                paths = paths.to_chances()
        paths.advance(stage)
        spent.append(spent[-1])
        room = allowance - spent[-1] - Fraction(paths.error)
        if room <= 0 and stage < statistic.r and given is None:
            continue

        table = paths.table
        values = np.empty(table.cells.shape, dtype=np.int64)
        values[:] = statistic.value(stage, table.counts[:, None], table.memories)
        top = int(values.max())
        # from_top[k] is the chance of a value of top - k or more.
        from_top = np.bincount((top - values).ravel(), table.cells.ravel()).cumsum()
        if given is None:
            bound = top + 1 - _fitting(paths, top - values, from_top, room)
        else:
            preset = given[stage - 1]
            bound = top + 1 if preset is None else preset
        last = stage == statistic.r
        if last or bound <= top:
            tails[stage - 1] = Tail.of(top, from_top if last else from_top[: top + 1 - bound], last)
        if rejected := paths.chance_of(values >= bound):
            paths.discard(values >= bound)
            critical[stage - 1] = bound
            spent[-1] += rejected
        if statistic.floors and not last:
            counts = paths.table.counts[:, None]
            paths.discard(counts <= statistic.floors[stage])
    return Boundary(tuple(critical), tuple(spent[1:]), tuple(tails), paths.error)


def _one_look(statistic: Statistic, level: Fraction) -> Boundary:
    law = statistic.null_law()
    top, total = max(law), law.total()
    from_top = list(accumulate(law[value] for value in range(top, min(law) - 1, -1)))
    fitting = bisect_right(from_top, level * total)
    tail = Tail.of(top, np.array([paths / total for paths in from_top]), whole=True)
    size = Fraction(from_top[fitting - 1] if fitting else 0, total)
    earlier = statistic.r - 1
    critical = (*[None] * earlier, top + 1 - fitting if fitting else None)
    spent, tails = (*[Fraction(0)] * earlier, size), (*[NO_TAIL] * earlier, tail)
    return Boundary(critical, spent, tails, error=0.0)


def _fitting(
    paths: PathCounts | PathChances, depths: Array, from_top: Array, room: Fraction
) -> int:
    """How many values, from the top down, fit in the room."""
    # Floats only narrow the search. Any tail that is close to the room is summed exactly.
    near = max(float(room), 0)
    low, high = from_top.searchsorted([near * (1 - 1e-6) - 1e-280, near * (1 + 1e-6) + 1e-280])
    return bisect_left(range(high), True, lo=low, key=lambda d: paths.chance_of(depths <= d) > room)
