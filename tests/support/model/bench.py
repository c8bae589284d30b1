"""Playing a story to the real recorder, and judging every stop against the true lives."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import partial

from monitor.common import codec
from monitor.fold.action_parser import parse_action
from monitor.readings.roster import Reading
from monitor.recording import messages, people, plans
from monitor.recording.cache import Cache
from monitor.recording.notices import stored_notices
from monitor.recording.recorder import Recorder
from monitor.schema.alerts import SELF_CLEARING
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store import queries
from tests.support.simulation import solved

SETTINGS = Settings()
HELD = ("a doubled first cycle", "a failure overtaken")


@dataclass(eq=False)
class Mistake:
    name: str
    alerts: tuple = ()
    """The kinds of alert that name it."""
    passed_at: tuple | None = None
    """For a failure whose age is too high: its rig, and that age. Once the rig has truly got so
    far, the failure fits the evidence again, and only the alert is left."""
    is_passed: bool = False

    @property
    def holds(self):
        """Whether it is a contradiction. Once that shows, no alert excuses a wrong stop."""
        is_contradiction = bool({*self.alerts} & {"backwards", "conflict", "gap"})
        return (is_contradiction and not self.is_passed) or self.name in HELD


class Bench:
    """One experiment in one transaction. A restart forgets all but what has been written."""

    def __init__(self, transaction, lab, rng, name):
        self.lab, self.rng, self.name = lab, rng, name
        self.tally = Counter()
        self._transaction, self._judged = transaction, len(transaction.appended)
        self._recorder = Recorder(transaction, Cache(), SETTINGS)
        self._unseen, self._evident, self._wakes = [], [], []
        self.decision = self.status = None

    # The mistakes, as the model knows them

    def make(self, mistake):
        """From now on the evidence is false, and nothing in it shows that."""
        self._unseen.append(mistake)
        self.tally["mistake", mistake.name] += 1

    def expose(self, mistake):
        """The next input shows it."""
        self._unseen.remove(mistake)
        self._evident.append(mistake)

    def mend(self, mistake, *actions):
        """A person puts it right, and acknowledges the alerts if nothing else is wrong."""
        for action in actions[:-1]:
            self.act(**action)
        (self._unseen if mistake in self._unseen else self._evident).remove(mistake)
        for action in actions[-1:]:
            self.act(**action)
        if not (self._unseen or self._evident):
            self.acknowledge()
            decision = self.decision
            assert not decision or decision["action"] == "continue" or self._is_true(decision)

    # Inputs

    def start(self, plan):
        plan = Plan.parse(plan)
        design, law = solved(plan.request)
        self._do(lambda recorder: plans.start(recorder, plan, design, law.to_bytes(), "model"))

    def send(self, rig, events):
        for mistake in self._evident:
            if mistake.passed_at and mistake.passed_at[0] == rig:
                ages = (e["age"] for e in (events if isinstance(events, list) else [events]))
                mistake.is_passed |= max(ages) >= mistake.passed_at[1]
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

    def acknowledge(self):
        for kind in sorted(self.alerts - set(SELF_CLEARING)):
            self.act("acknowledge", kind=kind)

    def restart(self):
        """The status that is worked out from the log must be the one that was published."""
        before = self.status
        self._recorder.finish()
        (row,) = queries.retained(self._transaction.db, only=[self.name])
        assert stored_notices(self.name, row.status)[0].payload == row.status
        self._recorder = Recorder(self._transaction, Cache(), SETTINGS)
        self._do(partial(Recorder.refresh, name=self.name), is_input=False)
        assert self.status == before, (self.status, before)
        self.tally["restarts", ""] += 1

    # Judging

    @property
    def alerts(self):
        return {alert["kind"] for alert in json.loads(self.status)["alerts"]}

    def _do(self, work, is_input=True):
        recorder = self._recorder
        result = work(recorder)
        statuses = [notice.payload for notice in recorder.notices if notice.channel == "status"]
        self.status = statuses[-1] if statuses else self.status
        self._wakes += [wake for _, wake in recorder.wakes]
        recorder.notices.clear()
        recorder.wakes = []
        fresh = self._transaction.appended[self._judged :]
        self._judged += len(fresh)
        for entry in (entry for entry in fresh if entry.kind == "decision"):
            self.decision = json.loads(entry.body)
            if self.decision["action"] == "stop":
                self.tally["stop", self._judge(self.decision)] += 1
        for mistake in self._evident if is_input else ():
            assert self.alerts & {*mistake.alerts}, f"no alert names {mistake.name}: {self.alerts}"
        return result

    def _is_true(self, decision):
        if decision["verdict"] == "inconclusive":
            return self.lab.is_blurred
        return decision["verdict"] == self.lab.verdict

    def _judge(self, stop):
        if self._is_true(stop):
            return "inconclusive" if stop["verdict"] == "inconclusive" else "true"
        for mistake in self._evident:
            if {*stop["open_alerts"]} & {*mistake.alerts} and not mistake.holds:
                return f"wrong, with an alert that names {mistake.name}"
        assert self._unseen, f"a wrong stop with no alert: {stop}"
        return f"wrong, before anything could show {self._unseen[0].name}"

    def play(self, steps):
        for step in steps:
            step()
            if self.rng.random() < 0.02:
                self.restart()
        self.acknowledge()
        assert not (self._unseen or self._evident)
        decision = self.decision
        assert decision and decision["action"] == "stop", f"it never stopped: {self.status}"
        assert self._is_true(decision), f"the last word is wrong: {decision}"
        self._recorder.finish()
