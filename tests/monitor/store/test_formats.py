"""Databases written by released versions open whole, and carry on where they left off."""

from contextlib import closing

import pytest

from monitor.access import accounts
from monitor.common.errors import ClashError
from monitor.runtime.copying import unserved
from monitor.store import queries
from monitor.store.database import Database
from tests.support.dumps import restored
from tests.support.harness import Harness
from tests.support.samples import alive, failure, plan
from tests.support.servers import ROOT
from tests.support.sparkplug import EdgeNode

DUMPS = sorted(ROOT.glob("tests/formats/*.sql"))


pytestmark = pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_an_old_database_carries_on(tmp_path, dump, precede, url):
    """Each has `decided`, and `fluid` with five old failures by 1.08 and oven-2 at 1."""
    path = restored(dump, tmp_path, url)
    assert precede("db", "backup", tmp_path / "copy.db", "--db", path, "--json")["entries"]
    assert precede("audit", "verify", "--db", path).startswith("OK")  # before any migration
    assert precede("export", "fluid", "--db", path).count(",failed,") == 5
    lab = Harness(path)
    assert (lab.problems(), lab.get("decided")["decision"]["verdict"]) == ([], "reject")
    assert lab.get()["waiting_for"] == "oven-2 is at 1 h and must reach 1.08 h"
    lab.send(alive(2, seq=8), rig="oven-2")
    assert (lab.verdict, lab.decision["age"], lab.alerts) == ("reject", 1.08, [])
    assert (lab.decision["p_value"] <= lab.decision["size"], lab.problems()) == (True, [])
    lab.database.close()


@pytest.mark.parametrize("dump", DUMPS[1:], ids=lambda path: path.stem)
def test_old_readings_and_notifications_carry_on(tmp_path, dump, url):
    """In `mapped`, B1 and A1 have one failing reading of two. A1's is in a birth that is held."""
    lab = Harness(restored(dump, tmp_path, url))
    lab.connection = "second"
    lab.publish("cell/B1", {"n": 3, "value": 1.5}, to="mapped")
    node = EdgeNode(lambda topic, payload: lab.publish(topic, payload, to="mapped"), seq=5)
    node.data("A1", Hours=6, Vibration=3.0)
    assert lab.lives("mapped") == {"A1": (1, 5), "B1": (1, 2)}
    parcel, _ = lab.read(queries.next_notification, "mail", ())
    assert (parcel.experiment, lab.get("imported")["after_the_fact"]) == ("imported", True)
    assert lab.problems() == []
    lab.database.close()


@pytest.mark.parametrize("dump", DUMPS[2:], ids=lambda path: path.stem)
def test_old_accounts_draws_and_designs_carry_on(tmp_path, dump, url):
    lab = Harness(restored(dump, tmp_path, url))
    assert accounts.matches(lab.read(accounts.existing, "dana"), "long enough")
    assert [signed["by"] for signed in lab.get("decided")["sign_offs"]] == ["dana"]
    drawn = lab.get("drawn")["removals"]
    for name in ("drawn", "three", "anytime", "quick", "paired"):
        assert lab.send(failure("A2", 2), to=name)["counted"]
    assert (len(drawn), lab.get("drawn")["removals"], lab.problems()) == (4, drawn, [])
    lab.database.close()


def test_old_rounds_and_adaptive_tests_carry_on(tmp_path, url):
    """In `fluid`, oven-1 has had rounds at 24 h and 48 h. oven-2's second round was undone."""
    lab = Harness(restored(ROOT / "tests/formats/adaptive/1.sql", tmp_path, url))
    stops = {"capped": 96, "margin": 5, "three": 6, "known": 50}
    assert ({name: lab.get(name)["decision"]["age"] for name in stops}, lab.problems()) == (
        stops,
        [],
    )
    lives = {"A1": (0, 24), "A2": (24, 48), "B1": (None, 0), "B6": (None, 24), "B7": 24}
    assert {unit: lab.lives()[unit] for unit in lives} == lives
    lab.act("undo-round", rig="oven-1")
    lab.act("round", rig="oven-1", age=48, failed=["A2", "A3", "A4"])
    lab.act("round", rig="oven-2", age=48, failed=["A6", "A7", "A8"])
    assert (lab.verdict, lab.decision["age"], lab.problems()) == ("reject", 48, [])
    lab.database.close()


def test_what_a_release_dropped_in_silence_is_found(tmp_path, url):
    """B1's ending was lost by a new plan in `renamed`, and came before the plan in `early`. In
    `told` it came from a stray rig, which had its alert. In `fluid` its counter was reset."""
    lab = Harness(restored(ROOT / "tests/formats/uncounted/1.sql", tmp_path, url))
    lab.publish("cell/B1", {"n": 7, "ah": 0})
    for name, units in {"renamed": ["B1"], "early": ["B1"], "told": [], "fluid": ["B1"]}.items():
        lab.send({"type": "ping"}, to=name)
        assert uncounted_units(lab, name) == units, name
    assert lab.problems() == []
    lab.database.close()


def test_what_was_uncounted_still_is(tmp_path, url):
    """B1 reads as failing in `fluid`, and its failure at 2 was refused in `refused`. A failure
    for `later` came past the quota."""
    lab = Harness(restored(ROOT / "tests/formats/uncounted/2.sql", tmp_path, url))
    with pytest.raises(ClashError, match="still reads as failing"):
        lab.act("acknowledge", kind="uncounted")
    lab.send(failure("B1", 3), to="refused")
    assert uncounted_units(lab, "refused") == ["B1"]
    lab.start(plan("later"))
    assert (set(uncounted_units(lab, "later")), lab.problems()) == ({"B2", None}, [])
    lab.database.close()


def uncounted_units(lab, name):
    return [alert["unit"] for alert in lab.get(name)["alerts"] if alert["kind"] == "uncounted"]


def test_no_database_is_upgraded_under_a_daemon_that_serves_it(tmp_path, url, precede):
    path = restored(DUMPS[2], tmp_path, url)
    with closing(Database(path)) as old:
        with unserved(old):
            exposed = "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0", "--host", "lab.example"
            assert "another daemon is using it" in precede("serve", "--db", path, *exposed, code=1)
        with old.reading() as db:
            assert db.exec_driver_sql("SELECT * FROM alembic_version").scalar() == "0003"
