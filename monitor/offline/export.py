"""An experiment's units as a file that reads back the same."""

import csv
import io
from collections.abc import Iterator
from decimal import Decimal

from engine.core.lives import Bound
from monitor import __version__
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold.ages import EXACT
from monitor.fold.experiment import Experiment
from monitor.tables.escaping import escape
from monitor.tables.model import EXPORT_COLUMNS, EXPORT_FORMAT

FORMATS = {"csv": "text/csv; charset=utf-8", "json": "application/json"}

_STATUS = {"failure": "failed", "withdrawal": "withdrawn"}


def _units(experiment: Experiment) -> Iterator[tuple[object, ...]]:
    ledger, step = experiment.ledger, experiment.plan.resolution
    wary = ledger.doubted_floors()

    def running(place: str, own: Bound) -> Decimal:
        """As the heartbeat that vouches for as much as is beyond doubt."""
        bound = max(own, wary.get(place, ledger.floor(place)))
        rounded = step and bound.past and not EXACT.remainder(bound.age, step)
        return EXACT.add(bound.age, step) if step and rounded else bound.age

    drawn = {(removal["group"], removal["unit"]): removal["age"] for removal in experiment.removals}
    for key, unit in ledger.units.items():
        rig = ledger.name(unit.rig) or None
        if key in drawn:
            yield *key, rig, "withdrawn", drawn[key], None, 1
        elif end := unit.ending:
            yield *key, rig, _STATUS[end.type], end.age, end.after, 1
        else:
            own = ledger.units.stepped_back.get(key, (unit, unit.alive))[1]
            yield *key, rig, "running", running(unit.rig, own), None, 1
    for (place, group), number in ledger.units.unnamed.items():
        age = running(place, Bound(Decimal(0)))
        yield group, None, ledger.name(place) or None, "running", age, None, number


def document(experiment: Experiment) -> Json:
    order, paired = list(experiment.plan.groups), experiment.plan.is_paired
    units = [dict(zip(EXPORT_COLUMNS, unit, strict=True)) for unit in _units(experiment)]
    return {
        "format": EXPORT_FORMAT,
        "version": __version__,
        "plan": experiment.plan.to_dict(),
        "after_the_fact": experiment.after_the_fact,
        "decision": experiment.decision,
        "alerts": [alert.to_dict() for alert in experiment.alerts.values()],
        "units": sorted(units, key=lambda u: (order.index(str(u["group"])), paired or u["age"])),
    }


def render(export: Json, form: str) -> bytes:
    if form == "json":
        return f"{codec.dumps(export)}\n".encode()
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(EXPORT_COLUMNS)
    for unit in export["units"]:
        cells = (unit[column] for column in EXPORT_COLUMNS)
        writer.writerow(escape(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel reads a code page
