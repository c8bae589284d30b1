"""From a database's location to an SQLAlchemy engine whose commits are durable."""

import re
import sqlite3
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from monitor.common.errors import UserError

_NOT_A_FILE = re.compile(r"^postgres(ql)?(\+\w+)?:|(^|\s)(host|dbname|password)\s*=|:[^/\\]+@")
"""A mistyped Postgres location, which must not become the name of a new SQLite file."""


def parse_location(location: str) -> URL:
    """Raises `UserError`. It never quotes the location, which may hold a password."""
    if "://" not in location and _NOT_A_FILE.search(location):
        raise UserError("a Postgres database must look like postgresql://USER@HOST/NAME")
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (ArgumentError, ValueError):
        raise UserError("the database URL is not valid: try sqlite:///precede.db") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        if "@" in f"{url.host}{url.database}":
            raise UserError("the database URL has more than one @: in a password, write it as %40")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise UserError(f"the database must be sqlite or postgresql, not {url.get_backend_name()}")
    if url.database in (None, "", ":memory:"):
        raise UserError("an SQLite database needs a file: one in memory would lose every event")
    return url.set(drivername="sqlite")


class _SqliteConnection(sqlite3.Connection):
    """It closes its cursors when a transaction ends.

    A query that was only partly read, as when an error left the loop over its rows, would keep its
    snapshot. The connection's next user would then read old data, and be unable to write.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cursors = WeakSet[sqlite3.Cursor]()

    def cursor(self, *arguments: Any) -> Any:
        self._cursors.add(cursor := super().cursor(*arguments))
        return cursor

    def commit(self) -> None:
        self._close_cursors()
        super().commit()

    def rollback(self) -> None:
        self._close_cursors()
        super().rollback()

    def _close_cursors(self) -> None:
        while self._cursors:
            self._cursors.pop().close()


def sqlite_engine(url: URL, create: bool) -> Engine:
    options = {"timeout": 5, "factory": _SqliteConnection}
    engine = create_engine(url, connect_args=options, max_overflow=40, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # The driver's own transactions leave out schema changes and reads.
        connection.isolation_level = None
        if create:
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA wal_autocheckpoint = 8000")
            connection.execute("PRAGMA fullfsync = ON")  # macOS does not flush without it

    _begin_explicitly(engine, "BEGIN")
    return engine


def postgres_engine(url: URL) -> Engine:
    defaults = {"connect_timeout": 5, "application_name": "precede", "client_encoding": "utf8"}
    defaults |= {"keepalives_idle": 5, "keepalives_interval": 2, "tcp_user_timeout": 10_000}
    options = {key: value for key, value in defaults.items() if key not in url.query}
    engine = create_engine(
        url, pool_pre_ping=True, hide_parameters=True, connect_args=options | {"autocommit": True}
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # A server that is set to answer before a commit is on disk is overruled for this session.
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )

    _begin_explicitly(engine, "BEGIN ISOLATION LEVEL REPEATABLE READ")
    return engine


def _begin_explicitly(engine: Engine, reading: str) -> None:
    """Begin each transaction with the `reading` statement, or else with its `begin` option."""

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(connection.get_execution_options().get("begin", reading))


def check_sessions_are_kept(engine: Engine) -> None:
    """A pooler in transaction mode lends one session to many clients, and with it a daemon's lock.

    It shows when a connection's transactions run in different sessions, or two share one.
    """
    with engine.connect() as first, engine.connect() as second:
        sessions: dict[Connection, set[int]] = {first: set(), second: set()}
        for connection in (first, second, second, first, first, second):
            sessions[connection].add(
                connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one()
            )
            connection.rollback()
    if len(sessions[first]) > 1 or len(sessions[second]) > 1 or sessions[first] == sessions[second]:
        raise UserError(
            "the database is behind a pooler in transaction mode, so two daemons could both serve. "
            "Connect to Postgres directly, or for PgBouncer set pool_mode = session"
        )
