"""From an xls workbook to rows of cells, through calamine."""

import io
from collections.abc import Iterator

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables.in_memory import cell_of
from monitor.tables.model import MAX_CELLS, MAX_ROWS, Row, Sheet
from monitor.tables.workbook import TOO_LARGE, chosen_titles

WHAT_IS_NOT_SEEN = (
    "an xls file is read without its formats and formulas. So an error such as #DIV/0! counts as "
    "an empty cell, a + that a format adds is lost, and an average with no label counts as a unit. "
    "If it has any of these, save it as xlsx"
)

_MOST_SPANNED = 20 * MAX_CELLS
"""Counting the empty cells between the filled ones, which calamine holds in memory too."""


def sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet that is wanted, or else all that are visible and not empty."""
    try:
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
        raise UserError(TOO_LARGE)
    return [sheet for sheet in found if sheet.rows or wanted]


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if (sheet.total_height + 1) * (sheet.total_width + 1) > _MOST_SPANNED:
        raise UserError(TOO_LARGE)
    grid = sheet.to_python(skip_empty_area=False)
    # A cell that spans several rows stands in each of them.
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        if column == last_column and first < len(grid) and column < len(grid[first]):
            grid += [[""] * len(grid[first]) for _ in range(len(grid), min(last + 1, MAX_ROWS))]
            for values in grid[first + 1 : last + 1]:
                values[column] = grid[first][column]
    filled = ((k, values) for k, values in enumerate(grid, 1) if any(v != "" for v in values))
    for count, (number, values) in enumerate(filled):
        if count == MAX_ROWS:
            raise UserError(TOO_LARGE)
        cells = [cell_of(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield Row(number, cells)
