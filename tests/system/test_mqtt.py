"""The daemon as a process, on its embedded broker and on others."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.samples import (
    DECISION,
    EVENTS,
    FLUID,
    OVENS,
    RECEIPTS,
    STATUS,
    alive,
    failure,
    plan,
)
from tests.support.servers import program, until

embedded_only = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)


@pytest.mark.parametrize(
    "daemon", ["embedded", "mosquitto", "mosquitto+postgres", "websockets", "aedes"], indirect=True
)
def test_the_main_job(daemon, connect):
    rig = connect(daemon.mqtt_port, RECEIPTS, STATUS, DECISION)
    daemon.create(plan())
    for event in [*FLUID[:4], FLUID[0]]:
        rig.send(EVENTS, event)
    assert rig.hear(RECEIPTS, 5)["status"] == "duplicate"
    assert (rig.heard(DECISION), daemon.get("fluid")["decision"]) == ([], None)
    rig.send(EVENTS, FLUID[4])
    decision = rig.hear(DECISION)
    assert (decision["action"], decision["verdict"], decision["age"]) == ("stop", "reject", 1.08)
    assert [status["placements"] for status in rig.heard(STATUS)] == [[k] for k in range(6)]
    assert daemon.get("fluid")["decision"] == decision

    latecomer = connect(daemon.mqtt_port, STATUS, DECISION)
    assert (latecomer.hear(DECISION), latecomer.hear(STATUS)["statistic"]) == (decision, -60)
    assert all(message.retain for message in latecomer.messages)

    assert daemon.verify()["decisions"] == 1
    assert daemon.stop() == 0
    logged = daemon.logged()
    assert [line["event"] for line in logged][-2:] == ["decision", "stopped"]
    assert {line["level"] for line in logged} == {"info"}


def test_bad_messages_are_answered_and_the_connection_lives_on(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, "precede/+/receipts/#", DECISION)
    rig.send(EVENTS, b"\xff not json")
    rig.send(EVENTS, b" " * 5_000_000)
    rig.send("precede/fluid/events", FLUID[0])
    rig.send("precede/fluid/events/a/b", FLUID[0])
    rig.send("precede/nope/events/rig", FLUID[0])
    rig.send("precede/fluid/events/" + "x" * 65_000, FLUID[0])
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"
    assert [receipt["code"] for receipt in rig.heard(RECEIPTS)] == [
        "malformed_json",
        "too_large",
        None,
    ]
    assert rig.hear("precede/fluid/receipts")["code"] == "invalid_rig"
    assert rig.hear("precede/fluid/receipts/a/b")["code"] == "invalid_rig"
    assert rig.hear("precede/nope/receipts/rig")["code"] == "unknown_experiment"
    assert [entry["kind"] for entry in daemon.get("fluid", "/audit")].count("refusal") == 5
    assert "1 message came for nope before" in daemon.create(plan("nope"))["warnings"][0]


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_rig_that_publishes_and_hangs_up(daemon, qos):
    daemon.create(plan())
    where = ["-h", "127.0.0.1", "-p", str(daemon.mqtt_port), "-q", str(qos), "-t", EVENTS]
    for k in range(5):
        message = f'{{"type":"failure","group":"old","unit":"A{k}","age":{k}}}'
        subprocess.run([program("mosquitto_pub"), *where, "-m", message], check=True)
    assert until(lambda: daemon.get("fluid")["decision"])["verdict"] == "reject"


def test_a_last_will_is_a_message_like_any_other(daemon):
    daemon.create(plan())
    will = ["--will-topic", EVENTS, "--will-qos", "1", "--will-payload", '{"type":"alive","age":3}']
    where = ["-h", "127.0.0.1", "-p", str(daemon.mqtt_port), "-t", STATUS]
    with subprocess.Popen([program("mosquitto_sub"), *where, *will], stdout=subprocess.PIPE) as rig:
        rig.stdout.readline()
        rig.kill()
    assert until(lambda: daemon.get("fluid")["rigs"])["rig"]["age"] == 3


def test_a_rig_never_hears_another_experiments_stop(daemon, connect):
    daemon.create(plan())
    daemon.create(plan("other"))
    watcher = connect(daemon.mqtt_port, DECISION, "precede/#")
    watcher.send(EVENTS, FLUID[:5])
    watcher.hear(DECISION)
    for clean in (True, False):
        rig = connect(daemon.mqtt_port, "precede/other/+", client_id="rig", clean_session=clean)
        rig.hear("precede/other/status")
        rig.send("precede/other/ping", "1")
        rig.hear("precede/other/ping")
        assert {message.topic.split("/")[1] for message in rig.messages} == {"other"}
        rig.close()


def test_alerts_and_revisions_reach_mqtt_the_log_and_the_api(daemon, connect):
    daemon.create(plan(rigs=OVENS, silent_after=1))
    watcher = connect(daemon.mqtt_port, DECISION, "precede/fluid/alerts")
    watcher.hear("precede/fluid/alerts", 2)
    assert [alert["kind"] for alert in daemon.get("fluid")["alerts"]] == ["silent", "silent"]
    watcher.send("precede/fluid/events/oven-1", FLUID[:5])
    watcher.send("precede/fluid/events/oven-2", alive(2))
    watcher.send("precede/fluid/events/oven-2", failure("B9", 0.1))
    until(lambda: [d for d in watcher.heard(DECISION) if d["action"] == "continue"], "revision 2")
    until(lambda: "backwards" in [a["kind"] for a in watcher.heard("precede/fluid/alerts")])
    assert connect(daemon.mqtt_port, DECISION).hear(DECISION)["revision"] == 2
    raised = {line["kind"] for line in daemon.logged() if line["event"] == "alert raised"}
    assert raised == {"silent", "backwards"}


def test_archiving_clears_what_is_retained(daemon, connect):
    daemon.create(plan())
    watcher = connect(daemon.mqtt_port, DECISION)
    for revision, action in enumerate(["abort", "archive"], 1):
        body = {"action": action, "by": "tester", "reason": "done"}
        daemon.http.post("/api/experiments/fluid/actions", json=body).raise_for_status()
        watcher.hear(DECISION, revision)
    latecomer = connect(daemon.mqtt_port, "precede/#")
    latecomer.send("precede/ping", "1")
    latecomer.hear("precede/ping")
    assert {m.topic for m in latecomer.messages} <= {"precede/ping", "precede/checkpoint"}


def test_a_large_design_does_not_hold_up_events(make_daemon, connect):
    daemon = make_daemon(forked=False).start()  # with the real worker
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, DECISION, RECEIPTS)
    large = plan("large", {"r": 100, "spending": "best"}, groups={"old": 1000, "new": 1000})
    with ThreadPoolExecutor(1) as pool:
        designing = pool.submit(daemon.create, large)
        for count, event in enumerate(FLUID[:5], 1):
            rig.send(EVENTS, event)
            rig.hear(RECEIPTS, count)
        designing.result()
    kinds = [entry["kind"] for entry in daemon.http.get("/api/audit").json()]
    assert kinds[-2:] == ["decision", "plan"]


@embedded_only
def test_only_the_daemon_can_publish_a_decision(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, DECISION, "ping")
    rig.send(DECISION, {"action": "stop"}, retain=True)
    rig.send("ping", "1")
    rig.hear("ping")
    assert rig.heard(DECISION) == []


@embedded_only
def test_clients_that_are_not_mqtt_do_no_harm_and_do_not_delay_a_stop(daemon, connect, cleanup):
    daemon.create(plan())
    for junk in (b"", b"GET / HTTP/1.1\r\n\r\n", b"\x10\xff\xff\xff\xff\xff", b"\x10\x02\x00\x04"):
        client = cleanup.enter_context(socket.create_connection(("127.0.0.1", daemon.mqtt_port)))
        client.sendall(junk)
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"
    assert daemon.stop() == 0
    assert {line["level"] for line in daemon.logged()} == {"info"}


@embedded_only
def test_a_client_that_misses_its_keep_alive_is_dropped(daemon):
    with socket.create_connection(("127.0.0.1", daemon.mqtt_port), timeout=60) as client:
        client.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x01\x00\x01x")  # CONNECT, 1 second
        assert client.makefile("rb").read() == b"\x20\x02\x00\x00"  # CONNACK, then the end


def test_a_prefix_and_a_login(mosquitto, make_daemon, connect):
    mosquitto.start(login=("lab", "s3cr@t"))
    daemon = make_daemon(mosquitto).start("--prefix", "site/7", login="lab:s3cr%40t@")
    assert daemon.create(plan())["topics"]["decision"] == "site/7/fluid/decision"
    where = ["-h", "127.0.0.1", "-p", str(mosquitto.port), "-u", "lab", "-P", "s3cr@t", "-q", "1"]
    message = ["-t", "site/7/fluid/events/rig", "-m", '{"type":"alive","age":3}']
    subprocess.run([program("mosquitto_pub"), *where, *message], check=True)
    until(lambda: daemon.get("fluid")["rigs"])
    assert "s3cr" not in daemon.log.read_text() + daemon.http.get("/api/audit").text


def test_a_stop_left_on_the_broker_by_another_database_is_cleared(mosquitto, make_daemon, connect):
    mosquitto.start()
    daemon = make_daemon(mosquitto).start()
    connect(mosquitto.port).send(DECISION, {"action": "stop"}, retain=True)
    daemon.create(plan())
    rig = connect(mosquitto.port, DECISION, STATUS)
    rig.hear(STATUS)
    assert rig.heard(DECISION) == []
