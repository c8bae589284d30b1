"""From an ods workbook to rows of cells.

Its XML is read here, because the libraries give an error cell as an empty one, and give neither
formulas nor formats.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import workbook
from monitor.tables.model import MAX_CELLS, MAX_ROWS, NumberCell, Row, Sheet
from monitor.tables.text import clean

_MEDIA_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_NUMBER = "{urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0}"
_ERROR = re.compile(r"#[A-Z].*|Err:\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_SECONDS_IN_EACH_PART = (86_400, 3_600, 60, 1)
_MOST_SPANNED = 20 * MAX_CELLS
"""Counting the empty cells before the filled ones."""


def is_ods(data: bytes) -> bool:
    """The format puts its type, uncompressed, at the start of the archive."""
    return _MEDIA_TYPE in data[:200]


def sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else all that are visible and not empty."""
    book = _Book()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            workbook.check_unpacked_size(archive)
            for name in ("styles.xml", "content.xml"):
                if name in archive.namelist():
                    for _, element in iterparse(io.BytesIO(archive.read(name))):
                        book.take(element)
    except UserError:
        raise
    except Exception as error:  # the archive, the XML and each value can raise their own
        raise UserError(
            f"the workbook is damaged, or has a password ({type(error).__name__})"
        ) from None
    return [
        Sheet(book.rows[title], f"sheet {checks.quoted(title)}", title=title)
        for title in workbook.chosen_titles(book.is_visible, wanted)
        if book.rows[title] or wanted
    ]


class _Book:
    """Takes each element as it closes, so a row comes after its cells."""

    def __init__(self) -> None:
        self.rows: dict[str, list[Row]] = {}
        self.is_visible: dict[str, bool] = {}
        self._hiding_styles: set[str | None] = set()
        self._duration_styles: set[str | None] = set()
        self._filled = 0
        self._spanned = 0
        self._begin_sheet()

    def _begin_sheet(self) -> None:
        self._rows: list[Row] = []
        self._row_number = 1
        self._column_styles: list[str | None] = []
        self._merged: dict[int, tuple[int, str]] = {}
        """By column, the last row and the text of a cell that spans several rows."""

    def take(self, element: Element) -> None:
        if element.tag == f"{_NUMBER}time-style":
            if element.get(f"{_NUMBER}truncate-on-overflow") == "false":
                self._duration_styles.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_STYLE}style":
            self._take_style(element)
        elif element.tag == f"{_TABLE}table-column":
            room = workbook.MAX_COLUMNS - len(self._column_styles)
            times = min(_count(element, "columns-repeated"), room)
            self._column_styles += [element.get(f"{_TABLE}default-cell-style-name")] * times
        elif element.tag == f"{_TABLE}table-row":
            self._take_row(element)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            title = element.get(f"{_TABLE}name", "")
            self.rows[title] = self._rows
            self.is_visible[title] = element.get(f"{_TABLE}style-name") not in self._hiding_styles
            self._begin_sheet()

    def _take_style(self, style: Element) -> None:
        name = style.get(f"{_STYLE}name")
        if any(part.get(f"{_TABLE}display") == "false" for part in style):
            self._hiding_styles.add(name)
        shown_as = style.get(f"{_STYLE}data-style-name") or style.get(f"{_STYLE}parent-style-name")
        if shown_as in self._duration_styles:
            self._duration_styles.add(name)

    def _take_row(self, row: Element) -> None:
        first = self._row_number
        self._merged = {at: span for at, span in self._merged.items() if span[0] >= first}
        texts = {column: text for column, (_, text) in self._merged.items()}
        texts.update(self._filled_cells(row))
        times = _count(row, "rows-repeated")
        self._row_number += times
        if not texts:
            return
        # A few bytes can say that a row is repeated a billion times, so count before copying.
        width = max(texts) + 1
        self._filled += times * len(texts)
        self._spanned += times * width
        has_too_many_cells = self._filled > MAX_CELLS or self._spanned > _MOST_SPANNED
        if has_too_many_cells or len(self._rows) + times > MAX_ROWS:
            raise UserError(workbook.TOO_LARGE)
        for number in range(first, first + times):
            self._rows.append(Row(number, [texts.get(column, "") for column in range(width)]))

    def _filled_cells(self, row: Element) -> Iterator[tuple[int, str]]:
        column = 0
        for cell in row:
            if column >= workbook.MAX_COLUMNS:
                return
            end = min(column + _count(cell, "columns-repeated"), workbook.MAX_COLUMNS)
            style = cell.get(f"{_TABLE}style-name")
            if style is None and column < len(self._column_styles):
                style = self._column_styles[column]
            if text := _text(cell, is_duration=style in self._duration_styles):
                yield from ((place, text) for place in range(column, end))
                height = _count(cell, "rows-spanned")
                if height > 1 and _count(cell, "columns-spanned") == 1:
                    self._merged[column] = (self._row_number + height - 1, text)
            column = end


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", "1")), 1)


def _text(cell: Element, is_duration: bool) -> str:
    kind = cell.get(f"{_OFFICE}value-type")
    shown = clean(" ".join("".join(_pieces(line)) for line in cell.findall(f"{_TEXT}p")))
    if formula := cell.get(f"{_TABLE}formula"):
        if workbook.is_summary_formula(_as_in_xlsx(formula)):
            return ""
        if kind is None and not len(cell):
            return workbook.UNCALCULATED
    if _ERROR.fullmatch(shown):  # some programs also give it the value 0
        return shown
    match kind:
        case "float" | "currency" | "percentage":  # users' limits for an ods are fractions
            mark = "+" if shown.endswith("+") else ""
            return NumberCell(f"{float(cell.attrib[f'{_OFFICE}value']):.15g}{mark}")
        case "date":
            return cell.attrib[f"{_OFFICE}date-value"].replace("T", " ")
        case "time":
            return _time(cell.attrib[f"{_OFFICE}time-value"], is_duration)
        case "boolean":
            return cell.attrib[f"{_OFFICE}boolean-value"].capitalize()
    return shown or clean(cell.get(f"{_OFFICE}string-value", ""))


def _as_in_xlsx(formula: str) -> str:
    """Such as =SUM(A2:A5), for of:=SUM([.A2:.A5])."""
    return re.sub(r"^\w+:|\[\.|\]|(?<=:)\.", "", formula).replace(";", ",")


def _pieces(element: Element) -> Iterator[str]:
    """Its text, in which spaces after the first, tabs and line breaks are elements."""
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        yield " " * min(int(element.get(f"{_TEXT}c", "1")), checks.MAX_NAME)
    yield element.text or ""
    for inner in element:
        yield from _pieces(inner)
        yield inner.tail or ""


def _time(value: str, is_duration: bool) -> str:
    """A duration is a number of hours, and a time of day stays text."""
    if (found := _DURATION.fullmatch(value)) is None:
        return value
    sign, *parts = found.groups("0")
    lengths = zip(parts, _SECONDS_IN_EACH_PART, strict=True)
    seconds = sum(float(part) * length for part, length in lengths)
    if is_duration or seconds >= 86_400:
        return NumberCell(f"{sign}{seconds / 3_600:.15g}")
    return f"{sign}{timedelta(seconds=seconds)}"
