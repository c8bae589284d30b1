"""The three shapes of table: a row for each unit, a column for each group, a row for each group."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import groupby
from statistics import mean, median
from typing import NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, roles, words
from monitor.tables.frame import Column, Frame
from monitor.tables.model import Hints, Raw, Row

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
    if {role for role, given in hints.columns.items() if given != "none"} - {"group"}:
        return "units"
    if "group" not in hints.columns and any(_heads(c, hints) for c in numeric):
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
    vocabulary = words.STATUS | words.COUNT | words.FREQUENCY | words.START
    numbered = re.search(r"\d$", column.heading)
    return not numbered and column.named(vocabulary) and not column.named(words.FAILURE)


def _runs(columns: Sequence[Column]) -> list[list[Column]]:
    """Neighbours whose headings differ only in a number, such as R1, R2 and R3."""
    stems = groupby(columns, lambda c: re.sub(r"\d+", "#", c.heading))
    return [run for stem, alike in stems if "#" in stem and len(run := list(alike)) > 1]


def _replicates(columns: Sequence[Column]) -> list[Column]:
    """The longest such run, which holds the ages if each row is a group."""
    return max(reversed(_runs(columns)), key=len, default=[])


def _has_labels(frame: Frame) -> bool:
    first, lives = frame.columns[0], _replicates(frame.columns)
    if first.named(words.UNIT | words.NUMBER) or first.is_index:
        return False
    if frame.header is None or not first.is_numeric:
        return not first.is_numeric or len(frame.body) < len(frame.columns)
    return 2 < len(lives) < len(frame.columns) and (
        first not in lives or len(_runs(frame.columns)) > 1
    )


def _check_width(frame: Frame, hints: Hints) -> None:
    """A cell beyond the heading may mean that a decimal comma has split an age."""
    if frame.header is None or not frame.header.filled:
        return
    last = max(index for index, cell in enumerate(frame.header.cells) if cell)
    for column in (c for c in frame.columns if c.index > last):
        if column.is_numeric or column.holds(hints.groups) or roles.is_status(column):
            row = next(row for row in frame.body if row.at(column.index))
            raise UserError(
                f"row {row.number} has more cells than the heading in row {frame.header.number}: "
                "put quotes round an age with a decimal comma, or give --header-row"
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
        if not any(column.cells[k] for role, column in of.items() if role not in ("unit", "rig")):
            continue  # a form's spare row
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
    cells = ["" if cell in ("〃", '"', "''") else cell for cell in column.cells]
    named = [cell for cell in cells if cell]
    if len(named) == len(cells) or len(set(named)) < len(named) or not cells[0]:
        return cells
    understood.append("A row without a group belongs to the group above it")
    last = ""
    return [last := cell or last for cell in cells]


# A column for each group


def _stated(heading: str) -> tuple[str, str | None]:
    """ "Old suspended" holds the ages of the group Old's suspended units."""
    name, _, last = heading.rpartition(" ")
    if (
        name
        and words.only(last, words.FAILURE | words.TAKEN_OFF)
        and not words.has(name, words.END)
    ):
        return name, "failed" if words.has(last, words.FAILURE) else "suspended"
    return heading, None


def _bare(heading: str) -> str:
    """A group's name without a word for the age: "Old (h)" or "hours_old" is "old"."""
    text = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", _stated(heading)[0])
    parts = re.split(r"([\s_,:/]+)", text)
    for end in (0, -1):
        while len(parts) > 2 and parts[end].casefold() in words.AGE - {"t", "h"}:
            parts = parts[2:] if end == 0 else parts[:-2]
    return "".join(parts) or heading


def _heads(column: Column, hints: Hints) -> bool:
    names = column.heading, _bare(column.heading)
    return any(words.same_name(given, name) for given in hints.groups for name in names)


def _group_columns(frame: Frame, hints: Hints) -> dict[Column, Column | None]:
    """Each column of ages, with its column of statuses: the one that names it, or follows it."""
    found: dict[Column, Column | None] = {}
    unnamed = []
    for column in frame.columns:
        worded = roles.is_status(column) or column.named(words.STATUS)
        is_status = column.is_code if column.is_numeric else worded
        numbering = not column.heading or words.only(column.heading, words.UNIT | words.NUMBER)
        numbering &= not found and not re.search(r"\d", column.heading)
        if _heads(column, hints) and not (is_status and _stated(column.heading)[1]):
            found[column] = None
        elif found and is_status:
            own = set(words.tokens(column.heading))
            owners = [c for c in found if set(words.tokens(_bare(c.heading))) <= own]
            unnamed += [] if owners else [column]
            owner = owners[-1] if owners else next(reversed(found))
            found[owner] = found[owner] or column
        elif column.is_numeric and not (numbering or column.named(frozenset({"sn", "serial"}))):
            found[column] = None
    *earlier, final = [*found.values()] or [None]
    if final in unnamed and earlier and not any(earlier):
        raise UserError(f"{final} follows several columns of ages: give each its own status")
    return found


def _unit_rows(frame: Frame, ages: Collection[Column], understood: list[str]) -> list[Row]:
    """Without the settings above the units, and the summaries below them."""
    rows, first = list(frame.body), frame.columns[0]
    kinds = {row.number: re.sub(r"\d+", "#", row.at(first.index)) for row in rows}
    usual, often = Counter(kinds.values()).most_common(1)[0]
    if first not in ages and "#" in usual and 2 * often > len(rows):
        for end in (0, -1):
            while (kind := kinds[rows[end].number]) != usual and (
                "#" not in kind or re.fullmatch(r"[BL]#.*", kind)
            ):
                rows.pop(end)
    if len(rows) > 3 and rows[-1].number > rows[-2].number + 1 == rows[-3].number + 2:
        above = ([numbers.plain(row.at(c.index)) for row in rows] for c in ages)
        if all(_sums_up(cells[-1], list(filter(None, cells[:-1]))) for cells in above):
            rows.pop()
    if dropped := [
        str(row.number) for row in frame.body if not rows[0].number <= row.number <= rows[-1].number
    ]:
        understood.append(f"Rows that are not units: {', '.join(dropped)}")
    return rows


def _sums_up(last: Decimal | None, ages: list[Decimal]) -> bool:
    if not (last and ages):
        return False
    return any(abs(last - value) <= last / 200 for value in (sum(ages), mean(ages), median(ages)))


def _columns(frame: Frame, hints: Hints) -> Arranged:
    if frame.header is None:
        raise UserError("no row names the groups: give --header-row, --group-column or --layout")
    statuses = _group_columns(frame, hints)
    names = {column: _bare(column.heading) for column in statuses}
    states = {column: _stated(column.heading)[1] for column in statuses}
    asked_in_full = any(c.heading in hints.groups and c.heading != names[c] for c in statuses)
    if asked_in_full or len({(names[c], states[c]) for c in names}) < len(names):
        names = {column: column.heading for column in statuses}
    if (
        not names
        or len({(names[c], states[c]) for c in names}) < len(names)
        or not all(names.values())
    ):
        raise UserError(f"row {frame.header.number} must give each column of ages its own name")
    told = ", ".join(f"{c} with status {s}" if s else str(c) for c, s in statuses.items())
    unused = [c for c in frame.columns if c not in statuses and c not in statuses.values()]
    understood = [f"One column a group: {told}", *_ignored(unused)]
    rows = _unit_rows(frame, statuses, understood)
    raws = [
        Raw(
            f"row {row.number}, {column}",
            names[column],
            row.at(column.index),
            status=row.at(status.index)
            if status
            else states[column]
            if row.at(column.index)
            else None,
            status_heading=status.heading if status else "",
        )
        for column, status in statuses.items()
        for row in rows
    ]
    return Arranged(_without_blanks(raws, understood), understood, next(iter(statuses)).heading)


def _without_blanks(raws: Sequence[Raw], understood: list[str]) -> list[Raw]:
    """A smaller group ends in blanks. One among its ages could be a unit, so it is mentioned."""
    kept, holes = [], list[str]()
    for _, own in groupby(raws, lambda raw: raw.group):
        blanks = []
        for raw in own:
            if numbers.is_blank(raw.age) and numbers.is_blank(raw.status or ""):
                blanks.append(raw.where)
            else:
                kept.append(raw)
                holes += blanks
                blanks = []
    if holes:
        understood.append(
            f"No age, so not a unit: {'; '.join(holes[:5])}{' ...' * bool(holes[5:])}"
        )
    return kept


# A row for each group


def _labels_and_lives(frame: Frame, hints: Hints) -> tuple[list[Column], list[Column]]:
    columns, lives = frame.columns, _replicates(frame.columns)
    if 0 < len(lives) < len(columns):
        lives += [c for c in columns if c.index > lives[-1].index and not c.heading]
        rest = [c for c in columns if c not in lives and not c.named(words.TOTALS)]
        worded = [c for c in rest if not c.is_numeric and len(c.distinct) == len(c.cells)]
        before = [c for c in rest if c.index < lives[0].index] or rest
        labels = (
            [c for c in rest if c.holds(hints.groups) and len(c.distinct) == len(c.cells)][:1]
            or worded[:1]
            or before
        )
        if _runs(labels) == [labels]:
            labels.sort(key=lambda column: (len(column.heading), column.heading))
    else:
        labels = columns[:1]
        aside = words.TOTALS - set(words.AGE_UNITS) | words.NUMBER | words.ASIDE
        lives = [c for c in columns if not c.named(aside) and (c.is_numeric or not c.heading)]
    if given := hints.columns.get("group"):
        labels = list(filter(None, [roles.chosen(columns, "group", given)]))
    if not labels or not (lives := [column for column in lives if column not in labels]):
        raise UserError("a row for each group needs a column of names, and columns of ages")
    return labels, lives


def _rows(frame: Frame, hints: Hints) -> Arranged:
    labels, lives = _labels_and_lives(frame, hints)
    if all((age := numbers.written(c.heading)) and age.suffix in words.AGE_UNITS for c in lives):
        raise UserError(
            f"{lives[0]} is an age, so its cells look like counts: give each row a group, a start, "
            "an end, a status and a count"
        )
    raws, seen = [], dict[str, int]()
    for row in frame.body:
        cells = [row.at(column.index) for column in labels]
        parts = [c if (n := numbers.plain(c)) is None else f"{n.normalize():f}" for c in cells]
        group = cells[0] if len(cells) == 1 else "-".join(parts) if all(parts) else ""
        if group and seen.setdefault(group, row.number) != row.number:
            raise UserError(f"rows {seen[group]} and {row.number} are both {checks.quoted(group)}")
        raws += [Raw(f"row {row.number}, {c}", group, row.at(c.index)) for c in lives]
    names = ", ".join(map(str, labels))
    understood = [f"One row a group: named by {names}, ages from {lives[0]} to {lives[-1]}"]
    understood += _ignored([c for c in frame.columns if c not in labels and c not in lives])
    return Arranged(_without_blanks(raws, understood), understood)
