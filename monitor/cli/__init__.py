"""The command line. Commands import what they need when they run, so that each starts quickly."""

import sys
from typing import Annotated, Any

import typer

from engine.errors import DesignError
from monitor import __version__
from monitor.cli import actions, audit, daemon, designs, experiments
from monitor.cli.output import complain
from monitor.errors import UserError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_PANELS: dict[str, list[Any]] = {
    "Run": [daemon.demo, daemon.serve, experiments.start, experiments.status],
    "Design": [designs.design, designs.check],
    "Act on an experiment": actions.COMMANDS,
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(audit.app, name="audit", rich_help_panel="Review")


def _version(asked: bool) -> None:
    if asked:
        print(f"precede {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watch a life test, and say stop at the first moment the verdict is certain."""


def main() -> None:
    try:
        app(prog_name="precede")
    except (UserError, DesignError) as error:
        complain(f"error: {error}")
        sys.exit(1)
