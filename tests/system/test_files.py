"""`precede import`, `replay` and `export`, against a real daemon."""

import hashlib
import json

import pytest

from tests.support.samples import OVENS, alive, failure, plan
from tests.support.servers import ROOT

pytestmark = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)

NELSON, FLUID_PLAN = ROOT / "examples/fluid.csv", ROOT / "examples/fluid.toml"
SO_FAR = """Serial,Design,Hours,Status,Qty
A1,old,0.49,F,1
A2,old,0.64,F,1
A3,old,0.82,F,1
A4,old,0.93,F,1
,old,1,S,6
,new,1,S,10
"""


def test_an_imported_test_goes_on_live_and_is_marked(daemon, precede, tmp_path, monkeypatch):
    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    (path := tmp_path / "so far.csv").write_text(SO_FAR)
    command = ["import", path, "--plan", FLUID_PLAN, "--by", "day shift"]
    assert "give --running" in precede(*command, code=1)
    for _ in range(2):
        assert "after the fact" in precede(*command, "--running")
    assert "needs a new id" in precede(*command, "--taken-off", code=1)
    assert "Planned after the fact" in daemon.http.get("/").text

    for event in failure("A4", 0.93), failure("A5", 1.08):
        receipt = daemon.http.post("/api/experiments/fluid/events/any-name", json=event).json()
        assert receipt["counted"]
    decision = daemon.get("fluid")["decision"]
    assert (decision["age"], decision["placements"], decision["after_the_fact"]) == (
        1.08,
        [5],
        True,
    )
    planned, imported, *_ = daemon.get("fluid", "/audit")
    assert (planned["body"]["after_the_fact"], imported["actor"]) == (True, "day shift")
    digest = hashlib.sha256(SO_FAR.encode()).hexdigest()
    assert imported["body"]["file"] == {"name": "so far.csv", "sha256": digest}

    flags = ["--baseline", "old", "--r", 6, "--spending", "extremes", "--json"]
    assert precede("import", NELSON, "--id", "whole", *flags)["decision"]["age"] == 1.08
    path.write_text(SO_FAR.replace(",old,1,", ",old,0.95,"))
    assert "is running at 0.95" in precede(*command, "--running", "--id", "x", code=1)
    twice = {"": [failure("A1", 1), failure("A1", 2)]}
    body = {"plan": plan("x"), "events": twice, "by": "tester", "reason": "why"}
    assert "Conflict" in daemon.http.post("/api/imports", json=body).text
    assert daemon.verify()["experiments"] == 2


def test_an_export_imports_as_the_same_experiment(daemon, precede, tmp_path, monkeypatch):
    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    daemon.create(plan(rigs=OVENS))
    for rig, events in {
        "oven-1": [failure("A1", 1.5, after=1), failure("B1", 2)],
        "oven-2": [{"type": "withdrawal", "group": "new", "unit": "=B6", "age": 0.1}, alive(0.3)],
    }.items():
        daemon.http.post(f"/api/experiments/fluid/events/{rig}", json=events).raise_for_status()
    (tmp_path / "plan.json").write_text(json.dumps(plan(rigs=OVENS)))
    for form, flags in {"json": [], "csv": ["--plan", tmp_path / "plan.json"]}.items():
        precede("export", "fluid", "-o", path := tmp_path / f"out.{form}")
        assert (
            path.read_bytes()
            == daemon.http.get(f"/api/experiments/fluid/export?format={form}").content
        )
        precede("import", path, "--id", form, *flags)
        assert precede("export", form) == precede("export", "fluid")


@pytest.mark.parametrize("clock", ["rig", "unit"])
def test_a_replay_stops_when_it_is_told(daemon, precede, clock):
    where = ["--url", daemon.url, "--broker", f"127.0.0.1:{daemon.mqtt_port}", "--json"]
    daemon.create(plan(clock=clock))
    played = precede("replay", NELSON, "fluid", *where)
    assert (played["age"], played["decision"]["age"]) == (1.08, 1.08)
    assert daemon.get("fluid")["failures"] == {"old": 5, "new": 0}
    daemon.create(plan("whole", clock=clock))
    assert precede("replay", NELSON, "whole", "--to-the-end", *where)["age"] == 8.71
    assert (daemon.get("whole")["failures"], daemon.get("whole")["alerts"]) == (
        {"old": 10, "new": 10},
        [],
    )


RELOADED = """Design,Meter on,Meter off,Remarks
old,0,410,
old,410,1065,at the weld
old,1065,1585,
new,1585,1790,
new,1790,2120,
new,2120,7120,runout
"""


def test_import_and_upload_take_the_answers_to_a_files_questions(daemon, precede, tmp_path):
    def ages(experiment):
        return sorted(unit["age"] for unit in daemon.get(experiment, "/units"))

    def upload(**fields):
        files = {"file": ("uploaded.csv", RELOADED)}
        given = {"baseline": "old", "suspended": "off", "by": "tester", "reason": "why"} | fields
        return daemon.http.post("/forms/upload", data=given, files=files).json()

    (path := tmp_path / "imported.csv").write_text(RELOADED)
    command = ["import", path, "--baseline", "old", "--taken-off", "--url", daemon.url]
    command += ["--statistic", "adaptive"]
    assert "--start-is counter" in precede(*command, code=1)
    precede(*command, "--start-is", "counter", "--suspended-is", "runout")
    assert ages("imported") == [205, 330, 410, 520, 655, 5000]

    question = upload()["detail"]
    assert "counter in the field “start is”" in question and "--" not in question
    assert "'runout' in the field “suspended is”" in upload(start_is="counter")["detail"]
    answers = {"start_is": "counter", "failed_is": "''\r\nat the weld", "suspended_is": "runout"}
    assert "new: 3 units (2 failed, 1 withdrawn)" in upload(**answers)["html"]
    upload(**answers, then="import")
    assert ages("uploaded") == ages("imported")
