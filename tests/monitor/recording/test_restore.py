"""What a restore holds back, and what it leaves alone."""

from contextlib import closing

import pytest

from monitor.common.errors import ClashError
from monitor.fold.experiment import Experiment
from monitor.runtime import maintenance
from monitor.schema.settings import Settings
from tests.support.harness import Harness
from tests.support.samples import FLUID, failure, plan, progressive


@pytest.fixture
def restore(lab, tmp_path):
    with closing((new := Harness(str(tmp_path / "restored.db"))).database):

        def restore():
            maintenance.restore(lab.database, "monday.db", new.database, Settings(), "tester")
            return new

        yield restore
        assert new.problems() == []


def test_no_draw_is_made_until_a_person_says_so(lab, restore):
    lab.start(progressive())
    new = restore()
    new.send(failure("A1", 1), failure("B1", 2))
    assert (new.entries("draw"), new.alerts) == ([], ["restored"])
    new.restart()
    with pytest.raises(ClashError, match="must be named"):
        new.act("acknowledge")
    new.act("acknowledge", kind="restored")
    assert (len(new.entries("draw")), new.alerts) == (1, [])


def test_a_stop_stands_and_can_be_withdrawn_but_not_made_again(lab, restore):
    lab.start(plan())
    lab.send(*FLUID[:5])
    lab.act("sign-off", revision=1)
    new = restore()
    assert (new.decision, new.alerts, len(new.get()["sign_offs"])) == (
        lab.decision,
        ["restored"],
        1,
    )
    new.act("void", unit="A5")
    assert (new.decision["action"], new.decision["revision"] > 1_000) == ("continue", True)
    new.send(failure("A6", 1.5))
    assert (new.verdict, new.alerts) == (None, ["restored", "voided"])
    new.act("acknowledge", kind="restored")
    assert new.verdict == "reject"


def test_a_stop_from_the_backup_is_not_sent_until_a_person_confirms_it(lab, restore):
    lab.start(plan())
    lab.send(*FLUID[:5])
    new = restore()
    assert (new.outbox("decision"), new.get()["verdict"], new.alerts) == ([], None, ["restored"])
    new.act("acknowledge", kind="restored")
    assert (new.outbox("decision"), new.get()["verdict"]) == ([lab.decision], "reject")


@pytest.mark.parametrize(("days", "verdict"), [(29, None), (31, "reject")])
def test_a_plan_that_may_be_from_after_the_backup_is_held_too(lab, restore, days, verdict):
    new = restore()
    new.now += days * 86_400
    new.start(plan())
    new.send(*FLUID[:5])  # without the failure of new that came first
    assert new.verdict == verdict
    if verdict is None:
        new.act("acknowledge", kind="restored")
        assert (new.verdict, new.decision["revision"] > 1_000) == ("reject", True)


def test_an_experiment_that_trips_a_bug_is_held_all_the_same(lab, restore, monkeypatch):
    lab.start(plan())
    lab.send(*FLUID[:5])
    with monkeypatch.context() as patched:
        patched.setattr(Experiment, "replay", lambda *_: 1 / 0)
        new = restore()
    assert (new.get()["verdict"], new.outbox("decision"), new.alerts) == (None, [], ["isolated"])
    new.send(FLUID[5])
    assert (new.get()["stop_withheld"], new.alerts) == (True, ["isolated", "restored"])
