"""`precede analyze`, `import` and `export`: the commands that read or write a file of units."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.bundles import file_hints, print_understood, question, studied, takes
from monitor.cli.client import Client, experiment_path
from monitor.cli.direct_access import read_database
from monitor.cli.mapped_topics import print_where_readings_come
from monitor.cli.options import AsJson, By, Config, DataFile, Running, Url, person
from monitor.cli.output import print_blocks, print_experiment, print_json, say, warn
from monitor.common.errors import NotFoundError, UserError
from monitor.common.files import write_file
from monitor.offline import export as exporting
from monitor.offline.findings import Findings
from monitor.offline.study import AnalysisRequest
from monitor.present import findings
from monitor.schema.payloads import Details
from monitor.tables.model import Hints


@takes(asked=question, hints=file_hints)
def analyze(
    file: DataFile,
    asked: AnalysisRequest,
    hints: Hints,
    running: Running = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write it all, with the plots, as one page.")
    ] = None,
    svg: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the plots, to paste into a report.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say how much longer the candidate lasts, and when a sequential test could have stopped."""
    found = Findings(studied(file, hints, asked, running))
    if as_json:
        print_json(found.to_dict())
    else:
        try:
            sequential = findings.when_to_stop(found)
        except UserError:  # the comparison holds even if that test cannot be run
            print_blocks([*findings.how_much_longer(found), *findings.how_it_was_read(found)])
            raise
        print_blocks(
            [*findings.how_much_longer(found), *sequential, *findings.how_it_was_read(found)]
        )
    if html:
        findings.write_page(found, html)
    if svg:
        findings.write_plots(found, svg)
    if not as_json:
        written = " and ".join(str(path) for path in (html, svg) if path)
        say(f"\nWrote {written}." if written else "\nFor the Weibull plot, add --html FILE.")


@takes(asked=question, hints=file_hints)
def import_(
    file: DataFile,
    asked: AnalysisRequest,
    hints: Hints,
    name: Annotated[
        str | None,
        typer.Option("--id", help="The experiment's id.", show_default="the plan's, or the file's"),
    ] = None,
    running: Annotated[
        bool | None,
        typer.Option("--running/--taken-off", help="Whether suspended units are still on test."),
    ] = None,
    reason: Annotated[str, typer.Option(help="Why, for the audit log.")] = "already under way",
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Bring a test that is under way into the daemon, marked as planned after the fact."""
    study = studied(file, hints, asked, bool(running), name, live=True)
    past = study.as_import(running is not None)
    if not as_json:
        print_understood(study)
    body = {"plan": study.plan.to_dict(), "by": person(by), "reason": reason}
    started: Details = Client.configured(config, url).call("/api/imports", body | past)
    if any(unit.unit is None and unit.state != "running" for unit in study.units):
        warn("its ended units are named after their rows: a rig must not report them again")
    for warning in started["warnings"]:
        warn(warning)
    if as_json:
        print_json({**started, "read": study.understood()})
        return
    say()
    print_experiment(started)
    if study.plan.readings:
        print_where_readings_come(study.plan, started["topics"]["events"])
    else:
        say(f"  Rigs publish to {started['topics']['events']}, with clock = {study.plan.clock}")


def export(
    experiment: Annotated[str, typer.Argument(metavar="ID")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write it here, and not to the screen."
        ),
    ] = None,
    file_format: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|json", show_default="from the file's name, or csv"),
    ] = None,
    db: Annotated[
        str | None, typer.Option(metavar="URL", help="Read this database, and need no daemon.")
    ] = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Write an experiment's units as CSV, or with its plan and decision as JSON."""
    suffix = output.suffix.lower().lstrip(".") if output else ""
    if as_json:
        file_format = "json"
    file_format = file_format or suffix or "csv"
    if file_format not in exporting.FORMATS:
        raise UserError(f"the format must be csv or json, not {file_format!r}: give --format")
    if db:
        from monitor.recording.cache import law_source, load  # slow, so only without a daemon

        with read_database(config, db) as connection:
            folded = load(connection, experiment)
            if folded is None:
                raise NotFoundError(experiment)
            document = exporting.document(folded, law_source(connection, folded))
    else:
        path = f"{experiment_path(experiment)}/export"
        document = Client.configured(config, url).call(path, format="json")
    if any(alert["kind"] == "conflict" for alert in document["alerts"]):
        warn("a conflict is open, and the export has only the first claim")
    content = exporting.render(document, file_format)
    if output is None:
        sys.stdout.buffer.write(content)
        return
    write_file(output, content)
