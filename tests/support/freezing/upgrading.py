"""Logs that began under version 1 of the rules, and that the release has carried on."""

import sqlite3
from contextlib import closing

from monitor.store import queries
from tests.support.harness import Harness
from tests.support.samples import FLUID, alive, failure
from tests.support.servers import ROOT


def write_upgraded(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript((ROOT / "tests/formats/rules/1.sql").read_text(encoding="utf-8"))
    lab = Harness(str(path))
    with closing(lab.database):
        for name in lab.read(queries.unrefreshed):
            lab.write(lambda recorder, name=name: recorder.refresh(name))
        lab.send(FLUID[4], to="fluid")
        lab.send(alive(30), to="noise")
        lab.send(failure("B1", 0.1), to="sound")
