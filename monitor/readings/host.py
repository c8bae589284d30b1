"""Passing one Sparkplug node's messages to its units' tracks, in the order that things happened.

How it works
------------
`sparkplug.Node` turns each message into values. Most are *counted* at once, which means that they
are fed to the tracks that read them.

The exception is an outage. When a node comes back, it first states its present values in a birth,
and only then sends the *backfill* that it stored meanwhile. Counted in that order, a failure during
the outage would be dated from the birth. So a birth for a unit that has been read before is *held*,
as is backfill, and so is every message after either. Held messages are stored, so that they outlast
a restart.

Each such birth or piece of backfill asks to be woken after a pause, with a new ticket. When the
latest ticket comes back, the backfill has paused, and all that is held is *released*: it is sorted
by time and counted. It is released early if the node is interrupted again, or too much is held.
"""

from itertools import groupby
from typing import NamedTuple

from monitor.readings import protobuf, sparkplug
from monitor.readings.roster import ABSENT, Reading, Roster, Sample, Wake
from monitor.readings.sparkplug import MetricValue, Node
from monitor.readings.track import Arrival, Track, fingerprint
from monitor.schema.alerts import Alert
from monitor.schema.mapping import Device

_MAX_HELD_MESSAGES = 5_000


class _MetricUse(NamedTuple):
    """A track reads a metric, as its age or else as its value."""

    track: Track
    is_age: bool


class Host:
    def __init__(self, roster: Roster, tracks: list[Track]) -> None:
        self._roster = roster
        self._tracks = tracks
        self._node_id = Device.of(tracks[0].channel.topic)._replace(name="")
        self._slot = f"node\n{self._node_id}"
        self._node = Node.from_stored(roster.stored.get(self._slot, {}))
        self._pause = max(track.channel.source.backfill for track in tracks)
        self._uses: dict[str, dict[str, list[_MetricUse]]] = {}
        """By device, and then by metric."""
        for track in tracks:
            channel = track.channel
            if channel.value:
                self._add_use(channel.topic, channel.value, _MetricUse(track, is_age=False))
            if channel.age:
                topic = channel.age_topic or channel.topic
                self._add_use(topic, channel.age, _MetricUse(track, is_age=True))

    def _add_use(self, topic: str, metric: str, use: _MetricUse) -> None:
        by_metric = self._uses.setdefault(Device.of(topic).name, {})
        by_metric.setdefault(metric, []).append(use)

    def _store_node(self) -> None:
        self._roster.store(self._slot, self._node.to_stored())

    def ask_for_birth(self) -> None:
        allowed = all(track.channel.source.rebirth for track in self._tracks)
        if allowed and not self._roster.stopped:
            self._roster.result.rebirth = self._node_id

    def take(self, reading: Reading) -> None:
        """Raises `ValueError` if the payload cannot be read."""
        roster = self._roster
        device = Device.of(reading.topic)
        _namespace, _group, message_type, *_ = reading.topic.split("/")
        if reading.retained or message_type not in sparkplug.MESSAGE_TYPES:
            roster.result.notes.append("Retained Sparkplug messages and commands are ignored.")
            return
        payload = protobuf.decode(reading.payload)
        wanted = self._uses.get(device.name, {})
        message = fingerprint(reading.topic, reading.payload)
        update = self._node.take(message_type, device.name, payload, message, wanted)
        if update is None:
            roster.result.notes.append("This is a repeat, or the death of an earlier session.")
            return
        self._store_node()

        if update.interruption:
            self._interrupt(self._tracks)
            self._alert_offline(self._node_id, update.interruption)
        elif message_type == "DDEATH" and wanted:
            self._interrupt([use.track for uses in wanted.values() for use in uses])
            self._alert_offline(device, "it has gone offline")
        elif message_type == "NBIRTH":
            self._interrupt(self._tracks)
        elif update.needs_birth and not update.values:
            self._alert_offline(self._node_id, "its aliases are not known")
        if update.needs_birth:
            self.ask_for_birth()

        if message_type in sparkplug.BIRTHS:
            roster.result.online.append(str(device))
            for metric in sorted(wanted.keys() - {value.name for value in update.values}):
                why = f"the birth has no metric {metric!r}"
                for use in wanted[metric]:
                    roster.report_fault(use.track, reading.topic, why)
        if update.values:
            self._count_or_hold(update.values)

    def _interrupt(self, tracks: list[Track]) -> None:
        self.release()  # what is held came before the interruption
        self._roster.interrupt(tracks)

    def _alert_offline(self, device: Device, why: str) -> None:
        message = f"Readings from Sparkplug {device} may be missing until its next birth: {why}."
        self._roster.result.raised.append(Alert("offline", str(device), message))

    # Holding

    def _held_slot(self, index: int) -> str:
        return f"held\n{self._node_id}\n{index}"

    def _backfill_may_follow(self, value: MetricValue) -> bool:
        if value.origin == "birth":
            uses = self._uses[value.device][value.name]
            return any(use.track.state.value is not None for use in uses)
        return value.origin == "historical"

    def _count_or_hold(self, values: list[MetricValue]) -> None:
        roster, node = self._roster, self._node
        expects_backfill = any(map(self._backfill_may_follow, values))
        if not self._pause or not (expects_backfill or node.held_count):
            self._count(values)
            return
        roster.store(self._held_slot(node.held_count), [list(value) for value in values])
        roster.result.notes.append(f"This waits until backfill has paused for {self._pause} s.")
        node.held_count += 1
        if node.held_count >= _MAX_HELD_MESSAGES:
            self.release()
        elif expects_backfill:
            node.wake_ticket += 1
            wake = Wake(float(self._pause), self._node_id.route, node.wake_ticket)
            roster.result.wakes.append(wake)
        self._store_node()

    def release(self, ticket: int | None = None) -> None:
        """Count what is held. With a ticket, only if no backfill has come since it was given."""
        node = self._node
        if not node.held_count or ticket not in (None, node.wake_ticket):
            return
        messages = []
        for index in range(node.held_count):
            slot = self._held_slot(index)
            messages.append([MetricValue._make(stored) for stored in self._roster.stored[slot]])
            self._roster.store(slot, None)
        node.held_count = 0
        self._count(_with_live_values_in_order(messages))

    # Counting

    def _count(self, values: list[MetricValue]) -> None:
        counted_to = self._node.counted_to
        counted_before = dict(counted_to)
        for moment, together in groupby(sorted(values, key=_moment), _moment):
            steps = [
                (value, use) for value in together for use in self._uses[value.device][value.name]
            ]
            for value, use in sorted(steps, key=_by_message_with_age_first):
                counted_to[value.device] = max(moment, counted_before.get(value.device, 0))
                arrival = _arrival(value, counted_before.get(value.device))
                self._roster.feed(use.track, use.track.channel.topic, _sample(value, use), arrival)
        self._store_node()


def _with_live_values_in_order(messages: list[list[MetricValue]]) -> list[MetricValue]:
    """All the values, with moments such that sorting moves only the backfill.

    Births and live values must stay in the order in which they came, even if the node's clock was
    set back. So a message that is dated before an earlier one is moved forward to meet it.
    """
    values = []
    reached = 0
    for message in messages:
        live_moments = [value.moment for value in message if value.origin != "historical"]
        lag = 0
        if live_moments:
            lag = max(reached - min(live_moments), 0)
            reached = max(live_moments) + lag
        for value in message:
            if value.origin == "historical":
                values.append(value)
            else:
                values.append(value._replace(moment=value.moment + lag))
    return values


def _moment(value: MetricValue) -> int:
    return value.moment


def _by_message_with_age_first(step: tuple[MetricValue, _MetricUse]) -> tuple[int, bool]:
    """A sort key. A value takes the latest age heard, so its message's age must come before it."""
    value, use = step
    return value.message_number, not use.is_age


def _arrival(value: MetricValue, counted_to: int | None) -> Arrival:
    if value.origin == "birth":
        return "restated"
    if value.origin == "historical" and counted_to is not None and value.moment <= counted_to:
        return "late"
    return "live"


def _sample(value: MetricValue, use: _MetricUse) -> Sample:
    if use.is_age:
        # An age is never negative, so it does not matter whether its integer is signed.
        fault = None if value.fault == sparkplug.UNKNOWN_SIGN else value.fault
        return Sample(value.value, ABSENT, fault)
    # If the plan names no metric for the age, the age is reckoned from the timestamp.
    age = ABSENT if use.track.channel.age else value.timestamp
    return Sample(age, value.value, value.fault)
