"""Finding a plan's pairs and planned withdrawals in a file."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

from monitor.codec import Json
from monitor.errors import UserError
from monitor.plan import Plan
from monitor.tables.model import Entry


def in_pair_order(units: Sequence[Entry], groups: Sequence[str], plan: Plan | None) -> list[Entry]:
    """By the plan's lists, by name if both groups have the same names, or else as they come."""
    first, second = ([unit for unit in units if unit.group == group] for group in groups)
    if plan and all((unit.group, unit.unit) in plan.places for unit in units):
        return list(units)
    names = [unit.unit for unit in first]
    if all(names) and sorted(map(str, names)) == sorted(str(unit.unit) for unit in second):
        return [*first, *sorted(second, key=lambda unit: names.index(unit.unit))]
    rows = [[unit.where.partition(",")[0] for unit in group] for group in (first, second)]
    if len(set(rows[0])) > 1 and set(rows[0]) & set(rows[1]):  # side by side
        for row in (row for row in rows[0] + rows[1] if row not in rows[0] or row not in rows[1]):
            raise UserError(f"{row} has only one unit of a pair")
    return [*first, *second]


def is_sorted(units: Sequence[Entry]) -> bool:
    """Pairs made by sorting each group would be far more alike than chance allows."""
    return len(units) > 9 and all(a.age <= b.age for a, b in pairwise(units) if a.group == b.group)


def draws_in(plan: Plan, units: Sequence[Entry]) -> list[Json]:
    """The units, which must have names, that were withdrawn after each failure as planned."""
    own = sorted((unit for unit in units if unit.group == plan.candidate), key=lambda u: u.age)
    failures = [unit.age for unit in own if unit.state == "failed"]
    left, draws = [unit for unit in own if unit.state == "withdrawn"], []
    scheme = (plan.test.removals or [0])[:-1]
    for stage, (count, age) in enumerate(zip(scheme, failures, strict=False), 1):
        following = failures[stage] if failures[stage:] else Decimal("Infinity")
        taken = [unit for unit in left if age <= unit.age <= following][:count]
        if len(taken) < count and following.is_finite():
            raise UserError(
                f"the removals call for {count} of {plan.candidate} to be withdrawn at its failure "
                f"{stage}, at {plan.at(age)}, but the file has {len(taken)} before the next"
            )
        if taken and len(taken) == count:
            draws.append({"stage": stage, "age": age, "units": [unit.unit for unit in taken]})
            left = [unit for unit in left if unit not in taken]
    return draws
