"""Following one unit's readings until it fails.

How it works
------------
A track is given ages (`take_age`) and values (`take_value`), together or apart, and makes events.

A working reading *vouches* for an age: it shows that the unit was alive then, and becomes a
heartbeat. A failing reading is not taken as a sign of life, and joins a *run*. A working reading
ends the run. Once the run is `hold` readings long, the unit has failed between the last age vouched
for and the age of the run's first reading.

A heartbeat that claims too much could cause a wrong stop, so these cases need care:

- An age is *coarse* if the unit can be read more than once at it. The unit may still fail at that
  age, so a working reading vouches only for the age before.
- With `on_change`, a value *stands* until the next one comes, and counts as a reading at each step
  of the age. If ages and values come on two topics, the ages may overtake a change of value. The
  heartbeat then waits until the roster calls `report_standing`, a little later.
- The age can *step back*. If nothing rests on the highest age, that is forgotten as a glitch.
  Otherwise the heartbeats above the new age are put in doubt, and no reading is counted until the
  age has caught up.
- A failing reading that cannot be counted, for any of these reasons, is *uncounted*. Its alert
  holds any new stop, and stays for as long as that is the unit's latest reading.
- A limit such as "80%" rests on the first reading, which may be wrong. See `reference`.
- A unit that has failed is still watched, in case the failure was a dropout of its sensor.

All that must outlast a restart is in `Track.state`. Events and troubles gather in the track's other
attributes, until the roster collects them at the end of each message.
"""

from contextlib import suppress
from decimal import Decimal
from enum import IntEnum
from hashlib import blake2s
from typing import Any, Literal, NotRequired, TypedDict

from msgspec import Struct

from monitor.common import checks
from monitor.readings import reference, rule
from monitor.readings.reference import Outlier, Peers
from monitor.readings.track_state import StoredReading, TrackState
from monitor.schema import scalars
from monitor.schema.events import Event, parse_event
from monitor.schema.mapping import Channel

_FINGERPRINTS_KEPT = 24
_MAX_UNMARKED_REPEATS = 3
"""How often one message might be delivered again without the broker marking it as a repeat."""
_STEPS_WITHOUT_VALUE_TO_ALERT = 5
_FAR_BETTER_TO_DISPUTE = 2
"""How many readings in a row must be far better than a confirmed first one, to dispute it."""

Arrival = Literal[
    "live",
    "redelivered",  # the broker has marked it as a possible repeat
    "restated",  # a Sparkplug birth states a value, which may have been sent before
    "retained",  # the broker kept it from before the subscription
    "late",  # it is backfill, from before readings that have been counted
    "standing",  # nothing came, but with `on_change` the last value holds at a new age
]
"""How a reading came."""

Trouble = Literal[
    "reading",  # the age moves on, and no value is known
    "backwards",  # the age has stepped back
    "uncounted",  # a failing reading was passed over, so any new stop is held
    "early",  # likewise, but it is from before the start, as from an empty socket
    "reference",  # the first reading has been replaced
    "recovered",  # a failed unit is just inside its limit again
    "disputed",  # the first reading may be wrong, so any new stop is held
]
"""Why a person should look at a unit. The roster turns each into an alert."""


def fingerprint(*parts: Any) -> str:
    """A short hash by which a message is recognised if it comes again. It is stored."""
    return blake2s(repr(parts).encode(errors="replace"), digest_size=6).hexdigest()


class DerivedEventBody(TypedDict):
    """An event as it goes into the audit log."""

    type: Literal["alive", "failure"]
    group: str
    unit: str
    age: Decimal
    # For a heartbeat after a failure: the reading that contradicts the failure.
    value: NotRequired[Any]
    # For a failure: the start of its interval, and the evidence.
    after: NotRequired[Decimal]
    rule: NotRequired[str]
    topic: NotRequired[str]
    readings: NotRequired[list[StoredReading]]
    last_working: NotRequired[StoredReading | None]


class Bearing(IntEnum):
    """What an event does to the earlier evidence about its unit.

    One message can tell of units on several rigs, and then becomes several log entries, with a
    chance of a verdict after each. They are logged in this order, so that no verdict comes from
    one part of a message before the doubts in another part are counted.
    """

    CONTRADICTS_FAILURE = 1
    DOUBTS_HEARTBEAT = 2
    LIFTS_DOUBT = 3
    NONE = 4


_ORDERED = Bearing.DOUBTS_HEARTBEAT, Bearing.LIFTS_DOUBT


class DerivedEvent(Struct, frozen=True):
    body: DerivedEventBody
    bearing: Bearing = Bearing.NONE

    @property
    def ordered(self) -> bool:
        """Whether the ledger must be told that it is its unit's latest heartbeat."""
        return self.bearing in _ORDERED

    def parsed(self) -> Event:
        """As `parse_event` will read it from the log. Raises `RefusalError`."""
        body = self.body
        if body["type"] == "alive":  # the plan has checked its names, and the channel its age
            return Event("alive", body["age"], body["group"], body["unit"])
        return parse_event(body)


class Track:
    def __init__(self, channel: Channel, state: TrackState, peers: Peers) -> None:
        self.channel = channel
        self.state = state
        self._source = channel.source
        self._peers = peers
        if state.first and state.first_status == "confirmed" and not channel.first:
            peers.add(channel.unit, state.first)
        state.first = state.first or channel.first
        if channel.age_topic or channel.on_change:
            state.age_is_coarse = True
        self.clear_findings()

    def clear_findings(self) -> None:
        """Forget what the last message gave rise to, once the roster has collected it."""
        self.events: list[DerivedEvent] = []
        self.troubles: dict[Trouble, str] = {}
        self.outliers: list[Outlier] = []
        self.stood_until: Decimal | None = None
        """An age with which `report_standing` is to be called after a pause."""
        self.is_first_seen_working = False
        """If so, the failing readings before this were not of this unit's life."""

    def is_repeat(self, message: str, value: Any, redelivered: bool) -> bool:
        """Whether to pass over a message that has both an age and a value, given its fingerprint.

        A gateway that polls faster than its counter moves also sends the same message again. So an
        unmarked repeat is passed over only if it would lengthen a run, and only a few times.
        """
        state = self.state
        recent = state.recent_fingerprints
        if redelivered and message in recent:
            return True
        state.repeats = state.repeats + 1 if recent and recent[-1] == message else 0
        recent.append(message)
        del recent[:-_FINGERPRINTS_KEPT]
        return 0 < state.repeats <= _MAX_UNMARKED_REPEATS and self._is_failing_again(value)

    def _is_failing_again(self, value: Any) -> bool:
        return bool(self.state.failing_run) and value == self.state.value

    # The age

    def take_age(self, age: Decimal, stopped: bool = False) -> None:
        """An age below 0 is from before the start. `stopped` is whether the test has stopped."""
        state = self.state
        state.before_start = age < 0
        if state.before_start and state.age is None:
            state.failing_run = []
            if state.first is not None:
                state.last_working = None
            state.first = self.channel.first
            state.note = "from before the start"
            return
        if state.age is not None and age < state.age and self._highest_age_was_glitch(age):
            self._forget_highest_age(age)
        self._count_lost_age(age)
        if state.age is not None and age < state.age:
            self._step_back(max(age, Decimal(0)), stopped)
            return
        state.stepped_back_to = None
        if age != state.age:
            if self.channel.on_change and state.age is not None:
                self._close_age()
            state.previous_age, state.age = state.age, age
        state.age_is_current = True
        if state.failing_run and any(reading["age"] is None for reading in state.failing_run):
            # Failing readings that came while the age was not known take this one.
            state.failing_run = [
                {"age": _age_or(reading, age), "value": reading["value"]}
                for reading in state.failing_run
            ]
            state.read_at = age
            self._fail_if_run_is_complete()

    def _highest_age_was_glitch(self, age: Decimal) -> bool:
        """It was, if no heartbeat rests on it and this age follows on from the one before it."""
        state = self.state
        if state.before_start or state.stepped_back_to is not None or state.age is None:
            return False
        if state.vouched_age is None:
            return True
        follows_on = state.previous_age is not None and state.previous_age <= age
        return state.vouched_age < state.age and follows_on

    def _forget_highest_age(self, age: Decimal) -> None:
        state = self.state
        state.failing_run = [
            {"age": min(_age_or(reading, age), age), "value": reading["value"]}
            for reading in state.failing_run
        ]
        state.age = None if state.vouched_age is None else state.previous_age
        state.previous_age = None
        state.age_is_current = False

    def _count_lost_age(self, age: Decimal) -> None:
        """A counter that falls and then climbs over the same ages has lost count.

        One that falls and then jumps straight back has not. Nor can a time lose count.
        """
        state = self.state
        last = state.age if state.stepped_back_to is None else state.stepped_back_to
        if last is None or age == last or self.channel.seconds_per_age_unit:
            return
        if age < last:
            state.fell_from = max(last, state.fell_from or last)
            return
        if state.fell_from is not None and age < state.fell_from:
            state.lost_age += (state.fell_from - last) + (age - last)
        state.fell_from = None

    def _close_age(self) -> None:
        """If the value stands, it has done so through the whole of the age that is ending."""
        state = self.state
        assert state.age is not None
        state.steps_without_value = 0 if state.value_stands else state.steps_without_value + 1
        if state.steps_without_value == _STEPS_WITHOUT_VALUE_TO_ALERT:
            state.note = (
                "its age moves on, but its value is not known: have the rig publish it again"
            )
            self.troubles["reading"] = state.note
        if not (state.value_stands and state.age_is_current) or state.age < self._source.judge_from:
            return
        if state.read_at != state.age and state.value is not None:
            self.take_value(state.value, "standing")
        if not (state.failing_run or state.ended):
            self._vouch(state.age, is_standing=True)

    def _step_back(self, age: Decimal, stopped: bool) -> None:
        state = self.state
        state.age_is_current = False
        state.note = f"its age stepped back from {state.age} to {age}"
        if stopped:
            state.ended = True
            state.note = "its age began again after the stop, as with a new unit"
            state.after_failure = "done"
        elif state.stepped_back_to is None or age < state.stepped_back_to:
            self.troubles["backwards"] = state.note
            trusted_age = min(age, state.previous_age or Decimal(0))
            if state.vouched_age is not None and trusted_age < state.vouched_age:
                state.heartbeat_doubted = True
                self.events.append(
                    DerivedEvent(self._heartbeat(trusted_age), Bearing.DOUBTS_HEARTBEAT)
                )
        state.stepped_back_to = age
        if (
            self.channel.on_change
            and state.value_stands
            and state.value is not None
            and not stopped
        ):
            self.pass_over(state.value, self._why_no_age)  # its run can get no longer

    # The value

    def take_value(self, value: Any, arrival: Arrival = "live") -> None:
        """Raises `ValueError` if it cannot be judged."""
        state, source = self.state, self._source
        if state.ended:
            return
        if state.before_start or (state.age or 0) < source.judge_from:
            state.value = value
            state.value_stands = True
            if state.stepped_back_to is not None:
                self.pass_over(value, self._why_no_age)
            elif state.before_start:
                self.pass_over(value, "its age is before the plan's start", "early")
            else:
                state.uncounted = False
                state.note = f"not judged before age {source.judge_from}"
            return
        state.value_stands = False  # the old value has gone, even if the new one cannot be judged
        failing = rule.is_failing(source, value, state.first)
        state.uncounted = False
        if failing and self._pass_over_if_doubtful(value, arrival):
            return
        if source.is_relative and (state.first is None or state.first_status != "confirmed"):
            failing = self._settle_first(scalars.number(value), failing, arrival)
        elif state.rechecks_left and arrival == "live":
            self._recheck_first(scalars.number(value))
        age = state.age if state.age_is_current else None
        if age is not None and age == state.read_at and arrival == "live":
            state.age_is_coarse = True
        state.value = value
        state.read_at = age
        state.value_stands = True
        if failing:
            self._count_failing({"age": age, "value": value})
        else:
            self._count_working({"age": age, "value": value}, arrival)

    def _count_working(self, reading: StoredReading, arrival: Arrival) -> None:
        state = self.state
        state.failing_run = []
        state.last_working = reading
        if not state.age_is_current:
            state.note = f"working, but {self._why_no_age}"
            return
        state.note = "working"
        working_at = state.previous_age if state.age_is_coarse else reading["age"]
        if working_at is not None:
            self._vouch(working_at, is_standing=arrival == "standing")

    def _count_failing(self, reading: StoredReading) -> None:
        state, hold = self.state, self._source.hold
        state.failing_run = [*state.failing_run, reading][:hold]
        state.note = f"failing, {len(state.failing_run)} of {hold} readings"
        if state.age_is_current:
            self._fail_if_run_is_complete()
        elif len(state.failing_run) == hold:
            why = f"{self._why_no_age}, so it waits for the next age"
            self._report_uncounted(reading["value"], why)

    def _pass_over_if_doubtful(self, value: Any, arrival: Arrival) -> bool:
        """Pass over a failing reading that may be an old one, or cannot be given an age.

        Returns whether it was passed over.
        """
        state = self.state
        again = self._is_failing_again(value)
        if arrival == "restated" and again:
            state.value_stands = True
            state.read_at = state.age
            return True
        if arrival == "restated" and state.value is None and state.vouched_age is None:
            why = "the unit's first birth states it, so it may be an earlier test's"
            self._report_uncounted(value, why)
            return True
        if (arrival == "redelivered" and again) or state.stepped_back_to is not None:
            state.value = value
            state.value_stands = True
            why = "it may be a repeat" if state.stepped_back_to is None else self._why_no_age
            self._report_uncounted(value, why)
            return True
        return False

    @property
    def _why_no_age(self) -> str:
        if self.state.stepped_back_to is None:
            return "its age is not known"
        return f"its age stepped back from {self.state.age}"

    def _report_uncounted(self, value: Any, why: str, trouble: Trouble = "uncounted") -> None:
        self.state.uncounted = True
        self.state.note = f"the failing reading {checks.quoted(value)} is not counted: {why}"
        self.troubles[trouble] = self.state.note

    # The first reading

    def _settle_first(self, number: Decimal, failing: bool, arrival: Arrival) -> bool:
        """Take, confirm or replace the first reading. Returns whether this one is then failing."""
        state = self.state
        if state.first is None:
            state.first = number
            state.first_status = "unconfirmed"
            return failing
        if number <= 0 or (failing and state.first_status == "unconfirmed") or arrival != "live":
            # This settles nothing. If the unit now fails, the failure is disputed.
            return failing
        if reference.agree(self._source, state.first, number):
            is_same_message = state.age == state.read_at and number == state.first
            if not is_same_message:
                state.first_status = "confirmed"
                state.rechecks_left = reference.RECHECKS
                self.outliers += self._peers.add(self.channel.unit, state.first)
            return failing
        instead = state.second if failing and state.second else number
        self.troubles["reference"] = (
            f"the first reading, {state.first}, does not agree with {instead}, which is taken as "
            "100% instead"
        )
        state.first = instead
        state.first_status = "unconfirmed"
        state.second = None
        return rule.is_failing(self._source, number, instead)

    def _recheck_first(self, number: Decimal) -> None:
        """Two partial cycles confirm each other, so only later readings can show them wrong."""
        state = self.state
        assert state.first is not None
        # It is far better if the first reading would be a failure with this one as 100%.
        is_far_better = number > 0 and rule.is_failing(self._source, state.first, first=number)
        state.rechecks_left -= 1
        state.far_better_count = state.far_better_count + 1 if is_far_better else 0
        if state.far_better_count >= _FAR_BETTER_TO_DISPUTE:
            state.rechecks_left = 0
            self.troubles["disputed"] = (
                f"the first reading, {state.first}, is far worse than the later {number}, so its "
                "limit may be too lax. No new stop is published until this is acknowledged. If so, "
                "withdraw it, or enter its failure when that comes"
            )

    # Readings that are not counted

    def pass_over(self, value: Any, why: str, trouble: Trouble = "uncounted") -> None:
        """The latest reading cannot be counted, which a person must be told if it is failing."""
        with suppress(ValueError):
            if rule.is_failing(self._source, value, self.state.first or self._stand_in(value)):
                self._report_uncounted(value, why, trouble)
            else:
                self.state.uncounted = False

    def _stand_in(self, value: Any) -> Decimal | None:
        """Until a reading is counted, 100% is the first that was passed over, or a far better one.

        Raises `ValueError`.
        """
        state, source = self.state, self._source
        if not source.is_relative:
            return None
        number = scalars.number(value)
        kept = scalars.number(state.last_working["value"]) if state.last_working else None
        if number <= 0 or rule.is_failing(source, number, first=kept):
            return kept
        if kept is not None and reference.agree(source, kept, number):
            return kept
        state.last_working = {"age": None, "value": value}
        return number

    def take_faulty(self, note: str) -> None:
        """A reading that is not to be believed neither lengthens a run nor ends one."""
        self.state.value_stands = False
        self.state.note = note

    def take_retained(self, age: Decimal | None, value: Any) -> None:
        """A retained message is of unknown date, so it can only say that nothing has changed."""
        state = self.state
        if age is not None and age == state.age and state.stepped_back_to is None:
            self.take_age(age)
        if value is None or state.ended:
            return
        stood_before = state.value_stands
        state.value_stands = value == state.value
        if state.value_stands:
            return
        if rule.is_failing(self._source, value, state.first):
            self._report_uncounted(value, "it was retained, and may be an earlier test's")
            return
        state.uncounted = False
        lacks_first = self._source.is_relative and state.first is None
        state.value_stands = not (state.failing_run or lacks_first)
        if state.value_stands and not stood_before:
            state.value = None
            state.note = "a retained reading, which is not counted"

    def take_late(self, value: Any) -> None:
        """Backfill that is older than readings which have been counted can only raise an alert."""
        latest_is_uncounted = self.state.uncounted
        if value is not None:
            self.pass_over(value, "it is backfill that came after later readings")
        self.state.uncounted = latest_is_uncounted

    def watch_for_recovery(
        self, failed_at: Decimal, age: Decimal | None, value: Any, stopped: bool
    ) -> None:
        """Follow a unit that has failed, in case it works again. `age` or `value` may be None.

        Raises `ValueError` if the value cannot be judged. From the failure on, `value_stands`
        means that a working value stands.
        """
        state = self.state
        if not state.after_failure:
            state.after_failure = "watched"
            state.value_stands = False  # a value from before the failure is no sign of recovery
        if age is not None:
            if stopped and age < (state.age or 0):
                state.after_failure = "done"  # a new unit has been put on its channel
            state.age = age
        if value is not None:
            state.value_stands = not rule.is_failing(self._source, value, state.first)
            state.value = value
        if state.after_failure == "done" or not state.value_stands:
            return
        if state.age is None or state.age <= failed_at:
            return
        if value is None and not self.channel.on_change:
            return
        if rule.is_clearly_working(self._source, state.value, state.first):
            # The ledger will see that this contradicts the failure, and hold any new stop.
            heartbeat = self._heartbeat(state.age)
            heartbeat["value"] = state.value
            self.events.append(DerivedEvent(heartbeat, Bearing.CONTRADICTS_FAILURE))
            state.after_failure = "done"
        elif state.after_failure == "watched":
            state.after_failure = "near the limit"
            self.troubles["recovered"] = (
                f"the reading {state.value} at age {state.age} is within the limit again. Its "
                f"failure at {failed_at} still counts"
            )

    # Events

    def _heartbeat(self, age: Decimal) -> DerivedEventBody:
        return {"type": "alive", "group": self.channel.group, "unit": self.channel.unit, "age": age}

    def _send_heartbeat(self, age: Decimal) -> None:
        bearing = Bearing.LIFTS_DOUBT if self.state.heartbeat_doubted else Bearing.NONE
        self.events.append(DerivedEvent(self._heartbeat(age), bearing))
        self.state.heartbeat_doubted = False

    def _vouch(self, age: Decimal, is_standing: bool) -> None:
        state = self.state
        if state.vouched_age is not None and age <= state.vouched_age:
            return
        self.is_first_seen_working |= state.vouched_age is None
        if is_standing and self.channel.is_on_two_topics:
            # The change that ends this value may be on its way behind the ages, so wait for it.
            if state.unreported_age is None:
                state.reported_age = state.vouched_age
                state.unreported_count = 0
            state.unreported_count += 1
            state.unreported_age = age
            self.stood_until = age
        else:
            self._send_heartbeat(age)
            state.unreported_age = None
        state.vouched_age = age

    def report_standing(self, age: Decimal) -> None:
        """Send the heartbeat that was waiting for this age, unless things have changed since."""
        state = self.state
        if state.unreported_age is None or age > state.unreported_age:
            return
        if state.failing_run or state.stepped_back_to is not None:
            return
        self._send_heartbeat(age)
        state.reported_age = age
        state.unreported_count -= 1
        if age == state.unreported_age:
            state.unreported_age = None

    def _fail_if_run_is_complete(self) -> None:
        state = self.state
        if len(state.failing_run) < self._source.hold:
            return
        first_failing = state.failing_run[0]
        assert first_failing["age"] is not None
        age = min(first_failing["age"] + state.lost_age, checks.MAX_AGE)
        # Ages that came in a rush, as from a rig's buffer, may all have overtaken the change.
        ages_rushed = state.unreported_age is not None and state.unreported_count > 1
        working_at = state.reported_age if ages_rushed else state.vouched_age
        failure: DerivedEventBody = {
            "type": "failure",
            "group": self.channel.group,
            "unit": self.channel.unit,
            "age": age,
            "after": min(working_at or Decimal(0), age),
            "rule": rule.describe(self._source, state.first),
            "topic": self.channel.topic,
            "readings": state.failing_run,
            "last_working": state.last_working,
        }
        self.events.append(DerivedEvent(failure))
        unconfirmed = state.first_status != "confirmed"
        if state.first and unconfirmed and not self._peers.support(state.first):
            second = scalars.number(first_failing["value"])
            state.second = second if second > 0 else None
            self.troubles["disputed"] = (
                f"the failure rests on a first reading, {state.first}, that no other has borne "
                "out. No new stop is published until this is acknowledged. If that reading was "
                "wrong, first void the failure, and the second is taken as 100%"
            )
        state.failing_run = []
        state.uncounted = False
        state.ended = True
        state.note = "failed"


def _age_or(reading: StoredReading, otherwise: Decimal) -> Decimal:
    return otherwise if reading["age"] is None else reading["age"]
