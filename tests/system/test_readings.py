"""Readings and Sparkplug B through both brokers."""

import pytest

from tests.support.samples import mapped
from tests.support.servers import until
from tests.support.sparkplug import SOURCE, EdgeNode, psp

DECISION, COMMANDS = "precede/fluid/decision", "spBv1.0/Lab/NCMD/Bench"
UNITS = ["A1", "A2", "A3", "B1", "B2", "B3"]


def notes(daemon):
    return {unit["unit"]: unit["reading"]["note"] for unit in daemon.get("fluid", "/units")}


def test_retained_states_a_restart_and_an_archive(daemon, connect):
    rig = connect(daemon.mqtt_port)
    for unit in UNITS:
        rig.send(f"plc/{unit}", "FAIL" if unit == "A1" else "RUN", retain=True)
    rig.send("plc/hours", "812", retain=True)
    source = {"fails_when": "FAIL", "works_when": "RUN", "on_change": True}
    daemon.create(mapped(topic="plc/{unit}", age_topic="plc/hours", **source))
    until(lambda: all("retained" in note for note in notes(daemon).values()))
    assert daemon.get("fluid")["failures"] == {"old": 0, "new": 0}

    for topic, payload in [("hours", 1), ("A1", "RUN"), ("hours", 2), ("A1", "FAIL")]:
        rig.send(f"plc/{topic}", str(payload), retain=True)
    until(lambda: notes(daemon)["A1"] == "failed")
    daemon.kill()
    daemon.start()
    rig = connect(daemon.mqtt_port, DECISION)
    for unit in UNITS[1:] if not daemon.mosquitto else ():  # the embedded broker has forgotten
        rig.send(f"plc/{unit}", "RUN", retain=True)
    for topic, payload in [("hours", 3), ("A2", "FAIL"), ("A3", "FAIL"), ("hours", 4)]:
        rig.send(f"plc/{topic}", str(payload), retain=True)
    assert (rig.hear(DECISION)["verdict"], rig.hear(DECISION)["age"]) == ("reject", 3)

    second = mapped(topic="plc/{unit}", age_topic="plc/hours", **source) | {"id": "second"}
    assert "also read by fluid" in daemon.create(second)["warnings"][0]
    archive = {"action": "archive", "by": "tester", "reason": "done"}
    daemon.http.post("/api/experiments/fluid/actions", json=archive).raise_for_status()
    rig.send("plc/hours", "1")
    rig.send("plc/B1", "FAIL")
    until(lambda: daemon.get("second")["failures"]["new"] == 1)
    assert (daemon.get("fluid")["failures"]["new"], daemon.verify()["ok"]) == (0, True)


def test_a_node_that_was_born_before_the_plan_and_dies_with_stored_data(daemon, connect):
    edge = connect(daemon.mqtt_port, COMMANDS, DECISION)
    node = EdgeNode(lambda topic, payload: edge.publish(topic, payload, qos=0))

    def be_born(hours, failed=()):
        node.node_birth()
        for unit in UNITS:
            node.birth(unit, Hours=hours, Vibration=9.0 if unit in failed else 1.0)

    daemon.create(mapped(**SOURCE, fails_above=4.5, backfill=1))
    until(lambda: edge.messages, "the request for a birth")
    assert psp.NCmd.decode(edge.messages[0].payload).metrics[0].name == "Node Control/Rebirth"
    be_born(0)
    for hours in range(1, 50):  # more than 256 messages
        for unit in UNITS:
            node.data(unit, Hours=hours)
    node.node_death()
    until(lambda: [alert["kind"] for alert in daemon.get("fluid")["alerts"]] == ["offline"])

    # The birth alone would leave the order of these four failures open for good.
    lives, began = {"A1": 51, "A2": 52, "A3": 53, "B1": 55}, node.now
    node.now += 10**6
    be_born(60, failed=lives)
    for hours in range(50, 60):
        for unit in UNITS:
            vibration = 9.0 if hours >= lives.get(unit, 99) else 1.0
            node.data(unit, stored_at=began + hours * 1000, Hours=hours, Vibration=vibration)
    decision = edge.hear(DECISION)
    assert (decision["verdict"], decision["age"], decision["revision"]) == ("reject", 53, 1)
    assert (daemon.get("fluid")["alerts"], daemon.verify()["ok"]) == ([], True)


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_a_plan_cannot_read_the_daemon_s_own_topics(daemon):
    plan = mapped(topic="precede/{unit}/status", age="age", fails_above=1)
    assert "the daemon's own topics" in daemon.http.post("/api/experiments", json=plan).text


@pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)
def test_failures_at_another_qos_than_their_ages_make_no_stop(daemon, connect):
    source = {"topic": "{unit}/state", "age_topic": "hours", "on_change": True}
    daemon.create(mapped(**source, fails_when="FAIL", works_when="RUN"))
    rig = connect(daemon.mqtt_port)
    for unit in ("A1", "A2", "A3", "B1", "B2", "B3"):
        rig.send(f"{unit}/state", "RUN")
    for topic, payload in [("hours", 9), ("hours", 10), *((f"A{k}/state", "FAIL") for k in "123")]:
        rig.send(topic, payload)
    for unit in ("B1", "B2", "B3"):  # a rig's buffer, sent in order
        rig.publish(f"{unit}/state", "FAIL", qos=2)
    for hours in range(11, 19):
        rig.publish("hours", hours)
    until(lambda: daemon.get("fluid")["failures"]["new"] == 3)
    found = daemon.get("fluid")
    assert (found["decision"], any(alert.get("holds") for alert in found["alerts"])) == (None, True)


def test_a_value_that_stands_at_qos_0_decides_and_is_queried(daemon, connect):
    source = {"topic": "{unit}/state", "age_topic": "hours", "on_change": True}
    daemon.create(mapped(**source, fails_when="FAIL", works_when="RUN"))
    rig = connect(daemon.mqtt_port)
    running = [(f"{group}{k}/state", "RUN") for group in "AB" for k in "123"]
    failing = [(f"A{k}/state", "FAIL") for k in "123"]
    for topic, payload in [*running, ("hours", 9), ("hours", 10), *failing, ("hours", 11)]:
        rig.publish(topic, payload, qos=0)
    decision = until(lambda: daemon.get("fluid")["decision"])
    assert (decision["verdict"], decision["open_alerts"]) == ("reject", ["delivery"])
