"""`precede design` and `precede check`. Neither needs a daemon."""

from decimal import Decimal
from typing import Annotated

import typer

import engine
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions
from engine.core.stored_design import SEED
from engine.operating.assessment import Assessor
from engine.registry import FrozenDesign, solve
from monitor.cli import rehearsal
from monitor.cli.bundles import estimate_keys, listed, takes, test_keys
from monitor.cli.characteristics import assessed, print_characteristics
from monitor.cli.options import AsJson, PlanFile, age_option, read_plan
from monitor.cli.output import print_json, print_table, say
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.present.lab_phrases import plan_conditions_line
from monitor.schema.plan import Estimate, Test, request_for


@takes(test=test_keys, estimate=estimate_keys)
def design(
    statistic: Annotated[str, typer.Option(help=f"One of {', '.join(engine.TESTS)}.")],
    n1: Annotated[int, typer.Option(help="Baseline units.")],
    n2: Annotated[
        str, typer.Option(metavar="N[,N...]", help="Candidate units: one number for each group.")
    ],
    test: Json,
    estimate: Json | None,
    decide: Annotated[str, typer.Option(help="Or y-failure, for the times.")] = "anticipative",
    max_age: Annotated[Decimal | None, age_option("End the test at this age.")] = None,
    age_unit: Annotated[str, typer.Option(help="A label for the times.")] = "",
    runs: Annotated[int | None, typer.Option(help="Simulate this many experiments.")] = None,
    seed: Annotated[int, typer.Option(help="For the simulation.")] = SEED,
    as_json: AsJson = False,
) -> None:
    """Compute a test's critical values and exact size, and against a gain its power and time."""
    try:
        sizes = [n1, *map(int, listed(n2) or ())]
    except ValueError:
        raise typer.BadParameter("--n2 must be whole numbers, such as 20 or 10,10") from None
    asked = Test.parse({"statistic": statistic, "alpha": "0.05"} | test)
    request = request_for(sizes, asked, Estimate.parse(estimate) if estimate else None, max_age)
    against, stated, margin = request.spec.against, request.spec.stated_gain, request.spec.margin
    if against is None and runs:
        raise UserError("--runs needs --against or --life-ratio")
    if max_age and isinstance(against, Weibull) and not against.scale:
        raise UserError("--max-age needs a guess at the baseline's life: give its scale or b10")
    found, _ = solve(request)
    conditions = Conditions(max_age=float(max_age) if max_age else None, margin=float(margin))
    performance = assessed(found.test, against, conditions, decide, runs, seed) if against else None
    others = ["candidate"] if len(sizes) == 2 else [f"group {k + 1}" for k in range(1, len(sizes))]
    if as_json:
        result = found.to_dict()
        if performance:
            result |= performance.to_dict() | {"against": str(stated)}
        print_json(result)
        return
    _print_design(found, ["baseline", *others])
    if stated and performance:
        print_characteristics(performance, stated, age_unit, margin)


def check(
    plan: PlanFile,
    topic: Annotated[
        list[str] | None,
        typer.Option(help="Show what a message would become: one topic, or one for each payload."),
    ] = None,
    payload: Annotated[
        list[str] | None, typer.Option(help="Its text, or @FILE. Repeat it for several in turn.")
    ] = None,
    retained: Annotated[
        bool, typer.Option("--retained", help="As if the broker had kept them from before.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a plan, and show its design or what some messages would become."""
    checked = read_plan(plan)
    try:
        found, _ = solve(checked.request)
    except engine.DesignError as error:
        raise UserError(f"{plan}: {error}") from None
    tried = rehearsal.rehearse(checked, found, topic or [], payload or [], retained)
    if as_json:
        report = {"valid": True, "plan": checked.to_dict(), "design": found.to_dict()}
        report["caveats"] = checked.caveats
        print_json(report | ({"messages": tried} if tried else {}))
        return
    rigs = ", ".join(checked.rigs) or "one rig"
    others = ", ".join(checked.order[1:])
    say(f"{checked.id} is valid: {others} against {checked.baseline}, on {rigs}.")
    rehearsal.print_mapping(checked)
    if tried:
        rehearsal.print_messages(checked, tried)
        return
    _print_design(found, checked.order)
    for caveat in checked.caveats:
        say(f"Warning: {caveat}")
    spec, conditions = checked.request.spec, checked.conditions
    if spec.against and spec.stated_gain:
        performance = assessed(found.test, spec.against, conditions, checked.rules.timing)
        print_characteristics(performance, spec.stated_gain, checked.age_unit, spec.margin)
        lost = Assessor(found.test, checked.rules.timing).power_if_two_are_lost(
            spec.against, conditions
        )
        say(f"\nIf two candidate units are lost at the start, the power is about {lost:.2f}.")
        say(plan_conditions_line(checked))


def _print_design(found: FrozenDesign, names: list[str]) -> None:
    for number, (text, headings, rows) in enumerate(found.describe(names)):
        say(f"\n{text}" if number else text)
        if headings:
            say()
            print_table(headings, rows, numeric=True)
