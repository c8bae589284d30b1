"""For commands that use the database and the signing key themselves, with no daemon.

The imports are inside the functions, as SQLAlchemy and cryptography are slow to load and some of
these commands can ask a daemon instead.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.cli.options import load_settings
from monitor.common.errors import UserError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from monitor.review.notary import Notary
    from monitor.store.database import Database


@contextmanager
def open_database(
    config: Path | None, db: str | None, create: bool = False
) -> Iterator["Database"]:
    """An error of the database inside the block becomes a `UserError`."""
    from sqlalchemy.exc import SQLAlchemyError

    from monitor.store.database import Database, cause

    with closing(Database(load_settings(config, db=db).db, create)) as database:
        try:
            yield database
        except SQLAlchemyError as error:
            raise UserError(f"cannot use {database.name}: {cause(error)}") from None


@contextmanager
def read_database(config: Path | None, db: str | None) -> Iterator["Connection"]:
    with open_database(config, db) as database, database.reading() as connection:
        yield connection


def notary_for(database: "Database", config: Path | None, key: str | None) -> "Notary":
    from monitor.review.checkpoints import Key, key_path
    from monitor.review.notary import Notary

    path = key_path(load_settings(config, key=key).key)
    return Notary(Key(path, create=True), database)
