"""`precede user`. It writes to the database itself, so it works with or without a daemon."""

import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from monitor.access import accounts
from monitor.access.accounts import Account
from monitor.cli.audit import opened
from monitor.cli.options import AsJson, Config, Db, shell_user
from monitor.cli.output import complain, print_json, print_table, say
from monitor.common import checks
from monitor.common.errors import ClashError, UserError
from monitor.store.transaction import Transaction

user = typer.Typer(no_args_is_help=True, help="Manage the accounts of people and rigs.")

Name = Annotated[str, typer.Argument(metavar="NAME")]
Roles = Annotated[list[str], typer.Option(help="viewer, operator, reviewer or rig. Repeatable.")]
Topics = Annotated[
    list[str] | None, typer.Option(metavar="FILTER", help="Readings that a rig may publish.")
]
FromInput = Annotated[bool, typer.Option("--password-stdin", help="Read the password from a pipe.")]
Label = Annotated[str, typer.Option(help="Tells an account's tokens apart.")]


@contextmanager
def _writing(config: Path | None, db: str | None) -> Iterator[Transaction]:
    with opened(config, db, create=True) as database, database.writing() as connection:
        yield (transaction := Transaction(connection, time.time()))
        transaction.flush()


def _password(is_rig: bool, from_input: bool) -> tuple[str, str | None]:
    """Its hash, and the password too if it was made here."""
    if is_rig and not from_input:
        return accounts.hashed(made := secrets.token_urlsafe(24)), made
    if from_input or not sys.stdin.isatty():
        return accounts.hashed(sys.stdin.readline(1_000).rstrip("\r\n")), None
    return accounts.hashed(
        typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    ), None


def _tell(account: Account, made: str | None, as_json: bool, done: str) -> None:
    if as_json:
        print_json({"name": account.name, "roles": account.roles, "password": made})
        return
    say(f"{account.name} ({', '.join(account.roles)}): {done}.")
    if made:
        say(f"Its password is shown only now: {made}")


@user.command()
def add(
    name: Name,
    role: Roles,
    topic: Topics = None,
    from_input: FromInput = False,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Add a person, who is asked for a password, or a rig, which is given one."""
    account = Account(name, tuple(role), "", tuple(topic or ())).checked()
    password, made = _password(account.is_rig, from_input)
    with _writing(config, db) as transaction:
        where = transaction.db.engine.url.database
        if account.name in (others := accounts.every(transaction.db)):
            raise ClashError(f"{account.name} has an account already")
        accounts.put(transaction, account._replace(password=password), "added", shell_user())
    _tell(account, made, as_json, "added")
    if all(other.is_rig != account.is_rig for other in others.values()):
        what = "Every client of the embedded broker" if account.is_rig else "The pages and the API"
        complain(f"{what} must log in from now on, for the database {where}.")


@user.command()
def password(
    name: Name,
    from_input: FromInput = False,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Change a password, and end the account's sessions."""
    with _writing(config, db) as transaction:
        is_rig = accounts.existing(transaction.db, name).is_rig
    hashed, made = _password(is_rig, from_input)  # not while holding the database
    with _writing(config, db) as transaction:
        account = accounts.existing(transaction.db, name)._replace(password=hashed)
        accounts.put(transaction, account, "password changed", shell_user())
    _tell(account, made, as_json, "password changed")


@user.command()
def change(
    name: Name,
    role: Roles,
    topic: Topics = None,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Replace an account's roles and topics."""
    with _writing(config, db) as transaction:
        before = accounts.existing(transaction.db, name)
        account = before._replace(roles=tuple(role), topics=tuple(topic or ())).checked()
        if account.is_rig != before.is_rig:
            raise UserError("a person cannot become a rig, nor a rig a person")
        accounts.put(transaction, account, "changed", shell_user())
    _tell(account, None, as_json, "changed")


@user.command()
def remove(name: Name, db: Db = None, config: Config = None) -> None:
    """Remove an account with its tokens. What it did stays in the audit log."""
    with _writing(config, db) as transaction:
        accounts.remove(transaction, name, shell_user())
    say(f"{name}: removed.")


@user.command("list")
def list_(db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """List the accounts, with their roles, topics and tokens."""
    with _writing(config, db) as transaction:
        rows = [
            {"name": a.name, "roles": a.roles, "topics": a.topics}
            | {"tokens": accounts.labels(transaction.db, a.name)}
            for a in accounts.every(transaction.db).values()
        ]
    if as_json:
        print_json(rows)
    elif rows:
        lists = ("roles", "topics", "tokens")
        cells = ([row["name"], *(", ".join(row[key]) for key in lists)] for row in rows)
        print_table(["Name", "Roles", "Topics", "Tokens"], cells)
    else:
        say("No accounts. Add one with `precede user add NAME --role operator`.")


@user.command()
def token(
    name: Name,
    label: Label = "default",
    days: Annotated[int | None, typer.Option(min=1, max=36_500, help="Let it expire.")] = None,
    db: Db = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Print a new API token, for PRECEDE_TOKEN. It is shown only once."""
    try:
        label = checks.name(label)
    except ValueError as error:
        raise UserError(f"the label {error}") from None
    with _writing(config, db) as transaction:
        made = accounts.new_token(transaction, name, label, days, shell_user())
    if as_json:
        print_json({"name": name, "label": label, "token": made})
    else:
        say(made)


@user.command()
def revoke(name: Name, label: Label = "default", db: Db = None, config: Config = None) -> None:
    """Revoke an API token."""
    with _writing(config, db) as transaction:
        accounts.revoke(transaction, name, label, shell_user())
    say(f"{name}: the token {label!r} is revoked.")
