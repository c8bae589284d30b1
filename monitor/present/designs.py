"""What `precede design`, `check` and `plan` say of designs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from decimal import Decimal

from engine.core.alternatives import Alternative, Weibull
from engine.operating.assessment import Characteristics
from engine.operating.result import Operation
from engine.planning.choices import Choice
from engine.registry import FrozenDesign
from monitor.offline.designing import Designed
from monitor.offline.planning import Planning
from monitor.present import design_charts
from monitor.present.documents import Block, Lines, Table
from monitor.present.lab_phrases import plan_conditions_line
from monitor.present.phrases import chance, figure, test_line
from monitor.present.svg import Chart
from monitor.schema.verdicts import percent

_ROWS = {
    "power": "Chance of claiming a gain",
    "power_each": "For each candidate",
    "expected_stage": "Mean stage of that claim",
    "expected_time": "Mean time",
    "time_90": "9 in 10 end by",
    "units_destroyed": "Mean units destroyed",
}


def gain(against: Alternative) -> str:
    if not (isinstance(against, Weibull) and against.family == "ph"):
        return str(against)
    if against.life_ratio and against.shape != 1:
        return f"{against.life_ratio:.3g} times the life at shape {against.shape:g}"
    return f"a failure rate {against.strength:.3g} times lower than the baseline's"


def time_unit(against: Alternative, age_unit: str) -> str:
    return "baseline mean lives" if isinstance(against, Weibull) and not against.scale else age_unit


def of_performance(
    performance: Characteristics, against: Alternative, age_unit: str, margin: Decimal
) -> list[Block]:
    both, unit = (performance.null, performance.alternative), time_unit(against, age_unit)
    rows = [
        [f"{label} ({unit})" if unit and "time" in key else label, *(_cell(o, key) for o in both)]
        for key, label in _ROWS.items()
        if key != "power_each" or both[1].power_each != both[1].power
    ]
    how = "exact"
    if simulation := performance.alternative.simulation or performance.null.simulation:
        how = f"± one standard error, in {simulation['runs']:,} runs with seed {simulation['seed']}"
    columns = ["If no better", "If that much better"]
    if margin != 1:
        columns = [f"At the margin, {margin:g}", "At that life ratio"]
    return [Lines([f"Against {gain(against)}; {how}:"]), Table(["", *columns], rows, numeric=True)]


def _cell(operation: Operation, key: str) -> str | None:
    value = asdict(operation)[key]
    if value is None:
        return None
    error = f" ± {figure(operation.simulation['errors'][key], 1)}" if operation.simulation else ""
    return (f"{value:.4f}" if key.startswith("power") else figure(value, 4)) + error


def of_rule(design: FrozenDesign, groups: Sequence[str]) -> Iterator[Block]:
    for text, headings, rows in design.describe(groups):
        yield Lines([text])
        if headings:
            yield Table(headings, rows, numeric=True)


def of_design(designed: Designed) -> list[Block]:
    blocks, stated = list(of_rule(designed.design, designed.groups)), designed.spec.stated_gain
    if stated and designed.performance:
        unit, margin = designed.question.age_unit, designed.spec.margin
        blocks += of_performance(designed.performance, stated, unit, margin)
    return blocks


def of_planning(planning: Planning) -> list[Block]:
    question, stated = planning.question, gain(planning.stated_gain)
    aim = (
        f"in {percent(question.power)} of tests, with at most a {percent(question.alpha)} chance "
        "of a false claim"
    )
    opening = f"To detect {stated} {aim}:"
    if planning.found_the_gain:
        opening = f"{question.units} units can detect {stated} {aim}."
    elif question.margin not in (None, 1):
        opening = f"To show more than {question.margin} times the life, if it has {stated}, {aim}:"
    headings = [
        "",
        "Design",
        "Units",
        "Detects",
        "2 lost",
        "Time",
        "If no gain",
        "9 in 10 by",
        "Failed",
        "",
    ]
    rows = [[rank, *_row(choice)] for rank, choice in enumerate(planning.choices, 1)]
    warnings = [f"Warning: {caveat}" for caveat in planning.plan.caveats]
    return [
        Lines([opening]),
        Table(headings, rows),
        Lines([*_key(planning), plan_conditions_line(planning.plan), *planning.advice, *warnings]),
        Lines([f"Design {planning.pick} is {test_line(planning.chosen.design.to_dict())}."]),
    ]


def _row(choice: Choice) -> list[str]:
    null, gained = choice.performance.null, choice.performance.alternative
    return [
        choice.label,
        "+".join(map(str, choice.spec.sizes)),
        chance(choice.power),
        chance(choice.power_if_two_lost or 0),
        figure(gained.expected_time),
        figure(null.expected_time),
        figure(choice.time_90),
        f"{gained.units_destroyed:.0f}",
        ", ".join({"power": "weak", "time": "slow"}[fault] for fault in choice.faults),
    ]


def _key(planning: Planning) -> Iterator[str]:
    question = planning.question
    unit = time_unit(planning.stated_gain, question.age_unit)
    yield f"Units are {' + '.join(question.groups)}.{f' Times are in {unit}.' if unit else ''}"
    yield "Detects is the chance of detecting that gain, which statisticians call the power."
    yield "2 lost is that chance if two candidate units are lost at the start."
    yield "Time and Failed are means, if the gain is real. 9 in 10 tests end by the time shown."
    if question.margin not in (None, 1):
        yield "No gain means that the candidate's life is just at the margin."
    simulations = (choice.performance.alternative.simulation for choice in planning.choices)
    if errors := [one["errors"]["power_each"] for one in simulations if one]:
        yield f"Some chances are simulated, to within about {200 * max(errors):.1f} points."
    if not question.units and question.minimise == "time":
        yield "The first has the fewest units. More units save time: choose a row with --pick."


def planning_charts(planning: Planning) -> list[Chart]:
    cells, groups = planning.cells, planning.question.groups
    boundary = [design_charts.boundary(cells, groups)] if cells else []
    return [*boundary, design_charts.power(planning.curve)]
