"""Checkpoints, bundles, sign-offs, and finding things."""

import json
from base64 import b64decode

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from monitor.access.throttle import Throttle
from monitor.cli import main
from monitor.common.errors import UserError
from monitor.store import browsing, queries
from tests.support.samples import FLUID, failure, plan, progressive
from tests.support.tampering import edit, rewrite_chain

SWAP = [
    f"UPDATE audit SET position = {new} WHERE position = {old}"
    for old, new in ((7, 99), (9, 7), (99, 9))
]
CUT = [f"DELETE FROM {table} WHERE position > 9" for table in ("audit", "outbox")]
CUT.append("UPDATE experiments SET decision = NULL, status = replace(status, 'stopped', 'running')")
CUT.append("""UPDATE experiments SET status = replace(status, '"old":5', '"old":4')""")


@pytest.fixture
def signed(unchecked, precede, tmp_path):
    """A decided test, with checkpoints at entries 5 and 12 in a file."""
    unchecked.start(plan())
    path, lines = tmp_path / "kept.jsonl", []
    for events in (FLUID[:2], FLUID[2:5]):
        unchecked.send(*events)
        lines.append(precede("audit", "checkpoint", "--db", unchecked.url))
    path.write_text("".join(lines))
    return path


def tamper(lab, statements, rehash):
    with lab.database.writing() as db:
        for statement in (
            "DROP TRIGGER audit_no_update",
            "DROP TRIGGER audit_no_delete",
            *statements,
        ):
            db.exec_driver_sql(statement)
        if rehash:
            rewrite_chain(db)


def problems(capsys, *flags):
    with pytest.raises(SystemExit):
        main(["audit", "verify", "--json", *map(str, flags)])
    return [
        (found["entry"], found["problem"])
        for found in json.loads(capsys.readouterr().out)["problems"]
    ]


def test_the_documented_signature_is_the_one_in_use(signed):
    found = json.loads(signed.read_text().splitlines()[0])
    message = f"precede checkpoint 1\n{found['database']}\n5\n{found['hash']}\n{found['at']}\n\n"
    key = Ed25519PublicKey.from_public_bytes(b64decode(found["key"]))
    assert key.verify(b64decode(found["signature"]), message.encode()) is None


@pytest.mark.parametrize(
    ("statements", "rehash", "entry", "cause"),
    [
        ([edit(6, "0.82", "0.83")], False, 6, "does not match its hash"),
        (["DELETE FROM audit WHERE position = 7"], False, 7, "7 to 7 are missing"),
        (SWAP, False, 7, "does not match its hash"),
        (CUT, True, 10, "the tail was cut"),
        ([edit(6, "0.82", "0.83")], True, 6, "somewhere from entry 6 to 12"),
        ([edit(2, "0.49", "0.48")], True, 1, "somewhere from entry 1 to 5"),
    ],
)
def test_each_change_is_caught_and_located(
    unchecked, signed, precede, capsys, statements, rehash, entry, cause
):
    flags = ["--db", unchecked.url, "--checkpoint", signed]
    assert "Signed by the key" in precede("audit", "verify", *flags)
    tamper(unchecked, statements, rehash)
    assert (unchecked.problems() == []) == rehash  # the chain alone cannot show these
    (at, problem), *_ = problems(capsys, *flags)
    assert (at, cause in problem) == (entry, True)
    # Nor does anything sign the changed log.
    assert "audit verify" in precede("report", "fluid", "--db", unchecked.url, "-o", signed, code=1)


def test_a_rewritten_log_cannot_pass_for_a_new_database(unchecked, signed, precede):
    tamper(unchecked, [edit(6, "0.82", "0.83"), "UPDATE head SET id = 'another'"], rehash=True)
    assert "not the one that was signed" in precede(
        "audit", "checkpoint", "--db", unchecked.url, code=1
    )


def test_a_checkpoint_must_be_genuine(unchecked, signed, precede, capsys, tmp_path):
    flags = ["--db", unchecked.url, "--checkpoint", signed]
    (signer,) = precede("audit", "verify", *flags, "--json")["signers"]
    signed.write_text(signed.read_text().replace('"position":5', '"position":4'))
    assert problems(capsys, *flags) == [(None, "a checkpoint does not match its signature")]
    other = precede("audit", "checkpoint", "--db", unchecked.url, "--key", tmp_path / "other.key")
    signed.write_text(other, encoding="utf-16")  # as PowerShell saves it
    assert f"and not by {signer}" in problems(capsys, *flags, "--signer", signer)[0][1]
    assert (tmp_path / "other.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)
def test_a_bundle_holds_one_experiment_and_verifies_alone(lab, precede, capsys, tmp_path):
    lab.start(plan())
    lab.start(plan("secret"))
    for event in FLUID[:5]:
        lab.send(event)
        lab.send(event, to="secret")
    precede("report", "fluid", "--db", lab.url, "-o", tmp_path / "fluid.html")
    path = tmp_path / "fluid.bundle.json"
    whole = path.read_text()
    assert (problems(capsys, "--bundle", path), "secret" in whole) == ([], False)
    for change, cause in (
        (lambda entries: entries.pop(), "not the entries that were signed"),
        (lambda entries: entries.insert(1, entries.pop(3)), "not the entries that were signed"),
        (lambda entries: entries[1].update(actor="rig:other"), "does not match its hash"),
        (lambda entries: entries[1].clear(), "not a bundle"),
    ):
        change((bundle := json.loads(whole))["entries"])
        path.write_text(json.dumps(bundle))
        assert cause in problems(capsys, "--bundle", path)[0][1]


def test_a_sign_off_is_of_one_revision_and_its_evidence(lab):
    lab.start(plan())
    with pytest.raises(UserError, match="no decision"):
        lab.act("sign-off", revision=1)
    lab.send(*FLUID[:5])
    with pytest.raises(UserError, match="revision 1 is in force"):
        lab.act("sign-off", revision=2)
    lab.act("sign-off", revision=1)
    lab.restart()
    lab.send(FLUID[5])
    signature = {"by": "tester", "revision": 1, "reason": "why"}
    assert lab.get()["sign_offs"] == [signature | {"later": {"failures": 1, "withdrawals": 0}}]
    lab.act("correct", unit="A1", to={"age": 0.5})
    assert (lab.get()["sign_offs"], lab.get()["amended_since"]) == ([], 1)
    with pytest.raises(UserError, match="amended since you looked"):
        lab.act("sign-off", revision=1, amendments=0)
    lab.act("archive")
    lab.act("sign-off", revision=1)
    assert len(lab.get()["sign_offs"]) == 1


@pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)
def test_finding_experiments_and_entries(lab):
    lab.now = 1_772_323_200  # 2026-03-01
    lab.start(plan("quiet", title='100% "alerts":[{'))
    lab.start(progressive("relays"))
    lab.start(plan())
    lab.now += 86_400
    lab.send(failure("B1", 1), to="relays")
    lab.send(*FLUID[:5], failure("A1", 9), rig="oven")

    def listed(view, search=""):
        where = [browsing.VIEWS[view], *browsing.matching(search)]
        return [found["id"] for found in lab.read(queries.summaries, where=where)]

    assert listed("attention") == ["fluid", "relays"]
    assert (listed("all", "%"), listed("all", "RELAY"), listed("decided", "q")) == (
        ["quiet"],
        ["relays"],
        [],
    )
    counts = {"all": 3, "attention": 2, "running": 2, "decided": 1, "archived": 0}
    assert lab.read(browsing.counts, []) == counts

    def found(experiment="", **filters):
        return len(lab.read(browsing.newest, experiment, browsing.entries_of(**filters), 2**53, 99))

    assert (found(until="2026-03-01"), found(until="2026-02-28T23:59")) == (3, 0)
    assert (found(since="2026-03-02", kinds=["event"]), found("fluid", actor="oven")) == (7, 6)
    with pytest.raises(UserError, match="must be a time"):
        found(since="yesterday")


def test_the_wait_doubles_and_is_forgotten():
    throttle, waits = Throttle(free=2), []
    for _ in range(9):
        throttle.failed("name", 0)
        waits.append(throttle.wait("name", 0))
    assert waits == [0, 15, 30, 60, 120, 240, 480, 900, 900]
    throttle.failed("name", 4_000)
    assert throttle.wait("name", 4_000) == 0
