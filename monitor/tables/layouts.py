"""The three shapes of table: a row for each unit, a column for each group, a row for each group."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from monitor import values
from monitor.errors import UserError
from monitor.tables import numbers, roles, words
from monitor.tables.frame import Column, Frame
from monitor.tables.model import Hints, Raw

LAYOUTS = ("units", "columns", "rows")


class Arranged(NamedTuple):
    raws: list[Raw]
    understood: list[str]
    age_heading: str = ""


def arrange(frame: Frame, hints: Hints) -> Arranged:
    if hints.layout not in (None, *LAYOUTS):
        raise UserError(f"--layout must be one of {', '.join(LAYOUTS)}")
    layout = hints.layout or _layout(frame, hints)
    if layout != "rows":
        _check_width(frame, hints)
    return {"units": _units, "columns": _columns, "rows": _rows}[layout](frame, hints)


def _layout(frame: Frame, hints: Hints) -> str:
    columns, numeric = frame.columns, [c for c in frame.columns if c.is_numeric]
    if hints.columns.keys() - {"group"}:
        return "units"
    if not hints.columns and any(_heads(c, hints) for c in numeric):
        return "columns"
    label = roles.group_column(columns, hints)
    if label and len(label.distinct) < len(label.given) and len(_runs(columns)) < 2:
        return "units"
    lives = [c for c in numeric if c is not label and not _has_role(c)]
    if label and any(map(_has_role, numeric)):
        return "units"
    if len(lives) > 1 and (label or _has_labels(frame)):
        blocks = label and len(label.given) < len(label.cells)
        return "units" if blocks else "rows"
    return "units" if label or len(lives) < 2 else "columns"


def _has_role(column: Column) -> bool:
    vocabulary = words.STATUS | words.COUNT | words.START
    numbered = re.search(r"\d$", column.heading)
    return not numbered and column.named(vocabulary) and not column.named(words.FAILURE)


def _runs(columns: Sequence[Column]) -> list[list[Column]]:
    """Neighbours whose headings differ only in a number, such as R1, R2 and R3."""
    stems = groupby(columns, lambda c: re.sub(r"\d+", "#", c.heading))
    return [run for stem, alike in stems if "#" in stem and len(run := list(alike)) > 1]


def _has_labels(frame: Frame) -> bool:
    first, runs = frame.columns[0], _runs(frame.columns)
    if first.named(words.UNIT | words.NUMBER) or first.is_index:
        return False
    if frame.header is None or not first.is_numeric:
        return not first.is_numeric or len(frame.body) < len(frame.columns)
    return bool(runs) and runs[-1][0] is not first and len(runs[-1]) > 2


def _check_width(frame: Frame, hints: Hints) -> None:
    """A cell beyond the heading may mean that a decimal comma has split an age."""
    if frame.header is None:
        return
    last = max(index for index, cell in enumerate(frame.header.cells) if cell)
    for column in (c for c in frame.columns if c.index > last):
        full = len(column.given) == len(frame.body) or roles.is_status(column)
        if column.is_numeric or column.holds(hints.groups) or (full and hints.layout == "units"):
            row = next(row for row in frame.body if row.at(column.index))
            raise UserError(
                f"row {row.number} has more cells than the heading: does an age have a decimal "
                "comma without quotes?"
            )


def _ignored(columns: Sequence[Column]) -> list[str]:
    names = [str(column) for column in columns if column.given]
    return [f"Not used: {', '.join(names[:12])}{' ...' if names[12:] else ''}"] if names else []


# A row for each unit


def _units(frame: Frame, hints: Hints) -> Arranged:
    found = roles.Roles(frame.columns, hints)
    of = {role: column for role, column in found.of.items() if column}
    if "age" not in of and not found.aged:
        raise UserError("--age-column cannot be none")
    told = [f"{role} {of[role]}" for role in roles.ROLES if role in of]
    told += [f"{state} units {column}" for state, column in found.counted.items()]
    told += [f"age if {state} {column}" for state, column in found.aged.items()]
    understood = [f"Columns: {', '.join(told)}", *_ignored(found.free)]
    groups = _filled_down(of["group"], understood)
    raws = []
    for k, row in enumerate(frame.body):
        cells = {"units" if role == "count" else role: c.cells[k] for role, c in of.items()}
        heading = of["status"].heading if "status" in of else ""
        raw = Raw(
            f"row {row.number}",
            **{"age": ""} | cells | {"group": groups[k]},
            status_heading=heading,
        )
        if found.aged:
            ages = {
                s: c.cells[k] for s, c in found.aged.items() if not numbers.is_blank(c.cells[k])
            }
            if len(ages) != 1:
                raise UserError(f"{raw.where} must have one age: of failure, or of suspension")
            raws += [raw._replace(age=age, status=state) for state, age in ages.items()]
        elif found.counted:
            counts = ((state, column.cells[k]) for state, column in found.counted.items())
            raws += [raw._replace(status=s, units=n) for s, n in counts if not numbers.is_blank(n)]
        else:
            raws.append(raw)
    return Arranged(raws, understood, (of.get("age") or found.aged["failed"]).heading)


def _filled_down(column: Column, understood: list[str]) -> list[str]:
    """Merged cells leave each group's name only at the top of its rows."""
    named = [cell for cell in column.cells if cell]
    if len(named) == len(column.cells) or len(set(named)) < len(named) or not column.cells[0]:
        return column.cells
    understood.append("A row without a group belongs to the group above it")
    last = ""
    return [last := cell or last for cell in column.cells]


# A column for each group


def _bare(heading: str) -> str:
    """A group's name without a word for the age: "Old (h)" or "hours_old" is "old"."""
    text = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", heading)
    parts = re.split(r"([\s_,:/]+)", text)
    for end in (0, -1):
        while len(parts) > 2 and parts[end].casefold() in words.AGE - {"t", "h"}:
            parts = parts[2:] if end == 0 else parts[:-2]
    return "".join(parts) or heading


def _heads(column: Column, hints: Hints) -> bool:
    names = column.heading, _bare(column.heading)
    return any(words.same_name(given, name) for given in hints.groups for name in names)


def _columns(frame: Frame, hints: Hints) -> Arranged:
    if frame.header is None:
        raise UserError("no row names the groups: give --header-row, --group-column or --layout")
    statuses: dict[Column, Column | None] = {}
    unused = []
    for column in frame.columns:
        last = next(reversed(statuses), None)
        aside = not statuses and (column.named(words.UNIT | words.NUMBER) or not column.heading)
        coded = column.is_code or roles.is_status(column) or column.named(words.STATUS)
        if _heads(column, hints):
            statuses[column] = None
        elif (
            last and coded and not statuses[last] and not (column.is_numeric and not column.is_code)
        ):
            statuses[last] = column
        elif column.is_numeric and not (
            aside and (column.is_index or not column.heading or column.named(words.UNIT_ONLY))
        ):
            statuses[column] = None
        else:
            unused.append(column)
    short = {column: _bare(column.heading) for column in statuses}
    if len(set(short.values())) < len(short) or any(
        c.heading in hints.groups and c.heading != short[c] for c in statuses
    ):
        short = {column: column.heading for column in statuses}
    if len(set(short.values())) < len(short) or not all(short.values()):
        raise UserError(f"row {frame.header.number} must give each column of ages its own name")
    if (
        len(statuses) > 1
        and sum(map(bool, statuses.values())) == 1
        and statuses[next(reversed(statuses))]
    ):
        raise UserError("one status column follows several of ages: give each its own")
    raws = [
        Raw(
            f"row {row.number}, {column}",
            short[column],
            row.at(column.index),
            status=row.at(status.index) if status else None,
            status_heading=status.heading if status else "",
        )
        for column, status in statuses.items()
        for row in frame.body
        if not numbers.is_blank(row.at(column.index))
        or (status and not numbers.is_blank(row.at(status.index)))
    ]
    told = ", ".join(f"{c} with status {s}" if s else str(c) for c, s in statuses.items())
    heading = next(iter(statuses)).heading if statuses else ""
    return Arranged(raws, [f"One column a group: {told}", *_ignored(unused)], heading)


# A row for each group


def _rows(frame: Frame, hints: Hints) -> Arranged:
    columns, runs = frame.columns, _runs(frame.columns)
    label = (
        roles.chosen(columns, "group", hints.columns["group"])
        if hints.columns.get("group")
        else None
    )
    if runs and runs[-1][0] is not columns[0]:
        lives = runs[-1] + [c for c in columns if c.index > runs[-1][-1].index and not c.heading]
        labels = [c for c in columns if c.index < lives[0].index]
        worded = [c for c in labels if not c.is_numeric and len(c.distinct) == len(c.cells)]
        labels = (
            [c for c in labels if c.holds(hints.groups) and c in worded] or worded[:1] or labels
        )
    else:
        labels = columns[:1]
        summary = words.TOTALS - set(words.AGE_UNITS) | words.NUMBER | words.ASIDE
        lives = [
            c for c in columns[1:] if not (c.named(summary) or (c.heading and not c.is_numeric))
        ]
    labels = [label] if label else labels
    lives = [c for c in lives if c not in labels]
    if not lives:
        raise UserError("no column holds ages")
    raws = list(_row_entries(frame, labels, lives))
    names = ", ".join(map(str, labels))
    told = f"One row a group: named by {names}, ages from {lives[0]} to {lives[-1]}"
    return Arranged(raws, [told, *_ignored([c for c in columns if c not in {*labels, *lives}])])


def _row_entries(frame: Frame, labels: list[Column], lives: list[Column]) -> Iterator[Raw]:
    seen: dict[str, int] = {}
    for row in frame.body:
        cells = [row.at(column.index) for column in labels]
        parts = [c.replace(",", ".") if numbers.plain(c) is not None else c for c in cells]
        group = "-".join(parts) if all(parts) else ""
        if group and seen.setdefault(group, row.number) != row.number:
            raise UserError(f"rows {seen[group]} and {row.number} are both {values.quoted(group)}")
        for column in lives:
            if not numbers.is_blank(age := row.at(column.index)):
                yield Raw(f"row {row.number}, {column}", group, age)
