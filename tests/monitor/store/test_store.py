"""What the store promises, on both databases."""

import json
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from monitor.common.errors import UserError
from monitor.recording import messages
from monitor.schema.receipts import Message
from monitor.store import bulk, queries, schema
from monitor.store.database import Database
from tests.support.harness import Harness
from tests.support.samples import FLUID, alive, failure, plan

pytestmark = pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)


def test_migrations_build_the_schema(lab):
    differences = lab.read(
        lambda db: compare_metadata(MigrationContext.configure(db), schema.metadata)
    )
    assert differences == []


def test_a_migration_that_is_cut_short_leaves_nothing_behind(url, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("alembic.op.create_index", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            Database(url, create=True)
    assert Harness(url).start(plan())


def test_a_database_from_a_newer_release_is_refused(unchecked, url):
    with unchecked.database.writing() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    before = unchecked.read(queries.read_head)
    with pytest.raises(UserError, match="newer release"):
        Database(url, create=True)
    assert unchecked.read(queries.read_head) == before
    assert unchecked.read(lambda db: db.scalar(text("SELECT * FROM alembic_version"))) == "9999"


def test_one_hurried_batch_ends_as_the_same_messages_do_one_by_one(lab):
    events = [e for event in FLUID for e in (alive(event["age"] - 0.001), event, event)]
    for name in ("calm", "hurried"):
        lab.start(plan(name))
    lab.send(*events, to="calm")
    batch = [Message("hurried", "rig", json.dumps(e).encode(), "receipts/rig") for e in events]
    lab.write(lambda recorder: [messages.receive(recorder, one) for one in batch], hurried=True)
    assert [notice.channel for notice in lab.recorder.notices] == ["status", *["receipts/rig"] * 60]
    calm, hurried = (
        [(e["kind"], e["body"] | {"experiment": ""}) for e in lab.entries() if e["experiment"] == n]
        for n in ("calm", "hurried")
    )
    assert calm[1:] == hurried[1:]
    for key in ("state", "failures", "verdict", "placements", "alerts"):
        assert lab.get("calm")[key] == lab.get("hurried")[key]


@pytest.mark.parametrize("statement", ["UPDATE audit SET actor = 'x'", "DELETE FROM audit"])
def test_the_log_is_append_only(lab, statement):
    lab.start(plan())
    with pytest.raises(DBAPIError, match="append-only"), lab.database.writing() as db:
        db.execute(text(statement))


def test_the_main_job_with_a_restart_before_every_message(lab):
    lab.start(plan())
    for event in FLUID:
        lab.restart()
        lab.send(alive(event["age"] - 0.001), event)
        assert lab.verdict == ("reject" if event["age"] >= 1.08 else None)
    assert lab.get()["failures"] == {"old": 10, "new": 10}
    assert [entry["body"] for entry in lab.entries("decision")] == lab.outbox("decision")
    assert lab.outbox("decision") == [lab.decision]


def test_an_event_and_all_that_follows_from_it_commit_together(lab):
    lab.start(plan())
    lab.send(*FLUID[:4])
    before = lab.entries(), lab.get()

    def crash(recorder):
        deciding = b'{"type":"failure","group":"old","unit":"A5","age":1.08}'
        messages.receive(recorder, Message("fluid", "rig", deciding))
        recorder.transaction.flush()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        lab.write(crash)
    assert (lab.entries(), lab.get(), lab.outbox("decision")) == (*before, [])
    lab.restart()
    lab.send(FLUID[4])
    assert [entry["kind"] for entry in lab.entries()[-3:]] == ["event", "evaluation", "decision"]


def test_two_writers_keep_one_chain_and_one_decision(lab, url):
    lab.start(plan(clock="unit", groups={"old": 40, "new": 10}))
    other = Harness(url)
    events = [failure(f"A{k}", k) for k in range(1, 41)] + [failure(f"B{k}", 99) for k in range(10)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda writer: writer.send(*events), [lab, other]))
    other.database.close()
    assert (len(lab.entries("event")), len(lab.entries("decision"))) == (50, 1)


def test_ages_and_awkward_text_are_kept_exactly(lab):
    lab.start(plan(title="'; DROP TABLE audit; -- Ω"))
    age = Decimal("0.12345678901234567890123456789")
    lab.send(failure("A%s:😀\\", age), rig="Öfen 1")
    lab.send(b"\x00\xff", b'"\\u0000"', rig="a\x00b")
    lab.send(b"{}", to="no\x00such")
    (event,) = lab.read(lambda db: list(queries.entries(db, "fluid", ["event"])))
    assert event.to_dict()["body"] == {"rig": "Öfen 1", "events": [failure("A%s:😀\\", age)]}
    assert len(lab.entries("refusal")) == 3


def test_the_outbox_holds_only_the_newest_revision_until_it_is_sent(lab):
    lab.start(plan())
    lab.send(*FLUID[:5])
    lab.act("void", unit="A5")
    assert [decision["revision"] for decision in lab.outbox("decision")] == [2]
    parcels = lab.read(queries.parcels, 0, 10)
    lab.write(lambda recorder: recorder.transaction.mark_sent(parcels))
    assert lab.outbox("decision") == []
    for _ in range(2):
        lab.write(lambda recorder: recorder.transaction.repost_decision("fluid"))
    assert lab.outbox("decision") == [lab.decision]


def test_silence_is_found_by_query(lab):
    lab.start(plan(silent_after=60))
    lab.pass_time(61)
    assert lab.alerts == ["silent"]


def test_a_long_log_is_read_in_pages(lab):
    lab.write(lambda recorder: [recorder.note("started") for _ in range(4500)])
    for limit, last in [(None, 4500), (2001, 2011), (4000, 4010), (3, 13)]:
        found = lab.read(lambda db, n=limit: list(queries.entries(db, after=10, limit=n)))
        assert [entry.position for entry in found] == list(range(11, last + 1))


def test_a_query_left_half_read_keeps_no_old_snapshot(unchecked):
    database = unchecked.database
    with database.writing() as db, database.reading():  # so that the pool has two connections
        db.execute(text("CREATE TABLE numbers (n INTEGER)"))
        db.execute(text("INSERT INTO numbers VALUES (1), (2), (3)"))
    with database.reading() as db:
        half_read = db.execute(text("SELECT n FROM numbers"))
        next(half_read)
    for count in (4, 5, 6):
        with database.writing() as db:
            db.execute(text("INSERT INTO numbers VALUES (0)"))
        for _ in range(3):
            with database.reading() as db:
                assert db.scalar(text("SELECT count(*) FROM numbers")) == count


@pytest.mark.parametrize("rows", [99, 100, 101, 250])
def test_every_row_of_a_bulk_insert_is_written_and_replaced(unchecked, rows):
    for state in ("1", "2"):
        given = {("fluid", f"slot {k}", state) for k in range(rows)}
        with unchecked.database.writing() as db:
            bulk.insert(db, schema.readings, given, replace=True)
        assert set(unchecked.read(lambda db: db.execute(schema.readings.select()).all())) == given
