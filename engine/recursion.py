"""Critical values and size, by recursion over the lattice.

At each stage the table of surviving paths moves on, the upper tail of the statistic that fits
the allowance is rejected, and the rest go on. This is Definition 2.7 of Balakrishnan, Gouet,
López and Sanz (2013), without their enumeration of placement vectors.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from engine.lattice import Chances, Counts
from engine.statistics import Statistic

EXACT_EFFORT = 30_000_000
"""The most that one boundary spends on exact counts (see `Counts.cost`) before using floats."""

_MAX_EXACT_STEP = 4_000_000  # the digits of one stage are all in memory at once


@dataclass(frozen=True)
class Boundary:
    critical: tuple[int | None, ...]
    spent: tuple[Fraction, ...]
    """The probability under H0 of having rejected by each stage."""
    error: float


def boundary(
    statistic: Statistic, allowances: Sequence[Fraction], effort: int = EXACT_EFFORT
) -> Boundary:
    """The least critical value at each stage that keeps the size so far within its allowance."""
    paths: Counts | Chances = Counts(statistic.n1, statistic.n2, statistic.memory)
    critical: list[int | None] = []
    spent = [Fraction(0)]
    for stage, allowance in enumerate(allowances, 1):
        if isinstance(paths, Counts):
            cost = paths.cost(stage)
            effort -= cost
            if effort < 0 or cost > _MAX_EXACT_STEP:
                paths = paths.to_chances()
        paths.advance(stage)
        room = allowance - spent[-1] - Fraction(paths.error)
        bound, rejected = _reject(paths, statistic, stage, room) if room > 0 else (None, 0)
        critical.append(bound)
        spent.append(spent[-1] + rejected)
    return Boundary(tuple(critical), tuple(spent[1:]), paths.error)


def _reject(
    paths: Counts | Chances, statistic: Statistic, stage: int, room: Fraction
) -> tuple[int | None, Fraction]:
    """Discard the longest upper tail that fits. Gives its least value and its probability."""
    table = paths.table
    values = np.empty(table.cells.shape, dtype=np.int64)
    values[:] = statistic.value(stage, table.counts[:, None], table.memories)
    top = int(values.max())
    tails = np.bincount((top - values).ravel(), table.cells.ravel()).cumsum()

    # Floats only narrow the search. Any tail that is close to the room is weighed properly.
    near = float(room)
    low, high = tails.searchsorted([near * (1 - 1e-6) - 1e-280, near * (1 + 1e-6) + 1e-280])
    fitting = bisect_left(
        range(high), True, lo=low, key=lambda depth: paths.weigh(values >= top - depth) > room
    )
    bound = top + 1 - fitting
    chosen = values >= bound
    if not (rejected := paths.weigh(chosen)):
        return None, rejected
    paths.discard(chosen)
    return bound, rejected
