"""What is known of one unit's readings between messages, and the form in which it is stored.

The stored form is a released format, so no key may be renamed. To rename an attribute, give its old
name in `_STORED_KEYS`. An attribute may be added, with a default.
"""

from decimal import Decimal
from typing import Any, Literal, Self, TypedDict

from msgspec import Struct, convert, field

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


_STORED_KEYS = {
    "previous_age": "previous",
    "age_is_current": "current",
    "age_is_coarse": "coarse",
    "before_start": "early",
    "stepped_back_to": "behind",
    "lost_age": "lost",
    "vouched_age": "vouched",
    "heartbeat_doubted": "doubted",
    "first_status": "first_is",
    "rechecks_left": "on_trial",
    "far_better_count": "far_better",
    "unreported_age": "standing",
    "unreported_count": "unsettled",
    "reported_age": "settled",
    "value_stands": "stands",
    "last_working": "working",
    "failing_run": "run",
    "recent_fingerprints": "recent",
    "retained_fingerprint": "retained",
    "steps_without_value": "blind",
    "after_failure": "afterwards",
}
"""By attribute, where its key is not its name."""


class TrackState(Struct, rename=_STORED_KEYS, forbid_unknown_fields=True):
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
    """While a limit such as "80%" has no `first`, the uncounted reading that stands in for it."""
    failing_run: list[StoredReading] = field(default_factory=list)
    """The failing readings since the last working one."""
    uncounted: bool = False
    """Whether the latest reading is failing, and is not counted."""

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

    @classmethod
    def from_stored(cls, given: Any) -> Self:
        """A key that an earlier release did not store takes its default."""
        return convert(given, cls)
