"""An experiment's status: where the test stands, and what it is waiting for."""

import warnings
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from typing import Literal, NamedTuple, cast

from engine.core.interface import Outlook
from engine.core.lives import Bound
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold import decisions, lag, uncounted, withdrawals, wording
from monitor.fold.ages import EXACT
from monitor.fold.experiment import Experiment
from monitor.fold.restating import LawSource, no_law, restated
from monitor.fold.units import UnitKey
from monitor.schema.alerts import Alert
from monitor.schema.payloads import LaggingRig, RigStatus, Status, UnitStatus

_GAPS_SHOWN = 10
_UNITS_NAMED = 3


def status(experiment: Experiment, null_law: LawSource = no_law) -> Status:
    plan, evaluation, decision = experiment.plan, experiment.evaluation, experiment.decision
    is_running = experiment.state == "running"
    outlook = Outlook()
    if is_running and evaluation.finding is None:
        outlook = evaluation.outlook(experiment.ledger.oldest)
    lagging = _lagging_rigs(experiment, outlook)
    standing, warning = decisions.standing(experiment), evaluation.warning()
    found: Status = {
        "experiment": plan.id,
        "instance": experiment.instance,
        "state": experiment.state,
        "after_the_fact": experiment.after_the_fact,
        "failures": tally(experiment, "failure"),
        "withdrawals": tally(experiment, "withdrawal"),
        "stage": standing["stage"],
        "placements": standing["placements"],
        "statistic": standing["statistic"],
        "critical": standing["critical"],
        "verdict": decision["verdict"] if decision and not experiment.stop_in_doubt else None,
        "failures_to_stop": outlook.failures_to_stop,
        "waiting_for": _waiting_for(experiment, outlook, lagging) if is_running else None,
        "lagging": lagging,
        "candidate_worse": warning is not None,
        "warning": warning,
        "caveats": decisions.caveats(experiment),
        "sign_offs": experiment.sign_offs,
        "amended_since": experiment.amended_since,
        "advice": _advice(experiment) if is_running else None,
        "rigs": _rigs(experiment),
        "alerts": [alert.to_dict() for alert in experiment.alerts.values()],
    }
    if experiment.stop_in_doubt:
        found["stop_withheld"] = True
    if figures := restated(experiment, null_law):
        found["restated"] = figures
    if candidates := decisions.candidates(experiment):
        found["candidates"] = {
            name: {"state": own.state, "age": own.age, "evidence": own.evidence}
            for name, own in candidates.items()
        }
    if estimate := decisions.estimate(experiment):
        found["estimate"] = estimate
    if plan.test.removals:
        found["removals"] = experiment.removals
        still_due = found["removals"] if is_running else []
        found["commands"] = withdrawals.commands(plan.id, experiment.instance, still_due)
    return found


def needs_attention(experiment: Experiment, status: Status) -> bool:
    """Whether the dashboard should put it before a person."""
    if status["alerts"] or status.get("commands") or decisions.outdated_stop(experiment):
        return True
    if decisions.ages_in_doubt(experiment):
        return True
    if experiment.state != "running":
        return False
    was_stop_withdrawn = experiment.decision is not None
    return was_stop_withdrawn or status["candidate_worse"]


def read_status(stored: str) -> Status:
    """Raises `ValueError` if it is damaged."""
    found = codec.loads(stored)
    if not (isinstance(found, dict) and found.keys() >= {"state", "failures", "rigs", "alerts"}):
        raise ValueError("it is not a status")
    return cast(Status, found)


def unreadable_status(name: str) -> Status:
    """Stands in for a status that is damaged."""
    why = "its stored status cannot be read"
    alert = Alert("isolated", "", f"For {name}, {why}: run “precede audit verify”.", holds=True)
    return {
        "instance": None,
        "statistic": None,
        "critical": None,
        "verdict": None,
        "failures_to_stop": None,
        "warning": None,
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


def tally(experiment: Experiment, ending: Literal["failure", "withdrawal"]) -> dict[str, int]:
    """By group. A unit that is drawn is a withdrawal, even if it fails before it is taken off."""
    plan, ended = experiment.plan, experiment.ledger.units.ended
    counts = {group: ended[ending, group] for group in plan.groups}
    for removal in experiment.removals:
        if ending == "failure" and removal["state"] == "failed":
            counts[plan.candidate] -= 1
        elif ending == "withdrawal" and removal["state"] != "confirmed":
            counts[plan.candidate] += 1
    return counts


def _advice(experiment: Experiment) -> Json | None:
    """It supposes that every ending is counted, and that every unit is as old as the oldest.

    Pairs are compared only within themselves, so those that start late change only the time to go.
    """
    plan, highest_age = experiment.plan, experiment.ledger.oldest
    is_far_out = any(lag.far_behind(experiment, place, highest_age) for place in plan.layout)
    if (is_far_out and not plan.is_paired) or uncounted.is_open(experiment):
        return None
    try:
        prospect = experiment.evaluation.prospect()
        if plan.known_baseline and not prospect:  # it would count failures that are still ahead
            return None
        pace = plan.rules.pace
        oldest = float(highest_age * pace)
        cap = plan.max_age and plan.max_age * pace
        advice = experiment.adviser.advise(experiment.compared_groups, oldest, cap, prospect)
        if advice and is_far_out:
            advice["time_to_go"] = advice["scale"] = None
        if advice and advice["time_to_go"] and plan.rules.margin != 1:
            advice["time_to_go"] = float(f"{advice['time_to_go'] / float(pace):.3g}")
            advice["scale"] = float(f"{advice['scale'] / float(plan.rules.margin):.4g}")
        return advice
    except Exception as error:  # no verdict depends on advice, so its bugs must not lose an event
        warnings.warn(f"no advice: {error!r}", RuntimeWarning, stacklevel=1)
        return None


def _rigs(experiment: Experiment) -> dict[str, RigStatus]:
    """The plan's rigs, and any others that have been heard."""
    ledger = experiment.ledger
    found: dict[str, RigStatus] = {}
    for name, rig in (dict.fromkeys(experiment.plan.rigs) | ledger.rigs).items():
        gaps = islice(rig.clock.gaps(), _GAPS_SHOWN) if rig else ()
        found[name] = {
            "age": rig.age if rig else None,
            "counted": ledger.place(name) is not None,
            "missing": [list(gap) for gap in gaps],
        }
    for place in experiment.plan.layout:
        if ages := experiment.history.round_ages(place):
            own = found.setdefault(
                ledger.name(place), {"age": None, "counted": True, "missing": []}
            )
            own["age"] = max(own["age"] or ages[-1], ages[-1])
    return found


def _lagging_rigs(experiment: Experiment, outlook: Outlook) -> list[LaggingRig]:
    """The rigs with running units that the verdict needs to see outlive some age."""
    if outlook.awaited_age is None:
        return []
    plan, ledger = experiment.plan, experiment.ledger
    groups = [ledger.units.lives[group] for group in outlook.awaited_groups]
    just_past = Bound(outlook.awaited_age, True)
    must_reach = outlook.awaited_age
    if plan.resolution:  # the first rounded age at which a heartbeat settles it
        must_reach = EXACT.add(ledger.ages.outlived(must_reach).age, plan.resolution)
    found: list[LaggingRig] = []
    for place in plan.layout:
        if units_behind := sum(group.running_before(place, just_past) for group in groups):
            found.append(
                {
                    "rig": ledger.name(place),
                    "age": ledger.floor(place).age if plan.clock == "rig" else None,
                    "must_reach": must_reach,
                    "units": units_behind,
                    "far_behind": lag.far_behind(
                        experiment, place, outlook.awaited_age, outlook.awaited_groups
                    ),
                }
            )
    return found


def _waiting_for(experiment: Experiment, outlook: Outlook, lagging: list[LaggingRig]) -> str:
    if experiment.is_held_by_restore:
        return "a person must check the data and acknowledge the alert, as a backup was restored"
    if uncounted.is_open(experiment):
        return "a person must settle what was reported and is not counted, as each alert says"
    if experiment.evaluation.finding:
        return _why_the_verdict_waits(experiment)
    return "; ".join(_how_it_lags(experiment, rig) for rig in lagging) or outlook.hint


def _why_the_verdict_waits(experiment: Experiment) -> str:
    """For a test whose evidence gives a verdict, if all of it is believed."""
    ledger = experiment.ledger
    if experiment.is_held:
        return "a person must look into the alert that holds the stop, and acknowledge it"
    if ledger.units.conflicts:
        named = _first_few(ledger.units.conflicts)
        return f"a person must resolve the conflict over {named}, as the verdict depends on it"
    if ledger.units.backdated and not ledger.doubted_floors():
        named = _first_few(ledger.units.backdated)
        return f"a person must check the age of {named}, and correct it or acknowledge the alert"
    rigs = " and ".join(map(wording.rig, ledger.rigs_in_doubt()))
    return (
        f"an age on {rigs} stepped backwards, and the verdict depends on the higher one: it "
        "must be reported again, or else corrected"
    )


def _first_few(units: Iterable[UnitKey]) -> str:
    return ", ".join(f"{name} of {group}" for group, name in islice(units, _UNITS_NAMED))


def _how_it_lags(experiment: Experiment, lagging: LaggingRig) -> str:
    plan, rig = experiment.plan, experiment.ledger.rigs.get(lagging["rig"])
    name, age = wording.rig(lagging["rig"]), lagging["age"]
    goal = f"must reach {plan.at(lagging['must_reach'])}"
    if age is None:
        return f"{wording.plural(lagging['units'], 'unit')} on {name} {goal}"
    if rig is None and not age:
        return f"{name} has not reported and {goal}"
    if rig and rig.clock.has_gap:
        missing = wording.missing(rig.clock.gaps())
        return (
            f"{name} is trusted only to {plan.at(age)} while seq {missing} is missing, and {goal}"
        )
    if rig and rig.age:  # with a resolution, the age that it reported is above the floor
        age = max(age, rig.age)
    return f"{name} is at {plan.at(age)} and {goal}"


def units(experiment: Experiment) -> list[UnitStatus]:
    """Every unit that the plan or an event has named."""
    ledger = experiment.ledger
    return [
        {
            "group": group,
            "unit": name,
            "rig": ledger.name(unit.rig),
            "state": unit.ending.type if unit.ending else "running",
            "age": (unit.ending or max(unit.alive, ledger.floor(unit.rig))).age,
            "after": unit.ending.after if unit.ending else None,
            "reported_as": list(unit.numbers) if len(unit.numbers) > 1 else [],
            "conflicts": [
                {**event.to_dict(), "rig": ledger.name(rig)} for rig, event in unit.conflicting
            ],
        }
        for (group, name), unit in ledger.units.items()
    ]


class Sighting(NamedTuple):
    """A person saw a unit working at this age, or a whole rig if no unit is named."""

    rig: str
    group: str | None
    unit: str | None
    age: Decimal


def sightings(experiment: Experiment) -> list[Sighting]:
    """What people have entered as seen working, as it now stands, with the highest age first."""
    ledger = experiment.ledger
    found: list[Sighting] = []
    for submission in experiment.history.logged:
        if submission.source not in ("person", "person-vouching"):
            continue
        for sent in submission.events:
            event = ledger.amended(submission.rig, sent)
            if event and event.type == "alive":
                rig = ledger.name(submission.rig)
                found.append(Sighting(rig, event.group, event.unit, event.age))
    return sorted(dict.fromkeys(found), key=lambda sighting: sighting.age, reverse=True)
