"""What an experiment's evidence calls for: a verdict, a new revision of its decision, or a draw.

The engine gives a verdict on the evidence as it was reported. Before that becomes a stop, it must
also hold however the open doubts are settled, and no alert may be holding it. Nothing here changes
the experiment: the recorder logs what these functions give, and the experiment then takes it in.

So it must hold if either of a unit's two endings is true or was another unit's, if the higher of
two ages or a person's entry is wrong, and if a failure at an age that its unit was said to have
outlived really came at any later age.
"""

from collections.abc import Callable
from typing import cast

from engine.core.interface import CandidateState, DueDraw, Finding, Outcome
from engine.core.null_law import NullLaw
from monitor.common.codec import Json
from monitor.fold import wording
from monitor.fold.experiment import Experiment, SecondOpinion
from monitor.fold.rules import TODAY
from monitor.schema.log_entries import EvaluationEntry
from monitor.schema.payloads import Decision, DecisionDetails, Standing, WithdrawnStop
from monitor.schema.plan import count

_NO_DOUBT = ("silent", "settled")
"""Alerts that cast no doubt on a decision, which therefore does not list them."""
_P_VALUE_DIGITS = 10
"""Later digits may differ from one machine to another."""


def finding(experiment: Experiment) -> Finding | None:
    """The verdict that may be published now, or None if the test must go on.

    A stop that is in force is not withdrawn for a doubt alone: that is for a person to settle.
    """
    found = experiment.evaluation.finding
    if experiment.stop_in_doubt == "superseded":
        return None
    if found is None or found == experiment.stop_in_force:
        return found
    if experiment.is_held and not _ends_whatever_is_uncounted(experiment, found):
        return None
    return found if _holds_either_way(experiment, found) else None


def _holds_either_way(experiment: Experiment, found: Finding | None) -> bool:
    ledger = experiment.ledger
    if not (ledger.units.conflicts or ledger.rigs_in_doubt()):
        return True
    with ledger.without_doubtful_claims():
        return experiment.evaluate_afresh().finding == found


def _ends_whatever_is_uncounted(experiment: Experiment, found: Finding) -> bool:
    """At the last age the rigs must stop anyway, and a stop without a verdict claims nothing."""
    holding = {alert.kind for alert in experiment.alerts.values() if alert.holds}
    if found.verdict != "inconclusive" or holding != {"uncounted"} or experiment.is_held_by_restore:
        return False
    outcome = experiment.evaluation.outcome(None)
    return outcome is not None and outcome.causes == ("max_age",)


def candidates(experiment: Experiment) -> dict[str, CandidateState]:
    """What has become of each of several candidates.

    People take a settled candidate's units off, so it must pass the same checks as a stop.
    """
    states, ledger = experiment.evaluation.candidates(), experiment.ledger
    if experiment.stop_in_force or all(own.state == "running" for own in states.values()):
        return states
    sure = {} if experiment.is_held else states
    if sure and (ledger.units.conflicts or ledger.rigs_in_doubt()):
        with ledger.without_doubtful_claims():
            sure = experiment.evaluate_afresh().candidates()
    return {
        name: own
        if name in sure and sure[name].state == own.state
        else own._replace(state="running", age=None)
        for name, own in states.items()
    }


def due_draw(experiment: Experiment) -> DueDraw | None:
    """The draw of units for removal that is due. No unit is taken off for a test that is over."""
    if not experiment.plan.test.removals:
        return None
    if experiment.archived or experiment.aborted or experiment.is_held or finding(experiment):
        return None
    return experiment.evaluation.due_draw


def standing(experiment: Experiment) -> Standing:
    progress = experiment.evaluation.progress()
    return {
        "stage": progress.stage,
        "placements": list(progress.placements),
        "statistic": progress.statistic,
        "critical": progress.critical,
    }


def evaluation_entry(experiment: Experiment) -> EvaluationEntry:
    found = finding(experiment)
    return {**standing(experiment), "verdict": found.verdict if found else None}


def estimate(experiment: Experiment) -> Json | None:
    """The confidence bounds for the shift in life, if the plan asks for them."""
    bounds = experiment.design.bounds
    return bounds.report(experiment.groups, experiment.plan.resolution) if bounds else None


def next_decision(
    experiment: Experiment, null_law: Callable[[], NullLaw | None]
) -> Decision | None:
    """The revision that the evidence now calls for, or None if the verdict has not changed.

    The null law gives the p-value. It is asked for only for a stop, as it can be slow to fetch.
    """
    if experiment.archived:
        return None
    if experiment.aborted:
        return None if experiment.stop_in_force else _aborted(experiment)
    found = finding(experiment)
    if found == experiment.stop_in_force:
        return None
    outcome = experiment.evaluation.outcome(null_law()) if found else None
    if outcome:
        return revision(experiment, outcome, wording.reason(experiment.plan, outcome))
    if experiment.is_held_by_restore:
        return revision(experiment, None, wording.RESTORED)
    return revision(experiment, None, wording.HELD if experiment.is_held else None)


def _aborted(experiment: Experiment) -> Decision:
    reason = f"A person aborted the test before it had a verdict: {experiment.aborted}"
    return {
        **revision(experiment, None, reason),
        "action": "stop",
        "verdict": "inconclusive",
        "causes": ["aborted"],
    }


def revision(experiment: Experiment, outcome: Outcome | None, reason: str | None) -> Decision:
    """The next decision: a stop with this outcome, or without one a decision to continue."""
    plan, ledger = experiment.plan, experiment.ledger
    withdraws: WithdrawnStop | None = None
    if (last := experiment.decision) and experiment.stop_in_force:
        withdraws = {"revision": last["revision"], "verdict": last["verdict"]}
        reason = wording.withdrawn(last["revision"], experiment.stop_in_force.verdict, reason)
    position = outcome or experiment.evaluation.progress()
    decision: Decision = {
        "experiment": plan.id,
        "action": "stop" if outcome else "continue",
        "verdict": outcome.finding.verdict if outcome else None,
        "stage": position.stage,
        "age": outcome.age if outcome else ledger.oldest,
        "placements": list(position.placements),
        "size": experiment.design.size,
        "revision": experiment.last_revision + 1,
        "reason": reason,
        "direction": outcome.finding.direction if outcome else None,
        "p_value": rounded_p_value(outcome.p_value) if outcome else None,
        "causes": list(outcome.causes) if outcome else [],
        "units_not_destroyed": {
            group: count(units) - ledger.units.ended["failure", group]
            for group, units in plan.groups.items()
        },
        "withdraws": withdraws,
        "after_the_fact": experiment.after_the_fact,
        "open_alerts": sorted(
            {alert.kind for alert in experiment.alerts.values() if alert.kind not in _NO_DOUBT}
        ),
        "caveats": [*plan.caveats, *experiment.evaluation.caveats()],
        "rules": experiment.rulebook.version,
        **_details(experiment, outcome),
    }
    return experiment.rulebook.as_written(decision)


def rounded_p_value(p_value: float | None) -> float | None:
    return float(f"{p_value:.{_P_VALUE_DIGITS}g}") if p_value else p_value


def _details(experiment: Experiment, outcome: Outcome | None) -> DecisionDetails:
    details: DecisionDetails = {}
    stored_design = experiment.plan_entry["design"]
    if stored_design.get("simulation"):
        details["size_error"] = stored_design["size_error"]
        details["simulation"] = stored_design["simulation"]
    if stored_design.get("size_is_bound"):
        details["size_is_bound"] = True
    if outcome:  # each family of tests chooses its own keys
        details.update(cast(DecisionDetails, outcome.details))
    if bounds := estimate(experiment):
        details["estimate"] = bounds
    return details


# Stops that were made under earlier rules


def is_due_for_new_rules(experiment: Experiment) -> bool:
    """A stop stands under the rules that made it, for as long as they still give it."""
    if experiment.rulebook is TODAY or experiment.archived or experiment.aborted:
        return False
    return experiment.stop_in_force is None or finding(experiment) != experiment.stop_in_force


def outdated_stop(experiment: Experiment) -> list[str]:
    """A warning, if the stop in force was made under earlier rules and today's would not."""
    if experiment.rulebook is TODAY or experiment.stop_in_force is None or experiment.aborted:
        return []
    submissions, kept = len(experiment.history.logged), experiment.second_opinion
    if kept is None or kept.submissions != submissions:
        kept = experiment.second_opinion = SecondOpinion(submissions, _second_opinion(experiment))
    return kept.warnings


def _second_opinion(experiment: Experiment) -> list[str]:
    """A doubt that its own rules also had is no reason: a person has had the alert for that."""
    today = experiment.under_todays_rules()
    holds = {alert.key for alert in today.history.suspicions() if alert.holds}
    if holds - experiment.alerts_ever_raised:
        found = None
    elif _holds_either_way(experiment, experiment.stop_in_force):
        found = finding(today)
    else:
        found = today.evaluation.finding
    if found == experiment.stop_in_force:
        return []
    return [wording.outdated(experiment.rulebook.version, found, bool(today.evaluation.finding))]


def ages_in_doubt(experiment: Experiment) -> list[str]:
    """A warning for each rig whose age is in doubt, where no alert is left to say so."""
    ledger = experiment.ledger
    alerted = {
        alert.rig for alert in experiment.alerts.values() if alert.kind in ("backwards", "conflict")
    }
    return [
        wording.age_in_doubt(experiment.plan, ledger.name(place), ledger.floor(place).age, sure.age)
        for place, sure in ledger.doubted_floors().items()
        if sure.age < ledger.floor(place).age and ledger.name(place) not in alerted
    ]


def caveats(experiment: Experiment) -> list[str]:
    """What qualifies the size or the stop, in sentences."""
    return [
        *outdated_stop(experiment),
        *ages_in_doubt(experiment),
        *experiment.plan.caveats,
        *experiment.evaluation.caveats(),
    ]
