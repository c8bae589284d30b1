"""`precede start` and `precede status`."""

from typing import Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.mapped_topics import print_heard, print_where_readings_come
from monitor.cli.options import AsJson, By, Config, PlanFile, Seen, Url, person, read_plan
from monitor.cli.output import print_blocks, print_experiment, print_json, print_table, say, warn
from monitor.common.errors import UserError
from monitor.present.documents import Lines, Table
from monitor.present.phrases import (
    ABOUT_THE_WEIBULL_TABLE,
    headline,
    per_group,
    test_line,
    weibull_table,
)
from monitor.schema.payloads import Details, Summary, UnitStatus


def start(
    plan: PlanFile,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace a plan under which nothing has failed yet.")
    ] = False,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Start an experiment on a running daemon."""
    planned = read_plan(plan)
    started: Details = Client.configured(config, url).call(
        "/api/experiments", planned.to_dict(), by=person(by), replace=replace, seen=seen
    )
    for warning in started["warnings"]:
        warn(warning)
    if as_json:
        print_json(started)
        return
    say(f"{started['id']}: {'running' if started['state'] == 'running' else headline(started)}")
    say(f"  It uses {test_line(started['design'])}")
    topics = started["topics"]
    if planned.readings:
        print_where_readings_come(planned, topics["events"])
        say(f"  Rigs hear the stop on {topics['decision']}")
    else:
        say(f"  Rigs publish to {topics['events']} and subscribe to {topics['decision']}")


def status(
    experiment: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    units: Annotated[bool, typer.Option("--units", help="List the experiment's units.")] = False,
    archived: Annotated[bool, typer.Option("--archived", help="List archived ones too.")] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Add the statistic, its size and the p-value.")
    ] = False,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show one experiment, or list them all."""
    client = Client.configured(config, url)
    if experiment is None:
        if units:
            raise UserError("--units needs an experiment's id")
        _show_all(client.call("/api/experiments", archived=archived), as_json)
    elif units:
        _show_units(client.call(f"{experiment_path(experiment)}/units"), as_json)
    else:
        _show_one(client, experiment_path(experiment), as_json, details)


def _show_one(client: Client, path: str, as_json: bool, in_detail: bool) -> None:
    details: Details = client.call(path)
    if not as_json:  # before the comparison, which can take a second or two
        print_experiment(details, in_detail)
        if "seen" in details and (in_detail or details["alerts"]):
            say(f"  {'Seen':<10} to act only on what is shown here, add --seen {details['seen']}")
    readings = None
    try:
        readings = client.call(f"{path}/readings") if details["plan"].get("readings") else None
    except UserError as error:
        warn(f"it is not known which topics have been heard: {error}")
    if readings and not as_json:
        print_heard(readings)
    comparison = None
    try:
        comparison = client.call(f"{path}/comparison")
    except UserError as error:
        warn(f"there is no comparison: {error}")
    if as_json:
        print_json({**details, "comparison": comparison, "readings": readings})
    elif comparison and any(comparison["failures"].values()):
        say()
        table = Table(*weibull_table(comparison, details["age_unit"]))
        notes = Lines([ABOUT_THE_WEIBULL_TABLE, *comparison["notes"]])
        print_blocks([Lines(comparison["summary"]), table, notes])


def _show_all(experiments: list[Summary], as_json: bool) -> None:
    if as_json:
        print_json(experiments)
    elif experiments:
        rows = (
            (
                experiment["id"],
                headline(experiment),
                per_group(experiment["failures"]),
                len(experiment["alerts"]) or None,
                experiment["waiting_for"],
            )
            for experiment in experiments
        )
        print_table(["Experiment", "State", "Failures", "Alerts", "Waiting"], rows)
    else:
        say("No experiments. Start one with `precede start PLAN.toml`.")


def _show_units(units: list[UnitStatus], as_json: bool) -> None:
    if as_json:
        print_json(units)
        return
    headings = ["Group", "Unit", "Rig", "State", "Age", "After", "In conflict with"]
    has_readings = any(unit.get("reading") for unit in units)
    if has_readings:
        headings += ["Reading", "Note"]
    print_table(headings, (_unit_row(unit, has_readings) for unit in units))


def _unit_row(unit: UnitStatus, with_reading: bool) -> list[object]:
    row: list[object] = [
        unit["group"],
        unit["unit"],
        unit["rig"],
        unit["state"],
        unit["age"],
        unit["after"],
    ]
    row.append(", ".join(f"{event['type']} at {event['age']}" for event in unit["conflicts"]))
    if with_reading:
        reading = unit.get("reading") or {}
        value = reading.get("value")
        # Quotes tell the text "5" from the number 5.
        row += [repr(value) if isinstance(value, str) else value, reading.get("note")]
    return row
