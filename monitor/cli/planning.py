"""`precede plan`: find the sizes and the design for a test, and write its plan and pictures."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any
from zlib import crc32

import typer

from engine.operating import pictures
from engine.planning.choices import Choice
from engine.planning.requirements import FOR_PAIRS
from engine.registry import solve
from monitor.cli.bundles import file_hints, gain_keys, read_data, takes
from monitor.cli.characteristics import gain, time_unit, working
from monitor.cli.options import AsJson
from monitor.cli.output import print_json, print_table, say
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.common.models import unquoted
from monitor.offline import dealing
from monitor.offline.known_lives import known_baseline
from monitor.offline.plan_files import as_toml
from monitor.offline.planner import PlanningRequest, Proposal, dealt_in_pairs
from monitor.present import design_charts, svg
from monitor.present.lab_phrases import plan_conditions_line
from monitor.present.phrases import figure, size_of, test_line
from monitor.schema.plan import Plan
from monitor.tables.model import Hints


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


@takes(wanted=gain_keys, limits=_limits, hints=file_hints)
def plan(
    *,
    wanted: Json,
    alpha: Annotated[str, typer.Option(metavar="NUMBER", help="The level of the test.")] = "0.05",
    limits: Json,
    paired: Annotated[bool, _limit_flag("Units come in pairs.", None, "--paired")] = False,
    pairs: Annotated[int | None, _limit_flag("Or just this many pairs.")] = None,
    age_unit: Annotated[str, _limit_flag("The unit of the scale and of all ages.", "h")] = "",
    rigs: Annotated[int, _lab_flag("The ovens or chambers that share the units.")] = 1,
    baseline_from: Annotated[
        Path | None, _lab_flag("Take the baseline's lives from an earlier test.", "FILE")
    ] = None,
    output: Annotated[
        Path | None,
        _file_flag("Its pictures and labels go beside it.", "--output", "-o", default="ID.toml"),
    ] = None,
    name: Annotated[
        str | None, _file_flag("The experiment's id.", "--id", default="life-test")
    ] = None,
    title: Annotated[str, _file_flag("For people.")] = "",
    baseline: Annotated[str, _file_flag("The name of the group to outlast.")] = "old",
    candidate: Annotated[
        list[str], _file_flag("The name of the other. Repeat it for several.", default="new")
    ] = ["new"],  # noqa: B006 (Typer copies it)
    pick: Annotated[int, _file_flag("The row of the table to write.")] = 1,
    force: Annotated[bool, _file_flag("Replace a file that has been edited.", "--force")] = False,
    hints: Hints,
    as_json: AsJson = False,
) -> None:
    """Find the sizes and the design for a test, and write its plan."""
    if output and not name:
        name = re.sub(r"[^\w.-]+", "-", output.stem).lstrip(".-")[:64]
    name = name or "life-test"
    ages = (limits.get(key, "") for key in ("max_time", "max_age", "inspect_every"))
    if not age_unit and any(re.search(r"[a-z]", age, re.IGNORECASE) for age in ages):
        raise UserError("say which unit the scale is in, such as --age-unit h")
    asked: Json = {"id": name, "title": title, "age_unit": age_unit, "baseline": baseline}
    if pairs is not None and limits.keys() & {"slots", "n1", "n2"}:
        raise UserError("--pairs fixes the units: leave out --slots, --n1 and --n2")
    if pairs is not None and not (wanted or limits or baseline_from or candidate[1:]):
        written = {key: text for key, text in asked.items() if text}
        written["groups"] = dict.fromkeys((baseline, *candidate), pairs)
        written["test"] = {"statistic": FOR_PAIRS, "alpha": unquoted(alpha)}
        _only_deal(written, rigs, output, force, as_json)
        return

    asked |= wanted | limits | {"alpha": alpha, "candidates": candidate, "rigs": rigs}
    asked |= {"paired": paired} if pairs is None else {"paired": True, "n1": pairs, "n2": pairs}
    if baseline_from:
        content = read_data(baseline_from)
        asked["known_baseline"], notes = known_baseline(baseline_from, content, hints, baseline)
        if not as_json:
            say("\n  ".join([str(baseline_from), *(f"{note}." for note in notes)]) + "\n")
    question = PlanningRequest.parse(asked)
    _answer(question, pick, _checked_output(output, question.id, force), as_json)


def _answer(question: PlanningRequest, pick: int, output: Path, as_json: bool) -> None:
    finds_gain = not question.has_gain
    with working("Searching") as progress:
        if finds_gain:
            question = question.with_least_gain()
        choices = question.search(progress)
    if not 1 <= pick <= len(choices):
        raise UserError(f"--pick must be from 1 to {len(choices)}")
    chosen = choices[pick - 1]
    proposal = question.proposal(chosen)
    checked = Plan.parse(proposal.plan)
    cells = pictures.cells(chosen.design)
    against = question.requirements().against
    curve = pictures.power_curve(chosen.design, against, checked.conditions, chosen.power)
    charts = [design_charts.boundary(cells, question.groups)] if cells else []
    picture, labels = output.with_suffix(".svg"), _write(output, proposal)
    write_file(picture, svg.document([*charts, design_charts.power(curve)]).encode())
    if as_json:
        answer = question.answer(choices, pick, proposal)
        answer |= {"file": str(output), "labels_file": str(labels)}
        print_json(answer | {"power_curve": [[model.strength, power] for model, power in curve]})
        return
    _print_choices(question, choices, finds_gain)
    say("\n".join([plan_conditions_line(checked), *question.advice(choices)]))
    for caveat in checked.caveats:
        say(f"Warning: {caveat}")
    say(f"\nDesign {pick} has size {size_of(chosen.design.to_dict())}.\n")
    boundary = [*design_charts.boundary_text(cells, question.groups), ""] if cells else []
    say("\n".join([*boundary, *design_charts.power_text(curve), *proposal.instructions]))
    say(f"\nLabel the units and load the rigs as {labels} says.")
    say(f"Wrote {output} and {picture}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")


def _only_deal(written: Json, rigs: int, output: Path | None, force: bool, as_json: bool) -> None:
    """For a number of pairs and no gain, where there is nothing to search for."""
    design, _ = solve(Plan.parse(written).request)
    proposal, output = dealt_in_pairs(written, rigs), _checked_output(output, written["id"], force)
    labels = _write(output, proposal)
    if as_json:
        slots: dict[str, list[int]] = {}
        for label in proposal.labels[::2]:
            slots.setdefault(label.rig, []).append(int(label.unit))
        files = {"file": str(output), "labels_file": str(labels)}
        print_json({"plan": proposal.plan, "size": design.size, "slots": slots} | files)
        return
    say("\n".join([test_line(design.to_dict()), *proposal.instructions]))
    say(f"\nWrote {output} and {labels}. With `precede serve` running:")
    say(f"  precede start {shlex.quote(str(output))}")


def _write(output: Path, proposal: Proposal) -> Path:
    """Writes the plan, and gives the file of labels that it wrote beside it."""
    if output.suffix.lower() == ".json":
        text = f"{codec.dumps(proposal.plan)}\n"
    else:
        text = _with_checksum(as_toml(proposal.plan, proposal.instructions))
    labels = output.with_suffix(".labels.csv")
    write_file(output, text.encode())
    write_file(labels, dealing.as_csv(proposal.labels))
    return labels


def _with_checksum(text: str) -> str:
    return f"# Written by `precede plan` ({crc32(text.encode()):08x}).\n{text}"


def _checked_output(output: Path | None, name: str, force: bool) -> Path:
    """A plan that this command wrote may be replaced, since planning is often repeated. One that a
    person wrote or edited, and so has no matching checksum, must not be lost."""
    path = output or Path(f"{name}.toml")
    if path.suffix.lower() == ".svg":
        raise UserError("--output names the plan, such as plan.toml: the .svg goes beside it")
    if path.is_file() and not force:
        text = path.read_text(encoding="utf-8", errors="replace")
        if text and text != _with_checksum(text.partition("\n")[2]):
            raise UserError(f"{path} exists: give another --output, or --force to replace it")
    return path


def _print_choices(question: PlanningRequest, choices: list[Choice], finds_gain: bool) -> None:
    against, margin = question.requirements().against, question.margin or 1
    stated = gain(against.longer_by(float(margin)))
    aim = f"with power {question.power} at alpha {question.alpha}"
    if finds_gain:
        say(f"{question.units} units can detect {stated}, {aim}.")
    elif margin != 1:
        say(f"To show more than {margin} times the life, if the truth is {stated}, {aim}:")
    else:
        say(f"To detect {stated}, {aim}:")
    rows = []
    for rank, choice in enumerate(choices, 1):
        both = choice.performance.null, choice.performance.alternative
        rough = "~" if choice.performance.alternative.simulation else ""
        rows.append(
            [
                rank,
                choice.label,
                "+".join(map(str, choice.spec.sizes)),
                f"{rough}{choice.power:.3f}",
                f"~{choice.power_if_two_lost:.2f}",
                "/".join(figure(o.expected_time) for o in both),
                figure(choice.time_90),
                "/".join(f"{o.units_destroyed:.0f}" for o in both),
                ", ".join({"power": "weak", "time": "slow"}[fault] for fault in choice.faults),
            ]
        )
    say()
    headings = ["Units", "Power", "2 lost", "Mean time", "9 in 10 by", "Failed"]
    print_table(["", "Design", *headings, ""], rows)
    unit = time_unit(against, question.age_unit)
    times = f" Times are in {unit}." if unit else ""
    say(f"\nUnits are {' + '.join(question.groups)}.{times}")
    say("2 lost is the power if two candidate units are lost at the start.")
    null = "no better" if margin == 1 else "at the margin"
    say(f"a/b is if the candidate is {null} / if it has that life.")
    simulations = filter(None, (choice.performance.alternative.simulation for choice in choices))
    errors = [simulation["errors"]["power_each"] for simulation in simulations]
    if errors:
        say(f"~ is simulated. The power's standard error is at most {figure(max(errors), 1)}.")
    if not question.units and question.minimise == "time":
        say("The first has the fewest units. More units save time: choose a row with --pick.")
