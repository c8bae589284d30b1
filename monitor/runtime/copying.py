"""Copying a whole database, of either kind, to an empty one of either kind."""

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

_PAGE = 2_000


@contextmanager
def unserved(database: Database) -> Iterator[None]:
    """Refuse a database that a daemon is serving, and keep daemons out for a while."""
    if database.is_sqlite:
        with sole_daemon(database.location):
            yield
    else:
        with lease.excluding(database):
            yield


def copy(
    source: Database, target: Database, then: Callable[[Transaction], None] | None = None
) -> Verification:
    """One snapshot of the source, in one transaction, which commits only if the chain is whole.

    The report is of the entries that were copied. `then` adds to them, for a new home.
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
        if then and report.problems:
            first = report.problems[0]
            raise UserError(
                f"nothing was copied, as the log of {source.name} is damaged at entry "
                f"{first['entry']}: {first['problem']}"
            )
        if then:
            then(transaction := Transaction(new, time.time()))
            transaction.flush()
    return report


def _copy_rows(old: Connection, new: Connection) -> None:
    """An older schema has fewer tables, and lacks some columns that may be null."""
    source = inspect(old)
    for table in filter(lambda table: source.has_table(table.name), metadata.tables.values()):
        present = {column["name"] for column in source.get_columns(table.name)}
        query = select(*(column if column.name in present else null() for column in table.c))
        page = 10 if table is laws else _PAGE
        for rows in old.execute(query.execution_options(yield_per=page)).partitions():
            bulk.insert(new, table, list(map(tuple, rows)))
