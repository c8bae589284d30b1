"""Signing the head of the log, but only while it still holds what was signed before.

Each checkpoint is appended to a journal: a file beside the key, one for each database id. Before it
signs, the notary checks that the log still matches the journal's last checkpoint. Otherwise a
rewritten log would soon be given a good signature. A second file records which journal belongs to
the database's location, so that a rewritten log cannot start a fresh journal by taking a new id.
"""

import os
import threading
import time
from hashlib import sha256
from pathlib import Path

from monitor.common import codec
from monitor.common.errors import ClashError, UserError
from monitor.review import checkpoints
from monitor.review.checkpoints import Checkpoint, Key, Statement
from monitor.store import queries
from monitor.store.database import Database
from monitor.store.queries import Head

_JOURNAL_TAIL_BYTES = 8_192
"""Enough for the last several checkpoints."""


class Notary:
    def __init__(self, key: Key, database: Database) -> None:
        self.key = key
        self._database = database
        self._lock = threading.Lock()

    def last_signed(self, database_id: str) -> Checkpoint | None:
        try:
            return _last_checkpoint(self._journal(database_id))
        except OSError:  # the next attempt to sign will report this
            return None

    def checkpoint(self) -> Checkpoint:
        """Raises `ClashError` if the log has lost or changed what the last checkpoint covered."""
        with self._database.reading() as db:
            journal = self._journal(queries.read_head(db).id)
        try:
            with self._lock:
                return self._extend(journal)
        except OSError as error:
            raise UserError(f"{journal} cannot be used: {error.strerror}") from None

    def sign_extract(self, head: Head, experiment: str, extract: str) -> Checkpoint:
        """A checkpoint for a bundle. It is not added to the journal."""
        statement = _statement(head)
        statement["experiment"] = experiment
        statement["extract"] = extract
        return self.key.sign(**statement)

    def _journal(self, database_id: str) -> Path:
        name = "".join(filter(str.isalnum, database_id))[:16]
        return self.key.path.with_name(f"checkpoints-{name}.jsonl")

    def _extend(self, journal: Path) -> Checkpoint:
        """Sign the head and add it to the journal, unless it is the last one there already."""
        last = _last_checkpoint(journal)
        self._check_identity(journal, has_been_signed=last is not None)
        # The head is read after the journal. An earlier snapshot of the database could lack an
        # entry that another process has signed since, and the log would seem to have lost it.
        with self._database.reading() as db:
            head = queries.read_head(db)
            if last and queries.hash_at(db, last["position"]) != last["hash"]:
                raise ClashError(
                    f"the log no longer matches the checkpoint of {last['at'][:19]}Z. "
                    f"Run `precede audit verify --checkpoint {journal}`. If a backup was "
                    "restored on purpose, move that file away"
                )
        if last and last["position"] == head.position and last["key"] == self.key.public:
            return last
        signed = self.key.sign(**_statement(head))
        _append(journal, signed)
        return signed

    def _check_identity(self, journal: Path, has_been_signed: bool) -> None:
        """Refuse a database with experiments that has turned up under a new id in a known place."""
        place = sha256(self._database.location.encode(errors="replace")).hexdigest()[:16]
        record = journal.with_name(f"location-{place}")
        earlier_journal = record.read_text(encoding="utf-8") if record.exists() else None
        if earlier_journal == journal.name:
            return
        with self._database.reading() as db:
            if earlier_journal and not has_been_signed and queries.states(db):
                raise ClashError(
                    f"this database has experiments, but is not the one that was signed here "
                    f"before ({earlier_journal}). If it was replaced on purpose, delete {record}"
                )
        record.write_text(journal.name, encoding="utf-8")


def _statement(head: Head) -> Statement:
    now = queries.timestamp(time.time())
    return {"database": head.id, "position": head.position, "hash": head.hash, "at": now}


def _last_checkpoint(journal: Path) -> Checkpoint | None:
    if not journal.exists():
        return None
    with journal.open("rb") as file:
        file.seek(max(journal.stat().st_size - _JOURNAL_TAIL_BYTES, 0))
        lines = file.read().splitlines()
    for line in reversed(lines):
        try:
            checkpoint: Checkpoint = codec.parse(line)
            if not checkpoints.fault(checkpoint):
                return checkpoint
        except ValueError:  # a crash can leave a part of a line
            continue
    return None


def _append(journal: Path, checkpoint: Checkpoint) -> None:
    with journal.open("a", encoding="utf-8") as file:
        # The line break comes first, so that a part of a line left by a crash spoils no other.
        separator = "\n" if file.tell() else ""
        file.write(separator + codec.dumps(checkpoint))
        file.flush()
        os.fsync(file.fileno())
