"""Several daemons on one Postgres and one broker."""

import signal
from itertools import pairwise

import pytest

from tests.samples import FLUID, mapped, plan
from tests.servers import until
from tests.system.test_mqtt import DECISION, EVENTS, RECEIPTS


@pytest.fixture
def pair(mosquitto, postgres, make_daemon):
    """Neither is started."""
    db = postgres.new_database()
    mosquitto.start()
    return [make_daemon(mosquitto, db, name=name) for name in ("first", "second")]


def is_serving(daemon):
    return daemon.http.get("/readyz").json()["serving"]


def act(daemon, action, **fields):
    body = {"action": action, "by": "dana", "reason": "why"} | fields
    daemon.http.post("/api/experiments/fluid/actions", json=body).raise_for_status()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_the_standby_takes_over(pair, connect, how):
    first, second = (daemon.start() for daemon in pair)
    assert (is_serving(first), is_serving(second)) == (True, False)
    first.create(plan())
    rig = connect(first.mqtt_port, RECEIPTS, DECISION)
    rig.send(EVENTS, FLUID[:4])
    rig.hear(RECEIPTS)
    first.process.send_signal(how)
    rig.send(EVENTS, FLUID[4])  # only once: the broker must keep it for the other
    assert rig.hear(DECISION)["verdict"] == "reject"
    act(second, "void", unit="A5")
    until(lambda: rig.heard(DECISION)[-1]["revision"] == 2)

    if how == signal.SIGSTOP:  # it wakes with the deciding event in hand
        first.process.send_signal(signal.SIGCONT)
        until(lambda: "no longer serving" in first.log.read_text())
        first.wait_until_ready()
        assert (is_serving(first), is_serving(second)) == (False, True)
        second.kill()
        until(lambda: is_serving(first))
        first.wait_until_ready()
    assert connect(first.mqtt_port, DECISION).hear(DECISION)["revision"] == 2
    for a, b in pairwise(rig.heard(DECISION)):
        assert a == b or a["revision"] < b["revision"]
    assert first.verify()["decisions"] == 2


def test_a_standby_takes_plans_and_actions_and_the_other_publishes(pair, connect):
    _, standby = (daemon.start() for daemon in pair)
    source = {"topic": "cell/{unit}", "age": "n", "fails_below": 1}
    assert standby.create(mapped(**source))["warnings"] == []
    rig = connect(standby.mqtt_port, DECISION)
    for unit in ("B1", "B2", "B3", "A1", "A2", "A3"):
        rig.send(f"cell/{unit}", {"n": 1, "value": 2})
        rig.send(f"cell/{unit}", {"n": 9, "value": 2} if unit[0] == "B" else {"n": 2, "value": 0})
    assert rig.hear(DECISION)["verdict"] == "reject"
    act(standby, "void", unit="A3")
    assert rig.hear(DECISION, 2)["action"] == "continue"
    assert standby.verify()["decisions"] == 2


def test_shares_split_the_experiments(pair, connect):
    first, second = (daemon.start("--share", f"{k}/2") for k, daemon in enumerate(pair, 1))
    rig, names = connect(first.mqtt_port, "precede/+/decision"), [f"e{k}" for k in range(2, 7)]
    for name in names:
        first.create(plan(name))
        rig.send(f"precede/{name}/events/rig", FLUID[:5])
    assert [rig.hear(f"precede/{name}/decision")["verdict"] for name in names] == ["reject"] * 5
    taken = [d.metric('precede_messages_total{status="stored"}') for d in (first, second)]
    assert (sorted(taken), second.verify()["decisions"]) == ([2, 3], 5)


def test_a_split_that_overlaps_is_refused(pair):
    pair[0].start("--share", "1/2")
    pair[1].launch_with()
    assert pair[1].process.wait(60) == 1
    assert "share 1/2, which overlaps 1/1" in pair[1].log.read_text()


@pytest.mark.parametrize("daemon", ["embedded", "embedded+postgres"], indirect=True)
def test_a_second_daemon_with_a_broker_of_its_own_is_refused(daemon, make_daemon):
    (second := make_daemon(db=daemon.db, name="second")).launch_with()
    assert second.process.wait(60) == 1
    assert "another daemon is using it" in second.log.read_text()
