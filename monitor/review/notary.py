"""Signing the head of the log, but only while it still holds what was signed before."""

import os
import threading
import time
from hashlib import sha256
from pathlib import Path

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import ClashError, UserError
from monitor.review import checkpoints
from monitor.review.checkpoints import Key
from monitor.store import queries
from monitor.store.database import Database
from monitor.store.queries import Head


class Notary:
    def __init__(self, key: Key, database: Database) -> None:
        self.key, self._database, self._lock = key, database, threading.Lock()

    def _journal(self, database: str) -> Path:
        name = "".join(filter(str.isalnum, database))[:16]
        return self.key.path.with_name(f"checkpoints-{name}.jsonl")

    def _last(self, journal: Path) -> Json | None:
        if not journal.exists():
            return None
        with journal.open("rb") as file:
            file.seek(max(journal.stat().st_size - 8_192, 0))
            lines = file.read().splitlines()
        for line in reversed(lines):  # a crash can leave a part of one
            try:
                if not checkpoints.fault(found := codec.parse(line)):
                    return dict(found)
            except ValueError:
                continue
        return None

    def last_signed(self, database: str) -> Json | None:
        try:
            return self._last(self._journal(database))
        except OSError:  # which signing will report
            return None

    def _check_identity(self, journal: Path, is_known: bool) -> None:
        """A rewritten log must not pass for a new database by taking a new id."""
        place = sha256(self._database.location.encode(errors="replace")).hexdigest()[:16]
        record = journal.with_name(f"location-{place}")
        before = record.read_text(encoding="utf-8") if record.exists() else None
        if before == journal.name:
            return
        with self._database.reading() as db:
            if before and not is_known and queries.states(db):
                raise ClashError(
                    f"this database has experiments, but is not the one that was signed here "
                    f"before ({before}). If it was replaced on purpose, delete {record}"
                )
        record.write_text(journal.name, encoding="utf-8")

    def sign(self, head: Head, **more: object) -> Json:
        at = queries.timestamp(time.time())
        return self.key.sign(
            database=head.id, position=head.position, hash=head.hash, at=at, **more
        )

    def checkpoint(self) -> Json:
        """Raises `ClashError` if the log has lost or changed what the last checkpoint covered."""
        with self._database.reading() as db:
            journal = self._journal(queries.read_head(db).id)
        try:
            with self._lock:
                last = self._last(journal)
                self._check_identity(journal, is_known=last is not None)
                # A snapshot from before the journal was read could be behind it.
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
                with journal.open("a", encoding="utf-8") as file:
                    file.write("\n" * bool(file.tell()) + codec.dumps(signed := self.sign(head)))
                    file.flush()
                    os.fsync(file.fileno())
                return signed
        except OSError as error:
            raise UserError(f"{journal} cannot be used: {error.strerror}") from None
