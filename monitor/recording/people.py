"""Recording what people do to an experiment."""

from monitor.common.errors import NotFoundError
from monitor.fold import alerting
from monitor.fold.actions import Acknowledge, Action
from monitor.fold.experiment import Experiment
from monitor.recording import meanwhile, messages
from monitor.recording.recorder import Recorder
from monitor.schema.log_entries import ActionEntry, Change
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
    consequences.flush_heartbeats(experiment)
    position = transaction.append(name, "action", action.by, entry)
    was_stop_withheld = experiment.stop_in_doubt is not None
    dismissed = action.alerts(experiment) if isinstance(action, Acknowledge) else []
    incidents, untrue = alerting.take_checked_action(experiment, entry)
    consequences.clear_alerts(experiment, [*dismissed, *untrue])
    if _is_a_visit(experiment, entry):
        messages.note_visit(recorder, experiment, entry["rig"])
    consequences.settle(experiment, incidents, has_new_evidence=not experiment.archived)

    if experiment.stop_in_doubt:
        transaction.unpost_decision(name)
    elif was_stop_withheld and not experiment.archived:
        transaction.repost_decision(name)
    if changes := entry.get("changes"):
        _overrule_readings(recorder, name, changes)
    if experiment.archived:
        _leave_the_broker(transaction, experiment, position)


def _is_a_visit(experiment: Experiment, entry: ActionEntry) -> bool:
    """An entry about one unit must not hide that a rig's own messages have stopped."""
    if entry["action"] == "enter" and not entry["vouch"]:
        return experiment.ledger.name(entry["rig"]) not in experiment.ledger.rigs
    return entry["action"] in ("enter", "round")


def _overrule_readings(recorder: Recorder, name: str, changes: list[Change]) -> None:
    """What the readings had concluded of these units has been overruled."""
    events = [event for change in changes for event in (change["old"], change["new"]) if event]
    units = [(event.get("group"), event.get("unit")) for event in events]
    messages.apply_to_readings(recorder, name, lambda intake: intake.reset(units))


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
