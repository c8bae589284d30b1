"""Carrying the null distribution forward over the lattice, one candidate failure at a time.

Under H0 all orders of failure are equally likely, so a cell can hold an exact count of paths
(`PathCounts`). When counts get too costly it holds a probability instead (`PathChances`), and
every rounding error and dropped cell goes into a bound.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import comb, log

import numpy as np

from engine.core.arrays import Array
from engine.lattice.path_table import Table
from engine.lattice.statistics.memory import Memory

NEGLIGIBLE = 1e-15
"""The most probability that `PathChances` drops from one edge of a table at one stage."""

_ROUNDOFF = 2.0**-53
_WORD_LIMIT = 2**63
_DIGIT_BITS = 36  # one stage adds at most 2**26 cells together, which still fits 63 bits


class PathCounts:
    """Exact counts of the surviving paths.

    Moves are linear, so a long count is split into digits and each digit has a table of machine
    words. That is about ten times quicker than one table of Python's integers.
    """

    error = 0.0

    def __init__(self, n1: int, at_risk: Sequence[int], memory: Memory) -> None:
        self._n1, self._at_risk, self._memory = n1, at_risk, memory
        self._paths = comb(n1 + at_risk[0], n1)
        self._digits = [Table(np.ones((1, 1), dtype=np.int64), 0, memory.start)]
        self._baseline_left = np.arange(n1, -1, -1)
        self._count_endings(at_risk[0])

    def _count_endings(self, candidates: int) -> None:
        endings = [comb(self._n1 + candidates, candidates)]
        for left in range(self._n1, 0, -1):
            endings.append(endings[-1] * left // (left + candidates))
        # The ways to finish a path from each row, and the log probability of one path to it.
        self._endings: Array = np.array(endings, dtype=np.object_)
        self._logs = np.array([log(ways) for ways in endings]) - log(self._paths)

    def _removed_before(self, stage: int) -> int:
        return self._at_risk[stage - 2] - 1 - self._at_risk[stage - 1] if stage > 1 else 0

    def cost(self, stage: int) -> int:
        """Roughly, the machine words that advancing to `stage` moves."""
        rows, memory = self._n1 + 1, self._memory
        width = self._digits[0].cells.shape[1] + memory.growth(stage, rows)
        words = rows * (min(width, memory.width(stage, rows)) + 10) * len(self._digits)
        return words * (8 if self._removed_before(stage) else 1)

    def advance(self, stage: int) -> None:
        candidates = self._at_risk[stage - 1]
        if removed := self._removed_before(stage):
            self._remove(removed, candidates)
        self._digits = [self._memory.advance(digit, stage, self) for digit in self._digits]
        if self._paths >= _WORD_LIMIT:
            self._carry()
        self._endings[:-1] = self._endings[:-1] - self._endings[1:]  # Pascal's rule
        self._logs += np.log(candidates / (self._baseline_left + candidates))

    def _remove(self, removed: int, staying: int) -> None:
        """Each path now stands for all the places that the removed units would have taken in it."""
        first = self._digits[0]
        places = [
            comb(self._n1 - int(count) + staying + removed, removed) for count in first.counts
        ]
        whole: Array = np.zeros(first.cells.shape, dtype=np.object_)
        for place, digit in enumerate(self._digits):
            whole += digit.cells.astype(np.object_) << place * _DIGIT_BITS
        whole *= np.array(places, dtype=np.object_)[:, None]
        self._paths *= comb(staying + removed, removed)
        self._count_endings(staying)
        bits = _DIGIT_BITS if self._paths >= _WORD_LIMIT else 63
        self._digits = [
            first.holding((whole >> shift & (1 << bits) - 1).astype(np.int64))
            for shift in range(0, int(whole.max()).bit_length(), bits)
        ]

    def wait(self, table: Table, stage: int) -> Table:
        rows, columns = table.cells.shape
        cells = np.empty((self._n1 + 1 - table.first_count, columns), dtype=np.int64)
        np.add.accumulate(table.cells, axis=0, out=cells[:rows])
        cells[rows:] = cells[rows - 1]
        return table.holding(cells)

    def runs(self, table: Table, stage: int, longest: int) -> Array:
        return np.ones((len(table.cells), longest + 1), dtype=np.int64)

    def _carry(self) -> None:
        carry: Array = np.zeros(1, dtype=np.int64)
        for digit in self._digits:
            cells = digit.cells
            cells += carry
            carry = cells >> _DIGIT_BITS
            cells &= (1 << _DIGIT_BITS) - 1
        if carry.any():
            self._digits.append(self._digits[0].holding(carry))

    @property
    def table(self) -> Table:
        """The cells as probabilities, to about ten digits."""
        first = self._digits[0]
        logs = self._logs[first.counts, None]
        cells = first.cells * np.exp(logs)
        for place, digit in enumerate(self._digits[1:], 1):
            # A weight above 1 can only fall on digits that are 0.
            cells += digit.cells * np.exp(np.minimum(logs + place * _DIGIT_BITS * log(2), 0))
        return first.holding(cells)

    def chance_of(self, chosen: Array) -> Fraction:
        """The probability of the chosen cells, exactly."""
        endings = self._endings[self._digits[0].counts]
        paths = sum(
            endings.dot(digit.cells.sum(axis=1, where=chosen)) << place * _DIGIT_BITS
            for place, digit in enumerate(self._digits)
        )
        return Fraction(paths, self._paths)

    def discard(self, chosen: Array) -> None:
        held = np.zeros(chosen.shape, dtype=np.int64)
        for digit in self._digits:
            digit.cells[chosen] = 0
            held |= digit.cells
        core = _span(held.max(axis=1)), _span(held.max(axis=0))
        self._digits = [digit.cut(*core) for digit in self._digits]

    def to_chances(self) -> "PathChances":
        first = self._digits[0]
        cells = np.zeros(first.cells.shape)
        for place, digit in enumerate(self._digits):
            ways = self._endings[first.counts] << place * _DIGIT_BITS
            weights = (np.minimum(ways, np.array(self._paths)) / self._paths).astype(np.float64)
            cells += digit.cells * weights[:, None]
        return PathChances(self._n1, self._at_risk, self._memory, first.holding(cells))


def _span(held: Array) -> slice:
    """From the first entry that is not 0 to the last."""
    (places,) = held.nonzero()
    return slice(int(places[0]), int(places[-1]) + 1)


class PathChances:
    """The probabilities of the surviving paths, in floating point."""

    def __init__(self, n1: int, at_risk: Sequence[int], memory: Memory, table: Table) -> None:
        self._n1, self._at_risk, self._memory = n1, at_risk, memory
        self.table = table
        self.error = 1_000 * _ROUNDOFF
        """A bound on the absolute error of any probability computed so far."""

    def advance(self, stage: int) -> None:
        cells = self.table.cells
        table = self.table.cut(self._core(cells.sum(axis=1)), self._core(cells.sum(axis=0)))
        table = self._memory.advance(table, stage, self)
        candidates = self._at_risk[stage - 1]
        candidate_next = candidates / (self._n1 - table.counts + candidates)
        self.table = table.holding(table.cells * candidate_next[:, None])
        # The cells add up to at most 1, and each takes a few roundings per row or column that it
        # crosses, here and when a tail is summed.
        self.error += 16 * _ROUNDOFF * sum(table.cells.shape)

    def _core(self, margin: Array) -> slice:
        """All but the negligible ends of a margin. What is dropped goes into the error."""
        start = int(np.searchsorted(margin.cumsum(), NEGLIGIBLE))
        stop = len(margin) - int(np.searchsorted(margin[::-1].cumsum(), NEGLIGIBLE))
        self.error += float(margin[:start].sum() + margin[stop:].sum())
        return slice(start, stop)

    def _baseline_next(self, first_count: int, stage: int) -> Array:
        baseline = np.arange(self._n1 - first_count, -1, -1)
        return baseline / (baseline + self._at_risk[stage - 1])

    def wait(self, table: Table, stage: int) -> Table:
        onward = self._baseline_next(table.first_count, stage)
        rows = [table.cells[0]]
        for entering, chance in zip(table.cells[1:], onward, strict=False):
            rows.append(entering + rows[-1] * chance)
        # Below the last row nothing enters, so the flow only thins out. It is 0 after row n1.
        thinning = np.cumprod(onward[len(rows) - 1 :])
        flow = thinning * rows[-1].sum()
        kept = int(np.argmax(flow <= NEGLIGIBLE))
        self.error += float(flow[kept])
        return table.holding(np.vstack([*rows, np.outer(thinning[:kept], rows[-1])]))

    def runs(self, table: Table, stage: int, longest: int) -> Array:
        onward = self._baseline_next(table.first_count, stage)
        source = np.arange(len(table.cells))[:, None] - np.arange(longest + 1)
        steps = onward[source.clip(0)]
        steps[:, 0] = 1
        return np.cumprod(steps, axis=1)

    def chance_of(self, chosen: Array) -> Fraction:
        """The probability of the chosen cells, within `error`."""
        return Fraction(self.table.cells.sum(axis=1, where=chosen).sum())

    def discard(self, chosen: Array) -> None:
        self.table.cells[chosen] = 0
