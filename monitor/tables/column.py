"""One column of a table, and what its heading and cells suggest that it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

from monitor.common import checks
from monitor.tables import numbers, words


@dataclass(eq=False)
class Column:
    index: int
    heading: str
    cells: list[str]
    """One for each row of the table's body."""
    usual_mark: str = "."
    """The decimal mark that goes with the file's delimiter."""

    def __str__(self) -> str:
        return checks.quoted(self.heading) if self.heading else f"column {self.index + 1}"

    @cached_property
    def filled(self) -> list[str]:
        """The cells that say something. "None" is a blank among numbers, but may be a name."""
        if any(map(numbers.written, set(self.cells))):
            return [cell for cell in self.cells if not numbers.is_blank(cell)]
        return [cell for cell in self.cells if cell.strip("-*")]

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.filled)

    @property
    def has_repeats(self) -> bool:
        return len(self.distinct) < len(self.filled)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers. Not all need be, so that a mistyped age is reported."""
        cells = [cell for cell in self.filled if not numbers.is_open_end(cell)]
        return 2 * sum(numbers.written(cell) is not None for cell in cells) > len(cells)

    @cached_property
    def values(self) -> list[Decimal | None]:
        """Each cell's number, for comparing them. Ages are read with the whole file's mark."""
        written = {cell: parts for cell in self.distinct if (parts := numbers.written(cell))}
        proofs = (marks[0] for p in written.values() if len(marks := p.possible_marks) == 1)
        mark = min(proofs, default=self.usual_mark)
        found = {cell: numbers.roughly(parts, mark) for cell, parts in written.items()}
        return [found.get(cell) for cell in self.cells]

    @cached_property
    def whole_numbers(self) -> list[int]:
        """Empty unless every filled cell is a whole number."""
        found = [numbers.whole(cell) for cell in self.filled]
        return [] if None in found else [number for number in found if number is not None]

    @property
    def is_code(self) -> bool:
        """Whether it holds only 0 and 1, or only 1 and 2, as a coded status does."""
        values = set(self.whole_numbers)
        return bool(values) and (values <= {0, 1} or values <= {1, 2})

    @property
    def is_index(self) -> bool:
        """Whether it counts up from 0 or 1, perhaps afresh for each group."""
        values = self.whole_numbers
        if len(set(values)) < 3 or values[0] > 1:
            return False
        start = values[0]
        return all(
            below == above + 1 or (below == start and above > start + 1)
            for above, below in pairwise(values)
        )

    def named(self, vocabulary: frozenset[str]) -> bool:
        """Whether its heading has any of these words."""
        return words.has(self.heading, vocabulary)

    def named_only(self, vocabulary: frozenset[str]) -> bool:
        """Whether its heading has some of these words, and no others."""
        return words.only(self.heading, vocabulary)

    def holds(self, names: Sequence[str]) -> bool:
        """Whether any of these is in one of its cells."""
        return any(words.same_name(name, cell) for name in names for cell in self.distinct)


def crossed(columns: Sequence[Column]) -> Column:
    """One column, with a value for each combination of theirs."""
    if len(columns) == 1:
        return columns[0]
    heading = " and ".join(column.heading or str(column) for column in columns)
    rows = zip(*(column.cells for column in columns), strict=True)
    return Column(columns[0].index, heading, [", ".join(row) if any(row) else "" for row in rows])
