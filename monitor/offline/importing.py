"""The events that bring an experiment up to where a file leaves off."""

from collections.abc import Sequence

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord


def events_by_rig(plan: Plan, units: Sequence[UnitRecord]) -> dict[str, list[Json]]:
    """Each unit must already have been given its rig in the plan."""
    fitting.check_entries(units, plan)
    if plan.clock == "rig" and (why := fitting.against_rig_clock(units)):
        raise UserError(
            f'{why}. If it was taken off, mark it "withdrawn"; if units have ages of their own, '
            'set clock = "unit"'
        )
    if any(channel.source.is_relative and channel.first is None for channel in plan.channels):
        raise UserError("readings: the first readings are past, so the plan must give `first`")
    groups_with_names = {group for group, _ in plan.places}
    reported_singly: list[UnitRecord] = []
    heartbeats: dict[str, Json] = {}
    for unit in units:
        is_running = unit.state == "running"
        if is_running and not unit.age:
            continue
        if unit.unit is None and is_running and plan.clock == "rig":
            # The rig's heartbeat speaks for it. Under a made-up name it would take up a place in
            # the plan, and there would be none left when the rig reports it by its real name.
            heartbeats[unit.rig or ""] = {"type": "alive", "age": unit.age}
        elif unit.unit is None and (is_running or unit.group in groups_with_names):
            raise UserError(f"{unit.where}: this plan needs the unit's name: give --unit-column")
        else:
            reported_singly.append(unit)
    events: dict[str, list[Json]] = {}
    for unit in fitting.named(reported_singly, plan):
        events.setdefault(unit.rig or "", []).append(fitting.event(unit))
    for rig, heartbeat in heartbeats.items():
        events.setdefault(rig, []).append(heartbeat)
    return events
