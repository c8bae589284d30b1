"""Reading a file of life data, whatever its format."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from monitor import codec, values
from monitor.errors import UserError
from monitor.tables import entries, frame, layouts, text, words
from monitor.tables.model import (
    EXPORT_COLUMNS,
    EXPORT_FORMAT,
    MAX_CELLS,
    Entry,
    Grid,
    Hints,
    LifeData,
    Row,
    Typed,
)


def read(data: bytes, hints: Hints) -> LifeData:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError("it is an old .xls workbook, or has a password: save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, hints)
    decoded, encoding = text.decode(data, hints)
    if decoded.lstrip("\ufeff \t\r\n").replace(" ", "")[:2].rstrip() in ("{", '{"', "[", "[{"):
        return _json(decoded, hints)
    return _table(text.split(decoded, encoding, hints), hints)


def _table(grid: Grid, hints: Hints, headed: bool = False) -> LifeData:
    if grid.rows and tuple(grid.rows[0].cells) == EXPORT_COLUMNS and not hints.layout:
        # Whatever its names look like, there is nothing to work out.
        own = {"start" if name == "after" else name: name for name in EXPORT_COLUMNS}
        hints, headed = replace(hints, columns={**own, **hints.columns}), True
    if headed and (body := [row for row in grid.rows[1:] if row.filled]):
        found = frame.Frame(grid.rows[0], body, [])
    else:
        found = frame.find(grid.rows, hints)
    understood = [f"Read as {grid.source}"]
    if not found.header or found.header.number:
        heading = f"the heading in row {found.header.number}" if found.header else "no heading"
        understood[0] += f", with {heading}"
    if found.skipped:
        shown = ", ".join(map(str, found.skipped[:12])) + (" ..." if found.skipped[12:] else "")
        understood.append(f"Rows that are not data: {shown}")
    raws, told, age_heading = layouts.arrange(found, hints)
    understood += told
    if not (units := entries.interpret(raws, hints, grid.delimiter, understood)):
        raise UserError("it has no units")
    return LifeData(units, understood, _age_unit(age_heading))


def _age_unit(heading: str) -> str:
    parts = words.tokens(heading)
    if any(p.isdigit() or p.rstrip("s") in ("million", "thousand", "k", "hundred") for p in parts):
        return ""
    return next((words.AGE_UNITS[part] for part in parts if part in words.AGE_UNITS), "")


def _workbook(data: bytes, hints: Hints) -> LifeData:
    from monitor.tables import workbook

    found: dict[str, LifeData] = {}
    errors: list[tuple[int, str]] = []
    for grid in workbook.sheets(data, hints.sheet):
        try:
            found[grid.source] = _table(grid, hints)
        except UserError as error:
            # A sheet with the groups in it may be the one that is meant, however faulty.
            cells = {cell for row in grid.rows for cell in row.filled}
            meant = any(words.same_name(name, cell) for name in hints.groups for cell in cells)
            errors.append((len(grid.rows) if meant else 0, f"{grid.source}: {error}"))
    fitting = {
        name: sheet
        for name, sheet in found.items()
        if all(any(words.same_name(g, group) for group in sheet.groups) for g in hints.groups)
    }
    rows, trouble = max(errors, default=(0, "it is empty"))
    if not found or rows > max((len(sheet.entries) for sheet in fitting.values()), default=0):
        raise UserError(trouble)
    if len(fitting or found) > 1:
        raise UserError(f"{' and '.join(list(fitting or found)[:5])} hold data: give --sheet")
    return next(iter((fitting or found).values()))


def _json(decoded: str, hints: Hints) -> LifeData:
    try:
        document = codec.parse(decoded.encode())
    except ValueError as error:
        raise UserError(f"it is not valid JSON: {error}") from None
    if isinstance(document, dict) and document.get("format") == EXPORT_FORMAT:
        return _export(document)
    if not (isinstance(document, list) and all(isinstance(item, dict) for item in document)):
        raise UserError("JSON must come from `precede export`, or be a list of objects")
    keys = list(dict.fromkeys(key for item in document for key in item))[:100]
    if len(keys) * len(document) > MAX_CELLS:
        raise UserError(f"it is past the limit of {MAX_CELLS:,} cells")
    rows = [Row(n, [_cell(item.get(key)) for key in keys]) for n, item in enumerate(document, 1)]
    grid = Grid([Row(0, keys), *rows], "JSON, with an object for each row")
    return _table(grid, hints, headed=True)


def _cell(value: Any) -> str:
    if type(value) in (int, Decimal):
        return Typed(value)
    return "" if value is None else text.clean(str(value))


def _export(document: dict[str, Any]) -> LifeData:
    """Names and ages are taken exactly, with nothing to work out."""
    units, plan = document.get("units"), document.get("plan")
    if not isinstance(units, list) or not isinstance(plan, dict):
        raise UserError("the export must have `plan` and `units`")
    found = []
    for number, unit in enumerate(units, 1):
        try:
            state, count = unit["status"], unit["count"]
            if (
                state not in ("failed", "withdrawn", "running")
                or type(count) is not int
                or count < 1
            ):
                raise ValueError("its status or count is not valid")
            name, rig = (unit[key] and values.name(unit[key]) for key in ("unit", "rig"))
            after = None if unit["after"] is None else values.number(unit["after"])
            life = state, values.number(unit["age"]), after
            found.append(
                Entry(f"unit {number}", values.name(unit["group"]), *life, count, name, rig)
            )
        except (ValueError, LookupError, TypeError) as error:
            raise UserError(f"unit {number} of the export cannot be read: {error}") from None
    return LifeData(found, ["Read as an export of precede, with its plan"], plan=plan)
