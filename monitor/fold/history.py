"""Everything that has been submitted about an experiment's units, and the ledger that it gives.

A ledger only ever adds. So when a person amends an event, or the plan or the rules change, a new
ledger is made and the whole history is applied to it again.

Most messages are routine heartbeats, and logging each one would swamp the audit log. They *wait*
here instead, and in a table beside the log, where each replaces the last one of its kind. Before
any entry that they bear on, the waiting heartbeats are written as one `heartbeats` entry. That is
safe only if replaying the latest of each kind gives the same ledger as replaying them all, which
`_as_waiting` checks.

A repeat of a logged failure waits in the same way. A rig's first heartbeat is logged as an event,
and so is one that opens or fills a gap, restarts the numbering, or comes while the rig's age is in
doubt. An archived experiment's heartbeats are not kept.
"""

from collections.abc import Container, Iterable, Sequence
from decimal import Decimal
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from engine.core.lives import START
from monitor.fold import wording
from monitor.fold.ledger import Ledger
from monitor.fold.rules import Rulebook
from monitor.fold.submissions import Amendments, Effect, Submission
from monitor.fold.units import UnitKey, unit_key
from monitor.schema.alerts import Alert, AlertKey
from monitor.schema.events import Event, parse_event
from monitor.schema.log_entries import ActionEntry, HeartbeatsEntry
from monitor.schema.plan import Plan

_FOUND_ON_REFOLDING = ("backwards", "lookalike", "repeated", "inspection")
"""The kinds of alert that depend on the evidence as amended, and not on how it arrived."""


class Slot(Struct, frozen=True, gc=False):
    """Heartbeats with the same slot replace one another while they wait."""

    rig: str
    pattern: Event
    """The event with a heartbeat's age set to 0, and its `seq` set to 0 if it has one."""

    @classmethod
    def of(cls, rig: str, event: Event) -> "Slot":
        age = START.age if event.type == "alive" else event.age
        seq = None if event.seq is None else 0
        return cls(rig, Event(event.type, age, event.group, event.unit, event.after, seq))


class Reception(Struct, frozen=True):
    """What a new message did, and so what must be stored."""

    effect: Effect
    earlier: HeartbeatsEntry | None = None
    """An entry that must be logged before this message."""
    waiting: Sequence[tuple[Slot, Event]] = ()
    """If there are any, the message needs no entry: these heartbeats stand for it."""


class History:
    def __init__(self, plan: Plan, rulebook: Rulebook) -> None:
        self.logged: list[Submission] = []
        self.amendments: dict[tuple[str, Event], Event | None] = {}
        self._waiting: dict[Slot, Event] = {}
        self._voided: list[Event] = []
        """The failures and withdrawals that a person has voided."""
        self._rounds: dict[str, list[Submission]] = {}
        self._undone: list[Submission] = []
        self._amended_rounds: list[Submission] = []
        self.refold(plan, rulebook)

    def places_with_entries(self) -> set[str]:
        """The rigs for which a person has entered something that still counts."""
        return {
            one.rig
            for one in self.logged
            if one.source in ("person", "person-vouching", "round")
            and any(self.ledger.amended(one.rig, event) for event in one.events)
        }

    def rounds(self, place: str) -> Sequence[Submission]:
        """The inspection rounds of a rig that stand, in order."""
        return self._rounds.get(place, ())

    def round_ages(self, place: str) -> list[Decimal]:
        """The age of each of those, as corrected. One that is wholly voided has none."""
        ages = []
        for inspection in self.rounds(place):
            sightings = [event for event in inspection.events if event.type == "alive"]
            seen = [
                self.ledger.age_seen(amended, entered)
                for entered in sightings or inspection.events
                if (amended := self.ledger.amended(place, entered))
            ]
            if seen:
                ages.append(max(seen))
        return ages

    @property
    def submissions(self) -> list[Submission]:
        """Those in the log, and then the heartbeats that are waiting."""
        return self.logged + self._waiting_submissions()

    @property
    def has_failure(self) -> bool:
        """Whether any was ever reported, even if it was voided or came from a stray rig."""
        sent = (event for one in chain(self.logged, self._undone) for event in one.events)
        corrected = filter(None, self.amendments.values())
        return any(event.type == "failure" for event in chain(sent, corrected))

    # Adding to it

    def apply(self, submission: Submission) -> None:
        """Take in a submission that is in the log."""
        self.logged.append(submission)
        if submission.source == "round":
            self._rounds.setdefault(submission.rig, []).append(submission)
        if submission.source == "acknowledgement" and self._acknowledge_entries(submission.unit):
            self.ledger = self.refolded(self.amendments)
        else:
            self.ledger.apply(submission)

    def _acknowledge_entries(self, unit: UnitKey | None) -> bool:
        """Mark what people have entered of this unit's ending. False if there is nothing new."""
        is_news = False
        for index, one in enumerate(self.logged):
            if one.source not in ("person", "person-vouching") or one.is_acknowledged:
                continue
            (event,) = one.events
            if event.type != "alive" and unit_key(event) == unit:
                self.logged[index] = replace(one, is_acknowledged=True)
                is_news = True
        return is_news

    def undo_round(self, place: str) -> None:
        undone = self._rounds[place].pop()
        self._undone.append(undone)
        self.logged = [submission for submission in self.logged if submission is not undone]
        self.ledger = self.refolded(self.amendments)

    def has_been_amended(self, inspection: Submission) -> bool:
        """Whether a person has since changed an event of this round, or a unit that it ended."""
        return any(inspection is amended for amended in self._amended_rounds)

    def _note_amended_rounds(self, original: Event) -> None:
        for inspection in chain(*self._rounds.values()):
            ended = [unit_key(event) for event in inspection.events if event.type != "alive"]
            if original in inspection.events or (original.group, original.unit) in ended:
                self._amended_rounds.append(inspection)

    def receive(self, submission: Submission, open_alerts: Container[AlertKey]) -> Reception:
        """Take in a rig's new message. On `RefusalError` nothing has changed."""
        effect = self.ledger.receive(submission)
        if not effect.changed:
            return Reception(effect)
        may_wait = effect.routine and all(alert.key in open_alerts for alert in effect.incidents)
        if may_wait and (heartbeats := self._as_waiting(submission)):
            self._waiting |= heartbeats
            return Reception(effect, waiting=list(heartbeats.items()))
        earlier = self.flush_heartbeats()
        self.logged.append(submission)
        return Reception(effect, earlier)

    def amend(self, action: ActionEntry) -> None:
        """Take in the `changes` of an action."""
        for change in action["changes"]:
            old = change["old"]
            new = parse_event(change["new"]) if change["new"] else None
            original = parse_event(change["original"])
            self.amendments[change["rig"], original] = new
            self._note_amended_rounds(original)
            leaves_no_ending = new is None or new.type == "alive"
            is_undone = action["action"] in ("void", "correct") and leaves_no_ending
            if is_undone and old and old["type"] != "alive":
                self._voided.append(parse_event(old))
        self.ledger = self.refolded(self.amendments)

    # Waiting heartbeats

    def _as_waiting(self, submission: Submission) -> dict[Slot, Event]:
        """The message's events by slot. Empty if they cannot stand for those that they replace."""
        heartbeats: dict[Slot, Event] = {}
        for event in submission.events:
            slot = Slot.of(submission.rig, event)
            if event.unit:
                # A unit's heartbeats with numbers and without them cannot be put in order later.
                other_seq = 0 if event.seq is None else None
                other_slot = Slot(slot.rig, replace(slot.pattern, seq=other_seq))
                if other_slot in heartbeats or other_slot in self._waiting:
                    return {}
            replaced = heartbeats.get(slot) or self._waiting.get(slot, event)
            if event.age < replaced.age or (event.seq or 0) < (replaced.seq or 0):
                return {}
            heartbeats[slot] = event
        return heartbeats

    def resume(self, waiting: Iterable[tuple[str, Event]]) -> None:
        """After the log is replayed, take back the heartbeats that were waiting outside it."""
        self._waiting = {Slot.of(rig, event): event for rig, event in waiting}
        for submission in self._waiting_submissions():
            self.ledger.apply(submission)

    def flush_heartbeats(self) -> HeartbeatsEntry | None:
        """End their wait, and give the entry that the caller must now log. None if none waited."""
        if not self._waiting:
            return None
        flushed = self._waiting_submissions()
        self.logged += flushed
        self._waiting = {}
        return {"rigs": {one.rig: [event.to_dict() for event in one.events] for one in flushed}}

    def _waiting_submissions(self) -> list[Submission]:
        by_rig: dict[str, list[Event]] = {}
        for slot, event in self._waiting.items():
            by_rig.setdefault(slot.rig, []).append(event)
        return [Submission("heartbeats", rig, events) for rig, events in by_rig.items()]

    # Folding it again

    def refold(self, plan: Plan, rulebook: Rulebook) -> None:
        self._plan, self._rulebook = plan, rulebook
        self.ledger = self.refolded(self.amendments)

    def refolded(self, amendments: Amendments) -> Ledger:
        """The ledger that these amendments would give. This history does not change."""
        ledger = self._rulebook.ledger(self._plan, amendments)
        for submission in self.submissions:
            ledger.apply(submission)
        return ledger

    def suspicions(self) -> list[Alert]:
        """Every doubt that the evidence, as now amended, would raise if it all came again."""
        ledger = self._rulebook.ledger(self._plan, self.amendments)
        found: list[Alert] = []
        for submission in self.submissions:
            incidents = ledger.apply(submission).incidents
            found += [alert for alert in incidents if alert.kind in _FOUND_ON_REFOLDING]
        for ending in self._voided:
            group, name = unit_key(ending)
            unit = ledger.units.get((group, name))
            if not (unit and unit.ending):
                rig = ledger.name(unit.rig) if unit else ""
                found.append(Alert("voided", rig, wording.voided(self._plan, ending), group, name))
        return found
