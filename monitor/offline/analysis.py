"""What a live test would have decided on a file's data, and when. It runs the daemon's own fold."""

from bisect import bisect_left
from collections.abc import Sequence
from decimal import Decimal

from engine.designs import solve
from engine.errors import DesignError
from monitor.codec import Json
from monitor.errors import UserError
from monitor.events import Event
from monitor.fold.experiment import Experiment
from monitor.fold.status import status
from monitor.plan import Plan, count
from monitor.tables.model import Entry

_NOT_ABOUT_THE_TEST = ("rigs", "readings")


def _known_at(number: int, unit: Entry, age: Decimal) -> Event | None:
    """What had been seen of a unit by the time that the test reached this age."""
    name = unit.group, str(number)
    if unit.age <= age and unit.state == "failed":
        return Event("failure", unit.age, *name, unit.after)
    if unit.age <= age and unit.state == "withdrawn":
        return Event("withdrawal", unit.age, *name)
    seen = unit.age if unit.after is None else unit.after
    return Event("alive", min(age, seen), *name) if seen else None


def analyse(plan: Plan, units: Sequence[Entry]) -> Json:
    """The decision object, with what stopping then would have `saved`."""
    try:
        design, law = solve(plan.spec)
    except DesignError as error:
        raise UserError(str(error)) from None
    # Each unit speaks for itself, so inspections and starts need not line up.
    own_clocks = {k: v for k, v in plan.to_dict().items() if k not in _NOT_ABOUT_THE_TEST} | {
        "clock": "unit",
        "groups": {group: count(share) for group, share in plan.groups.items()},
    }
    entry = {"plan": own_clocks, "design": design.to_dict(), "after_the_fact": True}

    def at(age: Decimal) -> Experiment:
        experiment = Experiment(entry)
        if events := [e for k, unit in enumerate(units) if (e := _known_at(k, unit, age))]:
            experiment.receive("the file", events)
        return experiment

    ages = sorted({unit.age for unit in units})
    first = bisect_left(ages, True, key=lambda age: at(age).finding() is not None)
    experiment = at(ages[min(first, len(ages) - 1)])
    if (decision := experiment.next_decision(lambda: law)) is None:
        reason = f"The test is still open: {status(experiment)['waiting_for']}."
        return experiment.revision(None, reason) | {"revision": 0, "saved": None}
    later = [unit.group for unit in units if unit.state == "failed" and unit.age > decision["age"]]
    failures = sorted(u.age for u in units if u.state == "failed" and u.group == plan.candidate)
    spared = {group: later.count(group) for group in plan.groups}
    destroyed = [unit.group for unit in units if unit.state == "failed"]
    return decision | {
        "units_not_destroyed": {
            group: count(share) - destroyed.count(group) + spared[group]
            for group, share in plan.groups.items()
        },
        "saved": {
            "time": ages[-1] - decision["age"],
            "last_age": ages[-1],
            "rth_failure_age": failures[plan.test.r - 1] if len(failures) >= plan.test.r else None,
            "units": spared,
        },
    }
