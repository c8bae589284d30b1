"""Writing one experiment's log with the real recorder."""

from contextlib import closing, suppress
from itertools import count

from monitor.common import codec
from monitor.fold.action_parser import parse_action
from monitor.fold.imports import Import
from monitor.readings.roster import Reading
from monitor.recording import messages, people, plans, recovery
from monitor.recording.cache import Cache
from monitor.recording.recorder import Recorder
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store.database import Database
from monitor.store.transaction import Transaction
from tests.support.harness import as_sent
from tests.support.simulation import seeded, solved

NOW = 1_798_000_000
MOST_TRIES = 2_000


class UnwantedError(Exception):
    """The log did not turn out to be the case that it is named for."""


def require(condition):
    if not condition:
        raise UnwantedError


class Log:
    def __init__(self, db, name, rng):
        self.name, self.rng = name, rng
        self.recorder = Recorder(Transaction(db, NOW), Cache(), Settings(), hurried=True)

    @property
    def experiment(self):
        return self.recorder.find(self.name)

    @property
    def has_stopped(self):
        return self.experiment.stop_in_force is not None

    def _frozen(self, plan):
        parsed = Plan.parse(as_sent({"id": self.name} | plan))
        design, law = solved(parsed.request)
        return parsed, design, law.to_bytes()

    def start(self, plan, replace=False):
        plans.start(self.recorder, *self._frozen(plan), "ann", replace)

    def start_under_way(self, plan, events):
        past = Import.parse(as_sent({"by": "ann", "reason": "from a sheet", "events": events}))
        plans.start_under_way(self.recorder, *self._frozen(plan), past)

    def send(self, rig, events):
        messages.receive(self.recorder, Message(self.name, rig, codec.dumps(events).encode()))

    def publish(self, topic, payload):
        reading = Reading(topic, codec.dumps(payload).encode(), connection="one", qos=1)
        messages.take_reading(self.recorder, self.name, reading)

    def act(self, action, **fields):
        given = {"action": action, "by": "ann", "reason": "checked"} | fields
        people.act(self.recorder, self.name, parse_action(as_sent(given)))

    def restore(self, is_superseded):
        recovery.hold(self.recorder, self.name, "ann", "from a backup", is_superseded)


def write_logs(cases, path):
    """Each case is a name, a number of logs, and a story that is told to a `Log`."""
    with closing(Database(str(path), create=True)) as database:
        for name, copies, story in cases:
            for number in range(1, copies + 1):
                _write_log(database, f"{name}-{number}", story)


def _write_log(database, name, story):
    for attempt in count():
        assert attempt < MOST_TRIES, f"no seed gives {name}"
        with suppress(UnwantedError), database.writing() as db:
            log = Log(db, name, seeded(name, attempt))
            story(log)
            log.recorder.finish()
            return
