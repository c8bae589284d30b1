"""Many rows in one statement, without SQLAlchemy's cost for each.

On Postgres each column goes as one array. A pipeline of statements would be slower, and the server
does not time out a client that freezes in the middle of one. SQLite runs a statement for each row,
except that it inserts them a hundred at a time.
"""

from collections.abc import Collection, Sequence
from functools import cache
from itertools import chain
from typing import Any

from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql

Rows = Collection[Sequence[Any]]
Names = tuple[str, ...]

_ROWS_AT_ONCE = 100


def insert(db: Connection, table: Table, rows: Rows, replace: bool = False) -> None:
    """Each row has every column, in order. With `replace`, it overwrites one with the same key."""
    if _is_sqlite(db) and len(rows) >= _ROWS_AT_ONCE:
        listed, in_hundreds = list(rows), len(rows) - len(rows) % _ROWS_AT_ONCE
        joined = [
            tuple(chain.from_iterable(listed[start : start + _ROWS_AT_ONCE]))
            for start in range(0, in_hundreds, _ROWS_AT_ONCE)
        ]
        _execute(db, _insert_sql(True, table, replace, _ROWS_AT_ONCE), joined)
        rows = listed[in_hundreds:]
    if rows:
        _execute(db, _insert_sql(_is_sqlite(db), table, replace), rows)


def update(db: Connection, table: Table, names: Names, keys: Names, rows: Rows) -> None:
    """Each row has the new values, and then the keys."""
    if rows:
        _execute(db, _update_sql(_is_sqlite(db), table, names, keys), rows)


def delete(db: Connection, table: Table, keys: Names, rows: Rows) -> None:
    if rows:
        _execute(db, _delete_sql(_is_sqlite(db), table, keys), rows)


def _is_sqlite(db: Connection) -> bool:
    return db.dialect.name == "sqlite"


def _execute(db: Connection, sql: str, rows: Rows) -> None:
    if _is_sqlite(db):
        db.exec_driver_sql(sql, list(rows))
    else:
        columns = tuple(list(column) for column in zip(*rows, strict=True))
        db.exec_driver_sql(sql, columns)


@cache
def _insert_sql(sqlite: bool, table: Table, replace: bool, rows: int = 1) -> str:
    names = tuple(table.c.keys())
    if sqlite:
        row = f"({', '.join('?' for _ in names)})"
        source = f"VALUES {', '.join([row] * rows)}"
    else:
        source = f"SELECT * FROM {_given_arrays(table, names)}"
    sql = f"INSERT INTO {table.name} ({', '.join(names)}) {source}"
    if not replace:
        return sql
    keys = table.primary_key.columns.keys()
    changes = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
    action = f"UPDATE SET {changes}" if changes else "NOTHING"
    return f"{sql} ON CONFLICT ({', '.join(keys)}) DO {action}"


@cache
def _update_sql(sqlite: bool, table: Table, names: Names, keys: Names) -> str:
    changes = ", ".join(f"{name} = {_value(sqlite, name)}" for name in names)
    source = "" if sqlite else f" FROM {_given_arrays(table, names + keys)}"
    return f"UPDATE {table.name} SET {changes}{source} WHERE {_keys_match(sqlite, table, keys)}"


@cache
def _delete_sql(sqlite: bool, table: Table, keys: Names) -> str:
    source = "" if sqlite else f" USING {_given_arrays(table, keys)}"
    return f"DELETE FROM {table.name}{source} WHERE {_keys_match(sqlite, table, keys)}"


def _given_arrays(table: Table, names: Names) -> str:
    """For Postgres: a table called `given`, made from one array parameter for each column."""
    dialect = postgresql.dialect()  # type: ignore[no-untyped-call]
    arrays = ", ".join(f"%b::{table.c[name].type.compile(dialect)}[]" for name in names)
    return f"unnest({arrays}) AS given({', '.join(names)})"


def _value(sqlite: bool, name: str) -> str:
    return "?" if sqlite else f"given.{name}"


def _keys_match(sqlite: bool, table: Table, keys: Names) -> str:
    return " AND ".join(f"{table.name}.{key} = {_value(sqlite, key)}" for key in keys)
