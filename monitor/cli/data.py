"""`precede analyze`, `import` and `export`: the commands that read or write a file of units."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.bundles import file_hints, print_understood, question, studied, takes
from monitor.cli.client import Client, experiment_path
from monitor.cli.direct_access import read_database
from monitor.cli.options import AsJson, By, Config, DataFile, Running, Url, person
from monitor.cli.output import print_experiment, print_json, say, warn
from monitor.common import codec
from monitor.common.errors import NotFoundError, UserError
from monitor.common.files import write_file
from monitor.offline import export as exporting
from monitor.offline.analysis import Analysis, analyse
from monitor.offline.study import AnalysisRequest
from monitor.present.phrases import estimate_line, per_group, test_line
from monitor.schema.payloads import Details
from monitor.schema.plan import Plan
from monitor.tables.model import Hints

_KEYS_NOT_LISTED = ("statistic", "spending", "ties", "decide", "sides")
"""The keys of a test that are left out of the brackets after its name."""


@takes(asked=question, hints=file_hints)
def analyze(
    file: DataFile,
    asked: AnalysisRequest,
    hints: Hints,
    running: Running = False,
    as_json: AsJson = False,
) -> None:
    """Give a file's decision, when it could have been made, and what that would have saved."""
    study = studied(file, hints, asked, running)
    if not as_json:
        print_understood(study)
    decision = analyse(study.plan, [*study.units, *study.absent])
    if as_json:
        print_json({**decision, "test": study.plan.to_dict()["test"], "read": study.understood()})
        return
    _print_decision(study.plan, decision)
    suspended = any(entry.state == "suspended" for entry in study.data.entries)
    if "withdrawals" in decision["causes"] and suspended and not running:
        say("  If the suspended units are still on test, give --running.")


def _print_decision(plan: Plan, decision: Analysis) -> None:
    test, saved = plan.test, decision["saved"]
    whole = decision["whole"] or {}
    keys = {key: value for key, value in test.given().items() if key not in _KEYS_NOT_LISTED}
    settings = ", ".join(f"{key} = {codec.dumps(value)}" for key, value in keys.items())
    sides = ", two-sided" if test.sides == 2 else ""
    say(f"\n{test_line(decision['design'])}{sides} ({settings})")
    for caveat in decision["caveats"]:
        say(f"Warning: {caveat}")
    if "p_value" in whole:
        say(f"On all the data: statistic {whole['statistic']:.6g}, p = {whole['p_value']:.4g}")
    if "estimate" in whole:
        longer = estimate_line(whole["estimate"], plan.age_unit)
        say(f"On all the data, {plan.candidate} lasts: {longer}")
    if saved is None:
        say(f"Continue: no verdict by {plan.at(decision['age'])}\n  {decision['reason']}")
        return
    p_value = f", p = {decision['p_value']:.3g}" if decision["p_value"] else ""
    say(f"Stop: {decision['verdict']} at {plan.at(decision['age'])}{p_value}")
    say(f"  {decision['reason']}")
    percent = int(100 * saved["time"] / (saved["last_age"] or 1))
    if decision["verdict"] == "inconclusive":
        say(f"  The {plan.at(saved['time'])} after that could not have given a verdict.")
        return
    say(f"  Time saved: {plan.at(saved['time'])} of {saved['last_age']:f} ({percent}%).")
    say(f"  Units saved, which went on to fail: {per_group(saved['units'])}.")
    if saved["rth_failure_age"] is not None:
        say(f"  Failure {test.r} of {plan.candidate} came at {plan.at(saved['rth_failure_age'])}.")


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
        from monitor.recording.cache import load  # slow to import, and not needed with a daemon

        with read_database(config, db) as connection:
            folded = load(connection, experiment)
        if folded is None:
            raise NotFoundError(experiment)
        document = exporting.document(folded)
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
