"""Recording what rigs send, as events or as readings, and noticing when they fall silent."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal

from monitor.common import checks, codec, durations
from monitor.common.errors import IsolatedError, RefusalError
from monitor.fold import alerting, uncounted, wording
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.uncounted import Report
from monitor.readings.intake import Intake
from monitor.readings.roster import Reading, ReadingResult, Wake
from monitor.recording import missed
from monitor.recording.notices import Notice
from monitor.recording.recorder import Recorder
from monitor.schema import possible_endings, receipts
from monitor.schema.alerts import Alert
from monitor.schema.events import Event, parse_message
from monitor.schema.log_entries import EventEntry
from monitor.schema.payloads import AlertKind, Fate, Receipt
from monitor.schema.plan import SOLE_RIG, Plan
from monitor.schema.possible_endings import UNREADABLE
from monitor.schema.receipts import Message
from monitor.store import queries

# Events


def receive(recorder: Recorder, message: Message) -> Receipt:
    """Store a message, whatever it holds, and give its receipt."""
    try:
        experiment = recorder.find(message.experiment)
        if experiment is None:
            raise RefusalError(
                "unknown_experiment",
                f"unknown experiment {checks.quoted(message.experiment)}: start its plan "
                "first, then send this again",
            )
        receipt = _accept(recorder, experiment, message)
    except RefusalError as refusal:
        return refuse(recorder, message, refusal)
    return _answer(recorder, message, receipt)


def refuse(
    recorder: Recorder, message: Message, why: RefusalError, may_hold_a_stop: bool = True
) -> Receipt:
    """Keep a message in the log without counting it, and alert its experiment if it has one."""
    experiment = None
    with suppress(IsolatedError):  # an experiment that is set aside has an alert already
        experiment = recorder.find(message.experiment)
    position = _log_refusal(recorder, message, why)
    if experiment and not experiment.archived:
        # Whatever it held is missing from the evidence, and later messages vouch without it.
        alerts = []
        if not experiment.aborted:
            alerts.append(Alert("refused", "", wording.refused(position, str(why))))
        if may_hold_a_stop:
            reason = wording.was_refused(position, why.code)
            alerts += uncounted.alerts(experiment, _reports(message, reason))
        if any(alert.key not in experiment.alerts for alert in alerts):
            recorder.consequences.settle(experiment, alerts, has_new_evidence=False)
    elif experiment is None and position is None and may_hold_a_stop:
        position = _log_last_word(recorder, message, why)
    return _answer(recorder, message, receipts.refused(message, why, position))


def _reports(message: Message, why: str) -> list[Report]:
    if message.topic is not None:  # a reading, and whether it is failing was never found out
        return [Report(UNREADABLE, why)]
    sender = message.actor.removeprefix("rig:")
    return [Report(one, why, sender) for one in possible_endings.in_payload(message.payload)]


def _log_refusal(recorder: Recorder, message: Message, why: RefusalError) -> int | None:
    """Gives the position of the entry, or None if the sender is past its quota."""
    size = min(len(message.payload), receipts.KEPT_BYTES)
    unlogged = recorder.cache.refusals.spend(message.sender, size)
    if unlogged is None:
        return None
    entry = receipts.refusal_entry(message, why)
    if unlogged:
        entry["unlogged"] = unlogged
    name = message.experiment if checks.is_id(message.experiment) else None
    return recorder.transaction.append(name, "refusal", message.actor, entry)


def _log_last_word(recorder: Recorder, message: Message, why: RefusalError) -> int | None:
    """Past the quota, a plan that starts later must still learn that it has missed an ending."""
    if not (checks.is_id(message.experiment) and possible_endings.in_payload(message.payload)):
        return None
    match recorder.cache.refusals.last_word(message.experiment):
        case "message":
            entry = receipts.refusal_entry(message, why)
            entry["past_quota"] = True
            return recorder.transaction.append(message.experiment, "refusal", message.actor, entry)
        case "note":
            recorder.note(missed.ENDINGS_LOST)
    return None


def _accept(recorder: Recorder, experiment: Experiment, message: Message) -> Receipt:
    plan, rig = experiment.plan, message.rig_name()
    sent, events = parse_message(message.payload)
    if not events:  # a ping
        return receipts.accepted(message, [], [], [], None)
    events = as_failures(plan, events)
    entry: EventEntry = {"rig": rig, "events": sent}
    if experiment.archived:  # nothing counts any more, but an ending is still kept
        position = None
        if any(event.type != "alive" for event in events):
            position = recorder.transaction.append(plan.id, "event", message.actor, entry)
        return receipts.accepted(message, sent, events, ["archived"] * len(events), position)
    risks = alerting.delivery_risks(experiment, rig, events, message.qos)
    fates, position = _count(recorder, experiment, entry, events, risks)
    return receipts.accepted(message, sent, events, fates, position)


def _count(
    recorder: Recorder,
    experiment: Experiment,
    entry: EventEntry,
    events: Sequence[Event],
    risks: Sequence[Alert] = (),
) -> tuple[Sequence[Fate], int | None]:
    """Gives the fate of each event, and the position of their entry if they needed one."""
    plan, transaction, rig = experiment.plan, recorder.transaction, entry["rig"]
    was_unnamed = not plan.rigs and experiment.ledger.sole_rig is None
    strays = uncounted.from_a_stray_rig(experiment, rig, events)
    reception = experiment.receive(rig, events, "ordered" in entry)
    effect, position = reception.effect, None
    if effect.changed and not reception.waiting:
        recorder.consequences.log_heartbeats(experiment, reception.earlier)
        position = transaction.append(plan.id, "event", f"rig:{rig}", entry)
    for slot, heartbeat in reception.waiting:
        transaction.keep_heartbeat(plan.id, rig, slot.pattern, heartbeat)
    silence_ended = _note_contact(recorder, experiment, rig, was_unnamed)
    incidents = [*effect.incidents, *strays, *risks]
    if effect.changed or incidents or silence_ended:
        recorder.consequences.settle(experiment, incidents, has_new_evidence=position is not None)
    return effect.fates, position


def _answer(recorder: Recorder, message: Message, receipt: Receipt) -> Receipt:
    recorder.receipts[receipt["status"]] += 1
    if message.reply_to:
        recorder.notices.append(Notice(message.experiment, message.reply_to, codec.dumps(receipt)))
    return receipt


# Readings


def take_reading(recorder: Recorder, name: str, reading: Reading) -> None:
    now = recorder.transaction.now
    apply_to_readings(recorder, name, lambda intake: intake.take(reading, now))


def wake_readings(recorder: Recorder, name: str, wake: Wake) -> None:
    """A timer that an earlier reading asked for has run out."""
    apply_to_readings(recorder, name, lambda intake: intake.wake(wake))


def start_listening(recorder: Recorder, name: str, topic: str, connection: str) -> None:
    """The daemon has just subscribed to a topic that the experiment maps."""
    apply_to_readings(recorder, name, lambda intake: intake.start_listening(topic, connection))


def apply_to_readings(
    recorder: Recorder, name: str, step: Callable[[Intake], ReadingResult]
) -> None:
    """Take one step with an experiment's readings, and record the events and alerts that result."""
    experiment = recorder.find(name)
    if experiment is None or experiment.archived or not experiment.plan.readings:
        return
    result = step(intake_of(recorder, experiment))
    recorder.transaction.keep_readings(name, result.states)
    for wake in result.wakes:
        recorder.wakes.append((name, wake))
    if result.rebirth:
        recorder.rebirths.append(result.rebirth)

    # Alerts come first, so that a decision from this very message lists them.
    if result.raised or result.online:
        _record_reading_alerts(recorder, experiment, result)
    noted = set()  # counting a rig's events also notes that it was heard
    for derived in result.messages:
        entry = derived.entry()
        try:
            _count(recorder, experiment, entry, derived.parsed())
            noted.add(derived.rig)
        except RefusalError as refusal:
            message = Message(name, derived.rig, codec.dumps(entry["events"]).encode())
            refuse(recorder, message, refusal)
    if over := [experiment.alerts[key] for key in result.explained if key in experiment.alerts]:
        recorder.consequences.clear_alerts(experiment, over)
        recorder.consequences.settle(experiment, has_new_evidence=False)
    has_names = experiment.plan.rigs or experiment.ledger.sole_rig
    for heard in result.heard:
        rig = heard if has_names else SOLE_RIG
        if rig not in noted and _note_contact(recorder, experiment, rig, was_unnamed=False):
            recorder.consequences.settle(experiment, has_new_evidence=False)


def intake_of(recorder: Recorder, experiment: Experiment) -> Intake:
    """Raises `IsolatedError`, and sets the experiment aside, if its readings cannot be loaded."""
    try:
        return recorder.cache.intake(recorder.transaction.db, experiment)
    except IsolatedError as error:
        recorder.isolate(experiment.plan.id, error.cause)
        raise


def _record_reading_alerts(
    recorder: Recorder, experiment: Experiment, result: ReadingResult
) -> None:
    is_back_online = _clear_rig_alerts(recorder, experiment, "offline", result.online)
    raised = [alert for alert in result.raised if alerting.is_news(experiment, alert)]
    if experiment.stop_in_force:  # then only a doubt about the evidence behind the stop matters
        raised = [alert for alert in raised if alert.holds or alert.kind == "delivery"]
    if is_back_online or raised:
        recorder.consequences.settle(experiment, raised, has_new_evidence=False)


# Silence


_INTERVALS_OF_SILENCE = Decimal("1.5")


def patience(plan: Plan, is_by_hand: bool = False) -> float | None:
    """The seconds of silence before an alert. 0 is never, and None is the daemon's setting."""
    if plan.silent_after is not None:
        return float(plan.silent_after)
    if plan.inspect_every:
        return durations.in_seconds(_INTERVALS_OF_SILENCE * plan.inspect_every, plan.age_unit) or 0
    return 0 if is_by_hand else None


def note_visit(recorder: Recorder, experiment: Experiment, place: str) -> None:
    """A person has been to the rig. One that has never sent anything has nobody else."""
    plan, name = experiment.plan, experiment.ledger.name(place)
    is_by_hand = name not in experiment.ledger.rigs and not plan.readings
    recorder.transaction.set_contact(
        plan.id,
        name,
        True,
        watched=not experiment.stop_in_force,
        patience=patience(plan, is_by_hand),
    )
    _clear_rig_alerts(recorder, experiment, "silent", (name, place))


def _note_contact(recorder: Recorder, experiment: Experiment, rig: str, was_unnamed: bool) -> bool:
    """Note that a rig was heard. True if that clears an alert.

    `was_unnamed` says that this is the first message from the one rig of a plan without `[rigs]`.
    """
    plan, transaction = experiment.plan, recorder.transaction
    place = experiment.ledger.place(rig)
    if place is None:
        return False
    if was_unnamed:  # it is watched under its own name from now on
        transaction.watch(plan.id, [SOLE_RIG], watched=False)
    transaction.set_contact(
        plan.id, rig, heard=True, watched=not experiment.stop_in_force, patience=patience(plan)
    )
    return _clear_rig_alerts(recorder, experiment, "silent", (rig, place))


def _clear_rig_alerts(
    recorder: Recorder, experiment: Experiment, kind: AlertKind, rigs: Iterable[str]
) -> bool:
    """True if any was open."""
    if not experiment.alerts:
        return False
    keys = {Alert(kind, rig, "").key for rig in rigs} & experiment.alerts.keys()
    recorder.consequences.clear_alerts(experiment, [experiment.alerts[key] for key in keys])
    return bool(keys)


def notice_silence(recorder: Recorder, name: str, rig: str, seconds: float) -> None:
    """Raise an alert for a rig that seemed silent, unless it has been heard since that was seen."""
    transaction = recorder.transaction
    transaction.flush()
    if not queries.is_watched(transaction.db, name, rig, unheard_since=transaction.now - seconds):
        return
    transaction.watch(name, [rig], watched=False)
    experiment = recorder.find(name)
    if experiment and alerting.silence_matters(experiment, rig):
        alert = Alert("silent", rig, wording.silent(experiment.plan, rig, seconds))
        recorder.consequences.settle(experiment, [alert], has_new_evidence=False)
