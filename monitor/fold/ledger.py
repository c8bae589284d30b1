"""From messages to intervals: what each event says of its own unit, and vouches for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf
from typing import Literal, NamedTuple

from engine.lives import START, Bound
from monitor.errors import RefusalError
from monitor.events import Event
from monitor.fold import wording
from monitor.fold.alerts import Alert
from monitor.fold.clock import Arrival, Clock, Mark
from monitor.fold.units import EXACT, Units
from monitor.plan import MAX_RIGS, SOLE_RIG, Plan

Amendments = Mapping[tuple[str, Event], Event | None]
"""What a person has put in the place of a rig's event, by `Event.identity`. None voids it."""

Fate = Literal["counted", "duplicate", "conflict", "stray_rig", "voided", "corrected"]


class Record(NamedTuple):
    """One input to the ledger."""

    source: Literal[
        "message", "heartbeats", "person", "person-vouching", "import", "waiver", "ordered"
    ]
    """`ordered` is a message that is known to be its unit's latest, though it has no `seq`."""
    rig: str
    events: Sequence[Event] = ()


@dataclass(slots=True)
class Effect:
    fates: list[Fate] = field(default_factory=list)
    incidents: list[Alert] = field(default_factory=list)
    changed: bool = False
    routine: bool = True
    """Only heartbeats and repeated endings, in order: the latest of each can stand for them all."""


@dataclass(slots=True)
class Rig:
    clock: Clock = field(default_factory=Clock)
    age: Decimal | None = None
    """The highest age that it has reported, as amended."""
    sent_age: Decimal = Decimal(-1)
    """The same, as sent."""
    endings: set[Event] = field(default_factory=set)
    """Every failure and withdrawal that it has claimed, as sent."""
    numbers: set[tuple[str | None, str | None, int | None]] = field(default_factory=set)
    """The group, unit and `seq` of each of those."""


class _Taken(NamedTuple):
    sent: Event
    fate: Fate
    news: bool
    reworded: bool
    event: Event | None = None
    """As it counts. None if it is voided, or the second claim in a conflict."""
    reach: Bound = START
    contradicts: Bound | None = None


def _numbered_first(seq: int | None) -> float:
    return inf if seq is None else seq


class Ledger:
    def __init__(self, plan: Plan, amendments: Amendments) -> None:
        self._plan, self._amendments = plan, amendments
        self.units = Units(plan)
        self.rigs: dict[str, Rig] = {}
        self.sole_rig: str | None = None
        """In a plan without `[rigs]`, the name of the first rig that reported."""
        self.unusable: list[RefusalError] = []
        """Why stored events were passed over. An amendment or a new plan can unfit them."""
        self._by_hand = dict.fromkeys(plan.layout, START)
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

    def floor(self, place: str, wary: bool = False) -> Bound:
        if (rig := self.rigs.get(self.name(place))) is None:
            return self._by_hand[place]
        return max(rig.clock.wary_floor if wary else rig.clock.floor, self._by_hand[place])

    def amended(self, rig: str, event: Event) -> Event | None:
        return self._amendments.get((rig, event.identity), event) if self._amendments else event

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` if a new message cannot be taken."""
        if (place := self.place(rig)) is not None:
            self.units.check(place, [e for event in events if (e := self.amended(rig, event))])
        elif rig not in self.rigs and len(self.rigs) >= 2 * MAX_RIGS:
            raise RefusalError("too_many_rigs", f"{2 * MAX_RIGS} rig names have been used already")

    def apply(self, record: Record) -> Effect:
        effect, name, place = Effect(), record.rig, self.place(record.rig)
        if record.source in ("person", "person-vouching", "import"):
            if place is not None:
                for event in record.events:
                    taken = self._take(name, Rig(), place, event, effect)
                    if record.source != "person":
                        self._by_hand[place] = max(self._by_hand[place], taken.reach)
                    if record.source == "import" and taken.event:
                        self._imported = max(self._imported, taken.event.age)
        else:
            if name not in self.rigs:
                self.rigs[name] = Rig()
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

    def _hear(self, record: Record, place: str | None, effect: Effect) -> None:
        name, rig = record.rig, self.rigs[record.rig]
        taken = [self._take(name, rig, place, event, effect) for event in record.events]
        by_seq: dict[int | None, list[_Taken]] = {}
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

        new_numbers = set()
        for seq in sorted(by_seq, key=_numbered_first):
            arrival = self._advance(rig.clock, seq, by_seq[seq], record.source == "heartbeats")
            effect.changed |= arrival != "repeat"
            effect.routine &= arrival == "next" or (seq is None and arrival == "repeat")
            if place is None:
                continue
            effect.incidents += self._incidents(name, seq, arrival, by_seq[seq])
            if seq is not None and arrival != "repeat":
                new_numbers.add(seq)
                for t in by_seq[seq]:
                    if t.event == t.sent and arrival != "filled":
                        self.units.heard_in_order(t.sent)
        for sent, fate, *_ in taken:
            new_heartbeat = sent.type == "alive" and sent.seq in new_numbers
            effect.fates.append("counted" if fate == "duplicate" and new_heartbeat else fate)

    def _take(self, name: str, rig: Rig, place: str | None, sent: Event, effect: Effect) -> _Taken:
        event, heartbeat = self._usable(name, place, sent), sent.type == "alive"
        news, reworded = sent.age > rig.sent_age, False
        if not heartbeat:
            claim, number = sent.claim, (sent.group, sent.unit, sent.seq)
            news, reworded = claim not in rig.endings, number in rig.numbers
            if news:
                rig.endings.add(claim)
                rig.numbers.add(number)
                effect.routine = False
            if event != sent and (sent.seq is None or not reworded):
                # A repeat of the old mistake, or this time the truth? Only a person can tell.
                message = wording.amended(self._plan, name, sent)
                effect.incidents.append(Alert("amended", name, message, sent.group, sent.unit))
        effect.changed |= news
        if event is None or place is None:
            return _Taken(sent, "stray_rig" if event else "voided", news, reworded, event)

        vouched, adds = self.floor(place), heartbeat and (rig.age is None or event.age > rig.age)
        if event.unit:
            unit, unit_news = self.units.take(place, event)
            vouched, adds, news = max(vouched, unit.alive), adds or unit_news, news or unit_news
            effect.changed |= unit_news
            if unit.rivals and (place, event.claim) in unit.rivals:
                return _Taken(sent, "conflict", news, reworded)
            if heartbeat and unit_news and (ending := unit.outlived_ending):
                effect.incidents.append(self._backwards(name, ending, unit.alive))
        fate: Fate = "corrected" if event != sent else "counted" if adds else "duplicate"

        # A person who corrects an age upwards has not seen the other units at that age.
        reach = self._reach(event if event.age <= sent.age else event._replace(age=sent.age))
        behind = Bound(event.age, event.type != "failure") < vouched and (adds or heartbeat)
        return _Taken(sent, fate, news, reworded, event, reach, vouched if behind else None)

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
        if event.type == "failure" and self._plan.resolution:
            return max(START, Bound(EXACT.subtract(event.age, self._plan.resolution), True))
        return self.units.outlived(event.age)

    def _advance(self, clock: Clock, seq: int | None, taken: list[_Taken], kept: bool) -> Arrival:
        """Move the rig's clock by the events that share one number."""
        reach, age, current, news, reworded = START, START.age, False, False, True
        for t in taken:
            reach, age = max(reach, t.reach), max(age, t.sent.age)
            current |= t.event == t.sent and (t.news or t.sent.type == "alive")
            news, reworded = news or t.news, reworded and t.reworded
        if seq is None:
            return "next" if clock.add_unnumbered(reach) else "repeat"
        # Units with clocks of their own come in no order of age.
        mark = Mark(seq, age if self._plan.clock == "rig" else START.age, reach, current)
        if kept and clock.extend(mark):
            return "next"
        return clock.add(mark, news, reworded)

    def _incidents(
        self, name: str, seq: int | None, arrival: Arrival, taken: list[_Taken]
    ) -> Iterator[Alert]:
        if arrival == "restart":
            yield Alert("restart", name, wording.restart(name, seq))
        merely_late = seq is not None and arrival in ("filled", "repeat")
        for t in taken:
            if t.event and t.contradicts and not (merely_late and t.event.type == "alive"):
                yield self._backwards(name, t.event, t.contradicts)

    def _backwards(self, name: str, event: Event, vouched: Bound) -> Alert:
        return Alert("backwards", name, wording.backwards(self._plan, name, event, vouched.age))

    def conditions(self) -> Iterator[Alert]:
        """The gaps and conflicts that are open now."""
        for name, rig in self.rigs.items():
            if rig.clock.has_gap and self.place(name) is not None:
                yield Alert("gap", name, wording.gap(name, rig.clock.gaps()))
        for (group, name), unit in self.units.conflicts.items():
            message = wording.conflict(self._plan, unit.rig, unit.ending, *next(iter(unit.rivals)))
            yield Alert("conflict", self.name(unit.rig), message, group, name)

    def wary_floors(self) -> dict[str, Bound]:
        """The rigs whose clock is in doubt, and how far it is beyond doubt."""
        floors = {place: self.floor(place, wary=True) for place in self._plan.layout}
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
        places = [*self.wary_floors(), *(unit.rig for unit, _ in self.units.stepped_back.values())]
        return [self.name(place) for place in dict.fromkeys(places)]

    @contextmanager
    def doubting(self) -> Iterator[None]:
        """For a while, believe only what holds however the open questions are answered."""
        floors = self.wary_floors()
        with self.units.disputed():
            for place, floor in floors.items():
                self.units.vouch(place, floor)
            try:
                yield
            finally:
                for place in floors:
                    self.units.vouch(place, self.floor(place))
