"""Telling which layout a table has, unless the user has said."""

import re

from monitor.common.errors import UserError
from monitor.tables import roles, starts, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts import columns, readings, rows, tallies, units
from monitor.tables.layouts.arrangement import Arrangement
from monitor.tables.model import Hints

LAYOUTS = ("units", "columns", "rows")


def layout_of(frame: Frame, hints: Hints) -> str:
    if hints.layout not in (None, *LAYOUTS):
        raise UserError(f"--layout must be one of {', '.join(LAYOUTS)}")
    return hints.layout or _guess_layout(frame, hints)


def arrange(frame: Frame, hints: Hints) -> Arrangement:
    if hints.start_is not in (None, *starts.MEANINGS):
        raise UserError(f"--start-is must be one of {', '.join(starts.MEANINGS)}")
    if hints.start_is:
        if hints.layout not in (None, "units") or hints.rule:
            raise UserError("--start-is needs a row for each unit's life")
    elif hints.layout in (None, "units"):
        if counted := tallies.arrange(frame, hints):
            return counted
        if measured := readings.arrange(frame, hints):
            return measured
    layout = layout_of(frame, hints)
    if layout == "rows":
        return rows.arrange(frame, hints)
    _check_width(frame, hints)
    if layout == "columns":
        return columns.arrange(frame, hints)
    return units.arrange(frame, hints)


def _guess_layout(frame: Frame, hints: Hints) -> str:
    numeric = [column for column in frame.columns if column.is_numeric]
    has_roles = any(role != "group" and given != "none" for role, given in hints.columns.items())
    if has_roles or hints.start_is:
        return "units"  # no other layout has columns with such roles
    if "group" not in hints.columns and any(columns.is_named_for_group(c, hints) for c in numeric):
        return "columns"
    group = roles.group_column(frame.columns, hints)
    if group and group.has_repeats and len(rows.numbered_runs(frame.columns)) < 2:
        return "units"
    if group and any(map(_is_status_count_or_start, numeric)):
        return "units"
    ages = [c for c in numeric if c is not group and not _is_status_count_or_start(c)]
    if len(ages) < 2:
        return "units"
    if group:
        # With blanks, each name stands at the top of a block of units, as with merged cells.
        return "units" if len(group.filled) < len(group.cells) else "rows"
    return "rows" if _first_column_names_rows(frame) else "columns"


def _is_status_count_or_start(column: Column) -> bool:
    """By its heading. One that ends in a number, or speaks of failure, may well be over ages."""
    if re.search(r"\d$", column.heading) or column.named(words.FAILURE):
        return False
    return column.named(words.STATUS | words.COUNT | words.FREQUENCY | words.START)


def _first_column_names_rows(frame: Frame) -> bool:
    first = frame.columns[0]
    if first.named(words.UNIT | words.NUMBER) or first.is_index:
        return False
    if not first.is_numeric:
        return True
    if frame.header is None:
        return len(frame.body) < len(frame.columns)
    # Numbers can name a row as the settings of its group, before ages headed R1, R2, R3.
    ages = rows.replicates(frame.columns)
    if not 2 < len(ages) < len(frame.columns):
        return False
    return first not in ages or len(rows.numbered_runs(frame.columns)) > 1


def _check_width(frame: Frame, hints: Hints) -> None:
    """A cell beyond the heading may mean that a decimal comma has split an age."""
    if frame.header is None or not frame.header.filled:
        return
    last_headed = max(index for index, cell in enumerate(frame.header.cells) if cell)
    for column in frame.columns:
        if column.index <= last_headed:
            continue
        if column.is_numeric or column.holds(hints.groups) or roles.holds_statuses(column):
            row = next(row for row in frame.body if row.at(column.index))
            raise UserError(
                f"row {row.number} has more cells than the heading in row {frame.header.number}: "
                "put quotes round an age with a decimal comma, or give --header-row"
            )
