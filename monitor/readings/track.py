"""One unit's readings, followed until it fails.

A working reading vouches for the unit. A failing one vouches for nothing, and starts a run. Once
the run is long enough, the unit has failed between the last age vouched for and the run's first.
"""

from dataclasses import dataclass, field, fields
from decimal import Decimal
from hashlib import blake2s
from typing import Any, Literal, NamedTuple

from monitor.common import checks
from monitor.common.codec import Json
from monitor.readings import reference, rule
from monitor.readings.reference import Peers
from monitor.schema import scalars
from monitor.schema.mapping import Channel

_RECENT = 24
_REPEATS = 3
"""How often one message might be delivered again without being marked so."""
_BLIND = 5
"""Steps of the age without a value, before a person is told."""

How = Literal["live", "redelivered", "restated", "retained", "late", "standing"]
"""A birth restates a value. Late is backfill from before what has been counted. With `on_change`,
a value is standing at each age until the next one comes."""
Trouble = Literal["reading", "backwards", "uncounted", "reference", "recovered", "disputed"]
"""The first two concern all the units that share an age. The last holds any new stop."""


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
    early: bool = False
    """Whether the age last heard was before the start."""
    behind: Decimal | None = None
    """The age last heard, while that is below the highest."""
    fell_from: Decimal | None = None
    lost: Decimal = Decimal(0)
    """How much of the age its counter may have gone over twice."""
    vouched: Decimal | None = None
    doubted: bool = False
    first: Decimal | None = None
    first_is: Literal["confirmed", "unconfirmed", "doubted"] = "confirmed"
    """It is doubted once a person has amended a failure that came before it was confirmed."""
    on_trial: int = 0
    """For how many more readings a confirmed first one is still checked against them."""
    far_better: int = 0
    """How many of those in a row have been far better than it."""
    second: Decimal | None = None
    """The reading that made such a failure. It takes the first one's place if that was wrong."""
    standing: Decimal | None = None
    """An age that is vouched for only by a value that stands, until it has been reported."""
    unsettled: int = 0
    """How many such ages have not been reported."""
    settled: Decimal | None = None
    """While there are any, the last age that was."""
    value: Any = None
    read_at: Decimal | None = None
    stands: bool = False
    """Whether `value` is still the unit's value."""
    working: Json | None = None
    run: list[Json] = field(default_factory=list)
    recent: list[str] = field(default_factory=list)
    retained: str = ""
    """The mark of the last retained message, which a gateway may publish again."""
    repeats: int = 0
    blind: int = 0
    ended: bool = False
    afterwards: Literal["", "watched", "near the limit", "done"] = ""
    """What has been seen of it since it failed."""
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
    def __init__(self, channel: Channel, state: State, peers: Peers) -> None:
        self.channel, self.state, self._source = channel, state, channel.source
        self._peers = peers
        if state.first and state.first_is == "confirmed" and not channel.first:
            peers.add(channel.unit, state.first)
        state.first = state.first or channel.first
        state.coarse |= bool(channel.age_topic or channel.on_change)
        self.derived: list[Derived] = []
        self.troubles: dict[Trouble, str] = {}
        self.outliers: list[tuple[str, Decimal, Decimal]] = []
        """As `Peers.add` gives them."""
        self.stood_until: Decimal | None = None
        """An age to `report_standing` after a pause."""

    def is_repeat(self, message: str, value: Any, redelivered: bool) -> bool:
        """For a message with both an age and a value. A gateway that polls faster than its counter
        moves sends the same again too, so only a failing one is in doubt, and not for long."""
        s = self.state
        if redelivered and message in s.recent:
            return True
        s.repeats = s.repeats + 1 if s.recent[-1:] == [message] else 0
        s.recent = [*s.recent[1 - _RECENT :], message]
        return 0 < s.repeats <= _REPEATS and bool(s.run) and value == s.value

    # The age

    def tick(self, age: Decimal, stopped: bool = False) -> None:
        """Below 0 for an age before the start."""
        s = self.state
        s.early = age < 0
        if s.early and s.age is None:
            s.run, s.working, s.first, s.note = (
                [],
                None,
                self.channel.first,
                "from before the start",
            )
            return
        if s.age is not None and age < s.age and self._was_glitch(age):
            s.run = [reading | {"age": min(_or(reading["age"], age), age)} for reading in s.run]
            s.age, s.previous = (s.previous, None) if s.vouched is not None else (None, None)
            s.current = False
        self._count_lost(age)
        if s.age is not None and age < s.age:
            self._step_back(max(age, Decimal(0)), stopped)
            return
        s.behind = None
        if age != s.age:
            if self.channel.on_change and s.age is not None:
                self._close_age()
            s.previous, s.age = s.age, age
        s.current = True
        if any(reading["age"] is None for reading in s.run):
            s.run = [reading | {"age": _or(reading["age"], age)} for reading in s.run]
            s.read_at = age
            self._check_run()

    def _was_glitch(self, age: Decimal) -> bool:
        """Whether to forget the highest age: nothing rests on it, and this one follows on."""
        s = self.state
        if s.early or s.behind is not None or s.age is None:
            return False
        return s.vouched is None or (
            s.vouched < s.age and s.previous is not None and s.previous <= age
        )

    def _count_lost(self, age: Decimal) -> None:
        """A counter that falls and climbs again has lost count. One that jumps back has not."""
        s = self.state
        last = s.age if s.behind is None else s.behind
        if last is None or age == last or self.channel.seconds:
            return
        if age < last:
            s.fell_from = max(last, s.fell_from or last)
            return
        if s.fell_from is not None and age < s.fell_from:
            s.lost += (s.fell_from - last) + (age - last)
        s.fell_from = None

    def _close_age(self) -> None:
        """If the value stands, it has done so through the whole of the age that is ending."""
        s = self.state
        assert s.age is not None
        s.blind = 0 if s.stands else s.blind + 1
        if s.blind == _BLIND:
            s.note = "its age moves on, but its value is not known: have the rig publish it again"
            self.troubles["reading"] = s.note
        if not (s.stands and s.current) or s.age < self._source.judge_from:
            return
        if s.read_at != s.age and s.value is not None:
            self.read(s.value, "standing")
        if not (s.run or s.ended):
            self._vouch(s.age, is_standing=True)

    def _step_back(self, age: Decimal, stopped: bool) -> None:
        s = self.state
        s.current, s.note = False, f"its age stepped back from {s.age} to {age}"
        if stopped:
            s.ended, s.note = True, "its age began again after the stop, as with a new unit"
            s.afterwards = "done"
        elif s.behind is None or age < s.behind:
            self.troubles["backwards"] = s.note
            trusted = min(age, s.previous or Decimal(0))
            if s.vouched is not None and trusted < s.vouched:
                s.doubted = True
                self.derived.append(Derived(self._event("alive", trusted), ordered=True))
        s.behind = age

    # The value

    def read(self, value: Any, how: How = "live") -> None:
        """Raises `ValueError` if it cannot be judged."""
        s = self.state
        if s.ended:
            return
        s.stands, age = False, s.age if s.current else None
        if s.early or (s.age or 0) < self._source.judge_from:
            s.value, s.stands = value, True
            s.note = s.note if s.early else f"not judged before age {self._source.judge_from}"
            return
        failing = rule.is_failing(self._source, value, s.first)
        if failing and self._is_doubtful(value, how):
            return
        if self._source.is_relative and (s.first is None or s.first_is != "confirmed"):
            failing = self._weigh_first(scalars.number(value), failing, how)
        elif s.on_trial and how == "live":
            self._retry_first(scalars.number(value))
        s.coarse |= age is not None and age == s.read_at and how == "live"
        s.value, s.read_at, s.stands = value, age, True
        reading = {"age": age, "value": value}
        if not failing:
            s.run, s.working = [], reading
            s.note = "working" if s.current else f"working, but {self._why_no_age}"
            if s.current and (vouched := s.previous if s.coarse else age) is not None:
                self._vouch(vouched, is_standing=how == "standing")
            return
        s.run = [*s.run, reading][: self._source.hold]
        s.note = f"failing, {len(s.run)} of {self._source.hold} readings"
        if s.current:
            self._check_run()
        elif len(s.run) == self._source.hold:
            self._leave(value, f"{self._why_no_age}, so it waits for the next age")

    def _weigh_first(self, number: Decimal, failing: bool, how: How) -> bool:
        """Take, confirm or replace the first reading. Gives whether this one is then failing."""
        s = self.state
        if s.first is None:
            s.first, s.first_is = number, "unconfirmed"
        elif number <= 0 or (failing and s.first_is == "unconfirmed") or how != "live":
            pass  # if the unit now fails, `_check_run` queries that
        elif reference.agree(self._source, s.first, number):
            if (s.age, number) != (s.read_at, s.first):  # the same message again is no witness
                s.first_is, s.on_trial = "confirmed", reference.TRIAL
                self.outliers += self._peers.add(self.channel.unit, s.first)
        else:
            instead = s.second if failing and s.second else number
            self.troubles["reference"] = (
                f"the first reading, {s.first}, does not agree with {instead}, which is taken as "
                "100% instead"
            )
            s.first, s.first_is, s.second = instead, "unconfirmed", None
            return rule.is_failing(self._source, number, instead)
        return failing

    def _retry_first(self, number: Decimal) -> None:
        """Two partial cycles agree with each other, and only the later ones show them up."""
        s = self.state
        assert s.first is not None
        is_far = number > 0 and rule.is_failing(self._source, s.first, number)
        s.on_trial, s.far_better = s.on_trial - 1, s.far_better + 1 if is_far else 0
        if s.far_better > 1:
            s.on_trial = 0
            self.troubles["disputed"] = (
                f"the first reading, {s.first}, is far worse than the later {number}, so its limit "
                "may be too lax. No new stop is published until this is acknowledged. If so, "
                "withdraw it, or enter its failure when that comes"
            )

    def _is_doubtful(self, value: Any, how: How) -> bool:
        """Whether a failing reading may be no new one, or cannot be given an age."""
        s = self.state
        again = bool(s.run) and value == s.value
        if how == "restated" and again:
            s.stands, s.read_at = True, s.age
        elif how == "restated" and s.value is None and s.vouched is None:
            self._leave(value, "the unit's first birth states it, so it may be an earlier test's")
        elif (how == "redelivered" and again) or s.behind is not None:
            s.value, s.stands = value, True
            self._leave(value, "it may be a repeat" if s.behind is None else self._why_no_age)
        else:
            return False
        return True

    @property
    def _why_no_age(self) -> str:
        s = self.state
        return "its age is not known" if s.behind is None else f"its age stepped back from {s.age}"

    def spoil(self, why: str) -> None:
        """The reading is not to be believed. It neither lengthens a run nor ends one."""
        self.state.stands, self.state.note = False, why

    def recall(self, age: Decimal | None, value: Any) -> None:
        """A retained message, of unknown date. It can only say that things are as they were."""
        s = self.state
        if age is not None and age == s.age and s.behind is None:
            self.tick(age)
        if value is None or s.ended:
            return
        stood, s.stands = s.stands, value == s.value
        if s.stands:
            return
        if rule.is_failing(self._source, value, s.first):
            self._leave(value, "it was retained, and may be an earlier test's")
            return
        s.stands = not (s.run or (self._source.is_relative and s.first is None))
        if s.stands and not stood:
            s.value, s.note = None, "a retained reading, which is not counted"

    def review(self, value: Any) -> None:
        """Backfill that is older than readings which have been counted."""
        if value is not None and rule.is_failing(self._source, value, self.state.first):
            self._leave(value, "it is backfill that came after later readings")

    def _leave(self, value: Any, why: str) -> None:
        self.state.note = f"the failing reading {checks.quoted(value)} is not counted: {why}"
        self.troubles["uncounted"] = self.state.note

    def watch(self, failed_at: Decimal, age: Decimal | None, value: Any, stopped: bool) -> None:
        """Follow a unit that has failed, in case it works again. Either part may be None.

        Raises `ValueError` if the value cannot be judged.
        """
        s = self.state
        if not s.afterwards:  # a value from before the failure says nothing
            s.afterwards, s.stands = "watched", False
        if age is not None and stopped and age < (s.age or 0):
            s.afterwards = "done"  # a new unit has its channel
        s.age = age if age is not None else s.age
        if value is not None:
            s.value, s.stands = value, not rule.is_failing(self._source, value, s.first)
        if s.afterwards == "done" or not s.stands or s.age is None or s.age <= failed_at:
            return
        if value is None and not self.channel.on_change:
            return
        if rule.is_clearly_working(self._source, s.value, s.first):
            # The ledger sees the contradiction, and holds any new stop.
            self.derived.append(Derived(self._event("alive", s.age) | {"value": s.value}))
            s.afterwards = "done"
        elif s.afterwards == "watched":
            s.afterwards = "near the limit"
            self.troubles["recovered"] = (
                f"the reading {s.value} at age {s.age} is within the limit again. Its failure at "
                f"{failed_at} still counts"
            )

    # Events

    def _event(self, kind: str, age: Decimal) -> Json:
        return {"type": kind, "group": self.channel.group, "unit": self.channel.unit, "age": age}

    def _vouch(self, age: Decimal, is_standing: bool = False) -> None:
        s = self.state
        if s.vouched is not None and age <= s.vouched:
            return
        if is_standing and self.channel.is_on_two_topics:
            # The change that ends this value may be on its way, behind the ages.
            s.settled = s.vouched if s.standing is None else s.settled
            s.unsettled = 1 if s.standing is None else s.unsettled + 1
            s.vouched = s.standing = self.stood_until = age
        else:
            self.derived.append(Derived(self._event("alive", age), ordered=s.doubted))
            s.vouched, s.standing, s.doubted = age, None, False

    def report_standing(self, age: Decimal) -> None:
        """No change has come since the value was taken to have stood until this age."""
        s = self.state
        if s.standing is not None and age <= s.standing and not s.run and s.behind is None:
            self.derived.append(Derived(self._event("alive", age), ordered=s.doubted))
            s.settled, s.unsettled, s.doubted = age, s.unsettled - 1, False
            s.standing = None if age == s.standing else s.standing

    def _check_run(self) -> None:
        s = self.state
        if len(s.run) < self._source.hold:
            return
        age = min(s.run[0]["age"] + s.lost, checks.MAX_AGE)
        # Ages that came in a rush, as from a rig's buffer, may have overtaken the change.
        working_at = s.settled if s.standing is not None and s.unsettled > 1 else s.vouched
        evidence = {
            "after": min(working_at or Decimal(0), age),
            "rule": rule.describe(self._source, s.first),
            "topic": self.channel.topic,
            "readings": s.run,
            "last_working": s.working,
        }
        self.derived.append(Derived(self._event("failure", age) | evidence))
        if s.first and s.first_is != "confirmed" and not self._peers.support(s.first):
            s.second = max(scalars.number(s.run[0]["value"]), Decimal(0)) or None
            self.troubles["disputed"] = (
                f"the failure rests on a first reading, {s.first}, that no other has borne out. No "
                "new stop is published until this is acknowledged. If that reading was wrong, "
                "first void the failure, and the second is taken as 100%"
            )
        s.run, s.ended, s.note = [], True, "failed"


def _or(given: Decimal | None, otherwise: Decimal) -> Decimal:
    return otherwise if given is None else given
