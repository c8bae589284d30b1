"""What rigs report, and how a message becomes events."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

from msgspec import Struct

from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import RefusalError
from monitor.schema.payloads import EventPayload, EventType

MAX_MESSAGE_BYTES = 256 * 1024
MAX_SEQ = 2**53

_T = TypeVar("_T")


class Event(Struct, frozen=True, gc=False):
    type: EventType
    """A difference has its pair as `unit` and its value as `age`, until a plan gives it units."""
    age: Decimal
    group: str | None = None
    unit: str | None = None
    after: Decimal | None = None
    seq: int | None = None

    @property
    def claim(self) -> "Event":
        """What it says, apart from the number of the message that said it."""
        if self.seq is None:
            return self
        return Event(self.type, self.age, self.group, self.unit, self.after)

    @property
    def identity(self) -> "Event":
        """What a person's correction of this event applies to.

        For a failure or a withdrawal that is the claim under any number, as a unit ends only once.
        A heartbeat keeps its number, because a rig can truly reach an age that it once misread.
        """
        return self if self.type == "alive" else self.claim

    def to_dict(self) -> EventPayload:
        payload: EventPayload = {"type": self.type, "age": self.age}
        if self.group is not None:
            payload["group"] = self.group
        if self.unit is not None:
            payload["unit"] = self.unit
        if self.after is not None:
            payload["after"] = self.after
        if self.seq is not None:
            payload["seq"] = self.seq
        return payload


def parse_message(payload: bytes) -> tuple[list[Json], list[Event]]:
    """The events of a message, as they were sent and as they are understood.

    A ping has none: it only asks for a receipt, to learn that a daemon has the experiment.
    """
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RefusalError(
            "too_large", f"the message is too large: the size limit is {MAX_MESSAGE_BYTES:,} bytes"
        )
    try:
        given = codec.parse(payload)
    except ValueError as error:
        raise RefusalError("malformed_json", f"the message is not valid JSON: {error}") from None
    if isinstance(given, dict):
        return ([], []) if given.get("type") == "ping" else ([given], [parse_sent(given)])
    sent = given if isinstance(given, list) else [given]
    if not sent:
        raise RefusalError("invalid_event", "the message is an empty array")
    events = []
    for index, item in enumerate(sent):
        try:
            events.append(parse_sent(item))
        except RefusalError as refusal:
            raise located(refusal, index, len(sent)) from None
    return sent, events


def located(refusal: RefusalError, index: int, total: int) -> RefusalError:
    """The refusal of one event, reworded to say which event of its message it was."""
    if total == 1:
        return refusal
    return RefusalError(refusal.code, f"event {index + 1} of {total}: {refusal}; none was counted")


def parse_sent(given: Any) -> Event:
    """An event, or the difference of a pair."""
    if not isinstance(given, dict) or given.get("type") != "difference":
        return parse_event(given)
    pair, value = _field(given, "pair", checks.name), _field(given, "value", checks.signed)
    if pair is None or value is None:
        raise _invalid(f"{'value' if pair else 'pair'} is missing")
    return Event("difference", value, unit=pair, seq=_field(given, "seq", _seq))


def parse_event(given: Any) -> Event:
    """Keys that are not understood are allowed: gateways add their own."""
    if not isinstance(given, dict):
        raise _invalid(f"an event must be a JSON object, not {checks.quoted(given)}")
    kind = given.get("type")
    if kind not in ("failure", "alive", "withdrawal"):
        raise _invalid(f"type must be failure, alive or withdrawal, not {checks.quoted(kind)}")
    age = _field(given, "age", checks.number, "invalid_age")
    if age is None:
        raise RefusalError("invalid_age", "age is missing")
    group, unit = _field(given, "group", checks.name), _field(given, "unit", checks.name)
    is_about_a_unit = kind != "alive" or group or unit
    if is_about_a_unit and not (group and unit):
        raise _invalid(f"{'unit' if group else 'group'} is missing: a unit is named by both")
    after = _field(given, "after", checks.number, "invalid_age")
    if after is not None and kind != "failure":
        raise _invalid("only a failure can have `after`")
    if after is not None and after > age:
        raise RefusalError("invalid_age", f"after ({after}) must not be later than age ({age})")
    seq = _field(given, "seq", _seq)
    return Event(kind, age, group, unit, None if after == age else after, seq)


def _field(
    given: Json, key: str, check: Callable[[Any], _T], code: str = "invalid_event"
) -> _T | None:
    try:
        return None if (value := given.get(key)) is None else check(value)
    except ValueError as error:
        raise RefusalError(code, f"{key} {error}") from None


def _seq(given: Any) -> int:
    if type(given) not in (int, Decimal) or not 0 <= given <= MAX_SEQ or given != int(given):
        raise ValueError(f"must be a whole number from 0 to 2^53, not {checks.quoted(given)}")
    return int(given)


def _invalid(reason: str) -> RefusalError:
    return RefusalError("invalid_event", reason)
