"""Each rig in examples/, run as its heading says."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import ROOT, environment, program

EXAMPLES = ROOT / "examples"


def drive(daemon, precede, plan, *command):
    precede("start", EXAMPLES / f"{plan}.toml", "--url", daemon.url)
    folders = Path(sys.executable).parent, Path(program("mosquitto_pub")).parent, os.environ["PATH"]
    env = environment(PATH=os.pathsep.join(map(str, folders)))
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=env)
    assert (result.returncode, result.stderr) == (0, "")
    assert daemon.get(plan)["alerts"] == []
    return result.stdout, daemon.get(plan)["decision"]


def test_a_cycler_that_only_publishes_readings(daemon, precede):
    where = ["-h", "127.0.0.1", "-p", daemon.mqtt_port]
    told, decision = drive(daemon, precede, "battery", "sh", EXAMPLES / "cycler.sh", *where)
    # Four of five first has chance 1 in 42. The fourth cell loses 26 a cycle, so it is below 880
    # in cycle 10, and that is confirmed in cycle 11.
    assert (decision["verdict"], decision["age"], decision["placements"]) == ("reject", 10, [4])
    assert "cycle 11\n" in told and "cycle 13\n" not in told and '"action":"stop"' in told
    failed = next(u for u in daemon.get("battery", "/units") if u["unit"] == "ch02")
    assert (failed["after"], failed["age"], failed["reading"]["first"]) == (9, 10, 1.1)
    assert daemon.verify()["decisions"] == 1


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
@pytest.mark.parametrize(
    ("command", "last_words"),
    [
        ([sys.executable, EXAMPLES / "rig.py"], "stop at 1.08 min"),
        (["sh", EXAMPLES / "rig.sh", "--broker"], "powering down after old-5"),
    ],
    ids=["python", "shell"],
)
def test_a_rig_stops_when_it_is_told(daemon, precede, command, last_words):
    told, decision = drive(daemon, precede, "fluid", *command, f"127.0.0.1:{daemon.mqtt_port}")
    assert (decision["verdict"], decision["age"], last_words in told) == ("reject", 1.08, True)


def test_check_shows_what_messages_would_become(precede):
    check = ["check", EXAMPLES / "battery.toml", "--topic", "cycler/ch03/cycle"]
    for cycle, capacity in enumerate([1.0, 0.7, 0.6], 1):
        check += ["--payload", f'{{"cycle": {cycle}, "discharge_ah": {capacity}}}']
    assert "becomes a failure: ch03 of standard failed between 1 and 2 cycles" in precede(*check)
    events = [message["events"] for message in precede(*check, "--json")["messages"]]
    assert [[event["type"] for event in found] for found in events] == [["alive"], [], ["failure"]]
    assert "becomes a" not in precede(*check, "--retained")
    assert "it has no 'discharge_ah'" in precede(*check[:4], "--payload", "{}")
    assert "try cycler/ch01/cycle" in precede(*check[:3], "cycler/3", "--payload", "1", code=1)
    event = ["--topic", "precede/battery/events/r", "--payload", '{"type": "failure"}']
    assert "refused (invalid_age)" in precede(*check[:2], *event)
