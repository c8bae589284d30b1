"""`precede plan`: find the sizes and the design for a test, and write its plan and pictures."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any
from zlib import crc32

import typer

from engine import planning
from engine.operating import pictures
from engine.planning import Choice, Requirements
from engine.registry import solve
from monitor.cli.bundles import gain_keys, takes
from monitor.cli.characteristics import gain, time_unit, working
from monitor.cli.options import AsJson
from monitor.cli.output import print_json, print_table, say
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.common.models import unquoted
from monitor.offline import dealing
from monitor.offline.planner import PlanningRequest, as_toml
from monitor.present import design_charts, svg
from monitor.present.phrases import figure, test_line
from monitor.schema.plan import Plan


def _limit_flag(meaning: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Limits")


def _file_flag(meaning: str, *names: str, default: str | bool = True) -> Any:
    return typer.Option(*names, help=meaning, show_default=default, rich_help_panel="The plan file")


@takes(wanted=gain_keys)
def plan(
    *,
    wanted: Json,
    alpha: Annotated[str, typer.Option(metavar="NUMBER", help="The level of the test.")] = "0.05",
    slots: Annotated[
        int | None, _limit_flag("The most units, in both groups.", None, "--slots", "--units")
    ] = None,
    n1: Annotated[int | None, _limit_flag("Or just this many baseline units")] = None,
    n2: Annotated[int | None, _limit_flag("and this many candidates.")] = None,
    pairs: Annotated[
        int | None, _limit_flag("Or this many pairs, dealt to slots at random.")
    ] = None,
    rigs: Annotated[int, _limit_flag("With --pairs, the number of rigs.")] = 1,
    max_time: Annotated[
        str | None, _limit_flag("9 tests in 10 must end by it: 1000, or '6 weeks'.", "TIME")
    ] = None,
    age_unit: Annotated[str, _limit_flag("The unit of the scale and of all ages.", "h")] = "",
    output: Annotated[
        Path | None,
        _file_flag("Its pictures go beside it, as .svg.", "--output", "-o", default="ID.toml"),
    ] = None,
    name: Annotated[
        str | None, _file_flag("The experiment's id.", "--id", default="life-test")
    ] = None,
    title: Annotated[str, _file_flag("For people.")] = "",
    baseline: Annotated[str, _file_flag("The name of the group to outlast.")] = "old",
    candidate: Annotated[str, _file_flag("The name of the other.")] = "new",
    pick: Annotated[int, _file_flag("The row of the table to write.")] = 1,
    force: Annotated[bool, _file_flag("Replace a file that has been edited.", "--force")] = False,
    as_json: AsJson = False,
) -> None:
    """Find the sizes and the design for a test, and write its plan."""
    if output and not name:
        name = re.sub(r"[^\w.-]+", "-", output.stem).lstrip(".-")[:64]
    if max_time and not age_unit and re.search(r"[a-z]", max_time, re.IGNORECASE):
        raise UserError("say which unit the scale is in, such as --age-unit h")
    given = {
        "id": name or None,
        "alpha": alpha,
        "slots": slots,
        "n1": n1,
        "n2": n2,
        "max_time": max_time,
    }
    names = {"title": title, "age_unit": age_unit, "baseline": baseline, "candidate": candidate}
    if pairs is not None:
        if slots or n1 or n2 or max_time or wanted:
            raise UserError("--pairs fixes the units, and takes no gain and no other limit")
        written = _paired_plan(name or "life-test", alpha, pairs, names)
        _write_dealt(written, pairs, rigs, output, force, as_json)
        return
    if rigs != 1:
        raise UserError("--rigs goes with --pairs")
    question = PlanningRequest.parse(
        {k: v for k, v in given.items() if v is not None} | names | wanted
    )
    output = output or Path(f"{question.id}.toml")
    finds_gain = not question.has_gain
    if output.suffix.lower() == ".svg":
        raise UserError("--output names the plan, such as plan.toml: the .svg goes beside it")
    if not force:
        _check_replaceable(output)
    with working("Searching") as progress:
        if finds_gain:
            question = question.with_least_gain()
        requirements = question.requirements()
        choices = planning.plan(requirements, progress)
        if not choices:
            raise UserError(question.nothing_fits())
    if not 1 <= pick <= len(choices):
        raise UserError(f"--pick must be from 1 to {len(choices)}")
    chosen, groups = choices[pick - 1], [question.baseline, question.candidate]
    cells = pictures.cells(chosen.design)
    curve = pictures.power_curve(chosen.design, requirements.against)
    charts = [design_charts.boundary(cells, groups)] if cells else []
    charts.append(design_charts.power(curve))
    written, picture = question.plan(chosen), output.with_suffix(".svg")
    _write_plan(output, written)
    write_file(picture, svg.document(charts).encode())
    if as_json:
        answer = question.answer(choices) | {"plan": written, "file": str(output)}
        print_json(answer | {"power_curve": [[model.strength, power] for model, power in curve]})
        return
    _print_choices(question, requirements, choices, finds_gain)
    say(f"\nDesign {pick} has size {chosen.design.size:.4f}.\n")
    boundary = design_charts.boundary_text(cells, groups) if cells else ()
    say("\n".join([*boundary, "", *design_charts.power_text(curve)]))
    say(f"\nWrote {output} and {picture}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")


def _paired_plan(name: str, alpha: str, pairs: int, names: Json) -> Json:
    described = {key: names[key] for key in ("title", "age_unit", "baseline") if names[key]}
    groups = dict.fromkeys((names["baseline"], names["candidate"]), pairs)
    test = {"statistic": "signed-rank-linear", "alpha": unquoted(alpha)}
    return {"id": name, **described, "groups": groups, "test": test}


def _write_dealt(
    written: Json, pairs: int, rigs: int, output: Path | None, force: bool, as_json: bool
) -> None:
    design, _ = solve(Plan.parse(written).request)
    deal, output = dealing.deal_pairs(pairs, rigs), output or Path(f"{written['id']}.toml")
    written = written | dealing.as_rigs(deal, list(written["groups"]))
    if not force:
        _check_replaceable(output)
    _write_plan(output, written, list(dealing.instructions(deal)))
    if as_json:
        print_json({"plan": written, "file": str(output), "size": design.size, "slots": deal})
        return
    say("\n".join([test_line(design.to_dict()), *dealing.instructions(deal)]))
    say(f"\nWrote {output}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")


def _write_plan(output: Path, written: Json, comments: Sequence[str] = ()) -> None:
    is_json = output.suffix.lower() == ".json"
    text = f"{codec.dumps(written)}\n" if is_json else _with_checksum(as_toml(written, comments))
    write_file(output, text.encode())


def _with_checksum(text: str) -> str:
    return f"# Written by `precede plan` ({crc32(text.encode()):08x}).\n{text}"


def _check_replaceable(path: Path) -> None:
    """A plan that this command wrote may be replaced, since planning is often repeated. One that a
    person wrote or edited, and so has no matching checksum, must not be lost."""
    if path.is_file():
        text = path.read_text(encoding="utf-8", errors="replace")
        if text and text != _with_checksum(text.partition("\n")[2]):
            raise UserError(f"{path} exists: give another --output, or --force to replace it")


def _print_choices(
    question: PlanningRequest, requirements: Requirements, choices: list[Choice], finds_gain: bool
) -> None:
    aim = f"with power {question.power} at alpha {question.alpha}"
    if finds_gain:
        say(f"{question.units} units can detect {gain(requirements.against)}, {aim}.")
    else:
        say(f"To detect {gain(requirements.against)}, {aim}:")
    rows = []
    for rank, choice in enumerate(choices, 1):
        spec, both = choice.spec, (choice.performance.null, choice.performance.alternative)
        gained = choice.performance.alternative
        rough = "~" if gained.simulation else ""
        rows.append(
            [
                rank,
                choice.label,
                f"{spec.n1} + {spec.n2}",
                f"{rough}{gained.power:.3f}",
                " / ".join(figure(o.expected_time) for o in both),
                figure(choice.time_90, 4),
                " / ".join(f"{o.units_destroyed:.1f}" for o in both),
                ", ".join({"power": "weak", "time": "slow"}[fault] for fault in choice.faults),
            ]
        )
    headings = ["", "Design", "Units", "Power", "Mean time", "9 in 10 by", "Destroyed", ""]
    say()
    print_table(headings, rows)
    unit = time_unit(requirements.against, question.age_unit)
    times = f" Times are in {unit}." if unit else ""
    say(f"\nUnits are {question.baseline} + {question.candidate}.{times}")
    say("a / b is if the candidate is no better / if it is that much better.")
    if not requirements.slots and requirements.minimise == "time":
        say("The first has the fewest units. More units save time: choose a row with --pick.")
    for simulation in filter(None, (c.performance.alternative.simulation for c in choices)):
        error = figure(simulation["errors"]["power"], 1)
        runs = f"{simulation['runs']:,} runs with seed {simulation['seed']}"
        say(f"~ is simulated, with a standard error of {error} in {runs}.")
