"""The lives of one group in a file, as the known baseline of a new test."""

from dataclasses import replace
from decimal import Decimal
from pathlib import PurePath
from typing import NamedTuple

from monitor.common.codec import Json
from monitor.common.durations import is_same_unit
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.schema.plan import Plan
from monitor.tables import age_units, reader
from monitor.tables.model import Hints, LifeData, UnitRecord


class KnownLives(NamedTuple):
    keys: Json
    """Those of a question for the planner: `known_baseline` and `age_unit`."""
    notes: list[str]
    """How the file was read."""


def known_baseline(
    path: PurePath, content: bytes, hints: Hints, group: str, age_unit: str
) -> KnownLives:
    """A file that names no group is all of the baseline."""
    try:
        data = reader.read(content, replace(hints, groups=[group], may_be_one_group=True))
        earlier = Plan.parse(data.plan) if data.plan else None
        own_unit = earlier.age_unit if earlier else data.age_unit
        if own_unit and age_unit and not _may_be_same_unit(own_unit, age_unit):
            raise UserError(f"its ages are in {own_unit}, but the new test's are in {age_unit}")
        if earlier and earlier.known_baseline and group == earlier.baseline:
            known = earlier.known_baseline.given()
        else:
            source = path.name.encode(errors="replace").decode()
            known = {"source": source} | _lives(
                data, group, earlier.resolution if earlier else None
            )
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    failed = len(known["failed"])
    counted = f"{group}: {failed + len(known['suspended'])} units, of which {failed} had failed"
    keys = {"known_baseline": known, "age_unit": age_unit or own_unit}
    return KnownLives(keys, [*data.understood, *data.warnings, counted])


def _may_be_same_unit(own: str, wanted: str) -> bool:
    if age_units.is_scaled(own):  # labs have many names for a thousand cycles
        return not age_units.differ(own, wanted)
    return is_same_unit(own, wanted)


def _lives(data: LifeData, group: str, resolution: Decimal | None) -> Json:
    if (found := fitting.find_group(data, group)) is None:
        groups = fitting.listed(data.groups)
        raise UserError(f"say which group is the baseline, with --baseline: {groups}")
    units, step = fitting.each_unit(data, [found], running=False), resolution or Decimal(0)
    if any(unit.entry for unit in units):
        raise UserError("a known baseline must have been watched from new")

    def earliest(unit: UnitRecord) -> Decimal:
        return max((unit.age if unit.after is None else unit.after) - step, Decimal(0))

    failed = [
        unit.age if earliest(unit) == unit.age + step else [earliest(unit), unit.age + step]
        for unit in units
        if unit.state == "failed"
    ]
    if not failed:
        raise UserError(f"no unit of {found} had failed, so there is nothing to outlast")
    return {"failed": failed, "suspended": [earliest(u) for u in units if u.state != "failed"]}
