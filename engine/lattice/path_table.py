"""A table of lattice paths at one stage, and the ways in which baseline failures move it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.core.arrays import Array


@dataclass(frozen=True)
class Table:
    """Rows are the baseline failures so far, and columns are the statistic's memory."""

    cells: Array
    first_count: int
    first_memory: int

    @property
    def counts(self) -> Array:
        return np.arange(self.first_count, self.first_count + self.cells.shape[0])

    @property
    def memories(self) -> Array:
        return np.arange(self.first_memory, self.first_memory + self.cells.shape[1])

    def holding(self, cells: Array) -> "Table":
        return Table(cells, self.first_count, self.first_memory)

    def cut(self, rows: slice, columns: slice) -> "Table":
        cells = self.cells[rows, columns]
        return Table(cells, self.first_count + rows.start, self.first_memory + columns.start)


class Flow(Protocol):
    """How cells move during the wait for one candidate failure. Both moves are linear."""

    def wait(self, table: Table, stage: int) -> Table:
        """Let baseline units fail: each row receives what flows down from those above."""

    def runs(self, table: Table, stage: int, longest: int) -> Array:
        """The weight of k baseline failures in a row that end at each row, for k to `longest`."""
