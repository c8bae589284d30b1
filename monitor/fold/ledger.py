"""From messages to intervals: what each event says of its own unit, and vouches for the rest.

How it works
------------

The engine needs an interval for each unit's life. The ledger keeps those intervals up to date as
submissions arrive, from two sources.

First, an event tells of its own unit: it failed, it was withdrawn, or it was still working.
`Units` records that.

Second, with `clock = "rig"` an event *vouches* for the other units on its rig: none that has not
been reported ended before the event's age. The age up to which one event vouches is its *reach*,
and the highest reach that counts is the rig's *floor*. Every running unit on the rig is known to
have lasted to the floor. The rig's `Clock` leaves out any message that comes after a gap in `seq`,
because the missing message may hold a failure.

An event can contradict what was vouched for, as when a failure at 45 h follows a heartbeat at
400 h. The ledger cannot know which is wrong. It keeps both, raises an alert, and notes in the rig's
`Trust` a lower floor that holds either way. `without_doubtful_claims` puts those lower floors in
force for a moment, so that a new verdict can be checked against them.

The ledger only ever adds. After a correction, `History` makes a new one and applies everything
again, with the amended events in the place of the originals.

A new message that can raise no doubt takes a short cut, `_take_if_usual`. A check that is added to
`apply` must also keep the messages that it queries out of that short cut.

A rig has a *name*, which is what it calls itself, and a *place*, which is its key in `Plan.layout`.
They differ only in a plan without `[rigs]`: there the one place is `SOLE_RIG`, and it goes to the
first rig that reports.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from engine.core.lives import START, Bound
from monitor.common.errors import RefusalError
from monitor.fold import wording
from monitor.fold.ages import Ages
from monitor.fold.clock import Arrival, Clock, NumberedMessage
from monitor.fold.submissions import Amendments, Effect, Source, Submission
from monitor.fold.trust import Trust
from monitor.fold.units import Unit, UnitKey, Units, unit_key
from monitor.schema.alerts import Alert
from monitor.schema.events import Event
from monitor.schema.payloads import Fate
from monitor.schema.plan import MAX_RIGS, SOLE_RIG, Plan

_MAX_RIG_NAMES = 2 * MAX_RIGS
"""Stray rigs are remembered too, so their number needs a limit."""


@dataclass(slots=True)
class RigState:
    clock: Clock = field(default_factory=Clock)
    age: Decimal | None = None
    """The highest age that it has reported, as amended."""
    sent_age: Decimal = Decimal(-1)
    """The same, as sent."""
    endings: set[Event] = field(default_factory=set)
    """Every failure and withdrawal that it has claimed, as sent."""
    numbered_endings: set[tuple[str | None, str | None, int | None]] = field(default_factory=set)
    """The group, unit and `seq` of each of those."""

    def note_ending(self, sent: Event) -> None:
        self.endings.add(sent.claim)
        self.numbered_endings.add((sent.group, sent.unit, sent.seq))


class AppliedEvent(Struct, frozen=True):
    """What became of one event when it was applied to its own unit."""

    sent: Event
    fate: Fate
    is_news: bool
    """Whether it says something that its sender had not said before."""
    is_reworded: bool
    """Whether its unit's ending has come before under this very number."""
    event: Event | None = None
    """As it counts. None if it is voided, or the second claim in a conflict."""
    reach: Bound = START
    contradicts: Bound | None = None
    """What had been vouched for, of its unit or of its rig, if the event is at odds with that."""
    trusted: Bound | None = None
    """If it is at odds with the rig's floor: how much of that floor is left beyond doubt."""
    is_backdated: bool = False
    """A failure below an age that was not in doubt. It came late, or its age is mistyped."""
    is_late_entry: bool = False
    """An ending that a person entered after its unit had been said to outlive it."""


def _numbered_first(seq: int | None) -> float:
    return inf if seq is None else seq


def _earliest_end(ending: Event) -> Decimal:
    return ending.age if ending.after is None else ending.after


class Ledger:
    def __init__(self, plan: Plan, amendments: Amendments, ages: Ages) -> None:
        self._plan, self._amendments, self.ages = plan, amendments, ages
        self.units = Units(plan, ages)
        self.rigs: dict[str, RigState] = {}
        """By name, each rig that has been heard, whether or not it counts."""
        self.sole_rig: str | None = None
        """In a plan without `[rigs]`, the name of the first rig that reported."""
        self.unusable: list[RefusalError] = []
        """Why stored events were passed over. An amendment or a new plan can make one invalid."""
        self._trust = {place: Trust() for place in plan.layout}
        self._backdated_alerts: dict[UnitKey, Alert] = {}
        self._has_checked = False
        """Whether the events being applied are known to fit the plan."""
        self._oldest_by_hand = Decimal(0)
        self._exact_failures: Counter[Decimal] = Counter()

    # Looking things up

    def place(self, rig: str) -> str | None:
        """The rig's key in `Plan.layout`, or None if its events do not count."""
        if self._plan.rigs:
            return rig if rig in self._plan.rigs else None
        return SOLE_RIG if rig in (SOLE_RIG, self.sole_rig) or self.sole_rig is None else None

    def name(self, place: str) -> str:
        """The name of the rig in this place. It is empty until the sole rig has reported."""
        return place or self.sole_rig or SOLE_RIG

    @property
    def oldest(self) -> Decimal:
        """The highest age that a rig, a person or an import has reported."""
        ages = (rig.age for name, rig in self.rigs.items() if self.place(name) is not None)
        return max([self._oldest_by_hand, *filter(None, ages)])

    def floor(self, place: str) -> Bound:
        """No running unit on this rig ends before this."""
        return self._floor_of(self.rigs.get(self.name(place)), place)

    def _floor_of(self, rig: RigState | None, place: str) -> Bound:
        by_hand = self._trust[place].by_hand
        return rig.clock.floor if rig and rig.clock.floor >= by_hand else by_hand

    def vouched_by_hand(self, place: str) -> Decimal:
        """The highest age at which a person or a file has had the whole rig working."""
        return self._trust[place].by_hand.age

    def seen_by_hand(self, place: str, key: UnitKey) -> Decimal:
        """The age from which a round dates this unit's failure: when it was last seen working."""
        unit = self.units.get(key)
        return max(self.vouched_by_hand(place), unit.alive.age if unit else START.age)

    def amended(self, rig: str, event: Event) -> Event | None:
        """The event as it counts after people's corrections, or None if it is void."""
        if not self._amendments:
            return event
        return self._amendments.get(self.amendment_key(rig, event), event)

    def age_seen(self, amended: Event, entered: Event) -> Decimal:
        """The age at which an entry by hand has its rig, after any correction.

        A person who raises one unit's age has not seen the others at that age. Nor has one who
        raises the age in a rig's message, which also counts only up to the lower of the two.
        """
        return amended.age if entered.unit is None else min(amended.age, entered.age)

    def amendment_key(self, rig: str, event: Event) -> tuple[str, Event]:
        """The key in `Amendments` under which a correction of this event stands, or would."""
        return (rig, event) if (rig, event) in self._amendments else (rig, event.identity)

    # Applying a submission

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` if a new message cannot be taken."""
        if (place := self.place(rig)) is not None:
            if self._amendments:
                events = [event for sent in events if (event := self.amended(rig, sent))]
            self.units.check(place, events)
        elif rig not in self.rigs and len(self.rigs) >= _MAX_RIG_NAMES:
            raise RefusalError(
                "too_many_rigs", f"{_MAX_RIG_NAMES} rig names have been used already"
            )

    def receive(self, submission: Submission) -> Effect:
        """Apply a rig's new message. On `RefusalError` nothing has changed."""
        self.check(submission.rig, submission.events)
        if effect := self._take_if_usual(submission):
            return effect
        self._has_checked = True
        try:
            return self.apply(submission)
        finally:
            self._has_checked = False

    def _take_if_usual(self, submission: Submission) -> Effect | None:
        """Take a message that none of the checks in `apply` could query, or else give None.

        It is one event about one unit, from a rig of which nothing is in doubt. Skipping the checks
        saves about an eighth of the time to record it. A replay never comes this way, so verifying
        a log checks this against `apply`.
        """
        name, events = submission.rig, submission.events
        if submission.source != "message" or len(events) > 1 or self._amendments:
            return None
        rig, place = self.rigs.get(name), self.place(name)
        if rig is None or place is None or self.name(place) != name:
            return None
        trust = self._trust[place]
        if trust.has_setback or trust.entered or self.units.stepped_back:
            return None
        if self._plan.clock == "rig":
            return self._take_next_failure(rig, place, events[0])
        return self._take_later_heartbeat(rig, place, events[0])

    def _take_next_failure(self, rig: RigState, place: str, event: Event) -> Effect | None:
        """An exact one that is the first news of its unit, with the next `seq` and a new age."""
        if event.type != "failure" or event.after is not None or event.seq is None:
            return None
        if event.age <= rig.sent_age or not self._plan.rules.has_one_calendar:
            return None
        if Bound(self.ages.of_failure(event.age)) < self._floor_of(rig, place):
            return None
        if not self.units.is_fresh(place, unit_key(event)):
            return None
        age, reach = self.ages.measured(event.age), self.ages.outlived_by_the_rest(event.age)
        if not rig.clock.add_if_next(NumberedMessage(event.seq, age, reach, True)):
            return None
        unit, _ = self.units.take(place, event)
        unit.numbers = (event.seq,)
        rig.note_ending(event)
        rig.age = rig.sent_age = event.age
        self._pass_on(place, self._floor_of(rig, place))
        return Effect(["counted"], changed=True, routine=False)

    def _take_later_heartbeat(self, rig: RigState, place: str, event: Event) -> Effect | None:
        """One without `seq`, as from a reading, that takes a running unit to a new age."""
        if event.type != "alive" or event.unit is None or event.seq is not None:
            return None
        unit = self.units.get(unit_key(event))
        if unit is None or unit.ending or self.ages.outlived(event.age) <= unit.alive:
            return None
        self.units.take(place, event)
        rig.sent_age = max(rig.sent_age, event.age)
        if rig.age is None or event.age > rig.age:
            rig.age = event.age
        return Effect(["counted"], changed=True)

    def apply(self, submission: Submission) -> Effect:
        effect, place = Effect(), self.place(submission.rig)
        if submission.source == "acknowledgement":
            assert submission.unit
            self.units.backdated.pop(submission.unit, None)
            self._backdated_alerts.pop(submission.unit, None)
        elif submission.source not in ("person", "person-vouching", "round", "import"):
            self._apply_to_rig(submission, place, effect)
        elif place is not None:
            for event in submission.events:
                self._apply_entry(submission, place, event, effect)
        if place is not None:
            self._pass_on(place, self.floor(place))
        return effect

    def _pass_on(self, place: str, floor: Bound) -> None:
        self.units.vouch(place, floor)
        self._trust[place].note_floor(floor)

    def _apply_entry(self, submission: Submission, place: str, sent: Event, effect: Effect) -> None:
        """Take one event from a person or a file. It does not move the rig's own clock."""
        applied = self._apply_event(submission.rig, None, place, sent, effect)
        trust = self._trust[place]
        if (event := applied.event) is None:
            return
        self._note_age_by_hand(submission.source, event, sent)
        if submission.source == "import":  # a file's rows come in no order of age
            trust.vouch(applied.reach, is_contradicted=False)
            return
        vouches = submission.source == "person-vouching"
        if submission.source == "round":
            if event.after == sent.after:
                self._check_dating(place, event, effect)
            vouches = sent.unit is None  # only after its endings, which it must not contradict
            if self.age_seen(event, sent) > sent.age:
                self._doubt_failures_left_behind(submission, sent.age, event.age, effect)
        if applied.contradicts and submission.source != "round":
            applied = self._as_late_entry(applied, trust, vouches)
        if applied.contradicts:
            effect.incidents.append(self._backwards_alert(self.name(place), applied))
        self._note_unit_doubts([applied])
        if not (submission.is_acknowledged and self._was_overlooked(applied, trust)):
            self._note_rig_doubts(place, [applied], [applied] if vouches else [], effect)
        if vouches:
            is_contradicted = applied.trusted is not None and applied.trusted < applied.reach
            trust.vouch(applied.reach, is_contradicted)
        elif self._plan.clock == "rig":
            trust.entered = max(trust.entered, self.ages.measured(event.age))

    def _note_age_by_hand(self, source: Source, amended: Event, entered: Event) -> None:
        self._oldest_by_hand = max(self._oldest_by_hand, amended.age)

    def _as_late_entry(self, applied: AppliedEvent, trust: Trust, vouches: bool) -> AppliedEvent:
        """For an entry by hand that is at odds with what had been vouched for."""
        assert applied.event
        trusted = applied.trusted
        if trusted is not None and not vouches:  # it speaks for no other unit, so it ends no doubt
            trusted = min(trusted, trust.setback)
        return replace(applied, trusted=trusted, is_late_entry=applied.event.type != "alive")

    def _was_overlooked(self, applied: AppliedEvent, trust: Trust) -> bool:
        """Whether it is a late entry that no single mistyped age of its rig could explain."""
        assert applied.event
        age = self.ages.outlived(applied.event.age).age
        return applied.is_late_entry and trust.was_reached_twice(age)

    def _check_dating(self, place: str, event: Event, effect: Effect) -> None:
        """A round's failure was dated from a sighting, which may since have been taken back."""
        if event.after is None:
            return
        seen = self.seen_by_hand(place, key := unit_key(event))
        if self.ages.outlived(event.after).age > seen:
            message = wording.misdated(self._plan, event, seen)
            effect.incidents.append(Alert("backwards", self.name(place), message, *key, holds=True))

    def _doubt_failures_left_behind(
        self, inspection: Submission, typed: Decimal, corrected: Decimal, effect: Effect
    ) -> None:
        """A round's age has been raised, so a failure that keeps the old one may be too early."""
        for sent in inspection.events:
            event = self.amended(inspection.rig, sent)
            if event is None or event.type != "failure" or event.age != typed:
                continue
            if unit := self.units.get(key := unit_key(event)):
                message = wording.left_at_the_old_age(self._plan, event, corrected)
                alert = Alert("backwards", self.name(inspection.rig), message, *key)
                self.units.backdated[key] = unit
                self._backdated_alerts[key] = alert
                effect.incidents.append(alert)

    def _apply_to_rig(self, submission: Submission, place: str | None, effect: Effect) -> None:
        name = submission.rig
        if name not in self.rigs:
            self.rigs[name] = RigState()
            effect.needs_an_entry()
        if submission.source == "waiver":
            self.rigs[name].clock.waive_gaps()
            return
        self._apply_message(submission, place, effect)
        if submission.source == "ordered" and place is not None:
            effect.needs_an_entry()
            for event in submission.events:
                if self._usable(name, place, event) == event:
                    self.units.heard_in_order(event)

    def _apply_message(self, submission: Submission, place: str | None, effect: Effect) -> None:
        """First each event tells of its own unit. Then, by number, they move the rig's clock."""
        name, rig = submission.rig, self.rigs[submission.rig]
        applied = [self._apply_event(name, rig, place, sent, effect) for sent in submission.events]
        by_seq: dict[int | None, list[AppliedEvent]] = {}
        has_ending = False
        for one in applied:
            by_seq.setdefault(one.sent.seq, []).append(one)
            if one.sent.age > rig.sent_age:
                rig.sent_age = one.sent.age
            if one.event:
                has_ending |= one.event.type != "alive"
                believed_age = min(one.event.age, one.sent.age)
                if rig.age is None or believed_age > rig.age:
                    rig.age, effect.changed = believed_age, True
                if place == SOLE_RIG:
                    self.sole_rig = name
        is_replayed = submission.source == "heartbeats"
        if place is None:
            effect.incidents.append(Alert("stray_rig", name, wording.stray(name, self.sole_rig)))
        elif not is_replayed and has_ending:
            self._check_repeats(name, place, applied, effect)

        new_numbers = set()
        for seq in sorted(by_seq, key=_numbered_first) if len(by_seq) > 1 else by_seq:
            arrival = self._advance_clock(rig.clock, seq, by_seq[seq], is_replayed)
            effect.changed |= arrival != "repeat"
            effect.routine &= arrival == "next" or (seq is None and arrival == "repeat")
            if place is None:
                continue
            if arrival == "restart":
                effect.incidents.append(Alert("restart", name, wording.restart(name, seq)))
            self._check_order(submission, place, seq, arrival, by_seq[seq], effect)
            if seq is not None and arrival != "repeat":
                new_numbers.add(seq)
                for one in by_seq[seq]:
                    if one.sent.unit and one.event == one.sent and arrival != "filled":
                        self.units.heard_in_order(one.sent)
        for one in applied:
            # A heartbeat under a new number counts even at an old age: it shows that none is lost.
            is_new_heartbeat = one.sent.type == "alive" and one.sent.seq in new_numbers
            effect.fates.append(
                "counted" if one.fate == "duplicate" and is_new_heartbeat else one.fate
            )

    def _apply_event(
        self, name: str, rig: RigState | None, place: str | None, sent: Event, effect: Effect
    ) -> AppliedEvent:
        """Apply an event to its own unit. `rig` is None if it came from a person or a file."""
        event, is_heartbeat = self._usable(name, place, sent), sent.type == "alive"
        is_from_rig = rig is not None
        rig = rig or RigState()
        is_news, is_reworded = sent.age > rig.sent_age, False
        if not is_heartbeat:
            is_news = sent.claim not in rig.endings
            is_reworded = (sent.group, sent.unit, sent.seq) in rig.numbered_endings
            if is_news:
                rig.note_ending(sent)
                effect.routine = False
            if event != sent and is_from_rig:
                self._query_amended(name, sent, is_reworded, effect)
        effect.changed |= is_news
        if event is None or place is None:
            return AppliedEvent(
                sent, "stray_rig" if event else "voided", is_news, is_reworded, event
            )

        floor, unit_floor = self.floor(place), START
        adds_evidence = is_heartbeat and (rig.age is None or event.age > rig.age)
        if event.unit:
            unit, is_news_of_unit = self._tell_unit(place, event, effect)
            adds_evidence |= is_news_of_unit
            is_news |= is_news_of_unit
            if unit.conflicting and (place, event.claim) in unit.conflicting:
                return AppliedEvent(sent, "conflict", is_news, is_reworded)
            if not unit.outlived_its_failure:  # that contradiction has an alert of its own
                unit_floor = unit.alive
        fate: Fate = "counted" if adds_evidence else "duplicate"
        if event != sent:
            fate = "corrected"

        seen = min(event.age, sent.age) if is_from_rig else self.age_seen(event, sent)
        reach = self._reach(event if event.age == seen else replace(event, age=seen))
        applied = AppliedEvent(sent, fate, is_news, is_reworded, event, reach)
        if not (adds_evidence or is_heartbeat):
            return applied
        if event.type == "withdrawal":
            # A person may take a unit off, or write it off, as of an age that its rig has passed.
            if event != sent:
                return applied
            if not is_from_rig:
                floor = self._trust[place].by_hand
        return self._with_contradiction(applied, place, floor, unit_floor)

    def _with_contradiction(
        self, applied: AppliedEvent, place: str, floor: Bound, unit_floor: Bound
    ) -> AppliedEvent:
        """Compare an event with what had been vouched for, of its rig and of its own unit."""
        event = applied.event
        assert event is not None
        trusted = self._left_beyond_doubt(event, floor, applied.reach)
        if trusted is None and self._left_beyond_doubt(event, unit_floor, applied.reach) is None:
            return applied
        if event != applied.sent:  # a person has looked at it, so it is queried but casts no doubt
            trusted = None
        is_backdated = (
            trusted is not None
            and event.type == "failure"
            and self.ages.is_well_before(event.age, self._floor_beyond_doubt(place).age)
        )
        return replace(
            applied, contradicts=max(floor, unit_floor), trusted=trusted, is_backdated=is_backdated
        )

    def _query_amended(self, name: str, sent: Event, is_reworded: bool, effect: Effect) -> None:
        """A rig has sent an ending that a person has voided or corrected.

        Under its old number that is just the old message again. Otherwise it may be true this time,
        and only a person can tell.
        """
        has_old_number = sent.seq is not None and (is_reworded or (name, sent) in self._amendments)
        if not has_old_number:
            message = wording.amended(self._plan, name, sent)
            effect.incidents.append(Alert("amended", name, message, sent.group, sent.unit))

    def _tell_unit(self, place: str, event: Event, effect: Effect) -> tuple[Unit, bool]:
        """Gives the event's unit, and whether this was news of it."""
        name, key = self.name(place), unit_key(event)
        if earlier := self.units.lookalike(key):
            message = wording.lookalike(*key, earlier)
            effect.incidents.append(Alert("lookalike", name, message, *key))
        known = self.units.get(key)
        had_outlived = known is not None and known.outlived_its_failure
        unit, is_news = self.units.take(place, event)
        effect.changed |= is_news
        if is_news and self._lacks_its_interval(event):
            message = wording.without_interval(self._plan, event)
            effect.incidents.append(Alert("inspection", name, message, *key, holds=True))
        if unit.ending and unit.outlived_its_failure and not had_outlived:
            message = wording.outlived(self._plan, unit.ending, unit.alive.age)
            effect.incidents.append(Alert("backwards", name, message, *key, holds=True))
            effect.routine = False
        return unit, is_news

    def _lacks_its_interval(self, event: Event) -> bool:
        """Whether a failure may have been found at an inspection, without saying since when.

        That does no harm if every group was inspected alike. With a margin or a known baseline it
        would make the unit seem to outlast others that it may not have.
        """
        plan = self._plan
        if event.type != "failure" or event.after is not None or plan.rules.has_one_calendar:
            return False
        self._exact_failures[age := self.ages.measured(event.age)] += 1
        if plan.inspect_every:
            return plan.inspect_every > (plan.resolution or 0)
        return self._exact_failures[age] > 1 and not plan.resolution

    def _left_beyond_doubt(self, event: Event, vouched: Bound, reach: Bound) -> Bound | None:
        """None if the event agrees with `vouched`. Otherwise, as much as holds either way."""
        ages = self.ages
        if vouched == START:
            return None
        if event.type != "failure":
            return reach if Bound(ages.measured(event.age), True) < vouched else None
        if event.after is not None and ages.is_well_before(event.after, vouched.age):
            return min(reach, ages.outlived(event.after))
        failed_at = Bound(ages.of_failure(event.age))
        if failed_at >= vouched:
            return None
        # If one failure of a tie comes in a later message, then more of that tie may follow.
        return min(reach, failed_at) if failed_at.age == vouched.age else reach

    def _usable(self, name: str, place: str | None, sent: Event) -> Event | None:
        """The event as amended. None if it is void, or does not fit the plan."""
        event = self.amended(name, sent)
        if event and place is not None and not self._has_checked:
            try:
                self.units.check(place, [event])
            except RefusalError as refusal:
                self.unusable.append(refusal)
                return None
        return event

    def _reach(self, event: Event) -> Bound:
        """How far the event vouches for the other units on its rig."""
        if self._plan.clock == "unit":
            return START
        if event.type == "failure":
            return self.ages.outlived_by_the_rest(event.age)
        return self.ages.outlived(event.age)

    def _tells_current_age(self, applied: AppliedEvent) -> bool:
        """Whether it is the rig's word for how far it has got.

        A repeated ending is not, and nor is an event whose age a person has had to raise.
        """
        event, sent = applied.event, applied.sent
        if event is None or event.age > sent.age:
            return False
        return applied.is_news or sent.type == "alive"

    def _advance_clock(
        self, clock: Clock, seq: int | None, applied: list[AppliedEvent], is_replayed: bool
    ) -> Arrival:
        """Move the rig's clock by the events that share one number."""
        reach, age = START, START.age
        tells_current_age, is_news, is_reworded = False, False, True
        for one in applied:
            reach = one.reach if one.reach > reach else reach
            age = one.sent.age if one.sent.age > age else age
            tells_current_age |= self._tells_current_age(one)
            is_news |= one.is_news
            is_reworded &= one.is_reworded
        if seq is None:
            return "next" if clock.add_unnumbered(reach) else "repeat"
        # Units with clocks of their own come in no order of age.
        age = self.ages.measured(age) if self._plan.clock == "rig" else START.age
        message = NumberedMessage(seq, age, reach, tells_current_age)
        if is_replayed and clock.extend(message):
            return "next"
        return clock.add(message, is_news, is_reworded)

    # Noticing doubts

    def _check_repeats(
        self, name: str, place: str, applied: list[AppliedEvent], effect: Effect
    ) -> None:
        """One ending twice in a message, or under two numbers, may be two units under one name."""
        endings: dict[Event, list[Event]] = {}
        for one in applied:
            if one.event and one.event.type != "alive":
                endings.setdefault(one.event.claim, []).append(one.event)
        for claim, reports in endings.items():
            unit = self.units.get(unit_key(claim))
            if unit and (unit.rig, unit.ending) == (place, claim):
                for event in reports:
                    if event.seq is None or event.seq in unit.numbers or len(unit.numbers) >= 2:
                        continue
                    if unit.numbers and len(reports) == 1 and self._is_recap(place, event, applied):
                        continue
                    unit.numbers += (event.seq,)
                    effect.needs_an_entry()
                    if len(unit.numbers) == 2:
                        effect.incidents.append(self._repeated_alert(name, event, unit.numbers))
            if len(reports) > 1:
                twice = (event for event, times in Counter(reports).items() if times > 1)
                effect.incidents += (self._repeated_alert(name, event, ()) for event in twice)

    def _is_recap(self, place: str, ending: Event, message: list[AppliedEvent]) -> bool:
        """Some rigs list every failure so far in each message, which is no cause for doubt.

        Such a repeat has a later age beside it, and is below an age that the rig gave before it.
        """
        if ending.age >= max(one.sent.age for one in message):
            return False
        ages_up_to_it = (
            one.sent.age for one in message if (one.sent.seq or 0) <= (ending.seq or 0)
        )
        return ending.age < max(self.floor(place).age, *ages_up_to_it)

    def _check_order(
        self,
        submission: Submission,
        place: str,
        seq: int | None,
        arrival: Arrival,
        applied: Sequence[AppliedEvent],
        effect: Effect,
    ) -> None:
        """Raise and note the doubts that the events under one number cast, and lift old ones."""
        trust = self._trust[place]
        at_odds = [one for one in applied if one.contradicts]
        is_late = seq is not None and arrival in ("filled", "repeat")
        if is_late:  # its number shows why its age is low, but an ending was still missed
            at_odds = [
                replace(one, is_backdated=False) for one in at_odds if one.sent.type != "alive"
            ]
        if not (at_odds or trust.has_setback or trust.entered or self.units.stepped_back):
            return
        if submission.source != "ordered":  # for those, the readings have raised their own alert
            effect.incidents += (self._backwards_alert(submission.rig, one) for one in at_odds)
        # Only the latest of a run of routine heartbeats is kept, and not their order. So one that
        # changes a doubt is logged by itself, and those that were kept cast none.
        if submission.source == "heartbeats":
            at_odds = []
            applied = [one for one in applied if not one.contradicts]
        if seq is None:  # a broker delivers a run of messages again in order, so repeats count
            current = [one for one in applied if one.event and one.event.age <= one.sent.age]
        elif is_late:
            current = []
        else:
            current = [one for one in applied if self._tells_current_age(one)]
        doubts_before = trust.doubts
        self._note_rig_doubts(place, at_odds, current, effect)
        unit_doubts_changed = seq is None and self._note_unit_doubts(applied)
        if trust.doubts != doubts_before or unit_doubts_changed:
            effect.needs_an_entry()

    def _note_unit_doubts(self, applied: Sequence[AppliedEvent]) -> bool:
        """For events without numbers, which are taken to be in order. True if a doubt changed."""
        changes = [self.units.heard_in_order(one.event) for one in applied if one.event]
        return any(changes)

    def _note_rig_doubts(
        self,
        place: str,
        at_odds: Sequence[AppliedEvent],
        current: Sequence[AppliedEvent],
        effect: Effect,
    ) -> None:
        """`current` are the events that say how far the rig has got."""
        name, trust = self.name(place), self._trust[place]
        for one in at_odds:
            if one.is_backdated and (unit := self.units.get(unit_key(one.sent))):
                self.units.backdated[unit_key(one.sent)] = unit
                self._backdated_alerts[unit_key(one.sent)] = self._backwards_alert(name, one)
        if trusted := [one.trusted for one in at_odds if one.trusted is not None]:
            trust.contradict(min(trusted))
        uncontradicted = [one.reach for one in current if one.trusted is None]
        if trust.has_setback and uncontradicted:
            rig = self.rigs.get(name)
            trust.confirm(max(uncontradicted), rig.clock.floor if rig else START)
        if trust.entered and current:
            latest = max((one.event for one in current if one.event), key=lambda event: event.age)
            was_overtaken = trust.is_overtaken
            trust.is_overtaken = self.ages.is_well_before(latest.age, trust.entered)
            if trust.is_overtaken and not was_overtaken:
                message = wording.overtaken(self._plan, name, latest, trust.entered)
                effect.incidents.append(Alert("backwards", name, message))

    def _backwards_alert(self, name: str, applied: AppliedEvent) -> Alert:
        """One for the rig. A backdated failure or late entry has its own, to be looked at."""
        assert applied.event and applied.contradicts
        if applied.is_late_entry:
            message = wording.late_entry(self._plan, name, applied.event, applied.contradicts.age)
            return Alert("backwards", name, message, *unit_key(applied.event))
        message = wording.backwards(self._plan, name, applied.event, applied.contradicts.age)
        if applied.is_backdated:
            return Alert("backwards", name, message, *unit_key(applied.event))
        return Alert("backwards", name, message)

    def _repeated_alert(self, name: str, event: Event, numbers: Sequence[int]) -> Alert:
        message = wording.repeated(self._plan, event, numbers)
        return Alert("repeated", name, message, *unit_key(event))

    # The doubts that are open

    def conditions(self) -> list[Alert]:
        """The doubts that are open now, and that an alert must therefore show."""
        found = []
        for name, rig in self.rigs.items():
            if rig.clock.has_gap and self.place(name) is not None:
                found.append(Alert("gap", name, wording.gap(name, rig.clock.gaps())))
        for (group, name), unit in self.units.conflicts.items():
            other_rig, other_ending = next(iter(unit.conflicting))
            message = wording.conflict(self._plan, unit.rig, unit.ending, other_rig, other_ending)
            found.append(Alert("conflict", self.name(unit.rig), message, group, name))
        found += self._backdated_alerts.values()
        return found

    def _floor_beyond_doubt(self, place: str) -> Bound:
        rig = self.rigs.get(self.name(place))
        return self._trust[place].beyond_doubt(rig.clock.floor_beyond_doubt if rig else START)

    def _contradicted_rigs(self) -> dict[str, Bound]:
        """By place, the rigs whose age has been contradicted, with as much as is beyond doubt."""
        found = {}
        for place, trust in self._trust.items():
            sure = self._floor_beyond_doubt(place)
            if sure < self.floor(place) or trust.is_overtaken:
                found[place] = sure
        return found

    def doubted_floors(self) -> dict[str, Bound]:
        """By place, what is left of each floor that a contradiction or a conflict puts in doubt."""
        floors = {place: self.floor(place) for place in self._plan.layout}
        floors |= self._contradicted_rigs()
        for unit in self.units.conflicts.values():
            # If the ending in dispute is what set the floor, another claim would set it lower.
            if unit.ending and self._reach(unit.ending) >= self.floor(unit.rig):
                reaches = (self._reach(claim) for _, claim in unit.conflicting)
                floors[unit.rig] = min(floors[unit.rig], *reaches)
        for unit in self.units.conflicts.values():
            # Two rigs may mean two units by one name, and then one ending is not counted at all.
            for place, claim in unit.conflicting:
                if place != unit.rig:
                    floors[place] = min(floors[place], Bound(_earliest_end(claim)))
        return {place: floor for place, floor in floors.items() if floor < self.floor(place)}

    def rigs_in_doubt(self) -> list[str]:
        """The names of the rigs whose own age, or a unit's, is in doubt."""
        places = [*self.doubted_floors(), *self._contradicted_rigs()]
        places += (unit.rig for unit, _ in self.units.stepped_back.values())
        places += (unit.rig for unit in self.units.backdated.values())
        return [self.name(place) for place in dict.fromkeys(places)]

    def _units_in_dispute(self) -> AbstractContextManager[None]:
        return self.units.disputed(self._contradicted_rigs())

    def _possibly_misnamed(self) -> Iterator[tuple[str, str, Bound]]:
        """One of a unit's two endings may be that of another unit of its group, which then counts
        as running. Gives the group, the place, and the earliest that such a unit may have ended."""
        for (group, _), unit in self.units.conflicts.items():
            claims = [claim for place, claim in unit.conflicting if place == unit.rig]
            if not claims:
                continue
            if unit.ending:
                claims.append(unit.ending)
            earliest = min(map(_earliest_end, claims))
            yield group, unit.rig, Bound(self.ages.outlived(earliest).age)

    @contextmanager
    def without_doubtful_claims(self) -> Iterator[None]:
        """Within the block, the intervals are only what holds however the doubts are settled."""
        floors = {
            (group, place): floor
            for place, floor in self.doubted_floors().items()
            for group in self._plan.groups
        }
        for group, place, earliest in self._possibly_misnamed():
            floors[group, place] = min(floors.get((group, place), self.floor(place)), earliest)
        with self._units_in_dispute():
            for (group, place), floor in floors.items():
                self.units.lives[group].vouch(place, floor)
            try:
                yield
            finally:
                for _, place in floors:
                    self.units.vouch(place, self.floor(place))
