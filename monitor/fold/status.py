"""An experiment's status: where the test stands, and what it is waiting for."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import islice

from engine.lives import Bound
from engine.outlook import Prospect, doing_worse, prospect
from monitor.codec import Json
from monitor.fold import wording
from monitor.fold.experiment import Experiment

_GAPS_SHOWN = 10


def status(experiment: Experiment) -> Json:
    plan, evidence = experiment.plan, experiment.evidence
    lives = experiment.ledger.units.lives
    outlook, lagging, waiting_for = Prospect(None), [], None
    if experiment.state == "running":
        if evidence.finding is None:
            outlook = prospect(evidence, lives[plan.baseline], lives[plan.candidate])
        lagging = list(_lagging(experiment, outlook))
        waiting_for = _waiting_for(experiment, outlook, lagging)
    warning = None
    if plan.test.sides == 1 and (p_value := doing_worse(evidence)) is not None:
        warning = (
            f"{plan.candidate} is failing clearly sooner than {plan.baseline} (p = {p_value:.2g}, "
            "as a hint only); this one-sided test cannot give that verdict."
        )
    return {
        "experiment": plan.id,
        "state": experiment.state,
        "failures": experiment.tally("failure"),
        "withdrawals": experiment.tally("withdrawal"),
        **experiment.evaluation(),
        "verdict": experiment.decision and experiment.decision["verdict"],
        "failures_to_stop": outlook.failures_to_stop,
        "waiting_for": waiting_for,
        "lagging": lagging,
        "candidate_worse": warning is not None,
        "warning": warning,
        "rigs": _rigs(experiment),
        "alerts": [alert.to_dict() for alert in experiment.alerts.values()],
    }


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


def _lagging(experiment: Experiment, outlook: Prospect) -> Iterator[Json]:
    """The rigs with running units that the verdict needs to see outlive some age."""
    if outlook.awaited_age is None:
        return
    plan, ledger = experiment.plan, experiment.ledger
    groups = [ledger.units.lives[getattr(plan, role)] for role in outlook.awaited_roles]
    for place in plan.layout:
        behind = sum(g.running_before(place, Bound(outlook.awaited_age, True)) for g in groups)
        if behind:
            yield {
                "rig": ledger.name(place),
                "age": ledger.floor(place).age if plan.clock == "rig" else None,
                "must_reach": outlook.awaited_age,
                "units": behind,
            }


def _lag(
    experiment: Experiment, rig: str, age: Decimal | None, must_reach: Decimal, units: int
) -> str:
    plan, heard = experiment.plan, experiment.ledger.rigs.get(rig)
    name, goal = (
        wording.rig(rig),
        f"must {'pass' if plan.resolution else 'reach'} {plan.at(must_reach)}",
    )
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


def _waiting_for(experiment: Experiment, outlook: Prospect, lagging: list[Json]) -> str:
    plan, ledger = experiment.plan, experiment.ledger
    if experiment.evidence.finding:
        if ledger.units.conflicts:
            units = ", ".join(f"{u} of {g}" for g, u in islice(ledger.units.conflicts, 3))
            return f"a person must resolve the conflict over {units}, as the verdict depends on it"
        rigs = " and ".join(ledger.name(place) for place in ledger.wary_floors())
        return f"the age of {rigs} stepped backwards, and the verdict depends on the higher one"
    if lagging:
        return "; ".join(_lag(experiment, **lag) for lag in lagging)
    if outlook.failures_to_stop == 0:
        return f"rejection is certain, and is held for the next failure of {plan.candidate}"
    if outlook.failures_to_stop:
        more = wording.plural(outlook.failures_to_stop, "more failure")
        return f"{more} of {plan.baseline} before the next of {plan.candidate} would stop the test"
    return f"the verdict needs more failures, and those of {plan.baseline} alone cannot give it"
