"""The inputs that a lab can give to one experiment, through the real recorder."""

from functools import partial

from monitor.common import codec
from monitor.fold.action_parser import parse_action
from monitor.readings.roster import Reading
from monitor.recording import messages, people, plans
from monitor.recording.cache import Cache
from monitor.recording.recorder import Recorder
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from tests.support.simulation import solved

SETTINGS = Settings()


class Driver:
    """One experiment in one transaction."""

    def __init__(self, transaction, name, hurried=False):
        self.name = name
        self.recorder = Recorder(transaction, Cache(), SETTINGS, hurried)
        self._transaction = transaction
        self._wakes = []

    @property
    def experiment(self):
        return self.recorder.find(self.name)

    def start(self, plan):
        plan = Plan.parse(plan)
        design, law = solved(plan.request)
        start = partial(plans.start, plan=plan, design=design, law=law.to_bytes(), by="model")
        self._do(partial(start, replace=True))

    def send(self, rig, events):
        message = Message(self.name, rig, codec.dumps(events).encode())
        return self._do(partial(messages.receive, message=message))

    def publish(self, topic, payload, hastily=False, **flags):
        """Unless it comes `hastily`, there is then a pause in which standing values settle."""
        reading = Reading(topic, codec.dumps(payload).encode(), connection="one", **flags)
        self._do(partial(messages.take_reading, name=self.name, reading=reading))
        while self._wakes and not hastily:
            self._do(partial(messages.wake_readings, name=self.name, wake=self._wakes.pop(0)))

    def act(self, action, **fields):
        parsed = parse_action({"action": action, "by": "model", "reason": "why"} | fields)
        self._do(partial(people.act, name=self.name, action=parsed))

    def _do(self, work):
        result = work(self.recorder)
        self._wakes += [wake for _, wake in self.recorder.wakes]
        self.recorder.wakes = []
        return result
