"""`precede design` and `precede check`. Neither needs a daemon."""

from typing import Annotated

import typer

import engine
from engine.core.stored_design import SEED
from engine.registry import FrozenDesign, solve
from monitor.cli import rehearsal
from monitor.cli.bundles import estimate_keys, listed, takes, test_keys
from monitor.cli.characteristics import assessed, print_characteristics
from monitor.cli.options import AsJson, PlanFile, read_plan
from monitor.cli.output import print_json, print_table, say
from monitor.common.codec import Json
from monitor.common.errors import UserError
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
    request = request_for(sizes, asked, Estimate.parse(estimate) if estimate else None)
    against = request.spec.against
    if against is None and runs:
        raise UserError("--runs needs --against or --life-ratio")
    found, _ = solve(request)
    performance = assessed(found.test, against, decide, runs, seed) if against else None
    others = ["candidate"] if len(sizes) == 2 else [f"group {k + 1}" for k in range(1, len(sizes))]
    if as_json:
        result = found.to_dict()
        if performance:
            result |= performance.to_dict() | {"against": str(against)}
        print_json(result)
        return
    _print_design(found, ["baseline", *others])
    if against and performance:
        print_characteristics(performance, against, age_unit)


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
    if against := checked.request.spec.against:
        performance = assessed(found.test, against, checked.rules.timing)
        print_characteristics(performance, against, checked.age_unit)
        if checked.max_age:
            say("\nThese ignore max_age, which lowers both the power and the times.")


def _print_design(found: FrozenDesign, names: list[str]) -> None:
    for number, (text, headings, rows) in enumerate(found.describe(names)):
        say(f"\n{text}" if number else text)
        if headings:
            say()
            print_table(headings, rows, numeric=True)
