"""Which alerts an experiment's state calls for, and which it no longer does.

An alert comes from an *incident*, which is something that has just happened, or from a *condition*,
which is true of the evidence now. Nothing here opens or closes one: the recorder logs each change,
and the experiment then takes it in.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from engine.core.lives import NEVER
from monitor.fold import decisions, uncounted, wording
from monitor.fold.experiment import Experiment
from monitor.schema.alerts import Alert, AlertKey
from monitor.schema.events import Event
from monitor.schema.log_entries import ActionEntry

_RESTORED = Alert("restored", "", wording.RESTORED)


class AlertChanges(NamedTuple):
    raised: Sequence[Alert] = ()
    cleared: Sequence[Alert] = ()


_NO_CHANGES = AlertChanges()


def changes(experiment: Experiment, incidents: Sequence[Alert] = ()) -> AlertChanges:
    conditions, open_alerts = _conditions(experiment), experiment.alerts
    if not (conditions or incidents or open_alerts):
        return _NO_CHANGES
    current = {alert.key: alert for alert in conditions}
    cleared = [alert for alert in open_alerts.values() if _is_over(experiment, alert, current)]
    # Where alerts share a key, the first incident gives the wording, as it says what happened.
    current |= {alert.key: alert for alert in reversed(incidents) if is_news(experiment, alert)}
    return AlertChanges(
        [alert for key, alert in current.items() if key not in open_alerts], cleared
    )


def _conditions(experiment: Experiment) -> list[Alert]:
    if experiment.archived:
        return []
    found = experiment.ledger.conditions()
    if len(experiment.plan.groups) > 2:
        found += _slots_to_free(experiment)
    if experiment.is_held_by_restore and (experiment.stop_in_doubt or not experiment.stop_in_force):
        found.append(_RESTORED)
    return found


def _slots_to_free(experiment: Experiment) -> Iterator[Alert]:
    """For each candidate that is settled while the test goes on, until its units are taken off."""
    if experiment.stop_in_force or experiment.evaluation.finding:
        return
    for name, settled in decisions.candidates(experiment).items():
        if settled.state != "running" and experiment.ledger.units.lives[name].youngest != NEVER:
            yield Alert("settled", "", wording.settled(experiment.plan, name, settled), name)


def _is_over(experiment: Experiment, alert: Alert, conditions: dict[AlertKey, Alert]) -> bool:
    if experiment.archived:
        return True
    match alert.kind:
        case "gap" | "conflict" | "settled":
            return alert.key not in conditions
        case "stray_rig":
            return experiment.ledger.place(alert.rig) is not None
        case "voided":
            unit = experiment.ledger.units.get((alert.group or "", alert.unit or ""))
            return unit is not None and unit.ending is not None
        case "uncounted":
            return uncounted.is_settled(experiment.ledger, alert)
        case "silent":
            return not silence_matters(experiment, alert.rig)
        case "offline":
            return experiment.stop_in_force is not None
    return False


def is_news(experiment: Experiment, alert: Alert) -> bool:
    """A warning about a rig's set-up is given once. Any other is given again once it is cleared."""
    if alert.kind == "delivery" and not alert.holds:
        return alert.key not in experiment.alerts_ever_raised
    if alert.kind == "uncounted" and uncounted.is_settled(experiment.ledger, alert):
        return False
    return alert.key not in experiment.alerts


def silence_matters(experiment: Experiment, rig: str) -> bool:
    """Whether the test is running and has running units on this rig."""
    ledger = experiment.ledger
    place = ledger.place(rig)
    if experiment.state != "running" or place is None:
        return False
    return any(lives.running_before(place, NEVER) for lives in ledger.units.lives.values())


def delivery_risks(
    experiment: Experiment, rig: str, events: Sequence[Event], qos: int
) -> list[Alert]:
    """An alert if a rig without `seq` sends at QoS 0, or at more than one QoS.

    A failure could then be lost, or overtaken by a later heartbeat, and nothing would show it.
    """
    if None not in [event.seq for event in events]:
        return []
    if experiment.plan.clock == "unit" or experiment.ledger.place(rig) is None:
        return []
    first = experiment.first_qos.setdefault(rig, qos)
    if qos == first and qos != 0:
        return []
    alert = Alert("delivery", rig, wording.delivery(rig, {first, qos}))
    return [alert] if is_news(experiment, alert) else []


def take_checked_action(experiment: Experiment, entry: ActionEntry) -> AlertChanges:
    """Have the experiment take in a new action, and give the doubts that it adds and removes.

    What people enter thus meets the same checks as what rigs send. An open alert goes if the action
    has made it untrue, and any other doubt that it stood for then comes out.
    """
    if "changes" not in entry and entry["action"] not in ("enter", "import", "round", "undo-round"):
        experiment.take_action(entry)
        return _NO_CHANGES
    before = set(experiment.history.suspicions())
    experiment.take_action(entry)
    after = experiment.history.suspicions()
    gone = before.difference(after)
    untrue = {key: alert for key, alert in experiment.alerts.items() if alert in gone}
    raised = [alert for alert in after if alert not in before or alert.key in untrue]
    # Only an acknowledgement ends a hold.
    held = [alert for alert in untrue.values() if alert.holds]
    raised += [
        alert._replace(message=wording.still_held(alert.group, alert.unit)) for alert in held
    ]
    return AlertChanges(raised, list(untrue.values()))
