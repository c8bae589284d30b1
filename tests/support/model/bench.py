"""Playing a story to the real recorder, and judging every stop against the true lives."""

import json
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from monitor.fold.experiment import Experiment
from monitor.recording.cache import Cache
from monitor.recording.notices import stored_notices
from monitor.recording.recorder import Recorder
from monitor.schema.alerts import SELF_CLEARING
from monitor.schema.plan import Plan
from monitor.store import queries
from tests.support.model import twin
from tests.support.model.driver import SETTINGS, Driver
from tests.support.simulation import solved

HELD = ("a doubled first cycle", "a failure overtaken")
ROUND_WITHDRAWALS = ("withdrawn", "other_cause")


@dataclass(eq=False)
class Mistake:
    name: str
    alerts: tuple = ()
    """The kinds of alert that name it."""
    passed_at: tuple | None = None
    """For a failure whose age is too high: its rig, and that age. Once the rig has truly got so
    far, the failure fits the evidence again, and only the alert is left."""
    is_passed: bool = False
    typed: Decimal | None = None
    """A wrong age, which no alert may give once it is mended."""

    @property
    def holds(self):
        """Whether it is a contradiction. Once that shows, no alert excuses a wrong stop."""
        is_contradiction = bool({*self.alerts} & {"backwards", "conflict", "gap"})
        return (is_contradiction and not self.is_passed) or self.name in HELD


def _gives_up_at_once(plan):
    """As `adaptive` does if too few units share a rig with the other group."""
    design, _ = solved(Plan.parse(plan).request)
    return Experiment.unstored(plan, design).evaluation.finding is not None


class Bench(Driver):
    """The experiment that a lab runs. A restart forgets all but what has been written."""

    def __init__(self, transaction, twins_transaction, lab, rng, name):
        super().__init__(transaction, name)
        self.lab, self.rng = lab, rng
        self.twin = Driver(twins_transaction, name, hurried=True)
        """A story tells it the truth before it takes its first step."""
        self.tally = Counter()
        self._judged = len(transaction.appended)
        self._unseen, self._evident = [], []
        self._true_plan = None
        self._withdrawals = 0
        self.decision = self.status = None

    # The mistakes, as the model knows them

    def make(self, mistake):
        """From now on the evidence is false, and nothing in it shows that."""
        self._replace_plan()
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
        if mistake.typed:
            alerts = [alert["message"] for alert in json.loads(self.status)["alerts"]]
            assert f" {mistake.typed:f}" not in " ".join(alerts), f"no longer true: {alerts}"
        if not (self._unseen or self._evident):
            self.acknowledge()
            decision = self.decision
            assert not decision or decision["action"] == "continue" or self._is_true(decision)

    # Inputs

    def start(self, plan):
        """Some labs start under a wrong plan, and replace it before they report an ending."""
        self.twin.start(plan)
        if self.rng.random() < 0.25 and "readings" not in plan:
            fault, wrong_plan = self.lab.wrong_plan(self.rng, plan)
            if not _gives_up_at_once(wrong_plan):
                self.tally["replaced plan", fault] += 1
                self._true_plan = plan
                plan = wrong_plan
        super().start(plan)

    def _replace_plan(self):
        if plan := self._true_plan:
            self._true_plan = None
            super().start(plan)

    def _replace_plan_before(self, endings):
        """A failure would freeze the plan, and so might the stop if withdrawals emptied a rig."""
        self._withdrawals += endings.count("withdrawal")
        may_withdraw = 1 if len(self.lab.rigs) == 1 else 0
        if "failure" in endings or self._withdrawals > may_withdraw:
            self._replace_plan()

    def send(self, rig, events):
        listed = events if isinstance(events, list) else [events]
        self._replace_plan_before([event["type"] for event in listed])
        for mistake in self._evident:
            if mistake.passed_at and mistake.passed_at[0] == rig:
                mistake.is_passed |= max(event["age"] for event in listed) >= mistake.passed_at[1]
        return super().send(rig, events)

    def act(self, action, **fields):
        endings = ["failure" for _ in fields.get("failed", ())]
        endings += ["withdrawal" for fate in ROUND_WITHDRAWALS for _ in fields.get(fate, ())]
        if action == "enter":
            endings.append(fields["event"]["type"])
        self._replace_plan_before(endings)
        # What a person says of a whole rig gives no unit an age on a clock of its own.
        clock = self._true_plan and self._true_plan["clock"]
        if clock and clock != self.experiment.plan.clock and (clock == "unit" or "vouch" in fields):
            self._replace_plan()
        super().act(action, **fields)

    def acknowledge(self):
        for kind in sorted(self.alerts - set(SELF_CLEARING)):
            self.act("acknowledge", kind=kind)

    def restart(self):
        """The status that is worked out from the log must be the one that was published."""
        before = self.status
        self.recorder.finish()
        (row,) = queries.retained(self._transaction.db, only=[self.name])
        assert stored_notices(self.name, row.status)[0].payload == row.status
        self.recorder = Recorder(self._transaction, Cache(), SETTINGS)
        self._do(partial(Recorder.refresh, name=self.name), is_input=False)
        assert self.status == before, (self.status, before)
        self.tally["restarts", ""] += 1

    # Judging

    @property
    def alerts(self):
        return {alert["kind"] for alert in json.loads(self.status)["alerts"]}

    def _do(self, work, is_input=True):
        recorder = self.recorder
        result = super()._do(work)
        statuses = [notice.payload for notice in recorder.notices if notice.channel == "status"]
        self.status = statuses[-1] if statuses else self.status
        recorder.notices.clear()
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
        if not self.lab.has_reference:
            true = self.twin.experiment.stop_in_force
            return true and true[:2] == (decision["verdict"], decision["direction"])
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
        for kind in {alert.kind for alert in self.twin.experiment.alerts.values()}:
            self.twin.act("acknowledge", kind=kind)
        for step in steps:
            step()
            if self.rng.random() < 0.02:
                self.restart()
        self._replace_plan()
        self.acknowledge()
        assert not (self._unseen or self._evident)
        if self.experiment.stop_in_force:
            assert self._is_true(self.decision), f"the last word is wrong: {self.decision}"
        else:
            assert self.lab.is_cut_short, f"it never stopped: {self.status}"
        if self.lab.is_truth_lost:
            self.tally["not compared with its twin", "readings lost before a void"] += 1
        else:
            self._compare_with_the_twin()
        self.recorder.finish()
        self.twin.recorder.finish()

    def _compare_with_the_twin(self):
        twin.compare(self.experiment, self.twin.experiment)
        ending = json.loads(self.status)
        state = "stopped, in new figures" if "restated" in ending else ending["state"]
        self.tally["equal to its twin", state] += 1
