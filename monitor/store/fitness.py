"""Databases that a daemon must not serve.

A copy has the identity of its original, so it would take the original's events from the broker.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection

from monitor.common.errors import UserError
from monitor.common.shares import Share
from monitor.store import notes

MOVED_AWAY = "moved away"
_BACKUP_APPLICATION_ID = 0x70724241


def mark_backup(file: Path) -> None:
    """This also ends its write-ahead log, so that it is one file and opens on a read-only disk."""
    with closing(sqlite3.connect(file)) as connection:
        connection.execute(f"PRAGMA application_id = {_BACKUP_APPLICATION_ID}")
        connection.execute("PRAGMA journal_mode = DELETE")


def check_not_backup(db: Connection, name: str | None = "this database") -> None:
    is_file = db.dialect.name == "sqlite"
    if is_file and db.exec_driver_sql("PRAGMA application_id").scalar() == _BACKUP_APPLICATION_ID:
        raise UserError(f"{name} is a backup: use it through `precede db restore`")


def check_in_use(db: Connection) -> None:
    check_not_backup(db)
    last = notes.last(db, MOVED_AWAY, "moved", "restored")
    if last.get("event") == MOVED_AWAY:
        raise UserError(f"this database has been moved. {last['note']} now: give that as --db")


def check_may_serve(db: Connection, share: Share | None) -> None:
    """With no share, as on the embedded broker, the split does not matter."""
    check_in_use(db)
    if share is None:
        return
    shares = notes.shares(db)
    if shares != share.of:
        now = f"split into {shares} shares" if shares > 1 else "not split"
        raise UserError(
            f"this database is {now}, so {share} cannot be served. To change that, stop every "
            f"daemon and run `precede db split {share.of}`"
        )
