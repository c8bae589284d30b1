"""Options and inputs that several commands share."""

import getpass
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor import settings
from monitor.cli.output import warn
from monitor.errors import UserError
from monitor.files import read_table
from monitor.plan import Plan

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
By = Annotated[str | None, typer.Option(help="Who, for the audit log.", show_default="your login")]
PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan, in TOML or JSON.")]


def load_settings(config: Path | None, **flags: Any) -> settings.Settings:
    return settings.load(config, flags, warn)


def read_plan(path: Path) -> Plan:
    table = read_table(path, warn)
    try:
        return Plan.parse(table)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def person(by: str | None) -> str:
    try:
        return by or getpass.getuser()
    except (KeyError, OSError):
        raise UserError("your login has no name: say who you are with --by") from None
