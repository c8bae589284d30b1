"""`precede start` and `precede status`."""

from typing import Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.options import AsJson, By, Config, PlanFile, Url, person, read_plan
from monitor.cli.output import print_experiment, print_json, print_table, say, warn
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.present.phrases import headline, per_group, test_line


def start(
    plan: PlanFile,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace a plan under which nothing has failed yet.")
    ] = False,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Start an experiment on a running daemon."""
    body = read_plan(plan).to_dict()
    started = Client.configured(config, url).call(
        "/api/experiments", body, by=person(by), replace=replace
    )
    for warning in started["warnings"]:
        warn(warning)
    if as_json:
        print_json(started)
        return
    design, topics = started["design"], started["topics"]
    say(f"{started['id']}: {headline(started)}")
    say(f"  {test_line(design)}")
    if sources := started["plan"].get("readings"):
        say(f"  Listening for readings on {', '.join(source['topic'] for source in sources[:5])}")
    say(f"  Rigs publish to {topics['events']} and subscribe to {topics['decision']}")


def status(
    experiment: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    units: Annotated[bool, typer.Option("--units", help="List the experiment's units.")] = False,
    archived: Annotated[bool, typer.Option("--archived", help="List archived ones too.")] = False,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Show one experiment, or list them all."""
    client = Client.configured(config, url)
    if units:
        if experiment is None:
            raise UserError("--units needs an experiment's id")
        (print_json if as_json else _print_units)(
            client.call(f"{experiment_path(experiment)}/units")
        )
        return
    if experiment is not None:
        (print_json if as_json else print_experiment)(client.call(experiment_path(experiment)))
        return
    listed = client.call("/api/experiments", archived=archived)
    if as_json:
        print_json(listed)
    elif listed:
        rows = (
            (
                e["id"],
                headline(e),
                per_group(e["failures"]),
                len(e["alerts"]) or None,
                e["waiting_for"],
            )
            for e in listed
        )
        print_table(["Experiment", "State", "Failures", "Alerts", "Waiting"], rows)
    else:
        say("No experiments. Start one with `precede start PLAN.toml`.")


def _print_units(units: list[Json]) -> None:
    keys = ["group", "unit", "rig", "state", "age", "after"]
    columns = {key.capitalize(): [unit[key] for unit in units] for key in keys}
    columns["In conflict with"] = [
        ", ".join(f"{c['type']} at {c['age']}" for c in unit["conflicts"]) for unit in units
    ]
    readings = [unit.get("reading", {}) for unit in units]
    if any(readings):
        columns["Reading"] = [
            repr(v) if isinstance(v := r.get("value"), str) else v for r in readings
        ]
        columns["Note"] = [reading.get("note") for reading in readings]
    print_table(list(columns), zip(*columns.values(), strict=True))
