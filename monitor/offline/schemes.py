"""Finding a plan's pairs and planned withdrawals in a file."""

import re
from collections.abc import Sequence
from decimal import Decimal

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord


def in_pair_order(
    units: Sequence[UnitRecord], groups: Sequence[str], plan: Plan | None
) -> list[UnitRecord]:
    """By the plan's lists, by name if both groups have the same names, or else as they come."""
    first, second = ([unit for unit in units if unit.group == group] for group in groups)
    if plan and all((unit.group, unit.unit) in plan.places for unit in units):
        return list(units)
    names = [unit.unit for unit in first]
    if all(names) and sorted(map(str, names)) == sorted(str(unit.unit) for unit in second):
        # Not as they come: in a log of failures, that is the order of their lives.
        return [*sorted(first, key=_by_name), *sorted(second, key=_by_name)]
    rows = [[unit.where.partition(",")[0] for unit in group] for group in (first, second)]
    if len(set(rows[0])) > 1 and set(rows[0]) & set(rows[1]):  # side by side
        for row in (row for row in rows[0] + rows[1] if row not in rows[0] or row not in rows[1]):
            raise UserError(f"{row} has only one unit of a pair")
    return [*first, *second]


def _by_name(unit: UnitRecord) -> tuple[list[str], str | None]:
    return [part.zfill(100) for part in re.split(r"(\d+)", unit.unit or "")], unit.unit


def is_sorted(units: Sequence[UnitRecord]) -> bool:
    """Whether the pairs seem to have been put in order by either life, or by their difference."""
    first, second = ([u.age for u in units if (u.group == units[0].group) == k] for k in (1, 0))
    gaps = [b - a for a, b in zip(first, second, strict=False)]
    return any(
        len(set(ages)) > 6 and ages in (sorted(ages), sorted(ages, reverse=True))
        for ages in (first, second, gaps, [abs(gap) for gap in gaps])
    )


def draws_in(plan: Plan, units: Sequence[UnitRecord]) -> tuple[list[Json], str | None]:
    """The units, which must have names, that were withdrawn after each failure as planned. Also
    where the file first departs from the plan, as it does once a test has stopped."""
    own = sorted((unit for unit in units if unit.group == plan.candidate), key=lambda u: u.age)
    failures = [unit.age for unit in own if unit.state == "failed"]
    left, draws = [unit for unit in own if unit.state == "withdrawn"], list[Json]()
    scheme = (plan.test.removals or [0])[:-1]
    for stage, (count, age) in enumerate(zip(scheme, failures, strict=False), 1):
        following = failures[stage] if failures[stage:] else Decimal("Infinity")
        taken = [unit for unit in left if age <= unit.age <= following][:count]
        if len(taken) < count and following.is_finite():
            return draws, (
                f"the removals call for {count} of {plan.candidate} to be withdrawn at its failure "
                f"{stage}, at {plan.at(age)}, but the file has {len(taken)} before the next"
            )
        if taken and len(taken) == count:
            draws.append({"stage": stage, "age": age, "units": [unit.unit for unit in taken]})
            left = [unit for unit in left if unit not in taken]
    return draws, None
