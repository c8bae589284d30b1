"""The little that a statistic must remember about a path, beyond its count of baseline failures.

Each kind of memory is written twice over: `step` follows a path (or an array of paths), and
`advance` moves a whole table of them. Both go from one candidate failure to the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from engine.lattice.path_table import Flow, Table


def larger(a: Any, b: Any) -> Any:
    """`max` for integers and arrays alike. numpy's is ten times slower on integers."""
    return a + (b - a) * (b > a)


def at(table: Sequence[int], stage: Any) -> Any:
    """A table's entry for a stage, or its entries for an array of them."""
    return table[stage - 1] if isinstance(stage, int) else np.asarray(table)[stage - 1]


class Memory:
    """Remembers nothing."""

    looks_back: ClassVar[bool] = False
    """Whether `step` reads `before`."""
    accumulates: ClassVar[bool] = False
    """Whether it can bring on a later rejection while too small to make one certain."""

    @property
    def start(self) -> int:
        return 0

    def step(self, memory: Any, stage: Any, before: Any, count: Any) -> Any:
        """The memory at `stage`, where the baseline failures went from `before` to `count`."""
        return memory

    def advance(self, table: Table, stage: int, flow: Flow) -> Table:
        return flow.wait(table, stage)

    def width(self, stage: int, count: int) -> int:
        """The most values that it can take by `stage` with up to `count` baseline failures."""
        return 1

    def growth(self, stage: int, rows: int) -> int:
        """The most columns that `stage` can add to a table."""
        return rows


class Area(Memory):
    """The sum of the counts at each stage so far: the area under the path."""

    accumulates = True

    def step(self, memory: Any, stage: Any, before: Any, count: Any) -> Any:
        return memory + count

    def advance(self, table: Table, stage: int, flow: Flow) -> Table:
        cells = flow.wait(table, stage).cells
        rows, columns = cells.shape
        padded = np.zeros((rows, columns + rows), dtype=cells.dtype)
        padded[:, :columns] = cells
        # Reading the same buffer with shorter rows moves row k to the right by k.
        sheared = padded.ravel()[:-rows].reshape(rows, -1)
        return Table(sheared, table.first_count, table.first_memory + table.first_count)

    def width(self, stage: int, count: int) -> int:
        return stage * count + 1


@dataclass(frozen=True)
class Sum(Memory):
    """The sum of a gain at each stage, which never falls as the count rises."""

    gain: Callable[[Any, Any], Any]
    accumulates = True

    def step(self, memory: Any, stage: Any, before: Any, count: Any) -> Any:
        return memory + self.gain(stage, count)

    def advance(self, table: Table, stage: int, flow: Flow) -> Table:
        waited = flow.wait(table, stage)
        (rows, columns), gains = waited.cells.shape, self.gain(stage, waited.counts)
        shifts = (gains - gains[0]).tolist()
        cells = np.zeros((rows, columns + shifts[-1]), dtype=waited.cells.dtype)
        for row, shift in enumerate(shifts):
            cells[row, shift : shift + columns] = waited.cells[row]
        return Table(cells, table.first_count, table.first_memory + int(gains[0]))

    def width(self, stage: int, count: int) -> int:
        return 1 + sum(self.gain(earlier, count) for earlier in range(1, stage + 1))

    def growth(self, stage: int, rows: int) -> int:
        return int(self.gain(stage, rows))


@dataclass(frozen=True)
class Lead(Memory):
    """The furthest that the count has been above `par(stage)`."""

    par: Callable[[int], int]

    @property
    def start(self) -> int:
        return -self.par(1)

    def step(self, memory: Any, stage: Any, before: Any, count: Any) -> Any:
        return larger(memory, count - self.par(stage))

    def advance(self, table: Table, stage: int, flow: Flow) -> Table:
        waited = flow.wait(table, stage)
        rows, columns = waited.cells.shape
        lead = (waited.counts - self.par(stage) - table.first_memory).clip(0)
        overtaken = np.arange(columns) <= lead[:, None]
        cells = np.zeros((rows, max(columns, lead[-1] + 1)), dtype=waited.cells.dtype)
        cells[:, :columns] = np.where(overtaken, 0, waited.cells)
        cells[np.arange(rows), lead] = np.where(overtaken, waited.cells, 0).sum(axis=1)
        return table.holding(cells)

    def width(self, stage: int, count: int) -> int:
        return count + 1


@dataclass(frozen=True)
class LongestRun(Memory):
    """The most baseline failures between two candidate failures, each run times its weight."""

    weights: Sequence[int]
    looks_back = True

    def step(self, memory: Any, stage: Any, before: Any, count: Any) -> Any:
        return larger(memory, at(self.weights, stage) * (count - before))

    def advance(self, table: Table, stage: int, flow: Flow) -> Table:
        waited = flow.wait(table, stage)
        rows, columns = waited.cells.shape
        weight = self.weights[stage - 1]
        width = max(columns, weight * (rows - 1) + 1 - table.first_memory)
        longest, rest = np.divmod(np.arange(table.first_memory, table.first_memory + width), weight)
        runs = flow.runs(waited, stage, int(longest[-1]) + 1)
        # The row from which a run of exactly `longest` reaches each cell.
        source = np.arange(rows)[:, None] - longest
        column = np.arange(width)

        # The record stands, except on the paths whose run was longer ...
        cells = np.zeros((rows, width), dtype=waited.cells.dtype)
        longer = waited.cells[(source[:, :columns] - 1).clip(0), column[:columns]]
        longer = np.where(source[:, :columns] > 0, longer * runs[:, longest[:columns] + 1], 0)
        cells[:, :columns] = np.maximum(waited.cells - longer, 0)

        # ... and those set a new one.
        entered = len(table.cells)
        shorter = table.cells.cumsum(axis=1)
        beaten = shorter[source.clip(0, entered - 1), (column - 1).clip(0, columns - 1)]
        possible = (source >= 0) & (source < entered) & (column > 0) & (rest == 0)
        cells += np.where(possible, beaten * runs[:, longest], 0)
        return table.holding(cells)

    def width(self, stage: int, count: int) -> int:
        return self.weights[0] * count + 1

    def growth(self, stage: int, rows: int) -> int:
        return self.weights[stage - 1] * rows
