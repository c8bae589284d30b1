"""The layout with a row of ages for each group, after one or more columns that name the group."""

from collections.abc import Sequence
from itertools import groupby

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, roles, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts.arrangement import Arrangement, note_unused, without_blanks
from monitor.tables.model import Hints, UnitCells

# "min" is left out of the totals, since here it may mean minutes.
_NOT_AGES = (words.TOTALS - set(words.AGE_UNITS)) | words.NUMBER | words.INCIDENTAL


def arrange(frame: Frame, hints: Hints) -> Arrangement:
    labels, ages = _labels_and_ages(frame, hints)
    if all(_is_an_age(column.heading) for column in ages):
        raise UserError(
            f"{ages[0]} is an age, so its cells look like counts: add a column of the units "
            "tested, or write each as failed/tested"
        )
    units = []
    row_of_group: dict[str, int] = {}
    for row in frame.body:
        group = _group_name([row.at(column.index) for column in labels])
        first_row = row_of_group.setdefault(group, row.number)
        if group and first_row != row.number:
            raise UserError(f"rows {first_row} and {row.number} are both {checks.quoted(group)}")
        units += [UnitCells(f"row {row.number}, {c}", group, row.at(c.index)) for c in ages]
    names = ", ".join(map(str, labels))
    understood = [f"One row a group: named by {names}, ages from {ages[0]} to {ages[-1]}"]
    note_unused([c for c in frame.columns if c not in labels and c not in ages], understood)
    return Arrangement(without_blanks(units, understood), understood)


def numbered_runs(columns: Sequence[Column]) -> list[list[Column]]:
    """The runs of neighbours whose headings differ only in a number, such as R1, R2 and R3."""
    runs = []
    for pattern, alike in groupby(columns, lambda column: words.pattern(column.heading)):
        run = list(alike)
        if "#" in pattern and len(run) > 1:
            runs.append(run)
    return runs


def replicates(columns: Sequence[Column]) -> list[Column]:
    """The longest numbered run, or the last of several as long. It holds the ages."""
    return max(reversed(numbered_runs(columns)), key=len, default=[])


def _labels_and_ages(frame: Frame, hints: Hints) -> tuple[list[Column], list[Column]]:
    columns = frame.columns
    ages = replicates(columns)
    if 0 < len(ages) < len(columns):
        # A long row can run on past the last heading.
        ages += [c for c in columns if c.index > ages[-1].index and not c.heading]
        labels = _labels_beside(ages, columns, hints)
    else:
        labels = columns[:1]
        ages = [c for c in columns if not c.named(_NOT_AGES) and (c.is_numeric or not c.heading)]
    if given := hints.columns.get("group"):
        chosen = roles.column_for_flag(columns, "group", given)
        labels = [chosen] if chosen else []
    ages = [column for column in ages if column not in labels]
    if not labels or not ages:
        raise UserError("a row for each group needs a column of names, and columns of ages")
    return labels, ages


def _labels_beside(ages: list[Column], columns: list[Column], hints: Hints) -> list[Column]:
    """One column that tells the rows apart, or else the columns of settings."""
    others = [c for c in columns if c not in ages and not c.named(words.TOTALS)]
    unique = [c for c in others if len(c.distinct) == len(c.cells)]
    names = [c for c in unique if c.holds(hints.groups)] or [c for c in unique if not c.is_numeric]
    if names:
        return names[:1]
    settings = [c for c in others if c.index < ages[0].index] or others
    if numbered_runs(settings) == [settings]:
        # In the order of their numbers, in which C2 comes before C10.
        settings.sort(key=lambda column: (len(column.heading), column.heading))
    return settings


def _group_name(labels: list[str]) -> str:
    """Several settings make a name such as 3.6-6-5.6. It is empty if one of them is."""
    if len(labels) == 1:
        return labels[0]
    if not all(labels):
        return ""
    parts = []
    for label in labels:
        number = numbers.plain(label)
        parts.append(label if number is None else f"{number.normalize():f}")
    return "-".join(parts)


def _is_an_age(heading: str) -> bool:
    """Such as "500 h"."""
    age = numbers.written(heading)
    return age is not None and age.suffix in words.AGE_UNITS
