"""The log in words, and its division into steps that a reviewer can go through one by one."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold.wording import plural
from monitor.present.phrases import grounds, stop_line, test_line
from monitor.schema.log_entries import (
    AccountEntry,
    ActionEntry,
    AlertEntry,
    DaemonEntry,
    DrawEntry,
    EvaluationEntry,
    EventEntry,
    HeartbeatsEntry,
    PlanEntry,
    RefusalEntry,
    RulesEntry,
)
from monitor.schema.payloads import Decision, EventPayload
from monitor.schema.verdicts import VERDICTS
from monitor.store.chain import Entry

_EVENTS_SHOWN = 12
_BEGINS_A_STEP = ("plan", "event", "heartbeats", "action", "draw", "rules")
_PLAIN_ACTIONS = {
    "correct": "Corrected an event",
    "void": "Voided an event",
    "resolve": "Resolved a conflict",
    "abort": "Aborted the test",
    "archive": "Archived the experiment",
    "restore": "Held new stops, after a restore",
}
_OVERRIDES = {
    "undo-round": "undone round",
    "waive": "waiver of lost messages",
    "acknowledge": "acknowledged alert",
    "restore": "restore from a backup",
    "abort": "abort",
}
_VERBS = {"failure": "failed", "withdrawal": "was withdrawn", "alive": "was working"}


class EntryInWords(NamedTuple):
    entry: Entry
    text: str
    reason: str = ""
    changes: Sequence[tuple[str, str]] = ()
    """The old and the new form of each amended event."""


def in_words(entry: Entry, age_unit: str = "") -> EntryInWords:
    try:
        body = codec.loads(entry.body)
        if entry.kind == "action":
            return _action_in_words(entry, body, age_unit)
        return EntryInWords(entry, _text(entry.kind, body, age_unit))
    except (ValueError, LookupError, TypeError, AttributeError):
        return EntryInWords(entry, "This entry cannot be read: run “precede audit verify”")


def steps(entries: Iterable[Entry], past_the_stop: bool = False) -> list[list[Entry]]:
    """Each piece of evidence with what followed from it, by default up to any stop."""
    found: list[list[Entry]] = []
    last_decision: Entry | None = None
    steps_to_decision = 0
    for entry in entries:
        if entry.kind == "refusal" or (not found and entry.kind != "plan"):
            continue
        if entry.kind in _BEGINS_A_STEP:
            found.append([])
        found[-1].append(entry)
        if entry.kind == "decision":
            last_decision, steps_to_decision = entry, len(found)
    if last_decision and not past_the_stop and codec.loads(last_decision.body)["action"] == "stop":
        return found[:steps_to_decision]
    return found


def _text(kind: str, body: Any, age_unit: str) -> str:
    match kind:
        case "plan":
            return _plan_text(body)
        case "event":
            return _message_text(body, age_unit)
        case "heartbeats":
            return _heartbeats_text(body, age_unit)
        case "refusal":
            return _refusal_text(body)
        case "evaluation":
            return _evaluation_text(body)
        case "decision":
            return _decision_text(body)
        case "draw":
            return _draw_text(body)
        case "alert":
            return _alert_text(body)
        case "rules":
            return _rules_text(body)
        case "account":
            return _account_text(body)
    return _daemon_text(body)


def _plan_text(body: PlanEntry) -> str:
    design = body["design"]
    late = ", after the fact" if body.get("after_the_fact") else ""
    return f"Planned{late}: {test_line(design)}"


def _event_text(event: Mapping[str, Any] | None, age_unit: str) -> str:
    """For an event as a rig sent it, or as an action holds it. A void one is None."""
    if event is None:
        return "nothing"
    if event["type"] == "difference":
        return f"pair {event['pair']} differs by {event['value']}"
    age = f"{event['age']} {age_unit}".rstrip()
    if event.get("unit") is None:
        return f"the rest were working at {age}"
    when = f"at {age}" if event.get("after") is None else f"between {event['after']} and {age}"
    return f"{event['unit']} of {event['group']} {_VERBS[event['type']]} {when}"


def _message_text(body: EventEntry, age_unit: str) -> str:
    events = body["events"]
    text = "; ".join(_event_text(event, age_unit) for event in events[:_EVENTS_SHOWN])
    if len(events) > _EVENTS_SHOWN:
        text += f"; and {len(events) - _EVENTS_SHOWN:,} more"
    # Any other opening is the name of a unit, whose case must be kept.
    return text.replace("the rest", "The rest", 1) if text.startswith("the rest") else text


def _heartbeats_text(body: HeartbeatsEntry, age_unit: str) -> str:
    latest = []
    for rig, heartbeats in body["rigs"].items():
        age = max(heartbeat["age"] for heartbeat in heartbeats)
        latest.append(f"{rig} at {age} {age_unit}".rstrip())
    return f"Latest heartbeats: {', '.join(latest)}"


def _refusal_text(body: RefusalEntry) -> str:
    return f"Refused a message of {body['bytes']:,} bytes: {body['reason']}"


def _evaluation_text(body: EvaluationEntry) -> str:
    verdict = body["verdict"] or "open"
    return f"Stage {body['stage']}: statistic {body['statistic']}, verdict {verdict}"


def _decision_text(body: Decision) -> str:
    headline = stop_line(body) if body["action"] == "stop" else "Keep testing"
    return f"Revision {body['revision']}. {headline}. {grounds(body)}"


def _draw_text(body: DrawEntry) -> str:
    return f"Drew {', '.join(body['units'])} for removal at stage {body['stage']}"


def _alert_text(body: AlertEntry) -> str:
    return f"Alert {body['state']}: {body['message']}"


def _rules_text(body: RulesEntry) -> str:
    return f"Judged from here on by version {body['rules']} of the rules"


def _account_text(body: AccountEntry) -> str:
    roles = f" ({', '.join(body['roles'])})" if "roles" in body else ""
    return f"Account {body['account']}{roles}: {body['event']}"


def _daemon_text(body: DaemonEntry) -> str:
    if body["event"] in ("started", "stopped"):
        text = f"The daemon {body['event']}, version {body['version']}"
    else:
        text = body["event"].capitalize()
    if "host" in body:
        text += f", on {body['host']}"
    if body.get("note"):
        text += f". {body['note']}"
    return text


def _action_in_words(entry: Entry, body: ActionEntry, age_unit: str) -> EntryInWords:
    changes = [
        (_event_text(change["old"], age_unit), _event_text(change["new"], age_unit))
        for change in body.get("changes", ())
    ]
    distinct_changes = list(dict.fromkeys(changes))
    return EntryInWords(entry, _action_text(body, age_unit), body["reason"], distinct_changes)


def _action_text(body: ActionEntry, age_unit: str) -> str:
    match body["action"]:
        case "enter":
            rest = (
                ", and the rest were working" if body["vouch"] and "unit" in body["event"] else ""
            )
            return f"Entered{_on(body)}: {_event_text(body['event'], age_unit)}{rest}"
        case "round":
            return f"Inspected {body['rig'] or 'the rig'}: {_round_text(body, age_unit)}"
        case "undo-round":
            return f"Undid the round{_on(body)} in which {_round_text(body, age_unit)}"
        case "difference":
            return f"Set the difference of pair {body['pair']} to {body['value']}"
        case "import":
            source = f" from {body['file']['name']}" if body["file"] else ""
            imported = sum(len(events) for events in body["events"].values())
            return f"Imported {plural(imported, 'event')}{source}"
        case "waive":
            return f"Waived the missing messages of {body['rig']}"
        case "sign-off":
            if body["verdict"] is None:
                raise ValueError("only a verdict can be signed off")
            return f"Signed off revision {body['revision']} ({VERDICTS[body['verdict']]})"
        case "acknowledge":
            return f"Acknowledged: {' '.join(alert['message'] for alert in body['alerts'])}"
    changes = body.get("changes", ())
    units = sorted({change["original"].get("unit", "") for change in changes} - {""})
    rigs = sorted({change["rig"] for change in changes} - {""})
    about = (f" {word} {', '.join(own)}" for word, own in (("of", units), ("on", rigs)) if own)
    return _PLAIN_ACTIONS[body["action"]] + "".join(about)


def _on(body: ActionEntry) -> str:
    return f" on {body['rig']}" if body["rig"] else ""


def _round_text(body: ActionEntry, age_unit: str) -> str:
    endings = [event for event in body["events"][body["rig"]] if event["type"] != "alive"]
    age = f"{body['age']} {age_unit}".rstrip()
    if not endings:
        return f"nothing more had failed by {age}"
    dead = _dead_from_another_cause(body)
    # Those come first in a round, and a reviewer must see each of them.
    told = [
        f"{event['unit']} of {event['group']} was found dead from another cause at {age}, and "
        f"counts as withdrawn at {event['age']} {age_unit}".rstrip()
        for event in dead
    ]
    if rest := [dict(event) for event in endings[len(dead) :]]:
        told.append(_message_text({"rig": body["rig"], "events": rest}, age_unit))
    return "; ".join(told)


def _dead_from_another_cause(inspection: ActionEntry) -> list[EventPayload]:
    """A round dates these from when they last worked, and any other withdrawal at its own age."""
    events, age = inspection["events"][inspection["rig"]], inspection["age"]
    return [event for event in events if event["type"] == "withdrawal" and event["age"] < age]


def for_review(entries: Iterable[Entry], age_unit: str) -> list[EntryInWords]:
    """Whatever changed, overrode or set aside the evidence, and each stop that fell."""
    told = [in_words(entry, age_unit) for entry in entries if entry.kind in ("action", "decision")]
    return [one for one in marking_outdated(told) if kind_of_change(one.entry)]


def kind_of_change(entry: Entry) -> str | None:
    """In a word or two. None for an entry that a reviewer need not look into."""
    if entry.kind not in ("action", "decision"):
        return None
    body = codec.loads(entry.body)
    if entry.kind == "decision":
        return "withdrawn stop" if body.get("withdraws") else None
    if body["action"] == "round":
        return "round with a death from another cause" if _dead_from_another_cause(body) else None
    return "correction" if body.get("changes") else _OVERRIDES.get(body["action"])


def marking_outdated(told: Sequence[EntryInWords]) -> list[EntryInWords]:
    """The same, with a mark on each entry whose events were later undone or corrected."""
    marks, rounds = dict[int, str](), dict[str, list[int]]()
    reports: dict[tuple[Any, ...], list[int]] = {}
    for number, one in enumerate(told):
        body = codec.loads(one.entry.body) if one.entry.kind in ("action", "event") else {}
        if body.get("action") == "undo-round":
            marks[rounds[body["rig"]].pop()] = "UNDONE."
            continue
        for change in body.get("changes", ()):
            for earlier in reports.get(_claim(change["original"]), ()):
                marks.setdefault(earlier, f"CORRECTED in entry {one.entry.position}.")
        if body.get("action") == "round":
            rounds.setdefault(body["rig"], []).append(number)
        for event in _reported(body):
            reports.setdefault(_claim(event), []).append(number)
    return [
        one._replace(text=f"{marks[number]} {one.text}") if number in marks else one
        for number, one in enumerate(told)
    ]


def _reported(body: Json) -> list[Json]:
    """The failures and withdrawals in a message, a round, an import or an entry by hand."""
    events = body.get("events") or ([body["event"]] if "event" in body else [])
    listed = chain(*events.values()) if isinstance(events, dict) else events
    return [event for event in listed if event["type"] in ("failure", "withdrawal")]


def _claim(event: Mapping[str, Any]) -> tuple[Any, ...]:
    return event["type"], event["age"], str(event.get("group")), str(event.get("unit"))


def is_action(entry: Entry, name: str) -> bool:
    return entry.kind == "action" and codec.loads(entry.body)["action"] == name
