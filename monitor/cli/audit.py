"""`precede audit`. It reads the database itself, so it needs no daemon and can run beside one."""

import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.options import AsJson, Config, Db, KeyFile, Url, load_settings
from monitor.cli.output import print_json, say
from monitor.common import codec
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.fold.wording import plural

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from monitor.review.notary import Notary
    from monitor.store.database import Database

audit = typer.Typer(no_args_is_help=True, help="Read and verify the audit log.")

_SHOWN = 20


@contextmanager
def opened(config: Path | None, db: str | None, create: bool = False) -> Iterator["Database"]:
    from sqlalchemy.exc import SQLAlchemyError

    from monitor.store.database import Database, cause

    with closing(Database(load_settings(config, db=db).db, create)) as database:
        try:
            yield database
        except SQLAlchemyError as error:
            raise UserError(f"cannot use {database.name}: {cause(error)}") from None


@contextmanager
def reading(config: Path | None, db: str | None) -> Iterator["Connection"]:
    with opened(config, db) as database, database.reading() as connection:
        yield connection


@audit.command()
def verify(
    checkpoint: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Checkpoints that the log must hold.")
    ] = None,
    bundle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check this bundle, with no database.")
    ] = None,
    signer: Annotated[
        str | None, typer.Option(metavar="FINGERPRINT", help="Trust only this key.")
    ] = None,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Check the hash chain, and recompute every design and decision from the events."""
    from monitor.review import bundle as bundles
    from monitor.review import checkpoints
    from monitor.review.verify import verify

    if bundle and (checkpoint or db):
        raise UserError("a bundle has its own checkpoint, and needs no database")
    if signer and not (bundle or checkpoint):
        raise UserError("--signer needs --checkpoint or --bundle")
    if bundle:
        report = bundles.verify(next(checkpoints.documents(bundle)), signer)
    else:
        signed = [one for path in checkpoint or () for one in checkpoints.read(path)]
        with reading(config, db) as connection:
            report = verify(connection, signed, signer)
    if as_json:
        print_json({"ok": not report.problems} | asdict(report))
    elif not report.problems:
        say(f"OK: {report.summary}\nHead: {report.head}")
        advice = "" if signer else ": check that it is your lab's"
        for found_signer in report.signers:
            say(f"Signed by the key {found_signer}{advice}")
    else:
        for problem in report.problems[:_SHOWN]:
            entry = f"entry {problem['entry']}" if problem["entry"] else None
            where = ", ".join(filter(None, [entry, problem["experiment"]])) or "database"
            say(f"{where}: {problem['problem']}")
    if not as_json:
        for stop in report.warnings:
            say(f"Warning: entry {stop['entry']}, {stop['experiment']}: {stop['warning']}")
    if report.problems:
        raise UserError(f"the audit log does not verify: {plural(len(report.problems), 'problem')}")


def _notary(database: "Database", config: Path | None, key: str | None) -> "Notary":
    from monitor.review.checkpoints import Key, key_path
    from monitor.review.notary import Notary

    return Notary(Key(key_path(load_settings(config, key=key).key), create=True), database)


@audit.command("checkpoint")
def sign(db: Db = None, key: KeyFile = None, config: Config = None) -> None:
    """Print a signed checkpoint of the log as it is now, to keep somewhere else."""
    with opened(config, db) as database:
        print_json(_notary(database, config, key).checkpoint())


def report(
    experiment: Annotated[str, typer.Argument(metavar="ID")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The bundle goes beside it.", show_default="ID.html"),
    ] = None,
    db: Annotated[
        str | None, typer.Option(metavar="URL", help="Read this database, and need no daemon.")
    ] = None,
    key: KeyFile = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Write a printable report, and a bundle that verifies on another machine."""
    path = experiment_path(experiment)
    if db:
        from monitor.web.reports import build

        with opened(config, db) as database, database.reading() as connection:
            made = build(connection, experiment, _notary(database, config, key))
    else:
        made = Client.configured(config, url).call(f"{path}/report", format="json")
    output = output or Path(f"{experiment}.html")
    bundle = output.with_name(f"{output.name.removesuffix('.html')}.bundle.json")
    write_file(output, made["html"].encode())
    write_file(bundle, codec.dumps(made["bundle"]).encode())
    if as_json:
        print_json({"report": str(output), "bundle": str(bundle), "problems": made["problems"]})
    else:
        say(f"Wrote {output} and {bundle}. On any machine:")
        say(f"  precede audit verify --bundle {shlex.quote(str(bundle))}")
    if made["problems"]:
        raise UserError("the experiment does not verify, and the report says so")


@audit.command()
def show(
    experiment: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    kind: Annotated[list[str] | None, typer.Option(help="Only entries of this kind.")] = None,
    actor: Annotated[str, typer.Option(help="Only this person's, or rig:NAME's.")] = "",
    since: Annotated[str, typer.Option(metavar="TIME", help="Such as 2026-03-01, in UTC.")] = "",
    until: Annotated[str, typer.Option(metavar="TIME", help="Likewise, and inclusive.")] = "",
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Print the entries of one experiment, or the whole log."""
    from monitor.store import browsing, queries

    where = browsing.entries_of(kind or (), actor, since, until)
    with reading(config, db) as connection:
        if experiment and not any(queries.entries(connection, experiment, limit=1)):
            raise UserError(f"the log has nothing on {experiment!r}")
        entries = queries.entries(connection, experiment, where=where)
        if as_json:
            print_json([entry.to_dict() for entry in entries])
            return
        for e in entries:
            say(f"{e.position:>6} {e.at[:19]}Z {e.experiment or '-'} {e.kind} {e.actor} {e.body}")
