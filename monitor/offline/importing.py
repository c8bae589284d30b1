"""The events that bring an experiment up to where a file leaves off."""

from collections.abc import Sequence

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord


def events_by_rig(plan: Plan, units: Sequence[UnitRecord]) -> dict[str, list[Json]]:
    """The units must be placed."""
    if plan.clock == "rig" and (why := fitting.against_rig_clock(units)):
        raise UserError(
            f'{why}. If it was taken off, mark it "withdrawn"; if units have ages of their own, '
            'set clock = "unit"'
        )
    if any(c.source.is_relative and c.first is None for c in plan.channels):
        raise UserError("readings: the first readings are past, so the plan must give `first`")
    listed = {group for group, _ in plan.places}
    events: dict[str, list[Json]] = {}
    own, beats = [], {}
    for unit in (unit for unit in units if unit.state != "running" or unit.age):
        # A made-up name on a running unit would use up the place of its real one.
        if unit.unit is None and unit.state == "running" and plan.clock == "rig":
            beats[unit.rig or ""] = {"type": "alive", "age": unit.age}
        elif unit.unit is None and (unit.state == "running" or unit.group in listed):
            raise UserError(f"{unit.where}: this plan needs the unit's name: give --unit-column")
        else:
            own.append(unit)
    for unit in fitting.named(own, plan):
        events.setdefault(unit.rig or "", []).append(fitting.event(unit))
    for rig, beat in beats.items():
        events.setdefault(rig, []).append(beat)
    return events
