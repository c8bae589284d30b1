"""`precede audit`. It reads the database itself, so it needs no daemon and can run beside one.

The slow imports are inside the functions, so that help and errors of usage come quickly.
"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.direct_access import notary_for, open_database, read_database
from monitor.cli.options import AsJson, Config, Db, KeyFile
from monitor.cli.output import print_json, say
from monitor.common.errors import UserError
from monitor.fold.wording import plural

if TYPE_CHECKING:
    from monitor.review.verification import Verification

audit = typer.Typer(no_args_is_help=True, help="Read and verify the audit log.")

_PROBLEMS_SHOWN = 20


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
        report = bundles.verify(checkpoints.read_documents(bundle)[0], signer)
    else:
        signed = [one for path in checkpoint or () for one in checkpoints.read(path)]
        with read_database(config, db) as connection:
            report = verify(connection, signed, signer)
    if as_json:
        print_json({"ok": not report.problems} | asdict(report))
    else:
        _print_verification(report, is_signer_checked=bool(signer))
    if report.problems:
        raise UserError(f"the audit log does not verify: {plural(len(report.problems), 'problem')}")


def _print_verification(report: "Verification", is_signer_checked: bool) -> None:
    if report.problems:
        for problem in report.problems[:_PROBLEMS_SHOWN]:
            entry = f"entry {problem['entry']}" if problem["entry"] else None
            where = ", ".join(part for part in (entry, problem["experiment"]) if part)
            say(f"{where or 'database'}: {problem['problem']}")
    else:
        say(f"OK: {report.summary}\nHead: {report.head}")
        advice = "" if is_signer_checked else ": check that it is your lab's"
        for signer in report.signers:
            say(f"Signed by the key {signer}{advice}")
    for stop in report.warnings:
        say(f"Warning: entry {stop['entry']}, {stop['experiment']}: {stop['warning']}")


@audit.command("checkpoint")
def sign(db: Db = None, key: KeyFile = None, config: Config = None) -> None:
    """Print a signed checkpoint of the log as it is now, to keep somewhere else."""
    with open_database(config, db) as database:
        print_json(notary_for(database, config, key).checkpoint())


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
    with read_database(config, db) as connection:
        if experiment and not any(queries.entries(connection, experiment, limit=1)):
            raise UserError(f"the log has nothing on {experiment!r}")
        entries = queries.entries(connection, experiment, where=where)
        if as_json:
            print_json([entry.to_dict() for entry in entries])
            return
        for entry in entries:
            heading = f"{entry.position:>6} {entry.at[:19]}Z {entry.experiment or '-'}"
            say(f"{heading} {entry.kind} {entry.actor} {entry.body}")
