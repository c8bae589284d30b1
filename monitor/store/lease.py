"""The right to serve a share of the experiments in Postgres: an advisory lock.

How it works
------------

Each share has one lock, which belongs to a database session. The connection that holds the lock is
also the one that the writer commits on. So a daemon that has lost the lock cannot commit, however
long it was frozen, and needs no clock to know.

`acquire` tries for the lock once, and `keep` then pings on that connection every half second. The
lock comes free in one of four ways:

- The daemon stops or is killed. Its socket closes, and Postgres ends the session.
- It freezes or loses its network. Postgres ends a session that is idle for `SILENCE` seconds.
- It freezes in the middle of a statement, which those timeouts do not cover. The next daemon to try
  for the lock ends its session.
- It loses only the broker. While it has the broker it holds a second lock, `CONNECTED`. A standby
  that sees this missing for long enough takes the lease *by force*, by ending the holder's session.

`is_held` does use a clock, but no commit depends on it. It keeps a daemon that may have been
replaced from calling itself ready, and from taking back the session at the broker.

Maintenance takes one more lock of the same class. Each side takes its own lock and then looks for
the other's, so at least one of them sees the other and gives way.
"""

import asyncio
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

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

_PING_INTERVAL = 0.5
_KEYS_PER_SPLIT = 1_000
"""The share 2/3 has the key 3002."""

_END_SESSIONS = "SELECT pg_terminate_backend(pid, 1000) {} AND a.usename = current_user"
_IS_SILENT = f"a.wait_event_type = 'Client' AND a.state_change < now() - interval '{SILENCE + 1} s'"
_EVICT_HOLDER = _END_SESSIONS.format(
    f"{HOLDERS} AND l.objid = %s::int::oid AND (%s OR {_IS_SILENT})"
)
# For another share's daemon that has frozen in a commit, and so holds up every other.
_EVICT_FROZEN_WRITER = _END_SESSIONS.format(
    f"""{GRANTED} AND l.relation = 'head'::regclass AND l.mode = 'RowExclusiveLock' AND {_IS_SILENT}
    AND a.state = 'active' AND a.application_name = current_setting('application_name')"""
)
_SET_TIMEOUTS = f"""SELECT set_config(name, '{SILENCE}s', false) FROM pg_settings
    WHERE name IN ('idle_session_timeout', 'idle_in_transaction_session_timeout')"""


class _Hold(NamedTuple):
    db: Connection
    socket_copy: socket.socket
    """A second handle on the connection's socket, to cut it while another thread is using it."""


def _lock_key(share: Share) -> int:
    return _KEYS_PER_SPLIT * share.of + share.number


def _share_of(key: int) -> Share:
    of, number = divmod(key, _KEYS_PER_SPLIT)
    return Share(number, of)


def connected_shares(db: Connection) -> set[Share]:
    """The shares that have a daemon which is connected to the broker."""
    keys = db.exec_driver_sql(f"SELECT l.objid::int {ADVISORY} AND l.classid = {CONNECTED}")
    return set(map(_share_of, keys.scalars()))


class Lease:
    def __init__(self, database: Database, share: Share, sole: bool) -> None:
        """A `sole` daemon is one with the embedded broker. It keeps its clients and its state
        while it is without the lease, so it cannot go on once another daemon has served."""
        self._database, self._share, self._sole = database, share, sole
        self._held: _Hold | None = None
        self._confirmed_at = 0.0
        self._first_held_at: int | None = None
        """For a sole daemon, the log's position when it first had the lease."""
        self.trouble: str | None = "starting"
        """Why it is not known who holds it."""

    @property
    def is_held(self) -> bool:
        return self._held is not None and time.monotonic() - self._confirmed_at < SILENCE

    async def acquire(self, by_force: bool = False) -> bool:
        try:
            began = time.monotonic()
            self._held = await asyncio.to_thread(self._try_to_acquire, by_force)
            self.trouble = None
            self._confirmed_at = began
        except DATABASE_DOWN as error:
            self.trouble = cause(error)
        return self._held is not None

    def _try_to_acquire(self, by_force: bool) -> _Hold | None:
        db = self._database.connect()
        try:
            with self._database.committing(db):
                taken = self._take_lock(db, by_force)
        except BaseException:
            db.invalidate()  # which ends the session, and with it any lock that was taken
            db.close()
            raise
        if not taken:
            db.close()
            return None
        socket_copy = socket.socket(fileno=socket.dup(_driver(db).fileno()))
        db.detach()  # it must never go back to the pool with the lock
        return _Hold(db, socket_copy)

    def _take_lock(self, db: Connection, by_force: bool) -> bool:
        run, key = db.exec_driver_sql, _lock_key(self._share)
        run(_EVICT_HOLDER, (key, by_force))
        taken = run("SELECT pg_try_advisory_lock(%s, %s)", (SERVING, key)).scalar()
        for other in run(f"SELECT l.objid::int {HOLDERS}").scalars().all():
            if other == MAINTENANCE:
                raise NotCommittedError("it is being moved, restored, split or upgraded")
            share = _share_of(other)
            if share.of != self._share.of:
                raise NotCommittedError(f"another daemon is using it, for the share {share}")
        # One of the starts since then is this daemon's own.
        if self._first_held_at is not None and notes.starts_after(db, self._first_held_at) > 1:
            raise UserError(f"another daemon has served {self._database.name} meanwhile")
        if taken:
            fitness.check_may_serve(db, None if self._sole else self._share)
            run(_SET_TIMEOUTS)
            run("SET lock_timeout = '3s'")  # so that a ping never waits long
            if self._sole and self._first_held_at is None:
                self._first_held_at = queries.read_head(db).position
        return bool(taken)

    async def keep(self, is_connected: Callable[[], bool]) -> None:
        """Returns when the lock may have been lost."""
        assert self._held
        driver, loop = _driver(self._held.db), asyncio.get_running_loop()
        thread = ThreadPoolExecutor(1, thread_name_prefix="lease")
        shown_as_connected = False
        try:
            while True:
                began, has_broker = time.monotonic(), is_connected()
                ping = "SELECT 1"
                if has_broker != shown_as_connected:
                    step = "try_advisory_lock" if has_broker else "advisory_unlock"
                    ping = f"SELECT pg_{step}_shared({CONNECTED}, {_lock_key(self._share)})"
                # The ping may land in a transaction of the writer's that has failed. The error
                # still shows that the session is alive.
                with suppress(psycopg.errors.InFailedSqlTransaction):
                    async with asyncio.timeout(SILENCE):
                        await loop.run_in_executor(thread, driver.execute, ping)
                    shown_as_connected = has_broker
                self._confirmed_at = began
                await asyncio.sleep(_PING_INTERVAL)
        except (psycopg.Error, TimeoutError) as error:
            self.trouble = cause(error) or "the database is not answering"
        finally:
            self.release()
            thread.shutdown(wait=False)

    def release(self) -> None:
        """Shutting the socket ends the session, and also wakes any thread that is waiting on it."""
        if held := self._held:
            self._held = None
            with suppress(OSError), held.socket_copy:
                held.socket_copy.shutdown(socket.SHUT_RDWR)

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction on the connection that holds the lock."""
        held = self._held
        if held is None or held.db.invalidated:
            raise NotCommittedError(self.trouble or "another daemon is serving this database")
        try:
            with self._database.committing(held.db):
                yield held.db
        except OperationalError as error:
            if isinstance(error.orig, psycopg.errors.LockNotAvailable):
                with self._database.committing(held.db):
                    held.db.exec_driver_sql(_EVICT_FROZEN_WRITER)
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
