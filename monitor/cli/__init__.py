"""The command line: a module for each command or family of commands, and what they share.

Only the command that is run is imported, so that each starts quickly and `precede send` needs
neither numpy nor the web stack. To add a command, list it in `_PANELS` and give it a case in
`_import_command`. The docstring of a command is its help text.
"""

import re
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from monitor import __version__
from monitor.cli import repeats
from monitor.cli.output import complain
from monitor.common.errors import UserError

_PANELS = {
    "Run": ["demo", "serve", "start", "status", "notify"],
    "Design": ["plan", "design", "check"],
    "Rigs": ["send", "listen"],
    "Files": ["analyze", "import", "export", "replay"],
    "Act on an experiment": [
        "round",
        "enter",
        "correct",
        "difference",
        "void",
        "resolve",
        "waive",
        "acknowledge",
        "abort",
        "archive",
    ],
    "Review": ["audit", "report", "sign-off", "validate"],
    "Administer": ["user", "db", "doctor"],
}
"""The commands under each heading of `precede --help`, in the order in which they are shown."""
_VALUES = {"int": "N", "float": "NUMBER", "path": "FILE", "str": "TEXT"}
_PANEL_OF = {name: panel for panel, names in _PANELS.items() for name in names}


def _import_command(name: str) -> Callable[..., None] | typer.Typer:
    """The command's function, or its `Typer` if it has subcommands."""
    match name:
        case "demo":
            from monitor.cli.daemon import demo

            return demo
        case "serve":
            from monitor.cli.daemon import serve

            return serve
        case "start":
            from monitor.cli.experiments import start

            return start
        case "status":
            from monitor.cli.experiments import status

            return status
        case "notify":
            from monitor.cli.notify import notify

            return notify
        case "plan":
            from monitor.cli.planning import plan

            return plan
        case "design":
            from monitor.cli.designs import design

            return design
        case "check":
            from monitor.cli.designs import check

            return check
        case "send":
            from monitor.cli.send import send

            return send
        case "listen":
            from monitor.cli.listen import listen

            return listen
        case "analyze":
            from monitor.cli.data import analyze

            return analyze
        case "import":
            from monitor.cli.data import import_

            return import_
        case "export":
            from monitor.cli.data import export

            return export
        case "replay":
            from monitor.cli.replay import replay

            return replay
        case "round":
            from monitor.cli.rounds import round_

            return round_
        case "enter":
            from monitor.cli.actions import enter

            return enter
        case "correct":
            from monitor.cli.actions import correct

            return correct
        case "difference":
            from monitor.cli.actions import difference

            return difference
        case "void":
            from monitor.cli.actions import void

            return void
        case "resolve":
            from monitor.cli.actions import resolve

            return resolve
        case "waive":
            from monitor.cli.actions import waive

            return waive
        case "acknowledge":
            from monitor.cli.actions import acknowledge

            return acknowledge
        case "abort":
            from monitor.cli.actions import abort

            return abort
        case "archive":
            from monitor.cli.actions import archive

            return archive
        case "audit":
            from monitor.cli.audit import audit

            return audit
        case "report":
            from monitor.cli.report import report

            return report
        case "sign-off":
            from monitor.cli.actions import sign_off

            return sign_off
        case "validate":
            from monitor.cli.validate import validate

            return validate
        case "user":
            from monitor.cli.user import user

            return user
        case "db":
            from monitor.cli.db import db

            return db
        case "doctor":
            from monitor.cli.doctor import doctor

            return doctor
    raise AssertionError(f"the command {name} is listed, but has no case here")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"precede {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Watch a life test, and say stop at the first moment the verdict is certain."""


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = list(_PANEL_OF)  # the help, and the advice on a mistyped name, need them all
    if arguments and arguments[0] in _PANEL_OF:
        names = [arguments[0]]
    elif list(arguments) == ["--version"]:
        names = []
    for name in names:
        command, panel = _import_command(name), _PANEL_OF[name]
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)
    return app


def _name_values(command: Any) -> None:
    """In the help, where typer would show a Python type such as <list[str]>."""
    context = command.context_class(command)
    for option in command.get_params(context):
        if not hasattr(option, "display_type"):  # an older typer shows no Python type
            return
        if option.param_type_name == "argument":
            option.display_type_rich = lambda ctx: None
        elif option.metavar is None:
            shown = option.display_type(context)
            named = (word for kind, word in _VALUES.items() if re.search(rf"\b{kind}\b", shown))
            option.metavar = "" if option.is_flag else next(named, shown.strip("<>"))
    for inner in getattr(command, "commands", {}).values():
        _name_values(inner)


def _is_users_mistake(error: Exception) -> bool:
    if isinstance(error, UserError):
        return True
    # The engine is slow to import, and a command that has not imported it cannot raise its error.
    if "engine" not in sys.modules:
        return False
    from engine.errors import DesignError

    return isinstance(error, DesignError)


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        command = typer.main.get_command(_application(arguments))
        _name_values(command)
        repeats.check(command, arguments)
        command(arguments, prog_name="precede")
    except Exception as error:
        if not _is_users_mistake(error):
            raise
        complain(f"error: {error}")
        sys.exit(1)
