"""The tracks of one experiment's units, and what one message does to them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Any, NamedTuple, cast

from monitor.common import checks
from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.readings import delivery
from monitor.readings.reference import Peers
from monitor.readings.track import Derived, How, State, Track, Trouble
from monitor.schema.alerts import Alert
from monitor.schema.mapping import Channel, Device

ABSENT: Any = object()

_DEFAULT_RIG = "readings"
_AFTER_THE_END: tuple[Trouble, ...] = ("reference", "recovered", "disputed")
"""The troubles that a unit's failure does not settle."""
SETTLING = 2.0
"""Seconds that a standing value waits before it vouches, for a change that the ages overtook."""


class Reading(NamedTuple):
    """A message on a mapped topic, as it arrived."""

    topic: str
    payload: bytes
    retained: bool = False
    redelivered: bool = False
    connection: str = ""
    """Names the daemon's connection. Between two of them, messages may have been missed."""
    qos: int = 1


class Sample(NamedTuple):
    """What a message says of one unit."""

    age: Any = ABSENT
    value: Any = ABSENT
    fault: str | None = None
    """Why it is not to be believed."""


class Wake(NamedTuple):
    """A request to call `Intake.wake` after a while."""

    seconds: float
    route: str = ""
    ticket: int = 0
    """With `route`, for a Sparkplug node whose backfill may have ended."""
    standing: Sequence[tuple[str, Decimal]] = ()
    """Or the slots of units whose values stand, each with the age to report."""


@dataclass
class ReadingResult:
    derived: list[tuple[str, Derived]] = field(default_factory=list)
    """Each with its rig."""
    heard: set[str] = field(default_factory=set)
    raised: list[Alert] = field(default_factory=list)
    online: list[str] = field(default_factory=list)
    """Sparkplug nodes and devices that have been born."""
    rebirth: Device | None = None
    wakes: list[Wake] = field(default_factory=list)
    states: dict[str, Any] = field(default_factory=dict)
    """What to store, by slot. None removes one."""
    notes: list[str] = field(default_factory=list)

    def messages(self) -> Iterator[Json]:
        """The events, as bodies of log entries."""
        for (rig, ordered), batch in groupby(self.derived, lambda d: (d[0], d[1].ordered)):
            body = {"rig": rig, "events": [derived.event for _, derived in batch]}
            yield body | ({"ordered": True} if ordered else {})


def _slot(group: str, unit: str) -> str:
    return f"unit\n{group}\n{unit}"


def _qos_slot(topic: str) -> str:
    return f"qos\n{topic}"


def latest(stored: Mapping[str, Any], group: str, unit: str) -> Json:
    """A unit's latest reading, for people."""
    state = State.from_dict(stored.get(_slot(group, unit), {}))
    return {"age": state.age, "value": state.value, "first": state.first, "note": state.note}


class Roster:
    def __init__(self, experiment: Experiment, stored: Mapping[str, Any]) -> None:
        self._experiment, self.stored = experiment, dict(stored)
        self._touched: dict[Track, None] = {}
        self.outcome = ReadingResult()
        self._by_slot: dict[str, Track] = {}
        peers: dict[tuple[int, str], Peers] = {}
        for channel in experiment.plan.channels:
            kept = self.stored.pop(slot := _slot(channel.group, channel.unit), None)
            state = State.from_dict(kept) if kept else self._fresh(channel)
            own = peers.setdefault((id(channel.source), channel.group), Peers(channel.source))
            self._by_slot[slot] = track = Track(channel, state, own)
            if state.standing is not None:  # its wake may have ended with the last daemon
                track.stood_until, self._touched[track] = state.standing, None
        self.tracks = list(self._by_slot.values())

    @property
    def stopped(self) -> bool:
        return self._experiment.state != "running"

    def _fresh(self, channel: Channel) -> State:
        unit = self._experiment.ledger.units.get((channel.group, channel.unit))
        return State(vouched=(unit and unit.alive.age) or None)

    def reset(self, track: Track) -> None:
        old, track.state = track.state, self._fresh(track.channel)
        track.state.first, track.state.coarse = old.first, old.coarse
        if old.first_is != "confirmed":
            track.state.first_is = "doubted" if old.ended else old.first_is
            track.state.second = old.second
        self._touched[track] = None

    def follows(self, track: Track) -> bool:
        """False once the unit has ended. Otherwise its state will be stored."""
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if track.state.ended or (unit and unit.ending):
            return False
        self._touched[track] = None
        return True

    def _failed_at(self, track: Track) -> Decimal | None:
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if unit and unit.ending:
            return unit.ending.age if unit.ending.type == "failure" else None
        just_now = (one.event["age"] for one in track.derived if one.event["type"] == "failure")
        return next(just_now, None)

    def _watch(self, track: Track, sample: Sample, how: How) -> None:
        """A reading for a unit that has ended matters only if it shows the unit working."""
        if how != "live" or sample.fault or track.state.afterwards == "done":
            return
        if (failed_at := self._failed_at(track)) is not None:
            with suppress(ValueError):
                age = None if sample.age is ABSENT else track.channel.age_of(sample.age)
                value = None if sample.value is ABSENT else sample.value
                track.watch(failed_at, age, value, self.stopped)
                self._touched[track] = None

    def report_standing(self, standing: Iterable[tuple[str, Decimal]]) -> None:
        for slot, age in standing:
            if (track := self._by_slot.get(slot)) and self.follows(track):
                track.report_standing(age)

    def note_delivery(self, tracks: Iterable[Track], reading: Reading) -> None:
        """Remember how a topic arrives, and raise the doubts that this gives."""
        for track in tracks:
            channel = track.channel
            if not (channel.on_change or channel.age_topic):
                continue  # each message stands alone, so its loss or delay only widens an interval
            if self.stored.get(slot := _qos_slot(reading.topic)) != reading.qos:
                self.keep(slot, reading.qos)
            if why := delivery.risk(channel, reading.topic, reading.qos, self._qos(channel)):
                self.outcome.raised.append(Alert("delivery", self._rig(track), why))

    def _qos(self, channel: Channel) -> list[int]:
        """Of the values and then the ages, if they come on two topics and both have been heard."""
        topics = (channel.topic, channel.age_topic or "") if channel.is_on_two_topics else ()
        found = [self.stored.get(_qos_slot(topic)) for topic in topics]
        return [] if None in found else cast(list[int], found)

    def _rig(self, track: Track) -> str:
        channel = track.channel
        return self._experiment.ledger.name(channel.place) or channel.source.rig or _DEFAULT_RIG

    def hear(self, track: Track) -> None:
        self.outcome.heard.add(self._rig(track))

    def interrupt(self, tracks: Iterable[Track]) -> None:
        """Messages about these units may have been missed."""
        for track in tracks:
            if (track.state.stands or track.state.current) and self.follows(track):
                track.state.stands = track.state.current = False

    def fault(self, track: Track, topic: str, why: str) -> None:
        if self.follows(track):
            track.spoil(f"not counted: {why}")
            message = (
                f"A reading for {track.channel.unit} on {checks.quoted(topic)} was not counted: "
                f"{why}. `precede status ID --units` shows each unit's latest."
            )
            self.outcome.raised.append(Alert("reading", self._rig(track), message))

    def feed(self, track: Track, topic: str, sample: Sample, how: How) -> None:
        if not self.follows(track):
            self._watch(track, sample, how)
            return
        try:
            if sample.fault:
                raise ValueError(sample.fault)
            self._feed(track, sample, how)
        except ValueError as error:
            if how not in ("retained", "late"):
                track.state.current &= sample.age is ABSENT
                self.fault(track, topic, str(error))

    def _feed(self, track: Track, sample: Sample, how: How) -> None:
        try:
            age = None if sample.age is ABSENT else track.channel.age_of(sample.age)
        except ValueError as error:
            raise ValueError(f"the age {error}") from None
        value = None if sample.value is ABSENT else sample.value
        state = track.state
        if how == "retained":
            track.recall(age, None if age is not None and age < 0 else value)
        elif how == "late":
            track.review(None if age is not None and age < 0 else value)
        elif how == "redelivered" and age is not None and age < (state.age or 0):
            state.current = False
        else:
            self.hear(track)
            if age is not None:
                track.tick(age, self.stopped)
            if value is not None:
                track.read(value, how)

    def keep(self, slot: str, state: Any) -> None:
        self.outcome.states[slot] = state
        if state is None:
            del self.stored[slot]
        else:
            self.stored[slot] = state

    def finish(self) -> ReadingResult:
        outcome, self.outcome = self.outcome, ReadingResult()
        standing = []
        # Doubts go first, so that no verdict comes from this message without them.
        for track in sorted(
            self._touched, key=lambda t: (not any(d.ordered for d in t.derived), self._rig(t))
        ):
            channel, rig = track.channel, self._rig(track)
            outcome.derived += ((rig, one) for one in _without_superseded(track.derived))
            outcome.states[_slot(channel.group, channel.unit)] = vars(track.state)
            outcome.notes.append(f"{channel.unit} of {channel.group}: {track.state.note}")
            outcome.raised += self._alerts(track, rig)
            if track.stood_until is not None:
                standing.append((_slot(channel.group, channel.unit), track.stood_until))
            track.derived, track.troubles, track.outliers, track.stood_until = [], {}, [], None
        if standing:
            outcome.wakes.append(Wake(SETTLING, standing=standing))
        self._touched = {}
        return outcome

    def _alerts(self, track: Track, rig: str) -> Iterator[Alert]:
        channel = track.channel
        about = channel.group, channel.unit
        for trouble, note in track.troubles.items():
            message = f"For {channel.unit} of {channel.group}, {note}."
            if track.state.ended and trouble not in _AFTER_THE_END:
                continue
            if trouble == "reading" or trouble == "backwards":
                yield Alert(trouble, rig, message)  # one for the rig, as units share an age
            else:
                yield Alert("reading", rig, message, *about, holds=trouble == "disputed")
        for unit, first, usual in track.outliers:
            message = (
                f"For {unit} of {channel.group}, the first reading is {first}, and the others' are "
                f"about {usual}. No new stop is published until this is acknowledged. If it was "
                "not sound at the start, first withdraw it."
            )
            yield Alert("reading", rig, message, channel.group, unit, holds=True)
        has_failed = any(derived.event["type"] == "failure" for derived in track.derived)
        if has_failed and len(set(levels := self._qos(channel))) > 1:
            yield Alert("delivery", rig, delivery.misdated(channel, levels), *about, holds=True)


def _without_superseded(derived: list[Derived]) -> list[Derived]:
    """Of several heartbeats in a row, the last says it all."""

    def is_routine(one: Derived) -> bool:
        return one.event["type"] == "alive" and not one.ordered

    kept = (a for a, b in pairwise(derived) if not (is_routine(a) and is_routine(b)))
    return [*kept, *derived[-1:]]
