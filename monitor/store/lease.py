"""The right to serve a share of the experiments in Postgres: an advisory lock.

The connection that holds the lock is also the one that the writer commits on. So a daemon that has
lost the lock cannot commit, however long it was frozen, and needs no clock to know.
"""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from monitor.common.errors import UserError
from monitor.common.shares import Share
from monitor.store import fitness, notes, queries
from monitor.store.database import DATABASE_DOWN, Database, NotCommittedError, cause
from monitor.store.locks import (
    ADVISORY,
    CONNECTED,
    GRANTED,
    HOLDERS,
    MAINTENANCE,
    SERVING,
    exclude_daemons,
)

SILENCE = 5
"""Seconds without a word from the holder, after which Postgres or a standby ends its session."""

_END = "SELECT pg_terminate_backend(pid, 1000) {} AND a.usename = current_user"
# The timeouts do not cover a daemon frozen in the middle of a statement.
_SILENT = f"a.wait_event_type = 'Client' AND a.state_change < now() - interval '{SILENCE + 1} s'"
_EVICT = _END.format(f"{HOLDERS} AND l.objid = %s::int::oid AND (%s OR {_SILENT})")
_UNBLOCK = _END.format(
    f"""{GRANTED} AND l.relation = 'head'::regclass AND l.mode = 'RowExclusiveLock' AND {_SILENT}
    AND a.state = 'active' AND a.application_name = current_setting('application_name')"""
)
_TIMEOUTS = f"""SELECT set_config(name, '{SILENCE}s', false) FROM pg_settings
    WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout')"""


def _key(share: Share) -> int:
    return 1_000 * share.of + share.number


def _share(key: int) -> Share:
    return Share(key % 1_000, key // 1_000)


def connected(db: Connection) -> set[Share]:
    """The shares that have a daemon which is connected to the broker."""
    keys = db.exec_driver_sql(f"SELECT l.objid::int {ADVISORY} AND l.classid = {CONNECTED}")
    return set(map(_share, keys.scalars()))


class Lease:
    def __init__(self, database: Database, share: Share, sole: bool) -> None:
        """A `sole` daemon keeps its state while it is without the lease, so it cannot go on once
        another has served."""
        self._database, self._share, self._sole = database, share, sole
        self._held: tuple[Connection, socket.socket] | None = None
        self._confirmed = 0.0
        self._first_held_at: int | None = None
        self.trouble: str | None = "starting"
        """Why it is not known who holds it."""

    @property
    def is_held(self) -> bool:
        return self._held is not None and time.monotonic() - self._confirmed < SILENCE

    async def acquire(self, by_force: bool = False) -> bool:
        try:
            began = time.monotonic()
            self._held, self.trouble = await asyncio.to_thread(self._try, by_force), None
            self._confirmed = began
        except DATABASE_DOWN as error:
            self.trouble = cause(error)
        return self._held is not None

    def _try(self, by_force: bool) -> tuple[Connection, socket.socket] | None:
        db = self._database.connect()
        try:
            with self._database.committing(db):
                taken = self._take(db, by_force)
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

    def _take(self, db: Connection, by_force: bool) -> bool:
        run, key = db.exec_driver_sql, _key(self._share)
        run(_EVICT, (key, by_force))
        # The lock is taken first, so that of this and `excluding` one sees the other.
        taken = run("SELECT pg_try_advisory_lock(%s, %s)", (SERVING, key)).scalar()
        for other in run(f"SELECT l.objid::int {HOLDERS}").scalars().all():
            if other == MAINTENANCE:
                raise NotCommittedError("it is being moved, restored, split or upgraded")
            if (share := _share(other)).of != self._share.of:
                raise NotCommittedError(f"another daemon is using it, for the share {share}")
        if self._first_held_at is not None and notes.starts_after(db, self._first_held_at) > 1:
            raise UserError(f"another daemon has served {self._database.name} meanwhile")
        if taken:
            fitness.check(db, None if self._sole else self._share)
            run(_TIMEOUTS)
            run("SET lock_timeout = '3s'")  # so that a ping never waits long
            if self._sole and self._first_held_at is None:
                self._first_held_at = queries.read_head(db).position
        return bool(taken)

    async def keep(self, is_connected: Callable[[], bool]) -> None:
        """Returns when the lock may have been lost."""
        assert self._held
        driver, loop = _driver(self._held[0]), asyncio.get_running_loop()
        thread, shown = ThreadPoolExecutor(1, thread_name_prefix="lease"), False
        try:
            while True:
                began, ping = time.monotonic(), "SELECT 1"
                if (now := is_connected()) != shown:
                    step = "try_advisory_lock" if now else "advisory_unlock"
                    ping = f"SELECT pg_{step}_shared({CONNECTED}, {_key(self._share)})"
                with suppress(psycopg.errors.InFailedSqlTransaction):
                    async with asyncio.timeout(SILENCE):
                        await loop.run_in_executor(thread, driver.execute, ping)
                    shown = now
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
        try:
            with self._database.committing(held[0]):
                yield held[0]
        except OperationalError as error:
            if isinstance(error.orig, psycopg.errors.LockNotAvailable):
                with self._database.committing(held[0]):
                    held[0].exec_driver_sql(_UNBLOCK)
            raise


@contextmanager
def excluding(database: Database) -> Iterator[None]:
    """No daemon serves any share while this lasts."""
    with database.connect() as db:
        try:
            with db.begin():
                if not exclude_daemons(db):
                    raise UserError(f"cannot open {database.name}: another daemon is using it")
            yield
        finally:
            db.invalidate()


def _driver(db: Connection) -> Any:
    return db.connection.dbapi_connection
