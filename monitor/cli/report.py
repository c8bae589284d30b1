"""`precede report`, from a running daemon or straight from a database."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.direct_access import notary_for, open_database
from monitor.cli.options import AsJson, Config, KeyFile, Url
from monitor.cli.output import print_json, say
from monitor.common import codec
from monitor.common.errors import UserError
from monitor.common.files import write_file

if TYPE_CHECKING:
    from monitor.web.reports import ExperimentReport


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
    built: ExperimentReport
    if db:
        from monitor.web.reports import build  # slow to import, and not needed with a daemon

        with open_database(config, db) as database, database.reading() as connection:
            built = build(connection, experiment, notary_for(database, config, key))
    else:
        built = Client.configured(config, url).call(f"{path}/report", format="json")
    output = output or Path(f"{experiment}.html")
    bundle = output.with_name(f"{output.name.removesuffix('.html')}.bundle.json")
    write_file(output, built["html"].encode())
    write_file(bundle, codec.dumps(built["bundle"]).encode())
    if as_json:
        print_json({"report": str(output), "bundle": str(bundle), "problems": built["problems"]})
    else:
        say(f"Wrote {output} and {bundle}. On any machine:")
        say(f"  precede audit verify --bundle {shlex.quote(str(bundle))}")
    if built["problems"]:
        raise UserError("the experiment does not verify, and the report says so")
