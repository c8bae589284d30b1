"""Options and inputs that several commands share."""

import getpass
import string
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.output import warn
from monitor.common.errors import UserError
from monitor.common.files import read_table
from monitor.schema import settings

if TYPE_CHECKING:
    from monitor.schema.plan import Plan

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="PRECEDE_CONFIG", help="A settings file.")
]
Url = Annotated[
    str | None,
    typer.Option(
        metavar="http://HOST:PORT", help="The daemon.", show_default="http://127.0.0.1:8000"
    ),
]
Db = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="An SQLAlchemy URL, or an SQLite file.", show_default="precede.db"
    ),
]
Http = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="The page and the API.", show_default="127.0.0.1:8000"),
]
Listen = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="The embedded broker.", show_default="127.0.0.1:1883"),
]
Broker = Annotated[
    str | None,
    typer.Option(metavar="mqtt://HOST:PORT", help="The broker.", show_default="127.0.0.1:1883"),
]
Prefix = Annotated[str | None, typer.Option(help="Starts every topic.", show_default="precede")]
Notify = Annotated[
    list[str] | None,
    typer.Option(metavar="URL", help="A webhook or an Apprise URL, for decisions and alerts."),
]
KeyFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="The key that signs checkpoints.", show_default="in your state folder"
    ),
]
By = Annotated[str | None, typer.Option(help="Who, for the audit log.", show_default="your login")]
Seen = Annotated[
    str | None,
    typer.Option(
        metavar="MARK", help="From `status --details`. Refuse if what you saw has changed since."
    ),
]
DataFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="CSV, TSV, xlsx, xls, ods, an export, or - for standard input."
    ),
]
Running = Annotated[bool, typer.Option("--running", help="Suspended units are still on test.")]
PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan, in TOML or JSON.")]


def _decimal(text: str) -> Decimal:
    try:
        if (number := Decimal(text)).is_finite():
            return number
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r} is not a number such as 412 or 1.08")


def age_option(meaning: str) -> Any:
    return typer.Option(parser=_decimal, metavar="AGE", help=meaning)


def load_settings(config: Path | None, **flags: Any) -> settings.Settings:
    return settings.load(config, flags, warn)


def read_plan(path: Path) -> "Plan":
    from monitor.schema.plan import Plan  # it imports the engine, which `precede send` must not

    table = read_table(path, warn)
    try:
        return Plan.parse(table)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def spending_of(text: str) -> str | list[Decimal]:
    """What `--spending` says: the name of a sequence, or a list of shares such as 0.2,0.8."""
    if not any(character in string.digits for character in text):
        return text
    try:
        return [Decimal(share) for share in text.strip("[]").split(",")]
    except InvalidOperation:
        raise UserError("a share of spending must be a number") from None


def person(by: str | None) -> str:
    try:
        return by or getpass.getuser()
    except (KeyError, OSError):
        raise UserError("your login has no name: say who you are with --by") from None


def shell_user() -> str:
    """The actor in the audit log, for a command that writes to the database itself."""
    return f"shell:{person(None)}"
