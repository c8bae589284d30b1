"""The rig client and `precede send`, against a real daemon."""

import json
import random
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from monitor.rig import Rig
from tests.support.samples import FLUID, failure, plan
from tests.support.servers import PRECEDE, Server, environment, until

EMBEDDED = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)

# It notes each failure after the client has taken it, and after a restart goes on from its notes.
RIG = """
import sys, time
from pathlib import Path
from monitor.rig import Rig

broker, notes = sys.argv[1], Path(sys.argv[2])
with Rig("fluid", "rig", broker) as rig, notes.open("ab", buffering=0) as noted:
    for k in range(notes.stat().st_size, 240):
        rig.failure("old" if k % 2 else "new", k, k + 1)
        noted.write(b".")
        rig.alive(k + 1.5)
        time.sleep(0.02)
    rig.flush()
"""


def address(daemon):
    return f"mqtt://127.0.0.1:{daemon.mqtt_port}"


def test_nothing_is_lost_when_anything_is_killed(daemon, tmp_path, cleanup):
    daemon.create(plan(groups={"old": 120, "new": 120}, test={"statistic": "precedence"}))
    rng, rig, notes = random.Random(4), Server(), tmp_path / "notes"
    cleanup.callback(rig.kill)
    notes.touch()

    resumed_at = set()

    def start_rig():
        resumed_at.add(str(notes.stat().st_size))
        rig.launch([sys.executable, "-c", RIG, address(daemon), notes], tmp_path / "rig.log")

    def stored():
        return sum(daemon.get("fluid")["failures"].values())

    start_rig()
    victims = [(rig, start_rig), (daemon, daemon.start)]
    victims += [(m, partial(m.start, forget=True)) for m in [daemon.mosquitto] if m]
    for victim, start in victims * 2:
        wanted = stored() + rng.randrange(5, 12)
        until(lambda wanted=wanted: stored() >= wanted, "more failures")
        assert stored() < 240, "it was meant to be killed in mid-stream"
        victim.kill()
        start()
    assert rig.process.wait(120) == 0, rig.log.read_text()

    units = {unit["unit"]: unit["age"] for unit in daemon.get("fluid", "/units")}
    assert units == {str(k): k + 1 for k in range(240)}
    entries = daemon.get("fluid", "/audit")
    alerts = [entry["body"] for entry in entries if entry["kind"] == "alert"]
    # A rig that is killed between reporting a failure and noting it reports that one again.
    assert all(one["kind"] == "repeated" and one["unit"] in resumed_at for one in alerts), alerts
    assert daemon.verify()["decisions"] == 1


def test_it_calls_back_on_a_stop_and_on_its_withdrawal(daemon):
    daemon.create(plan())
    heard = []

    def on_stop(decision):
        heard.append(decision["age"])
        raise OSError("the relay is stuck")

    with Rig("fluid", "rig", address(daemon), on_stop=on_stop, on_continue=heard.append) as rig:
        for event in FLUID[:5]:
            assert rig.flush(60) and not rig.stopped
            rig.failure("old", event["unit"], np.float32(event["age"]))
        assert rig.flush(60) and rig.stopped and heard == [1.08]
        daemon.kill()
        daemon.start()  # and publishes the same stop again
        void = {"action": "void", "unit": "A5", "by": "tester", "reason": "the fixture failed"}
        daemon.http.post("/api/experiments/fluid/actions", json=void).raise_for_status()
        until(lambda: not rig.stopped)
        rig.failure("old", "A6", 1.2)
        assert rig.wait_for_stop(60)["revision"] == 3
    assert (heard[0], heard[1]["action"], heard[2:]) == (1.08, "continue", [1.2])


@pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)
def test_it_does_not_obey_the_stop_of_an_earlier_experiment(daemon, tmp_path):
    daemon.create(plan())
    with Rig("fluid", "rig", address(daemon)) as rehearsal:
        rehearsal.send(FLUID[:5])
        assert rehearsal.wait_for_stop(60)
    daemon.kill()
    daemon.db, heard = str(tmp_path / "new.db"), []
    with Rig("fluid", "rig", address(daemon), on_stop=heard.append) as rig:
        rig.failure("old", "A1", 0.3)
        until(lambda: "no receipt" in rig.trouble)
        daemon.start()
        until(lambda: "unknown experiment" in rig.trouble)
        daemon.create(plan())
        assert (rig.flush(60), rig.stopped, heard) == (True, False, [])
    assert (daemon.get("fluid")["failures"]["old"], daemon.get("fluid")["alerts"]) == (1, [])


@EMBEDDED
def test_it_waits_for_its_experiment_and_then_keeps_in_touch(daemon, connect):
    watcher = connect(daemon.mqtt_port, "precede/fluid/receipts/rig")
    with Rig("fluid", "rig", address(daemon), heartbeat=0.05) as rig:
        rig.alive(3)
        until(lambda: "started" in rig.trouble)
        daemon.create(plan())
        assert watcher.hear("precede/fluid/receipts/rig", 4)["status"] == "duplicate"
    kinds = [entry["kind"] for entry in daemon.get("fluid", "/audit")]
    assert (kinds, daemon.get("fluid")["rigs"]["rig"]["age"]) == (
        ["plan", "event", "evaluation"],
        3,
    )


@EMBEDDED
def test_send_through_an_outage_and_a_refusal(daemon, precede, tmp_path):
    daemon.create(plan())

    def send(*arguments, **options):
        return precede(
            "send", "fluid", *arguments, "--rig", "r", "--broker", address(daemon), **options
        )

    assert send("failure", "--group", "old", "--unit", "A1", "--age", 0.49) == "seq 1: stored\n"
    daemon.kill()
    offline = send(json.dumps(FLUID[1]), "--wait", 0.2, code=3)
    assert "1 in the spool" in offline and "no broker answers" in offline
    daemon.start()
    tie = ["failure", "--unit", "A3", "--unit", "A4", "--age", 0.9]
    assert "--replaces 3" in send(*tie, "--group", "odl", code=1)
    assert send(json.dumps(FLUID[4]), "--json")["decision"] is None  # held by the gap
    hook = f"cat > {tmp_path / 'heard'}"
    assert "stop: new lasts longer than old" in send(
        *tie, "--group", "old", "--replaces", 3, "--on-stop", hook
    )
    assert json.loads((tmp_path / "heard").read_text())["age"] == 1.08
    assert send("--json")["decision"]["verdict"] == "reject"
    assert "conflict" in send(json.dumps(failure("A1", 2)), code=1)
    assert "--age is missing" in send("alive", code=1)


@EMBEDDED
def test_send_reads_lines_and_imports_nothing_heavy(daemon):
    daemon.create(plan())
    command = [PRECEDE[0], "-X", "importtime", *PRECEDE[1:], "send", "fluid", "-", "--rig", "r"]
    result = subprocess.run(
        command,
        input="\n\n".join(map(json.dumps, FLUID[:5])),
        capture_output=True,
        text=True,
        env=environment(PRECEDE_BROKER=address(daemon)),
    )
    assert (result.returncode, result.stdout[:22]) == (0, "stop: new lasts longer")
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    heavy = {"numpy", "engine", "fastapi", "starlette", "uvicorn", "httpx", "sqlalchemy", "jinja2"}
    assert "paho" in imported and not imported & heavy
