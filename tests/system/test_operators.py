"""Copies and restores, made as an operator might by mistake."""

import shutil

import pytest

from tests.support.samples import DECISION, EVENTS, FLUID, RECEIPTS, plan
from tests.support.servers import act, until


def kinds(daemon):
    return [alert["kind"] for alert in daemon.get("fluid")["alerts"]]


def report(daemon, connect, *events):
    rig = connect(daemon.mqtt_port, RECEIPTS)
    for number, event in enumerate(events, 1):
        rig.send(EVENTS, event)
        rig.hear(RECEIPTS, number)


def copy_file(daemon, tmp_path):
    daemon.stop()
    shutil.copy(tmp_path / "precede.db", copy := tmp_path / "copy.db")
    daemon.start()
    return copy


def test_a_stop_withdrawn_since_the_backup_is_not_published_again(
    daemon, precede, connect, tmp_path
):
    daemon.create(plan())
    report(daemon, connect, *FLUID[:5])
    precede("db", "backup", tmp_path / "monday.db", "--db", daemon.db)
    act(daemon, "void", unit="A5")
    watcher = connect(daemon.mqtt_port, DECISION)
    until(lambda: watcher.heard(DECISION) and watcher.heard(DECISION)[-1]["action"] == "continue")
    daemon.kill()
    daemon.db = str(tmp_path / "new.db")
    precede("db", "restore", tmp_path / "monday.db", "--db", daemon.db)
    rig = connect(daemon.start().mqtt_port, DECISION, RECEIPTS)
    rig.send(EVENTS, {"type": "ping"})
    rig.hear(RECEIPTS)
    assert "stop" not in [decision["action"] for decision in rig.heard(DECISION)]
    if daemon.mosquitto:  # which had kept the later revision
        assert daemon.get("fluid")["decision"]["action"] == "continue"
    else:
        assert "Stop from a backup, not confirmed" in daemon.http.get("/experiments/fluid").text
    act(daemon, "acknowledge", kind="restored")
    until(lambda: rig.heard(DECISION) and rig.heard(DECISION)[-1]["action"] == "stop")
    daemon.verify()


@pytest.mark.parametrize("how", ["restored", "copied", "another prefix", "one id"])
def test_a_copy_does_not_take_the_labs_events(
    how, mosquitto, make_daemon, precede, connect, tmp_path
):
    login = {}
    if how == "one id":
        mosquitto.start("use_username_as_clientid true", login=("precede", "secret"))
        login = {"login": "precede:secret@"}
    else:
        mosquitto.start()
    lab = make_daemon(mosquitto).start(**login)
    lab.create(plan())
    if how == "copied":
        copy = copy_file(lab, tmp_path)
    else:
        precede("db", "backup", tmp_path / "monday.db", "--db", lab.db)
        precede("db", "restore", tmp_path / "monday.db", "--db", copy := tmp_path / "copy.db")
    rehearsal = make_daemon(mosquitto, str(copy), name="rehearsal")
    rehearsal.launch_with(*["--prefix", "trial"] * (how == "another prefix"), **login)
    assert rehearsal.process.wait(60) == 1
    assert "this database is a copy" in rehearsal.log.read_text()
    if how != "one id":
        report(lab, connect, *FLUID[:5])
        assert lab.get("fluid")["decision"]["verdict"] == "reject"
        assert "no broker" not in lab.log.read_text()


@pytest.mark.parametrize(
    ("daemon", "witness"),
    [("embedded", "file"), ("mosquitto", "checkpoint"), ("mosquitto", "decision")],
    indirect=["daemon"],
)
def test_an_old_file_that_is_copied_back_is_found_out(daemon, witness, connect, tmp_path):
    daemon.create(plan())
    copy = copy_file(daemon, tmp_path)
    report(daemon, connect, FLUID[5] | {"age": 0.1})
    act(daemon, "abort")
    daemon.http.get("/api/checkpoint").raise_for_status()
    signed = connect(daemon.mqtt_port, "precede/checkpoint")
    last = daemon.get("fluid", "/audit")[-1]["position"]
    until(lambda: any(c["position"] >= last for c in signed.heard("precede/checkpoint")))
    daemon.stop()
    if witness != "file":
        shutil.rmtree(tmp_path / "state")
    if witness == "decision":
        signed.send("precede/checkpoint", "", retain=True)
    shutil.copy(copy, tmp_path / "precede.db")
    report(daemon.start(), connect, *FLUID[:5])
    assert (daemon.get("fluid")["decision"], kinds(daemon)) == (None, ["restored"])
    act(daemon, "acknowledge", kind="restored")
    daemon.stop()
    assert kinds(daemon.start()) == [], "one loss is told once"
    daemon.verify()
