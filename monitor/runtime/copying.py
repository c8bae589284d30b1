"""Copying a whole database, of either kind, to an empty one of either kind.

Every row is copied in one transaction, which commits only if the hash chain is whole. After a move,
the source gets one last entry, which keeps any daemon from serving it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, func, inspect, null, select

from monitor.common.errors import UserError
from monitor.review.verification import Verification
from monitor.review.verify import check_chain
from monitor.store import bulk, lease
from monitor.store.database import Database, sole_daemon
from monitor.store.schema import head, laws, metadata
from monitor.store.transaction import Transaction

_PAGE_SIZE = 2_000
_LAWS_PAGE_SIZE = 10
"""A null law is far larger than any other row."""


@contextmanager
def unserved(database: Database) -> Iterator[None]:
    """Refuse a database that a daemon is serving, and keep daemons out while the block lasts."""
    if database.is_sqlite:
        with sole_daemon(database.location):
            yield
    else:
        with lease.excluding(database):
            yield


def copy(
    source: Database, target: Database, adopt: Callable[[Transaction], None] | None = None
) -> Verification:
    """Copy one snapshot of the source in one transaction, and report on the chain that was copied.

    `adopt` is given if the copy is to be served. It adds the entries that say so, and the copy is
    then refused unless the chain is whole.
    """
    with source.reading() as old, target.writing(patient=True) as new:
        Transaction(new, time.time())  # which keeps other writers out
        for table in metadata.tables.values():
            if table is not head and new.scalar(select(func.count()).select_from(table)):
                raise UserError(f"{target.name} is not empty, so nothing was copied to it")
        new.execute(head.delete())
        _copy_rows(old, new)
        report = Verification()
        report.experiments = len(check_chain(new, report))
        # A damaged log is still worth a backup, but must not become a lab's database unnoticed.
        if adopt and report.problems:
            first = report.problems[0]
            raise UserError(
                f"nothing was copied, as the log of {source.name} is damaged at entry "
                f"{first['entry']}: {first['problem']}"
            )
        if adopt:
            transaction = Transaction(new, time.time())
            adopt(transaction)
            transaction.flush()
    return report


def _copy_rows(old: Connection, new: Connection) -> None:
    """An older schema has fewer tables, and lacks some columns that may be null."""
    source = inspect(old)
    for table in metadata.tables.values():
        if not source.has_table(table.name):
            continue
        present = {column["name"] for column in source.get_columns(table.name)}
        query = select(*(column if column.name in present else null() for column in table.c))
        page = _LAWS_PAGE_SIZE if table is laws else _PAGE_SIZE
        for rows in old.execute(query.execution_options(yield_per=page)).partitions():
            bulk.insert(new, table, list(map(tuple, rows)))
