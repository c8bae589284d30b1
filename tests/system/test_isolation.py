"""Nothing that is stored of one experiment stops the daemon, or another experiment."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.samples import DECISION, EVENTS, FLUID, alive, mapped, plan
from tests.support.servers import act, until

EMBEDDED = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
CELL = {"topic": "cell/{unit}", "age": "n", "fails_below": 1}


def damage(daemon, script):
    daemon.stop()
    with closing(sqlite3.connect(daemon.folder / "precede.db")) as db:
        db.executescript(f"DROP TRIGGER IF EXISTS audit_no_update; {script}")
    daemon.start()


def decides(daemon, connect):
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    return rig.hear(DECISION)["verdict"] == "reject"


def test_a_rig_named_after_a_key_of_the_status(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send("precede/fluid/events/commands", FLUID[:5])
    rig.hear(DECISION)
    assert "<b>0</b> Need attention" in daemon.http.get("/").text
    daemon.stop()
    act(daemon.start(), "void", unit="A5")
    assert daemon.get("fluid")["decision"]["action"] == "continue"
    assert "<b>1</b> ⚠ Need attention" in daemon.http.get("/").text


@EMBEDDED
@pytest.mark.parametrize(
    "script",
    [
        "UPDATE audit SET body = '{' WHERE experiment = 'bad' AND kind = 'plan'",
        "UPDATE audit SET body = '[]' WHERE experiment = 'bad' AND kind = 'event'",
        "UPDATE heartbeats SET event = '{}' WHERE experiment = 'bad'",
    ],
    ids=["plan", "event", "heartbeat"],
)
def test_an_experiment_that_cannot_be_read_is_set_aside(daemon, connect, script):
    daemon.create(plan())
    daemon.create(plan("bad"))
    path = "/api/experiments/bad/events/rig"
    for age in (0.1, 0.2):
        daemon.http.post(path, json=alive(age))
    damage(daemon, script)
    watcher = connect(daemon.mqtt_port, "precede/bad/alerts")
    for event in FLUID[:2]:
        receipt = daemon.http.post(path, json=event).json()
        assert (receipt["code"], "set aside" in receipt["reason"]) == ("internal_error", True)
    assert watcher.hear("precede/bad/alerts")["kind"] == "isolated"
    assert decides(daemon, connect)
    assert "bad is set aside" in daemon.http.get("/").text
    assert "is set aside" in daemon.http.get("/experiments/bad").text
    daemon.stop()
    daemon.start().http.post(path, json=FLUID[2])
    logged = daemon.http.get("/api/audit", params={"kind": ["alert", "refusal"]}).json()
    assert [entry["kind"] for entry in logged] == ["alert", "refusal", "refusal", "refusal"]


@EMBEDDED
def test_once_mended_it_makes_no_stop_until_a_person_has_looked(daemon):
    daemon.create(plan())
    path = "/api/experiments/fluid/events/rig"
    damage(daemon, "UPDATE audit SET body = '!' || body WHERE kind = 'plan'")
    assert daemon.http.post(path, json=FLUID[5] | {"age": 0.1}).status_code == 500
    damage(daemon, "UPDATE audit SET body = substr(body, 2) WHERE kind = 'plan'")
    daemon.http.post(path, json=FLUID[:5]).raise_for_status()
    assert daemon.get("fluid")["decision"] is None
    act(daemon, "acknowledge", kind="isolated")
    assert daemon.get("fluid")["decision"]["verdict"] == "reject"
    daemon.verify()


@EMBEDDED
def test_tables_that_follow_from_the_log_are_written_again(daemon, connect):
    daemon.create(plan())
    daemon.create(mapped(**CELL) | {"id": "cells"})
    damage(daemon, "UPDATE experiments SET status = 'junk'; UPDATE routes SET topics = 'junk'")
    assert [found["alerts"] for found in daemon.http.get("/api/experiments").json()] == [[], []]
    connect(daemon.mqtt_port).send("cell/A1", {"n": 1, "value": 0})
    assert (daemon.get("cells")["failures"]["old"], decides(daemon, connect)) == (1, True)
    daemon.verify()


@EMBEDDED
def test_readings_for_an_experiment_that_is_set_aside_are_kept(daemon, connect):
    daemon.create(mapped(**CELL))
    connect(daemon.mqtt_port).send("cell/A1", {"n": 1, "value": 2})
    damage(daemon, "UPDATE readings SET state = 'junk'")
    connect(daemon.mqtt_port).send("cell/A1", {"n": 2, "value": 0})
    (kept,) = daemon.get("fluid", "/audit?kind=refusal")
    assert (kept["body"]["topic"], kept["body"]["payload"]) == ("cell/A1", '{"n": 2, "value": 0}')
    assert [alert["kind"] for alert in daemon.get("fluid")["alerts"]] == ["isolated"]


@pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)
def test_a_topic_that_would_make_the_broker_hang_up(daemon, connect):
    started = daemon.create(mapped(**CELL | {"topic": "cell\uffff/{unit}"}) | {"id": "odd"})
    assert "refused the subscription" in started["warnings"][0]
    daemon.create(plan())
    assert decides(daemon, connect)
    until(lambda: daemon.get("fluid")["decision"])
    assert "no broker" not in daemon.log.read_text()
