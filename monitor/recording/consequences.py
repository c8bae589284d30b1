"""Writing what follows from a change to an experiment: alerts, draws, decisions and its status.

Each entry is appended to the log and at once taken in by the experiment, so that the experiment in
memory is always what a replay of its log would give.
"""

from collections.abc import Sequence
from functools import partial
from random import SystemRandom

from engine.core.null_law import NullLaw
from monitor import __version__
from monitor.common import codec
from monitor.fold import alerting, decisions, withdrawals
from monitor.fold.experiment import Experiment
from monitor.fold.rules import TODAY
from monitor.fold.status import needs_attention, status
from monitor.recording import missed
from monitor.recording.cache import Cache
from monitor.recording.notices import Notice, status_notices
from monitor.schema.alerts import Alert
from monitor.schema.log_entries import AlertEntry, HeartbeatsEntry
from monitor.schema.payloads import AlertState, Decision
from monitor.schema.targets import Target
from monitor.store import queries
from monitor.store.queries import Parcel
from monitor.store.transaction import Transaction

DAEMON = "precede"
"""The actor of the entries that no rig or person makes."""


class Consequences:
    def __init__(
        self, transaction: Transaction, cache: Cache, targets: Sequence[Target], hurried: bool
    ) -> None:
        """If `hurried`, each experiment's status is written only once, by `finish`."""
        self._transaction, self._cache, self._targets = transaction, cache, targets
        self._hurried = hurried
        self._unreported: dict[str, Experiment] = {}
        self.notices: list[Notice] = []
        """What is to be published after the commit, in order."""
        self.notified: set[str] = set()
        """The names of the notification targets that have something new in the outbox."""

    def settle(
        self, experiment: Experiment, incidents: Sequence[Alert] = (), *, has_new_evidence: bool
    ) -> None:
        """Write all that the experiment's new state calls for.

        With `has_new_evidence` the log gets an `evaluation` entry even if there is no decision.
        """
        name = experiment.plan.id
        if decisions.is_due_for_new_rules(experiment):
            incidents = [*incidents, *self._move_to_new_rules(experiment)]
        if experiment.is_held:  # what has just come may settle the alert that holds a stop
            self._update_alerts(experiment, incidents)
        verdict_changes = decisions.finding(experiment) != experiment.stop_in_force
        if verdict_changes or (incidents and any(alert.holds for alert in incidents)):
            # Alerts go first here, as one may hold the decision, and it lists those that are open.
            self._update_alerts(experiment, incidents)
        has_drawn, decision = self._make_due_draws(experiment), None
        if verdict_changes or has_drawn or incidents or experiment.aborted:
            decision = decisions.next_decision(experiment, partial(self._null_law, experiment))
        if decision:
            self.flush_heartbeats(experiment)
        if decision or has_new_evidence:
            evaluation = decisions.evaluation_entry(experiment)
            self._transaction.append(name, "evaluation", DAEMON, evaluation)
        if decision:
            self._log_decision(experiment, decision)
        self._update_alerts(experiment, incidents)
        if decision or experiment.archived:
            self._transaction.set_state(name, experiment.state)
        # A stop that is withdrawn brings back the commands that it had ended.
        has_commands = has_drawn or bool(decision and decision["withdraws"])
        if self._hurried and not has_commands:
            self._unreported[name] = experiment
        else:
            self._report(experiment, with_commands=has_commands)

    def finish(self) -> None:
        """Write the statuses that were put off."""
        for experiment in self._unreported.values():
            self._report(experiment, with_commands=False)
        if self._unreported:
            # A rig takes the last status before its receipt to be up to date, so statuses go first.
            self.notices.sort(key=lambda notice: notice.channel != "status")

    def drop_report(self, name: str) -> None:
        """Write no more statuses for this experiment, as it has been set aside."""
        self._unreported.pop(name, None)

    def _report(self, experiment: Experiment, with_commands: bool) -> None:
        name = experiment.plan.id
        current = status(experiment, partial(self._null_law, experiment))
        payload = codec.dumps(current)
        self._transaction.set_status(name, payload, needs_attention(experiment, current))
        if not experiment.archived:
            commands = current.get("commands", {}) if with_commands else {}
            self.notices += status_notices(name, payload, commands)

    # Decisions and draws

    def _log_decision(self, experiment: Experiment, decision: Decision) -> None:
        name, transaction = experiment.plan.id, self._transaction
        position = transaction.append(name, "decision", DAEMON, decision)
        parcel = Parcel(position, "decision", name, codec.dumps(decision))
        experiment.take_decision(decision)
        transaction.set_decision(name, position, parcel.payload)
        transaction.post(parcel, supersedes=True)
        self._notify(parcel)
        rigs = map(experiment.ledger.name, experiment.plan.layout)
        transaction.watch(name, rigs, watched=not experiment.stop_in_force)

    def _null_law(self, experiment: Experiment) -> NullLaw | None:
        return self._cache.law(self._transaction.db, experiment.plan_entry["law"])

    def _make_due_draws(self, experiment: Experiment) -> bool:
        """True if there were any. Once in the log, a draw is never made again."""
        has_drawn = False
        while due := decisions.due_draw(experiment):
            self.flush_heartbeats(experiment)
            entry = withdrawals.draw_entry(due, SystemRandom().sample(due.among, due.size))
            self._transaction.append(experiment.plan.id, "draw", DAEMON, entry)
            experiment.take_draw(entry)
            has_drawn = True
        return has_drawn

    def _move_to_new_rules(self, experiment: Experiment) -> list[Alert]:
        """Gives the doubts that the earlier rules did not raise."""
        self.flush_heartbeats(experiment)
        self._transaction.append(
            experiment.plan.id, "rules", DAEMON, {"rules": TODAY.version, "version": __version__}
        )
        experiment.take_rules(TODAY.version)
        suspicions = experiment.history.suspicions()
        new = [alert for alert in suspicions if alert.key not in experiment.alerts_ever_raised]
        return new + missed.under_earlier_rules(self._transaction, experiment)

    # Heartbeats

    def flush_heartbeats(self, experiment: Experiment) -> None:
        """Log the heartbeats that are waiting. This must precede any entry that they bear on."""
        self.log_heartbeats(experiment, experiment.history.flush_heartbeats())

    def log_heartbeats(self, experiment: Experiment, entry: HeartbeatsEntry | None) -> None:
        if entry:
            self._transaction.append(experiment.plan.id, "heartbeats", DAEMON, entry)
            self._transaction.drop_heartbeats(experiment.plan.id)

    # Alerts

    def _update_alerts(self, experiment: Experiment, incidents: Sequence[Alert]) -> None:
        changes = alerting.changes(experiment, incidents)
        if changes.cleared:
            self.clear_alerts(experiment, changes.cleared)
        for alert in changes.raised:
            experiment.take_alert(self.announce(experiment.plan.id, alert, "raised"))

    def clear_alerts(self, experiment: Experiment, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            if alert.key in experiment.alerts:
                experiment.take_alert(self.announce(experiment.plan.id, alert, "cleared"))

    def announce(self, name: str, alert: Alert, state: AlertState) -> AlertEntry:
        """Log an alert, and queue it for the broker and for the targets that want it."""
        entry: AlertEntry = {"experiment": name, "state": state, **alert.to_dict()}
        position = self._transaction.append(name, "alert", DAEMON, entry)
        payload = codec.dumps({**entry, "entry": position})
        self._transaction.post(Parcel(position, "alerts", name, payload), supersedes=False)
        if state == "raised":
            self._notify(Parcel(position, "alert", name, payload), alert.kind)
        return entry

    def _notify(self, parcel: Parcel, *topics: str) -> None:
        for target in self._targets:
            if target.wants(parcel.experiment, parcel.channel, *topics):
                channel = queries.notification_channel(target.name, parcel.channel)
                self._transaction.post(
                    parcel._replace(channel=channel), supersedes=parcel.channel == "decision"
                )
                self.notified.add(target.name)
