"""Finding the table among titles, notes, units and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from monitor import values
from monitor.errors import UserError
from monitor.tables import numbers, words
from monitor.tables.model import Hints, Row

_SEARCHED = 100
_ROLES = (words.AGE, words.GROUP, words.STATUS, words.COUNT, words.UNIT, words.START, words.END)


@dataclass(eq=False)
class Column:
    index: int
    heading: str
    cells: list[str]

    def __str__(self) -> str:
        return values.quoted(self.heading) if self.heading else f"column {self.index + 1}"

    @cached_property
    def given(self) -> list[str]:
        return [cell for cell in self.cells if not numbers.is_blank(cell)]

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.given)

    @cached_property
    def is_numeric(self) -> bool:
        """Mostly, so that one mistyped age is reported as that."""
        closed = [cell for cell in self.given if not numbers.is_open(cell)]
        return 2 * sum(numbers.written(cell) is not None for cell in closed) > len(closed)

    @cached_property
    def wholes(self) -> list[int]:
        """Empty unless all of it is whole numbers."""
        found = [numbers.whole(cell) for cell in self.given]
        return [] if None in found else [number for number in found if number is not None]

    @property
    def is_code(self) -> bool:
        return bool(self.wholes) and (set(self.wholes) <= {0, 1} or set(self.wholes) <= {1, 2})

    @property
    def is_index(self) -> bool:
        """Whether it counts up from 0 or 1, perhaps afresh for each group."""
        steps = list(zip([-1, *self.wholes], self.wholes, strict=False))
        return len(set(self.wholes)) > 2 and all(
            this == before + 1 or (this <= 1 and this != before and before not in (0, 1))
            for before, this in steps
        )

    def named(self, vocabulary: frozenset[str]) -> bool:
        return words.has(self.heading, vocabulary)

    def holds(self, names: Sequence[str]) -> bool:
        return any(words.same_name(name, cell) for name in names for cell in self.distinct)


@dataclass
class Frame:
    header: Row | None
    body: list[Row]
    skipped: list[int]

    @cached_property
    def columns(self) -> list[Column]:
        """Those with something in them or over them."""
        header = self.header or Row(0, [])
        used = sorted({i for row in (header, *self.body) for i, c in enumerate(row.cells) if c})
        if len(used) * len(self.body) > 5_000_000:
            raise UserError("its rows differ too much in length to be one table")
        return [Column(i, header.at(i), [row.at(i) for row in self.body]) for i in used]


def _has_number(row: Row) -> bool:
    return any(map(numbers.written, row.filled))


def _is_aside(row: Row) -> bool:
    """Blank, a ruled line, or a comment."""
    if all(re.fullmatch(r"[-=:_*+ ]+|```\w*", cell) for cell in row.filled):
        return True
    numbered = any(numbers.plain(cell) is not None for cell in row.cells[1:])
    return row.at(0).startswith(("# ", "//")) and len(row.filled) < 3 and not numbered


def find(rows: Sequence[Row], hints: Hints) -> Frame:
    rows = [row for row in rows if row.number == hints.header_row or not _is_aside(row)]
    if not any(map(_has_number, rows)):
        raise UserError("it has no ages" if rows else "it is empty")
    if hints.header_row:
        if (header := next((r for r in rows if r.number == hints.header_row), None)) is None:
            raise UserError(f"there is no row {hints.header_row}")
    else:
        header = None if hints.header_row == 0 else _text_header(rows, hints)
    below = [row for row in rows if header is None or row.number > header.number]
    body = _body(below, header, hints)
    if header is None and hints.header_row is None and _is_numeric_header(body, hints):
        header, body = body[0], body[1:]
    if header and not hints.header_row:
        _check_above([row for row in rows if row.number < header.number], header, body)
    kept = {row.number for row in (*body, *filter(None, [header]))}
    return Frame(header, body, [row.number for row in rows if row.number not in kept])


def _labels(rows: Sequence[Row]) -> Counter[tuple[int, str]]:
    """How often each text stands in each column, in rows of data."""
    return Counter(
        (index, cell.casefold())
        for row in filter(_has_number, rows)
        for index, cell in enumerate(row.cells)
        if cell and not numbers.written(cell)
    )


def _text_header(rows: Sequence[Row], hints: Hints) -> Row | None:
    labels, scored = _labels(rows), []
    for at, row in enumerate(rows[:_SEARCHED]):
        if len(row.filled) < 2 or any(numbers.plain(cell) is not None for cell in row.filled):
            continue
        following = rows[at + 1 : at + 4]
        if (first := next((k for k, r in enumerate(following) if _has_number(r)), None)) is None:
            continue
        data = list(takewhile(_has_number, rows[at + 1 + first : at + 200]))
        roles = sum(any(words.has(cell, role) for cell in row.filled) for role in _ROLES)
        recurs = any(
            labels[i, cell.casefold()] > _has_number(row) for i, cell in enumerate(row.cells)
        )
        over = [
            i
            for i, cell in enumerate(row.cells)
            if any(numbers.written(r.at(i)) for r in data) and cell
        ]
        if not over or (recurs and roles < 2) or (_has_number(row) and len(data) < 2):
            continue
        groups = sum(words.same_name(name, row.at(i)) for name in hints.groups for i in over)
        fits = len(row.filled) >= len(data[0].filled) - 1
        if fits or roles or groups:
            # A list of settings has few rows under it, and a heading that repeats counts once.
            scored.append(((len(data) > 1, fits, 3 * groups + roles, len(data), -at), row))
    if not scored:
        return None
    best = max(scored, key=lambda pair: pair[0])[1]
    return next(row for _, row in scored if row.filled == best.filled)


def _is_numeric_header(body: Sequence[Row], hints: Hints) -> bool:
    """Whether the first row names groups, or numbers the units, in figures."""
    first, rest = body[0], body[1:]
    label, *figures = first.cells
    counting = [numbers.whole(cell) for cell in figures if cell] == list(
        range(1, len(first.filled) + (not label))
    )
    if counting and len(figures) > 1 and (not label or words.has(label, words.GROUP | words.UNIT)):
        return not any(row.at(0) == label for row in rest)
    if hints.layout:
        return hints.layout == "columns"
    for index, cell in enumerate(first.cells):
        if any(words.same_name(name, cell) for name in hints.groups):
            under = [row.at(index) for row in rest if row.at(index)]
            ages = all(map(numbers.written, under)) and 2 * under.count(cell) < len(under)
            few = len(set(under)) <= max(2, len(under) // 3)
            return (
                ages
                and not (few and cell in under)
                and (index > 0 or len(body) > len(first.filled))
            )
    return False


def _body(rows: Sequence[Row], header: Row | None, hints: Hints) -> list[Row]:
    """A row without a number is dropped only where it cannot be a unit that lacks its age."""
    labels = _labels(rows)
    if header is None:  # settings above the table are narrower than it
        width = Counter(len(row.filled) for row in rows if _has_number(row)).most_common(1)[0][0]
        rows = rows[next((k for k, r in enumerate(rows) if len(r.filled) >= min(width, 3)), 0) :]
    data = [row for row in rows if _is_data(row, labels)]
    if not data:
        raise UserError("it has no ages under its heading")
    body = []
    for row in rows:
        if header and [cell.casefold() for cell in row.filled] == [
            c.casefold() for c in header.filled
        ]:
            continue
        known = any(labels[i, cell.casefold()] > 1 for i, cell in enumerate(row.cells))
        inside = data[0].number < row.number < data[-1].number and len(row.filled) > 1
        if _is_data(row, labels) or (not _has_number(row) and (known or inside)):
            body.append(row)
    return body


def _is_data(row: Row, labels: Counter[tuple[int, str]]) -> bool:
    if not _has_number(row):
        return False
    index, first = next((i, cell) for i, cell in enumerate(row.cells) if cell)
    lead = words.tokens(first)
    summary = bool(lead) and not words.TOTALS.isdisjoint(lead[:2]) and not numbers.written(first)
    summary &= set(lead) <= words.TOTALS | words.AGE | {"grand", "dev", "units", "of"}
    return not ((summary or first.endswith(":")) and labels[index, first.casefold()] < 2)


def _check_above(above: Sequence[Row], header: Row, body: Sequence[Row]) -> None:
    labels, shape = _labels(body), [bool(numbers.written(cell)) for cell in body[0].filled]
    for row in filter(_has_number, above):
        alike = [bool(numbers.written(cell)) for cell in row.filled] == shape
        known = any(labels[i, cell.casefold()] for i, cell in enumerate(row.cells))
        if alike and (known or all(shape)):
            raise UserError(
                f"row {row.number} looks like data, but row {header.number} like a heading: mend "
                "it, or give --header-row (0 for none)"
            )
