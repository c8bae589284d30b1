"""Reading a file of life data, whatever its format."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from monitor.common import checks, codec
from monitor.common.errors import UserError
from monitor.tables import entries, frame, layouts, numbers, text, words
from monitor.tables.model import (
    EXPORT_COLUMNS,
    EXPORT_FORMAT,
    MAX_CELLS,
    Hints,
    LifeData,
    Row,
    Sheet,
    Typed,
    UnitRecord,
)


def read(data: bytes, hints: Hints) -> LifeData:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UserError("it is an old .xls workbook, or has a password: save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, hints)
    decoded, encoding = text.decode(data, hints)
    if decoded.lstrip("\ufeff \t\r\n").replace(" ", "")[:2].rstrip() in ("{", '{"', "[", "[{"):
        return _json(decoded, hints)
    grid = text.split(decoded, encoding, hints)
    return _one_for_each_group(_blocks(grid), hints) or _table(grid, hints)


def _blocks(grid: Sheet) -> list[Sheet]:
    """The runs of rows that each have a title of one cell."""
    blocks: list[Sheet] = []
    for row in grid.rows:
        if len(row.filled) == 1 and not numbers.written(row.filled[0]):
            title = row.filled[0].rstrip(":")
            blocks.append(Sheet([], f"the block {checks.quoted(title)}", grid.delimiter, title))
        elif blocks and row.filled:
            blocks[-1].rows.append(row)
        elif any(map(numbers.written, row.filled)):
            return []
    return [block for block in blocks if block.rows]


def _one_for_each_group(grids: list[Sheet], hints: Hints) -> LifeData | None:
    """If these sheets or blocks are named for groups."""
    named = (any(words.same_name(name, grid.title) for grid in grids) for name in hints.groups)
    grids = [g for g in grids if any(numbers.written(c) for row in g.rows for c in row.filled)]
    if len(grids) < 2 or not hints.groups or not all(named):
        return None
    titles = {grid.title for grid in grids if not numbers.written(grid.title)}
    if any(cell in titles - {g.title} for g in grids for row in g.rows for cell in row.filled):
        return None  # they hold each other's groups, so they are something else
    whole = LifeData([], [])
    for grid in grids:
        width = max(len(row.cells) for row in grid.rows)
        rows = []
        for row in grid.rows:
            label = grid.title if any(map(numbers.written, row.filled)) else "Group"
            rows.append(Row(row.number, [*map(row.at, range(width)), label]))
        own = replace(hints, columns={**hints.columns, "group": str(width + 1)}, layout="units")
        try:
            part = _table(grid._replace(rows=rows), own)
        except UserError as error:
            if any(words.same_name(name, grid.title) for name in hints.groups):
                raise UserError(f"{grid.source}: {error}") from None
            whole.understood.append(f"Not used: {grid.source} ({error})")
            continue
        whole.entries += (e._replace(where=f"{e.where} of {grid.source}") for e in part.entries)
        whole.understood += [*part.understood, f"Its group is its name, {grid.title}"]
        whole.age_unit = part.age_unit
    return whole


def _table(grid: Sheet, hints: Hints, headed: bool = False) -> LifeData:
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
        shown = ", ".join(str(row.number) for row in found.skipped[:12])
        shown += " ..." if found.skipped[12:] else ""
        understood.append(f"Rows that are not data: {shown}")
    raws, told, age_heading = layouts.arrange(found, hints)
    understood += told
    if not (units := entries.interpret(raws, hints, grid.delimiter, understood)):
        raise UserError("it has no units")
    if "status" not in hints.columns and all(raw.status is None for raw in raws):
        unmarked = all(unit.state == "failed" for unit in units)
        for row in found.skipped if unmarked else ():
            if words.has(" ".join(row.filled), words.SUSPENSION):  # a key to colours, perhaps
                raise UserError(
                    f"row {row.number} speaks of suspensions, but no column says which units "
                    "failed: add one, or give --status-column none"
                )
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
    grids = workbook.sheets(data, hints.sheet)
    if by_group := _one_for_each_group(grids, hints):
        return by_group
    for grid in grids:
        try:
            found[grid.source] = _table(grid, hints)
        except UserError as error:
            # A sheet with the groups in it may be the one that is meant, however faulty.
            cells = {cell for row in grid.rows for cell in row.filled}
            meant = any(words.same_name(name, cell) for name in hints.groups for cell in cells)
            size = sum(any(map(numbers.written, row.filled)) for row in grid.rows)
            errors.append((size if meant else 0, f"{grid.source}: {error}"))
    fitting = {
        name: sheet
        for name, sheet in found.items()
        if all(any(words.same_name(g, group) for group in sheet.groups) for g in hints.groups)
        if len(sheet.entries) > 1 or len(found) == 1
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
    grid = Sheet([Row(0, keys), *rows], "JSON, with an object for each row")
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
            name, rig = (unit[key] and checks.name(unit[key]) for key in ("unit", "rig"))
            after = None if unit["after"] is None else checks.number(unit["after"])
            life = state, checks.number(unit["age"]), after
            found.append(
                UnitRecord(f"unit {number}", checks.name(unit["group"]), *life, count, name, rig)
            )
        except (ValueError, LookupError, TypeError) as error:
            raise UserError(f"unit {number} of the export cannot be read: {error}") from None
    return LifeData(found, ["Read as an export of precede, with its plan"], plan=plan)
