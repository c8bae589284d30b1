"""The log's `daemon` entries: what has happened to the daemon and to the database itself."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import ColumnElement, Connection, select

from monitor.common import codec
from monitor.common.codec import Json
from monitor.store.queries import timestamp
from monitor.store.schema import audit

STARTS = "started", "took over"

_PAGE = 200


def newest_first(db: Connection, *where: ColumnElement[bool]) -> Iterator[Json]:
    """Each entry's body, with its `at`. One that cannot be read is left for `verify` to report."""
    query = select(*audit.c["position", "at", "body"]).order_by(audit.c.position.desc())
    query = query.where(audit.c.experiment.is_(None), audit.c.kind == "daemon", *where)
    page = db.execute(query.limit(_PAGE)).all()
    while page:
        for row in page:
            with suppress(ValueError, TypeError):
                yield {"event": None} | codec.loads(row.body) | {"at": row.at}
        page = db.execute(query.where(audit.c.position < page[-1].position).limit(_PAGE)).all()


def last(db: Connection, *events: str) -> Json:
    """The latest note, of these events if any are given. Empty if there is none."""
    return next((note for note in newest_first(db) if note["event"] in events or not events), {})


def starts_after(db: Connection, position: int) -> int:
    return sum(note["event"] in STARTS for note in newest_first(db, audit.c.position > position))


def count_since(db: Connection, event: str, seconds: float) -> int:
    return sum(note["event"] == event for note in newest_first(db, audit.c.at > timestamp(seconds)))


def shares(db: Connection) -> int:
    """The number of shares into which the database is split."""
    return int(last(db, "split").get("shares", 1))
