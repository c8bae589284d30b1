"""Many rows in one statement, without SQLAlchemy's cost for each.

On Postgres each column goes as one array. A pipeline of statements would be slower, and the server
does not time out a client that freezes in the middle of one.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql

Rows = Collection[Sequence[Any]]
Names = tuple[str, ...]


def _arrays(table: Table, names: Names) -> str:
    dialect = postgresql.dialect()  # type: ignore[no-untyped-call]
    arrays = ", ".join(f"%b::{table.c[name].type.compile(dialect)}[]" for name in names)
    return f"unnest({arrays}) AS given({', '.join(names)})"


def _pairs(names: Names, left: str, right: str, joint: str) -> str:
    return joint.join(f"{left}{name} = {(right and right + name) or '?'}" for name in names)


@cache
def _inserting(sqlite: bool, table: Table, names: Names, replace: bool) -> str:
    source = (
        f"VALUES ({', '.join('?' * len(names))})"
        if sqlite
        else f"SELECT * FROM {_arrays(table, names)}"
    )
    keys = tuple(table.primary_key.columns.keys())
    changes = _pairs(tuple(name for name in names if name not in keys), "", "excluded.", ", ")
    clash = (
        f" ON CONFLICT ({', '.join(keys)}) DO {f'UPDATE SET {changes}' if changes else 'NOTHING'}"
    )
    return f"INSERT INTO {table.name} ({', '.join(names)}) {source}{clash * replace}"


@cache
def _changing(sqlite: bool, table: Table, names: Names, keys: Names) -> str:
    """With no names, it deletes."""
    given = "" if sqlite else "given."
    start = (
        f"UPDATE {table.name} SET {_pairs(names, '', given, ', ')}"
        if names
        else f"DELETE FROM {table.name}"
    )
    source = "" if sqlite else f" {'FROM' if names else 'USING'} {_arrays(table, names + keys)}"
    return f"{start}{source} WHERE {_pairs(keys, f'{table.name}.', given, ' AND ')}"


def _run(db: Connection, statement: Callable[..., str], rows: Rows, *about: Any) -> None:
    if not rows:
        return
    if db.dialect.name == "sqlite":
        db.exec_driver_sql(statement(True, *about), list(rows))
    else:
        db.exec_driver_sql(statement(False, *about), tuple(map(list, zip(*rows, strict=True))))


def insert(db: Connection, table: Table, rows: Rows, replace: bool = False) -> None:
    """Each row has every column, in order."""
    _run(db, _inserting, rows, table, tuple(table.c.keys()), replace)


def update(db: Connection, table: Table, names: Names, keys: Names, rows: Rows) -> None:
    """Each row has the new values, and then the keys."""
    _run(db, _changing, rows, table, names, keys)


def delete(db: Connection, table: Table, keys: Names, rows: Rows) -> None:
    _run(db, _changing, rows, table, (), keys)
