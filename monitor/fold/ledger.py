"""From messages to intervals: what each event says of its own unit, and vouches for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Context, Decimal
from typing import Literal, NamedTuple

from engine.lives import START, Bound
from monitor.errors import RefusalError
from monitor.events import Event
from monitor.fold import wording
from monitor.fold.alerts import Alert
from monitor.fold.clock import Arrival, Clock, Mark
from monitor.fold.units import Units
from monitor.plan import MAX_RIGS, SOLE_RIG, Plan

Amendments = Mapping[tuple[str, Event], Event | None]
"""What a person has put in the place of a rig's claim. None voids it."""

Fate = Literal["counted", "duplicate", "conflict", "stray_rig", "voided"]

_EXACT = Context(prec=1_000)


class Record(NamedTuple):
    """One input to the ledger."""

    source: Literal["message", "heartbeats", "person", "person-vouching", "waiver"]
    rig: str
    events: Sequence[Event] = ()


@dataclass
class Effect:
    fates: list[Fate] = field(default_factory=list)
    incidents: list[Alert] = field(default_factory=list)
    changed: bool = False
    routine: bool = True
    """Only heartbeats, in order, from a rig already heard: the latest can stand for them all."""


@dataclass
class Rig:
    clock: Clock = field(default_factory=Clock)
    age: Decimal | None = None
    """The highest age that it has reported."""
    strays: set[Event] = field(default_factory=set)


class _Taken(NamedTuple):
    seq: int | None
    event: Event | None
    """None if its age is not believed."""
    reach: Bound = START
    news: bool = False
    contradicts: Bound | None = None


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

    def place(self, rig: str) -> str | None:
        """The rig's name in `Plan.layout`, or None if its events do not count."""
        if self._plan.rigs:
            return rig if rig in self._plan.rigs else None
        return SOLE_RIG if rig in (SOLE_RIG, self.sole_rig) or self.sole_rig is None else None

    def name(self, place: str) -> str:
        return place or self.sole_rig or SOLE_RIG

    def floor(self, place: str, wary: bool = False) -> Bound:
        clock = self.rigs.get(self.name(place), Rig()).clock
        return max(clock.wary_floor if wary else clock.floor, self._by_hand[place])

    def amended(self, rig: str, event: Event) -> Event | None:
        return self._amendments.get((rig, event.claim), event) if self._amendments else event

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` if a new message cannot be taken."""
        if (place := self.place(rig)) is not None:
            self.units.check(place, [e for event in events if (e := self.amended(rig, event))])
        elif rig not in self.rigs and len(self.rigs) >= 2 * MAX_RIGS:
            raise RefusalError("too_many_rigs", f"{2 * MAX_RIGS} rig names have been used already")

    def apply(self, record: Record) -> Effect:
        effect, name, place = Effect(), record.rig, self.place(record.rig)
        if record.source in ("person", "person-vouching"):
            if place is not None:
                for event in record.events:
                    reach = self._take(name, Rig(), place, event, effect).reach
                    if record.source == "person-vouching":
                        self._by_hand[place] = max(self._by_hand[place], reach)
        else:
            if name not in self.rigs:
                self.rigs[name] = Rig()
                effect.changed, effect.routine = True, False
            if record.source == "waiver":
                self.rigs[name].clock.waive_gaps()
            else:
                self._hear(record, place, effect)
        if place is not None:
            self.units.vouch(place, self.floor(place))
        return effect

    def _hear(self, record: Record, place: str | None, effect: Effect) -> None:
        name, rig = record.rig, self.rigs[record.rig]
        taken = [self._take(name, rig, place, event, effect) for event in record.events]
        believed = [t.event.age for t in taken if t.event]
        if believed and (rig.age is None or max(believed) > rig.age):
            rig.age, effect.changed = max(believed), True
        if believed and place == SOLE_RIG:
            self.sole_rig = name
        if place is None:
            effect.incidents.append(Alert("stray_rig", name, wording.stray(name, self.sole_rig)))

        by_seq: dict[int | None, list[_Taken]] = {}
        for one in taken:
            by_seq.setdefault(one.seq, []).append(one)
        for seq in sorted(by_seq, key=lambda seq: (seq is None, seq)):
            arrival = self._advance(rig.clock, seq, by_seq[seq], record.source == "heartbeats")
            effect.changed |= arrival != "repeat"
            effect.routine &= arrival == "next" or (seq is None and arrival == "repeat")
            if place is not None:
                effect.incidents += self._incidents(name, seq, arrival, by_seq[seq])

    def _take(self, name: str, rig: Rig, place: str | None, sent: Event, effect: Effect) -> _Taken:
        event = self.amended(name, sent)
        if event and event.unit and place is not None:
            try:
                self.units.check(place, [event])
            except RefusalError as refusal:
                self.unusable.append(refusal)
                event = None
        effect.routine &= event is not None and event.type == "alive"
        if event is None:
            effect.fates.append("voided")
            return _Taken(sent.seq, None)

        on_rig_clock, heartbeat = self._plan.clock == "rig", event.type == "alive"
        news = heartbeat and (rig.age is None or event.age > rig.age)
        fate: Fate = "counted"
        vouched = START if place is None else self.floor(place)
        if place is None:
            fate = "stray_rig"
            if not heartbeat and event.claim not in rig.strays:
                rig.strays.add(event.claim)
                news = True
        elif event.unit:
            unit, unit_news = self.units.take(place, event)
            news, vouched = news or unit_news, max(vouched, unit.alive)
            if (place, event.claim) in unit.rivals:
                fate = "conflict"
            elif heartbeat and unit_news and (ending := unit.outlived_ending):
                effect.incidents.append(self._backwards(name, ending, unit.alive))
        effect.changed |= news
        effect.fates.append("duplicate" if fate == "counted" and not news else fate)
        if fate == "conflict":
            return _Taken(sent.seq, None)

        # A person who corrects an age upwards has not seen the other units at that age.
        event = event._replace(age=min(event.age, sent.age))
        own = Bound(event.age, event.type != "failure")
        contradicts = vouched if own < vouched and (news or heartbeat) else None
        return _Taken(
            sent.seq, event, self._reach(event) if on_rig_clock else START, news, contradicts
        )

    def _reach(self, event: Event) -> Bound:
        if event.type == "failure" and self._plan.resolution:
            return max(START, Bound(_EXACT.subtract(event.age, self._plan.resolution), True))
        return self.units.outlived(event.age)

    def _advance(self, clock: Clock, seq: int | None, taken: list[_Taken], kept: bool) -> Arrival:
        """Move the rig's clock by the events that share one number."""
        events = [t.event for t in taken if t.event]
        reach = max(t.reach for t in taken)
        if seq is None:
            return "next" if clock.add_unnumbered(reach) else "repeat"
        # Units with clocks of their own come in no order of age.
        ages = [event.age for event in events if self._plan.clock == "rig"]
        heartbeat = {event.type for event in events} == {"alive"}
        mark = Mark(seq, max(ages, default=Decimal(0)), reach, heartbeat)
        if kept and clock.extend(mark):
            return "next"
        if not events:
            return clock.add_number_only(seq)
        return clock.add(mark, any(t.news for t in taken))

    def _incidents(
        self, name: str, seq: int | None, arrival: Arrival, taken: list[_Taken]
    ) -> Iterator[Alert]:
        if arrival == "restart":
            yield Alert("restart", name, wording.restart(name, seq))
        merely_late = seq is not None and arrival in ("filled", "repeat")
        for _, event, _, _, vouched in taken:
            if event and vouched and not (merely_late and event.type == "alive"):
                yield self._backwards(name, event, vouched)

    def _backwards(self, name: str, event: Event, vouched: Bound) -> Alert:
        return Alert("backwards", name, wording.backwards(self._plan, name, event, vouched.age))

    def conditions(self) -> Iterator[Alert]:
        """The gaps and conflicts that are open now."""
        for name, rig in self.rigs.items():
            if rig.clock.has_gap and self.place(name) is not None:
                yield Alert("gap", name, wording.gap(name, rig.clock.gaps()))
        for (group, name), unit in self.units.conflicts.items():
            rival = next(iter(unit.rivals))
            message = wording.conflict(self._plan, unit.rig, unit.ending, *rival)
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
                    floors[place] = min(floors[place], Bound(rival.after or rival.age))
        return {place: floor for place, floor in floors.items() if floor < self.floor(place)}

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
