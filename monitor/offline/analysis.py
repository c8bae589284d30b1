"""What a live test would have decided on a file's data, and when. It runs the daemon's own fold."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from engine.errors import DesignError
from engine.registry import solve
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.fold import decisions
from monitor.fold.experiment import Experiment
from monitor.fold.status import status
from monitor.fold.submissions import Submission
from monitor.offline import schemes
from monitor.schema.caveats import pairs_by_rig, unbalanced
from monitor.schema.events import Event
from monitor.schema.plan import SOLE_RIG, Plan, count
from monitor.tables.model import UnitRecord


def _known_at(unit: UnitRecord, age: Decimal) -> Event | None:
    """What had been seen of a unit by the time that the test reached this age."""
    name = unit.group, unit.unit
    if unit.age <= age and unit.state == "failed":
        return Event("failure", unit.age, *name, unit.after)
    if unit.age <= age and unit.state == "withdrawn":
        return Event("withdrawal", unit.age, *name)
    seen = unit.age if unit.after is None else unit.after
    return Event("alive", min(age, seen), *name) if seen else None


def _on_one_rig(plan: Plan, units: Sequence[UnitRecord]) -> tuple[Json, list[UnitRecord]]:
    """The plan with nothing but its test and its units' order, and every unit with a name."""
    order = {key: number for number, key in enumerate(plan.places)}
    if plan.is_paired and all((u.group, u.unit or "") in order for u in units):
        units = sorted(units, key=lambda unit: order[unit.group, unit.unit or ""])
    units = [unit._replace(unit=str(number)) for number, unit in enumerate(units)]
    groups = {group: [u.unit for u in units if u.group == group] for group in plan.groups}
    kept = {key: value for key, value in plan.to_dict().items() if key not in ("rigs", "readings")}
    return kept | {"groups": groups}, units


def _caveats(plan: Plan, units: Sequence[UnitRecord]) -> list[str]:
    """The plan's own, and those of the file's rigs if the plan has none."""
    rigs = list(dict.fromkeys(unit.rig for unit in units if unit.rig))
    if plan.rigs or len(rigs) < 2:
        return plan.caveats
    held = Counter((unit.rig, unit.group) for unit in units)
    found = [*unbalanced({rig: {g: held[rig, g] for g in plan.groups} for rig in rigs})]
    if plan.is_paired:
        own = ([unit.rig for unit in units if unit.group == group] for group in plan.order)
        found += pairs_by_rig(list(zip(*own, strict=True)))
    return found + plan.caveats


def analyse(plan: Plan, units: Sequence[UnitRecord]) -> Json:
    """The decision object, with the `design`, what stopping then would have `saved`, and what the
    `whole` file shows."""
    try:
        design, law = solve(plan.request)
    except DesignError as error:
        raise UserError(str(error)) from None
    caveats = _caveats(plan, units)
    bare, units = _on_one_rig(plan, units)
    draws, departure = schemes.draws_in(plan, units)

    def at(age: Decimal) -> Experiment:
        experiment = Experiment.unstored(bare, design, after_the_fact=True)
        # As a person's, each speaks only for its unit: inspections and starts need not line up.
        events = [event for unit in units if (event := _known_at(unit, age))]
        experiment.ledger.apply(Submission("person", SOLE_RIG, events))
        for draw in draws:
            if draw["age"] <= age:
                experiment.take_draw(
                    {"stage": draw["stage"], "age": draw["age"], "units": draw["units"]}
                )
        return experiment

    ages = sorted({unit.age for unit in units})
    first = bisect_left(ages, True, key=lambda age: decisions.finding(at(age)) is not None)
    last = at(ages[-1])
    experiment = last if first >= len(ages) - 1 else at(ages[first])
    if departure and (decisions.finding(experiment) or ["inconclusive"])[0] == "inconclusive":
        raise UserError(departure)
    whole = dict(last.evaluation.complete(law) or {})
    if estimate := decisions.estimate(last):
        whole["estimate"] = estimate
    extras = {"design": design.to_dict(), "whole": whole or None, "caveats": caveats}
    if (decision := decisions.next_decision(experiment, lambda: law)) is None:
        reason = f"The test is still open: {status(experiment)['waiting_for']}."
        open_ = {"age": ages[-1], "revision": 0, "saved": None}
        return decisions.revision(experiment, None, reason) | open_ | extras
    later = [unit.group for unit in units if unit.state == "failed" and unit.age > decision["age"]]
    failures = sorted(u.age for u in units if u.state == "failed" and u.group == plan.candidate)
    spared = {group: later.count(group) for group in plan.groups}
    destroyed = [unit.group for unit in units if unit.state == "failed"]
    r = plan.test.r or 0
    return (
        decision
        | extras
        | {
            "units_not_destroyed": {
                group: count(share) - destroyed.count(group) + spared[group]
                for group, share in plan.groups.items()
            },
            "saved": {
                "time": ages[-1] - decision["age"],
                "last_age": ages[-1],
                "rth_failure_age": failures[r - 1] if 0 < r <= len(failures) else None,
                "units": spared,
            },
        }
    )
