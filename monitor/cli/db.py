"""`precede db`."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import TYPE_CHECKING, Annotated

import typer

from monitor import __version__
from monitor.cli.audit import opened
from monitor.cli.options import AsJson, Config, Db, person
from monitor.cli.output import print_json, say, warn
from monitor.errors import UserError
from monitor.fold.wording import plural

if TYPE_CHECKING:
    from monitor.review.verify import Report
    from monitor.store.database import Database

db = typer.Typer(no_args_is_help=True, help="Back up, restore or move the database.")

Backup = Annotated[Path, typer.Argument(metavar="FILE", help="A backup, which is an SQLite file.")]


def _tell(report: "Report", target: str, as_json: bool, then: str = "") -> None:
    if as_json:
        counts = {"entries": report.entries, "experiments": report.experiments}
        print_json({"to": target, "head": report.head} | counts)
    else:
        what = f"{plural(report.experiments, 'experiment')} and {report.entries:,} entries"
        say(f"Copied {what} to {target}.\nHead: {report.head}{then}")


@contextmanager
def _draft_of(file: Path) -> Iterator[Path]:
    """So that a backup that was cut short never has the name of a whole one."""
    if file.exists():
        raise UserError(f"{file} exists already, and a backup never replaces one")
    draft = file.with_name(f"{file.name}.{token_hex(4)}.partial")
    try:
        draft.touch(0o600)  # it will hold the hashes of passwords
        yield draft
        draft.rename(file)
        if os.name == "posix":
            os.fsync(folder := os.open(file.parent, os.O_RDONLY))
            os.close(folder)
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from None
    finally:
        for ending in ("", "-wal", "-shm"):
            with suppress(OSError):
                Path(f"{draft}{ending}").unlink()


@db.command()
def backup(file: Backup, db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Write one moment of the database to a new file. The daemon can go on running."""
    from monitor.store.copying import copy

    with opened(config, db) as source, _draft_of(file) as draft:
        with opened(None, str(draft), create=True) as target:
            report = copy(source, target)
        _make_self_contained(draft)
    _tell(report, str(file), as_json)
    if report.problems:
        raise UserError("the backup was written, but its log is damaged: run precede audit verify")


def _make_self_contained(file: Path) -> None:
    """Without a write-ahead log it is one file, which also opens on a read-only disk."""
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")


def _take_up(source: "Database", target: "Database", what: str, note: str) -> "Report":
    from monitor.store.copying import copy, unserved

    by = f"shell:{person(None)}"
    with unserved(target):
        return copy(source, target, (by, {"event": what, "version": __version__, "note": note}))


@db.command()
def restore(file: Backup, db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Fill an empty database from a backup."""
    with opened(None, str(file)) as source, opened(config, db, create=True) as target:
        report = _take_up(source, target, "restored", f"From {file.name}. Later entries are lost")
    _tell(report, str(target.name), as_json)
    warn("whatever was stored after the backup is missing, until its rig sends it again")


@db.command()
def move(
    to: Annotated[
        str, typer.Argument(metavar="URL", envvar="PRECEDE_TO", help="An empty database.")
    ],
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Move the lab to another database, as from SQLite to Postgres. Stop the daemon first."""
    from monitor.store.copying import unserved

    with opened(config, db) as source, unserved(source), opened(None, to, create=True) as target:
        kind = "SQLite" if source.is_sqlite else "Postgres"
        report = _take_up(source, target, "moved", f"From {kind}")
    then = f"\nServe it with --db. {source.name} is unchanged, and must not be served again."
    _tell(report, str(target.name), as_json, then)
