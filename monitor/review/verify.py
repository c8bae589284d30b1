"""Checking a database: the hash chain, then every design, evaluation and decision, recomputed."""

from collections.abc import Iterable
from functools import partial

from sqlalchemy import Connection

from monitor.common.codec import Json
from monitor.review import checkpoints
from monitor.review.replay import Replay
from monitor.review.verification import Verification
from monitor.store import queries


def verify(db: Connection, signed: Iterable[Json] = (), signer: str | None = None) -> Verification:
    """`signed` are checkpoints, and `signer` the fingerprint that their key must have."""
    report = Verification()
    planned = check_chain(db, report)
    _check_signed(db, report, signed, signer)
    listed = {summary["id"]: summary for summary in queries.summaries(db)}
    for name in planned:
        replay = Replay(name, report)
        replay.run(
            queries.entries(db, name), partial(replay.check_tables, db, listed.pop(name, None))
        )
    for name in listed:
        report.add(None, name, "the experiment has no plan in the log")
    for position, name in queries.forged_parcels(db):
        report.add(position, name, "the decision in the outbox is not the one in the log")
    report.experiments = len(planned)
    return report


def _check_signed(
    db: Connection, report: Verification, signed: Iterable[Json], signer: str | None
) -> None:
    """A change lies between the last checkpoint that still matches and the first that fails."""
    head, trusted, good = queries.read_head(db), [], 0
    for checkpoint in signed:
        why = checkpoints.fault(checkpoint, signer)
        if why := why or ("is of another database" if checkpoint["database"] != head.id else None):
            report.add(None, None, f"a checkpoint {why}")
        else:
            trusted.append(checkpoint)
    report.signers = sorted({checkpoints.fingerprint(checkpoint["key"]) for checkpoint in trusted})
    for checkpoint in sorted(trusted, key=lambda checkpoint: checkpoint["position"]):
        position, when = checkpoint["position"], f"the checkpoint of {checkpoint['at']}"
        if (found := queries.hash_at(db, position)) == checkpoint["hash"]:
            good = position
        elif found is None and position > head.position:
            span = f"entries {head.position + 1} to {position}"
            report.add(head.position + 1, None, f"the tail was cut: {when} covers {span}")
            return
        else:
            span = f"from entry {good + 1} to {position}"
            report.add(
                good + 1, None, f"the chain was rewritten: it leaves {when} somewhere {span}"
            )
            return


def check_chain(db: Connection, report: Verification) -> dict[str, None]:
    """Gives the experiments that have a plan, in order."""
    planned: dict[str, None] = {}
    last = 0
    for entry in queries.entries(db):
        if entry.position != last + 1:
            report.add(last + 1, None, f"entries {last + 1} to {entry.position - 1} are missing")
        elif entry.digest(report.head) != entry.hash:
            report.add(entry.position, entry.experiment, "the entry does not match its hash")
        last, report.head = entry.position, entry.hash
        report.entries += 1
        if entry.kind == "plan" and entry.experiment:
            planned[entry.experiment] = None
    head = queries.read_head(db)
    if (head.position, head.hash) != (last, report.head):
        report.add(last, None, f"the log ends here, but its head says entry {head.position}")
    return planned
