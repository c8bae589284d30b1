"""What is kept of an experiment's readings only so that people can see them.

Nothing here is logged, and no event or verdict depends on it. So whatever is missing or damaged is
passed over. It is stored beside the roster's state, in slots whose names are a released format:

    history, older, GROUP, UNIT     most of a unit's `Curve`
    history, recent, GROUP, UNIT    the rest of it
    history, heard, TOPIC           when the topic was last heard, or 0 if only as retained
    history, changed                when a message last came on any of the topics
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from monitor.readings.curve import Curve
from monitor.readings.track import Track
from monitor.schema import scalars
from monitor.schema.mapping import SPARKPLUG, Channel, Device

PREFIX = "history\n"
HEARD_PREFIX = f"{PREFIX}heard\n"
CHANGED_SLOT = f"{PREFIX}changed"
ONLY_RETAINED = 0

_SECONDS_BETWEEN_NOTES = 5
"""A busy topic's time is stored only this often."""


def curve_slots(channel: Channel) -> tuple[str, str]:
    """Of the older points, and of the recent ones."""
    unit = f"{channel.group}\n{channel.unit}"
    return f"{PREFIX}older\n{unit}", f"{PREFIX}recent\n{unit}"


def stored_curve(stored: Mapping[str, Any], channel: Channel) -> Curve:
    return Curve(*map(stored.get, curve_slots(channel)))


def heard_slot(topic: str) -> str:
    """A Sparkplug device's births and data share one."""
    if topic.startswith(f"{SPARKPLUG}/"):
        with suppress(ValueError):
            return f"{HEARD_PREFIX}{SPARKPLUG}/{Device.of(topic)}"
    return HEARD_PREFIX + topic


class History:
    def __init__(self, tracks: list[Track], stored: Mapping[str, Any]) -> None:
        self._curves: dict[Track, tuple[Curve, str, str]] = {}
        """Each with its two slots."""
        self._heard: dict[str, int | None] = {}
        """By slot, for the mapped topics alone."""
        self._changes: dict[str, Any] = {}
        for track in tracks:
            channel = track.channel
            if not channel.source.fails_when:
                self._curves[track] = stored_curve(stored, channel), *curve_slots(channel)
            for slot in map(heard_slot, filter(None, (channel.topic, channel.age_topic))):
                when = stored.get(slot)
                self._heard[slot] = when if isinstance(when, int) else None

    def note_message(self, topic: str, is_retained: bool, now: float) -> None:
        slot = heard_slot(topic)
        if slot not in self._heard:
            return
        self._changes[CHANGED_SLOT] = now
        last = self._heard[slot]
        if last is None or (not is_retained and abs(now - last) >= _SECONDS_BETWEEN_NOTES):
            self._heard[slot] = self._changes[slot] = ONLY_RETAINED if is_retained else int(now)

    def note_reading(self, track: Track, has_value: bool) -> None:
        """Call when the track has taken an age, a value or both."""
        if track not in self._curves:
            return
        (curve, older_slot, recent_slot), state = self._curves[track], track.state
        older = curve.older
        is_read = state.value_stands and (has_value or track.channel.on_change)
        if is_read and state.age_is_current and state.age is not None:
            try:
                curve.add(float(state.age), float(scalars.number(state.value)))
            except ValueError:  # a value that is not judged yet need not be a number
                return
        elif not state.ended:
            return
        if state.ended:
            _mark_failure(curve, track)
        self._changes[recent_slot] = curve.recent_to_stored()
        if curve.older is not older:
            self._changes[older_slot] = curve.older

    def take_changes(self) -> dict[str, Any]:
        """What is to be stored, by slot."""
        changes, self._changes = self._changes, {}
        return changes


def _mark_failure(curve: Curve, track: Track) -> None:
    for event in track.events:
        if event.body["type"] == "failure":
            either_side = event.body["last_working"], event.body["readings"][0]
            with suppress(ValueError):
                curve.mark_crossing(
                    (float(reading["age"]), float(scalars.number(reading["value"])))
                    for reading in either_side
                    if reading and reading["age"] is not None
                )
