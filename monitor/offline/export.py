"""An experiment's units as a file that reads back the same."""

import csv
import io
from collections.abc import Iterator
from decimal import Decimal
from typing import NotRequired, TypedDict

from engine.core.lives import Bound
from monitor import __version__
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold.ages import EXACT
from monitor.fold.experiment import Experiment
from monitor.fold.restating import LawSource, no_law, restated
from monitor.schema.payloads import AlertPayload, Decision, StopFigures
from monitor.tables.escaping import escape
from monitor.tables.model import EXPORT_COLUMNS, EXPORT_FORMAT

FORMATS = {"csv": "text/csv; charset=utf-8", "json": "application/json"}

_STATUS = {"failure": "failed", "withdrawal": "withdrawn"}


class ExportedUnits(TypedDict):
    """One row: a unit, or all of a group's units on one rig that have no name yet.

    The keys are `EXPORT_COLUMNS`, in that order.
    """

    group: str
    unit: str | None
    rig: str | None
    status: str
    age: Decimal
    after: Decimal | None
    count: int
    entry: NotRequired[Decimal]
    """Only if the plan has entry ages."""


class ExportDocument(TypedDict):
    format: str
    version: str
    plan: Json
    after_the_fact: bool
    decision: Decision | None
    restated: NotRequired[StopFigures]
    """Today's figures of the stop, if they are not those in its decision."""
    alerts: list[AlertPayload]
    units: list[ExportedUnits]


def document(experiment: Experiment, null_law: LawSource = no_law) -> ExportDocument:
    plan = experiment.plan
    rows = rows_of(experiment)
    if not plan.is_paired:  # pairs are matched by their order, which must be kept
        rows.sort(key=lambda row: row["age"])
    groups = list(plan.groups)
    rows.sort(key=lambda row: groups.index(row["group"]))
    found: ExportDocument = {
        "format": EXPORT_FORMAT,
        "version": __version__,
        "plan": plan.to_dict(),
        "after_the_fact": experiment.after_the_fact,
        "decision": experiment.decision,
        "alerts": [alert.to_dict() for alert in experiment.alerts.values()],
        "units": rows,
    }
    if figures := restated(experiment, null_law):
        found["restated"] = figures
    return found


def rows_of(experiment: Experiment) -> list[ExportedUnits]:
    rows, entry = list(_rows(experiment)), experiment.plan.entry
    for row in rows if entry else ():
        row["entry"] = entry.get(row["group"], {}).get(row["unit"] or "", Decimal(0))
    return rows


def _rows(experiment: Experiment) -> Iterator[ExportedUnits]:
    ledger, resolution = experiment.ledger, experiment.plan.resolution
    doubted_floors = ledger.doubted_floors()

    def running_age(place: str, own_bound: Bound) -> Decimal:
        """The age of a heartbeat that would vouch for all that is beyond doubt, and no more."""
        bound = max(own_bound, doubted_floors.get(place, ledger.floor(place)))
        # With a resolution, a heartbeat leaves open a failure at its own rounded age. To say that
        # the unit is past that age, it must give the next one.
        if resolution and bound.past and not EXACT.remainder(bound.age, resolution):
            return EXACT.add(bound.age, resolution)
        return bound.age

    drawn = {(removal["group"], removal["unit"]): removal["age"] for removal in experiment.removals}
    for key, unit in ledger.units.in_order():
        after = None
        if key in drawn:
            status, age = "withdrawn", drawn[key]
        elif ending := unit.ending:
            status, age, after = _STATUS[ending.type], ending.age, ending.after
        else:
            _, own_bound = ledger.units.stepped_back.get(key, (unit, unit.alive))
            status, age = "running", running_age(unit.rig, own_bound)
        group, name = key
        yield {
            "group": group,
            "unit": name,
            "rig": ledger.name(unit.rig) or None,
            "status": status,
            "age": age,
            "after": after,
            "count": 1,
        }
    for (place, group), number in ledger.units.unnamed.items():
        yield {
            "group": group,
            "unit": None,
            "rig": ledger.name(place) or None,
            "status": "running",
            "age": running_age(place, Bound(Decimal(0))),
            "after": None,
            "count": number,
        }


def render(export: ExportDocument, file_format: str) -> bytes:
    if file_format == "json":
        return f"{codec.dumps(export)}\n".encode()
    text = io.StringIO()
    writer = csv.writer(text)
    columns = [*EXPORT_COLUMNS, "entry"] if export["plan"].get("entry") else EXPORT_COLUMNS
    writer.writerow(columns)
    for row in export["units"]:
        cells = (row.get(column) for column in columns)
        writer.writerow(escape(cell) if isinstance(cell, str) else cell for cell in cells)
    # Without a byte order mark, Excel reads the file in the machine's code page and not as UTF-8.
    return text.getvalue().encode("utf-8-sig")
