"""The result of reading a table in some layout, and the steps that several layouts share."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from monitor.tables import numbers
from monitor.tables.column import Column
from monitor.tables.model import UnitCells


class Arrangement(NamedTuple):
    units: list[UnitCells]
    understood: list[str]
    age_heading: str = ""
    """It may name the unit of age, such as hours."""


def first_few(items: Sequence[str], limit: int = 12, separator: str = ", ") -> str:
    shown = separator.join(items[:limit])
    return f"{shown} ..." if len(items) > limit else shown


def note_unused(columns: Sequence[Column], understood: list[str]) -> None:
    if names := [str(column) for column in columns if column.filled]:
        understood.append(f"Not used: {first_few(names)}")


def without_blanks(units: Sequence[UnitCells], understood: list[str]) -> list[UnitCells]:
    """A smaller group ends in blanks. A blank among its ages could be a unit, so it is noted."""
    kept = []
    holes: list[str] = []
    for _, of_group in groupby(units, lambda cells: cells.group):
        blanks = []
        for cells in of_group:
            if numbers.is_blank(cells.age) and numbers.is_blank(cells.status or ""):
                blanks.append(cells.where)
            else:
                kept.append(cells)
                holes += blanks
                blanks = []
    if holes:
        understood.append(f"No age, so not a unit: {first_few(holes, limit=5, separator='; ')}")
    return kept
