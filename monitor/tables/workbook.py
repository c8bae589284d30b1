"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from typing import Any

import openpyxl

from monitor import values
from monitor.errors import UserError
from monitor.tables.model import MAX_CELLS, Grid, Row, Typed
from monitor.tables.text import clean

MAX_UNPACKED_BYTES = 64 << 20
UNCALCULATED = "#NOT-CALCULATED"
"""Stands for a formula that was saved without its result, which must not pass for a blank."""

_MAX_COLUMNS = 5_100


def sheets(data: bytes, wanted: str | None) -> list[Grid]:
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


def _sheets(data: bytes, wanted: str | None) -> Iterator[Grid]:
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
            rows = []
            for row in _rows(results[title], formulas[title]):
                if (room := room - len(row.cells)) < 0:
                    raise UserError(f"it is past the limit of {MAX_CELLS:,} cells")
                rows.append(row)
            if rows or wanted:
                yield Grid(rows, f"sheet {values.quoted(title)}")


def _rows(results: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs record them wrongly
    pairs = zip(results.iter_rows(), formulas.iter_rows(), strict=False)
    for number, (shown, entered) in enumerate(pairs, 1):
        if number > 1 << 20:
            raise UserError("it has more rows than a workbook can")
        cells = [_text(*pair) for pair in zip(shown[:_MAX_COLUMNS], entered, strict=False)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _text(shown: Any, entered: Any) -> str:
    value = shown.value
    if value is None:
        return UNCALCULATED if entered.data_type == "f" and shown.data_type == "n" else ""
    if isinstance(value, timedelta):  # a cell such as 412:30:00
        value = value / timedelta(hours=1)
    if type(value) in (int, float):
        return Typed(f"{value:.15g}")  # the digits that a spreadsheet keeps
    return clean(str(value))
