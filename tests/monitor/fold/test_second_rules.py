"""Logs that a94979b wrote, as today's daemon takes them up."""

import pytest

from monitor.review.verify import verify
from monitor.store import browsing, queries
from tests.support import frozen
from tests.support.harness import Harness
from tests.support.samples import alive

RELEASE = "a94979b"
UNSOUND_LOOKS = ("margin", "known", "slower", "defective", "calendars", "entry")


@pytest.fixture
def served(tmp_path):
    labs = []

    def serve(*names):
        labs.append(frozen.served(RELEASE, tmp_path, *names))
        return labs[-1]

    yield serve
    for lab in labs:
        lab.database.close()


def is_outdated(lab, name):
    return "rules would not make it" in " ".join(lab.get(name)["caveats"])


def test_the_daemon_writes_every_status_again_after_the_rules_have_changed(tmp_path):
    states = frozen.states(f"{RELEASE}/people")
    lab = Harness(frozen.thawed(f"{RELEASE}/people", tmp_path))
    current = {name for name, state in states.items() if state["state"] != "archived"}
    assert set(lab.read(queries.unrefreshed)) == current
    lab.database.close()


def test_a_stop_by_an_unsound_last_look_stands_with_a_warning(served):
    unsound = [
        name for look in UNSOUND_LOOKS for name in frozen.names(RELEASE, f"last-look-{look}-?")
    ]
    sound = frozen.names(RELEASE, "last-look-inspected-?")
    assert (len(unsound), len(sound)) == (18, 3)
    lab = served(*unsound, *sound)
    report = lab.read(verify)
    warned = {warning["experiment"] for warning in report.warnings}
    needing = lab.read(queries.summaries, where=[browsing.VIEWS["attention"]])
    for name in unsound + sound:
        decision = lab.get(name)["decision"]
        assert (decision["verdict"], decision["revision"], decision["rules"]) == ("reject", 1, 2)
        assert is_outdated(lab, name) == (name in unsound)
        assert (name in warned) == (name in unsound)
        assert (name in {summary["id"] for summary in needing}) == (name in unsound)
    assert report.problems == []


def test_a_running_test_reaches_its_last_look_under_todays_rules(served):
    """The rigs' calendars differ, so there is no look, however much evidence there is."""
    names = frozen.names(RELEASE, "before-last-look-calendars-?")
    lab = served(*names)
    assert [entry["experiment"] for entry in lab.entries("rules")] == names
    for name in names:
        assert lab.get(name)["decision"] is None
        for rig in ("oven-1", "oven-2"):
            lab.send(alive(1_000), rig=rig, to=name)
        decision = lab.get(name)["decision"]
        assert (decision["verdict"], decision["rules"]) == ("not_rejected", 3)
        assert not is_outdated(lab, name)
    assert lab.problems() == []


@pytest.mark.parametrize("pattern", ["seed-*", "meddled-precedence-?", "careless-*"])
def test_a_doubt_that_its_own_rules_had_does_not_make_a_stop_outdated(served, pattern):
    """These labs had alerts acknowledged, and contradicted themselves after their stops."""
    names = frozen.names(RELEASE, pattern)
    lab = served(*names)
    stopped = [name for name in names if lab.get(name)["state"] == "stopped"]
    assert stopped
    assert [name for name in stopped if is_outdated(lab, name)] == []
