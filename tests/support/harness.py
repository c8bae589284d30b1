"""The recorder on a real database, driven directly: no broker, no threads."""

import json
import time
from decimal import Decimal
from functools import partial

from monitor.common import codec
from monitor.fold import status
from monitor.fold.action_parser import parse_action
from monitor.readings.roster import Reading
from monitor.recording import messages, people, plans
from monitor.recording.cache import Cache, load
from monitor.recording.recorder import Recorder
from monitor.review.verify import verify
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store import queries
from monitor.store.database import Database
from monitor.store.transaction import Transaction
from tests.support.simulation import solved


def plain(value):
    """As a client's ordinary JSON parser sees it."""
    return json.loads(codec.dumps(value))


def as_sent(value):
    return json.loads(codec.dumps(value), parse_float=Decimal)


class Harness:
    def __init__(self, url):
        self.url, self.database, self.cache = url, Database(url, create=True), Cache()
        self.now, self.targets, self.connection = time.time(), (), "first"
        self.unsettled = []

    def restart(self):
        self.cache = Cache()

    def write(self, work, hurried=False):
        settings = Settings(notify=self.targets)
        with self.database.writing() as db:
            self.recorder = Recorder(Transaction(db, self.now), self.cache, settings, hurried)
            result = work(self.recorder)
            self.recorder.finish()
        self.cache.turn = self.recorder.transaction.turn
        return result

    def read(self, query, *arguments, **options):
        with self.database.reading() as db:
            return query(db, *arguments, **options)

    def start(self, plan, replace=False):
        plan = Plan.parse(as_sent(plan))
        design, law = solved(plan.request)
        return self.write(lambda r: plans.start(r, plan, design, law.to_bytes(), "tester", replace))

    def send(self, *payloads, rig="rig", to="fluid", qos=1):
        """Each payload is one message. Gives the last receipt."""
        for payload in payloads:
            data = payload if isinstance(payload, bytes) else codec.dumps(payload).encode()
            receipt = self.write(
                lambda r, data=data: messages.receive(r, Message(to, rig, data, qos=qos))
            )
        return plain(receipt)

    def publish(self, topic, *payloads, to="fluid", hastily=False, **flags):
        """Each payload is one message on a topic that the plan maps. Unless it is sent `hastily`,
        the values that stand have had time to settle before the next."""
        for payload in payloads:
            data = payload if isinstance(payload, bytes) else codec.dumps(payload).encode()
            reading = Reading(topic, data, connection=self.connection, **flags)
            self.write(partial(messages.take_reading, name=to, reading=reading))
            self.unsettled += [(name, wake) for name, wake in self.recorder.wakes if wake.standing]
            if not hastily:
                self.settle()

    def settle(self):
        while self.unsettled:
            name, wake = self.unsettled.pop(0)
            self.write(partial(messages.wake_readings, name=name, wake=wake))

    def lives(self, name="fluid"):
        """By name: a running unit's age, or a failed one's interval."""
        return {
            unit["unit"]: unit["age"]
            if unit["state"] == "running"
            else (unit["after"], unit["age"])
            for unit in plain(status.units(self.read(load, name)))
            if unit["age"] or unit["state"] != "running"
        }

    def act(self, action, **fields):
        parsed = parse_action(as_sent({"action": action, "by": "tester", "reason": "why"} | fields))
        self.write(lambda recorder: people.act(recorder, "fluid", parsed))

    def pass_time(self, seconds, listening_for=1e6):
        self.now += seconds
        for silent in self.read(queries.silent_rigs, self.now, self.now - listening_for, 3600):
            self.write(lambda recorder, silent=silent: messages.notice_silence(recorder, *silent))

    def get(self, name="fluid"):
        return plain(self.read(queries.details, name))

    @property
    def decision(self):
        return self.get()["decision"]

    @property
    def verdict(self):
        return self.decision and self.decision["verdict"]

    @property
    def alerts(self):
        return sorted(alert["kind"] for alert in self.get()["alerts"])

    def entries(self, *kinds):
        return plain(self.read(lambda db: [e.to_dict() for e in queries.entries(db, None, kinds)]))

    def outbox(self, channel):
        parcels = self.read(queries.parcels, 0, 1000)
        return [json.loads(p.payload or "null") for p in parcels if p.channel == channel]

    def problems(self):
        return self.read(verify).problems
