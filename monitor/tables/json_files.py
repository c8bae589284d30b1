"""JSON files: a list of objects, which is read as a table, or an export of precede's own."""

from decimal import Decimal
from typing import Any

from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.tables import text
from monitor.tables.model import (
    EXPORT_FORMAT,
    MAX_CELLS,
    Hints,
    LifeData,
    NumberCell,
    Row,
    Sheet,
    UnitRecord,
)

_MAX_KEYS = 100


def looks_like_json(decoded: str) -> bool:
    """Two characters are needed, since a CSV file can begin with a title such as "[Data]"."""
    opening = decoded.lstrip("\ufeff \t\r\n").replace(" ", "")[:2].rstrip()
    return opening in ("{", '{"', "[", "[{")


def parse(decoded: str) -> Any:
    try:
        return codec.parse(decoded.encode())
    except ValueError as error:
        raise UserError(f"it is not valid JSON: {error}") from None


def is_export(document: Any) -> bool:
    return isinstance(document, dict) and document.get("format") == EXPORT_FORMAT


def as_sheet(document: Any) -> Sheet:
    """The keys become a heading in row 0, so that each object's row has that object's number."""
    if not (isinstance(document, list) and all(isinstance(item, dict) for item in document)):
        raise UserError("JSON must come from `precede export`, or be a list of objects")
    keys = list(dict.fromkeys(key for item in document for key in item))[:_MAX_KEYS]
    if len(keys) * len(document) > MAX_CELLS:
        raise UserError(f"it is past the limit of {MAX_CELLS:,} cells")
    rows = [Row(0, keys)]
    for number, item in enumerate(document, 1):
        rows.append(Row(number, [_cell(item.get(key)) for key in keys]))
    return Sheet(rows, "JSON, with an object for each row")


def _cell(value: Any) -> str:
    if type(value) in (int, Decimal):
        return NumberCell(value)
    return "" if value is None else text.clean(str(value))


def read_export(document: Json, hints: Hints) -> LifeData:
    """Names and ages are taken exactly, with nothing to work out."""
    units, plan = document.get("units"), document.get("plan")
    if not isinstance(units, list) or not isinstance(plan, dict):
        raise UserError("the export must have `plan` and `units`")
    entries = []
    for number, unit in enumerate(units, 1):
        try:
            entries.append(_exported_unit(f"unit {number}", unit))
        except (ValueError, LookupError, TypeError) as error:
            raise UserError(f"unit {number} of the export cannot be read: {error}") from None
    if "none" in (hints.columns.get("rig"), hints.columns.get("stratum")):
        entries = [entry._replace(rig=None) for entry in entries]
        plan = plan | {"rigs": {}, "clock": "unit"}
    understood = ["Read as an export of precede, with its plan"]
    return LifeData(entries, understood, plan=plan, is_of_a_stop=bool(document.get("decision")))


def _exported_unit(where: str, unit: Any) -> UnitRecord:
    state, count = unit["status"], unit["count"]
    if state not in ("failed", "withdrawn", "running") or type(count) is not int or count < 1:
        raise ValueError("its status or count is not valid")
    name = checks.name(unit["unit"]) if unit["unit"] else unit["unit"]
    rig = checks.name(unit["rig"]) if unit["rig"] else unit["rig"]
    after = None if unit["after"] is None else checks.number(unit["after"])
    age, entry = checks.number(unit["age"]), checks.number(unit.get("entry", 0))
    return UnitRecord(where, checks.name(unit["group"]), state, age, after, count, name, rig, entry)
