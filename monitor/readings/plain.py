"""Finding each unit's age and reading in a JSON payload, or in a bare value."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import product
from typing import Any

from monitor.common import checks, codec
from monitor.readings.roster import ABSENT, Reading, Roster, Sample
from monitor.readings.track import Arrival, Track, fingerprint
from monitor.schema import scalars
from monitor.schema.mapping import Channel

_GOOD_BY_DEFAULT = {"1", "ok", "valid", *map(str, scalars.OPC_GOOD_QUALITY)}
_MAX_VALUE_LENGTH = 200
_QUALITY_KEYS = {"q", *map("".join, product(*zip("quality", "QUALITY", strict=True)))}
"""The word may have any of its letters in capitals."""


class _MissingError(ValueError):
    """There is nothing at the plan's path. The message may be about other units."""


def take(roster: Roster, tracks: Sequence[Track], reading: Reading) -> None:
    """Raises `ValueError` if the payload cannot be read."""
    document, topic = decode(reading.payload), reading.topic
    missing: dict[Track, str] = {}
    about_some_unit = False
    for track in tracks:
        is_age = topic == track.channel.age_topic
        for item in _own_items(track.channel, document, is_age):
            try:
                sample = _sample(track.channel, item, is_age)
            except _MissingError as error:
                missing[track] = str(error)
                continue
            except ValueError as error:
                sample = Sample(None if is_age else ABSENT, fault=str(error))
            about_some_unit = True
            _take_sample(roster, track, reading, sample, item)
    # A message may leave some units out. One that is about none of them does not fit the plan.
    if not (about_some_unit or reading.retained):
        for track, why in missing.items():
            roster.report_fault(track, topic, why)


def _take_sample(roster: Roster, track: Track, reading: Reading, sample: Sample, item: Any) -> None:
    # Only a message with both an age and a value can be recognised as a repeat.
    if sample.age is not ABSENT and sample.value is not ABSENT and roster.touch_if_running(track):
        message = fingerprint(reading.topic, item)
        if reading.retained:
            track.state.retained_fingerprint = message
        elif message == track.state.retained_fingerprint or track.is_repeat(
            message, sample.value, reading.redelivered
        ):
            roster.note_heard(track)
            roster.result.notes.append("This repeats an earlier message.")
            return
    roster.feed(track, reading.topic, sample, _arrival(reading))


def _arrival(reading: Reading) -> Arrival:
    if reading.retained:
        return "retained"
    return "redelivered" if reading.redelivered else "live"


def decode(payload: bytes) -> Any:
    """JSON, or else bare text such as RUN."""
    try:
        return codec.parse(payload)
    except ValueError as error:
        text = payload.decode("utf-8-sig", "replace").strip().rstrip("\0")
        if text.startswith(("{", "[")) or "\ufffd" in text:
            raise ValueError(f"it is not valid JSON: {error}") from None
        return text


def _pick(document: Any, path: str) -> Any:
    """What is at a path of keys and list indexes between dots, or ABSENT. A key may hold dots."""
    if isinstance(document, list):
        head, dot, rest = path.partition(".")
        if head.isascii() and head.isdigit() and int(head) < len(document):
            return _pick(document[int(head)], rest) if dot else document[int(head)]
    elif isinstance(document, dict):
        if path in document:
            return document[path]
        for cut in (at for at, character in enumerate(path) if character == "."):
            found = _pick(document.get(path[:cut]), path[cut + 1 :])
            if found is not ABSENT:
                return found
    return ABSENT


def _own_items(channel: Channel, document: Any, is_age: bool) -> Iterator[Any]:
    """The parts of the payload that may be this unit's."""
    path = channel.age if is_age else channel.value
    items = _pick(document, channel.each) if channel.each else document
    # A payload that is a list holds several readings, unless the path picks from it by index.
    if items is ABSENT or (items is document and path and path.partition(".")[0].isdigit()):
        yield document
        return
    for item in items if isinstance(items, list) else [items]:
        if _matches(channel, item, is_age):
            yield item


def _matches(channel: Channel, item: Any, is_age: bool) -> bool:
    """Whether the item has what `match` asks for. An age may lack a key, as units can share it."""
    for key, wanted in channel.match:
        found = _pick(item, key)
        if found is ABSENT:
            if not is_age:
                return False
        elif _state(found) != wanted:
            return False
    return True


def _sample(channel: Channel, item: Any, is_age: bool) -> Sample:
    """Raises `ValueError`."""
    if is_age:
        age = _value(item, channel.age)
        return Sample(age, ABSENT, _fault(channel, item, channel.age, age, is_age=True))
    value = _value(item, channel.value)
    fault = _fault(channel, item, channel.value, value, is_age=False)
    if channel.age_topic:
        return Sample(ABSENT, value, fault)
    try:
        age = _value(item, channel.age)
    except _MissingError as error:
        return Sample(ABSENT, value, fault, age_fault=f"{error} to give the age")
    except ValueError as error:
        return Sample(ABSENT, value, fault, age_fault=str(error))
    return Sample(age, value, fault, _fault(channel, item, channel.age, age, is_age=True))


def _state(value: Any) -> str | None:
    return scalars.state(value) if isinstance(value, str | int | Decimal) else None


def _value(item: Any, path: str | None) -> Any:
    value = _pick(item, path) if path else item
    if isinstance(value, dict):
        path = f"{path}.value" if path else "value"
        value = value.get("value", ABSENT)
    if value is ABSENT:
        raise _MissingError(f"it has no {path!r}")
    if isinstance(value, dict | list) or (
        isinstance(value, str) and len(value) > _MAX_VALUE_LENGTH
    ):
        raise ValueError(f"{checks.quoted(value)} is not one reading")
    return value


def _fault(channel: Channel, item: Any, path: str | None, value: Any, is_age: bool) -> str | None:
    """Why the age or value that was found at this path is not to be believed, if it is not."""
    if value is None or isinstance(value, codec.NonFinite):
        return f"its {'age' if is_age else 'value'} is {value or 'null'}"
    if channel.quality == "none":
        return None
    if channel.quality:
        quality = _pick(item, channel.quality)
        if quality is ABSENT and not is_age:
            return f"it has no {channel.quality!r}"
    else:
        quality = _nearest_quality(channel, item, path)
    if quality is ABSENT or _is_good(channel, quality):
        return None
    return f"its quality is {checks.quoted(quality)}"


def _is_good(channel: Channel, quality: Any) -> bool:
    state = _state(quality) or ""
    if channel.source.good:
        return state in channel.source.good
    return state in _GOOD_BY_DEFAULT or state.startswith("good")


def _nearest_quality(channel: Channel, item: Any, path: str | None) -> Any:
    """What is under a key called quality or q, as near to the path's end as there is one."""
    for start in _starts_of(path):
        holder = item if start is None else _pick(item, start)
        if not isinstance(holder, dict) or _QUALITY_KEYS.isdisjoint(holder):
            continue
        for key, value in holder.items():
            is_quality = key in _QUALITY_KEYS and (key != "q" or _is_quality_code(value))
            if is_quality and not _is_in_use(channel, key):
                return value
    return ABSENT


@lru_cache(maxsize=4_096)
def _starts_of(path: str | None) -> list[str | None]:
    """For a.b: a.b, then a, and then None for the whole item."""
    parts = path.split(".") if path else []
    return [*(".".join(parts[:depth]) for depth in range(len(parts), 0, -1)), None]


def _is_in_use(channel: Channel, key: str) -> bool:
    return any(used.rpartition(".")[2] == key for used in (channel.value, channel.age) if used)


def _is_quality_code(value: Any) -> bool:
    """A battery's charge is called q too, but it is not a whole number that fits in a byte."""
    return isinstance(value, bool | str) or (isinstance(value, int) and 0 <= value < 256)
