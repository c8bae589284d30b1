"""One experiment: its evidence, its alerts and the decisions that follow from them."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import lru_cache, partial
from itertools import chain
from typing import Literal, NamedTuple

from engine.core.interface import Draw, DueDraw, Evaluation, Finding, Group, Outcome
from engine.core.lives import NEVER, START
from engine.core.null_law import NullLaw
from engine.operating.advice import Adviser, adviser
from engine.registry import FrozenDesign
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold import withdrawals, wording
from monitor.fold.differences import as_failures
from monitor.fold.first_rules import FirstRules
from monitor.fold.ledger import Effect, Ledger, Submission
from monitor.fold.rules import TODAY
from monitor.fold.units import key
from monitor.schema import alerts
from monitor.schema.alerts import Alert
from monitor.schema.events import Event, parse_event, parse_sent
from monitor.schema.plan import Plan, count

FOLDED_KINDS = ("plan", "event", "heartbeats", "action", "draw", "alert", "decision", "rules")
"""The kinds of log entry that an experiment's state depends on."""

_RESTORED = Alert("restored", "", wording.RESTORED)
_RULEBOOKS = {rulebook.version: rulebook for rulebook in (FirstRules(), TODAY)}
_FOUND_ON_REFOLDING = ("backwards", "lookalike", "repeated")
"""The kinds of alert that depend on the evidence as amended, and not on how it arrived."""

Slot = tuple[str, Event]
"""A rig and an event, less whatever a later one of its kind would replace."""


class Reception(NamedTuple):
    effect: Effect
    earlier: Json | None = None
    """A `heartbeats` entry that must be logged before this message."""
    waiting: Sequence[tuple[Slot, Event]] = ()
    """If there are any, the message needs no entry: these heartbeats stand for it."""


class Experiment:
    """Live input and replayed entries change the state through the same steps."""

    def __init__(self, plan_entry: Json, entry_hash: str = "") -> None:
        self.instance = entry_hash[:16]
        """Tells it from an experiment with the same id in another database."""
        self.history: list[Submission] = []
        self.amendments: dict[tuple[str, Event], Event | None] = {}
        self.alerts: dict[alerts.Key, Alert] = {}
        self.raised_before: set[alerts.Key] = set()
        self._qos: dict[str, int] = {}
        """By rig, that of its first message without `seq` since the experiment was loaded."""
        self._voided: list[Event] = []
        """The failures and withdrawals that a person has voided."""
        self._second_opinion: tuple[int, list[str]] | None = None
        """What today's rules make of an older stop, with the length of the history at the time."""
        self.decision: Json | None = None
        self.published: Finding | None = None
        """The verdict of the stop that is in force."""
        self.draws: list[Draw] = []
        self.sign_offs: list[Json] = []
        """Of the decision in force, on the evidence as it now stands amended."""
        self.amended_since = 0
        self.aborted: str | None = None
        self.archived = False
        self.held = False
        """From a restore, until a person says that the evidence is whole again."""
        self.stop_in_doubt: Literal["unconfirmed", "superseded"] | None = None
        """Set if the stop in force is from a backup. It is then not published."""
        self.last_revision = 0
        self.after_the_fact = bool(plan_entry.get("after_the_fact"))
        """Whether there were data before there was a plan."""
        self._waiting: dict[Slot, Event] = {}
        self._evidence: Evaluation | None = None
        self.absorb("plan", plan_entry)

    @classmethod
    def unstored(
        cls, plan: Json, design: FrozenDesign, after_the_fact: bool = False
    ) -> "Experiment":
        """One that has no log, for trying events on."""
        entry = {"plan": plan, "design": design.to_dict(), "after_the_fact": after_the_fact}
        return cls(entry | {"rules": TODAY.version})

    # Input

    def absorb(self, kind: str, body: Json) -> None:
        """Take in one entry of the log."""
        match kind:
            case "plan":
                self.plan_entry = body
                self.plan, self.design = (
                    Plan.parse(body["plan"]),
                    _design(codec.dumps(body["design"])),
                )
                self._adviser: Adviser | None = None
                self.rulebook = _RULEBOOKS[body.get("rules", FirstRules.version)]
                self._refold()
            case "rules":
                self.rulebook = _RULEBOOKS[body["rules"]]
                self._refold()
            case "event" if not self.archived:
                events = as_failures(self.plan, [parse_sent(event) for event in body["events"]])
                self._apply(_message(body["rig"], events, "ordered" in body))
            case "heartbeats":
                for rig, beats in body["rigs"].items():
                    self._apply(Submission("heartbeats", rig, _parse(beats)))
            case "action":
                self._act(body)
            case "draw":
                self.draws.append(withdrawals.parse_draw(body))
                self._evidence = None
            case "alert" if body["state"] == "raised":
                alert = Alert.from_dict(body)
                self.alerts[alert.key] = alert
                self.raised_before.add(alert.key)
            case "alert":
                del self.alerts[Alert.from_dict(body).key]
            case "decision":
                self.decision, self.sign_offs, self.amended_since = body, [], 0
                self.last_revision, self.stop_in_doubt = body["revision"], None
                self.published = _finding(body) if body["action"] == "stop" else None

    def receive(self, rig: str, events: Sequence[Event], ordered: bool = False) -> Reception:
        """Take in a new message. On `RefusalError` nothing has changed."""
        self.ledger.check(rig, events)
        record = _message(rig, events, ordered)
        effect = self.ledger.apply(record)
        steady = self._evidence and self._evidence.is_steady and not self.amendments
        if not (steady and effect.routine and all(event.type == "alive" for event in events)):
            self._evidence = None
        if not effect.changed:
            return Reception(effect)
        if effect.routine and (beats := self._may_wait(rig, events, effect)):
            self._waiting |= beats
            return Reception(effect, waiting=list(beats.items()))
        earlier = self.flush()
        self.history.append(record)
        return Reception(effect, earlier)

    def delivery_risks(self, rig: str, events: Sequence[Event], qos: int) -> list[Alert]:
        """Without `seq`, a message that is lost or overtaken cannot be missed."""
        if self.plan.clock == "unit" or self.ledger.place(rig) is None:
            return []
        if all(event.seq is not None for event in events):
            return []
        first = self._qos.setdefault(rig, qos)
        if qos == first != 0:
            return []
        alert = Alert("delivery", rig, wording.delivery(rig, {first, qos}))
        return [alert] if self.is_news(alert) else []

    def _may_wait(self, rig: str, events: Sequence[Event], effect: Effect) -> dict[Slot, Event]:
        """The heartbeats by slot, if replaying the last in each slot gives the same state."""
        if any(alert.key not in self.alerts for alert in effect.incidents):
            return {}
        beats: dict[Slot, Event] = {}
        for event in events:
            slot = _slot(rig, event)
            otherwise = rig, slot[1]._replace(seq=0 if event.seq is None else None)
            if event.unit and (otherwise in beats or otherwise in self._waiting):
                return {}  # a unit's heartbeats with and without numbers cannot be put in order
            earlier = beats.get(slot) or self._waiting.get(slot, event)
            if event.age < earlier.age or (event.seq or 0) < (earlier.seq or 0):
                return {}
            beats[slot] = event
        return beats

    def resume(self, waiting: Iterable[tuple[str, Event]]) -> None:
        """After the log is replayed, take back the heartbeats that were waiting outside it."""
        self._waiting = {_slot(rig, event): event for rig, event in waiting}
        for record in self._waiting_records():
            self.ledger.apply(record)
        self._evidence = None

    def flush(self) -> Json | None:
        """A `heartbeats` entry for those waiting. It must precede any entry that they bear on."""
        records = self._waiting_records()
        self.history += records
        self._waiting = {}
        rigs = {record.rig: [event.to_dict() for event in record.events] for record in records}
        return {"rigs": rigs} if rigs else None

    def _waiting_records(self) -> list[Submission]:
        by_rig: dict[str, list[Event]] = {}
        for (rig, _), event in self._waiting.items():
            by_rig.setdefault(rig, []).append(event)
        return [Submission("heartbeats", rig, events) for rig, events in by_rig.items()]

    @property
    def records(self) -> list[Submission]:
        return self.history + self._waiting_records()

    def _apply(self, record: Submission) -> None:
        self.history.append(record)
        self.ledger.apply(record)
        self._evidence = None

    def take_action(self, body: Json) -> list[Alert]:
        """Take in a new `action` entry. Gives the doubts that it adds, so that what people enter
        meets the same checks as what rigs send."""
        if not ("changes" in body or body["action"] in ("enter", "import")):
            self._act(body)
            return []
        known = set(self.suspicions())
        self._act(body)
        return [alert for alert in self.suspicions() if alert not in known]

    def _act(self, body: Json) -> None:
        for change in body.get("changes", ()):
            new = change["new"] and parse_event(change["new"])
            self.amendments[change["rig"], parse_event(change["original"])] = new
            is_undone = body["action"] in ("void", "correct") and (not new or new.type == "alive")
            if is_undone and change["old"]["type"] != "alive":
                self._voided.append(parse_event(change["old"]))
        if "changes" in body:
            self._refold()
        if "changes" in body or body["action"] in ("enter", "waive"):
            self.sign_offs = []
            self.amended_since += bool(self.decision)
        match body["action"]:
            case "sign-off":
                self.sign_offs.append({name: body[name] for name in ("by", "revision", "reason")})
            case "enter":
                event = parse_event(body["event"])
                self._apply(
                    Submission(
                        "person-vouching" if body["vouch"] else "person", body["rig"], [event]
                    )
                )
            case "difference":
                for half in body["entered"]:
                    self._apply(Submission("person", half["rig"], [parse_event(half["event"])]))
            case "import":
                for rig, events in body["events"].items():
                    self._apply(Submission("import", rig, _parse(events)))
                self.draws += map(withdrawals.parse_draw, body.get("draws", ()))
            case "waive":
                self._apply(Submission("waiver", body["rig"]))
            case "abort":
                self.aborted = body["reason"]
            case "archive":
                self.archived = True
            case "restore":
                self.held, self.last_revision = True, body["revision"]
                self.stop_in_doubt = body.get("stop") if self.published else None
            case "acknowledge":
                self.held &= all(alert["kind"] != "restored" for alert in body["alerts"])
                self.stop_in_doubt = self.stop_in_doubt if self.held else None
                for alert in body["alerts"]:
                    if alert["kind"] == "backwards" and alert["unit"]:
                        about = alert["group"], alert["unit"]
                        self._apply(Submission("acknowledgement", alert["rig"], unit=about))

    def _refold(self) -> None:
        self.ledger = self.refolded(self.amendments)
        self._evidence = self._second_opinion = None

    def refolded(self, amendments: dict[tuple[str, Event], Event | None]) -> Ledger:
        ledger = self.rulebook.ledger(self.plan, amendments)
        for record in self.records:
            ledger.apply(record)
        return ledger

    def suspicions(self) -> list[Alert]:
        """Every doubt that the evidence, as now amended, would raise if it all came again."""
        ledger, found = self.rulebook.ledger(self.plan, self.amendments), []
        for record in self.records:
            incidents = ledger.apply(record).incidents
            found += [alert for alert in incidents if alert.kind in _FOUND_ON_REFOLDING]
        for ending in self._voided:
            unit = ledger.units.get(key(ending))
            if not (unit and unit.ending):
                rig = ledger.name(unit.rig) if unit else ""
                found.append(Alert("voided", rig, wording.voided(self.plan, ending), *key(ending)))
        return found

    @property
    def is_due_for_new_rules(self) -> bool:
        """A stop stands under the rules that made it, for as long as they still give it."""
        if self.rulebook is TODAY or self.archived or self.aborted:
            return False
        return self.published is None or self.finding() != self.published

    # Output

    @property
    def evidence(self) -> Evaluation:
        self._evidence = self._evidence or self._weigh()
        return self._evidence

    @property
    def _groups(self) -> list[Group]:
        units = self.ledger.units
        return [
            Group(name, units.lives[name], partial(units.each, name)) for name in self.plan.order
        ]

    def _weigh(self) -> Evaluation:
        return self.rulebook.evaluate(self.design.test, self._groups, self.plan, self.draws)

    @property
    def due_draw(self) -> DueDraw | None:
        """The draw that is due. No unit is taken off for a test that is over."""
        if not self.plan.test.removals or self.archived or self.aborted or self.is_held:
            return None
        return None if self.finding() else self.evidence.due_draw

    @property
    def removals(self) -> list[Json]:
        """The units that count as removed, whatever has become of them since."""
        return list(withdrawals.each(self.ledger, self.plan.candidate, self.evidence.draws))

    @property
    def caveats(self) -> list[str]:
        """What qualifies the size or the stop, in sentences."""
        return [*self.outdated_stop(), *self.plan.caveats]

    def outdated_stop(self) -> list[str]:
        """A warning, if the stop in force was made under earlier rules and today's would not."""
        if self.rulebook is TODAY or self.published is None or self.aborted:
            return []
        if self._second_opinion is None or self._second_opinion[0] != len(self.history):
            today = copy(self)
            today.published = today.stop_in_doubt = None
            today.held, today.alerts = False, {}
            today.absorb("rules", {"rules": TODAY.version})
            found = None if any(a.holds for a in today.suspicions()) else today.finding()
            warning = wording.outdated(self.rulebook.version, found, bool(today.evidence.finding))
            self._second_opinion = len(self.history), [] if found == self.published else [warning]
        return self._second_opinion[1]

    def estimate(self) -> Json:
        """`estimate`, if the plan asks for one."""
        bounds = self.design.bounds
        return {"estimate": bounds.report(self._groups, self.plan.resolution)} if bounds else {}

    def advice(self) -> Json | None:
        plan = self.plan
        if self.state != "running":
            return None
        try:
            if self._adviser is None:
                self._adviser = adviser(self.design.test, plan.request.advised, plan.rules.timing)
            return self._adviser.advise(
                self.counted_groups, float(self.ledger.oldest), plan.max_age
            )
        except Exception as error:  # advice must never cost an event
            warnings.warn(f"no advice: {error!r}", RuntimeWarning, stacklevel=1)
            return None

    @property
    def counted_groups(self) -> list[Group]:
        """Without the units that have been drawn, whose failures do not count."""
        groups = self._groups
        if drawn := {unit for draw in self.evidence.draws for unit in draw.units}:
            groups[1] = groups[1].without(drawn)
        return groups

    @property
    def state(self) -> str:
        return "archived" if self.archived else "stopped" if self.published else "running"

    @property
    def frozen(self) -> bool:
        """Whether it is too late to change the plan. Voiding a failure does not undo that."""
        # A stray rig's failures are included: a new plan could make them count, once seen.
        sent = (event for record in self.history for event in record.events)
        return bool(self.decision) or any(
            e.type == "failure" for e in chain(sent, filter(None, self.amendments.values()))
        )

    def listens_to(self, rig: str) -> bool:
        """Whether the test is running and has running units on this rig."""
        place, groups = self.ledger.place(rig), self.ledger.units.lives.values()
        if self.state != "running" or place is None:
            return False
        return any(lives.running_before(place, NEVER) for lives in groups)

    def tally(self, event_type: str) -> dict[str, int]:
        """A unit that has been drawn is a withdrawal, even if it fails before it is taken off."""
        counts = {group: self.ledger.units.ended[event_type, group] for group in self.plan.groups}
        states = [removal["state"] for removal in self.removals]
        moved = len(states) - states.count("confirmed")
        counts[self.plan.candidate] += -states.count("failed") if event_type == "failure" else moved
        return counts

    @property
    def is_held(self) -> bool:
        """Whether a person must acknowledge an alert before there can be a new stop or draw."""
        return self.held or any(alert.holds for alert in self.alerts.values())

    def finding(self) -> Finding | None:
        """A new verdict must hold however the open conflicts are resolved. One that is already
        published is not withdrawn for a conflict alone: that is for a person to settle."""
        found, ledger = self.evidence.finding, self.ledger
        if self.stop_in_doubt == "superseded" or (found != self.published and self.is_held):
            return None
        if found in (None, self.published) or not (ledger.units.conflicts or ledger.stepped_back()):
            return found
        with ledger.doubting():
            return found if self._weigh().finding == found else None

    def standing(self) -> Json:
        """The test on the failures reported so far."""
        now = self.evidence.progress()
        return {
            "stage": now.stage,
            "placements": list(now.placements),
            "statistic": now.statistic,
            "critical": now.critical,
        }

    def evaluation(self) -> Json:
        """The body of an `evaluation` entry."""
        found = self.finding()
        return self.standing() | {"verdict": found and found.verdict}

    def next_decision(self, law: Callable[[], NullLaw | None]) -> Json | None:
        """The revision that the evidence now calls for, if the outcome has changed."""
        if self.archived or (self.aborted and self.published):
            return None
        if self.aborted:
            reason = f"A person aborted the test before it had a verdict: {self.aborted}"
            return self.revision(None, reason) | {
                "action": "stop",
                "verdict": "inconclusive",
                "causes": ["aborted"],
            }
        found = self.finding()
        if found == self.published:
            return None
        outcome = found and self.evidence.outcome(law())
        held = wording.RESTORED if self.held else wording.HELD if self.is_held else None
        return self.revision(outcome, wording.reason(self.plan, outcome) if outcome else held)

    def revision(self, outcome: Outcome | None, reason: str | None) -> Json:
        withdraws = None
        if self.decision and self.published:
            withdraws = {name: self.decision[name] for name in ("revision", "verdict")}
            reason = wording.withdrawn(**withdraws, then=reason)
        stage = outcome or self.evidence.progress()
        failures = {group: self.ledger.units.ended["failure", group] for group in self.plan.groups}
        frozen = self.plan_entry["design"]
        simulated = ("size_error", "simulation") if frozen.get("simulation") else ()
        decision = {
            "experiment": self.plan.id,
            "action": "stop" if outcome else "continue",
            "verdict": outcome and outcome.finding.verdict,
            "stage": stage.stage,
            "age": outcome.age if outcome else self.ledger.oldest,
            "placements": list(stage.placements),
            "size": self.design.size,
            "revision": self.last_revision + 1,
            "reason": reason,
            "direction": outcome and outcome.finding.direction,
            "p_value": outcome and outcome.p_value and float(f"{outcome.p_value:.10g}"),
            "causes": list(outcome.causes) if outcome else [],
            "units_not_destroyed": {g: count(n) - failures[g] for g, n in self.plan.groups.items()},
            "withdraws": withdraws,
            "after_the_fact": self.after_the_fact,
            "open_alerts": sorted({alert.kind for alert in self.alerts.values()} - {"silent"}),
            "caveats": self.plan.caveats,
            "rules": self.rulebook.version,
            **{name: frozen[name] for name in simulated},
            **(outcome.details if outcome else {}),
            **self.estimate(),
        }
        return self.rulebook.as_written(decision)

    def is_news(self, alert: Alert) -> bool:
        """How a rig is set up is told once. Anything else is told again once it is cleared."""
        is_about_setup = alert.kind == "delivery" and not alert.holds
        return alert.key not in (self.raised_before if is_about_setup else self.alerts)

    def alert_changes(self, incidents: Sequence[Alert] = ()) -> tuple[list[Alert], list[Alert]]:
        """The alerts to raise, and those to clear."""
        current = {} if self.archived else {alert.key: alert for alert in self.ledger.conditions()}
        if self.held and not self.archived and (self.published is None or self.stop_in_doubt):
            current[_RESTORED.key] = _RESTORED
        if not (current or incidents or self.alerts):
            return [], []
        cleared = [
            alert
            for alert in self.alerts.values()
            if self.archived
            or (alert.kind in ("gap", "conflict") and alert.key not in current)
            or (alert.kind == "stray_rig" and self.ledger.place(alert.rig) is not None)
            or (alert.kind == "silent" and not self.listens_to(alert.rig))
            or (alert.kind == "offline" and self.published)
        ]
        # An incident has the words of the moment, so it goes before a condition with its key.
        current |= {alert.key: alert for alert in reversed(incidents) if self.is_news(alert)}
        return [alert for alert in current.values() if alert.key not in self.alerts], cleared


@lru_cache(maxsize=256)
def _design(stored: str) -> FrozenDesign:
    """Experiments with one design share it, and the tables that it keeps."""
    return FrozenDesign.from_dict(codec.loads(stored))


def _finding(decision: Json) -> Finding:
    return Finding(decision["verdict"], decision["direction"], tuple(decision.get("winners", ())))


def _message(rig: str, events: Sequence[Event], ordered: bool) -> Submission:
    return Submission("ordered" if ordered else "message", rig, events)


def _parse(sent: Iterable[Json]) -> list[Event]:
    return [parse_event(event) for event in sent]


def _slot(rig: str, event: Event) -> Slot:
    kind, age, group, unit, after, seq = event
    return rig, Event(kind, START.age if kind == "alive" else age, group, unit, after, seq and 0)
