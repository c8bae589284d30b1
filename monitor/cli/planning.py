"""`precede plan`: find the sizes and the design for a test, and write its plan and pictures."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from engine.planning.requirements import FOR_PAIRS
from engine.registry import solve
from monitor.cli.bundles import file_hints, gain_keys, read_data, takes
from monitor.cli.options import AsJson
from monitor.cli.output import print_blocks, print_json, say
from monitor.cli.progress import working
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.common.models import unquoted
from monitor.offline import plan_files
from monitor.offline.known_lives import known_baseline
from monitor.offline.planner import PlanningRequest, dealt_in_pairs
from monitor.offline.planning import Planning
from monitor.present import design_charts, designs, svg
from monitor.present.documents import Lines
from monitor.present.phrases import test_line
from monitor.schema.plan import Plan
from monitor.tables.model import Hints

_WITHOUT_A_GAIN = {
    *("id", "title", "age_unit", "baseline", "candidates"),
    *("alpha", "rigs", "rig_names", "paired", "n1", "n2"),
}


def _limit_flag(meaning: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Limits")


def _lab_flag(meaning: str, metavar: str | None = None) -> Any:
    return typer.Option(help=meaning, metavar=metavar, rich_help_panel="The lab")


def _file_flag(meaning: str, *names: str, default: str | bool = True) -> Any:
    return typer.Option(*names, help=meaning, show_default=default, rich_help_panel="The plan file")


def _limits(
    slots: Annotated[
        int | None, _limit_flag("The most units, in all groups.", None, "--slots", "--units")
    ] = None,
    n1: Annotated[int | None, _limit_flag("Or just this many baseline units")] = None,
    n2: Annotated[int | None, _limit_flag("and this many of each candidate.")] = None,
    max_time: Annotated[
        str | None, _limit_flag("9 tests in 10 must end by it: 1000, or '6 weeks'.", "TIME")
    ] = None,
    max_age: Annotated[str | None, _limit_flag("Every test ends by it.", "AGE")] = None,
    inspect_every: Annotated[
        str | None, _lab_flag("If failures are found at inspections: 24, or '1 day'.", "AGE")
    ] = None,
    withdrawals: Annotated[
        str | None, _lab_flag("The share of the units that you expect to lose: 0.1.", "SHARE")
    ] = None,
    statistic: Annotated[
        str | None,
        typer.Option(help="Or optimal: the test to search for.", show_default="adaptive"),
    ] = None,
) -> Json:
    given = {
        "slots": slots,
        "n1": n1,
        "n2": n2,
        "max_time": max_time,
        "max_age": max_age,
        "inspect_every": inspect_every,
        "withdrawals": withdrawals,
        "statistic": statistic,
    }
    return {key: value for key, value in given.items() if value is not None}


class Asked(NamedTuple):
    keys: Json
    """Of a `PlanningRequest`."""
    notes: list[str]
    """How the file of a known baseline was read."""


@takes(wanted=gain_keys, limits=_limits, hints=file_hints)
def planning_question(
    *,
    wanted: Json,
    alpha: Annotated[
        str, typer.Option(metavar="NUMBER", help="The chance of a false claim.")
    ] = "0.05",
    limits: Json,
    paired: Annotated[bool, _limit_flag("Units come in pairs.", None, "--paired")] = False,
    pairs: Annotated[int | None, _limit_flag("Or just this many pairs.")] = None,
    age_unit: Annotated[str, _limit_flag("The unit of the scale and of all ages.", "h")] = "",
    rigs: Annotated[int, _lab_flag("The ovens or chambers that share the units.")] = 1,
    rig_name: Annotated[
        list[str] | None, _lab_flag("What a rig is called. Repeat it for each.", "NAME")
    ] = None,
    baseline_from: Annotated[
        Path | None, _lab_flag("Take the baseline's lives from an earlier test.", "FILE")
    ] = None,
    name: Annotated[
        str | None, _file_flag("The experiment's id.", "--id", default="life-test")
    ] = None,
    title: Annotated[str, _file_flag("For people.")] = "",
    baseline: Annotated[str, _file_flag("The name of the group to outlast.")] = "old",
    candidate: Annotated[
        list[str], _file_flag("The name of the other. Repeat it for several.", default="new")
    ] = ["new"],  # noqa: B006 (Typer copies it)
    hints: Hints,
) -> Asked:
    ages = (limits.get(key, "") for key in ("max_time", "max_age", "inspect_every"))
    if not age_unit and any(re.search(r"[a-z]", age, re.IGNORECASE) for age in ages):
        raise UserError("say which unit the scale is in, such as --age-unit h")
    if pairs is not None and limits.keys() & {"slots", "n1", "n2"}:
        raise UserError("--pairs fixes the units: leave out --slots, --n1 and --n2")
    keys: Json = {"title": title, "age_unit": age_unit, "baseline": baseline}
    keys |= wanted | limits | {"alpha": alpha, "candidates": candidate, "rigs": rigs}
    keys |= {"paired": paired} if pairs is None else {"paired": True, "n1": pairs, "n2": pairs}
    if rig_name:
        keys |= {"rig_names": rig_name, "rigs": max(rigs, len(rig_name))}
    if name:
        keys["id"] = name
    if not baseline_from:
        return Asked(keys, [])
    known = known_baseline(baseline_from, read_data(baseline_from), hints, baseline, age_unit)
    return Asked(keys | known.keys, [str(baseline_from), *(f"  {note}." for note in known.notes)])


@takes(asked=planning_question)
def plan(
    asked: Asked,
    output: Annotated[
        Path | None,
        _file_flag("Its pictures and labels go beside it.", "--output", "-o", default="ID.toml"),
    ] = None,
    pick: Annotated[int, _file_flag("The row of the table to write.")] = 1,
    force: Annotated[bool, _file_flag("Replace a file that has been edited.", "--force")] = False,
    as_json: AsJson = False,
) -> None:
    """Find the sizes and the design for a test, and write its plan."""
    name = re.sub(r"[^\w.-]+", "-", output.stem).lstrip(".-")[:64] if output else ""
    keys = {"id": name or "life-test"} | asked.keys
    if (
        keys["paired"]
        and "n1" in keys
        and keys.keys() <= _WITHOUT_A_GAIN
        and not keys["candidates"][1:]
    ):
        _only_deal(keys, output, force, as_json)
        return
    question = PlanningRequest.parse(keys)
    output = output or Path(f"{question.id}.toml")
    plan_files.check_replaceable(output, force)
    with working("Searching") as progress:
        planning = Planning(question, pick, progress)
    picture, labels = output.with_suffix(".svg"), plan_files.write(output, planning.proposal)
    write_file(picture, svg.document(designs.planning_charts(planning)).encode())
    if as_json:
        print_json(planning.to_dict() | {"file": str(output), "labels_file": str(labels)})
        return
    cells = planning.cells
    print_blocks(
        [
            Lines(asked.notes),
            *designs.of_planning(planning),
            Lines(list(design_charts.boundary_text(cells, question.groups)) if cells else []),
            Lines([*design_charts.power_text(planning.curve), *planning.proposal.instructions]),
        ]
    )
    say(f"\nLabel the units and load the rigs as {labels} says.")
    say(f"Wrote {output} and {picture}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")


def _only_deal(keys: Json, output: Path | None, force: bool, as_json: bool) -> None:
    """For a number of pairs and no gain, where there is nothing to search for."""
    written = {key: keys[key] for key in ("id", "title", "age_unit", "baseline") if keys[key]}
    written["groups"] = dict.fromkeys((keys["baseline"], *keys["candidates"]), keys["n1"])
    written["test"] = {"statistic": FOR_PAIRS, "alpha": unquoted(keys["alpha"])}
    design, _ = solve(Plan.parse(written).request)
    proposal = dealt_in_pairs(written, keys.get("rig_names") or keys["rigs"])
    output = output or Path(f"{keys['id']}.toml")
    plan_files.check_replaceable(output, force)
    labels = plan_files.write(output, proposal)
    if as_json:
        slots: dict[str, list[int]] = {}
        for label in proposal.labels[::2]:
            slots.setdefault(label.rig, []).append(int(label.unit))
        files = {"file": str(output), "labels_file": str(labels)}
        print_json({"plan": proposal.plan, "size": design.size, "slots": slots} | files)
        return
    say("\n".join([f"It uses {test_line(design.to_dict())}.", *proposal.instructions]))
    say(f"\nWrote {output} and {labels}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")
