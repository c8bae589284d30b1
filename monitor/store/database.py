"""Opening a database: durable commits, real transactions, and the schema brought up to date.

Migrations run at the daemon's start, in one transaction, and not while another daemon is serving.
Commands that only read take an older database as it is. SQLite runs in WAL mode with full
synchronisation, and a lock on the file `precede.db-lock` refuses a second daemon.
"""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text
from sqlalchemy.exc import (
    DBAPIError,
    InterfaceError,
    InternalError,
    OperationalError,
)
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from monitor.common.errors import UnavailableError, UserError
from monitor.store import engines, locks
from monitor.store.fitness import check_not_backup

_PACKAGE = Path(__file__).parent.parent
_MIGRATION_LOCK = 0x70726563  # any number that all daemons agree on


class NotCommittedError(Exception):
    """The transaction ended, or could not begin, without an error from the driver."""


# A server that has become read-only, as after a failover, raises InternalError.
DATABASE_DOWN = (
    OperationalError,
    InterfaceError,
    InternalError,
    PoolTimeoutError,
    NotCommittedError,
)
"""The errors that mean "try again later", and not a bug."""

_T = TypeVar("_T")


class Database:
    def __init__(self, location: str, create: bool = False, locked: bool = False) -> None:
        """`location` is an SQLAlchemy URL or the path of an SQLite file.

        With `create` the schema is made or upgraded. Without, nothing is ever written. It is
        never upgraded under a daemon that serves it. `locked` says that the caller is inside
        `sole_daemon` already.
        """
        url = engines.parse_location(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.name = url.database if self.is_sqlite else url.set(query={}).render_as_string()
        """For messages. It has no password in it."""
        self.location = str(Path(self.name or "").resolve() if self.is_sqlite else self.name)
        """The same from whatever folder the daemon is started."""
        if self.is_sqlite and not create and not Path(url.database or "").is_file():
            raise UserError(f"there is no database at {self.name}")
        if self.is_sqlite and create and not url.query:
            with suppress(OSError):  # it will hold the hashes of passwords
                Path(self.location).touch(0o660, exist_ok=False)
        self._engine = (
            engines.sqlite_engine(url, create) if self.is_sqlite else engines.postgres_engine(url)
        )
        try:
            if create and not self.is_sqlite:
                engines.check_sessions_are_kept(self._engine)
            self._check_schema(upgrade=create, locked=locked)
        except (DBAPIError, sqlite3.Error, NotCommittedError) as error:
            self.close()
            raise UnavailableError(f"cannot open {self.name}: {cause(error)}") from None
        except UserError:
            self.close()
            raise

    def connect(self) -> Connection:
        return self._engine.connect()

    @contextmanager
    def writing(self, patient: bool = False) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends. Unless it is `patient`, Postgres ends
        one that stalls, as that would hold up every daemon."""
        with self.connect() as connection, self.committing(connection):
            if not (patient or self.is_sqlite):
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '8s'")
            yield connection

    @contextmanager
    def committing(self, connection: Connection) -> Iterator[None]:
        begin = "BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN ISOLATION LEVEL READ COMMITTED"
        with connection.execution_options(begin=begin).begin():
            yield
            # After an error, Postgres answers COMMIT with ROLLBACK, and the driver says nothing.
            if not self.is_sqlite and _commit(connection) != "COMMIT":
                raise NotCommittedError("the transaction was rolled back")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One snapshot, which never holds up a writer."""
        with self.connect() as connection:
            yield connection

    async def read(self, query: Callable[[Connection], _T]) -> _T:
        """Run a query off the event loop."""

        def run() -> _T:
            with self.reading() as connection:
                return query(connection)

        return await asyncio.to_thread(run)

    def close(self) -> None:
        self._engine.dispose()

    def _check_schema(self, upgrade: bool, locked: bool) -> None:
        config = _migration_config()
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        latest = known[0]
        with self.reading() as connection:
            found = MigrationContext.configure(connection).get_current_revision()
            if upgrade:
                check_not_backup(connection, self.name)
            if upgrade and not (found or self.is_sqlite):
                self._check_new_postgres(connection)
        if found is not None and found not in known:
            raise UserError(f"{self.name} has schema {found!r}, from a newer release of precede")
        if upgrade and self.is_sqlite:  # only now, so that a newer database is left untouched
            with closing(self._engine.raw_connection()) as raw:
                raw.cursor().execute("PRAGMA journal_mode = WAL")
        if found == latest:
            return
        if not upgrade:
            if found is None:
                raise UserError(f"{self.name} has no precede tables, as no daemon has served it")
            return  # later schemas only add what an older log does not need
        may_be_served = self.is_sqlite and found is not None and not locked
        self._upgrade(config, latest, may_be_served)

    def _upgrade(self, config: Config, latest: str, may_be_served: bool) -> None:
        with (
            sole_daemon(self.location) if may_be_served else nullcontext(),
            self.writing(patient=True) as connection,
        ):
            if not self.is_sqlite:
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
                # Another daemon may have upgraded it, and begun to serve, while this one waited.
                if MigrationContext.configure(connection).get_current_revision() == latest:
                    return
                if not locks.exclude_daemons(connection, until_commit=True):
                    raise UserError(
                        f"{self.name} must be upgraded, but another daemon is using it: stop "
                        "every daemon first"
                    )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def _check_new_postgres(self, db: Connection) -> None:
        encoding, allowed = db.exec_driver_sql(
            "SELECT getdatabaseencoding(), has_schema_privilege(current_schema(), 'CREATE')"
        ).one()
        if encoding != "UTF8" or not allowed:
            fault = f"has the encoding {encoding}" if allowed else "lets this user make no tables"
            raise UserError(f"{self.name} {fault}: make it with `createdb -O USER -E UTF8`")


def _migration_config() -> Config:
    """The migrations are inside the package when it is installed, and beside it in a checkout."""
    installed = _PACKAGE / "migrations"
    scripts = installed if installed.is_dir() else _PACKAGE.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config


def _commit(connection: Connection) -> str | None:
    """Commit on Postgres, and give the server's own word for what it did."""
    driver: Any = connection.connection.dbapi_connection
    try:
        return str(driver.execute("COMMIT").statusmessage)
    except connection.dialect.loaded_dbapi.Error as error:
        raise NotCommittedError(str(error)) from None


@contextmanager
def sole_daemon(location: str) -> Iterator[None]:
    """Refuse a second daemon on one SQLite file: it would take decisions out of the outbox."""
    url = engines.parse_location(location)
    with ExitStack() as held:
        if url.get_backend_name() == "sqlite":
            # SQLite's own lock, on a file of its own, is portable and ends with the process.
            try:
                lock = sqlite3.connect(f"{Path(url.database or '').resolve()}-lock", timeout=1)
                held.enter_context(closing(lock)).execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                busy = error.sqlite_errorname == "SQLITE_BUSY"
                why = "another daemon is using it" if busy else error
                raise UserError(f"cannot open {url.database}: {why}") from None
        yield


def cause(error: Exception) -> str:
    """The driver's own words, without the statement and its parameters."""
    return " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())[:300]
