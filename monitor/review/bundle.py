"""One experiment's part of the log, signed, so that it can be checked with no database.

The chain runs through every experiment. Each entry here comes with the hash before it, and the
checkpoint also signs the list of their hashes, so none can be changed, moved or left out.
"""

from collections.abc import Iterable
from hashlib import sha256
from typing import TypedDict

from sqlalchemy import Connection

from monitor import __version__
from monitor.common.errors import ClashError, NotFoundError
from monitor.review import checkpoints
from monitor.review.checkpoints import Checkpoint
from monitor.review.notary import Notary
from monitor.review.replay import Replay
from monitor.review.verification import Verification
from monitor.store import queries
from monitor.store.chain import Entry

FORMAT = "precede bundle 1"


class BundledEntry(TypedDict):
    position: int
    at: str
    experiment: str | None
    kind: str
    actor: str
    body: str
    hash: str
    previous: str
    """The hash of the entry before it in the whole log, which may be another experiment's."""


class Bundle(TypedDict):
    format: str
    version: str
    experiment: str
    checkpoint: Checkpoint
    entries: list[BundledEntry]


def make(db: Connection, name: str, notary: Notary) -> Bundle:
    """It signs nothing unless the chain is whole from the experiment's first entry to its head."""
    if not queries.exists(db, name):
        raise NotFoundError(name)
    first_entry = next(queries.entries(db, name, limit=1))
    last_position = first_entry.position - 1
    last_hash = queries.hash_at(db, last_position) or ""
    entries: list[BundledEntry] = []
    for entry in queries.entries(db, after=last_position):
        if entry.position != last_position + 1 or entry.digest(last_hash) != entry.hash:
            raise ClashError(
                f"the audit log is broken at entry {last_position + 1}: run `precede audit verify`"
            )
        if entry.experiment == name:
            entries.append(_bundled(entry, previous=last_hash))
        last_position, last_hash = entry.position, entry.hash
    head = queries.read_head(db)
    if (head.position, head.hash) != (last_position, last_hash):
        raise ClashError("the audit log does not end at its head: run `precede audit verify`")
    notary.checkpoint()  # raises if the log no longer holds what was signed before
    return {
        "format": FORMAT,
        "version": __version__,
        "experiment": name,
        "checkpoint": notary.sign_extract(head, name, _extract(entries)),
        "entries": entries,
    }


def _bundled(entry: Entry, previous: str) -> BundledEntry:
    return {
        "position": entry.position,
        "at": entry.at,
        "experiment": entry.experiment,
        "kind": entry.kind,
        "actor": entry.actor,
        "body": entry.body,
        "hash": entry.hash,
        "previous": previous,
    }


def _extract(entries: Iterable[BundledEntry]) -> str:
    """The digest by which a checkpoint signs this list of entries, in this order."""
    return sha256("\n".join(entry["hash"] for entry in entries).encode()).hexdigest()


def entries_of(bundle: Bundle) -> list[Entry]:
    return [
        Entry(
            position=entry["position"],
            at=entry["at"],
            experiment=entry["experiment"],
            kind=entry["kind"],
            actor=entry["actor"],
            body=entry["body"],
            hash=entry["hash"],
        )
        for entry in bundle["entries"]
    ]


def verify(bundle: Bundle, signer: str | None = None) -> Verification:
    """The bundle may come from anybody's file, so a wrong shape is a problem and not an error."""
    report = Verification(experiments=1)
    try:
        name, checkpoint = bundle["experiment"], bundle["checkpoint"]
        entries = entries_of(bundle)
        digests = [
            entry.digest(bundled["previous"])
            for entry, bundled in zip(entries, bundle["entries"], strict=True)
        ]
        extract = _extract(bundle["entries"])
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
