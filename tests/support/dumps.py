"""Databases made again from the dumps in `tests/formats`."""

import sqlite3
from contextlib import closing

from alembic import command
from alembic.config import Config
from sqlalchemy import NullPool, create_engine, inspect, select

from monitor.store import schema
from monitor.store.database import Database
from tests.support.servers import ROOT


def restored(dump, folder, url):
    """On Postgres, the same rows in the schema that the same release made there."""
    with closing(sqlite3.connect(folder / "old.db")) as db:
        db.executescript(dump.read_text(encoding="utf-8"))
    if url.startswith("sqlite"):
        return str(folder / "old.db")
    engine = create_engine(url.replace("postgresql", "postgresql+psycopg"), poolclass=NullPool)
    old = Database(str(folder / "old.db"))
    with closing(old), old.reading() as source, engine.begin() as db:
        config = Config(attributes={"connection": db})
        config.set_main_option("script_location", str(ROOT / "migrations"))
        command.upgrade(config, source.exec_driver_sql("SELECT * FROM alembic_version").scalar())
        db.execute(schema.head.delete())
        for name in set(inspect(db).get_table_names()) - {"alembic_version"}:
            table = schema.metadata.tables[name]
            columns = (table.c[column["name"]] for column in inspect(db).get_columns(name))
            for row in source.execute(select(*columns)).mappings():
                db.execute(table.insert(), dict(row))
    return url
