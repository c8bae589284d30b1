"""Several daemons on one Postgres and one broker."""

import signal
import time
from itertools import pairwise

import httpx
import psycopg
import pytest

from tests.support.proxy import Proxy
from tests.support.samples import DECISION, EVENTS, FLUID, RECEIPTS, mapped, plan
from tests.support.servers import act, until


@pytest.fixture
def pair(mosquitto, postgres, make_daemon):
    """Neither is started."""
    db = postgres.new_database()
    mosquitto.start()
    return [make_daemon(mosquitto, db, name=name) for name in ("first", "second")]


@pytest.fixture
def relay(cleanup):
    def relay(port):
        cleanup.callback((proxy := Proxy(port)).close)
        return proxy

    return relay


def is_serving(daemon):
    return daemon.http.get("/readyz").json()["serving"]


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


def test_the_standby_takes_over_from_one_that_has_lost_only_the_broker(pair, relay, connect):
    first, second = pair
    first.mqtt_port = (line := relay(first.mqtt_port)).port
    first.start().create(plan())
    rig = connect(second.start().mqtt_port, DECISION)
    line.close()
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"
    until(lambda: "no longer serving" in first.log.read_text())
    until(lambda: "refused" in first.http.get("/readyz").json()["broker"])
    assert (is_serving(first), is_serving(second)) == (False, True)
    assert "took over" not in first.log.read_text()


def test_a_standby_that_falls_silent_in_a_statement_is_cut_off(pair, postgres, relay, connect):
    first, second = pair
    second.db = second.db.replace(str(postgres.port), str((line := relay(postgres.port)).port))
    first.start().create(plan())
    second.start()
    line.stall_at(b"the reason")
    body = {"action": "abort", "by": "dana", "reason": "the reason"}
    with pytest.raises(httpx.ReadTimeout):
        second.http.post("/api/experiments/fluid/actions", json=body, timeout=0.5)
    until(lambda: line.is_stalled)
    second.process.send_signal(signal.SIGSTOP)
    (rig := connect(first.mqtt_port, DECISION)).send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"


def test_a_standby_with_another_prefix_says_so_and_never_serves(pair, tmp_path):
    first = pair[0].start()
    standby = pair[1].start("--prefix", "other", "--key", str(tmp_path / "key"), ready=False)
    until(lambda: "had the prefix precede" in standby.http.get("/readyz").json()["broker"])
    assert standby.metric('precede_up{part="checkpoints"}') == 0
    first.stop()
    time.sleep(1.5)  # three of its tries
    assert is_serving(first.start())


def test_a_broker_that_names_clients_by_their_login(mosquitto, postgres, make_daemon, connect):
    mosquitto.add_user("rig", "secret")
    mosquitto.start("use_username_as_clientid true", login=("lab", "secret"))
    db = postgres.new_database()
    first, second = (make_daemon(mosquitto, db, name=n).start(login="lab:secret@") for n in "ab")
    until(lambda: "not watching the broker" in second.log.read_text())
    first.create(plan())
    rig = connect(mosquitto.port, DECISION, login=("rig", "secret"))
    first.kill()
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"


def split(precede, daemon, shares, *flags, **options):
    where = "--db", daemon.db, "--broker", f"127.0.0.1:{daemon.mqtt_port}"
    return precede("db", "split", shares, *where, *flags, **options)


def test_shares_split_the_experiments(pair, precede, connect):
    first, second = pair
    rig, names = connect(first.mqtt_port, "precede/+/decision"), [f"e{k}" for k in range(2, 7)]
    first.start()
    for name in names[:3]:
        first.create(plan(name))
    assert "another daemon is using it" in split(precede, first, 2, code=1)
    first.stop()
    assert "had no client_id" in split(precede, first, 2, "--client-id", "other", code=1)
    assert "now has 2 shares" in split(precede, first, 2)
    for name in names[:3]:  # before either has connected
        rig.send(f"precede/{name}/events/rig", FLUID[:5])
    second.launch_with()
    assert second.process.wait(60) == 1
    assert "split into 2 shares, so 1/1 cannot be served" in second.log.read_text()

    first.start("--share", "1/2")
    assert first.metric('precede_share_connected{share="2/2"}') == 0
    second.start("--share", "2/2")
    for name in names[3:]:
        first.create(plan(name))
        rig.send(f"precede/{name}/events/rig", FLUID[:5])
    assert [rig.hear(f"precede/{name}/decision")["verdict"] for name in names] == ["reject"] * 5
    taken = [d.metric('precede_messages_total{status="stored"}') for d in (first, second)]
    assert (sorted(taken), second.verify()["decisions"]) == ([2, 3], 5)


def test_a_return_to_an_earlier_split_replays_no_old_readings(pair, precede, connect, make_daemon):
    daemon, rig = pair[0].start(), connect(pair[0].mqtt_port, RECEIPTS)
    daemon.create(mapped(topic="cell/{unit}", age="n", fails_below=1))
    daemon.stop()
    split(precede, daemon, 2)
    for age, value in ((1, 2), (2, 0)):
        rig.send("cell/A1", {"n": age, "value": value})
    assert make_daemon(db=daemon.db, name="offline").start().stop() == 0
    split(precede, daemon, 1)
    daemon.start()
    rig.send(EVENTS, {"type": "ping"})
    rig.hear(RECEIPTS)
    assert daemon.get("fluid")["failures"] == {"old": 0, "new": 0}


def test_a_commit_whose_answer_is_lost_counts_once(postgres, relay, make_daemon, connect):
    line = relay(postgres.port)
    daemon = make_daemon(db=postgres.new_database().replace(str(postgres.port), str(line.port)))
    daemon.start().create(plan())
    rig = connect(daemon.mqtt_port, RECEIPTS, DECISION)
    rig.send(EVENTS, FLUID[:4])
    line.stall_at(b'"unit":"A5"', b"COMMIT\0", b"C\0\0\0\x0bCOMMIT\0")
    rig.publish(EVENTS, FLUID[4])
    until(lambda: line.is_stalled)
    line.cut()
    line.resume()
    assert rig.hear(DECISION)["verdict"] == "reject"
    assert rig.hear(RECEIPTS, 2)["status"] == "stored"
    assert daemon.verify()["decisions"] == 1


def test_a_daemon_with_its_own_broker_ends_if_another_has_served(postgres, make_daemon, connect):
    first = make_daemon(db=postgres.new_database()).start()
    first.create(plan())
    connect(first.mqtt_port).send(EVENTS, FLUID[:4])
    first.process.send_signal(signal.SIGSTOP)
    with psycopg.connect(first.db) as db:  # as Postgres would after five seconds
        db.execute("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
    act(second := make_daemon(db=first.db, name="second").start(), "void", unit="A4")
    second.stop()
    first.process.send_signal(signal.SIGCONT)
    assert first.process.wait(60) == 1
    assert "another daemon has served" in first.log.read_text()


@pytest.mark.parametrize("daemon", ["embedded", "embedded+postgres"], indirect=True)
def test_a_second_daemon_with_a_broker_of_its_own_is_refused(daemon, make_daemon):
    (second := make_daemon(db=daemon.db, name="second")).launch_with()
    assert second.process.wait(60) == 1
    assert "another daemon is using it" in second.log.read_text()
