"""Backups of a running daemon, restoring them, and moving a lab."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import select

from monitor.rig import Rig
from monitor.store import schema
from monitor.store.database import Database
from tests.support.samples import DECISION, EVENTS, FLUID, alive, plan
from tests.support.servers import act, until

EMBEDDED = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)


def rows(location):
    with closing(Database(str(location))) as database, database.reading() as db:
        return {name: sorted(db.execute(select(t))) for name, t in schema.metadata.tables.items()}


@EMBEDDED
def test_a_lab_moves_to_postgres_and_carries_on(daemon, postgres, precede, connect, tmp_path):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port)
    rig.send(EVENTS, FLUID[:4])
    rig.send(EVENTS, alive(1))
    (signed := tmp_path / "signed.json").write_text(daemon.http.get("/api/checkpoint").text)
    daemon.add("dana", "operator")
    target = postgres.new_database()
    assert "another daemon is using it" in precede("db", "move", target, "--db", daemon.db, code=1)
    daemon.stop()

    before = rows(daemon.db)
    assert precede("db", "move", target, "--db", daemon.db, "--json")["experiments"] == 1
    assert rows(daemon.db)["audit"][:-1] == before["audit"]
    after = rows(target)
    assert '"event":"moved"' in after["audit"].pop().body
    assert after.pop("head")[0].id == before.pop("head")[0].id
    assert after == before
    assert "is not empty" in precede(
        "db", "restore", tmp_path / "precede.db", "--db", target, code=1
    )
    assert "has been moved" in precede("db", "split", 1, "--db", daemon.db, code=1)
    daemon.launch_with()
    assert daemon.process.wait(60) == 1
    assert f"has been moved. It is {target.replace('ql:', 'ql+psycopg:')}" in daemon.log.read_text()

    daemon.db = target
    rig = connect(daemon.start().mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[4])
    assert rig.hear(DECISION)["verdict"] == "reject"
    assert precede("audit", "verify", "--db", target, "--checkpoint", signed).startswith("OK")
    assert "another daemon" in precede("db", "move", tmp_path / "back.db", "--db", target, code=1)


@pytest.mark.parametrize("daemon", ["embedded", "embedded+postgres"], indirect=True)
def test_a_backup_in_mid_stream_and_what_the_rig_brings_back(daemon, postgres, precede, tmp_path):
    daemon.create(plan(groups={"old": 60, "new": 60}, test={"statistic": "precedence"}))
    backup = tmp_path / "monday.db"
    with Rig("fluid", "rig", f"mqtt://127.0.0.1:{daemon.mqtt_port}") as rig:
        for k in range(100):
            rig.failure("old" if k % 2 else "new", k, k + 1)
        until(lambda: daemon.get("fluid")["failures"]["old"])
        precede("db", "backup", backup, "--db", daemon.db)
        rig.failure("old", "late", 200)
        assert rig.flush(60)
        assert "exists already" in precede("db", "backup", backup, "--db", daemon.db, code=1)
        assert [(f, f.stat().st_mode & 0o77) for f in tmp_path.glob("monday*")] == [(backup, 0)]
        assert precede("audit", "verify", "--db", backup).startswith("OK")

        daemon.kill()
        daemon.db = postgres.new_database() if "postgres" in daemon.db else tmp_path / "new.db"
        precede("db", "restore", backup, "--db", daemon.db)
        daemon.start()
        rig.alive(201)
        until(lambda: len(daemon.get("fluid", "/units")) == 101, "the rig to fill the gap")
    assert "gap" not in str(daemon.get("fluid")["alerts"])
    assert "is a backup" in precede("user", "list", "--db", backup, code=1)
    daemon.verify()


@pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)
def test_a_restore_brings_back_no_withdrawn_stop_and_hides_no_true_one(daemon, precede, tmp_path):
    daemon.create(plan())
    backup, stops = tmp_path / "monday.db", []
    with Rig("fluid", "rig", f"127.0.0.1:{daemon.mqtt_port}", on_stop=stops.append) as rig:
        for event in FLUID[:4]:
            rig.send(event)
        assert rig.flush(60)
        precede("db", "backup", backup, "--db", daemon.db)
        rig.send(FLUID[4])
        until(lambda: stops)
        act(daemon, "void", unit="A5")
        until(lambda: not rig.stopped)

        daemon.kill()
        precede("db", "restore", backup, "--db", new := str(tmp_path / "new.db"))
        daemon.db = new
        daemon.start()
        rig.alive(FLUID[4]["age"])
        until(lambda: daemon.get("fluid")["failures"]["old"] == 5, "the rig to fill the gap")
        held = daemon.get("fluid")
        assert (held["decision"], held["alerts"][0]["kind"]) == (None, "restored")
        assert "a backup was restored" in held["waiting_for"]
        act(daemon, "void", unit="A5")
        act(daemon, "acknowledge", kind="restored")
        assert daemon.get("fluid")["decision"] is None
        rig.failure("old", "A6", FLUID[4]["age"] + 0.001)
        until(lambda: len(stops) == 2, "the true stop")
    assert stops[1]["revision"] > 1_000
    assert daemon.verify()["decisions"] == 1


@EMBEDDED
def test_a_damaged_log_is_backed_up_but_not_restored(daemon, precede, tmp_path):
    daemon.create(plan())
    daemon.stop()
    with closing(sqlite3.connect(tmp_path / "precede.db")) as db:
        db.executescript("DROP TRIGGER audit_no_update; UPDATE audit SET actor = 'x'")
    backup, new = tmp_path / "backup.db", tmp_path / "new.db"
    assert "was written, but" in precede("db", "backup", backup, "--db", daemon.db, code=1)
    assert "damaged at entry 1" in precede("db", "restore", backup, "--db", new, code=1)
    assert rows(new)["audit"] == []
    nowhere = tmp_path / "no/such.db"
    assert "cannot write" in precede("db", "backup", nowhere, "--db", daemon.db, code=1)
