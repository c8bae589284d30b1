"""From values that are not text, as in a DataFrame or a workbook, to rows of cells."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from decimal import Decimal
from itertools import islice, zip_longest
from numbers import Real
from typing import Any

from monitor.common.errors import UserError
from monitor.tables.model import MAX_CELLS, MAX_ROWS, NumberCell, Row, Sheet
from monitor.tables.text import clean

_MISSING = ("nan", "NaT", "<NA>", "None", "NaN")


def cell_of(value: Any) -> str:
    if isinstance(value, str):
        return clean(value)
    if (text := str(value)) in _MISSING:
        return ""
    if isinstance(value, timedelta):
        value = value / timedelta(hours=1)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return NumberCell(f"{float(value):.15g}")  # the digits that a spreadsheet keeps
    return clean(text)


def as_sheet(data: Any) -> Sheet:
    """From a mapping of columns, or from a DataFrame of pandas or polars, without importing those.

    The heading is row 0, so each other row has its position, counted from 1.
    """
    if hasattr(data, "reset_index") and any(data.index.names):
        data = data.reset_index()  # an index with a name holds data, such as the groups
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        raise UserError("data must be a path, a DataFrame, or a mapping of names to columns")
    names = list(data if isinstance(data, Mapping) else data.columns)
    if len(set(names)) < len(names):
        raise UserError("two columns have the same name")
    columns = []
    for name in names:
        if isinstance(data[name], str | bytes) or not isinstance(data[name], Iterable):
            raise UserError(f"{name!r} must be a column of values")
        columns.append([cell_of(value) for value in islice(data[name], MAX_ROWS + 1)])
        if len(columns[-1]) > MAX_ROWS or sum(map(len, columns)) > MAX_CELLS:
            raise UserError(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    body = zip_longest(*columns, fillvalue="")
    rows = [Row(number, list(cells)) for number, cells in enumerate(body, 1)]
    return Sheet([Row(0, [clean(str(name)) for name in names]), *rows], "columns in memory")
