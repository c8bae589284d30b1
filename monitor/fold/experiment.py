"""The state of one experiment: its plan, its evidence, its alerts and its decisions so far.

The state follows from the experiment's entries in the log, and from nothing else. `replay` takes
in a stored entry. The recorder calls the same `take_` methods for each entry that it writes, so a
restart, or `precede audit verify`, arrives at the state that the daemon had.

What the state calls for is worked out elsewhere: see `decisions`, `alerting` and `status`.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from engine.core import margin
from engine.core.interface import Draw, Evaluation, Finding, Group, Outcome
from engine.operating.advice import Adviser, adviser
from engine.registry import FrozenDesign
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold import withdrawals
from monitor.fold.differences import as_failures
from monitor.fold.first_rules import FirstRules
from monitor.fold.history import History, Reception
from monitor.fold.ledger import Ledger
from monitor.fold.rules import TODAY
from monitor.fold.second_rules import SecondRules
from monitor.fold.signatures import Data, Signed
from monitor.fold.submissions import Source, Submission
from monitor.schema.alerts import Alert, AlertKey
from monitor.schema.events import Event, parse_event, parse_sent
from monitor.schema.log_entries import (
    ActionEntry,
    AlertEntry,
    EntryKind,
    EventEntry,
    HeartbeatsEntry,
    PastDrawEntry,
    PlanEntry,
)
from monitor.schema.payloads import Decision, ExperimentState, Removal, Signature
from monitor.schema.plan import Plan

FOLDED_KINDS: tuple[EntryKind, ...] = (
    "plan",
    "event",
    "heartbeats",
    "action",
    "draw",
    "alert",
    "decision",
    "rules",
)
"""The kinds of log entry that an experiment's state depends on."""

_RULEBOOKS = {rulebook.version: rulebook for rulebook in (FirstRules(), SecondRules(), TODAY)}
_INSTANCE_LENGTH = 16


class SecondOpinion(NamedTuple):
    """What today's rules make of a stop under earlier ones. It is slow to find, so it is kept."""

    submissions: int
    """The length of the history when it was found."""
    warnings: list[str]


class Experiment:
    def __init__(self, plan_entry: PlanEntry, entry_hash: str = "") -> None:
        self.instance = entry_hash[:_INSTANCE_LENGTH]
        """Tells it from an experiment with the same id in another database."""
        self.after_the_fact = bool(plan_entry.get("after_the_fact"))
        """Whether there were data before there was a plan."""
        self._read_plan(plan_entry)
        self.history = History(self.plan, self.rulebook)
        self.draws: list[Draw] = []

        self.alerts: dict[AlertKey, Alert] = {}
        """Those that are open."""
        self.alerts_ever_raised: set[AlertKey] = set()
        self.unacknowledged: dict[AlertKey, Alert] = {}
        """Those that are open, and those that went by themselves."""
        self.dismissed: set[tuple[str | None, str | None, Decimal | None]] = set()
        """The group, unit and age of each uncounted report that a person has said is false."""

        self.decision: Decision | None = None
        """The latest revision. It says "continue" if a stop has been withdrawn."""
        self.last_revision = 0
        self.stop_in_force: Finding | None = None
        self._signed: list[Signed] = []
        """Of the decision in force, on the evidence as it now stands amended."""
        self.amended_since = 0
        """How many times people have changed the evidence since the latest decision."""

        self.aborted: str | None = None
        """The reason that a person gave."""
        self.archived = False
        self.is_held_by_restore = False
        """From a restore, until a person says that the evidence is whole again."""
        self.stop_in_doubt: Literal["unconfirmed", "superseded"] | None = None
        """Set if the stop in force is from a backup. It is then not published."""

        # These do not follow from the log, and start afresh whenever the experiment is loaded.
        self.first_qos: dict[str, int] = {}
        """By rig, the QoS of its first message without `seq`."""
        self.second_opinion: SecondOpinion | None = None
        self._evaluation: Evaluation | None = None
        self._outcome: tuple[object, Outcome] | None = None

    @classmethod
    def unstored(
        cls, plan: Json, design: FrozenDesign, after_the_fact: bool = False
    ) -> "Experiment":
        """One that has no log, for trying events on."""
        return cls(
            {
                "plan": plan,
                "design": design.to_dict(),
                "after_the_fact": after_the_fact,
                "rules": TODAY.version,
            }
        )

    def under_todays_rules(self) -> "Experiment":
        """A copy with the same evidence and no stop, hold or alert. It is only to be read."""
        today = copy(self)
        today.history = copy(self.history)
        today.stop_in_force = today.stop_in_doubt = None
        today.is_held_by_restore = False
        today.alerts = {}
        today.take_rules(TODAY.version)
        return today

    # Taking in entries

    def replay(self, kind: str, body: Any) -> None:
        """Take in a stored entry, whose body has just been read from JSON."""
        match kind:
            case "plan":
                self.take_plan(body)
            case "rules":
                self.take_rules(body["rules"])
            case "event":
                self._take_event(body)
            case "heartbeats":
                self._take_heartbeats(body)
            case "action":
                self.take_action(body)
            case "draw":
                self.take_draw(body)
            case "alert":
                self.take_alert(body)
            case "decision":
                self.take_decision(body)

    def take_plan(self, entry: PlanEntry) -> None:
        """A plan that replaces the one before. The heartbeats so far still count."""
        self._read_plan(entry)
        self._refold()

    def _read_plan(self, entry: PlanEntry) -> None:
        self.plan_entry = entry
        self.plan = Plan.parse(entry["plan"])
        self.design = _shared_design(codec.dumps(entry["design"]))
        self.rulebook = _RULEBOOKS[entry.get("rules", FirstRules.version)]
        self._adviser: Adviser | None = None

    def take_rules(self, version: int) -> None:
        self.rulebook = _RULEBOOKS[version]
        self._refold()

    def _refold(self) -> None:
        self.history.refold(self.plan, self.rulebook)
        self._evaluation = self.second_opinion = None

    def _take_event(self, entry: EventEntry) -> None:
        if not self.archived:
            events = as_failures(self.plan, [parse_sent(event) for event in entry["events"]])
            self._submit(_message(entry["rig"], events, "ordered" in entry))

    def _take_heartbeats(self, entry: HeartbeatsEntry) -> None:
        for rig, heartbeats in entry["rigs"].items():
            self._submit(Submission("heartbeats", rig, [parse_event(one) for one in heartbeats]))

    def take_draw(self, entry: PastDrawEntry) -> None:
        self.draws.append(withdrawals.parse_draw(entry))
        self._evaluation = None

    def take_alert(self, entry: AlertEntry) -> None:
        alert = Alert.from_dict(entry)
        if entry["state"] == "raised":
            self.alerts[alert.key] = alert
            self.alerts_ever_raised.add(alert.key)
            self.unacknowledged[alert.key] = alert
        else:
            del self.alerts[alert.key]
            if self._was_a_false_alarm(alert):  # so no void can bring it back
                self.unacknowledged.pop(alert.key, None)

    def _was_a_false_alarm(self, cleared: Alert) -> bool:
        """Whether it was about an uncounted ending, and went although no ending came."""
        if cleared.kind != "uncounted" or cleared.seq is not None:
            return False
        unit = self.ledger.units.get((cleared.group or "", cleared.unit or ""))
        return unit is None or unit.ending is None

    def take_decision(self, decision: Decision) -> None:
        self.decision = decision
        self.last_revision = decision["revision"]
        self._signed = []
        self.amended_since = 0
        self.stop_in_doubt = self.stop_in_force = None
        if decision["action"] == "stop" and decision["verdict"]:
            winners = tuple(decision.get("winners", ()))
            self.stop_in_force = Finding(decision["verdict"], decision["direction"], winners)

    def take_action(self, entry: ActionEntry) -> None:
        if "changes" in entry:
            self.history.amend(entry)
            self._evaluation = self.second_opinion = None
        if "changes" in entry or entry["action"] in ("enter", "waive", "round", "undo-round"):
            self._signed = []  # they were given on other evidence
            if self.decision:
                self.amended_since += 1
        match entry["action"]:
            case "enter":
                source: Source = "person-vouching" if entry["vouch"] else "person"
                self._submit(Submission(source, entry["rig"], [parse_event(entry["event"])]))
            case "difference":
                for half in entry["entered"]:
                    self._submit(Submission("person", half["rig"], [parse_event(half["event"])]))
            case "import":
                for rig, events in entry["events"].items():
                    self._submit(Submission("import", rig, [parse_event(one) for one in events]))
                for draw in entry.get("draws", ()):
                    self.take_draw(draw)
            case "round":
                found = [parse_event(one) for one in entry["events"][entry["rig"]]]
                self._submit(Submission("round", entry["rig"], found))
            case "undo-round":
                self.history.undo_round(entry["rig"])
                self._evaluation = self.second_opinion = None
            case "waive":
                self._submit(Submission("waiver", entry["rig"]))
            case "acknowledge":
                self._take_acknowledgement(entry)
            case "sign-off":
                self._take_sign_off(entry)
            case "abort":
                self.aborted = entry["reason"]
            case "archive":
                self.archived = True
            case "restore":
                self.is_held_by_restore = True
                self.last_revision = entry["revision"]
                self.stop_in_doubt = entry.get("stop") if self.stop_in_force else None

    def _take_sign_off(self, entry: ActionEntry) -> None:
        signature = Signature(by=entry["by"], revision=entry["revision"], reason=entry["reason"])
        others = [signed for signed in self._signed if signed.signature["by"] != entry["by"]]
        self._signed = [*others, Signed(signature, Data.of(self.ledger))]

    def _take_acknowledgement(self, entry: ActionEntry) -> None:
        """The alerts themselves are cleared by entries of their own, which follow this one."""
        for alert in map(Alert.from_dict, entry["alerts"]):
            self.unacknowledged.pop(alert.key, None)
            if alert.kind == "restored":
                self.is_held_by_restore = False
                self.stop_in_doubt = None
            elif alert.kind == "uncounted" and alert.key in self.alerts:
                self.dismissed.add((alert.group, alert.unit, alert.age))
            elif alert.kind == "backwards" and alert.group and alert.unit:
                unit = alert.group, alert.unit
                self._submit(Submission("acknowledgement", alert.rig, unit=unit))

    def _submit(self, submission: Submission) -> None:
        self.history.apply(submission)
        self._evaluation = None

    # Taking in what is not in the log

    def receive(self, rig: str, events: Sequence[Event], ordered: bool = False) -> Reception:
        """Take in a new message. On `RefusalError` nothing has changed."""
        reception = self.history.receive(_message(rig, events, ordered), self.alerts)
        # Heartbeats are by far the most common message, and most cannot change the evaluation.
        evaluation_stands = (
            self._evaluation is not None
            and self._evaluation.is_steady
            and not self.history.amendments
            and reception.effect.routine
            and all(event.type == "alive" for event in events)
        )
        if not evaluation_stands:
            self._evaluation = None
        return reception

    def resume(self, waiting: Iterable[tuple[str, Event]]) -> None:
        """After the log is replayed, take back the heartbeats that were waiting outside it."""
        self.history.resume(waiting)
        self._evaluation = None

    # Reading the state

    @property
    def state(self) -> ExperimentState:
        if self.archived:
            return "archived"
        return "stopped" if self.stop_in_force else "running"

    @property
    def sign_offs(self) -> list[Signature]:
        if not self._signed:
            return []
        today = Data.of(self.ledger)
        return [signed.beside(today) for signed in self._signed]

    @property
    def is_plan_frozen(self) -> bool:
        """Whether it is too late to change the plan, since people may have seen a failure."""
        return self.decision is not None or self.history.has_failure

    @property
    def is_held(self) -> bool:
        """Whether a person must acknowledge an alert before there can be a new stop or draw."""
        return self.is_held_by_restore or any(alert.holds for alert in self.alerts.values())

    @property
    def ledger(self) -> Ledger:
        return self.history.ledger

    @property
    def groups(self) -> Sequence[Group]:
        """What is known of each group's lives, with the baseline first."""
        return self.history.ledger.units.groups

    @property
    def counted_groups(self) -> Sequence[Group]:
        """Without the candidates that have been drawn for removal, whose failures do not count."""
        groups = self.groups
        drawn = {unit for draw in self.evaluation.draws for unit in draw.units}
        if not drawn:
            return groups
        baseline, candidate = groups
        return [baseline, candidate.without(drawn)]

    @property
    def compared_groups(self) -> list[Group]:
        """The counted groups, with their ages as the test compares them."""
        return margin.on_one_scale(self.counted_groups, self.plan.rules)

    @property
    def evaluation(self) -> Evaluation:
        """The engine's view of the evidence, which is kept until the evidence changes."""
        if self._evaluation is None:
            self._evaluation = self.evaluate_afresh()
        return self._evaluation

    @property
    def outcome(self) -> Outcome | None:
        """That of the evaluation, without the null law.

        It is slow to find. Once every running unit is past its age no heartbeat can change it, so
        it is then kept until something else does.
        """
        evidence = self.ledger, len(self.history.logged), len(self.draws)
        if self._outcome and self._outcome[0] == evidence:
            return self._outcome[1]
        outcome = self.evaluation.outcome(None)
        youngest = min(group.lives.youngest for group in self.groups)
        if outcome and youngest.age > outcome.age and self.plan.rules.has_one_calendar:
            self._outcome = evidence, outcome
        return outcome

    def evaluate_afresh(self) -> Evaluation:
        return self.rulebook.evaluate(self.design.test, self.groups, self.plan, self.draws)

    @property
    def adviser(self) -> Adviser:
        if self._adviser is None:
            gain, rules = self.plan.request.advised, self.plan.rules
            if gain.scale:  # advice works on the compared groups
                gain = replace(gain, scale=gain.scale * float(rules.margin))
            self._adviser = adviser(self.design.test, gain, rules.timing)
        return self._adviser

    @property
    def removals(self) -> list[Removal]:
        """The units that count as removed, whatever has become of them since."""
        return withdrawals.removals(self.ledger, self.plan.candidate, self.evaluation.draws)


@lru_cache(maxsize=256)
def _shared_design(stored: str) -> FrozenDesign:
    """Experiments with one design share it, and the tables that it keeps."""
    return FrozenDesign.from_dict(codec.loads(stored))


def _message(rig: str, events: Sequence[Event], ordered: bool) -> Submission:
    return Submission("ordered" if ordered else "message", rig, events)
