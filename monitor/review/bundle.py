"""One experiment's part of the log, signed, so that it can be checked with no database.

The chain runs through every experiment. Each entry here comes with the hash before it, and the
checkpoint also signs the list of their hashes, so none can be changed, moved or left out.
"""

from collections.abc import Iterable
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection

from monitor import __version__
from monitor.common.codec import Json
from monitor.common.errors import ClashError, NotFoundError
from monitor.review import checkpoints
from monitor.review.notary import Notary
from monitor.review.replay import Replay
from monitor.review.verification import Verification
from monitor.store import queries
from monitor.store.chain import Entry

FORMAT = "precede bundle 1"


def _extract(entries: Iterable[Entry]) -> str:
    return sha256("\n".join(entry.hash for entry in entries).encode()).hexdigest()


def make(db: Connection, name: str, notary: Notary) -> Json:
    """It signs nothing unless the chain is whole from the experiment's first entry to its head."""
    if not queries.exists(db, name):
        raise NotFoundError(name)
    position = next(queries.entries(db, name, limit=1)).position - 1
    previous, own, linked = queries.hash_at(db, position) or "", [], []
    for entry in queries.entries(db, after=position):
        if entry.position != position + 1 or entry.digest(previous) != entry.hash:
            raise ClashError(
                f"the audit log is broken at entry {position + 1}: run `precede audit verify`"
            )
        if entry.experiment == name:
            own.append(entry)
            linked.append(entry._asdict() | {"previous": previous})
        position, previous = entry.position, entry.hash
    if (head := queries.read_head(db))[2:] != (position, previous):
        raise ClashError("the audit log does not end at its head: run `precede audit verify`")
    notary.checkpoint()
    checkpoint = notary.sign(head, experiment=name, extract=_extract(own))
    facts = {"format": FORMAT, "version": __version__, "experiment": name}
    return facts | {"checkpoint": checkpoint, "entries": linked}


def entries_of(bundle: Json) -> list[Entry]:
    return [Entry(*(entry[key] for key in Entry._fields)) for entry in bundle["entries"]]


def verify(bundle: Any, signer: str | None = None) -> Verification:
    report = Verification(experiments=1)
    try:
        entries, checkpoint = entries_of(bundle), bundle["checkpoint"]
        name, before = bundle["experiment"], [entry["previous"] for entry in bundle["entries"]]
        digests = list(map(Entry.digest, entries, before))
        extract = _extract(entries)
    except (LookupError, TypeError, ValueError):
        report.add(None, None, "this is not a bundle from `precede report`")
        return report
    if why := checkpoints.fault(checkpoint, signer):
        report.add(None, name, f"its checkpoint {why}")
        return report
    report.entries, report.head = len(entries), checkpoint["hash"]
    report.signers = [checkpoints.fingerprint(checkpoint["key"])]
    for entry, digest in zip(entries, digests, strict=True):
        if digest != entry.hash:
            report.add(entry.position, name, "the entry does not match its hash")
    if (checkpoint.get("experiment"), checkpoint.get("extract")) != (name, extract):
        report.add(
            None, name, "these are not the entries that were signed: some are missing or new"
        )
    if not report.problems:
        Replay(name, report).run(entries)
    return report
