"""The command line. Only the command that is run is imported, so that each starts quickly and
`precede send` needs neither numpy nor the web stack."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from monitor import __version__
from monitor.cli.output import complain
from monitor.common.errors import UserError

_PANELS = {
    "Run": {"daemon": "demo serve", "experiments": "start status", "notify": "notify"},
    "Design": {"planning": "plan", "designs": "design check"},
    "Rigs": {"send": "send"},
    "Files": {"data": "analyze import export", "replay": "replay"},
    "Act on an experiment": {
        "actions": "enter correct difference void resolve waive acknowledge abort archive"
    },
    "Review": {"audit": "audit report", "actions": "sign-off", "validate": "validate"},
    "Administer": {"user": "user", "db": "db", "doctor": "doctor"},
}
_COMMANDS = {
    name: (panel, module)
    for panel, modules in _PANELS.items()
    for module, names in modules.items()
    for name in names.split()
}


def _version(asked: bool) -> None:
    if asked:
        print(f"precede {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watch a life test, and say stop at the first moment the verdict is certain."""


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        panel, module = _COMMANDS[name]
        found = vars(import_module(f"monitor.cli.{module}"))
        command = found.get(name.replace("-", "_")) or found[f"{name}_"]
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _application(arguments)(arguments, prog_name="precede")
    except Exception as error:
        # The engine is imported only by the commands that need it.
        engine = sys.modules.get("engine")
        if not isinstance(error, (UserError, engine.DesignError) if engine else UserError):
            raise
        complain(f"error: {error}")
        sys.exit(1)
