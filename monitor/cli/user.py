"""`precede user`. It writes to the database itself, so it works with or without a daemon."""

import secrets
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NamedTuple, TypedDict

import typer

from monitor.access import accounts
from monitor.access.accounts import Account
from monitor.cli.direct_access import open_database
from monitor.cli.options import AsJson, Config, Db, shell_user
from monitor.cli.output import complain, print_json, print_table, say, warn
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

_RIG_PASSWORD_BYTES = 24
_LONGEST_LINE_READ = 1_000


class _NewPassword(NamedTuple):
    hashed: str
    generated: str | None = None
    """The password itself if precede chose it, as it must then be shown."""


class _ListedAccount(TypedDict):
    name: str
    roles: Sequence[str]
    topics: Sequence[str]
    tokens: Sequence[str]


@contextmanager
def _writing(config: Path | None, db: str | None) -> Iterator[Transaction]:
    with open_database(config, db, create=True) as database, database.writing() as connection:
        transaction = Transaction(connection, time.time())
        yield transaction
        transaction.flush()


def _new_password(is_rig: bool, from_input: bool) -> _NewPassword:
    if is_rig and not from_input:
        generated = secrets.token_urlsafe(_RIG_PASSWORD_BYTES)
        return _NewPassword(accounts.hashed(generated), generated)
    if from_input or not sys.stdin.isatty():
        typed = sys.stdin.readline(_LONGEST_LINE_READ).rstrip("\r\n")
    else:
        typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    return _NewPassword(accounts.hashed(typed))


def _print_account(account: Account, generated: str | None, as_json: bool, done: str) -> None:
    if as_json:
        print_json({"name": account.name, "roles": account.roles, "password": generated})
        return
    say(f"{account.name} ({', '.join(account.roles)}): {done}.")
    if generated:
        say(f"Its password is shown only now: {generated}")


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
    hashed, generated = _new_password(account.is_rig, from_input)
    with _writing(config, db) as transaction:
        where = transaction.db.engine.url.database
        others = accounts.all_accounts(transaction.db)
        if account.name in others:
            raise ClashError(f"{account.name} has an account already")
        accounts.put(transaction, account._replace(password=hashed), "added", shell_user())
    _print_account(account, generated, as_json, "added")
    is_first_of_its_kind = all(other.is_rig != account.is_rig for other in others.values())
    if is_first_of_its_kind:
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
    # Between two transactions, so that the daemon can write while somebody types.
    hashed, generated = _new_password(is_rig, from_input)
    with _writing(config, db) as transaction:
        account = accounts.existing(transaction.db, name)._replace(password=hashed)
        accounts.put(transaction, account, "password changed", shell_user())
    _print_account(account, generated, as_json, "password changed")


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
    _print_account(account, None, as_json, "changed")


@user.command()
def remove(
    name: Name,
    yes: Annotated[bool, typer.Option("--yes", help="Ask nothing, even for the last.")] = False,
    db: Db = None,
    config: Config = None,
) -> None:
    """Remove an account with its tokens. What it did stays in the audit log."""
    with _writing(config, db) as transaction:
        danger = _danger_of_removing(transaction, name)
        must_ask = danger is not None and sys.stdin.isatty() and not yes
        if not must_ask:
            accounts.remove(transaction, name, shell_user())
    if must_ask:
        # Between two transactions, so that the daemon can write while somebody thinks.
        if not typer.confirm(f"{danger} Remove it?", err=True):
            raise UserError("nothing was removed")
        with _writing(config, db) as transaction:
            accounts.remove(transaction, name, shell_user())
    elif danger:
        warn(danger)
    say(f"{name}: removed.")


def _danger_of_removing(transaction: Transaction, name: str) -> str | None:
    """What would need no login any more, if this account is the last of its kind."""
    is_rig = accounts.existing(transaction.db, name).is_rig
    if sum(one.is_rig == is_rig for one in accounts.all_accounts(transaction.db).values()) > 1:
        return None
    kind = "rig" if is_rig else "person"
    what = "the embedded broker" if is_rig else "the pages and the API"
    return (
        f"Without {name}, no {kind} has an account. On loopback, anybody on this machine can then "
        f"use {what} with no login. Beyond loopback, nobody can."
    )


@user.command("list")
def list_(db: Db = None, config: Config = None, as_json: AsJson = False) -> None:
    """List the accounts, with their roles, topics and tokens."""
    with _writing(config, db) as transaction:
        rows: list[_ListedAccount] = [
            {
                "name": account.name,
                "roles": account.roles,
                "topics": account.topics,
                "tokens": accounts.labels(transaction.db, account.name),
            }
            for account in accounts.all_accounts(transaction.db).values()
        ]
    if as_json:
        print_json(rows)
    elif rows:
        cells = (
            [
                row["name"],
                ", ".join(row["roles"]),
                ", ".join(row["topics"]),
                ", ".join(row["tokens"]),
            ]
            for row in rows
        )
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
        secret = accounts.new_token(transaction, name, label, days, shell_user())
    if as_json:
        print_json({"name": name, "label": label, "token": secret})
    else:
        say(secret)


@user.command()
def revoke(name: Name, label: Label = "default", db: Db = None, config: Config = None) -> None:
    """Revoke an API token."""
    with _writing(config, db) as transaction:
        accounts.revoke(transaction, name, label, shell_user())
    say(f"{name}: the token {label!r} is revoked.")
