"""Finding each unit's age and reading in a JSON payload, or in a bare value."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from monitor import codec, values
from monitor.readings import scalars
from monitor.readings.roster import ABSENT, Reading, Roster, Sample
from monitor.readings.source import Channel
from monitor.readings.track import Track, mark

_GOOD = {"1", "ok", "valid", *map(str, range(192, 220))}  # those numbers are OPC's


class _MissingError(ValueError):
    """The payload has nothing at the plan's path. It may be about other units."""


def take(roster: Roster, tracks: Sequence[Track], reading: Reading) -> None:
    """Raises `ValueError` if the payload cannot be read."""
    document, topic = _decode(reading.payload), reading.topic
    faults, about_some = [], False
    for track in tracks:
        try:
            for sample, item in _samples(track.channel, topic, document):
                about_some = True
                _take_sample(roster, track, reading, sample, mark(topic, item))
        except ValueError as error:
            faults.append((track, error))
    for track, fault in faults:
        if not (reading.retained or (about_some and isinstance(fault, _MissingError))):
            track.state.current &= topic != track.channel.age_topic
            roster.fault(track, topic, str(fault))


def _take_sample(roster: Roster, track: Track, reading: Reading, sample: Sample, own: str) -> None:
    # With no age in it, the same payload again is most likely a new reading.
    dated = sample.age is not ABSENT and sample.value is not ABSENT
    if not roster.follows(track):
        return
    if track.is_repeat(own, dated or reading.redelivered) and not reading.retained:
        roster.hear(track)
        roster.outcome.notes.append("This repeats an earlier message.")
    else:
        roster.feed(track, reading.topic, sample, "retained" if reading.retained else "live")


def _decode(payload: bytes) -> Any:
    try:
        return codec.parse(payload)
    except ValueError as error:
        text = payload.decode("utf-8-sig", "replace").strip().rstrip("\0")
        if text.startswith(("{", "[")) or "\ufffd" in text:
            raise ValueError(f"it is not valid JSON: {error}") from None
        return text


def _pick(document: Any, path: str) -> Any:
    """Follows keys and list indexes between dots. A key may hold dots itself."""
    if isinstance(document, list):
        head, dot, rest = path.partition(".")
        if head.isascii() and head.isdigit() and int(head) < len(document):
            return _pick(document[int(head)], rest) if dot else document[int(head)]
    elif isinstance(document, dict):
        if path in document:
            return document[path]
        for cut in (at for at, character in enumerate(path) if character == "."):
            if (found := _pick(document.get(path[:cut]), path[cut + 1 :])) is not ABSENT:
                return found
    return ABSENT


def _samples(channel: Channel, topic: str, document: Any) -> Iterator[tuple[Sample, Any]]:
    """Each with the part of the payload that it came from. Raises `ValueError`."""
    is_age = topic == channel.age_topic
    path = channel.age if is_age else channel.value
    items = _pick(document, channel.each) if channel.each else document
    if items is ABSENT and not is_age:
        raise _MissingError(f"it has no {channel.each!r}")
    if not isinstance(items, list) or (path and path.partition(".")[0].isdigit()):
        items = [document if items is ABSENT else items]
    for item in items:
        found = ((_pick(item, key), wanted) for key, wanted in channel.match)
        if all(is_age if v is ABSENT else _state(v) == wanted for v, wanted in found):
            value = _value(item, path)
            fault = _fault(channel, item, path, value, strict=not is_age)
            if is_age:
                yield Sample(value, ABSENT, fault), item
            elif channel.age_topic:
                yield Sample(ABSENT, value, fault), item
            elif (age := _pick(item, channel.age or "")) is ABSENT:
                raise ValueError(f"it has no {channel.age!r} to give the age")
            else:
                yield Sample(age, value, fault), item


def _state(value: Any) -> str | None:
    return scalars.state(value) if isinstance(value, str | int | Decimal) else None


def _value(item: Any, path: str | None) -> Any:
    value = _pick(item, path) if path else item
    if isinstance(value, dict):
        path, value = f"{path}.value" if path else "value", value.get("value", ABSENT)
    if value is ABSENT:
        raise _MissingError(f"it has no {path!r}")
    if isinstance(value, dict | list) or (isinstance(value, str) and len(value) > 200):
        raise ValueError(f"{values.quoted(value)} is not one reading")
    return value


def _fault(channel: Channel, item: Any, path: str | None, value: Any, strict: bool) -> str | None:
    if value is None or isinstance(value, codec.NonFinite):
        return f"its value is {value or 'null'}"
    quality = _pick(item, channel.quality) if channel.quality else _usual_quality(item, path)
    if quality is ABSENT:
        return f"it has no {channel.quality!r}" if channel.quality and strict else None
    state = _state(quality) or ""
    good = state in (channel.source.good or _GOOD)
    if good or (not channel.source.good and state.startswith("good")):
        return None
    return f"its quality is {values.quoted(quality)}"


def _usual_quality(item: Any, path: str | None) -> Any:
    """A key called quality or q, as near to the value as there is one."""
    parts = path.split(".") if path else []
    for depth in range(len(parts), -1, -1):
        holder = _pick(item, ".".join(parts[:depth])) if depth else item
        for key, value in holder.items() if isinstance(holder, dict) else ():
            is_reading = parts[depth : depth + 1] == [key]
            if key.lower() == "quality" and not is_reading:
                return value
            # A battery's charge is called q too.
            if key == "q" and not is_reading and isinstance(value, bool | str):
                return value
    return ABSENT
