"""Finding a table's heading and body among titles, notes, units and totals.

Data is told by its numbers. The heading is the row of text that does best over such rows, and the
body is what follows it, less any summaries. Dropping a unit would change the result, so a row that
could be a unit without an age is kept, and becomes an error later.

A *label* is text in a row of data, such as a group's name. Labels recur down their column, which
headings and the titles of summaries do not.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile
from typing import NamedTuple

from monitor.common.errors import UserError
from monitor.tables import numbers, words
from monitor.tables.column import Column
from monitor.tables.model import Hints, Row

_ROWS_SEARCHED_FOR_HEADER = 100
_ROWS_SAMPLED = 200
"""How many rows, starting with a possible heading, are looked at to judge it."""
_DATA_BEGINS_WITHIN = 3
"""Rows under the heading. A row of units or a note may come first."""
_ROLES_WORTH_A_GROUP = 10
_MAX_PADDED_CELLS = 5_000_000
_ROLE_WORDS = (
    words.AGE,
    words.GROUP,
    words.STATUS,
    words.COUNT,
    words.UNIT,
    words.START,
    words.END,
)
_SUMMARY_WORDS = words.TOTALS | words.AGE | {"grand", "dev", "units", "of"}
_RULED_LINE_OR_FENCE = re.compile(r"[-=:_*+ ]+|```\w*")

_Labels = Counter[tuple[int, str]]
"""How often each label, in lower case, stands in each column."""


@dataclass
class Frame:
    header: Row | None
    body: list[Row]
    skipped: list[Row]
    delimiter: str = ""

    @cached_property
    def columns(self) -> list[Column]:
        """Those with something in them or over them."""
        header = self.header or Row(0, [])
        used = {i for row in (header, *self.body) for i, cell in enumerate(row.cells) if cell}
        if len(used) * len(self.body) > _MAX_PADDED_CELLS:
            raise UserError("its rows differ too much in length to be one table")
        mark = numbers.usual_mark(self.delimiter)
        columns = [
            Column(i, header.at(i), [row.at(i) for row in self.body], mark) for i in sorted(used)
        ]
        # A summary may stand beside the table, beyond an empty column.
        for width in range(2, len(columns)):
            is_apart = columns[width].index > columns[width - 1].index + 1
            if is_apart and self._is_summary(columns[width:]):
                return columns[:width]
        return columns

    def _is_summary(self, columns: Sequence[Column]) -> bool:
        mostly_empty = all(2 * len(column.filled) < len(self.body) for column in columns)
        return mostly_empty and any(column.named(words.TOTALS) for column in columns)


def find(rows: Sequence[Row], hints: Hints) -> Frame:
    rows = [row for row in rows if row.number == hints.header_row or not _is_decoration(row)]
    if not any(map(has_number, rows)):
        raise UserError("it has no ages" if rows else "it is empty")
    header = _header(rows, hints)
    below = [row for row in rows if header is None or row.number > header.number]
    body = _body(below, header)
    may_have_header = header is None and hints.header_row is None and len(body) > 1
    if may_have_header and _starts_with_numeric_header(body, hints):
        header, body = body[0], body[1:]
    kept = {row.number for row in body}
    if header:
        if not hints.header_row:
            _check_no_data_above(rows, header, body)
        if _has_unheaded_row_numbers(header, body):
            header = header._replace(cells=["", *header.cells])
        kept.add(header.number)
    return Frame(header, body, skipped=[row for row in rows if row.number not in kept])


def around(rows: Sequence[Row], is_datum: Callable[[str], object], hints: Hints) -> Frame | None:
    """For a table whose data are not numbers, but such as dates. None if it has none of those."""
    rows = [row for row in rows if row.number == hints.header_row or not _is_decoration(row)]
    places = [[k for k, cell in enumerate(row.cells) if cell and is_datum(cell)] for row in rows]
    if sum(map(len, places)) < 2:
        return None
    (column, _), *_ = Counter(k for own in places for k in own).most_common()
    widths = Counter(len(row.filled) for row, own in zip(rows, places, strict=True) if own)
    (usual_width, _), *_ = widths.most_common()

    def heads_data(at: int) -> bool:
        row, below = rows[at], places[at + 1 : at + 1 + _DATA_BEGINS_WITHIN]
        if hints.header_row is not None:
            return row.number == hints.header_row
        is_wide = len(row.filled) >= max(usual_width - 1, 2)
        return is_wide and not places[at] and bool(row.at(column)) and any(below)

    at = next(filter(heads_data, range(min(len(rows), _ROWS_SEARCHED_FOR_HEADER))), None)
    if at is None:
        return None
    header = rows[at]
    labels = {row.filled[0] for row, own in zip(rows, places, strict=True) if own}
    last = max(row.number for row, own in zip(rows, places, strict=True) if own)
    body: list[Row] = []
    for row, own in zip(rows[at + 1 :], places[at + 1 :], strict=True):
        if _is_title_of_summary(row.filled[0]) or row.filled == header.filled:
            continue
        # A row that lacks its datum is kept if it may be a unit, and becomes an error later.
        may_be_unit = len(row.filled) > 1 and (bool(body) and row.number < last)
        if (own and not row.filled[0].endswith(":")) or may_be_unit or row.filled[0] in labels:
            body.append(row)
    kept = {header.number, *(row.number for row in body)}
    return Frame(header, body, [row for row in rows if row.number not in kept]) if body else None


def has_number(row: Row) -> bool:
    return any(map(numbers.written, row.filled))


def _is_decoration(row: Row) -> bool:
    """Whether it is blank, a ruled line, or a comment."""
    if all(_RULED_LINE_OR_FENCE.fullmatch(cell) for cell in row.filled):
        return True
    if not row.at(0).startswith(("# ", "//")) or len(row.filled) > 2:
        return False
    return all(numbers.plain(cell) is None for cell in row.cells[1:])  # "# 1,90" is a unit


def _count_labels(rows: Sequence[Row]) -> _Labels:
    return Counter(
        (index, cell.casefold())
        for row in filter(has_number, rows)
        for index, cell in enumerate(row.cells)
        if cell and not numbers.written(cell)
    )


def _has_label(row: Row, labels: _Labels, at_least: int) -> bool:
    """Whether one of its cells stands at least so often in the same column of the data."""
    return any(labels[i, cell.casefold()] >= at_least for i, cell in enumerate(row.cells))


# The heading


class _HeaderScore(NamedTuple):
    """How well a row would do as the heading. Each field outranks those after it."""

    over_several_rows: bool
    fits: bool
    known_words: int
    rows_of_data: int


def _header(rows: Sequence[Row], hints: Hints) -> Row | None:
    if hints.header_row == 0:
        return None
    if hints.header_row is None:
        header = _best_text_header(rows, hints)
    else:
        header = next((row for row in rows if row.number == hints.header_row), None)
        if header is None:
            raise UserError(f"there is no row {hints.header_row}")
    return _join_two_row_header(rows, header) if header else None


def _best_text_header(rows: Sequence[Row], hints: Hints) -> Row | None:
    labels = _count_labels(rows)
    scores: dict[int, _HeaderScore] = {}
    for at, row in enumerate(rows[:_ROWS_SEARCHED_FOR_HEADER]):
        if score := _score_as_header(row, rows[at + 1 : at + _ROWS_SAMPLED], labels, hints):
            scores[at] = score
    if not scores:
        return None
    best = rows[max(scores, key=lambda at: scores[at])]
    # A heading may be repeated further down, and then its first appearance counts.
    return next(rows[at] for at in scores if rows[at].filled == best.filled)


def _score_as_header(
    row: Row, below: Sequence[Row], labels: _Labels, hints: Hints
) -> _HeaderScore | None:
    """None if it could not be the heading at all."""
    if len(row.filled) < 2 or any(numbers.plain(cell) is not None for cell in row.filled):
        return None
    begins = _first_with_number(below[:_DATA_BEGINS_WITHIN])
    if begins is None:
        return None
    data = list(takewhile(has_number, below[begins:]))
    over_numbers = [
        cell
        for index, cell in enumerate(row.cells)
        if cell and any(numbers.written(other.at(index)) for other in data)
    ]
    roles = sum(any(words.has(cell, role) for cell in row.filled) for role in _ROLE_WORDS)
    groups = sum(words.same_name(name, cell) for name in hints.groups for cell in over_numbers)
    is_wide_enough = len(row.filled) >= len(data[0].filled) - 1
    if not over_numbers or not (is_wide_enough or roles or groups):
        return None
    # A label in its column, such as a group's name, makes this a unit that lacks its age. A row
    # that has a number, such as "500 h", has itself been counted among the labels.
    if roles < 2 and _has_label(row, labels, at_least=2 if has_number(row) else 1):
        return None
    if len(data) < 2 and has_number(row) and len(over_numbers) < 3:
        return None  # this is a line in a list of settings
    return _HeaderScore(
        over_several_rows=len(data) > 1,
        fits=is_wide_enough or groups > 0,
        known_words=_ROLES_WORTH_A_GROUP * groups + roles,
        rows_of_data=len(data),
    )


def _first_with_number(rows: Sequence[Row]) -> int | None:
    return next((at for at, row in enumerate(rows) if has_number(row)), None)


def _join_two_row_header(rows: Sequence[Row], header: Row) -> Row:
    """Two rows make one heading if the upper one spans columns that the lower names alike."""
    at = rows.index(header)
    for upper, lower in pairwise(rows[max(at - 1, 0) : at + 2]):
        if has_number(upper) or has_number(lower) or len(upper.filled) < 2:
            continue
        lower_repeats = len(set(lower.filled)) < len(lower.filled)
        if lower_repeats and len(lower.filled) > len(upper.filled):
            spanning, cells = "", []
            for index, cell in enumerate(lower.cells):
                spanning = upper.at(index) or spanning
                cells.append(f"{spanning} {cell}".strip())
            return lower._replace(cells=cells)
    return header


def _starts_with_numeric_header(body: Sequence[Row], hints: Hints) -> bool:
    """Whether the first row names groups, or numbers the units, in figures."""
    first, rest = body[0], body[1:]
    corner, *others = first.cells
    figures = [numbers.whole(cell) for cell in others if cell]
    from_zero, from_one = list(range(len(figures))), list(range(1, len(figures) + 1))
    counts_up = len(figures) > 1 and figures in (from_zero, from_one)
    if counts_up and (not corner or words.has(corner, words.GROUP | words.UNIT)):
        return not any(row.at(0) == corner for row in rest)
    if hints.layout:
        return hints.layout == "columns"
    for index, cell in enumerate(first.cells):
        if any(words.same_name(name, cell) for name in hints.groups):
            under = [row.at(index) for row in rest if row.at(index)]
            is_group_column = cell in under and len(set(under)) <= max(2, len(under) // 3)
            names_this_row = index == 0 and len(body) <= len(first.filled)
            return all(map(numbers.written, under)) and not (is_group_column or names_this_row)
    return False


def _has_unheaded_row_numbers(header: Row, body: Sequence[Row]) -> bool:
    """R numbers the rows that it writes, and leaves no cell for that in the heading."""
    return all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(body, 1)
    )


def _check_no_data_above(rows: Sequence[Row], header: Row, body: Sequence[Row]) -> None:
    def shape(row: Row) -> list[bool]:
        return [numbers.written(cell) is not None for cell in row.filled]

    labels, body_shape = _count_labels(body), shape(body[0])
    for row in rows:
        if row.number >= header.number or not has_number(row) or shape(row) != body_shape:
            continue
        if all(body_shape) or _has_label(row, labels, at_least=1):
            raise UserError(
                f"row {row.number} looks like data, but row {header.number} like a heading: mend "
                "it, or give --header-row (0 for none)"
            )


# The body


def _body(rows: Sequence[Row], header: Row | None) -> list[Row]:
    """A row without a number is dropped only where it cannot be a unit that lacks its age."""
    labels = _count_labels(rows)
    if header is None:
        rows = _without_leading_settings(rows)
    rows = _without_closing_summary(rows)
    data = [row for row in rows if _is_data(row, labels)]
    if not data:
        raise UserError("it has no ages under its heading")
    headings = [cell.casefold() for cell in header.filled] if header else None
    body = []
    for row in rows:
        if [cell.casefold() for cell in row.filled] == headings:
            continue  # the heading again, as on a new page
        if has_number(row):
            keep = _is_data(row, labels)
        else:
            is_among_data = data[0].number < row.number < data[-1].number and len(row.filled) > 1
            keep = is_among_data or _has_label(row, labels, at_least=2)
        if keep:
            body.append(row)
    return body


def _without_leading_settings(rows: Sequence[Row]) -> Sequence[Row]:
    """Settings above a table are narrower than it, with at most a name and a value."""
    widths = Counter(len(row.filled) for row in rows if has_number(row))
    usual_width, _ = widths.most_common(1)[0]
    for at, row in enumerate(rows):
        if len(row.filled) >= min(usual_width, 3):
            return rows[at:]
    return rows


def _without_closing_summary(rows: Sequence[Row]) -> Sequence[Row]:
    """The data ends at a title such as "Summary"."""
    data_begins = _first_with_number(rows) or 0
    for at, row in enumerate(rows):
        if at > data_begins and len(row.filled) == 1 and words.only(row.filled[0], words.TOTALS):
            return rows[:at]
    return rows


def _is_data(row: Row, labels: _Labels) -> bool:
    if not has_number(row):
        return False
    index, title = next((index, cell) for index, cell in enumerate(row.cells) if cell)
    if labels[index, title.casefold()] > 1:
        return True  # it recurs, so it is a group's name, whatever it looks like
    group, _, last_word = title.rpartition(" ")  # as in "Old Average"
    is_subtotal = words.only(last_word, words.TOTALS) and labels[index, group.casefold()] > 0
    is_setting = title.endswith(":") and len(row.filled) < 3
    return not (_is_title_of_summary(title) or is_subtotal or is_setting)


def _is_title_of_summary(cell: str) -> bool:
    """Such as "Mean life" or "Grand total"."""
    tokens = words.tokens(cell)
    if words.TOTALS.isdisjoint(tokens[:2]) or numbers.written(cell):
        return False
    return set(tokens) <= _SUMMARY_WORDS
