"""A rig's messages on disk, with the counter that numbers them.

A message gets its number when it is first sent, so heartbeats that wait can be merged. Failures
and withdrawals stay after their receipt, as the rig's own record. It is an SQLite file, which
several processes can share.

A message's `state` is `pending` until it has a receipt, and then `stored` or `refused`. It becomes
`old` if its experiment's id is used again for a new test. The one row of `owner` says whose spool
this is, which instance of the experiment it has served, and the last `seq` that it has given out.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

from platformdirs import user_state_path

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError

Earlier = Literal["forget", "resend"]
"""What to do with the messages of an earlier experiment that had the same id."""

_LOCK_TIMEOUT = 30
_FORMAT = 1
_TABLES = (
    "CREATE TABLE owner (experiment TEXT, rig TEXT, instance TEXT, seq INTEGER)",
    "CREATE TABLE messages (id INTEGER PRIMARY KEY AUTOINCREMENT, events TEXT NOT NULL, "
    "seq INTEGER, state TEXT NOT NULL DEFAULT 'pending', receipt TEXT)",
    "CREATE INDEX by_state ON messages (state, id)",
)


class RigError(UserError):
    """The spool cannot be used. The message says why, and what to do."""


class SpooledMessage(NamedTuple):
    id: int
    seq: int
    payload: bytes


def default_path(experiment: str, rig: str) -> Path:
    """Not in the working folder: a script run from another one would start counting again."""
    return user_state_path("precede", appauthor=False) / f"{experiment}@{quote(rig, '')}.spool"


def payload(events: Sequence[Json], seq: int) -> bytes:
    numbered = [event | {"seq": seq} for event in events]
    return codec.dumps(numbered if len(numbered) > 1 else numbered[0]).encode()


def _are_heartbeats(events: Sequence[Json]) -> bool:
    return all(event["type"] == "alive" for event in events)


def _supersedes(new: Sequence[Json], old: Sequence[Json]) -> bool:
    """Whether these heartbeats say all that the older ones did."""
    ages = {(event.get("group"), event.get("unit")): event.get("age", 0) for event in new}
    return _are_heartbeats([*new, *old]) and all(
        ages.get((event.get("group"), event.get("unit")), -1) >= event["age"] for event in old
    )


class Spool:
    """Not for two threads at once."""

    def __init__(self, path: Path, experiment: str, rig: str) -> None:
        self.path = path
        self._first_own_id: int | None = None
        """The first message that came through this object."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                path, _LOCK_TIMEOUT, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise RigError(f"cannot open the spool {path}: {error}") from None
        try:
            self._claim(experiment, rig)
        except RigError:
            self.close()
            raise

    def _claim(self, experiment: str, rig: str) -> None:
        """Make the tables in a new file, or check that an old one is this rig's."""
        # EXTRA also syncs the removal of the journal, which is what commits.
        with self._transaction("PRAGMA synchronous = EXTRA", "PRAGMA fullfsync = ON") as db:
            if not db.execute("SELECT * FROM sqlite_master").fetchall():
                for statement in (*_TABLES, f"PRAGMA user_version = {_FORMAT}"):
                    db.execute(statement)
                db.execute("INSERT INTO owner VALUES (?, ?, NULL, 0)", (experiment, rig))
            if db.execute("PRAGMA user_version").fetchone() != (_FORMAT,):
                raise RigError(f"{self.path} is not a spool of this release of precede")
            owner = db.execute("SELECT rig, experiment FROM owner").fetchone()
            if owner != (rig, experiment):
                raise RigError(f"{self.path} is the spool of {' in '.join(owner)}: use another")

    @contextmanager
    def _transaction(self, *pragmas: str) -> Iterator[sqlite3.Connection]:
        try:
            for statement in (*pragmas, "BEGIN IMMEDIATE"):
                self._db.execute(statement)
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise RigError(f"cannot use the spool {self.path}: {error}") from None

    def close(self) -> None:
        self._db.close()

    def add(self, events: Sequence[Json], replaces: int | None = None) -> None:
        """On disk when it returns. With `replaces`, it takes a refused message's number."""
        with self._transaction() as db:
            if replaces is not None:
                mended = db.execute(
                    "UPDATE messages SET events = ?, state = 'pending', receipt = NULL "
                    "WHERE seq = ? AND state = 'refused'",
                    (codec.dumps(events), replaces),
                )
                if not mended.rowcount:
                    raise RigError(f"the spool has no refused message with seq {replaces}")
                return
            last = db.execute("SELECT id, events, seq FROM messages ORDER BY id DESC").fetchone()
            if last:
                last_id, last_events, last_seq = last
                if last_seq is None and _supersedes(events, codec.loads(last_events)):
                    db.execute("DELETE FROM messages WHERE id = ?", (last_id,))
            added = db.execute("INSERT INTO messages (events) VALUES (?)", (codec.dumps(events),))
            self._first_own_id = self._first_own_id or added.lastrowid

    def pending(self) -> int:
        with self._transaction() as db:
            query = "SELECT count(*) FROM messages WHERE state = 'pending'"
            return int(db.execute(query).fetchone()[0])

    def refused(self) -> list[str]:
        """The receipt of each refused message that has not been mended."""
        with self._transaction() as db:
            query = "SELECT receipt FROM messages WHERE state = 'refused' ORDER BY id"
            return [receipt for (receipt,) in db.execute(query)]

    def next(self) -> SpooledMessage | None:
        """The oldest message without a receipt. Its number is on disk before it can be sent."""
        with self._transaction() as db:
            query = "SELECT id, events, seq FROM messages WHERE state = 'pending' ORDER BY id"
            if (row := db.execute(query).fetchone()) is None:
                return None
            key, events, seq = row
            if seq is None:
                db.execute("UPDATE owner SET seq = seq + 1")
                (seq,) = db.execute("SELECT seq FROM owner").fetchone()
                db.execute("UPDATE messages SET seq = ? WHERE id = ?", (seq, key))
            return SpooledMessage(key, seq, payload(codec.loads(events), seq))

    def answer(self, message: SpooledMessage, receipt: str, refused: bool) -> None:
        """Record a message's receipt. A heartbeat that has been stored is not worth keeping."""
        with self._transaction() as db:
            query = "SELECT events FROM messages WHERE id = ? AND state = 'pending'"
            row = db.execute(query, (message.id,)).fetchone()
            if not row:
                return  # another process had the receipt first
            events = codec.loads(row[0])
            if payload(events, message.seq) != message.payload:
                return  # another process had the receipt first, and has mended the message
            if _are_heartbeats(events) and not refused:
                db.execute("DELETE FROM messages WHERE id = ?", (message.id,))
            else:
                db.execute(
                    "UPDATE messages SET state = ?, receipt = ? WHERE id = ?",
                    ("refused" if refused else "stored", receipt, message.id),
                )

    def recall(self, instance: str, gaps: Sequence[Sequence[int]]) -> None:
        """Send again what the daemon once had and now lacks, as after a restore from a backup."""
        with self._transaction() as db:
            db.executemany(
                "UPDATE messages SET state = 'pending' WHERE state = 'stored' "
                "AND seq BETWEEN ? AND ? AND (SELECT instance FROM owner) = ?",
                [(first, last, instance) for first, last in gaps],
            )

    def join(self, instance: str, earlier: Earlier | None) -> None:
        """Check that the experiment that has this id now is the one that the spool has served.

        Old failures sent to a new test would corrupt it. So would leaving them out, if it is the
        same test in a new database.
        """
        with self._transaction() as db:
            (known,) = db.execute("SELECT instance FROM owner").fetchone()
            if known not in (None, instance):
                self._start_again(db, earlier)
            if known != instance:
                db.execute("UPDATE owner SET instance = ?", (instance,))

    def _start_again(self, db: sqlite3.Connection, earlier: Earlier | None) -> None:
        """Number from 1 for a new experiment. Raises `RigError` if a person must say how."""
        query = "SELECT id, events, state FROM messages WHERE state != 'old' ORDER BY id"
        rows = [(key, codec.loads(text), state) for key, text, state in db.execute(query)]
        waiting = [(key, events) for key, events, state in rows if state == "pending"]
        answered = [event for _, events, state in rows if state != "pending" for event in events]
        ending_ages = [event.get("age", 0) for event in answered if event["type"] != "alive"]
        first_age = 0
        if waiting:
            _, first_events = waiting[0]
            first_age = first_events[0].get("age", 0)
        # It is plainly a new test if all that waits comes from this run of the program, and the age
        # has gone back, which it never does in a test that carries on.
        has_age_gone_back = all(first_age <= age for age in ending_ages)
        first_own = self._first_own_id
        are_all_own = all(first_own is not None and key >= first_own for key, _ in waiting)
        if earlier is None and not (are_all_own and has_age_gone_back):
            raise RigError(
                f"the spool {self.path} has served an earlier experiment with this id, and holds "
                f"{len(waiting)} undelivered, from age {first_age}. If those are a new test's, "
                "give --earlier forget. If it is the same test in a new database, give --earlier "
                "resend (in Python, earlier=). If they are the old test's, delete the spool"
            )
        db.execute("UPDATE owner SET seq = 0")
        if earlier != "resend":
            db.execute("UPDATE messages SET state = 'old' WHERE state != 'pending'")
        db.execute("UPDATE messages SET seq = NULL, state = 'pending' WHERE state != 'old'")
