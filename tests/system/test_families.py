"""Every test, over MQTT to its decision, which must be the one that `analyze` gives."""

import json

import pytest

from engine import TESTS
from engine.registry import CATALOGUE
from monitor.rig import Rig
from tests.support.samples import asking, failure, progressive
from tests.support.servers import until

pytestmark = pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)

OPTIONS = {"staged": {"r": 4}, "optimal": {"against": "ph:5"}, "adaptive": {"against": "ph:5"}}
LIVES = {
    "old": [3, 1, 8, 2, 6, 10, 4, 7, 5, 12, 9, 11, 13],
    "new": [20, 19, 21, 10.5, 24, 22, 23, 26, 25, 27, 29, 28, 18],
    "newer": [31, 30, 33, 32, 35, 34, 37, 36, 39, 38, 41, 40, 42],
}


def test_each_test_reaches_its_decision(daemon, connect, precede, tmp_path):
    rig = connect(daemon.mqtt_port, "precede/+/decision")
    for statistic in TESTS:
        family = CATALOGUE.families[statistic].name
        lives = {g: ages for g, ages in LIVES.items() if g != "newer" or family == "groups"}
        groups = {group: [f"{group}{k}" for k in range(13)] for group in lives}
        plan = asking(statistic, groups, OPTIONS.get(family, {}), name=statistic)
        daemon.create(plan)
        rows = [(a, g, groups[g][k]) for g, ages in lives.items() for k, a in enumerate(ages)]
        for age, group, unit in sorted(rows):
            event = {"type": "failure", "group": group, "unit": unit, "age": age}
            rig.send(f"precede/{statistic}/events/rig", event)
        live = rig.hear(f"precede/{statistic}/decision")
        assert (live["action"], live["verdict"]) == ("stop", "reject"), statistic
        assert live["age"] < 30

        (tmp_path / "plan.json").write_text(json.dumps(plan))
        table = ["age,group,unit", *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "lives.csv").write_text("\n".join(table))
        flags = ["analyze", tmp_path / "lives.csv", "--plan", tmp_path / "plan.json"]
        offline = precede(*flags, "--json")
        for key in live.keys() - {"after_the_fact"}:
            assert offline[key] == live[key], (statistic, key)
        assert live["reason"].rpartition(": by ")[2] in precede(*flags)
        assert "Size: 0.0" in precede("check", tmp_path / "plan.json")
    assert daemon.verify()["decisions"] == len(TESTS)


def test_removals_are_commanded_across_a_crash(daemon, connect, precede, tmp_path, monkeypatch):
    topic, told = "precede/fluid/commands/oven", []
    daemon.create(progressive())
    with Rig("fluid", "oven", f"127.0.0.1:{daemon.mqtt_port}", on_withdraw=told.append) as rig:
        rig.failure("new", "B1", 1)
        until(lambda: told, "the command")
        command = connect(daemon.mqtt_port, topic).hear(topic)
        assert (command, len(command["units"])) == (told[0], 4)

        for server in (daemon, daemon.mosquitto):
            server.kill()
        daemon.mosquitto.start(forget=True)
        daemon.start()
        assert connect(daemon.mqtt_port, topic).hear(topic) == command
        for unit in command["units"]:
            rig.withdrawal("new", unit, 1.5)
        rig.send(failure(f"A{k}", k + 1) for k in range(1, 10))
        assert rig.wait_for_stop(30)["verdict"] == "reject"
    now = daemon.get("fluid")
    assert ({removal["state"] for removal in now["removals"]}, len(told)) == ({"confirmed"}, 1)

    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    precede("export", "fluid", "-o", path := tmp_path / "out.json")
    copy = precede("import", path, "--id", "copy", "--json")
    assert [removal["unit"] for removal in copy["removals"]] == command["units"]
    assert copy["placements"] == now["placements"]
    assert precede("analyze", path, "--json")["age"] == now["decision"]["age"]
    assert [entry["kind"] for entry in daemon.get("fluid", "/audit")].count("draw") == 1
    assert daemon.verify()["decisions"] == 2


def test_a_rig_sends_differences(daemon):
    daemon.create(asking("signed-rank-linear", {"old": 5, "new": 5}))
    with Rig("fluid", "bench", f"127.0.0.1:{daemon.mqtt_port}") as rig:
        rig.difference(1, 2.5)
        rig.difference(2, -0.1)
        assert rig.wait_for_stop(30)["verdict"] == "not_rejected"


def test_from_a_question_to_a_stop_without_editing(daemon, connect, precede, tmp_path, monkeypatch):
    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    monkeypatch.chdir(tmp_path)
    said = precede("plan", "--life-ratio", 3, "--shape", 2, "--b10", 260, "--slots", 16)
    precede(*said.splitlines()[-1].split()[1:])
    advice = precede("status", "life-test", "--json")["advice"]
    assert advice["conditional_power"] == pytest.approx(0.8, abs=0.025)
    rig = connect(daemon.mqtt_port, "precede/life-test/decision")
    rig.send("precede/life-test/events/oven", [failure(f"B{k}", 100 + k) for k in range(4)])
    assert rig.hear("precede/life-test/decision")["verdict"] == "not_rejected"
    assert daemon.verify()["decisions"] == 1
