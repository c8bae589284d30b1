"""`precede design` and `precede check`. Neither needs a daemon."""

from decimal import Decimal
from typing import Annotated

import typer

import engine
from engine.core.stored_design import SEED
from engine.operating.assessment import Assessor, assess
from engine.registry import solve
from monitor.cli import rehearsal
from monitor.cli.bundles import estimate_keys, listed, takes, test_keys
from monitor.cli.options import AsJson, PlanFile, age_option, read_plan
from monitor.cli.output import print_blocks, print_json, say
from monitor.cli.progress import working
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline.designing import Designed, DesignQuestion
from monitor.present import designs
from monitor.present.documents import Lines
from monitor.present.lab_phrases import plan_conditions_line
from monitor.schema.plan import Estimate, Test, request_for


@takes(test=test_keys, estimate=estimate_keys)
def design_question(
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
) -> DesignQuestion:
    try:
        sizes = [n1, *map(int, listed(n2) or ())]
    except ValueError:
        raise typer.BadParameter("--n2 must be whole numbers, such as 20 or 10,10") from None
    asked = Test.parse({"statistic": statistic, "alpha": "0.05"} | test)
    request = request_for(sizes, asked, Estimate.parse(estimate) if estimate else None, max_age)
    return DesignQuestion(request, decide, max_age, age_unit, runs, seed)


@takes(question=design_question)
def design(question: DesignQuestion, as_json: AsJson = False) -> None:
    """Compute a test's critical values and exact size, and against a gain its power and time."""
    with working("Finding power and time") as progress:
        designed = Designed(question, progress)
        found = designed.to_dict()
    if as_json:
        print_json(found)
    else:
        print_blocks(designs.of_design(designed))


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
    print_blocks(list(designs.of_rule(found, checked.order)))
    for caveat in checked.caveats:
        say(f"Warning: {caveat}")
    spec, conditions, decide = checked.request.spec, checked.conditions, checked.rules.timing
    if not (spec.against and spec.stated_gain):
        return
    with working("Finding power and time") as progress:
        performance = assess(found.test, spec.against, decide, None, SEED, progress, conditions)
        lost = Assessor(found.test, decide).power_if_two_are_lost(spec.against, conditions)
    figures = designs.of_performance(performance, spec.stated_gain, checked.age_unit, spec.margin)
    if_lost = f"If two candidate units are lost at the start, the power is about {lost:.2f}."
    say()
    print_blocks([*figures, Lines([if_lost, plan_conditions_line(checked)])])
