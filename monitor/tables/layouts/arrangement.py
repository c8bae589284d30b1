"""The result of reading a table in some layout, and the steps that several layouts share."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from monitor.common.errors import UserError
from monitor.tables import numbers, roles, spellings, words
from monitor.tables.column import Column, crossed
from monitor.tables.frame import Frame
from monitor.tables.model import Hints, UnitCells

_DITTO_MARKS = ("〃", '"', "''")


class Arrangement(NamedTuple):
    units: list[UnitCells]
    understood: list[str]
    age_heading: str = ""
    """It may name the unit of age, such as hours."""
    warnings: Sequence[str] = ()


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


def filled_down(column: Column, understood: list[str]) -> list[str]:
    """Each row's group. Merged cells leave a group's name only at the top of its rows."""
    cells = ["" if cell in _DITTO_MARKS else cell for cell in column.cells]
    names = [cell for cell in cells if cell]
    has_blanks = len(names) < len(cells)
    each_named_once = len(set(names)) == len(names)
    if has_blanks and each_named_once and cells[0]:
        understood.append("A row without a group belongs to the group above it")
        for position in range(1, len(cells)):
            cells[position] = cells[position] or cells[position - 1]
    return spellings.unified(cells, "group", understood)


def check_one_age_unit(texts: Iterable[str]) -> None:
    """The texts are readouts, such as "168 h". Only their numbers are compared."""
    tokens = {token for text in set(texts) for token in words.tokens(text)}
    if len(units := sorted({words.AGE_UNITS[t] for t in tokens if t in words.AGE_UNITS})) > 1:
        raise UserError(f"its readouts are in {' and '.join(units)}: write them all in one unit")


def strata_column(frame: Frame, hints: Hints, among: Sequence[Column]) -> Column | None:
    """For tallies and readings, which have no ages of entry."""
    if hints.columns.get("entry", "none") != "none":
        raise UserError("--entry-column needs a row for each unit's life")
    if "stratum" in hints.columns:
        named = roles.stratum_columns(frame.columns, hints)
        return crossed(named) if named else None
    if "rig" in hints.columns:
        return roles.column_for_flag(frame.columns, "rig", hints.columns["rig"])
    return next((column for column in among if column.named(words.RIG)), None)
