"""Finding a plan's pairs and planned withdrawals in a file."""

import re
from collections.abc import Sequence
from decimal import Decimal

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord

_MOST_SORTED_BY_CHANCE = 6
"""So few different values can well be in order by accident."""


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
    first_rows = [unit.where.partition(",")[0] for unit in first]
    second_rows = [unit.where.partition(",")[0] for unit in second]
    if len(set(first_rows)) > 1 and set(first_rows) & set(second_rows):  # a pair in each row
        alone = [row for row in first_rows if row not in second_rows]
        alone += [row for row in second_rows if row not in first_rows]
        if alone:
            raise UserError(f"{alone[0]} has only one unit of a pair")
    return [*first, *second]


def _by_name(unit: UnitRecord) -> tuple[list[str], str | None]:
    """Numbers in names sort as numbers, so that A2 comes before A10."""
    return [part.zfill(100) for part in re.split(r"(\d+)", unit.unit or "")], unit.unit


def is_sorted(units: Sequence[UnitRecord]) -> bool:
    """Whether the pairs seem to have been put in order by either life, or by their difference."""
    first = [unit.age for unit in units if unit.group == units[0].group]
    second = [unit.age for unit in units if unit.group != units[0].group]
    gaps = [b - a for a, b in zip(first, second, strict=False)]
    return any(
        len(set(ages)) > _MOST_SORTED_BY_CHANCE
        and ages in (sorted(ages), sorted(ages, reverse=True))
        for ages in (first, second, gaps, [abs(gap) for gap in gaps])
    )


def draws_in(plan: Plan, units: Sequence[UnitRecord]) -> tuple[list[Json], str | None]:
    """The units, which must have names, that were withdrawn after each failure as planned. Also
    where the file first departs from the plan, as it does once a test has stopped."""
    own = sorted((unit for unit in units if unit.group == plan.candidate), key=lambda u: u.age)
    failures = [unit.age for unit in own if unit.state == "failed"]
    left, draws = [unit for unit in own if unit.state == "withdrawn"], list[Json]()
    scheme = (plan.test.removals or [])[:-1]  # the last failure ends the test, with no draw
    for stage, (count, age) in enumerate(zip(scheme, failures, strict=False), 1):
        following = failures[stage] if stage < len(failures) else Decimal("Infinity")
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
