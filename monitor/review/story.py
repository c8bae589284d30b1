"""The log in words, and an experiment as it stood after each piece of evidence."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold.wording import plural
from monitor.store.chain import Entry

_EVENTS_SHOWN = 12
_STEPS = ("plan", "event", "heartbeats", "action", "draw", "rules")
_DONE = {
    "correct": "Corrected an event",
    "void": "Voided an event",
    "resolve": "Resolved a conflict",
    "acknowledge": "Acknowledged alerts",
    "abort": "Aborted the test",
    "archive": "Archived the experiment",
    "restore": "Held new stops, after a restore",
}


class Told(NamedTuple):
    entry: Entry
    text: str
    reason: str = ""
    changes: Sequence[tuple[str, str]] = ()
    """The old and the new form of each amended event."""


def event_text(event: Json | None, unit: str = "") -> str:
    if event is None:
        return "nothing"
    if event["type"] == "difference":
        return f"pair {event['pair']} differs by {event['value']}"
    age = f"{event['age']} {unit}".rstrip()
    if event.get("unit") is None:
        return f"the rest were working at {age}"
    verb = {"failure": "failed", "withdrawal": "was withdrawn", "alive": "was working"}[
        event["type"]
    ]
    when = f"at {age}" if event.get("after") is None else f"between {event['after']} and {age}"
    return f"{event['unit']} of {event['group']} {verb} {when}"


def _events(events: Sequence[Json], unit: str) -> str:
    more = f"; and {len(events) - _EVENTS_SHOWN:,} more" * (len(events) > _EVENTS_SHOWN)
    text = "; ".join(event_text(event, unit) for event in events[:_EVENTS_SHOWN]) + more
    return text.replace("the rest", "The rest", 1) if text.startswith("the rest") else text


def _action(body: Json, unit: str) -> str:
    match body["action"]:
        case "enter":
            vouched = ", and vouched for its rig" * body["vouch"]
            return f"Entered: {event_text(body['event'], unit)}{vouched}"
        case "difference":
            return f"Set the difference of pair {body['pair']} to {body['value']}"
        case "import":
            source = f" from {body['file']['name']}" if body["file"] else ""
            return f"Imported {plural(sum(map(len, body['events'].values())), 'event')}{source}"
        case "waive":
            return f"Waived the missing messages of {body['rig']}"
        case "sign-off":
            return f"Signed off revision {body['revision']} ({body['verdict'].replace('_', ' ')})"
    return _DONE[body["action"]]


def _daemon(body: Json) -> str:
    text = {"started": "The daemon started", "stopped": "The daemon stopped"}.get(body["event"])
    text = f"{text}, version {body['version']}" if text else body["event"].capitalize()
    text += f", on {body['host']}" if "host" in body else ""
    return f"{text}. {body['note']}" if body.get("note") else text


def _text(kind: str, body: Json, unit: str) -> str:
    match kind:
        case "plan":
            design, late = body["design"], ", after the fact" * bool(body.get("after_the_fact"))
            return f"Planned{late}: {design['statistic']}, with size {design['size']:.4f}"
        case "event":
            return _events(body["events"], unit)
        case "heartbeats":
            beats = (
                f"{rig} at {max(e['age'] for e in own)} {unit}" for rig, own in body["rigs"].items()
            )
            return f"Latest heartbeats: {', '.join(beat.rstrip() for beat in beats)}"
        case "refusal":
            return f"Refused a message of {body['bytes']:,} bytes: {body['reason']}"
        case "evaluation":
            verdict = body["verdict"] or "open"
            return f"Stage {body['stage']}: statistic {body['statistic']}, verdict {verdict}"
        case "decision":
            return f"Revision {body['revision']}, {body['action']}: {body['reason']}"
        case "action":
            return _action(body, unit)
        case "draw":
            return f"Drew {', '.join(body['units'])} for removal at stage {body['stage']}"
        case "alert":
            return f"Alert {body['state']}: {body['message']}"
        case "rules":
            return f"Judged from here on by version {body['rules']} of the rules"
        case "account":
            roles = f" ({', '.join(body['roles'])})" if "roles" in body else ""
            return f"Account {body['account']}{roles}: {body['event']}"
    return _daemon(body)


def tell(entry: Entry, unit: str = "") -> Told:
    try:
        body = codec.loads(entry.body)
        if entry.kind != "action":
            return Told(entry, _text(entry.kind, body, unit))
        pairs = (
            (event_text(c["old"], unit), event_text(c["new"], unit))
            for c in body.get("changes", ())
        )
        return Told(entry, _action(body, unit), body["reason"], list(dict.fromkeys(pairs)))
    except (ValueError, LookupError, TypeError, AttributeError):
        return Told(entry, "This entry cannot be read: run `precede audit verify`")


def steps(entries: Iterable[Entry]) -> list[list[Entry]]:
    """Each piece of evidence with what followed from it, up to the stop if there is one."""
    found: list[list[Entry]] = []
    for entry in entries:
        if entry.kind == "plan" or (found and entry.kind in _STEPS):
            found.append([])
        if found and entry.kind != "refusal":
            found[-1].append(entry)
    decided = [(k, e) for k, step in enumerate(found) for e in step if e.kind == "decision"]
    stopped = decided and codec.loads(decided[-1][1].body)["action"] == "stop"
    return found[: decided[-1][0] + 1] if stopped else found
