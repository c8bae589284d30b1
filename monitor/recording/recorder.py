"""From an input to everything that it writes, inside one transaction.

    message -> events -> experiment -> verdict -> entries, status, decision, outbox

Messages from MQTT and HTTP, plans and people's actions all come through here.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from random import SystemRandom
from socket import gethostname

import structlog
from sqlalchemy.exc import SQLAlchemyError

from engine.core.null_law import NullLaw
from engine.registry import FrozenDesign
from monitor import __version__
from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import ClashError, IsolatedError, NotFoundError, RefusalError
from monitor.fold import withdrawals, wording
from monitor.fold.actions import Acknowledge, Action, Restore
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.fold.rules import TODAY
from monitor.fold.status import needs_attention, status
from monitor.readings.intake import Intake
from monitor.readings.roster import ReadingResult, Wake
from monitor.recording.cache import Cache
from monitor.recording.notices import Notice, status_notices, stored_notices
from monitor.schema import receipts
from monitor.schema.alerts import Alert, Kind
from monitor.schema.events import Event, parse_event, parse_message
from monitor.schema.mapping import Device
from monitor.schema.plan import SOLE_RIG, Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store import notes, queries
from monitor.store.queries import Parcel
from monitor.store.transaction import Transaction

log = structlog.get_logger()

DAEMON = "precede"
DAYS_HELD_AFTER_A_RESTORE = 30
"""For this long a new plan may be one that was lost, and whose rigs have failures behind them."""


class Recorder:
    """The work of one transaction. A `UserError` from any method means nothing was changed."""

    def __init__(
        self, transaction: Transaction, cache: Cache, settings: Settings, hurried: bool = False
    ) -> None:
        """If `hurried`, each experiment's status is written once, at the end."""
        self.transaction, self._settings, self._cache = transaction, settings, cache
        self.notified: set[str] = set()
        self.notices: list[Notice] = []
        self.receipts: Counter[str] = Counter()
        self.wakes: list[tuple[str, Wake]] = []
        self.rebirths: list[Device] = []
        self._unreported: dict[str, Experiment] | None = {} if hurried else None
        self._borrowed: set[str] = set()
        self.handed_over = cache.begin(transaction)
        if self.handed_over:
            routes = queries.all_routes(transaction.db)
            transaction.rerouted |= {name: routes.get(name, []) for name in self.handed_over}
            for row in queries.retained(transaction.db, only=self.handed_over):
                self.notices += stored_notices(row.id, row.status)

    def find(self, name: str) -> Experiment | None:
        """Raises `IsolatedError` for an experiment that is set aside."""
        if cause := self._cache.isolated.get(name):
            raise IsolatedError(name, cause)
        if not self._cache.share.holds(name):
            self._borrowed.add(name)
        try:
            experiment = self._cache.find(self.transaction.db, name)
        except IsolatedError as error:
            self.isolate(name, error.cause)
            raise
        if experiment and experiment.is_due_for_new_rules:
            self._settle(experiment, evaluated=False)
        return experiment

    def isolate(self, name: str, cause: Exception, withhold_stop: bool = False) -> None:
        """Set an experiment aside, with an alert. This needs nothing of the experiment itself."""
        transaction = self.transaction
        transaction.flush()
        if not (checks.is_id(name) and (found := queries.summaries(transaction.db, only=name))):
            return
        log.error("internal error: an experiment is set aside", experiment=name, exc_info=cause)
        self._cache.forget([name])
        self._cache.isolated[name] = cause
        (self._unreported or {}).pop(name, None)
        alert = Alert("isolated", "", wording.isolated(str(IsolatedError(name, cause))), holds=True)
        shown = {key: value for key, value in found[0].items() if key not in queries.BESIDE_STATUS}
        if alert.to_dict() not in shown["alerts"]:
            self._announce(name, alert, "raised")
        others = [other for other in shown["alerts"] if other["kind"] != "isolated"]
        shown["alerts"] = [alert.to_dict(), *others]
        if withhold_stop and shown["verdict"]:
            shown |= {"verdict": None, "stop_withheld": True}
        transaction.set_status(name, payload := codec.dumps(shown), attention=True)
        self.notices += status_notices(name, payload, {})

    def finish(self) -> None:
        """A rig takes a status that comes before its receipt to be up to date."""
        for experiment in (self._unreported or {}).values():
            self.notices += self._report(experiment, False)
        if self._unreported:
            self.notices.sort(key=lambda notice: notice.channel != "status")
        if borrowed := self._borrowed & self._cache.experiments.keys():
            self.transaction.hand_over(borrowed)
            self._cache.forget(borrowed)
            self.notices = [notice for notice in self.notices if notice.experiment not in borrowed]
        self.transaction.flush()

    # Inputs

    def start(
        self,
        plan: Plan,
        design: FrozenDesign,
        law: bytes,
        by: str,
        replace: bool,
        imported: bool = False,
    ) -> bool:
        """Freeze a plan with its design. False if that very plan was there already."""
        transaction, experiment = self.transaction, self.find(plan.id)
        if experiment:
            if experiment.archived:
                raise ClashError(f"{plan.id} is archived: give the new experiment another id")
            if experiment.plan.to_dict() == plan.to_dict():
                return False
            if experiment.frozen:
                raise ClashError(
                    f"{plan.id} already exists, and its plan cannot change: a failure has been "
                    "reported or it has stopped"
                )
            if not replace:
                raise ClashError(
                    f"{plan.id} already exists with another plan. No failure has come, so it "
                    "can be replaced (--replace)"
                )
            self._log_heartbeats(experiment, experiment.flush())
        elif queries.running(transaction.db) >= (most := self._settings.max_experiments):
            raise ClashError(f"{most:,} experiments are running, which is the max_experiments")
        body = {
            "plan": plan.to_dict(),
            "design": design.to_dict(),
            "law": transaction.put_law(law),
            "version": __version__,
            "rules": TODAY.version,
        } | ({"after_the_fact": True} if imported else {})
        position = transaction.append(plan.id, "plan", by, body)
        transaction.put_experiment(plan.id, position, plan.title, plan.age_unit)
        if plan.readings or (experiment and experiment.plan.readings):
            transaction.route(plan.id, plan.routes)
            self._cache.intakes.pop(plan.id, None)
        is_replaced = experiment is not None
        if experiment:
            experiment.absorb("plan", body)
            void = [a for a in experiment.alerts.values() if a.kind in ("silent", "offline")]
            self._log_alerts(experiment, [], void)
        else:
            experiment = Experiment(body, transaction.appended[-1].hash)
            self._cache.experiments[plan.id] = experiment
        for place in plan.layout:
            transaction.set_contact(
                plan.id, experiment.ledger.name(place), False, True, _patience(plan)
            )
        self._settle(experiment, [] if is_replaced else self._missed(plan.id), evaluated=False)
        since = transaction.now - DAYS_HELD_AFTER_A_RESTORE * 86_400
        if not is_replaced and notes.count_since(transaction.db, "restored", since):
            self.hold(plan.id, DAEMON, "It may have been under way before the restore")
        return True

    def _missed(self, name: str) -> list[Alert]:
        """An alert if a unit's ending was refused because the plan had not been started."""
        self.transaction.flush()
        refusals = queries.entries(self.transaction.db, name, ["refusal"], limit=1_000)
        missed = sum(receipts.held_an_ending(entry.body) for entry in refusals)
        return [Alert("refused", "", wording.sent_before_the_plan(missed))] if missed else []

    def take_over(self, plan: Plan, design: FrozenDesign, law: bytes, past: Import) -> bool:
        """Start an experiment with its events so far, which must have been checked. False if just
        this import has been made already."""
        if experiment := self.find(plan.id):
            actions = queries.entries(self.transaction.db, plan.id, ["action"], limit=1)
            made = [codec.loads(entry.body).get("events") for entry in actions]
            if experiment.plan.to_dict() == plan.to_dict() and made == [past.events]:
                return False
            raise ClashError(f"{plan.id} already exists: an import needs a new id")
        self.start(plan, design, law, past.by, replace=False, imported=True)
        self.act(plan.id, past)
        return True

    def receive(self, message: Message) -> Json:
        """Store a message, whatever it holds, and give its receipt."""
        try:
            if (experiment := self.find(message.experiment)) is None:
                raise RefusalError(
                    "unknown_experiment",
                    f"unknown experiment {checks.quoted(message.experiment)}: start its plan "
                    "first, then send this again",
                )
            receipt = self._take(experiment, message)
        except RefusalError as refusal:
            return self.refuse(message, refusal)
        return self._answer(message, receipt)

    def refuse(self, message: Message, why: RefusalError) -> Json:
        named = message.experiment if checks.is_id(message.experiment) else None
        sender, position = (message.experiment[:200], message.rig[:200]), None
        unlogged = self._cache.refusals.spend(
            sender, min(len(message.payload), receipts.KEPT_BYTES)
        )
        if unlogged is not None:
            body = receipts.refusal_entry(message, why) | (
                {"unlogged": unlogged} if unlogged else {}
            )
            position = self.transaction.append(named, "refusal", message.actor, body)
        experiment = None
        with suppress(IsolatedError):  # which has an alert of its own
            experiment = self.find(message.experiment)
        if experiment and not (experiment.archived or experiment.aborted):
            # Whatever it held is missing from the evidence, and later messages vouch without it.
            missing = Alert("refused", "", wording.refused(position, str(why)))
            if missing.key not in experiment.alerts:
                self._settle(experiment, [missing], evaluated=False)
        return self._answer(message, receipts.refused(message, why, position))

    def _take(self, experiment: Experiment, message: Message) -> Json:
        plan, transaction, rig = experiment.plan, self.transaction, message.rig_name()
        sent, events = parse_message(message.payload)
        if not events:  # a ping
            return receipts.taken(message, [], [], [], None)
        body, events = {"rig": rig, "events": sent}, as_failures(plan, events)
        if experiment.archived:
            heartbeats = all(event.type == "alive" for event in events)
            position = (
                None if heartbeats else transaction.append(plan.id, "event", message.actor, body)
            )
            return receipts.taken(message, sent, events, ["archived"] * len(events), position)

        risks = experiment.delivery_risks(rig, events, message.qos)
        fates, position = self._count(experiment, body, events, risks)
        return receipts.taken(message, sent, events, fates, position)

    def _count(
        self,
        experiment: Experiment,
        body: Json,
        events: Sequence[Event],
        risks: Sequence[Alert] = (),
    ) -> tuple[Sequence[str], int | None]:
        """Gives the fate of each event, and the position of their entry if they needed one."""
        plan, transaction, rig = experiment.plan, self.transaction, body["rig"]
        unnamed = not plan.rigs and experiment.ledger.sole_rig is None
        effect, earlier, waiting = experiment.receive(rig, events, "ordered" in body)
        position = None
        if effect.changed and not waiting:
            self._log_heartbeats(experiment, earlier)
            position = transaction.append(plan.id, "event", f"rig:{rig}", body)
        for (_, slot), event in waiting:
            transaction.keep_heartbeat(plan.id, rig, slot, event)
        silence_ended = self._contact(experiment, rig, unnamed)
        incidents = [*effect.incidents, *risks]
        if effect.changed or incidents or silence_ended:
            self._settle(experiment, incidents, evaluated=position is not None)
        return effect.fates, position

    def _contact(self, experiment: Experiment, rig: str, unnamed: bool) -> bool:
        """Note that a rig was heard. True if that clears an alert."""
        plan, transaction = experiment.plan, self.transaction
        if (place := experiment.ledger.place(rig)) is None:
            return False
        if unnamed:
            transaction.watch(plan.id, [SOLE_RIG], False)
        transaction.set_contact(plan.id, rig, True, not experiment.published, _patience(plan))
        return self._clear(experiment, "silent", (rig, place))

    def _clear(self, experiment: Experiment, kind: Kind, rigs: Iterable[str]) -> bool:
        if not experiment.alerts:
            return False
        keys = {Alert(kind, rig, "").key for rig in rigs} & experiment.alerts.keys()
        self._log_alerts(experiment, [], [experiment.alerts[key] for key in keys])
        return bool(keys)

    def read(self, name: str, step: Callable[[Intake], ReadingResult]) -> None:
        """Put a reading, or some other step, through an experiment's mapping."""
        experiment = self.find(name)
        if experiment is None or experiment.archived or not experiment.plan.readings:
            return
        try:
            intake = self._cache.intake(self.transaction.db, experiment)
        except IsolatedError as error:
            self.isolate(name, error.cause)
            raise
        outcome = step(intake)
        self.transaction.keep_readings(name, outcome.states)
        self.wakes += [(name, wake) for wake in outcome.wakes]
        self.rebirths += [outcome.rebirth] if outcome.rebirth else []
        cleared = self._clear(experiment, "offline", outcome.online)
        # Alerts come first, so that a decision from this very message lists them.
        raised = list(filter(experiment.is_news, outcome.raised))
        if experiment.published:  # then only a doubt about the evidence behind the stop matters
            raised = [alert for alert in raised if alert.holds or alert.kind == "delivery"]
        if cleared or raised:
            self._settle(experiment, raised, evaluated=False)
        for body in outcome.messages():
            try:
                self._count(experiment, body, [parse_event(event) for event in body["events"]])
            except RefusalError as refusal:
                message = Message(name, body["rig"], codec.dumps(body["events"]).encode())
                self.refuse(message, refusal)
        for rig in outcome.heard:
            named = experiment.plan.rigs or experiment.ledger.sole_rig
            if self._contact(experiment, rig if named else SOLE_RIG, False):
                self._settle(experiment, evaluated=False)

    def act(self, name: str, action: Action) -> None:
        if (experiment := self.find(name)) is None:
            raise NotFoundError(name)
        body = action.entry(experiment)
        self._log_heartbeats(experiment, experiment.flush())
        position = self.transaction.append(name, "action", action.by, body)
        was_withheld = experiment.stop_in_doubt is not None
        incidents = experiment.take_action(body)
        if isinstance(action, Acknowledge):
            self._log_alerts(experiment, [], action.alerts(experiment))
        self._settle(experiment, incidents, evaluated=not experiment.archived)
        if experiment.stop_in_doubt:
            self.transaction.unpost_decision(name)
        elif was_withheld and not experiment.archived:
            self.transaction.repost_decision(name)
        if changes := body.get("changes"):
            amended = [event for c in changes for event in (c["old"], c["new"]) if event]
            units = [(event.get("group"), event.get("unit")) for event in amended]
            self.read(name, lambda intake: intake.reset(units))
        if experiment.archived:
            if experiment.plan.readings:
                self.transaction.route(name, [])
            commanded = map(
                experiment.ledger.name, experiment.plan.layout if experiment.draws else ()
            )
            # An empty payload clears a retained message.
            for channel in ("status", "decision", *(f"commands/{rig}" for rig in commanded if rig)):
                self.transaction.post(Parcel(position, channel, name, ""), supersedes=True)

    def hold(self, name: str, by: str, reason: str, is_superseded: bool = False) -> None:
        """Make no stop or draw, as entries may have been lost. With `is_superseded`, a stop in
        force is known to have had a later revision."""
        self.transaction.flush()
        # The database's age in seconds is above any revision made in that time, or by a restore.
        first = next(queries.entries(self.transaction.db, limit=1))
        age = self.transaction.now - datetime.fromisoformat(first.at).timestamp()
        revision = 1_000 + max(int(age), 0)
        try:
            self.act(
                name, Restore(by=by, reason=reason, revision=revision, superseded=is_superseded)
            )
        except SQLAlchemyError:
            raise
        except Exception as error:
            # It is set aside, and will find the hold in its log when it has been mended.
            body = {"action": "restore", "reason": reason, "revision": revision}
            self.transaction.append(name, "action", by, body | {"stop": "unconfirmed"})
            self.transaction.unpost_decision(name)
            cause = error.cause if isinstance(error, IsolatedError) else error
            self.isolate(name, cause, withhold_stop=True)

    def refresh(self, name: str) -> None:
        """Write an experiment's status and subscriptions again, from its log."""
        if (experiment := self.find(name)) is None or experiment.archived:
            return
        if experiment.plan.readings:
            self.transaction.set_routes(name, experiment.plan.routes)
        self._settle(experiment, evaluated=False)

    def notice_silence(self, name: str, rig: str, patience: float) -> None:
        self.transaction.flush()
        if queries.is_watched(self.transaction.db, name, rig, self.transaction.now - patience):
            self.transaction.watch(name, [rig], False)
            if (experiment := self.find(name)) and experiment.listens_to(rig):
                alert = Alert("silent", rig, wording.silent(rig, patience))
                self._settle(experiment, [alert], evaluated=False)

    def note(self, what: str, note: str | None = None, **facts: object) -> None:
        """Log something that happened to the daemon itself."""
        body: Json = {"event": what, "version": __version__, "host": gethostname()}
        body |= facts | ({"note": note} if note else {})
        self.transaction.append(None, "daemon", DAEMON, body)

    def note_start(self, what: str, signer: str | None) -> None:
        ends = "stopped", "moved", "restored", "split"
        last = notes.last(self.transaction.db).get("event", "stopped")
        clean = last in ends or self._cache.share.of > 1
        note = None if clean else "The one before it did not stop cleanly"
        self.note(what, note, signer=signer, **self._settings.session)

    # Consequences

    def _settle(
        self, experiment: Experiment, incidents: Sequence[Alert] = (), *, evaluated: bool
    ) -> None:
        """Write what follows from the experiment's new state."""
        name, transaction = experiment.plan.id, self.transaction
        if experiment.is_due_for_new_rules:
            incidents = [*incidents, *self._move_to_new_rules(experiment)]
        if experiment.finding() != experiment.published or any(a.holds for a in incidents):
            # An alert may hold the decision, and the decision lists those that are open.
            self._log_alerts(experiment, *experiment.alert_changes(incidents))
        drawn = self._draw(experiment)
        decision = experiment.next_decision(partial(self._law, experiment))
        if decision:
            self._log_heartbeats(experiment, experiment.flush())
        if decision or evaluated:
            transaction.append(name, "evaluation", DAEMON, experiment.evaluation())
        if decision:
            position = transaction.append(name, "decision", DAEMON, decision)
            payload = codec.dumps(decision)
            experiment.absorb("decision", decision)
            transaction.set_decision(name, position, payload)
            transaction.post(Parcel(position, "decision", name, payload), supersedes=True)
            self._notify(Parcel(position, "decision", name, payload))
            rigs = map(experiment.ledger.name, experiment.plan.layout)
            transaction.watch(name, rigs, watched=not experiment.published)
        self._log_alerts(experiment, *experiment.alert_changes(incidents))
        commands = drawn or bool(decision and decision["withdraws"])
        if decision or experiment.archived:
            transaction.set_state(name, experiment.state)
        if self._unreported is None or commands:
            self.notices += self._report(experiment, commands)
        else:
            self._unreported[name] = experiment

    def _move_to_new_rules(self, experiment: Experiment) -> list[Alert]:
        """Gives the doubts that the earlier rules did not raise."""
        self._log_heartbeats(experiment, experiment.flush())
        body = {"rules": TODAY.version, "version": __version__}
        self.transaction.append(experiment.plan.id, "rules", DAEMON, body)
        experiment.absorb("rules", body)
        return [a for a in experiment.suspicions() if a.key not in experiment.raised_before]

    def _report(self, experiment: Experiment, commands: bool) -> list[Notice]:
        name, now = experiment.plan.id, status(experiment)
        payload = codec.dumps(now)
        self.transaction.set_status(name, payload, needs_attention(experiment, now))
        if experiment.archived:
            return []
        return status_notices(name, payload, now.get("commands", {}) if commands else {})

    def _draw(self, experiment: Experiment) -> bool:
        """Make the draws that are due. Once in the log, a draw is never made again."""
        before = len(experiment.draws)
        while due_draw := experiment.due_draw:
            self._log_heartbeats(experiment, experiment.flush())
            body = withdrawals.draw_entry(
                due_draw, SystemRandom().sample(due_draw.among, due_draw.size)
            )
            self.transaction.append(experiment.plan.id, "draw", DAEMON, body)
            experiment.absorb("draw", body)
        return len(experiment.draws) > before

    def _law(self, experiment: Experiment) -> NullLaw | None:
        return self._cache.law(self.transaction.db, experiment.plan_entry["law"])

    def _log_heartbeats(self, experiment: Experiment, body: Json | None) -> None:
        if body:
            self.transaction.append(experiment.plan.id, "heartbeats", DAEMON, body)
            self.transaction.drop_heartbeats(experiment.plan.id)

    def _log_alerts(
        self, experiment: Experiment, raised: list[Alert], cleared: list[Alert]
    ) -> None:
        for state, alerts in (("cleared", cleared), ("raised", raised)):
            for alert in alerts:
                experiment.absorb("alert", self._announce(experiment.plan.id, alert, state))

    def _announce(self, name: str, alert: Alert, state: str) -> Json:
        """Log an alert and send it out. Gives the body of its entry."""
        body = {"experiment": name, "state": state} | alert.to_dict()
        position = self.transaction.append(name, "alert", DAEMON, body)
        payload = codec.dumps(body | {"entry": position})
        self.transaction.post(Parcel(position, "alerts", name, payload), supersedes=False)
        if state == "raised":
            self._notify(Parcel(position, "alert", name, payload), alert.kind)
        return body

    def _notify(self, parcel: Parcel, *topics: str) -> None:
        for target in self._settings.notify:
            if target.wants(parcel.experiment, parcel.channel, *topics):
                channel = queries.notification_channel(target.name, parcel.channel)
                self.transaction.post(
                    parcel._replace(channel=channel), supersedes=parcel.channel == "decision"
                )
                self.notified.add(target.name)

    def _answer(self, message: Message, receipt: Json) -> Json:
        self.receipts[receipt["status"]] += 1
        if message.reply_to:
            self.notices.append(Notice(message.experiment, message.reply_to, codec.dumps(receipt)))
        return receipt


def _patience(plan: Plan) -> float | None:
    return None if plan.silent_after is None else float(plan.silent_after)
