"""Finding the table among titles, notes, units and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile

from monitor.common import checks
from monitor.common.errors import UserError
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
        return checks.quoted(self.heading) if self.heading else f"column {self.index + 1}"

    @cached_property
    def given(self) -> list[str]:
        """Among words, "None" can be a name."""
        if any(map(numbers.written, set(self.cells))):
            return [cell for cell in self.cells if not numbers.is_blank(cell)]
        return [cell for cell in self.cells if cell.strip("-*")]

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
        if len(set(self.wholes)) < 3 or (first := self.wholes[0]) > 1:
            return False
        return all(b == a + 1 or b == first < a - 1 for a, b in pairwise(self.wholes))

    def named(self, vocabulary: frozenset[str]) -> bool:
        return words.has(self.heading, vocabulary)

    def holds(self, names: Sequence[str]) -> bool:
        return any(words.same_name(name, cell) for name in names for cell in self.distinct)


@dataclass
class Frame:
    header: Row | None
    body: list[Row]
    skipped: list[Row]

    @cached_property
    def columns(self) -> list[Column]:
        """Those with something in them or over them."""
        header = self.header or Row(0, [])
        used = sorted({i for row in (header, *self.body) for i, c in enumerate(row.cells) if c})
        if len(used) * len(self.body) > 5_000_000:
            raise UserError("its rows differ too much in length to be one table")
        columns = [Column(i, header.at(i), [row.at(i) for row in self.body]) for i in used]
        for k, (left, right) in enumerate(pairwise(columns), 1):
            apart, beyond = right.index > left.index + 1 and k > 1, columns[k:]
            short = (
                all(2 * len(column.given) < len(self.body) for column in beyond) if apart else False
            )
            if short and any(column.named(words.TOTALS) for column in beyond):
                return columns[:k]  # a summary beside the table
        return columns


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
    if header:
        header = _whole_heading(rows, header)
    below = [row for row in rows if header is None or row.number > header.number]
    body = _body(below, header)
    if header is None and hints.header_row is None and body[1:] and _is_numeric_header(body, hints):
        header, body = body[0], body[1:]
    if header and not hints.header_row:
        _check_above([row for row in rows if row.number < header.number], header, body)
    if header and all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(body, 1)
    ):
        header = header._replace(cells=["", *header.cells])  # R heads its row numbers with nothing
    kept = {row.number for row in (*body, *filter(None, [header]))}
    return Frame(header, body, [row for row in rows if row.number not in kept])


def _whole_heading(rows: Sequence[Row], header: Row) -> Row:
    """Two rows make one heading if the upper one spans columns that the lower names alike."""
    at = rows.index(header)
    for upper, lower in pairwise(rows[max(at - 1, 0) : at + 2]):
        if _has_number(upper) or _has_number(lower) or len(upper.filled) < 2:
            continue
        if len(set(lower.filled)) < len(lower.filled) > len(upper.filled):
            last, cells = "", []
            for i, cell in enumerate(lower.cells):
                last = upper.at(i) or last
                cells.append(f"{last} {cell}".strip())
            return lower._replace(cells=cells)
    return header


def _labels(rows: Sequence[Row]) -> Counter[tuple[int, str]]:
    """How often each text stands in each column, in rows of data."""
    return Counter(
        (index, cell.casefold())
        for row in filter(_has_number, rows)
        for index, cell in enumerate(row.cells)
        if cell and not numbers.written(cell)
    )


def _text_header(rows: Sequence[Row], hints: Hints) -> Row | None:
    labels = _labels(rows)
    scored = [
        (score, row)
        for at, row in enumerate(rows[:_SEARCHED])
        if (score := _as_header(row, rows[at + 1 : at + 200], labels, hints))
    ]
    if not scored:
        return None
    best = max(scored, key=lambda pair: pair[0])[1]
    return next(row for _, row in scored if row.filled == best.filled)  # it may be repeated


def _as_header(
    row: Row, below: Sequence[Row], labels: Counter[tuple[int, str]], hints: Hints
) -> tuple[int, ...] | None:
    """How well it would do as the heading, if it could at all."""
    first = next((k for k, other in enumerate(below[:3]) if _has_number(other)), None)
    figures = any(numbers.plain(cell) is not None for cell in row.filled)
    if first is None or figures or len(row.filled) < 2:
        return None
    data, cells = list(takewhile(_has_number, below[first:])), list(enumerate(row.cells))
    over_numbers = [c for i, c in cells if c and any(numbers.written(r.at(i)) for r in data)]
    roles = sum(any(words.has(cell, role) for cell in row.filled) for role in _ROLES)
    groups = sum(words.same_name(name, cell) for name in hints.groups for cell in over_numbers)
    fits = len(row.filled) >= len(data[0].filled) - 1
    # A group's name in its column makes this a unit that lacks its age.
    recurs = any(labels[i, cell.casefold()] > _has_number(row) for i, cell in cells)
    if not over_numbers or (recurs and roles < 2) or not (fits or roles or groups):
        return None
    # A list of settings has few rows under it.
    long = len(data) > 1
    return (
        (long, fits or groups > 0, 10 * groups + roles, len(data))
        if long or not _has_number(row)
        else None
    )


def _is_numeric_header(body: Sequence[Row], hints: Hints) -> bool:
    """Whether the first row names groups, or numbers the units, in figures."""
    first, rest = body[0], body[1:]
    label, *others = first.cells
    figures = [numbers.whole(cell) for cell in others if cell]
    counts_up = len(figures) > 1 and figures in (
        [*range(len(figures))],
        [*range(1, len(figures) + 1)],
    )
    if counts_up and (not label or words.has(label, words.GROUP | words.UNIT)):
        return not any(row.at(0) == label for row in rest)
    if hints.layout:
        return hints.layout == "columns"
    for index, cell in enumerate(first.cells):
        if any(words.same_name(name, cell) for name in hints.groups):
            under = [row.at(index) for row in rest if row.at(index)]
            names_rows = cell in under and len(set(under)) <= max(2, len(under) // 3)
            names_this_row = index == 0 and len(body) <= len(first.filled)
            return all(map(numbers.written, under)) and not (names_rows or names_this_row)
    return False


def _body(rows: Sequence[Row], header: Row | None) -> list[Row]:
    """A row without a number is dropped only where it cannot be a unit that lacks its age."""
    labels = _labels(rows)
    if header is None:  # settings above the table are narrower than it
        width = Counter(len(row.filled) for row in rows if _has_number(row)).most_common(1)[0][0]
        rows = rows[next((k for k, r in enumerate(rows) if len(r.filled) >= min(width, 3)), 0) :]
    begun = next((k for k, row in enumerate(rows) if _has_number(row)), 0)
    titles = (k for k, row in enumerate(rows) if k > begun and len(row.filled) == 1)
    rows = rows[: next((k for k in titles if words.only(rows[k].filled[0], words.TOTALS)), None)]
    data = [row for row in rows if _is_data(row, labels)]
    if not data:
        raise UserError("it has no ages under its heading")
    body, headings = [], header and [cell.casefold() for cell in header.filled]
    for row in (row for row in rows if [cell.casefold() for cell in row.filled] != headings):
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
    group, _, last = first.rpartition(" ")  # a subtotal, such as "Old Average"
    summary |= words.only(last, words.TOTALS) and labels[index, group.casefold()] > 0
    setting = first.endswith(":") and len(row.filled) < 3
    return not ((summary or setting) and labels[index, first.casefold()] < 2)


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
