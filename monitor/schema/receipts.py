"""A message from a rig, and the answer to it."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256

from msgspec import Struct

from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import RefusalError
from monitor.schema.events import Event
from monitor.schema.log_entries import RefusalEntry
from monitor.schema.payloads import Fate, Receipt, ReceiptEvent

KEPT_BYTES = 16 * 1024
"""How much of a refused message goes into the audit log."""
_LONGEST_NAME = 200
"""An experiment's or a rig's name is cut to this, as a refused message can have any."""
_LONGEST_KEY, _MOST_IGNORED_KEYS = 40, 20

_KEYS = frozenset(Event.__struct_fields__)
_DIFFERENCE_KEYS = frozenset(("type", "pair", "value", "seq"))

_NOT_COUNTED: dict[Fate, str] = {
    "conflict": "conflict: that unit has another ending or another rig; a person must settle it",
    "stray_rig": "not counted: this rig is not one of the experiment's",
    "voided": "not counted: a person has voided this event",
    "corrected": "not counted as sent: a person has corrected this event",
    "archived": "not counted: the experiment is archived",
}


class Message(Struct, frozen=True, gc=False):
    """As it arrived: no part of it has been checked."""

    experiment: str
    rig: str
    payload: bytes
    reply_to: str | None = None
    """The channel for the receipt, if it came over MQTT."""
    qos: int = 1
    topic: str | None = None
    """Only for a reading, whose topic says which unit it is about."""

    @property
    def sender(self) -> tuple[str, str]:
        """The experiment and the rig that it claims, cut to a length that is safe to keep."""
        return self.experiment[:_LONGEST_NAME], self.rig[:_LONGEST_NAME]

    def rig_name(self) -> str:
        """Raises `RefusalError` if the name is not one that a rig may have."""
        try:
            return checks.rig_name(self.rig)
        except ValueError as error:
            raise RefusalError("invalid_rig", f"the rig's name {error}") from None

    @property
    def actor(self) -> str:
        """Who the audit log says sent it."""
        try:
            return f"rig:{self.rig_name()}"
        except RefusalError:
            return "rig:"


def accepted(
    message: Message,
    sent: Sequence[Json],
    events: Sequence[Event],
    fates: Sequence[Fate],
    entry: int | None,
) -> Receipt:
    """The receipt for a message that was understood. `entry` is its position in the log."""
    code = None
    told: list[ReceiptEvent] = []
    ignored: set[str] = set()
    for event, fate in zip(events, fates, strict=True):
        told.append({**event.to_dict(), "fate": fate})
        if code is None and fate in _NOT_COUNTED:
            code = fate
    for given in sent:
        understood = _DIFFERENCE_KEYS if given["type"] == "difference" else _KEYS
        if not understood.issuperset(given):
            ignored |= given.keys() - understood
    is_duplicate = fates.count("duplicate") == len(fates)
    return {
        "experiment": message.experiment[:_LONGEST_NAME],
        "rig": message.rig[:_LONGEST_NAME],
        "status": "duplicate" if is_duplicate else "stored",
        "code": code,
        "reason": _NOT_COUNTED[code] if code else None,
        "entry": entry,
        "sha256": sha256(message.payload).hexdigest(),
        "counted": code is None,
        "events": told,
        "ignored": _listed(ignored) if ignored else [],
    }


def _listed(keys: set[str]) -> list[str]:
    return sorted({key[:_LONGEST_KEY] for key in keys})[:_MOST_IGNORED_KEYS]


def refused(message: Message, why: RefusalError, entry: int | None) -> Receipt:
    return {
        "experiment": message.experiment[:_LONGEST_NAME],
        "rig": message.rig[:_LONGEST_NAME],
        "status": "refused",
        "code": why.code,
        "reason": str(why),
        "entry": entry,
        "sha256": sha256(message.payload).hexdigest(),
        "counted": False,
        "events": [],
        "ignored": [],
    }


def without_events(receipt: str) -> str:
    """A receipt that is too large for the broker, cut to what the rig cannot know already."""
    whole = codec.loads(receipt)
    return codec.dumps(whole | {"events": [], "events_omitted": len(whole["events"])})


def refusal_entry(message: Message, why: RefusalError) -> RefusalEntry:
    """What the log keeps of a refused message, so that a person can enter it by hand."""
    body: RefusalEntry = {
        "experiment": message.experiment[:_LONGEST_NAME],
        "rig": message.rig[:_LONGEST_NAME],
        "code": why.code,
        "reason": str(why),
        "sha256": sha256(message.payload).hexdigest(),
        "topic": message.topic or "",
        "bytes": len(message.payload),
    }
    if not message.topic:
        del body["topic"]
    kept = message.payload[:KEPT_BYTES]
    try:
        body["payload"] = kept.decode()
    except UnicodeDecodeError:
        body["payload_base64"] = b64encode(kept).decode()
    return body
