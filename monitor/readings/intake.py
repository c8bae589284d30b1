"""The way in: each call takes one step for one experiment, and returns all that follows from it.

A *route* is the subscription that brings a topic. It is the topic itself, except that all the
topics of one Sparkplug node share a route.
"""

from collections.abc import Collection, Mapping
from typing import Any

from monitor.fold.experiment import Experiment
from monitor.readings import plain, sparkplug
from monitor.readings.host import Host
from monitor.readings.roster import Reading, ReadingResult, Roster, Wake
from monitor.readings.track import Track
from monitor.schema.alerts import AlertKey
from monitor.schema.mapping import SPARKPLUG, route_of

MAX_READING_BYTES = 1_000_000


def _is_sparkplug_without_data(reading: Reading) -> bool:
    """A death, or the daemon's own request for a birth, does not show that a device is heard."""
    if not reading.topic.startswith(f"{SPARKPLUG}/"):
        return False
    return not any(kind in sparkplug.WITH_VALUES for kind in reading.topic.split("/")[2:3])


class Intake:
    def __init__(
        self, experiment: Experiment, stored: Mapping[str, Any], history: Mapping[str, Any]
    ) -> None:
        self._roster = roster = Roster(experiment, stored, history)
        self._routes: dict[str, list[Track]] = {}
        for track in roster.tracks:
            topics = filter(None, (track.channel.topic, track.channel.age_topic))
            for route in set(map(route_of, topics)):
                self._routes.setdefault(route, []).append(track)
        self._hosts = {
            route: Host(roster, tracks)
            for route, tracks in self._routes.items()
            if tracks[0].channel.source.is_sparkplug
        }

    def take(self, reading: Reading, now: float = 0) -> ReadingResult:
        """`now` is in seconds since 1970. It is only shown to people, and never gives an age."""
        self._note_connection(reading.connection)
        route = route_of(reading.topic)
        # The route is unknown if the message was on its way when the plan was replaced.
        tracks = self._routes.get(route, [])
        if reading.payload and not _is_sparkplug_without_data(reading):
            self._roster.history.note_message(reading.topic, reading.retained, now)
        try:
            if len(reading.payload) > MAX_READING_BYTES:
                raise ValueError(f"it is past the limit of {MAX_READING_BYTES:,} bytes")
            if route in self._hosts:
                self._hosts[route].take(reading)
            elif reading.payload:  # an empty one only clears what is retained
                self._roster.note_delivery(tracks, reading)
                plain.take(self._roster, tracks, reading)
        except ValueError as error:
            if not reading.retained:
                self._roster.interrupt(tracks)
                for track in tracks:
                    self._roster.report_fault(track, reading.topic, str(error))
        return self._roster.finish()

    def start_listening(self, route: str, connection: str) -> ReadingResult:
        """The daemon has begun to listen on this route."""
        self._note_connection(connection)
        if route in self._hosts:
            self._hosts[route].ask_for_birth()
        return self._roster.finish()

    def wake(self, wake: Wake) -> ReadingResult:
        if wake.route in self._hosts:
            self._hosts[wake.route].release(wake.ticket)
        self._roster.report_standing(wake.standing)
        return self._roster.finish()

    def reset(self, units: Collection[tuple[str | None, str | None]]) -> ReadingResult:
        """A person has amended these units' events, so follow them afresh."""
        for track in self._roster.tracks:
            if (track.channel.group, track.channel.unit) in units:
                self._roster.reset(track)
        return self._roster.finish()

    def standing_alerts(self) -> set[AlertKey]:
        """Those that cannot be acknowledged, as their units still read as failing."""
        return self._roster.standing_alerts()

    def _note_connection(self, connection: str) -> None:
        """If the daemon has connected anew, it may have missed messages meanwhile."""
        if self._roster.stored.get("connection") == connection:
            return
        self._roster.store("connection", connection)
        for host in self._hosts.values():
            host.release()
        # Sparkplug units are spared, as their node's sequence will show if anything was missed.
        self._roster.interrupt(
            track for track in self._roster.tracks if not track.channel.source.is_sparkplug
        )
