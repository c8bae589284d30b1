"""Databases written by released versions open whole, and carry on where they left off."""

import sqlite3
from contextlib import closing

import pytest

from tests.harness import Harness
from tests.samples import alive
from tests.servers import ROOT


@pytest.mark.parametrize("dump", sorted(ROOT.glob("tests/formats/*.sql")), ids=lambda p: p.stem)
def test_an_old_database_carries_on(tmp_path, dump):
    """Each has `decided`, and `fluid` with five old failures by 1.08 and oven-2 at 1."""
    with closing(sqlite3.connect(tmp_path / "old.db")) as db:
        db.executescript(dump.read_text(encoding="utf-8"))
    lab = Harness(str(tmp_path / "old.db"))
    assert (lab.problems(), lab.get("decided")["decision"]["verdict"]) == ([], "reject")
    assert lab.get()["waiting_for"] == "oven-2 is at 1 h and must reach 1.08 h"
    lab.send(alive(2, seq=8), rig="oven-2")
    assert (lab.verdict, lab.decision["age"], lab.alerts) == ("reject", 1.08, [])
    assert (lab.decision["p_value"] <= lab.decision["size"], lab.problems()) == (True, [])
    lab.database.close()
