"""From an xls or ods workbook to rows of cells, through calamine."""

import io
import re
import zipfile
from collections.abc import Iterator

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables.in_memory import cell_of
from monitor.tables.model import MAX_CELLS, MAX_ROWS, Row, Sheet
from monitor.tables.workbook import check_unpacked_size, chosen_titles

_ODS_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_MOST_SPANNED = 20 * MAX_CELLS
"""Counting the empty cells between the filled ones, which calamine holds in memory too."""
_TOO_LARGE = f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
_ODS_TAG = re.compile(rb"<\w+:(table|table-row|table-cell|covered-table-cell)([ />][^>]*)")
_REPEATS = re.compile(rb"number-(?:rows|columns)-repeated=.(\d{1,12})")


def is_ods(data: bytes) -> bool:
    """The format puts its type, uncompressed, at the start of the archive."""
    return _ODS_TYPE in data[:200]


def sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else all that are visible and not empty."""
    try:
        if is_ods(data):
            _check_ods_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = {
            one.name: one.visible == SheetVisibleEnum.Visible for one in book.sheets_metadata
        }
        found = [
            Sheet(
                list(_rows(book.get_sheet_by_name(title))),
                f"sheet {checks.quoted(title)}",
                title=title,
            )
            for title in chosen_titles(visible, wanted)
        ]
    except (UserError, KeyboardInterrupt):
        raise
    except PasswordError:
        raise UserError("the workbook has a password: save a copy without one") from None
    except BaseException as error:  # a panic in calamine is no `Exception`
        raise UserError(
            f"the workbook is damaged, or has a password ({type(error).__name__})"
        ) from None
    if sum(len(row.filled) for sheet in found for row in sheet.rows) > MAX_CELLS:
        raise UserError(_TOO_LARGE)
    return [sheet for sheet in found if sheet.rows or wanted]


def _check_ods_size(data: bytes) -> None:
    """A few bytes can say that a cell is repeated a billion times, so count before reading."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(archive)
        content = archive.read("content.xml")
    spanned = row = column = widest = 0
    for tag in _ODS_TAG.finditer(content):
        times = int(repeats[1]) if (repeats := _REPEATS.search(tag[2])) else 1
        if tag[1] == b"table":
            row = widest = 0
        elif tag[1] == b"table-row":
            row, column = row + times, 0
        else:
            column += times
            if b"value" in tag[2]:
                widest = max(widest, column)
                spanned = max(spanned, row * widest)
    if spanned > _MOST_SPANNED:
        raise UserError(_TOO_LARGE)


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if (sheet.total_height + 1) * (sheet.total_width + 1) > _MOST_SPANNED:
        raise UserError(_TOO_LARGE)
    grid = sheet.to_python(skip_empty_area=False)
    # A cell that spans several rows stands in each of them.
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        if column == last_column and first < len(grid) and column < len(grid[first]):
            for values in grid[first + 1 : last + 1]:
                values[column] = grid[first][column]
    filled = ((k, values) for k, values in enumerate(grid, 1) if any(v != "" for v in values))
    for count, (number, values) in enumerate(filled):
        if count == MAX_ROWS:
            raise UserError(_TOO_LARGE)
        cells = [cell_of(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield Row(number, cells)
