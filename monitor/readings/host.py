"""From one Sparkplug node's messages to its units' tracks, in the order that things happened.

After an outage a node first states its present values, and only then sends what it stored. So a
birth waits, with whatever follows it, until the backfill has paused.
"""

from itertools import groupby
from operator import attrgetter

from monitor.readings import protobuf, sparkplug
from monitor.readings.roster import ABSENT, Reading, Roster, Sample, Wake
from monitor.readings.sparkplug import Node, Value
from monitor.readings.track import How, Track, mark
from monitor.schema.alerts import Alert
from monitor.schema.mapping import Device

_MOST_HELD = 5_000


class Host:
    def __init__(self, roster: Roster, tracks: list[Track]) -> None:
        self._roster, self._tracks = roster, tracks
        self._name = Device.of(tracks[0].channel.topic)._replace(name="")
        self._slot = f"node\n{self._name}"
        self._node = Node(**roster.stored.get(self._slot, {}))
        self._pause = max(track.channel.source.backfill for track in tracks)
        self._readers: dict[str, dict[str, list[tuple[Track, bool]]]] = {}
        """By device and metric: the tracks that read it, and whether as their age."""
        for track in tracks:
            c = track.channel
            for topic, metric, is_age in (c.topic, c.value, False), (c.age_topic, c.age, True):
                if metric:
                    metrics = self._readers.setdefault(Device.of(topic or c.topic).name, {})
                    metrics.setdefault(metric, []).append((track, is_age))

    def ask_for_birth(self) -> None:
        if not self._roster.stopped and all(t.channel.source.rebirth for t in self._tracks):
            self._roster.outcome.rebirth = self._name

    def take(self, reading: Reading) -> None:
        """Raises `ValueError` if the payload cannot be read."""
        roster, node = self._roster, self._node
        device, kind = Device.of(reading.topic), reading.topic.split("/")[2]
        if reading.retained or kind not in sparkplug.KINDS:
            roster.outcome.notes.append("Retained Sparkplug messages and commands are ignored.")
            return
        payload, wanted = protobuf.decode(reading.payload), self._readers.get(device.name, {})
        heard = node.hear(kind, device.name, payload, mark(reading.topic, reading.payload), wanted)
        if heard is None:
            roster.outcome.notes.append("This is a repeat, or the death of an earlier session.")
            return
        roster.keep(self._slot, vars(node))
        own = [track for readers in wanted.values() for track, _ in readers]
        if heard.broken or kind == "NBIRTH" or (kind == "DDEATH" and own):
            self.release()
            roster.interrupt(own if kind == "DDEATH" and not heard.broken else self._tracks)
        if heard.broken:
            self._offline(self._name, heard.broken)
        elif kind == "DDEATH" and own:
            self._offline(device, "it has gone offline")
        elif heard.unknown and not heard.values:
            self._offline(self._name, "its aliases are not known")
        if heard.unknown:
            self.ask_for_birth()
        if kind.endswith("BIRTH"):
            roster.outcome.online.append(str(device))
            for metric in sorted(wanted.keys() - {value.name for value in heard.values}):
                for track, _ in wanted[metric]:
                    roster.fault(track, reading.topic, f"the birth has no metric {metric!r}")
        if heard.values:
            self._count_or_hold(heard.values)

    def _offline(self, device: Device, why: str) -> None:
        message = f"Readings from Sparkplug {device} may be missing until its next birth: {why}."
        self._roster.outcome.raised.append(Alert("offline", str(device), message))

    def _expects_backfill(self, value: Value) -> bool:
        readers = self._readers[value.device][value.name]
        known = any(track.state.value is not None for track, _ in readers)
        return value.kind == "historical" or (value.kind == "birth" and known)

    def _count_or_hold(self, found: list[Value]) -> None:
        roster, node = self._roster, self._node
        expecting = any(map(self._expects_backfill, found))
        if not (self._pause and (expecting or node.held)):
            self._count(found)
            return
        roster.keep(f"held\n{self._name}\n{node.held}", [list(value) for value in found])
        roster.outcome.notes.append(f"This waits until backfill has paused for {self._pause} s.")
        node.held += 1
        if node.held >= _MOST_HELD:
            self.release()
        elif expecting:
            node.wake += 1
            roster.outcome.wakes.append(Wake(float(self._pause), self._name.route, node.wake))

    def release(self, ticket: int | None = None) -> None:
        """Count what is held. With a ticket, only if no backfill has come since it was given."""
        if self._node.held and ticket in (None, self._node.wake):
            found: list[Value] = []
            reached = 0
            for slot in (f"held\n{self._name}\n{index}" for index in range(self._node.held)):
                message = [Value(*value) for value in self._roster.stored[slot]]
                # Only backfill goes by its timestamps. The rest stays in order, whatever its clock.
                live = [value.order for value in message if value.kind != "historical"]
                lag = max(reached - min(live, default=reached), 0)
                reached = max(live, default=reached - lag) + lag
                found += (
                    v if v.kind == "historical" else v._replace(order=v.order + lag)
                    for v in message
                )
                self._roster.keep(slot, None)
            self._node.held = 0
            self._roster.keep(self._slot, vars(self._node))
            self._count(found)

    def _count(self, found: list[Value]) -> None:
        counted_to, when = dict(self._node.counted_to), attrgetter("order")
        for order, together in groupby(sorted(found, key=when), when):
            steps = [(v, *reader) for v in together for reader in self._readers[v.device][v.name]]
            # Within one message the age comes first. Messages of one moment keep their order.
            for value, track, is_age in sorted(steps, key=lambda s: (s[0].message, not s[2])):
                how: How = "restated" if value.kind == "birth" else "live"
                if value.kind == "historical" and order <= counted_to.get(value.device, -1):
                    how = "late"
                self._node.counted_to[value.device] = max(order, counted_to.get(value.device, 0))
                timestamp = ABSENT if track.channel.age else value.timestamp
                sample = (value.value, ABSENT) if is_age else (timestamp, value.value)
                fault = None if is_age and value.fault == sparkplug.UNTYPED else value.fault
                self._roster.feed(track, track.channel.topic, Sample(*sample, fault), how)
