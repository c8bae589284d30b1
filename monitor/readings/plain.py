"""Finding each unit's age and reading in a JSON payload, or in a bare value."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from monitor.common import checks, codec
from monitor.readings.roster import ABSENT, Reading, Roster, Sample
from monitor.readings.track import How, Track, mark
from monitor.schema import scalars
from monitor.schema.mapping import Channel

_GOOD = {"1", "ok", "valid", *map(str, range(192, 220))}  # those numbers are OPC's


class _MissingError(ValueError):
    """There is nothing at the plan's path. The message may be about other units."""


def take(roster: Roster, tracks: Sequence[Track], reading: Reading) -> None:
    """Raises `ValueError` if the payload cannot be read."""
    document, topic = _decode(reading.payload), reading.topic
    missing, about_some = {}, False
    for track in tracks:
        is_age = topic == track.channel.age_topic
        for item in _items(track.channel, document, is_age):
            try:
                sample = _sample(track.channel, item, is_age)
            except _MissingError as error:
                missing[track] = str(error)
                continue
            except ValueError as error:
                sample = Sample(None if is_age else ABSENT, fault=str(error))
            about_some = True
            _take_sample(roster, track, reading, sample, item)
    if not (about_some or reading.retained):
        for track, why in missing.items():
            roster.fault(track, topic, why)


def _take_sample(roster: Roster, track: Track, reading: Reading, sample: Sample, item: Any) -> None:
    how: How = "retained" if reading.retained else "redelivered" if reading.redelivered else "live"
    if sample.age is not ABSENT and sample.value is not ABSENT and roster.follows(track):
        own = mark(reading.topic, item)
        if reading.retained:
            track.state.retained = own
        elif own == track.state.retained or track.is_repeat(own, sample.value, reading.redelivered):
            roster.hear(track)
            roster.outcome.notes.append("This repeats an earlier message.")
            return
    roster.feed(track, reading.topic, sample, how)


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


def _items(channel: Channel, document: Any, is_age: bool) -> Iterator[Any]:
    """The parts of the payload that may be this unit's."""
    path = channel.age if is_age else channel.value
    items = _pick(document, channel.each) if channel.each else document
    if items is ABSENT or (path and path.partition(".")[0].isdigit() and items is document):
        yield document
        return
    for item in items if isinstance(items, list) else [items]:
        found = ((_pick(item, key), wanted) for key, wanted in channel.match)
        if all(is_age if v is ABSENT else _state(v) == wanted for v, wanted in found):
            yield item


def _sample(channel: Channel, item: Any, is_age: bool) -> Sample:
    """Raises `ValueError`."""
    if is_age:
        age = _value(item, channel.age)
        return Sample(age, ABSENT, _fault(channel, item, channel.age, age, own=False))
    value = _value(item, channel.value)
    fault = _fault(channel, item, channel.value, value, own=True)
    if channel.age_topic:
        return Sample(ABSENT, value, fault)
    try:
        age = _value(item, channel.age)
    except _MissingError as error:
        raise ValueError(f"{error} to give the age") from None
    return Sample(age, value, fault or _fault(channel, item, channel.age, age, own=False))


def _state(value: Any) -> str | None:
    return scalars.state(value) if isinstance(value, str | int | Decimal) else None


def _value(item: Any, path: str | None) -> Any:
    value = _pick(item, path) if path else item
    if isinstance(value, dict):
        path, value = f"{path}.value" if path else "value", value.get("value", ABSENT)
    if value is ABSENT:
        raise _MissingError(f"it has no {path!r}")
    if isinstance(value, dict | list) or (isinstance(value, str) and len(value) > 200):
        raise ValueError(f"{checks.quoted(value)} is not one reading")
    return value


def _fault(channel: Channel, item: Any, path: str | None, value: Any, own: bool) -> str | None:
    """`own` is for the reading itself, and not its age: the plan's `quality` must be there."""
    if value is None or isinstance(value, codec.NonFinite):
        return f"its {'value' if own else 'age'} is {value or 'null'}"
    if channel.quality == "none":
        return None
    quality = (
        _pick(item, channel.quality) if channel.quality else _usual_quality(channel, item, path)
    )
    if quality is ABSENT:
        return f"it has no {channel.quality!r}" if channel.quality and own else None
    state = _state(quality) or ""
    good = state in (channel.source.good or _GOOD)
    if good or (not channel.source.good and state.startswith("good")):
        return None
    return f"its quality is {checks.quoted(quality)}"


def _usual_quality(channel: Channel, item: Any, path: str | None) -> Any:
    """A key called quality or q, as near to the value as there is one."""
    parts = path.split(".") if path else []
    taken = {own.rpartition(".")[2] for own in (channel.value, channel.age) if own}
    for depth in range(len(parts), -1, -1):
        holder = _pick(item, ".".join(parts[:depth])) if depth else item
        for key, value in holder.items() if isinstance(holder, dict) else ():
            # A battery's charge is called q too, but is no small whole number.
            coded = isinstance(value, bool | str) or (isinstance(value, int) and 0 <= value < 256)
            named = key.lower() == "quality" or (key == "q" and coded)
            if named and key not in taken:
                return value
    return ABSENT
