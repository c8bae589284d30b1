"""From an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables.model import MAX_CELLS, MAX_ROWS, Row, Sheet, Typed
from monitor.tables.text import clean

MAX_UNPACKED_BYTES = 64 << 20
UNCALCULATED = "#NOT-CALCULATED"
"""Stands for a formula that was saved without its result, which must not pass for a blank."""

_MAX_COLUMNS = 5_100
_SUMMARY = re.compile(
    r"=(?:_xlfn\.)?(?:AVERAGE|SUM|SUBTOTAL|MEDIAN|STDEV[.\w]*|COUNTA?|MIN|MAX)"
    r"\((?:\d+,)?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)"
)
"""A formula over one column is a summary of units, and not one of them."""


def sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else all that are visible and not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise UserError(f"it unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes")
            if not any(name.endswith("workbook.xml") for name in archive.namelist()):
                raise UserError("it is not an xlsx workbook: save it as xlsx or CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            return list(_sheets(data, wanted))
    except UserError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise UserError(f"the workbook is damaged ({type(error).__name__})") from None


def _sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    def load(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    with closing(load(True)) as results, closing(load(False)) as formulas:
        titles = [sheet.title for sheet in results.worksheets]
        chosen = [sheet.title for sheet in results.worksheets if sheet.sheet_state == "visible"]
        if wanted:
            chosen = [title for title in titles if title.casefold() == wanted.casefold()]
            chosen = chosen or [t for number, t in enumerate(titles, 1) if str(number) == wanted]
        if not chosen:
            raise UserError(f"there is no such sheet: it has {', '.join(map(repr, titles[:20]))}")
        room = MAX_CELLS
        for title in chosen:
            rows: list[Row] = []
            for row in _rows(results[title], formulas[title]):
                if (room := room - len(row.cells)) < 0 or len(rows) == MAX_ROWS:
                    raise UserError(
                        f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
                    )
                rows.append(row)
            if rows or wanted:
                yield Sheet(rows, f"sheet {checks.quoted(title)}", title=title)


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row, the column and last row of each cell that spans rows. It stands for each."""
    with sheet._get_source() as source:  # a sheet that is read in a stream does not list them
        spans = re.findall(rb'mergeCell ref="([A-Z]{1,2})(\d{1,7}):\1(\d{1,7})"', source.read())
    merged: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in spans:
        column = column_index_from_string(letters.decode()) - 1
        merged.setdefault(int(first), []).append((column, int(last)))
    return merged


def _rows(results: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs record them wrongly
    merged, above = _merged_down(results), dict[int, tuple[int, str]]()
    pairs = zip(results.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (shown, entered) in enumerate(pairs, 1):
        if number > 1 << 20:
            raise UserError("it has more rows than a workbook can")
        cells = [_text(*pair) for pair in zip(shown[:_MAX_COLUMNS], entered, strict=False)]
        for column, last in merged.get(number, ()):
            above[column] = last, Row(number, cells).at(column)
        for column, (last, cell) in list(above.items()):
            cells += [""] * (column + 1 - len(cells))
            cells[column] = cell
            if number >= last:
                del above[column]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _text(shown: Any, entered: Any) -> str:
    value = shown.value
    if entered.data_type == "f" and _SUMMARY.fullmatch(str(entered.value)):
        return ""
    if value is None:
        return UNCALCULATED if entered.data_type == "f" and shown.data_type == "n" else ""
    if isinstance(value, timedelta):  # a cell such as 412:30:00
        value = value / timedelta(hours=1)
    if type(value) in (int, float):
        if shown.number_format.endswith("%"):
            return f"{100 * value:.15g}%"
        mark = "+" if re.fullmatch(r'[^;]*\+"?', shown.number_format) else ""
        return Typed(f"{value:.15g}{mark}")  # the digits that a spreadsheet keeps
    return clean(str(value))
