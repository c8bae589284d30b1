"""The tracks of one experiment's units, and all that one message does to them.

How it works
------------
A roster has a `Track` for each unit that the plan maps. Whatever decodes a message calls `feed`
with a `Sample` for each unit in it. The roster checks with the ledger that the unit has not ended,
and passes the sample to the track in the way that suits how it arrived.

Each track that may have changed is marked as *touched*. `finish` then ends the step: it collects
the touched tracks' events, alerts and states in one `ReadingResult`, which the caller commits in
one transaction. Nothing is stored or sent from here.

State is stored as JSON in named *slots*. Their names are a released format, and join these parts
with newlines, which no name can hold:

    unit, GROUP, UNIT     a `TrackState`
    qos, TOPIC            the QoS at which the topic last came
    connection            the name of the daemon's connection (see `intake`)
    node, NODE            a `StoredNode` (see `host`)
    held, NODE, INDEX     the values of a Sparkplug message that waits for backfill to end
    history, ...          what is kept only for people to see (see `history`)
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from msgspec import Struct, field

from monitor.common import checks
from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.readings import delivery
from monitor.readings.delivery import MixedQos
from monitor.readings.history import History
from monitor.readings.reference import Peers
from monitor.readings.track import Arrival, Bearing, DerivedEvent, Track, Trouble
from monitor.readings.track_state import TrackState
from monitor.readings.unfinished import UnfinishedRuns
from monitor.schema.alerts import Alert, AlertKey
from monitor.schema.events import Event
from monitor.schema.log_entries import EventEntry
from monitor.schema.mapping import Channel, Device
from monitor.schema.plan import Plan

ABSENT: Any = object()
"""Stands for what a message does not have. None would not do, since JSON has null."""

_DEFAULT_RIG = "readings"
_TROUBLES_THAT_OUTLAST_FAILURE: tuple[Trouble, ...] = ("reference", "recovered", "disputed")
_SOME_ARE_UNCOUNTED = (
    "A failing reading could not be counted when it came. Each unit for which that still matters "
    "has an alert of its own."
)
_SETTLING_SECONDS = 2.0
"""How long a standing value's heartbeat waits, in case the ages have overtaken a change."""


class Reading(Struct, frozen=True, gc=False):
    """A message on a mapped topic, as it arrived."""

    topic: str
    payload: bytes
    retained: bool = False
    redelivered: bool = False
    connection: str = ""
    """Names the daemon's connection. Between two of them, messages may have been missed."""
    qos: int = 1


class Sample(Struct, frozen=True):
    """What a message says of one unit."""

    age: Any = ABSENT
    value: Any = ABSENT
    fault: str | None = None
    """Why it is not to be believed."""
    age_fault: str | None = None
    """Why the age is not known, for a value that is sound."""


class WaitingHeartbeat(NamedTuple):
    """A unit's value has stood until this age, which is reported if no change comes soon."""

    slot: str
    age: Decimal


class Wake(NamedTuple):
    """A request to call `Intake.wake` after a while. It has a `route` or `standing`."""

    seconds: float
    route: str = ""
    """Of a Sparkplug node whose backfill may have ended by then."""
    ticket: int = 0
    """Numbers that node's requests. Only the latest one releases what is held."""
    standing: Sequence[WaitingHeartbeat] = ()


class DerivedMessage(Struct, frozen=True):
    """Events that are counted together, as if a rig had sent them."""

    rig: str
    ordered: bool
    events: list[DerivedEvent]

    def entry(self) -> EventEntry:
        """For the log."""
        entry: EventEntry = {"rig": self.rig, "events": [dict(one.body) for one in self.events]}
        if self.ordered:
            entry["ordered"] = True
        return entry

    def parsed(self) -> list[Event]:
        """Raises `RefusalError`."""
        return [one.parsed() for one in self.events]


class ReadingResult(Struct):
    """All that follows from one step, for the caller to store and to act on."""

    messages: list[DerivedMessage] = field(default_factory=list)
    heard: set[str] = field(default_factory=set)
    """The rigs that have shown a sign of life."""
    raised: list[Alert] = field(default_factory=list)
    explained: list[AlertKey] = field(default_factory=list)
    """Alerts that no longer have a cause, and are to be cleared if they are open."""
    online: list[str] = field(default_factory=list)
    """Sparkplug nodes and devices that have been born."""
    rebirth: Device | None = None
    """A Sparkplug node to ask for a new birth."""
    wakes: list[Wake] = field(default_factory=list)
    states: dict[str, Any] = field(default_factory=dict)
    """What to store, by slot. None removes one."""
    notes: list[str] = field(default_factory=list)
    """What became of the message, for `precede check`."""

    def add_event(self, rig: str, event: DerivedEvent) -> None:
        """It joins the last message, if that is of its kind."""
        messages, ordered = self.messages, event.ordered
        if messages and (messages[-1].rig, messages[-1].ordered) == (rig, ordered):
            messages[-1].events.append(event)
        else:
            messages.append(DerivedMessage(rig, ordered, [event]))


def _unit_slot(group: str, unit: str) -> str:
    return f"unit\n{group}\n{unit}"


def _qos_slot(topic: str) -> str:
    return f"qos\n{topic}"


def stored_state(stored: Mapping[str, Any], group: str, unit: str) -> TrackState:
    return TrackState.from_stored(stored.get(_unit_slot(group, unit), {}))


def latest(stored: Mapping[str, Any], group: str, unit: str) -> Json:
    """A unit's latest reading, for people."""
    state = stored_state(stored, group, unit)
    return {"age": state.age, "value": state.value, "first": state.first, "note": state.note}


def first_readings(stored: Mapping[str, Any], old: Plan, new: Plan) -> dict[str, TrackState]:
    """By slot, the states that a plan keeps when it replaces another.

    A unit that is read as before keeps its first reading. A later one would make its limit too lax.
    """
    read_before = set(map(_what_is_read, old.channels))
    kept = {}
    for channel in new.channels:
        state = stored_state(stored, channel.group, channel.unit)
        if state.first and _what_is_read(channel) in read_before:
            kept[_unit_slot(channel.group, channel.unit)] = TrackState(
                vouched_age=state.vouched_age, first=state.first, first_status=state.first_status
            )
    return kept


def _what_is_read(channel: Channel) -> tuple[object, ...]:
    where = channel.topic, channel.each, channel.match, channel.value
    since = channel.start, channel.source.judge_from, channel.first
    return channel.group, channel.unit, where, since, channel.source.is_relative


class Roster:
    def __init__(
        self, experiment: Experiment, stored: Mapping[str, Any], history: Mapping[str, Any]
    ) -> None:
        self._experiment = experiment
        self.stored = dict(stored)
        """By slot, all but the units' states, which their tracks hold."""
        self.result = ReadingResult()
        """Of the step that is under way."""
        self._touched: dict[Track, None] = {}  # a set that keeps its order
        self._by_slot: dict[str, Track] = {}
        peers_of: dict[tuple[int, str], Peers] = {}
        for channel in experiment.plan.channels:
            slot = _unit_slot(channel.group, channel.unit)
            kept = self.stored.pop(slot, None)
            state = TrackState.from_stored(kept) if kept else self._fresh_state(channel)
            peers = peers_of.setdefault((id(channel.source), channel.group), Peers(channel.source))
            track = self._by_slot[slot] = Track(channel, state, peers)
            if state.unreported_age is not None:
                # The timer for this heartbeat may have died with the last daemon, so ask again.
                track.stood_until = state.unreported_age
                self._touched[track] = None
        self.tracks = list(self._by_slot.values())
        self.history = History(self.tracks, history)
        self._runs = UnfinishedRuns(self.tracks)

    @property
    def stopped(self) -> bool:
        return self._experiment.state != "running"

    def _fresh_state(self, channel: Channel) -> TrackState:
        unit = self._experiment.ledger.units.get((channel.group, channel.unit))
        if unit and unit.alive.age:
            return TrackState(vouched_age=unit.alive.age)
        return TrackState()

    def _rig(self, track: Track) -> str:
        channel = track.channel
        return self._experiment.ledger.name(channel.place) or channel.source.rig or _DEFAULT_RIG

    def touch_if_running(self, track: Track) -> bool:
        """Whether the unit has not ended. If so, its state is stored at the end of this step."""
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if track.state.ended or (unit and unit.ending):
            return False
        self._touched[track] = None
        return True

    def store(self, slot: str, state: Any) -> None:
        """None removes the slot."""
        self.result.states[slot] = state
        if state is None:
            del self.stored[slot]
        else:
            self.stored[slot] = state

    # Samples

    def feed(self, track: Track, topic: str, sample: Sample, arrival: Arrival) -> None:
        if not self.touch_if_running(track):
            self._feed_ended(track, sample, arrival)
            return
        try:
            if sample.fault:
                raise ValueError(sample.fault)
            self._feed_running(track, sample, arrival)
        except ValueError as error:
            if arrival not in ("retained", "late"):
                if sample.age is not ABSENT:
                    track.state.age_is_current = False
                self.report_fault(track, topic, str(error))

    def _feed_running(self, track: Track, sample: Sample, arrival: Arrival) -> None:
        value = None if sample.value is ABSENT else sample.value
        try:
            age = _age(track.channel, sample)
        except ValueError:
            if value is not None:
                track.pass_over(value, "its age cannot be read")
            raise
        if arrival in ("retained", "late"):
            has_stepped_back = arrival == "retained" and track.state.age is not None
            if age is not None and age < 0 and not has_stepped_back:
                value = None  # it is from before the start
            if arrival == "retained":
                track.take_retained(age, value)
            else:
                track.take_late(value)
        elif arrival == "redelivered" and age is not None and age < (track.state.age or 0):
            # An old message that comes again does not show that the age has stepped back.
            track.state.age_is_current = False
            if value is not None:
                track.pass_over(value, "it was delivered again, with an age that has passed")
        else:
            self.note_heard(track)
            if age is not None:
                track.take_age(age, self.stopped)
            if value is not None:
                track.take_value(value, arrival)
            self.history.note_reading(track, has_value=value is not None)
            if value is not None or track.channel.on_change:
                for quiet in self._runs.note_reading(track):
                    self.result.raised.append(_quiet_alert(quiet.channel))

    def _feed_ended(self, track: Track, sample: Sample, arrival: Arrival) -> None:
        """A reading for a unit that has ended matters only if it shows a failed unit working."""
        if arrival != "live" or sample.fault:
            return
        failed_at = self._failed_at(track)
        if failed_at is None:
            self._feed_abandoned(track, sample)
            return
        if track.state.after_failure == "done":
            return
        with suppress(ValueError):
            age = _age(track.channel, sample)
            value = None if sample.value is ABSENT else sample.value
            track.watch_for_recovery(failed_at, age, value, self.stopped)
            self._touched[track] = None

    def _feed_abandoned(self, track: Track, sample: Sample) -> None:
        """A track can end while its unit runs on, as after a stop that has since been withdrawn."""
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if self.stopped or sample.value is ABSENT or (unit and unit.ending):
            return
        track.pass_over(sample.value, "this unit's readings are no longer followed")
        self._touched[track] = None

    def _failed_at(self, track: Track) -> Decimal | None:
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if unit and unit.ending:
            return unit.ending.age if unit.ending.type == "failure" else None
        # A failure from this very message has not reached the ledger yet.
        for event in track.events:
            if event.body["type"] == "failure":
                return event.body["age"]
        return None

    def note_heard(self, track: Track) -> None:
        self.result.heard.add(self._rig(track))

    def report_fault(self, track: Track, topic: str, why: str) -> None:
        if self.touch_if_running(track):
            track.take_faulty(f"not counted: {why}")
            message = (
                f"A reading for {track.channel.unit} on {checks.quoted(topic)} was not counted: "
                f"{why}. The list of units shows each one's latest."
            )
            self.result.raised.append(Alert("reading", self._rig(track), message))

    # Other steps

    def interrupt(self, tracks: Iterable[Track]) -> None:
        """Messages about these units may have been missed, so their ages and values are stale."""
        for track in tracks:
            state = track.state
            if (state.value_stands or state.age_is_current) and self.touch_if_running(track):
                state.value_stands = False
                state.age_is_current = False

    def reset(self, track: Track) -> None:
        """Follow a unit afresh, but keep what is known of its first reading."""
        old, new = track.state, self._fresh_state(track.channel)
        new.first = old.first
        new.age_is_coarse = old.age_is_coarse
        if old.first_status != "confirmed":
            new.first_status = "doubted" if old.ended else old.first_status
            new.second = old.second
        track.state = new
        self._touched[track] = None

    def report_standing(self, heartbeats: Iterable[WaitingHeartbeat]) -> None:
        for slot, age in heartbeats:
            track = self._by_slot.get(slot)
            if track and self.touch_if_running(track):
                track.report_standing(age)

    def standing_alerts(self) -> set[AlertKey]:
        """Those of the units whose latest reading is failing, and is not counted."""
        passed_over = (_uncounted_alert(one.channel) for one in self.tracks if one.state.uncounted)
        unfinished = (_quiet_alert(one.channel) for one in self.tracks if one.state.failing_run)
        return {alert.key for alert in (*passed_over, *unfinished)}

    # How topics are delivered

    def note_delivery(self, tracks: Iterable[Track], reading: Reading) -> None:
        """Remember the QoS at which a topic comes, and raise an alert if that is a risk."""
        for track in tracks:
            channel = track.channel
            if not (channel.on_change or channel.age_topic):
                continue  # each message stands alone, so its loss or delay only widens an interval
            slot = _qos_slot(reading.topic)
            if self.stored.get(slot) != reading.qos:
                self.store(slot, reading.qos)
            if why := delivery.risk(channel, reading.topic, reading.qos, self._mixed_qos(channel)):
                self.result.raised.append(Alert("delivery", self._rig(track), why))

    def _mixed_qos(self, channel: Channel) -> MixedQos | None:
        """None unless values and ages have been heard on two topics, at different QoS."""
        if not channel.is_on_two_topics:
            return None
        values = self.stored.get(_qos_slot(channel.topic))
        ages = self.stored.get(_qos_slot(channel.age_topic or ""))
        if values is None or ages is None or values == ages:
            return None
        return MixedQos(values, ages)

    # The end of a step

    def finish(self) -> ReadingResult:
        result, self.result = self.result, ReadingResult()
        waiting = []
        touched = list(self._touched)
        if len(touched) > 1:
            touched.sort(key=self._doubts_first)
        for track in touched:
            channel, rig = track.channel, self._rig(track)
            slot = _unit_slot(channel.group, channel.unit)
            for event in _without_superseded(track.events):
                result.add_event(rig, event)
            result.states[slot] = track.state
            result.notes.append(f"{channel.unit} of {channel.group}: {track.state.note}")
            if track.troubles or track.outliers or track.state.ended:
                result.raised += self._alerts(track, rig)
            if track.is_first_seen_working and not track.state.uncounted:
                result.explained.append(_uncounted_alert(channel).key)
            if self._runs.forget_if_over(track):
                result.explained.append(_quiet_alert(channel).key)
            if track.stood_until is not None:
                waiting.append(WaitingHeartbeat(slot, track.stood_until))
            track.clear_findings()
        if waiting:
            result.wakes.append(Wake(_SETTLING_SECONDS, standing=waiting))
        result.states |= self.history.take_changes()
        self._touched = {}
        return result

    def _doubts_first(self, track: Track) -> tuple[Bearing, str]:
        """A sort key, so that no verdict comes from a message before its doubts are counted."""
        bearing = min((event.bearing for event in track.events), default=Bearing.NONE)
        return bearing, self._rig(track)

    def _alerts(self, track: Track, rig: str) -> Iterator[Alert]:
        channel = track.channel
        group, unit = channel.group, channel.unit
        has_failed = any(event.body["type"] == "failure" for event in track.events)
        for trouble, note in track.troubles.items():
            if has_failed and trouble not in _TROUBLES_THAT_OUTLAST_FAILURE:
                continue
            message = f"For {unit} of {group}, {note}."
            if trouble == "reading" or trouble == "backwards":
                yield Alert(trouble, rig, message)  # one for the rig, as units share an age
            elif trouble == "early":
                yield _uncounted_alert(channel, note)
            elif trouble == "uncounted":
                yield Alert("reading", rig, _SOME_ARE_UNCOUNTED)
                yield _uncounted_alert(channel, note)
            else:
                yield Alert("reading", rig, message, group, unit, holds=trouble == "disputed")
        for outlier in track.outliers:
            message = (
                f"For {outlier.unit} of {group}, the first reading is {outlier.first}, and the "
                f"others' are about {outlier.usual}. No new stop is published until this is "
                "acknowledged. If it was not sound at the start, first withdraw it."
            )
            yield Alert("reading", rig, message, group, outlier.unit, holds=True)
        if has_failed and (mixed := self._mixed_qos(channel)):
            yield Alert("delivery", rig, delivery.misdated(channel, mixed), group, unit, holds=True)


def _age(channel: Channel, sample: Sample) -> Decimal | None:
    """Raises `ValueError`."""
    if sample.age_fault:
        raise ValueError(sample.age_fault)
    try:
        return None if sample.age is ABSENT else channel.age_of(sample.age)
    except ValueError as error:
        raise ValueError(f"the age {error}") from None


def _uncounted_alert(channel: Channel, note: str = "") -> Alert:
    """It is under a rig's name, unlike one for a message, so that neither clears the other."""
    message = (
        f"For {channel.unit} of {channel.group}, {note}. No new stop is published until its "
        "failure or withdrawal is entered, or it reads as working and this is acknowledged."
    )
    rig = channel.place or channel.source.rig or _DEFAULT_RIG
    return Alert("uncounted", rig, message, channel.group, channel.unit, holds=True)


def _quiet_alert(channel: Channel) -> Alert:
    """It need hold no stop, as nothing vouches for the unit beyond its last working reading."""
    message = (
        f"{channel.unit} of {channel.group} read as failing, and its readings stopped before "
        f"{channel.source.hold} in a row made that a failure. Enter its failure or withdrawal, or "
        "have it read again."
    )
    return _uncounted_alert(channel)._replace(message=message, holds=False)


def _without_superseded(events: list[DerivedEvent]) -> list[DerivedEvent]:
    """Of several ordinary heartbeats in a row, only the last is needed."""
    if len(events) < 2:
        return events
    kept = [
        event
        for event, following in pairwise(events)
        if not (_is_ordinary_heartbeat(event) and _is_ordinary_heartbeat(following))
    ]
    return [*kept, events[-1]]


def _is_ordinary_heartbeat(event: DerivedEvent) -> bool:
    return event.body["type"] == "alive" and event.bearing == Bearing.NONE
