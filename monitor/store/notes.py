"""The log's `daemon` entries: what has happened to the daemon and to the database itself."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import ColumnElement, Connection, select

from monitor.common import codec
from monitor.schema.log_entries import DaemonFacts
from monitor.store.queries import timestamp
from monitor.store.schema import audit

STARTS = "started", "took over"

_PAGE_SIZE = 200


class StoredNote(DaemonFacts, total=False):
    """A `DaemonEntry` as it is read back, with the time of its entry."""

    event: str | None
    """None only if the entry is damaged."""
    version: str
    at: str


def newest_first(db: Connection, *where: ColumnElement[bool]) -> Iterator[StoredNote]:
    """One that cannot be read is skipped, and left for `verify` to report."""
    query = select(*audit.c["position", "at", "body"]).order_by(audit.c.position.desc())
    query = query.where(audit.c.experiment.is_(None), audit.c.kind == "daemon", *where)
    page = db.execute(query.limit(_PAGE_SIZE)).all()
    while page:
        for row in page:
            with suppress(ValueError, TypeError):
                yield {"event": None} | codec.loads(row.body) | {"at": row.at}
        page = db.execute(query.where(audit.c.position < page[-1].position).limit(_PAGE_SIZE)).all()


def last(db: Connection, *events: str) -> StoredNote:
    """The latest note, of these events if any are given. Empty if there is none."""
    for note in newest_first(db):
        if not events or note["event"] in events:
            return note
    return {}


def starts_after(db: Connection, position: int) -> int:
    return sum(note["event"] in STARTS for note in newest_first(db, audit.c.position > position))


def count_since(db: Connection, event: str, seconds: float) -> int:
    """`seconds` is a time, counted from 1970."""
    return sum(note["event"] == event for note in newest_first(db, audit.c.at > timestamp(seconds)))


def shares(db: Connection) -> int:
    """The number of shares into which the database is split."""
    return int(last(db, "split").get("shares", 1))
