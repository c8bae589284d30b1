"""Tables that give each unit's start and end as dates, from which its age is worked out."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, roles, starts, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.model import Hints, NumberCell, Row

ORDERS = ("dmy", "mdy", "ymd", "serial")

_DATE = re.compile(
    r"(?P<day>\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.])\d\d?(?P=b)\d\d(?:\d\d)?"
    r"|\d\d?[-/. ]+[a-z]{3,9}[-/., ]+\d\d(?:\d\d)?|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[ T,]+(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d{1,9})?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?))?",
    re.IGNORECASE | re.ASCII,
)
_TIME = re.compile(
    r"(\d+):(\d\d)(?::(\d\d))?[.\d]* ?([ap]m)?(?:([-+]\d\d):?(\d\d))?", re.IGNORECASE
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_SERIALS = (32_874, 55_000)
"""The spreadsheet numbers of the years 1990 to 2050."""

_STARTED = (words.START - {"last", "previous", "prev"}) | {
    "started",
    "installed",
    "loaded",
    "in",
    "on",
}
_LAST_WORKING = frozenset({"last", "previous", "prev"})
_TAKEN_OFF = words.TAKEN_OFF | {"removal", "withdrawal"}
_ENDED = (
    words.END
    | words.FAILURE
    | _TAKEN_OFF
    | {"ended", "stopped", "finished", "finish", "out", "off"}
)
_DATE_WORDS = frozenset({"date", "datum", "fecha", "timestamp"})


@lru_cache(maxsize=1 << 16)
def is_date(cell: str) -> bool:
    return len(cell) < 40 and _DATE.fullmatch(cell) is not None


def _day(text: str, order: str) -> tuple[int, int, int]:
    parts = re.findall(r"\d+|[a-z]+", text.casefold())
    if name := next((part for part in parts if part.isalpha()), None):
        month = _MONTHS.index(name[:3]) + 1
        day, year = (int(part) for part in parts if part != name)
    elif len(parts[0]) == 4 or order == "ymd":
        year, month, day = map(int, parts)
    else:
        first, second, year = map(int, parts)
        day, month = (first, second) if order == "dmy" else (second, first)
    return year + (2000 if year < 70 else 1900 if year < 100 else 0), month, day


def moment(cell: str, order: str) -> datetime:
    """One without a zone is taken as UTC, as only differences matter. Raises `ValueError`."""
    if (found := _DATE.fullmatch(cell)) is None:
        serial = numbers.plain(cell)
        if serial is None or not 0 < serial < 10 * _SERIALS[1]:
            raise ValueError
        return _SERIAL_ZERO + timedelta(seconds=round(serial * 86_400))
    midnight = datetime(*_day(found["day"], order), tzinfo=UTC)
    if not (time := _TIME.match(found["time"] or "")):
        return midnight
    hour, minute, second = (int(part or 0) for part in time.groups()[:3])
    is_end_of_day = (hour, minute, second) == (24, 0, 0) and not time[4]
    if (hour > 23 and not is_end_of_day) or minute > 59 or second > 60:  # 60 is a leap second
        raise ValueError
    if time[4]:
        if hour > 12 and time[4].casefold() == "am":
            raise ValueError
        hour = hour % 12 + 12 * (time[4].casefold() == "pm")
    if time[5]:
        if abs(int(time[5])) > 14 or int(time[6]) > 59:
            raise ValueError
        hour, minute = hour - int(time[5]), minute - int(time[5][0] + time[6])
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


class _DateColumns(NamedTuple):
    start: Column
    end: Column | None
    taken_off: Column | None
    """Beside an end that is for failures alone."""
    last_working: Column | None

    @property
    def present(self) -> list[Column]:
        return [column for column in self if column]


class Dated(NamedTuple):
    """A table whose dates have been replaced by a column of ages."""

    table: Frame
    hints: Hints
    understood: list[str]
    warnings: list[str]


def with_ages(table: Frame, hints: Hints) -> Dated | None:
    """None unless the table's ages have to come from dates."""
    if hints.dates not in (None, *ORDERS):
        raise UserError(f"--dates must be one of {', '.join(ORDERS)}")
    table = _with_times_of_day(table)
    if table.header is None or (columns := _date_columns(table, hints)) is None:
        return None
    if hints.start_is not in (None, "counter"):
        raise UserError(f"--start-is {hints.start_is} is for ages, and {columns.start} has dates")
    order = _order(columns.present, hints)
    moments = {column: _moments(table, column, order) for column in columns.present}
    known = [when for own in moments.values() for when in own if when]
    has_times = any(when.hour or when.minute or when.second for when in known)
    unit, seconds = ("hours", 3_600) if has_times else ("days", 86_400)
    now = _as_of(hints, order) or max(known)
    has_status = "status" in hints.columns or any(
        roles.may_hold_statuses(column) for column in table.columns if column not in columns
    )

    def at(column: Column | None, position: int) -> datetime | None:
        return moments[column][position] if column else None

    width, blanked = table.columns[-1].index + 1, {column.index for column in columns.present}
    rows, open_ended = [], 0
    for position, row in enumerate(table.body):
        start, end, taken_off, last_working = (at(column, position) for column in columns)
        if start is None:
            raise UserError(f"row {row.number}: {columns.start} is missing")

        def age(when: datetime, mark: str = "", start: datetime = start, row: Row = row) -> str:
            if when < start:
                raise UserError(f"row {row.number} ends on {when:%Y-%m-%d}, before it starts")
            length = Decimal((when - start).total_seconds()) / seconds
            return NumberCell(f"{round(length, 6).normalize():f}{mark}")

        open_ended += not (end or taken_off or last_working)
        last = end or taken_off or last_working or now
        status = "failed" if end else "withdrawn" if taken_off else "suspended"
        # The mark makes it an error for a status to say that such a unit has failed.
        added = [age(last, "+" if has_status and not end else ""), status * (not has_status)]
        added.append(age(last_working) if end and last_working else "")
        rows.append(Row(row.number, [*_without(row, blanked, width), *added]))

    states_known = columns.end is None or columns.end.named(words.FAILURE) or columns.taken_off
    adds_status = not has_status and (states_known or open_ended)
    if not adds_status:
        rows = [Row(row.number, [*row.cells[:-2], "", row.cells[-1]]) for row in rows]
    headings = [
        f"Age ({unit})",
        "Outcome" * bool(adds_status),
        "Last working" * bool(columns.last_working),
    ]
    header = Row(table.header.number, [*_without(table.header, blanked, width), *headings])
    given = {**hints.columns, "age": str(width + 1)}
    given["start"] = str(width + 3) if columns.last_working else "none"
    if adds_status:
        given["status"] = str(width + 2)
    ends = " or ".join(str(column) for column in columns.present[1:])
    warnings = []
    if open_ended and not hints.as_of:
        warnings.append(
            f"{open_ended} units have no end date, so they are taken to have worked until the "
            f"file's last date, {now:%Y-%m-%d}. If they were last seen on another day, give --as-of"
        )
    return Dated(
        Frame(header, rows, table.skipped),
        replace(hints, columns=given, layout="units", start_is=None),
        [f"Ages are the {unit} from {columns.start} to {ends}"],
        warnings,
    )


def passed_over(table: Frame, hints: Hints, age_heading: str) -> list[str]:
    """A warning if the ages came from a doubtful column, when the dates could have given them."""
    dated = [column for column in table.columns if _holds_dates(column)]
    ends = [column for column in dated if column.named(_ENDED)]
    has_start = any(column.named(_STARTED) for column in dated if column not in ends)
    is_sure = "age" in hints.columns or words.only(age_heading, words.AGE | _ENDED | {"test"})
    if is_sure or not (ends and has_start):
        return []
    return [
        f"The ages are from {checks.quoted(age_heading)}. To take them from the dates instead, "
        f"give --age-column {ends[0].index + 1}"
    ]


def _with_times_of_day(table: Frame) -> Frame:
    """A column such as "Start time" is joined to the "Start date" before it."""
    joined = [
        (day, time)
        for day, time in pairwise(table.columns)
        if _holds_dates(day) and _holds_times_of_day(time)
        if any(day.named(role) and time.named(role) for role in (_STARTED, _ENDED))
        or time.heading.casefold() in ("", "time")
    ]
    if not joined or table.header is None:
        return table
    width = table.columns[-1].index + 1
    blanked = {time.index for _, time in joined}
    rows = []
    for row in table.body:
        cells = _without(row, blanked, width)
        for day, time in joined:
            written = row.at(time.index)
            if is_date(row.at(day.index)) and not numbers.is_blank(written):
                date = row.at(day.index).removesuffix(" 00:00:00")  # as a workbook gives a day
                cells[day.index] = f"{date} {_time_of_day(written) or written}"
        rows.append(Row(row.number, cells))
    header = Row(table.header.number, _without(table.header, blanked, width))
    return Frame(header, rows, table.skipped, table.delimiter)


def _holds_times_of_day(column: Column) -> bool:
    """Not every cell need be one, so that a mistyped time is reported."""
    return 2 * sum(bool(_time_of_day(cell)) for cell in column.filled) > len(column.filled)


def _time_of_day(cell: str) -> str:
    """Empty if it is none. A workbook gives a time as a number of hours."""
    hours = numbers.plain(cell) if isinstance(cell, NumberCell) else None
    if hours is not None and 0 <= hours < 24:
        return str(timedelta(seconds=round(hours * 3_600)))
    return cell if is_date(f"2000-01-01 {cell}") else ""


def _without(row: Row, blanked: set[int], width: int) -> list[str]:
    return ["" if index in blanked else row.at(index) for index in range(width)]


def _date_columns(table: Frame, hints: Hints) -> _DateColumns | None:
    dated = [column for column in table.columns if _holds_dates(column)]
    if not dated:
        dated = _serial_columns(table, hints)
    if not dated:
        return None
    chosen = {
        role: roles.column_for_flag(table.columns, role, hints.columns[role])
        for role in ("start", "age")
        if role in hints.columns
    }
    if "age" in chosen and chosen["age"] not in dated:
        return None
    others = [column for column in table.columns if column not in dated]
    if "age" not in chosen and any(map(_may_hold_ages, others)):
        return None
    last_working = [c for c in dated if c.named(_LAST_WORKING) and c.named(words.INTERVAL)]
    ends = [c for c in dated if c.named(_ENDED) and c not in last_working]
    beginnings = [c for c in dated if c.named(_STARTED) and c not in ends]
    taken_off = [c for c in ends if c.named(_TAKEN_OFF) and not c.named(words.FAILURE)]
    beginnings = [c for c in dated if c is chosen.get("start")] or beginnings
    ends = [c for c in dated if c is chosen.get("age")] or [c for c in ends if c not in taken_off]
    taken_off = [c for c in taken_off if c not in ends]
    if len(beginnings) != 1 or len(ends) != 1 or len(taken_off) > 1 or len(last_working) > 1:
        if len(dated) < 2:
            raise UserError(
                f"it has dates in {dated[0]}, but no ages: add a column of ages, or one of start "
                "dates and one of end dates"
            )
        raise UserError(
            f"say which dates are the start and the end, with --start-column and --age-column: "
            f"{', '.join(map(str, dated))}"
        )
    return _DateColumns(
        beginnings[0], ends[0], next(iter(taken_off), None), next(iter(last_working), None)
    )


def _holds_dates(column: Column) -> bool:
    dates = sum(map(is_date, column.filled))
    is_open = column.named(_ENDED) and dates > 0  # the other cells may say "running"
    return 2 * dates > len(column.filled) or is_open


def _may_hold_ages(column: Column) -> bool:
    if not column.is_numeric or column.named(words.NOT_LIFE):
        return False
    if column.named(words.AGE):
        return True
    known = words.UNIT | words.NUMBER | words.RIG | words.INCIDENTAL | words.GROUP | words.COUNT
    return not (column.is_index or column.named(known)) and 2 * len(column.distinct) > len(
        column.cells
    )


def _serial_columns(table: Frame, hints: Hints) -> list[Column]:
    """A spreadsheet that has lost its formats shows each date as a number such as 45700."""
    headed = [c for c in table.columns if c.is_numeric and c.named(_STARTED | _ENDED)]
    if hints.dates == "serial":
        return [column for column in headed if not column.is_code]

    def looks_serial(column: Column) -> bool:
        values = map(numbers.plain, column.distinct)
        in_range = all(value and _SERIALS[0] <= value <= _SERIALS[1] for value in values)
        return in_range and not column.named(frozenset(words.AGE_UNITS))

    serial = [column for column in headed if looks_serial(column)]
    if len(serial) < 2 or any(
        c.is_numeric and c.named(words.AGE) for c in table.columns if c not in serial
    ):
        return []
    if all(column.named(_DATE_WORDS) for column in serial):
        return serial
    if hints.start_is or hints.columns.keys() & {"start", "entry"}:
        return []
    example = serial[0].filled[0]
    raise UserError(
        f"{serial[0]} and {serial[1]} look like a spreadsheet's dates ({example} is "
        f"{moment(example, 'serial'):%Y-%m-%d}). If they are, give --dates serial. "
        f"{starts.question(serial[0], serial[1])}"
    )


def _order(columns: Sequence[Column], hints: Hints) -> str:
    """Of the day and the month, in dates such as 03/04/2025."""
    if hints.dates:
        return hints.dates
    cells = [cell for column in columns for cell in column.filled]
    _check_year_is_last(cells)
    found = filter(None, (re.match(r"(\d{1,2})([-/.])(\d{1,2})\2", cell) for cell in cells))
    pairs = [(int(date[1]), int(date[3]), date[2], date.string) for date in found]
    day_first = any(first > 12 or mark == "." for first, _, mark, _ in pairs)
    month_first = any(second > 12 for _, second, _, _ in pairs)
    doubtful = next((cell for first, second, _, cell in pairs if first != second), None)
    if doubtful and day_first == month_first:
        raise UserError(
            f"a date such as {checks.quoted(doubtful)} could have the day or the month first: give "
            "--dates dmy or --dates mdy"
        )
    return "mdy" if month_first else "dmy"


def _check_year_is_last(cells: Sequence[str]) -> None:
    """In dates such as 25-01-06, the year is the part that varies least."""
    short = (re.match(r"(\d\d)[-/.]\d\d[-/.](\d\d)\b", cell) for cell in cells)
    dates = [date for date in short if date]
    if len({date[1] for date in dates}) < len({date[2] for date in dates}):
        raise UserError(
            f"a date such as {checks.quoted(dates[0].string)} could have the year first or last: "
            "give --dates ymd, dmy or mdy"
        )


def _moments(table: Frame, column: Column, order: str) -> list[datetime | None]:
    found: list[datetime | None] = []
    for row, cell in zip(table.body, column.cells, strict=True):
        if numbers.is_blank(cell) or words.state(cell) in ("suspended", "running"):
            found.append(None)
            continue
        try:
            if not is_date(cell) and not column.is_numeric:
                raise ValueError
            found.append(moment(cell, order))
        except (ValueError, OverflowError):
            what = "a date and a time of day" if ":" in cell else "a date"
            raise UserError(f"row {row.number}: {checks.quoted(cell)} is not {what}") from None
    return found


def _as_of(hints: Hints, order: str) -> datetime | None:
    if not hints.as_of:
        return None
    try:
        if not re.match(r"\d{4}-", hints.as_of):
            raise ValueError
        return moment(hints.as_of, order)
    except (ValueError, OverflowError):
        raise UserError("--as-of must be a date such as 2025-06-30") from None
