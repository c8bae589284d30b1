"""From messages to intervals: what each event says of its own unit, and vouches for the rest.

An event tells of one unit, which `Units` records. With the rig clock it also vouches that the
rig's other units were working at its age. The highest age so vouched for is the rig's *floor*.
The rig's `Clock` counts only the messages with no gap before them.

When an event contradicts what was vouched for, the ledger cannot know which is wrong. It keeps
both, raises an alert, and notes in the rig's `Trust` a lower floor that holds either way. A new
verdict is checked against that lower floor, inside `doubting`.

The ledger only ever adds. After a correction, a new one is made and every record is applied again.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf
from typing import Literal, NamedTuple

from engine.core.lives import START, Bound
from monitor.common.errors import RefusalError
from monitor.fold import wording
from monitor.fold.ages import Ages
from monitor.fold.clock import Arrival, Clock, Mark
from monitor.fold.trust import Trust
from monitor.fold.units import Key, Unit, Units, key
from monitor.schema.alerts import Alert
from monitor.schema.events import Event
from monitor.schema.plan import MAX_RIGS, SOLE_RIG, Plan

Amendments = Mapping[tuple[str, Event], Event | None]
"""What a person has put in the place of a rig's event, by `Event.identity`. None voids it.

An ending that is given with its `seq` stands for just the report under that number.
"""

Fate = Literal["counted", "duplicate", "conflict", "stray_rig", "voided", "corrected"]


class Submission(NamedTuple):
    """One input to the ledger."""

    source: Literal[
        "message",
        "ordered",
        "heartbeats",
        "person",
        "person-vouching",
        "import",
        "waiver",
        "acknowledgement",
    ]
    """`ordered` is a message that is known to be its unit's latest, though it has no `seq`.
    An `acknowledgement` says that the backdated failure of `unit` is right."""
    rig: str
    events: Sequence[Event] = ()
    unit: Key | None = None


@dataclass(slots=True)
class Effect:
    fates: list[Fate] = field(default_factory=list)
    incidents: list[Alert] = field(default_factory=list)
    changed: bool = False
    routine: bool = True
    """Only heartbeats and repeated endings, in order: the latest of each can stand for them all."""


@dataclass(slots=True)
class RigState:
    clock: Clock = field(default_factory=Clock)
    age: Decimal | None = None
    """The highest age that it has reported, as amended."""
    sent_age: Decimal = Decimal(-1)
    """The same, as sent."""
    endings: set[Event] = field(default_factory=set)
    """Every failure and withdrawal that it has claimed, as sent."""
    numbers: set[tuple[str | None, str | None, int | None]] = field(default_factory=set)
    """The group, unit and `seq` of each of those."""


class Taken(NamedTuple):
    """What became of one event."""

    sent: Event
    fate: Fate
    news: bool
    reworded: bool
    event: Event | None = None
    """As it counts. None if it is voided, or the second claim in a conflict."""
    reach: Bound = START
    contradicts: Bound | None = None
    """What had been vouched for, of its unit or of its rig, if the event is at odds with that."""
    trusted: Bound | None = None
    """If it is at odds with the rig's floor: how much of that floor is left beyond doubt."""
    is_backdated: bool = False
    """A failure below an age that was not in doubt. It came late, or its age is mistyped."""


def _numbered_first(seq: int | None) -> float:
    return inf if seq is None else seq


class Ledger:
    def __init__(self, plan: Plan, amendments: Amendments, ages: Ages) -> None:
        self._plan, self._amendments, self.ages = plan, amendments, ages
        self.units = Units(plan, ages)
        self.rigs: dict[str, RigState] = {}
        self.sole_rig: str | None = None
        """In a plan without `[rigs]`, the name of the first rig that reported."""
        self.unusable: list[RefusalError] = []
        """Why stored events were passed over. An amendment or a new plan can unfit them."""
        self._trust = {place: Trust() for place in plan.layout}
        self._backdated: dict[Key, Alert] = {}
        self._imported = Decimal(0)

    def place(self, rig: str) -> str | None:
        """The rig's name in `Plan.layout`, or None if its events do not count."""
        if self._plan.rigs:
            return rig if rig in self._plan.rigs else None
        return SOLE_RIG if rig in (SOLE_RIG, self.sole_rig) or self.sole_rig is None else None

    def name(self, place: str) -> str:
        return place or self.sole_rig or SOLE_RIG

    @property
    def oldest(self) -> Decimal:
        ages = (rig.age for name, rig in self.rigs.items() if self.place(name) is not None)
        return max([self._imported, *filter(None, ages)])

    def floor(self, place: str) -> Bound:
        """No running unit on this rig ends before this."""
        rig = self.rigs.get(self.name(place))
        return max(rig.clock.floor if rig else START, self._trust[place].by_hand)

    def amended(self, rig: str, event: Event) -> Event | None:
        if not self._amendments:
            return event
        return self._amendments.get(self.original(rig, event), event)

    def original(self, rig: str, event: Event) -> tuple[str, Event]:
        """The key under which an amendment of this event stands."""
        return (rig, event) if (rig, event) in self._amendments else (rig, event.identity)

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` if a new message cannot be taken."""
        if (place := self.place(rig)) is not None:
            self.units.check(place, [e for event in events if (e := self.amended(rig, event))])
        elif rig not in self.rigs and len(self.rigs) >= 2 * MAX_RIGS:
            raise RefusalError("too_many_rigs", f"{2 * MAX_RIGS} rig names have been used already")

    def apply(self, record: Submission) -> Effect:
        effect, name, place = Effect(), record.rig, self.place(record.rig)
        if record.source == "acknowledgement":
            assert record.unit
            self.units.backdated.pop(record.unit, None)
            self._backdated.pop(record.unit, None)
        elif record.source in ("person", "person-vouching", "import"):
            if place is not None:
                for event in record.events:
                    self._enter(record, place, event, effect)
        else:
            if name not in self.rigs:
                self.rigs[name] = RigState()
                effect.changed, effect.routine = True, False
            if record.source == "waiver":
                self.rigs[name].clock.waive_gaps()
            else:
                self._hear(record, place, effect)
            if record.source == "ordered" and place is not None:
                effect.changed, effect.routine = True, False
                for event in record.events:
                    if self._usable(name, place, event) == event:
                        self.units.heard_in_order(event)
        if place is not None:
            self.units.vouch(place, self.floor(place))
        return effect

    def _enter(self, record: Submission, place: str, sent: Event, effect: Effect) -> None:
        """Take one event from a person or a file."""
        taken, trust = self._take(record.rig, None, place, sent, effect), self._trust[place]
        if taken.event is None:
            return
        if record.source == "import":  # a file's rows come in no order of age
            self._imported = max(self._imported, taken.event.age)
            trust.vouch(taken.reach, is_contradicted=False)
            return
        vouches, name = record.source == "person-vouching", self.name(place)
        if taken.contradicts:
            effect.incidents.append(self._backwards(name, taken))
        self._note_unit_doubts([taken])
        self._note_rig_doubts(place, [taken], [taken] if vouches else [], effect)
        if vouches:
            trust.vouch(taken.reach, taken.trusted is not None and taken.trusted < taken.reach)
        elif self._plan.clock == "rig":
            trust.entered = max(trust.entered, self.ages.measured(taken.event.age))

    def _hear(self, record: Submission, place: str | None, effect: Effect) -> None:
        name, rig = record.rig, self.rigs[record.rig]
        taken = [self._take(name, rig, place, event, effect) for event in record.events]
        by_seq: dict[int | None, list[Taken]] = {}
        for one in taken:
            by_seq.setdefault(one.sent.seq, []).append(one)
            rig.sent_age = max(rig.sent_age, one.sent.age)
            if one.event:
                believed = min(one.event.age, one.sent.age)
                if rig.age is None or believed > rig.age:
                    rig.age, effect.changed = believed, True
                if place == SOLE_RIG:
                    self.sole_rig = name
        if place is None:
            effect.incidents.append(Alert("stray_rig", name, wording.stray(name, self.sole_rig)))
        elif record.source != "heartbeats":
            self._check_repeats(name, place, taken, effect)

        new_numbers = set()
        for seq in sorted(by_seq, key=_numbered_first):
            arrival = self._advance(rig.clock, seq, by_seq[seq], record.source == "heartbeats")
            effect.changed |= arrival != "repeat"
            effect.routine &= arrival == "next" or (seq is None and arrival == "repeat")
            if place is None:
                continue
            if arrival == "restart":
                effect.incidents.append(Alert("restart", name, wording.restart(name, seq)))
            self._check_order(record, place, seq, arrival, by_seq[seq], effect)
            if seq is not None and arrival != "repeat":
                new_numbers.add(seq)
                for t in by_seq[seq]:
                    if t.event == t.sent and arrival != "filled":
                        self.units.heard_in_order(t.sent)
        for sent, fate, *_ in taken:
            new_heartbeat = sent.type == "alive" and sent.seq in new_numbers
            effect.fates.append("counted" if fate == "duplicate" and new_heartbeat else fate)

    def _take(
        self, name: str, rig: RigState | None, place: str | None, sent: Event, effect: Effect
    ) -> Taken:
        """Apply an event to its own unit. `rig` is None if it did not come from one."""
        event, heartbeat = self._usable(name, place, sent), sent.type == "alive"
        is_from_rig, rig = rig is not None, rig or RigState()
        news, reworded = sent.age > rig.sent_age, False
        if not heartbeat:
            claim, number = sent.claim, (sent.group, sent.unit, sent.seq)
            news, reworded = claim not in rig.endings, number in rig.numbers
            if news:
                rig.endings.add(claim)
                rig.numbers.add(number)
                effect.routine = False
            if event != sent and is_from_rig:
                is_known = reworded or (name, sent) in self._amendments
                if sent.seq is None or not is_known:
                    # A repeat of the old mistake, or this time the truth? Only a person can tell.
                    message = wording.amended(self._plan, name, sent)
                    effect.incidents.append(Alert("amended", name, message, sent.group, sent.unit))
        effect.changed |= news
        if event is None or place is None:
            return Taken(sent, "stray_rig" if event else "voided", news, reworded, event)

        floor, own = self.floor(place), START
        adds = heartbeat and (rig.age is None or event.age > rig.age)
        if event.unit:
            unit, unit_news = self._tell_unit(place, event, effect)
            adds, news = adds or unit_news, news or unit_news
            if unit.rivals and (place, event.claim) in unit.rivals:
                return Taken(sent, "conflict", news, reworded)
            own = START if unit.outlived_its_failure else unit.alive  # which has its own alert
        fate: Fate = "corrected" if event != sent else "counted" if adds else "duplicate"

        # A person who corrects an age upwards has not seen the other units at that age.
        reach = self._reach(event if event.age <= sent.age else event._replace(age=sent.age))
        if not (adds or heartbeat):
            return Taken(sent, fate, news, reworded, event, reach)
        if event.type == "withdrawal" and not (is_from_rig and event == sent):
            # A unit may be taken off, or written off, as of an age that its rig has since passed.
            floor = self._trust[place].by_hand if event == sent else START
            own = own if event == sent else START
        trusted = self._at_odds(event, floor, reach)
        is_behind = trusted is not None or self._at_odds(event, own, reach) is not None
        contradicts = max(floor, own) if is_behind else None
        if event != sent:  # a person has looked at it, so it is queried but casts no doubt
            trusted = None
        is_backdated = (
            trusted is not None
            and event.type == "failure"
            and self.ages.is_well_before(event.age, self._beyond_doubt(place).age)
        )
        return Taken(sent, fate, news, reworded, event, reach, contradicts, trusted, is_backdated)

    def _tell_unit(self, place: str, event: Event, effect: Effect) -> tuple[Unit, bool]:
        """Gives the event's unit, and whether this was news of it."""
        plan, name, about = self._plan, self.name(place), key(event)
        if earlier := self.units.lookalike(about):
            message = wording.lookalike(*about, earlier)
            effect.incidents.append(Alert("lookalike", name, message, *about))
        had_outlived = (known := self.units.get(about)) and known.outlived_its_failure
        unit, is_news = self.units.take(place, event)
        effect.changed |= is_news
        if unit.ending and unit.outlived_its_failure and not had_outlived:
            message = wording.outlived(plan, unit.ending, unit.alive.age)
            effect.incidents.append(Alert("backwards", name, message, *about, holds=True))
            effect.routine = False
        return unit, is_news

    def _at_odds(self, event: Event, vouched: Bound, reach: Bound) -> Bound | None:
        """None if the event agrees with `vouched`. Otherwise, as much as holds either way."""
        ages = self.ages
        if vouched == START:
            return None
        if event.type != "failure":
            return reach if Bound(ages.measured(event.age), True) < vouched else None
        if event.after is not None and ages.is_well_before(event.after, vouched.age):
            return min(reach, ages.outlived(event.after))
        if (age := Bound(ages.of_failure(event.age))) >= vouched:
            return None
        # A tie that comes in separate messages may have more to come.
        return min(reach, age) if age.age == vouched.age else reach

    def _usable(self, name: str, place: str | None, sent: Event) -> Event | None:
        event = self.amended(name, sent)
        if event and place is not None:
            try:
                self.units.check(place, [event])
            except RefusalError as refusal:
                self.unusable.append(refusal)
                return None
        return event

    def _reach(self, event: Event) -> Bound:
        if self._plan.clock == "unit":
            return START
        if event.type == "failure":
            return self.ages.outlived_by_the_rest(event.age)
        return self.ages.outlived(event.age)

    def _is_current(self, taken: Taken) -> bool:
        """Whether it is the rig's word for how far it has got. It is not if its age was too low."""
        event, sent = taken.event, taken.sent
        return event is not None and event.age <= sent.age and (taken.news or sent.type == "alive")

    def _advance(self, clock: Clock, seq: int | None, taken: list[Taken], kept: bool) -> Arrival:
        """Move the rig's clock by the events that share one number."""
        reach, age, current, news, reworded = START, START.age, False, False, True
        for t in taken:
            reach, age = max(reach, t.reach), max(age, t.sent.age)
            current |= self._is_current(t)
            news, reworded = news or t.news, reworded and t.reworded
        if seq is None:
            return "next" if clock.add_unnumbered(reach) else "repeat"
        # Units with clocks of their own come in no order of age.
        age = self.ages.measured(age) if self._plan.clock == "rig" else START.age
        mark = Mark(seq, age, reach, current)
        if kept and clock.extend(mark):
            return "next"
        return clock.add(mark, news, reworded)

    def _check_repeats(self, name: str, place: str, taken: list[Taken], effect: Effect) -> None:
        """One ending twice in a message, or under two numbers, may be two units under one name.

        Some rigs list every failure so far in each message. Such a repeat has a later age beside
        it, and is out of the order of ages.
        """
        endings = [t.event for t in taken if t.event and t.event.type != "alive"]
        if not endings:
            return
        latest, times = max(t.sent.age for t in taken), Counter(e.claim for e in endings)
        for event in endings:
            unit, is_twice = self.units.get(key(event)), times[event.claim] > 1
            if not unit or (unit.rig, unit.ending) != (place, event.claim):
                continue
            is_new_number = event.seq not in (None, *unit.numbers) and len(unit.numbers) < 2
            if event.seq is None or not is_new_number:
                continue
            if unit.numbers and event.age < latest and not is_twice:
                up_to_it = (t.sent.age for t in taken if (t.sent.seq or 0) <= event.seq)
                if event.age < max(self.floor(place).age, *up_to_it):
                    continue
            unit.numbers += (event.seq,)
            effect.changed, effect.routine = True, False
            if len(unit.numbers) == 2:
                effect.incidents.append(self._repeated(name, event, unit.numbers))
        twice = (event for event, count in Counter(endings).items() if count > 1)
        effect.incidents += (self._repeated(name, event, ()) for event in twice)

    def _check_order(
        self,
        record: Submission,
        place: str,
        seq: int | None,
        arrival: Arrival,
        taken: Sequence[Taken],
        effect: Effect,
    ) -> None:
        """Raise and note the doubts that the events under one number cast, and lift old ones."""
        trust, is_late = self._trust[place], seq is not None and arrival in ("filled", "repeat")
        at_odds = [t for t in taken if t.contradicts]
        if is_late:  # its number shows why its age is low, but a failure was still missed
            at_odds = [t._replace(is_backdated=False) for t in at_odds if t.sent.type != "alive"]
        if not (at_odds or trust.has_setback or trust.entered or self.units.stepped_back):
            return
        if record.source != "ordered":  # whose sender has raised the alert
            effect.incidents += (self._backwards(record.rig, t) for t in at_odds)
        # Only the latest of a run of routine heartbeats is kept, and not their order. So one that
        # changes a doubt is logged by itself, and those that were kept cast none.
        if record.source == "heartbeats":
            at_odds, taken = [], [t for t in taken if not t.contradicts]
        before = trust.doubts
        if seq is None:  # a broker delivers a run of messages again in order, so repeats count
            current = [t for t in taken if t.event and t.event.age <= t.sent.age]
        else:
            current = [] if is_late else [t for t in taken if self._is_current(t)]
        self._note_rig_doubts(place, at_odds, current, effect)
        unit_doubts_changed = seq is None and self._note_unit_doubts(taken)
        if trust.doubts != before or unit_doubts_changed:
            effect.changed, effect.routine = True, False

    def _note_unit_doubts(self, taken: Sequence[Taken]) -> bool:
        """For events without numbers, which are taken to be in order. True if a doubt changed."""
        changes = [self.units.heard_in_order(t.event) for t in taken if t.event]
        return any(changes)

    def _note_rig_doubts(
        self, place: str, at_odds: Sequence[Taken], current: Sequence[Taken], effect: Effect
    ) -> None:
        """`current` are the events that say how far the rig has got."""
        trust, rig = self._trust[place], self.rigs.get(self.name(place))
        for t in at_odds:
            if t.is_backdated and (unit := self.units.get(key(t.sent))):
                self.units.backdated[key(t.sent)] = unit
                self._backdated[key(t.sent)] = self._backwards(self.name(place), t)
        if trusted := [t.trusted for t in at_odds if t.trusted is not None]:
            trust.contradict(min(trusted))
        if trust.has_setback and (sound := [t.reach for t in current if t.trusted is None]):
            trust.confirm(max(sound), rig.clock.floor if rig else START)
        if trust.entered and current:
            latest = max((t.event for t in current if t.event), key=lambda event: event.age)
            was_overtaken = trust.is_overtaken
            trust.is_overtaken = self.ages.is_well_before(latest.age, trust.entered)
            if trust.is_overtaken and not was_overtaken:
                name = self.name(place)
                message = wording.overtaken(self._plan, name, latest, trust.entered)
                effect.incidents.append(Alert("backwards", name, message))

    def _backwards(self, name: str, taken: Taken) -> Alert:
        """One for the rig. A backdated failure has its own, as each must be looked at."""
        assert taken.event and taken.contradicts
        message = wording.backwards(self._plan, name, taken.event, taken.contradicts.age)
        if taken.is_backdated:
            return Alert("backwards", name, message, *key(taken.event))
        return Alert("backwards", name, message)

    def _repeated(self, name: str, event: Event, numbers: Sequence[int]) -> Alert:
        return Alert("repeated", name, wording.repeated(self._plan, event, numbers), *key(event))

    def conditions(self) -> Iterator[Alert]:
        """The doubts that are open now, and that an alert must therefore show."""
        for name, rig in self.rigs.items():
            if rig.clock.has_gap and self.place(name) is not None:
                yield Alert("gap", name, wording.gap(name, rig.clock.gaps()))
        for (group, name), unit in self.units.conflicts.items():
            message = wording.conflict(self._plan, unit.rig, unit.ending, *next(iter(unit.rivals)))
            yield Alert("conflict", self.name(unit.rig), message, group, name)
        yield from self._backdated.values()

    def _ceilings(self) -> dict[str, Bound]:
        """The rigs whose age has been contradicted, each with as much as is beyond doubt."""
        found = {}
        for place, trust in self._trust.items():
            if (sure := self._beyond_doubt(place)) < self.floor(place) or trust.is_overtaken:
                found[place] = sure
        return found

    def _beyond_doubt(self, place: str) -> Bound:
        rig = self.rigs.get(self.name(place))
        return self._trust[place].beyond_doubt(rig.clock.wary_floor if rig else START)

    def wary_floors(self) -> dict[str, Bound]:
        """The rigs whose floor is in doubt, from that or from a conflict, and what is left."""
        floors = {place: self.floor(place) for place in self._plan.layout} | self._ceilings()
        for unit in self.units.conflicts.values():
            if unit.ending and self._reach(unit.ending) >= self.floor(unit.rig):
                rivals = (self._reach(rival) for _, rival in unit.rivals)
                floors[unit.rig] = min(floors[unit.rig], *rivals)
        for unit in self.units.conflicts.values():
            # Two rigs may mean two units by one name, and then one ending is not counted at all.
            for place, rival in unit.rivals:
                if place != unit.rig:
                    floors[place] = min(
                        floors[place], Bound(rival.age if rival.after is None else rival.after)
                    )
        return {place: floor for place, floor in floors.items() if floor < self.floor(place)}

    def stepped_back(self) -> list[str]:
        """The rigs whose own age, or a unit's, is in doubt."""
        of_units = [unit.rig for unit, _ in self.units.stepped_back.values()]
        of_units += (unit.rig for unit in self.units.backdated.values())
        places = [*self.wary_floors(), *self._ceilings(), *of_units]
        return [self.name(place) for place in dict.fromkeys(places)]

    def _doubting_units(self) -> AbstractContextManager[None]:
        return self.units.disputed(self._ceilings())

    def _misnamed(self) -> Iterator[tuple[str, str, Bound]]:
        """One of a unit's two endings may be that of another unit of its group, which then counts
        as running. Gives the group, the rig, and the earliest that such a unit may have ended."""
        for (group, _), unit in self.units.conflicts.items():
            if claims := [rival for place, rival in unit.rivals if place == unit.rig]:
                claims += [unit.ending] if unit.ending else []
                earliest = min(
                    claim.age if claim.after is None else claim.after for claim in claims
                )
                yield group, unit.rig, Bound(self.ages.outlived(earliest).age)

    @contextmanager
    def doubting(self) -> Iterator[None]:
        """For a while, believe only what holds however the open questions are answered."""
        wary = self.wary_floors()
        floors = {(group, place): wary[place] for place in wary for group in self._plan.groups}
        for group, place, earliest in self._misnamed():
            floors[group, place] = min(floors.get((group, place), self.floor(place)), earliest)
        with self._doubting_units():
            for (group, place), floor in floors.items():
                self.units.lives[group].vouch(place, floor)
            try:
                yield
            finally:
                for _, place in floors:
                    self.units.vouch(place, self.floor(place))
