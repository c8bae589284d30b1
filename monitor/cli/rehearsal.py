"""For `precede check`: messages put through a plan, with nothing stored."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from engine.registry import FrozenDesign
from monitor.cli.output import say
from monitor.common import checks
from monitor.common.errors import RefusalError, UserError
from monitor.common.files import read_bytes
from monitor.fold import decisions, wording
from monitor.fold.experiment import Experiment
from monitor.readings import rule
from monitor.readings.intake import MAX_READING_BYTES, Intake
from monitor.readings.roster import Reading
from monitor.schema.events import parse_event, parse_message
from monitor.schema.mapping import route_of
from monitor.schema.payloads import AlertPayload, Decision
from monitor.schema.plan import Plan

_LINES_SHOWN = 20
"""Of each kind, for one message."""


class MessageEffects(TypedDict):
    events: list[Mapping[str, Any]]
    """One that was made from a reading also has the `rule` that made it."""
    notes: list[str]
    alerts: list[AlertPayload]


class RehearsedMessage(MessageEffects):
    topic: str
    decision: Decision | None


def rehearse(
    plan: Plan, design: FrozenDesign, topics: Sequence[str], payloads: Sequence[str], retained: bool
) -> list[RehearsedMessage]:
    if len(topics) == 1 and payloads:
        topics = [topics[0]] * len(payloads)
    if len(topics) != len(payloads):
        raise UserError("give --payload with --topic: one topic, or one for each payload")
    experiment = Experiment.unstored(plan.to_dict(), design)
    intake = Intake(experiment, stored={}, history={})
    results: list[RehearsedMessage] = []
    for topic, given in zip(topics, payloads, strict=True):
        payload = _payload_bytes(given)
        *levels, rig = topic.split("/")
        if route_of(topic) in plan.routes:
            effects = _take_reading(experiment, intake, Reading(topic, payload, retained))
        elif levels[-2:] == [plan.id, "events"]:
            effects = _take_events(experiment, rig, payload)
        else:
            example = plan.channels[0].topic if plan.channels else f"precede/{plan.id}/events/RIG"
            raise UserError(f"the plan reads nothing on {checks.quoted(topic)}: try {example}")
        if decision := decisions.next_decision(experiment, lambda: None):
            experiment.take_decision(decision)
        results.append({"topic": topic, **effects, "decision": decision})
    return results


def _payload_bytes(payload: str) -> bytes:
    """The text itself, or for `@FILE` the content of that file."""
    if not payload.startswith("@"):
        return payload.encode(errors="surrogateescape")
    file = payload.removeprefix("@")
    try:
        return read_bytes(Path(file), MAX_READING_BYTES)
    except UserError as error:
        raise UserError(f"{file} {error}") from None


def _take_reading(experiment: Experiment, intake: Intake, reading: Reading) -> MessageEffects:
    effects: MessageEffects = {"events": [], "notes": [], "alerts": []}
    immediate = intake.take(reading)
    # What the daemon would put off until later is done at once here.
    deferred = [intake.wake(wake) for wake in immediate.wakes]
    for outcome in [immediate, *deferred]:
        # Reversed, so that the first of several alerts with one key is the one that is kept.
        alerts = {alert.key: alert for alert in reversed(outcome.raised)}
        for derived in outcome.messages:
            effect = experiment.receive(derived.rig, derived.parsed(), derived.ordered).effect
            alerts |= {alert.key: alert for alert in effect.incidents}
            effects["events"] += derived.entry()["events"]
        effects["notes"] += outcome.notes
        effects["alerts"] += [alert.to_dict() for alert in alerts.values()]
    return effects


def _take_events(experiment: Experiment, rig: str, payload: bytes) -> MessageEffects:
    try:
        _, events = parse_message(payload)
        effect = experiment.receive(rig, events).effect
    except RefusalError as refusal:
        return {"events": [], "notes": [f"refused ({refusal.code}): {refusal}"], "alerts": []}
    alerts = [*effect.incidents, *experiment.ledger.conditions()]
    return {
        "events": [event.to_dict() for event in events],
        "notes": sorted(set(effect.fates)),
        "alerts": [alert.to_dict() for alert in alerts],
    }


def print_mapping(plan: Plan) -> None:
    for source in plan.readings:
        channels = [channel for channel in plan.channels if channel.source is source]
        example = channels[0]
        units = wording.plural(len(channels), "unit")
        say(f"Readings for {units}, such as {example.unit} on {example.topic}.")
        say(f"  Failure: {example.value or 'the value'} {rule.describe(source, example.first)}.")
    unmapped = plan.unmapped_count
    if plan.readings and unmapped:
        say(
            f"No readings are mapped to {wording.plural(unmapped, 'unit')}, which must send events."
        )


def print_messages(plan: Plan, results: Sequence[RehearsedMessage]) -> None:
    for number, result in enumerate(results, 1):
        say(f"\nMessage {number}, on {result['topic']}:")
        lines = result["notes"][:_LINES_SHOWN]
        for event in result["events"][:_LINES_SHOWN]:
            why = f" ({event['rule']})" if "rule" in event else ""
            kind = "heartbeat" if event["type"] == "alive" else event["type"]
            lines.append(f"becomes a {kind}: {wording.event(plan, parse_event(event))}{why}")
        if not result["events"]:
            lines.append("becomes no event")
        lines += [f"ALERT: {alert['message']}" for alert in result["alerts"][:_LINES_SHOWN]]
        if decision := result["decision"]:
            lines.append(f"{decision['action']}: {decision['reason']}")
        for line in lines:
            say(f"  {line}")
