"""The failures and withdrawals that a refused message may have held.

It is read as leniently as can be, since its faults are why it was refused.
"""

from base64 import b64decode
from collections.abc import Iterator
from typing import Any, NamedTuple

from monitor.common import checks, codec
from monitor.common.errors import RefusalError
from monitor.schema.events import MAX_MESSAGE_BYTES, MAX_SEQ, Event, parse_sent
from monitor.schema.log_entries import RefusalEntry

_WORDS_FOR_ENDINGS = b"fail", b"withdr", b"difference"


class PossibleEnding(NamedTuple):
    """As much as can be told of one, which may be nothing."""

    group: str | None = None
    unit: str | None = None
    event: Event | None = None
    seq: int | None = None

    @classmethod
    def of(cls, event: Event) -> "PossibleEnding":
        return cls(event.group, event.unit, event, event.seq)


UNREADABLE = PossibleEnding()


def in_payload(payload: bytes) -> list[PossibleEnding]:
    try:
        given = codec.parse(payload) if len(payload) <= MAX_MESSAGE_BYTES else None
    except ValueError:
        given = None
    if given is None:
        return [UNREADABLE] if _mentions_an_ending(payload) else []
    items = given if isinstance(given, list) else [given]
    return [ending for item in items for ending in _in_item(item)]


def in_refusal(entry: RefusalEntry) -> list[PossibleEnding]:
    """The log keeps only the start of a long message, and anything may have followed."""
    kept = entry["payload"].encode() if "payload" in entry else b64decode(entry["payload_base64"])
    return in_payload(kept) if len(kept) == entry["bytes"] else [UNREADABLE]


def _in_item(item: Any) -> Iterator[PossibleEnding]:
    fields = item if isinstance(item, dict) else {}
    if str(fields.get("type")).casefold() in ("alive", "ping"):
        return
    try:
        yield PossibleEnding.of(parse_sent(item))
    except RefusalError:
        if "unit" in fields or _mentions_an_ending(ascii(item).encode()):
            seq = fields.get("seq")
            is_numbered = type(seq) is int and 0 <= seq <= MAX_SEQ
            yield PossibleEnding(*_names(fields), None, seq if is_numbered else None)


def _mentions_an_ending(payload: bytes) -> bool:
    text = payload.replace(b"\0", b"").lower()  # without its zeros, UTF-16 can be read too
    return any(word in text for word in _WORDS_FOR_ENDINGS)


def _names(fields: dict[str, Any]) -> tuple[str | None, str | None]:
    try:
        return checks.name(fields.get("group")), checks.name(fields.get("unit"))
    except ValueError:
        return None, None
