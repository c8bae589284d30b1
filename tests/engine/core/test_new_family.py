"""A new family, with an option of its own, needs only its folder and its place in the registry."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.samples import asking
from tests.support.servers import PRECEDE, ROOT, Daemon, environment


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """The search path of a copy of the engine that has the toy family, with the real monitor."""
    copy = shutil.copytree(ROOT / "engine", tmp_path / "source/engine")
    (copy / "lead").mkdir()
    shutil.copy(Path(__file__).with_name("toy_family.py"), copy / "lead/__init__.py")
    before, after = (copy / "registry.py").read_text().split("CATALOGUE = Catalogue(")
    listed = f"{before}from engine.lead import FAMILY\nCATALOGUE = Catalogue(FAMILY,{after}"
    (copy / "registry.py").write_text(listed)
    monkeypatch.chdir(copy.parent)
    return f"{copy.parent}:{ROOT}"


def precede(checkout, line):
    variables = environment() | {"PYTHONPATH": checkout, "COLUMNS": "200"}
    done = subprocess.run([*PRECEDE, *line.split()], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_commands_take_it_and_its_option(checkout):
    assert "The failures to look at." in precede(checkout, "design --help")
    design = "design --statistic lead --n1 10 --n2 10 --lead 4"
    assert "lead, sizes 10, 10, lead = 4, alpha = 0.05" in precede(checkout, design)
    found = json.loads(precede(checkout, f"{design} --against ph:4 --json"))
    assert found["size"] == pytest.approx(210 / 4845)
    exact_power = (40 / 50) * (36 / 46) * (32 / 42) * (28 / 38)
    assert found["power"] == pytest.approx(exact_power, abs=0.05)

    shutil.copy(ROOT / "examples/fluid.csv", ".")
    line = "analyze fluid.csv --baseline old --statistic lead --lead 4 --json"
    decision = json.loads(precede(checkout, line))
    assert (decision["verdict"], decision["age"]) == ("reject", 0.93)


def test_it_runs_live_and_has_its_pages(checkout, tmp_path):
    daemon = Daemon(tmp_path, forked=False)
    try:
        daemon.start(PYTHONPATH=checkout)
        assert 'name="option_lead"' in daemon.http.get("/new").text
        daemon.create(asking("lead", {"old": 10, "new": 10}, {"lead": 4}, name="toy"))
        for age in range(1, 5):
            assert daemon.get("toy")["state"] == "running"
            assert "<svg" in daemon.http.get("/experiments/toy").raise_for_status().text
            event = {"type": "failure", "group": "old", "unit": f"A{age}", "age": age}
            daemon.http.post("/api/experiments/toy/events/rig", json=event).raise_for_status()
        assert daemon.get("toy")["decision"]["verdict"] == "reject"
        assert "new lasts longer than old" in daemon.http.get("/experiments/toy").text
        assert "lead = 4" in daemon.http.get("/api/experiments/toy/report").text
    finally:
        daemon.http.close()
        daemon.kill()
