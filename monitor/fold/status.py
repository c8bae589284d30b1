"""An experiment's status: where the test stands, and what it is waiting for."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import islice

from engine.core.interface import Outlook
from engine.core.lives import Bound
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold import withdrawals, wording
from monitor.fold.ages import EXACT
from monitor.fold.experiment import Experiment
from monitor.schema.alerts import Alert
from monitor.schema.events import Event

_GAPS_SHOWN = 10


def status(experiment: Experiment) -> Json:
    plan, evidence = experiment.plan, experiment.evidence
    outlook, lagging, waiting_for = Outlook(), [], None
    if experiment.state == "running":
        if evidence.finding is None:
            outlook = evidence.outlook(experiment.ledger.oldest)
        lagging = list(_lagging(experiment, outlook))
        waiting_for = _waiting_for(experiment, outlook, lagging)
    warning, decision = evidence.warning(), experiment.decision
    return {
        "experiment": plan.id,
        "instance": experiment.instance,
        "state": experiment.state,
        "after_the_fact": experiment.after_the_fact,
        "failures": experiment.tally("failure"),
        "withdrawals": experiment.tally("withdrawal"),
        **experiment.standing(),
        "verdict": decision["verdict"] if decision and not experiment.stop_in_doubt else None,
        "failures_to_stop": outlook.failures_to_stop,
        "waiting_for": waiting_for,
        "lagging": lagging,
        "candidate_worse": warning is not None,
        "warning": warning,
        "caveats": experiment.caveats,
        "sign_offs": experiment.sign_offs,
        "amended_since": experiment.amended_since,
        "advice": experiment.advice(),
        "rigs": _rigs(experiment),
        "alerts": [alert.to_dict() for alert in experiment.alerts.values()],
        **({"stop_withheld": True} if experiment.stop_in_doubt else {}),
        **experiment.estimate(),
        **(_withdrawals(experiment) if plan.test.removals else {}),
    }


def needs_attention(experiment: Experiment, status: Json) -> bool:
    """Whether the dashboard should put it before a person."""
    if status["alerts"] or status.get("commands") or experiment.outdated_stop():
        return True
    stop_withdrawn = experiment.decision is not None
    return experiment.state == "running" and (stop_withdrawn or status["candidate_worse"])


def read_status(stored: str) -> Json:
    """Raises `ValueError` if it is damaged."""
    found = codec.loads(stored)
    if not (isinstance(found, dict) and found.keys() >= {"state", "failures", "rigs", "alerts"}):
        raise ValueError("it is not a status")
    return found


def unreadable_status(name: str) -> Json:
    """Stands in for a status that is damaged."""
    why = "its stored status cannot be read"
    alert = Alert("isolated", "", f"For {name}, {why}: run `precede audit verify`.", holds=True)
    unknown = ("instance", "statistic", "critical", "verdict", "failures_to_stop", "warning")
    return dict.fromkeys(unknown) | {
        "experiment": name,
        "state": "running",
        "failures": {},
        "withdrawals": {},
        "stage": 0,
        "placements": [],
        "waiting_for": why,
        "lagging": [],
        "caveats": [],
        "candidate_worse": False,
        "rigs": {},
        "alerts": [alert.to_dict()],
    }


def _withdrawals(experiment: Experiment) -> Json:
    removals = experiment.removals
    due = removals if experiment.state == "running" else []
    commands = withdrawals.commands(experiment.plan.id, experiment.instance, due)
    return {"removals": removals, "commands": commands}


def _rigs(experiment: Experiment) -> Json:
    ledger = experiment.ledger
    return {
        name: {
            "age": rig and rig.age,
            "counted": ledger.place(name) is not None,
            "missing": [list(gap) for gap in islice(rig.clock.gaps(), _GAPS_SHOWN)] if rig else [],
        }
        for name, rig in (dict.fromkeys(experiment.plan.rigs) | ledger.rigs).items()
    }


def _lagging(experiment: Experiment, outlook: Outlook) -> Iterator[Json]:
    """The rigs with running units that the verdict needs to see outlive some age."""
    if outlook.awaited_age is None:
        return
    plan, ledger = experiment.plan, experiment.ledger
    groups = [ledger.units.lives[group] for group in outlook.awaited_groups]
    goal = outlook.awaited_age
    if plan.resolution:  # the first rounded age at which a heartbeat settles it
        goal = EXACT.add(ledger.ages.outlived(goal).age, plan.resolution)
    for place in plan.layout:
        behind = sum(g.running_before(place, Bound(outlook.awaited_age, True)) for g in groups)
        if behind:
            yield {
                "rig": ledger.name(place),
                "age": ledger.floor(place).age if plan.clock == "rig" else None,
                "must_reach": goal,
                "units": behind,
            }


def _lag(
    experiment: Experiment, rig: str, age: Decimal | None, must_reach: Decimal, units: int
) -> str:
    plan, heard = experiment.plan, experiment.ledger.rigs.get(rig)
    name, goal = wording.rig(rig), f"must reach {plan.at(must_reach)}"
    if age is None:
        return f"{wording.plural(units, 'unit')} on {name} {goal}"
    if heard and heard.clock.has_gap:
        missing = wording.missing(heard.clock.gaps())
        return (
            f"{name} is trusted only to {plan.at(age)} while seq {missing} is missing, and {goal}"
        )
    if not heard and not age:
        return f"{name} has not reported and {goal}"
    return f"{name} is at {plan.at(max(age, (heard and heard.age) or age))} and {goal}"


def _waiting_for(experiment: Experiment, outlook: Outlook, lagging: list[Json]) -> str:
    ledger = experiment.ledger
    if experiment.held:
        return "a person must check the data and acknowledge the alert, as a backup was restored"
    if experiment.evidence.finding:
        if experiment.is_held:
            return "a person must look into the alert that holds the stop, and acknowledge it"
        if ledger.units.conflicts:
            units = ", ".join(f"{u} of {g}" for g, u in islice(ledger.units.conflicts, 3))
            return f"a person must resolve the conflict over {units}, as the verdict depends on it"
        if ledger.units.backdated and not ledger.wary_floors():
            units = ", ".join(f"{u} of {g}" for g, u in islice(ledger.units.backdated, 3))
            return (
                f"a person must check the age of {units}, and correct it or acknowledge the alert"
            )
        rigs = " and ".join(map(wording.rig, ledger.stepped_back()))
        return (
            f"an age on {rigs} stepped backwards, and the verdict depends on the higher one: it "
            "must be reported again, or else corrected"
        )
    return "; ".join(_lag(experiment, **lag) for lag in lagging) or outlook.hint


def units(experiment: Experiment) -> list[Json]:
    """Every unit that the plan or an event has named."""
    ledger = experiment.ledger
    return [
        {
            "group": group,
            "unit": name,
            "rig": ledger.name(unit.rig),
            "state": unit.ending.type if unit.ending else "running",
            "age": (unit.ending or max(unit.alive, ledger.floor(unit.rig))).age,
            "after": unit.ending and unit.ending.after,
            "reported_as": list(unit.numbers) if len(unit.numbers) > 1 else [],
            "conflicts": [
                event.to_dict() | {"rig": ledger.name(rig)} for rig, event in unit.rivals
            ],
        }
        for (group, name), unit in ledger.units.items()
    ]


def sightings(experiment: Experiment) -> list[Json]:
    """What people have entered as seen working, as it now stands, with the highest age first."""
    ledger, found = experiment.ledger, dict[tuple[str, Event], None]()
    for record in experiment.history:
        for sent in record.events if record.source in ("person", "person-vouching") else ():
            if (event := ledger.amended(record.rig, sent)) and event.type == "alive":
                found[ledger.name(record.rig), event] = None
    ordered = sorted(found, key=lambda entry: entry[1].age, reverse=True)
    return [{"rig": rig, "group": e.group, "unit": e.unit, "age": e.age} for rig, e in ordered]
