"""`precede audit`. It reads the database itself, so it needs no daemon and can run beside one."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.options import AsJson, Config, Db, load_settings
from monitor.cli.output import print_json, say
from monitor.errors import UserError
from monitor.fold.wording import plural

if TYPE_CHECKING:
    from sqlalchemy import Connection

audit = typer.Typer(no_args_is_help=True, help="Read and verify the audit log.")

_SHOWN = 20


@contextmanager
def reading(config: Path | None, db: str | None) -> Iterator["Connection"]:
    from sqlalchemy.exc import SQLAlchemyError

    from monitor.store.database import Database, cause

    with closing(Database(load_settings(config, db=db).db)) as database:
        try:
            with database.reading() as connection:
                yield connection
        except SQLAlchemyError as error:
            raise UserError(f"cannot read {database.name}: {cause(error)}") from None


@audit.command()
def verify(db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Check the hash chain, and recompute every design and decision from the events."""
    import monitor.verify

    with reading(config, db) as connection:
        report = monitor.verify.verify(connection)
    if as_json:
        print_json({"ok": not report.problems} | asdict(report))
    elif not report.problems:
        say(f"OK: {report.summary}\nHead: {report.head}")
    else:
        for found in report.problems[:_SHOWN]:
            where = [found["entry"] and f"entry {found['entry']}", found["experiment"]]
            say(f"{', '.join(filter(None, where)) or 'database'}: {found['problem']}")
    if report.problems:
        raise UserError(f"the audit log does not verify: {plural(len(report.problems), 'problem')}")


@audit.command()
def show(
    experiment: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    kind: Annotated[list[str] | None, typer.Option(help="Only entries of this kind.")] = None,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Print the entries of one experiment, or the whole log."""
    from monitor.store import chain, queries

    for unknown in set(kind or ()) - set(chain.KINDS):
        raise UserError(f"unknown kind {unknown!r}: choose from {', '.join(chain.KINDS)}")
    with reading(config, db) as connection:
        if experiment and not any(queries.entries(connection, experiment, limit=1)):
            raise UserError(f"the log has nothing on {experiment!r}")
        entries = queries.entries(connection, experiment, kind or ())
        if as_json:
            print_json([entry.to_dict() for entry in entries])
            return
        for e in entries:
            say(f"{e.position:>6} {e.at[:19]}Z {e.experiment or '-'} {e.kind} {e.actor} {e.body}")
