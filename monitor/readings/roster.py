"""The tracks of one experiment's units, and what one message does to them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from monitor import values
from monitor.codec import Json
from monitor.fold.alerts import Alert
from monitor.fold.experiment import Experiment
from monitor.readings.source import Channel, Device
from monitor.readings.track import Derived, How, State, Track

ABSENT: Any = object()

_DEFAULT_RIG = "readings"


class Reading(NamedTuple):
    """A message on a mapped topic, as it arrived."""

    topic: str
    payload: bytes
    retained: bool = False
    redelivered: bool = False
    connection: str = ""
    """Names the daemon's connection. Between two of them, messages may have been missed."""


class Sample(NamedTuple):
    """What a message says of one unit."""

    age: Any = ABSENT
    value: Any = ABSENT
    fault: str | None = None
    """Why it is not to be believed."""


class Wake(NamedTuple):
    """A request to call `Intake.wake` after a while."""

    seconds: float
    route: str
    ticket: int


@dataclass
class Outcome:
    derived: list[tuple[str, Derived]] = field(default_factory=list)
    """Each with its rig."""
    heard: set[str] = field(default_factory=set)
    raised: list[Alert] = field(default_factory=list)
    online: list[str] = field(default_factory=list)
    """Sparkplug nodes and devices that have been born."""
    rebirth: Device | None = None
    wake: Wake | None = None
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


def latest(stored: Mapping[str, Any], group: str, unit: str) -> Json:
    """A unit's latest reading, for people."""
    state = State.from_dict(stored.get(_slot(group, unit), {}))
    return {"age": state.age, "value": state.value, "first": state.first, "note": state.note}


class Roster:
    def __init__(self, experiment: Experiment, stored: Mapping[str, Any]) -> None:
        self._experiment, self.stored = experiment, dict(stored)
        self._touched: dict[Track, None] = {}
        self.outcome = Outcome()
        self.tracks = [
            Track(channel, State.from_dict(kept) if kept else self._fresh(channel))
            for channel in experiment.plan.channels
            for kept in [self.stored.pop(_slot(channel.group, channel.unit), None)]
        ]

    @property
    def stopped(self) -> bool:
        return self._experiment.state != "running"

    def _fresh(self, channel: Channel) -> State:
        unit = self._experiment.ledger.units.get((channel.group, channel.unit))
        return State(vouched=(unit and unit.alive.age) or None)

    def reset(self, track: Track) -> None:
        old, track.state = track.state, self._fresh(track.channel)
        track.state.first, track.state.coarse = old.first, old.coarse
        self._touched[track] = None

    def follows(self, track: Track) -> bool:
        """False once the unit has ended. Otherwise its state will be stored."""
        unit = self._experiment.ledger.units.get((track.channel.group, track.channel.unit))
        if track.state.ended or (unit and unit.ending):
            return False
        self._touched[track] = None
        return True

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
                f"A reading for {track.channel.unit} on {values.quoted(topic)} was not counted: "
                f"{why}. `precede status ID --units` shows each unit's latest."
            )
            self.outcome.raised.append(Alert("reading", self._rig(track), message))

    def feed(self, track: Track, topic: str, sample: Sample, how: How) -> None:
        if not self.follows(track):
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

    def finish(self) -> Outcome:
        outcome, self.outcome = self.outcome, Outcome()
        # Doubts go first, so that no verdict comes from this message without them.
        for track in sorted(
            self._touched, key=lambda t: (not any(d.ordered for d in t.derived), self._rig(t))
        ):
            channel, rig = track.channel, self._rig(track)
            outcome.derived += ((rig, one) for one in _without_superseded(track.derived))
            outcome.states[_slot(channel.group, channel.unit)] = vars(track.state)
            outcome.notes.append(f"{channel.unit} of {channel.group}: {track.state.note}")
            for trouble, note in () if track.state.ended else track.troubles.items():
                message = f"For {channel.unit} of {channel.group}, {note}."
                outcome.raised.append(
                    Alert("reading", rig, message, channel.group, channel.unit)
                    if trouble == "uncounted"
                    else Alert(trouble, rig, message)  # one for the rig, as units share an age
                )
            track.derived, track.troubles = [], {}
        self._touched = {}
        return outcome


def _without_superseded(derived: list[Derived]) -> list[Derived]:
    """Of several heartbeats in a row, the last says it all."""
    kept = (a for a, b in pairwise(derived) if a.ordered or b.ordered or b.event["type"] != "alive")
    return [*kept, *derived[-1:]]
