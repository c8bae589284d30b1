"""A log that 918c9eb wrote, with stops that today's rules would not make."""

import json

import pytest

from monitor.review import bundle
from monitor.review.checkpoints import Key
from monitor.review.notary import Notary
from monitor.review.verify import verify
from monitor.store import browsing, queries
from monitor.web.reports import build
from tests.support.dumps import restored
from tests.support.harness import Harness
from tests.support.samples import FLUID, about, alive, failure
from tests.support.servers import ROOT

DUMP = ROOT / "tests/formats/rules/1.sql"
OUTDATED = {
    "noise": "the data cannot decide",
    "filed": "the data cannot decide",
    "sweep": "wait for more evidence",
    "typed": "contradicts itself",
    "rounded": "the data cannot decide",
}


@pytest.fixture
def lab(tmp_path):
    """As the daemon leaves it when it first starts. `sound` is a stop that still holds."""
    lab = Harness(restored(DUMP, tmp_path, "sqlite"))
    for name in lab.read(queries.unrefreshed):
        lab.write(lambda recorder, name=name: recorder.refresh(name))
    yield lab
    assert lab.problems() == []
    lab.database.close()


def test_it_verifies_with_a_warning_for_each_stop_that_would_not_be_made(tmp_path, precede):
    path = restored(DUMP, tmp_path, "sqlite")
    report = precede("audit", "verify", "--db", path, "--json")
    warnings = {found["experiment"]: found["warning"] for found in report["warnings"]}
    assert (report["ok"], report["decisions"], warnings.keys()) == (True, 6, OUTDATED.keys())
    assert all(why in warnings[name] for name, why in OUTDATED.items())
    assert "Warning: entry 19, noise: This stop" in precede("audit", "verify", "--db", path)


def test_the_old_stops_stand_and_say_so(lab, tmp_path):
    lab.send(alive(30), to="noise")
    for name in ("sound", "noise", "sweep", "typed", "rounded"):
        found = lab.get(name)
        assert (found["verdict"], found["decision"]["revision"]) == ("reject", 1)
        assert ("version 1" in " ".join(found["caveats"])) == (name in OUTDATED)
    needing = lab.read(queries.summaries, where=[browsing.VIEWS["attention"]])
    assert {"noise", "sweep", "typed", "rounded"} < {found["id"] for found in needing}
    made = lab.read(build, "filed", Notary(Key(tmp_path / "key", create=True), lab.database))
    assert ("rules would not make it" in made["html"], made["problems"]) == (True, [])
    assert bundle.verify(json.loads(json.dumps(made["bundle"]))).warnings


def test_a_running_test_moves_to_todays_rules_and_its_doubts_are_raised(lab):
    assert [entry["experiment"] for entry in lab.entries("rules")] == ["fluid"]
    assert lab.alerts == ["lookalike", "voided"]
    lab.send(FLUID[4])
    assert (lab.decision["rules"], lab.decision["open_alerts"]) == (3, ["lookalike", "voided"])


def test_an_old_stop_is_revised_under_todays_rules(lab):
    lab.send(about("withdrawal", "B9", 25), to="noise")
    assert lab.get("noise")["decision"]["revision"] == 1
    lab.send(failure("B1", 0.1), to="sound")
    decision = lab.get("sound")["decision"]
    assert (decision["action"], decision["revision"], decision["rules"]) == ("continue", 2, 3)
    lab.restart()
    assert "sound" not in [found["experiment"] for found in lab.read(verify).warnings]
