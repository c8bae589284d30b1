"""The right to serve a share of the experiments in Postgres: an advisory lock.

The connection that holds the lock is also the one that the writer commits on. So a daemon that has
lost the lock cannot commit, however long it was frozen, and needs no clock to know.
"""

import asyncio
import os
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from sqlalchemy import Connection

from monitor.errors import UserError
from monitor.shares import Share
from monitor.store.database import DATABASE_DOWN, Database, NotCommittedError, cause

SILENCE = 5
"""Seconds without a word from the holder, after which Postgres or a standby ends its session."""

_CLASS, _COPYING = 0x70726564, 0
_HOLDERS = f"""
    FROM pg_locks l JOIN pg_stat_activity a USING (pid)
    WHERE l.locktype = 'advisory' AND l.granted AND l.classid = {_CLASS} AND l.objsubid = 2
    AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
# The timeouts do not cover a daemon frozen in the middle of a statement.
_EVICT = f"""SELECT pg_terminate_backend(pid) {_HOLDERS} AND l.objid = %s::int::oid
    AND a.wait_event_type = 'Client' AND a.state_change < now() - interval '{SILENCE + 1} s'"""
_TIMEOUTS = f"""SELECT set_config(name, '{SILENCE}s', false) FROM pg_settings
    WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout')"""


class Lease:
    def __init__(self, database: Database, share: Share) -> None:
        self._database, self._share = database, share
        self._held: tuple[Connection, socket.socket] | None = None
        self._confirmed = 0.0
        self.trouble: str | None = "starting"
        """Why it is not known who holds it."""

    @property
    def is_held(self) -> bool:
        return self._held is not None and time.monotonic() - self._confirmed < SILENCE

    async def acquire(self) -> bool:
        try:
            began = time.monotonic()
            self._held, self.trouble = await asyncio.to_thread(self._try), None
            self._confirmed = began
        except DATABASE_DOWN as error:
            self.trouble = cause(error)
        return self._held is not None

    def _try(self) -> tuple[Connection, socket.socket] | None:
        key, db = 1_000 * self._share.of + self._share.number, self._database.connect()
        try:
            with db.begin():
                run = db.exec_driver_sql
                # The lock is taken first, so that of two with different splits one sees the other.
                taken = run("SELECT pg_try_advisory_lock(%s, %s)", (_CLASS, key)).scalar()
                for (other,) in run(f"SELECT l.objid::int {_HOLDERS}"):
                    if other == _COPYING:
                        raise UserError(f"{self._database.name} is being moved or restored")
                    if other // 1_000 != self._share.of:
                        raise UserError(
                            f"a daemon is serving share {other % 1_000}/{other // 1_000}, which "
                            f"overlaps {self._share}: stop them all before changing the split"
                        )
                if taken:
                    run(_TIMEOUTS)
                    run("SET lock_timeout = '3s'")  # so that a ping never waits long
                else:
                    run(_EVICT, (key,))
        except BaseException:
            db.invalidate()
            db.close()
            raise
        if not taken:
            db.close()
            return None
        line = socket.socket(fileno=os.dup(_driver(db).fileno()))
        db.detach()  # it must never go back to the pool with the lock
        return db, line

    async def keep(self) -> None:
        """Returns when the lock may have been lost."""
        assert self._held
        driver, loop = _driver(self._held[0]), asyncio.get_running_loop()
        thread = ThreadPoolExecutor(1, thread_name_prefix="lease")
        try:
            while True:
                began = time.monotonic()
                with suppress(psycopg.errors.InFailedSqlTransaction):
                    async with asyncio.timeout(SILENCE):
                        await loop.run_in_executor(thread, driver.execute, "SELECT 1")
                self._confirmed = began
                await asyncio.sleep(0.5)
        except (psycopg.Error, TimeoutError) as error:
            self.trouble = cause(error) or "the database is not answering"
        finally:
            self.release()
            thread.shutdown(wait=False)

    def release(self) -> None:
        """Cutting the line also wakes any thread that is waiting on it."""
        if held := self._held:
            self._held = None
            with suppress(OSError), held[1] as line:
                line.shutdown(socket.SHUT_RDWR)

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        if (held := self._held) is None or held[0].invalidated:
            raise NotCommittedError(self.trouble or "another daemon is serving this database")
        with self._database.committing(held[0]):
            yield held[0]


@contextmanager
def excluding(database: Database) -> Iterator[None]:
    """No daemon serves any share while this lasts."""
    with database.connect() as db:
        try:
            with db.begin():
                run = db.exec_driver_sql
                taken = run("SELECT pg_try_advisory_lock(%s, %s)", (_CLASS, _COPYING)).scalar()
                if not taken or run(f"SELECT count(*) {_HOLDERS}").scalar() != 1:
                    raise UserError(f"cannot open {database.name}: another daemon is using it")
            yield
        finally:
            db.invalidate()


def _driver(db: Connection) -> Any:
    return db.connection.dbapi_connection
