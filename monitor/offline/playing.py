"""A file as the messages that its rigs would have sent, in order of age."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord

_EVENTS_PER_MESSAGE = 150
"""This many fit in one message, however long their names."""


class RigMessage(NamedTuple):
    rig: str
    events: list[Json]


class MessagesAtAge(NamedTuple):
    age: Decimal
    messages: list[RigMessage]


def steps(plan: Plan, units: Sequence[UnitRecord]) -> Iterator[MessagesAtAge]:
    """Each unit must already have been given its rig in the plan.

    If the plan's clock does not suit the data, this raises `UserError` before any step is taken.
    """
    fitting.check_entries(units, plan)
    units = sorted(fitting.named(units, plan), key=lambda unit: unit.age)
    if plan.clock == "rig":
        why = fitting.against_rig_clock(units) or _ending_inside_an_interval(units)
        if why:
            raise UserError(f'{why}: the plan needs clock = "unit"')
    ages = sorted({unit.age for unit in units if unit.age or unit.state != "running"})
    return (MessagesAtAge(age, list(_messages(plan, units, age))) for age in ages)


def _ending_inside_an_interval(units: Sequence[UnitRecord]) -> str | None:
    """Describe a unit that ends between two inspections of another on its rig, if there is one.

    On a rig's clock, the message about the first would claim that the second still worked then,
    which nobody knows.
    """
    latest_by_rig: dict[str | None, UnitRecord] = {}
    for _, of_one_age in groupby(units, lambda unit: unit.age):
        tied = list(of_one_age)
        for unit in tied:
            other = latest_by_rig.get(unit.rig)
            if other and unit.after is not None and unit.after < other.age:
                return f"{unit.where} was not inspected at {other.age}, where {other.where} ends"
        latest_by_rig |= {unit.rig: unit for unit in tied}
    return None


def _messages(plan: Plan, units: Sequence[UnitRecord], age: Decimal) -> Iterator[RigMessage]:
    for rig in plan.layout:
        on_test = [unit for unit in units if unit.rig == rig and unit.entry <= age <= unit.age]
        ending = [unit for unit in on_test if unit.age == age]
        failures = [fitting.event(unit) for unit in ending if unit.state == "failed"]
        others = [fitting.event(unit) for unit in ending if unit.state == "withdrawn"]
        running = [unit for unit in on_test if unit.age > age or unit.state == "running"]
        known_to_work = [unit for unit in running if unit.after is None or unit.after >= age]
        if plan.clock == "unit":
            others += [
                fitting.event(unit._replace(state="running", age=age, after=None))
                for unit in known_to_work
            ]
        elif running and len(known_to_work) == len(running) and not (failures or others):
            others.append({"type": "alive", "age": age})
        # Failures at one age must be in one message, or the first would vouch for the others.
        if failures:
            yield RigMessage(rig, failures)
        for start in range(0, len(others), _EVENTS_PER_MESSAGE):
            yield RigMessage(rig, others[start : start + _EVENTS_PER_MESSAGE])
