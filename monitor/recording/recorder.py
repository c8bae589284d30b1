"""What all the work in one transaction shares, and what is left to do once it has committed."""

from collections import Counter
from socket import gethostname

import structlog

from monitor import __version__
from monitor.common import checks, codec
from monitor.common.errors import IsolatedError
from monitor.fold import decisions, wording
from monitor.fold.experiment import Experiment
from monitor.readings.roster import Wake
from monitor.recording.cache import Cache
from monitor.recording.consequences import DAEMON, Consequences
from monitor.recording.notices import Notice, status_notices, stored_notices
from monitor.schema.alerts import Alert
from monitor.schema.log_entries import DaemonEntry, DaemonFacts
from monitor.schema.mapping import Device
from monitor.schema.settings import Settings
from monitor.store import notes, queries
from monitor.store.transaction import Transaction

log = structlog.get_logger()

_CLEAN_ENDS = ("stopped", "moved", "restored", "split")
"""If the last note before a start is none of these, the daemon before it crashed."""


class Recorder:
    """Finds the experiments that the work needs, and sets aside any that cannot be read."""

    def __init__(
        self, transaction: Transaction, cache: Cache, settings: Settings, hurried: bool = False
    ) -> None:
        """If `hurried`, each experiment's status is written once, at the end."""
        self.transaction, self.cache, self.settings = transaction, cache, settings
        self.consequences = Consequences(transaction, cache, settings.notify, hurried)
        self.receipts: Counter[str] = Counter()
        """How many there were of each status."""
        self.wakes: list[tuple[str, Wake]] = []
        """The timers that readings have asked for, each with its experiment."""
        self.rebirths: list[Device] = []
        """The Sparkplug nodes that must be asked for their births."""
        self._borrowed: set[str] = set()
        """The experiments that this work has touched, and that another daemon serves."""
        self.handed_over = cache.begin(transaction)
        """The experiments that this daemon serves, and that another has changed."""
        if self.handed_over:
            self._catch_up(self.handed_over)

    def _catch_up(self, names: list[str]) -> None:
        """Subscribe and publish for changes that were made by a daemon that could not."""
        routes = queries.all_routes(self.transaction.db)
        self.transaction.rerouted |= {name: routes.get(name, []) for name in names}
        for row in queries.retained(self.transaction.db, only=names):
            self.notices.extend(stored_notices(row.id, row.status))

    @property
    def notices(self) -> list[Notice]:
        """What is to be published after the commit, in order."""
        return self.consequences.notices

    def find(self, name: str) -> Experiment | None:
        """Raises `IsolatedError` for an experiment that is set aside."""
        if cause := self.cache.isolated.get(name):
            raise IsolatedError(name, cause)
        if not self.cache.share.holds(name):
            self._borrowed.add(name)
        try:
            experiment = self.cache.find(self.transaction.db, name)
        except IsolatedError as error:
            self.isolate(name, error.cause)
            raise
        if experiment and decisions.is_due_for_new_rules(experiment):
            self.consequences.settle(experiment, has_new_evidence=False)
        return experiment

    def refresh(self, name: str) -> None:
        """Write an experiment's status and subscriptions again, from its log."""
        experiment = self.find(name)
        if experiment is None or experiment.archived:
            return
        if experiment.plan.readings:
            self.transaction.set_routes(name, experiment.plan.routes)
        self.consequences.settle(experiment, has_new_evidence=False)

    def isolate(self, name: str, cause: Exception, withhold_stop: bool = False) -> None:
        """Set an experiment aside, with an alert. This works from its stored status alone."""
        self.transaction.flush()
        shown = queries.stored_status(self.transaction.db, name) if checks.is_id(name) else None
        if shown is None:
            return
        log.error("internal error: an experiment is set aside", experiment=name, exc_info=cause)
        self.cache.forget([name])
        self.cache.isolated[name] = cause
        self.consequences.drop_report(name)
        alert = Alert("isolated", "", wording.isolated(str(IsolatedError(name, cause))), holds=True)
        if alert.to_dict() not in shown["alerts"]:
            self.consequences.announce(name, alert, "raised")
        others = [other for other in shown["alerts"] if other["kind"] != "isolated"]
        shown["alerts"] = [alert.to_dict(), *others]
        if withhold_stop and shown["verdict"]:
            shown["verdict"] = None
            shown["stop_withheld"] = True
        payload = codec.dumps(shown)
        self.transaction.set_status(name, payload, attention=True)
        self.notices.extend(status_notices(name, payload, {}))

    def note(self, event: str, facts: DaemonFacts | None = None) -> None:
        """Log something that happened to the daemon itself."""
        facts = facts or DaemonFacts()
        entry: DaemonEntry = {
            "event": event,
            "version": __version__,
            "host": gethostname(),
            **facts,
        }
        self.transaction.append(None, "daemon", DAEMON, entry)

    def note_start(self, event: str, signer: str | None) -> None:
        settings, facts = self.settings, DaemonFacts(signer=signer)
        if settings.broker:  # the next daemon must use the same session, and checks that it does
            facts["prefix"], facts["client_id"] = settings.prefix, settings.client_id
        last_event = notes.last(self.transaction.db).get("event", "stopped")
        # With several shares, the last note may be that of another daemon, which still runs.
        if last_event not in _CLEAN_ENDS and self.cache.share.of == 1:
            facts["note"] = "The one before it did not stop cleanly"
        self.note(event, facts)

    def finish(self) -> None:
        """Write what was put off. Call this once, after the work and before the commit."""
        self.consequences.finish()
        if borrowed := self._borrowed & self.cache.experiments.keys():
            # The daemon that serves them will read them again, and publish for them.
            self.transaction.hand_over(borrowed)
            self.cache.forget(borrowed)
            self.notices[:] = [one for one in self.notices if one.experiment not in borrowed]
        self.transaction.flush()
