"""For `precede check`: messages put through a plan, with nothing stored."""

from collections.abc import Sequence
from pathlib import Path

from engine.registry import FrozenDesign
from monitor.cli.output import say
from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import RefusalError, UserError
from monitor.common.files import read_bytes
from monitor.fold import decisions, wording
from monitor.fold.experiment import Experiment
from monitor.readings import rule
from monitor.readings.intake import MAX_READING_BYTES, Intake
from monitor.readings.roster import Reading
from monitor.schema.events import parse_event, parse_message
from monitor.schema.mapping import route_of
from monitor.schema.plan import Plan, count

_SHOWN = 20


def rehearse(
    plan: Plan, design: FrozenDesign, topics: Sequence[str], payloads: Sequence[str], retained: bool
) -> list[Json]:
    if len(topics) not in (min(len(payloads), 1), len(payloads)):
        raise UserError("give --payload with --topic: one topic, or one for each payload")
    experiment = Experiment.unstored(plan.to_dict(), design)
    intake, results = Intake(experiment, {}), []
    for topic, payload in zip([*topics] * len(payloads), map(_bytes, payloads), strict=False):
        if route_of(topic) in plan.routes:
            result = _reading(experiment, intake, Reading(topic, payload, retained))
        elif (levels := topic.split("/"))[-3:-1] == [plan.id, "events"]:
            result = _event(experiment, levels[-1], payload)
        else:
            like = next((c.topic for c in plan.channels), f"precede/{plan.id}/events/RIG")
            raise UserError(f"the plan reads nothing on {checks.quoted(topic)}: try {like}")
        if decision := decisions.next_decision(experiment, lambda: None):
            experiment.take_decision(decision)
        results.append({"topic": topic, **result, "decision": decision})
    return results


def _bytes(payload: str) -> bytes:
    if not payload.startswith("@"):
        return payload.encode(errors="surrogateescape")
    try:
        return read_bytes(Path(payload[1:]), MAX_READING_BYTES)
    except UserError as error:
        raise UserError(f"{payload[1:]} {error}") from None


def _reading(experiment: Experiment, intake: Intake, reading: Reading) -> Json:
    result: Json = {"events": [], "notes": [], "alerts": []}
    outcomes = [intake.take(reading)]
    outcomes += map(intake.wake, outcomes[0].wakes)
    for outcome in outcomes:
        alerts = {alert.key: alert for alert in reversed(outcome.raised)}
        for body in outcome.messages():
            events = [parse_event(event) for event in body["events"]]
            effect = experiment.receive(body["rig"], events, "ordered" in body).effect
            alerts |= {alert.key: alert for alert in effect.incidents}
            result["events"] += body["events"]
        result["notes"] += outcome.notes
        result["alerts"] += [alert.to_dict() for alert in alerts.values()]
    return result


def _event(experiment: Experiment, rig: str, payload: bytes) -> Json:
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
        one, units = channels[0], wording.plural(len(channels), "unit")
        say(f"Readings for {units}, such as {one.unit} on {one.topic}.")
        say(f"  Failure: {one.value or 'the value'} {rule.describe(source, one.first)}.")
    if plan.readings and (rest := sum(map(count, plan.groups.values())) - len(plan.channels)):
        say(f"No readings are mapped to {wording.plural(rest, 'unit')}, which must send events.")


def print_messages(plan: Plan, results: Sequence[Json]) -> None:
    for number, result in enumerate(results, 1):
        say(f"\nMessage {number}, on {result['topic']}:")
        lines = result["notes"][:_SHOWN]
        for event in result["events"][:_SHOWN]:
            why = f" ({event['rule']})" if "rule" in event else ""
            kind = "heartbeat" if event["type"] == "alive" else event["type"]
            lines.append(f"becomes a {kind}: {wording.event(plan, parse_event(event))}{why}")
        lines += [] if result["events"] else ["becomes no event"]
        lines += [f"ALERT: {alert['message']}" for alert in result["alerts"][:_SHOWN]]
        if decision := result["decision"]:
            lines.append(f"{decision['action']}: {decision['reason']}")
        for line in lines:
            say(f"  {line}")
