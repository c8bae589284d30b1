import asyncio
import json

from monitor.fold import decisions
from monitor.fold.experiment import Experiment
from monitor.recording.refusal_quota import BYTES_FOR_EACH_SENDER, RefusalQuota
from monitor.recording.writer import Writer
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from tests.support.samples import FLUID, plan


def test_a_bug_that_one_message_trips_loses_nothing_and_blocks_nothing(lab, monkeypatch):
    lab.start(plan())
    receive = Experiment.receive

    def buggy(self, rig, events, ordered):
        reception = receive(self, rig, events, ordered)
        return 1 / 0 if events[0].unit == "A3" else reception

    async def send_all():
        writer = Writer(lab.database, lambda recorder: None, Settings())
        messages = [Message("fluid", "rig", json.dumps(event).encode()) for event in FLUID[:5]]
        receipts = asyncio.gather(*map(writer.receive, messages))
        running = asyncio.create_task(writer.run())
        try:
            return await receipts
        finally:
            running.cancel()

    monkeypatch.setattr(Experiment, "receive", buggy)
    receipts = asyncio.run(send_all())
    assert [receipt["code"] for receipt in receipts] == [None, None, "internal_error", None, None]
    assert json.loads(lab.entries("refusal")[0]["body"]["payload"]) == FLUID[2]
    assert (lab.get()["failures"]["old"], lab.decision, lab.alerts) == (
        4,
        None,
        ["refused", "uncounted"],
    )


def test_refusals_in_failed_commits_use_up_no_quota():
    quota, sender = RefusalQuota(), ("fluid", "rig")
    for kept in (False, False, True):
        assert quota.spend(sender, BYTES_FOR_EACH_SENDER) == 0
        quota.end_transaction(kept)
    assert quota.spend(sender, 1) is None


def test_a_bug_that_one_experiment_always_trips_sets_it_aside(lab, monkeypatch):
    lab.start(plan())
    lab.start(plan("sound"))
    standing, tripped = decisions.standing, []

    def buggy(self):
        return tripped.append(1) or 1 / 0 if self.plan.id == "fluid" else standing(self)

    async def send_all():
        writer = Writer(lab.database, lambda recorder: None, Settings())
        running = asyncio.create_task(writer.run())
        for event in FLUID[:5]:
            for name in ("fluid", "sound"):
                await writer.receive(Message(name, "rig", json.dumps(event).encode()))
        running.cancel()

    with monkeypatch.context() as patched:
        patched.setattr(decisions, "standing", buggy)
        asyncio.run(send_all())
    assert (lab.alerts, len(lab.entries("refusal")), len(tripped)) == (["isolated"], 5, 2)
    assert lab.get("sound")["decision"]["verdict"] == "reject"
