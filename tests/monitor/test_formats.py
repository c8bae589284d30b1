"""Databases written by released versions open whole, and carry on where they left off."""

import sqlite3
from contextlib import closing

import pytest

from monitor.store import queries
from tests.harness import Harness
from tests.samples import alive
from tests.servers import ROOT
from tests.sparkplug import EdgeNode

DUMPS = sorted(ROOT.glob("tests/formats/*.sql"))


def restored(dump, folder):
    with closing(sqlite3.connect(folder / "old.db")) as db:
        db.executescript(dump.read_text(encoding="utf-8"))
    return str(folder / "old.db")


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_an_old_database_carries_on(tmp_path, dump, precede):
    """Each has `decided`, and `fluid` with five old failures by 1.08 and oven-2 at 1."""
    path = restored(dump, tmp_path)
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
def test_old_readings_and_notifications_carry_on(tmp_path, dump):
    """In `mapped`, B1 and A1 have one failing reading of two. A1's is in a birth that is held."""
    lab = Harness(restored(dump, tmp_path))
    lab.connection = "second"
    lab.publish("cell/B1", {"n": 3, "value": 1.5}, to="mapped")
    node = EdgeNode(lambda topic, payload: lab.publish(topic, payload, to="mapped"), seq=5)
    node.data("A1", Hours=6, Vibration=3.0)
    assert lab.lives("mapped") == {"A1": (1, 5), "B1": (1, 2)}
    parcel, _ = lab.read(queries.next_notification, "mail", ())
    assert (parcel.experiment, lab.get("imported")["after_the_fact"]) == ("imported", True)
    assert lab.problems() == []
    lab.database.close()
