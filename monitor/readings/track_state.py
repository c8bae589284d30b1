"""What is known of one unit's readings between messages, and the form in which it is stored.

The stored form is a released format. `TrackState`'s attributes may be renamed, but the keys of
`StoredTrack` and `StoredReading` may not. A key may be added, if its attribute has a default.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, Self, TypedDict

FirstStatus = Literal["confirmed", "unconfirmed", "doubted"]
"""A first reading is confirmed when the next one agrees with it. It is doubted once a person has
amended a failure that came before it was confirmed."""

AfterFailure = Literal["", "watched", "near the limit", "done"]
"""How far a failed unit has been watched for recovery: not yet; with no sign of it; with a reading
just inside the limit, which has been reported; or to the end, so that readings are now ignored."""


class StoredReading(TypedDict):
    """One reading. It also appears in the audit log, as evidence of a failure."""

    age: Decimal | None
    value: Any


class StoredTrack(TypedDict):
    """`TrackState.to_stored` shows which attribute each key holds."""

    age: Decimal | None
    previous: Decimal | None
    current: bool
    coarse: bool
    early: bool
    behind: Decimal | None
    fell_from: Decimal | None
    lost: Decimal
    vouched: Decimal | None
    doubted: bool
    first: Decimal | None
    first_is: FirstStatus
    on_trial: int
    far_better: int
    second: Decimal | None
    standing: Decimal | None
    unsettled: int
    settled: Decimal | None
    value: Any
    read_at: Decimal | None
    stands: bool
    working: StoredReading | None
    run: list[StoredReading]
    recent: list[str]
    retained: str
    repeats: int
    blind: int
    ended: bool
    afterwards: AfterFailure
    note: str


@dataclass
class TrackState:
    """The module `track` explains the terms."""

    # The age

    age: Decimal | None = None
    """The highest age heard."""
    previous_age: Decimal | None = None
    age_is_current: bool = False
    """Whether `age` is the unit's age now: nothing was missed, and it has not stepped back."""
    age_is_coarse: bool = False
    """Whether the unit can fail at an age at which it has already been read."""
    before_start: bool = False
    """Whether the age last heard was before the start."""
    stepped_back_to: Decimal | None = None
    """The age last heard, while that is below the highest."""
    fell_from: Decimal | None = None
    """The age from which the counter fell, until it next rises."""
    lost_age: Decimal = Decimal(0)
    """How much of the age its counter may have gone over twice."""

    # Heartbeats

    vouched_age: Decimal | None = None
    """The highest age at which the unit is known to have been working."""
    heartbeat_doubted: bool = False
    """Whether a step back has cast doubt on a heartbeat. The next heartbeat lifts the doubt."""
    unreported_age: Decimal | None = None
    """The highest age that a standing value has vouched for, while its heartbeat is waiting."""
    unreported_count: int = 0
    """How many such heartbeats are waiting."""
    reported_age: Decimal | None = None
    """While any are waiting, the age of the last heartbeat that was sent."""

    # The first reading, which is 100% for a limit such as "80%"

    first: Decimal | None = None
    first_status: FirstStatus = "confirmed"
    rechecks_left: int = 0
    """How many more readings a confirmed first reading is still checked against."""
    far_better_count: int = 0
    """How many of those in a row have been far better than it."""
    second: Decimal | None = None
    """The reading that failed against an unconfirmed first one. It takes the first one's place if
    a person voids that failure."""

    # The value

    value: Any = None
    read_at: Decimal | None = None
    """The age at which `value` was read, if that is known."""
    value_stands: bool = False
    """Whether `value` is still the unit's value."""
    steps_without_value: int = 0
    """How many steps of the age in a row have ended with no value standing."""
    last_working: StoredReading | None = None
    failing_run: list[StoredReading] = field(default_factory=list)
    """The failing readings since the last working one."""

    # Messages that may come twice

    recent_fingerprints: list[str] = field(default_factory=list)
    retained_fingerprint: str = ""
    """Of the last retained message, which a gateway may publish again."""
    repeats: int = 0
    """How many times in a row the last message has come again."""

    # The outcome

    ended: bool = False
    after_failure: AfterFailure = ""
    note: str = "no reading yet"
    """What became of the latest reading, for people."""

    def to_stored(self) -> StoredTrack:
        return {
            "age": self.age,
            "previous": self.previous_age,
            "current": self.age_is_current,
            "coarse": self.age_is_coarse,
            "early": self.before_start,
            "behind": self.stepped_back_to,
            "fell_from": self.fell_from,
            "lost": self.lost_age,
            "vouched": self.vouched_age,
            "doubted": self.heartbeat_doubted,
            "first": self.first,
            "first_is": self.first_status,
            "on_trial": self.rechecks_left,
            "far_better": self.far_better_count,
            "second": self.second,
            "standing": self.unreported_age,
            "unsettled": self.unreported_count,
            "settled": self.reported_age,
            "value": self.value,
            "read_at": self.read_at,
            "stands": self.value_stands,
            "working": self.last_working,
            "run": self.failing_run,
            "recent": self.recent_fingerprints,
            "retained": self.retained_fingerprint,
            "repeats": self.repeats,
            "blind": self.steps_without_value,
            "ended": self.ended,
            "afterwards": self.after_failure,
            "note": self.note,
        }

    @classmethod
    def from_stored(cls, given: StoredTrack) -> Self:
        """A key that an earlier release did not store takes its default."""
        if unknown := given.keys() - _DEFAULTS.keys():
            raise TypeError(f"unknown keys in a unit's readings: {sorted(unknown)}")
        stored = _DEFAULTS | given
        return cls(
            age=_decimal(stored["age"]),
            previous_age=_decimal(stored["previous"]),
            age_is_current=stored["current"],
            age_is_coarse=stored["coarse"],
            before_start=stored["early"],
            stepped_back_to=_decimal(stored["behind"]),
            fell_from=_decimal(stored["fell_from"]),
            lost_age=Decimal(stored["lost"]),
            vouched_age=_decimal(stored["vouched"]),
            heartbeat_doubted=stored["doubted"],
            first=_decimal(stored["first"]),
            first_status=stored["first_is"],
            rechecks_left=stored["on_trial"],
            far_better_count=stored["far_better"],
            second=_decimal(stored["second"]),
            unreported_age=_decimal(stored["standing"]),
            unreported_count=stored["unsettled"],
            reported_age=_decimal(stored["settled"]),
            value=stored["value"],
            read_at=_decimal(stored["read_at"]),
            value_stands=stored["stands"],
            last_working=stored["working"],
            failing_run=list(stored["run"]),
            recent_fingerprints=list(stored["recent"]),
            retained_fingerprint=stored["retained"],
            repeats=stored["repeats"],
            steps_without_value=stored["blind"],
            ended=stored["ended"],
            after_failure=stored["afterwards"],
            note=stored["note"],
        )


_DEFAULTS = TrackState().to_stored()


def _decimal(stored: Decimal | int | None) -> Decimal | None:
    """A whole number comes back from JSON as an `int`."""
    return None if stored is None else Decimal(stored)
