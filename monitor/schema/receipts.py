"""A message from a rig, and the answer to it."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import RefusalError
from monitor.schema.events import Event, parse_message

KEPT_BYTES = 16 * 1024
"""How much of a refused message goes into the audit log."""

_NOT_COUNTED = {
    "conflict": "conflict: that unit has another ending or another rig; a person must settle it",
    "stray_rig": "not counted: this rig is not one of the experiment's",
    "voided": "not counted: a person has voided this event",
    "corrected": "not counted as sent: a person has corrected this event",
    "archived": "not counted: the experiment is archived",
}


class Message(NamedTuple):
    """As it arrived: no part of it has been checked."""

    experiment: str
    rig: str
    payload: bytes
    reply_to: str | None = None
    """The channel for the receipt, if it came over MQTT."""
    qos: int = 1
    topic: str | None = None
    """Only for a reading, whose topic says which unit it is about."""

    def rig_name(self) -> str:
        try:
            return checks.rig_name(self.rig)
        except ValueError as error:
            raise RefusalError("invalid_rig", f"the rig's name {error}") from None

    @property
    def actor(self) -> str:
        try:
            return f"rig:{self.rig_name()}"
        except RefusalError:
            return "rig:"


def _receipt(
    message: Message, status: str, code: str | None, reason: str | None, entry: int | None
) -> Json:
    return {
        "experiment": message.experiment[:200],
        "rig": message.rig[:200],
        "status": status,
        "code": code,
        "reason": reason,
        "entry": entry,
        "sha256": sha256(message.payload).hexdigest(),
    }


def taken(
    message: Message,
    sent: Sequence[Json],
    events: Sequence[Event],
    fates: Sequence[str],
    entry: int | None,
) -> Json:
    code, status, told = None, "duplicate", []
    for event, fate in zip(events, fates, strict=True):
        code = code or (fate if fate in _NOT_COUNTED else None)
        status = status if fate == "duplicate" else "stored"
        told.append(event.to_dict() | {"fate": fate})
    return _receipt(message, status, code, code and _NOT_COUNTED[code], entry) | {
        "counted": code is None,
        "events": told,
        "ignored": sorted({key[:40] for event in sent for key in _ignored(event)})[:20],
    }


def _ignored(sent: Json) -> set[str]:
    known = ("type", "pair", "value", "seq") if sent["type"] == "difference" else Event._fields
    return sent.keys() - known


def refused(message: Message, why: RefusalError, entry: int | None) -> Json:
    nothing: Json = {"counted": False, "events": [], "ignored": []}
    return _receipt(message, "refused", why.code, str(why), entry) | nothing


def refusal_entry(message: Message, why: RefusalError) -> Json:
    kept = message.payload[:KEPT_BYTES]
    try:
        payload = {"payload": kept.decode()}
    except UnicodeDecodeError:
        payload = {"payload_base64": b64encode(kept).decode()}
    body = _receipt(message, "refused", why.code, str(why), None)
    del body["status"], body["entry"]
    topic = {"topic": message.topic} if message.topic else {}
    return body | topic | {"bytes": len(message.payload)} | payload


def held_an_ending(refusal: str) -> bool:
    """Whether the message in this `refusal` entry is sound, and has more than heartbeats."""
    try:
        _, events = parse_message(codec.loads(refusal)["payload"].encode())
    except (RefusalError, ValueError, LookupError, TypeError):
        return False
    return any(event.type != "alive" for event in events)
