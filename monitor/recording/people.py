"""Recording what people do to an experiment."""

from monitor.common.errors import ClashError, NotFoundError
from monitor.fold import alerting, uncounted
from monitor.fold.actions import Acknowledge, Action
from monitor.fold.experiment import Experiment
from monitor.recording import meanwhile, messages, missed
from monitor.recording.recorder import Recorder
from monitor.schema.alerts import Alert
from monitor.schema.log_entries import ActionEntry
from monitor.store.queries import Parcel
from monitor.store.transaction import Transaction


def act(recorder: Recorder, name: str, action: Action) -> None:
    """Check an action, log it, and write what follows from it."""
    transaction, consequences = recorder.transaction, recorder.consequences
    experiment = recorder.find(name)
    if experiment is None:
        raise NotFoundError(name)
    meanwhile.check_action(recorder, experiment, action)
    entry = action.entry(experiment)
    dismissed: list[Alert] = []
    if isinstance(action, Acknowledge):
        dismissed = _dismissible(recorder, experiment, action.alerts(experiment))
        entry["alerts"] = [alert.to_dict() for alert in dismissed]
    consequences.flush_heartbeats(experiment)
    position = transaction.append(name, "action", action.by, entry)
    was_stop_withheld = experiment.stop_in_doubt is not None
    incidents, untrue = _take(transaction, experiment, entry)
    consequences.clear_alerts(experiment, [*dismissed, *untrue])
    if _is_a_visit(experiment, entry):
        messages.note_visit(recorder, experiment, entry["rig"])
    consequences.settle(experiment, incidents, has_new_evidence=not experiment.archived)

    if experiment.stop_in_doubt:
        transaction.unpost_decision(name)
    elif was_stop_withheld and not experiment.archived:
        transaction.repost_decision(name)
    if units := _overruled(entry):  # what their readings had concluded no longer stands
        messages.apply_to_readings(recorder, name, lambda intake: intake.reset(units))
    if experiment.archived:
        _leave_the_broker(transaction, experiment, position)


def _dismissible(recorder: Recorder, experiment: Experiment, alerts: list[Alert]) -> list[Alert]:
    """While a running test's unit reads as failing, only its ending can settle that."""
    is_about_readings = experiment.plan.readings and any(one.kind == "uncounted" for one in alerts)
    if not is_about_readings or experiment.state != "running":
        return alerts
    standing = messages.intake_of(recorder, experiment).standing_alerts() & experiment.alerts.keys()
    if dismissible := [alert for alert in alerts if alert.key not in standing]:
        return dismissible
    raise ClashError(
        f"{alerts[0].unit} of {alerts[0].group} still reads as failing, so its alert stays. Enter "
        "its failure, or its withdrawal if the fault is not its own, or have it read as working"
    )


def _take(
    transaction: Transaction, experiment: Experiment, entry: ActionEntry
) -> alerting.AlertChanges:
    """Besides its doubts, an amendment raises an alert for each ending that it leaves uncounted."""
    if "changes" not in entry and entry["action"] != "undo-round":
        return alerting.take_checked_action(experiment, entry)
    old_ledger = experiment.ledger  # such an action makes a new one
    before = uncounted.in_history(experiment)
    doubts = alerting.take_checked_action(experiment, entry)
    after = uncounted.in_history(experiment)
    displaced = uncounted.alerts(experiment, (after[key] for key in after if key not in before))
    unsettled = missed.taken_back(transaction, experiment, old_ledger)
    return doubts._replace(raised=[*doubts.raised, *displaced, *unsettled])


def _is_a_visit(experiment: Experiment, entry: ActionEntry) -> bool:
    """An entry about one unit must not hide that a rig's own messages have stopped."""
    if entry["action"] == "enter" and not entry["vouch"]:
        return experiment.ledger.name(entry["rig"]) not in experiment.ledger.rigs
    return entry["action"] in ("enter", "round")


def _overruled(entry: ActionEntry) -> list[tuple[str | None, str | None]]:
    """The units whose events an action amends, or whose endings it undoes."""
    changes = entry.get("changes", ())
    events = [event for change in changes for event in (change["old"], change["new"]) if event]
    if entry["action"] == "undo-round":
        events += [event for event in entry["events"][entry["rig"]] if event["type"] != "alive"]
    return [(event.get("group"), event.get("unit")) for event in events]


def _leave_the_broker(transaction: Transaction, experiment: Experiment, position: int) -> None:
    """End an archived experiment's subscriptions, and clear its retained messages."""
    plan = experiment.plan
    if plan.readings:
        transaction.set_routes(plan.id, [])  # its readings stay, so that its curves can be drawn
    channels = ["status", "decision"]
    if experiment.draws:
        rigs = map(experiment.ledger.name, plan.layout)
        channels += [f"commands/{rig}" for rig in rigs if rig]
    for channel in channels:  # an empty payload clears a retained message
        transaction.post(Parcel(position, channel, plan.id, ""), supersedes=True)
