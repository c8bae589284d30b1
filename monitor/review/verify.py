"""Checking a database: the hash chain, then every design, evaluation and decision, recomputed.

The last entry must be the recorded head. Each decision is recomputed under the rules of its time,
and none may be missing or lack a key. Each draw must have been due, and have taken the right number
from the right units. Unsent decisions must match the log too. A rewrite is located between the last
checkpoint that matches and the first that does not. A warning does not change the exit code.
"""

from collections.abc import Iterable
from functools import partial

from sqlalchemy import Connection

from monitor.review import checkpoints
from monitor.review.checkpoints import Checkpoint
from monitor.review.replay import Replay
from monitor.review.verification import Verification
from monitor.store import queries


def verify(
    db: Connection, signed: Iterable[Checkpoint] = (), signer: str | None = None
) -> Verification:
    """`signed` are checkpoints, and `signer` the fingerprint that their key must have."""
    report = Verification()
    planned = check_chain(db, report)
    _check_checkpoints(db, report, signed, signer)
    listed = {summary["id"]: summary for summary in queries.summaries(db)}
    for name in planned:
        replay = Replay(name, report)
        replay.run(
            queries.entries(db, name), partial(replay.check_tables, db, listed.pop(name, None))
        )
    for name in listed:  # only those with no plan are left
        report.add(None, name, "the experiment has no plan in the log")
    for position, name in queries.forged_parcels(db):
        report.add(position, name, "the decision in the outbox is not the one in the log")
    report.experiments = len(planned)
    return report


def _check_checkpoints(
    db: Connection, report: Verification, signed: Iterable[Checkpoint], signer: str | None
) -> None:
    head = queries.read_head(db)
    trusted = []
    for checkpoint in signed:
        if why := checkpoints.fault(checkpoint, signer):
            report.add(None, None, f"a checkpoint {why}")
        elif checkpoint["database"] != head.id:
            report.add(None, None, "a checkpoint is of another database")
        else:
            trusted.append(checkpoint)
    report.signers = sorted({checkpoints.fingerprint(checkpoint["key"]) for checkpoint in trusted})

    # A change lies between the last checkpoint that still matches and the first that does not.
    last_match = 0
    for checkpoint in sorted(trusted, key=lambda checkpoint: checkpoint["position"]):
        position = checkpoint["position"]
        stored_hash = queries.hash_at(db, position)
        if stored_hash == checkpoint["hash"]:
            last_match = position
            continue
        which = f"the checkpoint of {checkpoint['at']}"
        if stored_hash is None and position > head.position:
            first = head.position + 1
            problem = f"the tail was cut: {which} covers entries {first} to {position}"
        else:
            first = last_match + 1
            span = f"from entry {first} to {position}"
            problem = f"the chain was rewritten: it leaves {which} somewhere {span}"
        report.add(first, None, problem)
        return


def check_chain(db: Connection, report: Verification) -> dict[str, None]:
    """Check every hash. Gives the experiments that have a plan, in order, as a dict's keys."""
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
