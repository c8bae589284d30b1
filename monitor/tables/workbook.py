"""From an xlsx workbook to rows of cells.

openpyxl gives either a formula or its saved result, so the workbook is opened twice, and the two
are read side by side.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from typing import Any, NamedTuple

import openpyxl
from openpyxl.utils import column_index_from_string

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables.model import MAX_CELLS, MAX_ROWS, NumberCell, Row, Sheet
from monitor.tables.text import clean

MAX_UNPACKED_BYTES = 64 << 20
UNCALCULATED = "#NOT-CALCULATED"
"""Stands for a formula that was saved without its result, which must not pass for a blank."""
MAX_COLUMNS = 5_100
TOO_LARGE = f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"

_LAST_ROW_OF_XLSX = 1 << 20
_SUMMARY_FORMULA = re.compile(
    r"=(?:_xlfn\.)?(?:AVERAGE|SUM|SUBTOTAL|MEDIAN|STDEV[.\w]*|COUNTA?|MIN|MAX)"
    r"\((?:\d+,)?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)"
)


def sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else all that are visible and not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked_size(archive)
            if not any(name.endswith("workbook.xml") for name in archive.namelist()):
                raise UserError("it is not a workbook: save it as xlsx, ods or CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            return list(_sheets(data, wanted))
    except UserError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise UserError(f"the workbook is damaged ({type(error).__name__})") from None


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise UserError(f"it unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes")


def _sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    def load(*, results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    with closing(load(results=True)) as results, closing(load(results=False)) as formulas:
        cell_count = 0
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in results.worksheets}
        for title in chosen_titles(visible, wanted):
            rows: list[Row] = []
            for row in _rows(results[title], formulas[title]):
                cell_count += len(row.cells)
                if cell_count > MAX_CELLS or len(rows) == MAX_ROWS:
                    raise UserError(TOO_LARGE)
                rows.append(row)
            if rows or wanted:
                yield Sheet(rows, f"sheet {checks.quoted(title)}", title=title)


def chosen_titles(is_visible: dict[str, bool], wanted: str | None) -> list[str]:
    """`wanted` is a sheet's title or its number."""
    titles = list(is_visible)
    if wanted:
        chosen = [title for title in titles if title.casefold() == wanted.casefold()]
        if not chosen:
            chosen = [title for number, title in enumerate(titles, 1) if str(number) == wanted]
    else:
        chosen = [title for title in titles if is_visible[title]]
    if not chosen:
        raise UserError(f"there is no such sheet: it has {', '.join(map(repr, titles[:20]))}")
    return chosen


class _MergedCell(NamedTuple):
    """A cell that spans several rows. Its text stands in each of them."""

    column: int
    last_row: int
    text: str = ""


def _merged_cells(sheet: Any) -> dict[int, list[_MergedCell]]:
    """By first row, and as yet without their text."""
    # openpyxl does not list them for a sheet that is read as a stream, so look in the XML.
    with sheet._get_source() as source:
        spans = re.findall(rb'mergeCell ref="([A-Z]{1,2})(\d{1,7}):\1(\d{1,7})"', source.read())
    merged: dict[int, list[_MergedCell]] = {}
    for letters, first, last in spans:
        column = column_index_from_string(letters.decode()) - 1
        merged.setdefault(int(first), []).append(_MergedCell(column, int(last)))
    return merged


def _rows(results: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs record them wrongly
    merged_from_row = _merged_cells(results)
    spanning: dict[int, _MergedCell] = {}  # by column, those that reach the present row
    pairs = zip(results.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (shown, entered) in enumerate(pairs, 1):
        if number > _LAST_ROW_OF_XLSX:
            raise UserError("it has more rows than a workbook can")
        cells = [
            _text(result, formula)
            for result, formula in zip(shown[:MAX_COLUMNS], entered, strict=False)
        ]
        for merged in merged_from_row.get(number, ()):
            spanning[merged.column] = merged._replace(text=Row(number, cells).at(merged.column))
        for merged in list(spanning.values()):
            cells += [""] * (merged.column + 1 - len(cells))
            cells[merged.column] = merged.text
            if number >= merged.last_row:
                del spanning[merged.column]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def is_summary_formula(formula: str) -> bool:
    """A formula over one column is a summary of units, and not one of them."""
    return _SUMMARY_FORMULA.fullmatch(formula) is not None


def _text(shown: Any, entered: Any) -> str:
    value = shown.value
    is_formula = entered.data_type == "f"
    if is_formula and is_summary_formula(str(entered.value)):
        return ""
    if value is None:
        # A formula whose result is empty text has the type of text, and is truly blank.
        return UNCALCULATED if is_formula and shown.data_type == "n" else ""
    if isinstance(value, timedelta):  # a cell such as 412:30:00
        value = value / timedelta(hours=1)
    if type(value) in (int, float):
        if shown.number_format.endswith("%"):
            return f"{100 * value:.15g}%"
        # A format that shows + after the number marks a suspension.
        mark = "+" if re.fullmatch(r'[^;]*\+"?', shown.number_format) else ""
        return NumberCell(f"{value:.15g}{mark}")  # the digits that a spreadsheet keeps
    return clean(str(value))
