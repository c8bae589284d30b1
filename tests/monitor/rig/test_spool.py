"""The rig's spool, with no network."""

import json
import sqlite3
from contextlib import closing

import pytest

from monitor.rig import Rig, RigError
from monitor.rig.spool import Spool
from tests.support.samples import about, alive, failure
from tests.support.servers import ROOT, free_port


@pytest.fixture
def reopen(tmp_path):
    opened = []

    def reopen(rig="rig"):
        opened.append(Spool(tmp_path / "spool", "fluid", rig))
        return opened[-1]

    yield reopen
    for spool in opened:
        spool.close()


def drain(spool):
    sent = []
    while message := spool.next():
        sent.append(json.loads(message.payload))
        spool.answer(message, "{}", refused=False)
    return sent


def test_numbers_go_on_across_processes_and_only_unsent_heartbeats_merge(reopen):
    spool = reopen()
    spool.add([alive(1)])
    first = spool.next()
    for events in [alive(2)], [alive(3)], [failure("A1", 4)], [alive(6)], [alive(5)]:
        reopen().add(events)
    spool.add([about("alive", "B1", 7)])
    assert reopen().next() == first
    assert [(e["seq"], e["age"]) for e in drain(spool)] == list(enumerate([1, 3, 4, 6, 5, 7], 1))
    spool.add([alive(8)])
    assert drain(reopen()) == [alive(8, seq=7)]


@pytest.mark.parametrize(
    ("age", "earlier", "sent"),
    [(1, None, [1]), (9, None, None), (9, "forget", [9]), (9, "resend", [2, 3, 9])],
)
def test_a_spool_that_served_another_experiment_with_this_id(reopen, age, earlier, sent):
    spool = reopen()
    spool.join("first", None)
    spool.add([failure("A1", 2)])
    spool.add([failure("A2", 3)])
    drain(spool)
    spool = reopen()
    spool.add([failure("A3", age)])
    spool = reopen() if earlier else spool  # as when the flag follows the error
    if sent is None:
        with pytest.raises(RigError, match="earlier experiment"):
            spool.join("second", earlier)
    else:
        spool.join("second", earlier)
        assert [(e["seq"], e["age"]) for e in drain(spool)] == list(enumerate(sent, 1))


def test_a_file_that_is_not_this_rig_s_spool_is_left_alone(reopen, tmp_path):
    reopen()
    with pytest.raises(RigError, match="the spool of rig in fluid"):
        reopen("other")
    (tmp_path / "notes").write_text("notes" * 100)
    with pytest.raises(RigError, match="not a database"):
        Spool(tmp_path / "notes", "fluid", "rig")
    assert (tmp_path / "notes").read_text() == "notes" * 100


def test_a_released_spool_carries_on(reopen, tmp_path):
    with closing(sqlite3.connect(tmp_path / "spool")) as db:
        db.executescript((ROOT / "tests/formats/spools/1.sql").read_text())
    assert drain(reopen()) == [failure("A2", 2, seq=2), alive(3, seq=3)]


def test_a_bad_event_is_refused_before_it_takes_a_number(tmp_path):
    rig = Rig("fluid", "rig", f"127.0.0.1:{free_port()}", spool=tmp_path / "spool")
    for event, cause in [
        (failure("A1", float("nan")), "finite"),
        (failure("A1", -1), "negative"),
        (failure("A1", True), "must be a number"),
        (failure("", 1), "unit must not be empty"),
        (failure("A1", 1, seq=4), "leave out seq"),
        (failure("A1", 1, note=object()), "not JSON serializable"),
    ]:
        with pytest.raises(ValueError, match=cause):
            rig.send([alive(1), event])
    rig.failure("old", 7, "1.5")
    assert (rig.flush(0.01), rig.pending, rig.stopped) == (False, 1, False)
    rig.close(0)
    with pytest.raises(RigError, match="closed"):
        rig.alive(2)
