"""The layout with a column of ages for each group, which a column of statuses may follow."""

import re
from collections import Counter
from collections.abc import Collection
from decimal import Decimal
from statistics import mean, median
from typing import NamedTuple

from monitor.common.errors import UserError
from monitor.tables import age_units, numbers, roles, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts.arrangement import Arrangement, note_unused, without_blanks
from monitor.tables.model import Hints, Row, UnitCells

_AGE_WORDS = words.AGE - {"t", "h"}  # one letter is more likely part of a group's name
_SERIAL_WORDS = frozenset({"sn", "serial"})
_BRACKETS_AT_END = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")


def arrange(frame: Frame, hints: Hints) -> Arrangement:
    if frame.header is None:
        raise UserError("no row names the groups: give --header-row, --group-column or --layout")
    statuses = _ages_and_statuses(frame, hints)
    for column in statuses if hints.layout is None else ():
        if column.named_only(_AGE_WORDS) and not is_named_for_group(column, hints):
            raise UserError(
                f"{column} is no group, so the columns beside it may be counts at each readout. If "
                "so, write each as the failures of the units tested, such as 2/77. If they are "
                "lives, give --layout columns"
            )
    names = {column: _group_name(column.heading) for column in statuses}
    asked_in_full = any(c.heading in hints.groups and c.heading != names[c] for c in statuses)
    if asked_in_full or _names_clash(names):
        names = {column: column.heading for column in statuses}
    if not names or _names_clash(names) or not all(names.values()):
        raise UserError(f"row {frame.header.number} must give each column of ages its own name")

    described = [
        f"{c} with status {status}" if status else str(c) for c, status in statuses.items()
    ]
    understood = [f"One column a group: {', '.join(described)}"]
    unused = [c for c in frame.columns if c not in statuses and c not in statuses.values()]
    note_unused(unused, understood)

    rows = _unit_rows(frame, statuses, understood)
    units = []
    for column, status_column in statuses.items():
        state_in_heading = _split_heading(column.heading).state
        for row in rows:
            age = row.at(column.index)
            status: str | None
            if status_column:
                status, heading = row.at(status_column.index), status_column.heading
            else:
                status, heading = (state_in_heading if age else None), ""
            where = f"row {row.number}, {column}"
            units.append(
                UnitCells(where, names[column], age, status=status, status_heading=heading)
            )
    age_heading = _age_heading([column.heading for column in statuses])
    return Arrangement(without_blanks(units, understood), understood, age_heading)


# Headings


class _SplitHeading(NamedTuple):
    name: str
    state: str | None


def _split_heading(heading: str) -> _SplitHeading:
    """A heading such as "Old suspended" is over the ages of the group Old's suspended units."""
    name, _, last = heading.rpartition(" ")
    ends_in_state = words.only(last, words.FAILURE | words.TAKEN_OFF)
    if name and ends_in_state and not words.has(name, words.END):  # as in "Time to failure"
        return _SplitHeading(name, "failed" if words.has(last, words.FAILURE) else "suspended")
    return _SplitHeading(heading, None)


def _group_name(heading: str) -> str:
    """The heading without any word for the age: "old (h)" and "hours_old" both give "old"."""
    text = _BRACKETS_AT_END.sub("", _split_heading(heading).name)
    # Words and separators alternate, so each word is dropped together with its separator.
    parts = re.split(r"([\s_,:/]+)", text)
    while len(parts) > 2 and parts[0].casefold() in _AGE_WORDS:
        parts = parts[2:]
    while len(parts) > 2 and parts[-1].casefold() in _AGE_WORDS:
        parts = parts[:-2]
    return "".join(parts) or heading


def _age_heading(headings: list[str]) -> str:
    """Where they seem to differ in their units, the cause may be a name such as Day or Type K."""
    if len(set(map(age_units.of_heading, headings))) == 1:
        return headings[0]
    unnamed = [heading.replace(_group_name(heading), "", 1).strip() for heading in headings]
    age_units.check_alike(unnamed)
    return unnamed[0]


def is_named_for_group(column: Column, hints: Hints) -> bool:
    """Whether its heading is one of the groups that the user has named."""
    names = column.heading, _group_name(column.heading)
    return any(words.same_name(given, name) for given in hints.groups for name in names)


def _names_clash(names: dict[Column, str]) -> bool:
    """Two columns may share a group only if their headings give them different states."""
    distinct = {(name, _split_heading(column.heading).state) for column, name in names.items()}
    return len(distinct) < len(names)


# Which columns


def _ages_and_statuses(frame: Frame, hints: Hints) -> dict[Column, Column | None]:
    """Each column of ages, with its column of statuses: the one that names it, or follows it."""
    found: dict[Column, Column | None] = {}
    unnamed_statuses = []
    for column in frame.columns:
        if column.is_numeric:
            is_status = column.is_code
        else:
            is_status = roles.holds_statuses(column) or column.named(words.STATUS)
        is_groups_status = is_status and _split_heading(column.heading).state is not None
        if is_named_for_group(column, hints) and not is_groups_status:
            found[column] = None
        elif found and is_status:
            heading = set(words.tokens(column.heading))
            owners = [c for c in found if set(words.tokens(_group_name(c.heading))) <= heading]
            if not owners:
                unnamed_statuses.append(column)
            owner = (owners or list(found))[-1]
            found[owner] = found[owner] or column
        elif column.is_numeric and not _numbers_the_units(column, is_before_ages=not found):
            found[column] = None
    if len(found) > 1:
        *earlier, last = found.values()
        if last in unnamed_statuses and not any(earlier):
            raise UserError(f"{last} follows several columns of ages: give each its own status")
    return found


def _numbers_the_units(column: Column, is_before_ages: bool) -> bool:
    if column.named(_SERIAL_WORDS):
        return True
    if not is_before_ages or re.search(r"\d", column.heading):  # "Sample 1" is a group
        return False
    return not column.heading or column.named_only(words.UNIT | words.NUMBER)


# Which rows


def _unit_rows(frame: Frame, ages: Collection[Column], understood: list[str]) -> list[Row]:
    """The body, without the settings above the units and the summaries below them."""
    rows = list(frame.body)
    if frame.columns[0] not in ages:
        _trim_by_labels(rows, frame.columns[0])
    if _last_row_is_summary(rows, ages):
        rows.pop()
    first, last = rows[0].number, rows[-1].number
    if dropped := [str(row.number) for row in frame.body if not first <= row.number <= last]:
        understood.append(f"Rows that are not units: {', '.join(dropped)}")
    return rows


def _trim_by_labels(rows: list[Row], labels: Column) -> None:
    """If most rows are labelled like "Unit 7", drop those at either end that are not numbered."""
    patterns = {row.number: words.pattern(row.at(labels.index)) for row in rows}
    usual, count = Counter(patterns.values()).most_common(1)[0]
    if "#" not in usual or 2 * count <= len(rows):
        return

    def is_unit(row: Row) -> bool:
        pattern = patterns[row.number]
        is_percentile = re.fullmatch(r"[BL]#.*", pattern)  # such as the B10 life
        return pattern == usual or ("#" in pattern and not is_percentile)

    while not is_unit(rows[0]):
        rows.pop(0)
    while not is_unit(rows[-1]):
        rows.pop()


def _last_row_is_summary(rows: list[Row], ages: Collection[Column]) -> bool:
    """Whether a blank row sets it apart, and in each column it sums up the ages above."""
    if len(rows) <= 3:
        return False
    third_last, second_last, last = (row.number for row in rows[-3:])
    if second_last != third_last + 1 or last <= second_last + 1:
        return False
    for column in ages:
        *above, summary = [numbers.plain(row.at(column.index)) for row in rows]
        if not _sums_up(summary, [age for age in above if age]):
            return False
    return True


def _sums_up(summary: Decimal | None, ages: list[Decimal]) -> bool:
    if not (summary and ages):
        return False
    rounding = summary / 200
    return any(abs(summary - value) <= rounding for value in (sum(ages), mean(ages), median(ages)))
