"""Nothing that was acknowledged is lost, and no decision changes."""

import random
import signal
import sqlite3
from contextlib import closing

import pytest

from tests.support import reference
from tests.support.samples import DECISION, EVENTS, FLUID, RECEIPTS, STATUS, alive, failure, plan
from tests.support.servers import until


def stored(daemon):
    entries = daemon.http.get("/api/audit").json()
    events = (entry for entry in entries if entry["kind"] == "event")
    return [(e["experiment"], event["unit"]) for e in events for event in e["body"]["events"]]


BROKERS = ["embedded", "mosquitto", "websockets", "aedes"]
on_every_broker = pytest.mark.parametrize("daemon", BROKERS, indirect=True)


@pytest.mark.parametrize("daemon", [*BROKERS, "mosquitto+postgres"], indirect=True)
def test_kill_9_in_mid_stream(daemon, connect):
    """No message is sent again once the broker has acknowledged it."""
    rng, oracle = (
        random.Random(1),
        reference.Enumerated("wilcoxon-min", 10, 10, 6, "0.05", "extremes"),
    )
    orders = {}
    for k in range(60):
        lives = [(rng.expovariate(3), "x") for _ in range(10)]
        lives += [(rng.expovariate(1), "y") for _ in range(10)]
        orders[f"e{k}"] = "".join(group for _, group in sorted(lives))
        daemon.create(plan(f"e{k}"))
    unsent = [
        (name, failure(f"{'A' if order[k] == 'x' else 'B'}{k}", k + 1, seq=k + 1))
        for k in range(20)
        for name, order in orders.items()
    ]
    everything = sorted((name, event["unit"]) for name, event in unsent)
    decisions = []

    for how in (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, None):
        rig = connect(daemon.mqtt_port, "precede/+/decision", "precede/+/receipts/rig")
        burst, unsent = (unsent[:300], unsent[300:]) if how else (unsent, [])
        mids = [rig.publish(f"precede/{name}/events/rig", event) for name, event in burst]
        if how:
            wanted = len(rig.messages) + rng.randrange(20, 150)
            until(lambda rig=rig, wanted=wanted: len(rig.messages) >= wanted)
            assert daemon.stop(how) == (0 if how == signal.SIGTERM else -how)
        else:
            until(lambda: sorted(stored(daemon)) == everything, "every event, once each")
        if daemon.mosquitto:
            until(lambda rig=rig, mids=mids: all(map(rig.is_acknowledged, mids)))
        rig.close()
        decisions += [d for name in orders for d in rig.heard(f"precede/{name}/decision")]
        unsent[:0] = [m for m, mid in zip(burst, mids, strict=True) if not rig.is_acknowledged(mid)]
        if how:
            daemon.start()

    watcher = connect(daemon.mqtt_port, "precede/+/decision")
    for name, order in orders.items():
        final = watcher.hear(f"precede/{name}/decision")
        stage = oracle.stopping_time(reference.placements(order))
        assert (final["verdict"], final["revision"]) == ("reject" if stage else "not_rejected", 1)
        assert final["stage"] == stage or not stage
        assert all(d == final for d in decisions if d["experiment"] == name)
    assert daemon.verify()["decisions"] == len(orders)


def lock_database(daemon):
    connection = sqlite3.connect(daemon.folder / "precede.db", isolation_level=None, timeout=30)
    connection.execute("BEGIN IMMEDIATE")
    return closing(connection)


@pytest.mark.parametrize("qos", [1, 2])
@on_every_broker
def test_nothing_is_acknowledged_before_its_commit(daemon, connect, qos):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, RECEIPTS, DECISION)
    with lock_database(daemon):
        mid = rig.publish(EVENTS, FLUID[:5], qos)
        until(lambda: "locked" in daemon.http.get("/readyz").json()["database"])
        assert daemon.http.get("/readyz").status_code == 503
        assert (rig.messages, rig.is_acknowledged(mid)) == ([], bool(daemon.mosquitto))
        if daemon.mosquitto:  # it has the message, and must still have it after this
            daemon.kill()
    if daemon.mosquitto:
        daemon.start()
    assert (rig.hear(RECEIPTS)["status"], rig.hear(DECISION)["verdict"]) == ("stored", "reject")
    until(lambda: rig.is_acknowledged(mid))


@on_every_broker
def test_a_backlog_larger_than_every_queue_gets_through(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, RECEIPTS, window=0)
    with lock_database(daemon):
        for seq in range(1, 5001):
            rig.publish(EVENTS, alive(seq, seq=seq))
        until(lambda: "precede_writer_backlog 0.0" not in daemon.http.get("/metrics").text)
    until(lambda: len(rig.messages) == 5000, "every receipt")
    assert [receipt["events"][0]["seq"] for receipt in rig.heard(RECEIPTS)] == list(range(1, 5001))
    assert (daemon.get("fluid")["rigs"]["rig"]["age"], daemon.get("fluid")["alerts"]) == (5000, [])


@on_every_broker
def test_retained_messages_come_back_after_a_restart_of_everything(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    decision = rig.hear(DECISION)
    rig.close()
    daemon.kill()
    if daemon.mosquitto:
        daemon.mosquitto.kill()
        daemon.mosquitto.start(forget=True)
    daemon.start()
    watcher = connect(daemon.mqtt_port, DECISION, STATUS)
    assert (watcher.hear(DECISION), watcher.hear(STATUS)["failures"]["old"]) == (decision, 5)


def test_it_waits_for_the_broker_and_reconnects(mosquitto, make_daemon, connect):
    daemon = make_daemon(mosquitto).start(ready=False)
    until(lambda: "refused" in daemon.http.get("/readyz").json()["broker"])
    mosquitto.start()
    daemon.create(plan())
    mosquitto.kill()
    until(lambda: daemon.http.get("/readyz").status_code == 503)
    assert 'precede_up{part="broker"} 0.0' in daemon.http.get("/metrics").text

    assert daemon.http.post("/api/experiments/fluid/events/rig", json=FLUID[:5]).is_success
    assert "precede_outbox_messages 1.0" in daemon.http.get("/metrics").text
    mosquitto.start()
    daemon.wait_until_ready()
    rig = connect(mosquitto.port, DECISION, RECEIPTS)
    assert rig.hear(DECISION)["verdict"] == "reject"
    rig.send(EVENTS, FLUID[5])
    assert rig.hear(RECEIPTS)["status"] == "stored"


def test_one_unreadable_experiment_does_not_take_the_others_down(make_daemon, connect):
    daemon = make_daemon().start()
    daemon.create(plan("damaged", silent_after=0.1))
    daemon.create(plan())
    daemon.stop()
    with lock_database(daemon) as db:
        db.execute("INSERT INTO audit VALUES (9999, 'damaged', '', 'event', '', '?', '')")
        db.execute("UPDATE contacts SET watched = 1")
        db.commit()
    daemon.start()
    until(lambda: "internal error" in daemon.log.read_text())
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"


def test_sigterm_without_a_broker(mosquitto, make_daemon):
    daemon = make_daemon(mosquitto).start(ready=False)
    assert daemon.http.get("/healthz").is_success
    assert daemon.stop() == 0


def test_a_decision_that_does_not_come_back_stays_in_the_outbox(aedes, make_daemon, connect):
    aedes.forbidden.write_text(DECISION)
    daemon = make_daemon(aedes.start()).start()
    daemon.create(plan())
    rig = connect(aedes.port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    until(lambda: f"did not come back on {DECISION}" in daemon.http.get("/readyz").text)
    assert "precede_outbox_messages 1.0" in daemon.http.get("/metrics").text
    aedes.forbidden.unlink()
    assert rig.hear(DECISION)["verdict"] == "reject"
    daemon.wait_until_ready()


# With a queue of 0, Mosquitto 2.0.11 also hangs up.
@pytest.mark.parametrize(
    ("broker", "queue"), [("mosquitto", 0), ("mosquitto", 1000), ("websockets", 1000)]
)
def test_a_refused_decision_stays_in_the_outbox(request, broker, make_daemon, connect, queue):
    mosquitto = request.getfixturevalue(broker)
    allowed = "topic read precede/#\ntopic write precede/+/events/#\ntopic write precede/+/status\n"
    daemon = make_daemon(mosquitto.start(f"max_queued_messages {queue}", acl=allowed)).start()
    daemon.create(plan())
    rig = connect(mosquitto.port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    until(lambda: f"Not authorized on {DECISION}" in daemon.http.get("/readyz").text)
    assert "precede_outbox_messages 1.0" in daemon.http.get("/metrics").text
    (mosquitto.folder / "acl").write_text("topic readwrite precede/#\n")
    mosquitto.process.send_signal(signal.SIGHUP)
    assert rig.hear(DECISION)["verdict"] == "reject"
    daemon.wait_until_ready()


@pytest.mark.parametrize("daemon", ["embedded+postgres"], indirect=True)
def test_it_outlasts_a_restart_of_postgres(daemon, postgres, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, DECISION)
    postgres.stop()
    try:
        mid = rig.publish(EVENTS, FLUID[:5])
        until(lambda: "cannot commit" in daemon.log.read_text())
        assert not rig.is_acknowledged(mid)
        assert daemon.http.get("/api/experiments").status_code == 503
    finally:
        postgres.start()
    assert rig.hear(DECISION)["verdict"] == "reject"
