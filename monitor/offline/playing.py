"""A file as the messages that its rigs would have sent, in order of age."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord

_BATCH = 150
"""Events that fit in one message, however long their names."""


class TimedMessage(NamedTuple):
    age: Decimal
    messages: list[tuple[str, list[Json]]]
    """Each with its rig."""


def steps(plan: Plan, units: Sequence[UnitRecord]) -> Iterator[TimedMessage]:
    """The units must be placed. Raises `UserError` at once if the plan's clock does not suit."""
    units = sorted(fitting.named(units, plan), key=attrgetter("age"))
    if plan.clock == "rig" and (why := fitting.against_rig_clock(units) or _straddle(units)):
        raise UserError(f'{why}: the plan needs clock = "unit"')
    ages = sorted({unit.age for unit in units if unit.age or unit.state != "running"})
    return (TimedMessage(age, list(_messages(plan, units, age))) for age in ages)


def _straddle(units: Sequence[UnitRecord]) -> str | None:
    """A message in the middle of a unit's interval would vouch for that unit."""
    earlier: dict[str | None, UnitRecord] = {}
    for _, alike in groupby(units, attrgetter("age")):
        found = list(alike)
        for unit in found:
            other = earlier.get(unit.rig)
            if other and unit.after is not None and unit.after < other.age:
                return f"{unit.where} was not inspected at {other.age}, where {other.where} ends"
        earlier |= {unit.rig: unit for unit in found}
    return None


def _messages(
    plan: Plan, units: Sequence[UnitRecord], age: Decimal
) -> Iterator[tuple[str, list[Json]]]:
    for rig in plan.layout:
        own = [unit for unit in units if unit.rig == rig and unit.age >= age]
        failures = [fitting.event(u) for u in own if u.age == age and u.state == "failed"]
        rest = [fitting.event(u) for u in own if u.age == age and u.state == "withdrawn"]
        running = [unit for unit in own if unit.age > age or unit.state == "running"]
        seen = [unit for unit in running if unit.after is None or unit.after >= age]
        if plan.clock == "unit":
            beats = (u._replace(state="running", age=age, after=None) for u in seen)
            rest += map(fitting.event, beats)
        elif running and len(seen) == len(running) and not (failures or rest):
            rest.append({"type": "alive", "age": age})
        # Failures at one age must be in one message, or the first would vouch for the others.
        batches = [failures, *(rest[k : k + _BATCH] for k in range(0, len(rest), _BATCH))]
        yield from ((rig, batch) for batch in batches if batch)
