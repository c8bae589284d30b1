"""`precede db`: backing up, restoring, moving and splitting the database.

The slow imports are inside the functions, so that help and errors of usage come quickly.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.direct_access import open_database
from monitor.cli.options import AsJson, Broker, Config, Db, Prefix, load_settings, shell_user
from monitor.cli.output import print_json, say, warn
from monitor.common.errors import UserError
from monitor.common.shares import MAX_SHARES
from monitor.fold.wording import plural

if TYPE_CHECKING:
    from monitor.review.verification import Verification

db = typer.Typer(no_args_is_help=True, help="Back up, restore, move or split the database.")

Backup = Annotated[Path, typer.Argument(metavar="FILE", help="A backup, which is an SQLite file.")]


def _print_copied(report: "Verification", target: str, as_json: bool, next_step: str = "") -> None:
    if as_json:
        counts = {"entries": report.entries, "experiments": report.experiments}
        print_json({"to": target, "head": report.head} | counts)
    else:
        what = f"{plural(report.experiments, 'experiment')} and {report.entries:,} entries"
        say(f"Copied {what} to {target}.\nHead: {report.head}{next_step}")


def _refuse_if_exists(file: Path) -> None:
    if file.exists():
        raise UserError(f"{file} exists already, and a backup never replaces one")


@contextmanager
def _draft_of(file: Path) -> Iterator[Path]:
    """A file to write, which takes the real name only if the block ends well.

    A backup that was cut short thus never looks like a whole one.
    """
    _refuse_if_exists(file)
    draft = file.with_name(f"{file.name}.{token_hex(4)}.partial")
    try:
        draft.touch(0o600)  # it will hold the hashes of passwords
        yield draft
        try:
            file.hardlink_to(draft)  # unlike a rename, this never replaces
        except OSError:  # it exists by now, or the disk has no links
            _refuse_if_exists(file)
            draft.rename(file)
        if os.name == "posix":
            folder = os.open(file.parent, os.O_RDONLY)
            os.fsync(folder)  # makes the new name survive a power cut
            os.close(folder)
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from None
    finally:
        for ending in ("", "-wal", "-shm"):  # the draft, and SQLite's files beside it
            with suppress(OSError):
                Path(f"{draft}{ending}").unlink()


@db.command()
def backup(file: Backup, db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Write one moment of the database to a new file. The daemon can go on running."""
    from monitor.runtime.copying import copy
    from monitor.store.fitness import mark_backup

    with open_database(config, db) as source, _draft_of(file) as draft:
        with open_database(None, str(draft), create=True) as target:
            report = copy(source, target)
        mark_backup(draft)
    _print_copied(report, str(file), as_json)
    if report.problems:
        raise UserError("the backup was written, but its log is damaged: run precede audit verify")


@db.command()
def restore(file: Backup, db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """Fill an empty database from a backup."""
    from monitor.runtime import maintenance

    settings = load_settings(config, db=db)
    with (
        open_database(None, str(file)) as source,
        open_database(None, settings.db, create=True) as target,
    ):
        report = maintenance.restore(source, file.name, target, settings, shell_user())
    _print_copied(report, str(target.name), as_json)
    warn(
        "whatever came after the backup is missing. An experiment publishes no stop until its "
        "`restored` alert is acknowledged: see docs/deploying.md"
    )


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
    from monitor.runtime import maintenance
    from monitor.runtime.copying import unserved

    with (
        open_database(config, db) as source,
        unserved(source),
        open_database(None, to, create=True) as target,
    ):
        report = maintenance.move(source, target, shell_user())
    next_step = f"\nServe it with --db. {source.name} can still be read, but no longer served."
    _print_copied(report, str(target.name), as_json, next_step)


@db.command()
def split(
    shares: Annotated[int, typer.Argument(min=1, max=MAX_SHARES)],
    db: Db = None,
    broker: Broker = None,
    prefix: Prefix = None,
    client_id: Annotated[str | None, typer.Option(help="As given to the daemons.")] = None,
    config: Config = None,
) -> None:
    """Set the number of shares. Stop the daemons first. What waits at the broker is discarded."""
    from monitor.runtime import maintenance

    settings = load_settings(config, db=db, broker=broker, prefix=prefix, client_id=client_id)
    with open_database(None, settings.db, create=settings.db.startswith("postgres")) as database:
        changed = maintenance.split(database, shares, settings, shell_user())
    how = f"one daemon for each --share K/{shares}" if shares > 1 else "a daemon with no --share"
    say(f"It {'now has' if changed else 'already has'} {plural(shares, 'share')}: serve {how}.")
