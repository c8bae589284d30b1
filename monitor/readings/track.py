"""One unit's readings, followed until it fails.

A working reading vouches for the unit. A failing one vouches for nothing, and starts a run. Once
the run is long enough, the unit has failed between the last age vouched for and the run's first.
"""

from dataclasses import dataclass, field, fields
from decimal import Decimal
from hashlib import blake2s
from typing import Any, NamedTuple

from monitor import values
from monitor.codec import Json
from monitor.readings import rule, scalars
from monitor.readings.source import Channel

_RECENT = 24


@dataclass
class State:
    """What is kept between messages. It is stored, so fields may be added but not renamed."""

    age: Decimal | None = None
    """The highest age heard."""
    previous: Decimal | None = None
    current: bool = False
    """Whether `age` is the unit's age now: nothing was missed, and it has not stepped back."""
    coarse: bool = False
    """Whether the unit can fail at an age at which it has already been read."""
    low: Decimal | None = None
    """While the age is below its highest, the lowest that it has been."""
    climbed: bool = False
    lost: Decimal = Decimal(0)
    """How much of the age its counter may have gone over twice."""
    vouched: Decimal | None = None
    doubted: bool = False
    first: Decimal | None = None
    value: Any = None
    read_at: Decimal | None = None
    stands: bool = False
    """Whether `value` is still the unit's value."""
    working: Json | None = None
    run: list[Json] = field(default_factory=list)
    recent: list[str] = field(default_factory=list)
    ended: bool = False
    note: str = "no reading yet"

    @classmethod
    def from_dict(cls, stored: Json) -> "State":
        decimals = {f.name for f in fields(cls) if f.type in (Decimal, Decimal | None)}
        whole: Json = {k: Decimal(v) for k, v in stored.items() if k in decimals and v is not None}
        return cls(**(stored | whole))


def mark(*parts: Any) -> str:
    """Enough to know a message again."""
    return blake2s(repr(parts).encode(errors="replace"), digest_size=6).hexdigest()


class Derived(NamedTuple):
    event: Json
    ordered: bool = False
    """The event casts doubt on an earlier heartbeat, or lifts that doubt."""


class Track:
    def __init__(self, channel: Channel, state: State) -> None:
        self.channel, self.state, self._source = channel, state, channel.source
        state.first = state.first or channel.first
        state.coarse |= bool(channel.age_topic or channel.on_change)
        self.derived: list[Derived] = []
        self.uncounted: str | None = None
        """Set when a failing reading could not be counted."""

    def is_repeat(self, message: str, suspected: bool) -> bool:
        recent = self.state.recent
        if message in recent:
            return suspected
        recent[:] = [*recent[1 - _RECENT :], message]
        return False

    # The age

    def tick(self, age: Decimal, stopped: bool = False) -> None:
        s = self.state
        if s.age is not None and age < s.age:
            self._step_back(max(age, Decimal(0)), stopped)
            return
        if s.low is not None and s.age is not None and s.climbed and not self.channel.seconds:
            s.lost += s.age - s.low
        s.low, s.climbed = None, False
        if age != s.age:
            if self.channel.on_change and s.stands and s.current:
                self._close_age()
            s.previous, s.age = s.age, age
        s.current = True
        if any(reading["age"] is None for reading in s.run):
            s.run = [reading | {"age": _or(reading["age"], age)} for reading in s.run]
            s.read_at = age
            self._check_run()

    def _close_age(self) -> None:
        """The value has stood through the whole of the age that is ending."""
        s = self.state
        assert s.age is not None
        if s.age < self._source.judge_from:
            return
        if s.read_at != s.age and s.value is not None:
            self.read(s.value)
        if not (s.run or s.ended):
            self._vouch(s.age)

    def _step_back(self, age: Decimal, stopped: bool) -> None:
        s = self.state
        s.current, s.note = False, f"its age stepped back from {s.age} to {age}"
        if stopped:
            s.ended, s.note = True, "its age began again after the stop, as with a new unit"
        elif s.low is None or age < s.low:
            s.low, trusted = age, min(age, s.previous or Decimal(0))
            if s.vouched is not None and trusted < s.vouched:
                s.doubted = True
                self.derived.append(Derived(self._event("alive", trusted), ordered=True))
        elif age > s.low:
            s.climbed = True

    # The value

    def read(self, value: Any, restated: bool = False) -> None:
        """Raises `ValueError` if it cannot be judged. A `restated` one may be the last again."""
        s = self.state
        if s.ended:
            return
        if restated and (value, s.age) == (s.value, s.read_at):
            s.stands = True
            return
        s.stands, age = False, s.age if s.current else None
        if (s.age or 0) < self._source.judge_from:
            s.value, s.stands = value, True
            s.note = f"not judged before the age of {self._source.judge_from}"
            return
        failing = rule.is_failing(self._source, value, s.first)
        if self._source.is_relative and s.first is None:
            s.first = scalars.number(value)
        s.coarse |= age is not None and age == s.read_at
        s.value, s.read_at, s.stands = value, age, True
        reading = {"age": age, "value": value}
        if not failing:
            s.run, s.working = [], reading
            s.note = "working" if s.current else f"working, but {self._why_no_age}"
            if s.current and (vouched := s.previous if s.coarse else age) is not None:
                self._vouch(vouched)
            return
        s.run = [*s.run, reading][: self._source.hold]
        s.note = f"failing, {len(s.run)} of {self._source.hold} readings"
        if s.current:
            self._check_run()
        elif len(s.run) == self._source.hold:
            self._leave(value, f"{self._why_no_age}, so it waits for the next age")

    @property
    def _why_no_age(self) -> str:
        s = self.state
        return "its age is not known" if s.low is None else f"its age stepped back from {s.age}"

    def spoil(self, why: str) -> None:
        """The reading is not to be believed. It neither lengthens a run nor ends one."""
        self.state.stands, self.state.note = False, why

    def recall(self, age: Decimal | None, value: Any) -> None:
        """A retained message, of unknown date. It can only say that things are as they were."""
        s = self.state
        if age is not None and age == s.age and s.low is None:
            self.tick(age)
        if value is None or s.stands or s.ended:
            return
        if value == s.value:
            s.stands = True
        elif rule.is_failing(self._source, value, s.first):
            self._leave(value, "it was retained, and may be from an earlier test")
        else:
            s.note = "a retained reading, which is not counted"
            s.stands = not (s.run or (self._source.is_relative and s.first is None))
            s.value = None if s.stands else s.value

    def review(self, value: Any) -> None:
        """Backfill that is older than readings which have been counted."""
        if value is not None and rule.is_failing(self._source, value, self.state.first):
            self._leave(value, "it is backfill that came after later readings")

    def _leave(self, value: Any, why: str) -> None:
        self.state.note = f"the failing reading {values.quoted(value)} is not counted: {why}"
        self.uncounted = self.state.note

    # Events

    def _event(self, kind: str, age: Decimal) -> Json:
        return {"type": kind, "group": self.channel.group, "unit": self.channel.unit, "age": age}

    def _vouch(self, age: Decimal) -> None:
        s = self.state
        if s.vouched is None or age > s.vouched:
            self.derived.append(Derived(self._event("alive", age), ordered=s.doubted))
            s.vouched, s.doubted = age, False

    def _check_run(self) -> None:
        s = self.state
        if len(s.run) < self._source.hold:
            return
        age = min(s.run[0]["age"] + s.lost, values.MAX_AGE)
        evidence = {
            "after": min(s.vouched or Decimal(0), age),
            "rule": rule.describe(self._source, s.first),
            "topic": self.channel.topic,
            "readings": s.run,
            "last_working": s.working,
        }
        self.derived.append(Derived(self._event("failure", age) | evidence))
        s.run, s.ended, s.note = [], True, "failed"


def _or(given: Decimal | None, otherwise: Decimal) -> Decimal:
    return otherwise if given is None else given
