"""`precede design` and `precede check`. Neither needs a daemon."""

from typing import Annotated

import typer

import engine
from engine.corridor import Corridor
from engine.designs import Design, solve
from engine.side import Side
from monitor.cli import rehearsal
from monitor.cli.options import AsJson, PlanFile, read_plan, spending_of
from monitor.cli.output import print_json, print_table, say
from monitor.errors import UserError
from monitor.fold.wording import plural


def design(
    statistic: Annotated[str, typer.Option(help=f"One of {', '.join(engine.STATISTICS)}.")],
    n1: Annotated[int, typer.Option(help="Baseline units.")],
    n2: Annotated[int, typer.Option(help="Candidate units.")],
    r: Annotated[int, typer.Option(help="The most candidate failures to wait for.")],
    alpha: Annotated[str, typer.Option(metavar="NUMBER", help="The level of the test.")] = "0.05",
    spending: Annotated[
        str, typer.Option(help=f"One of {', '.join(engine.SPENDINGS)}, or r shares such as 2,1,1.")
    ] = "best",
    sides: Annotated[int, typer.Option(help="2 also looks for a worse candidate.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Compute the critical value of each stage, and the exact size."""
    try:
        found = engine.design(statistic, n1, n2, r, alpha, spending_of(spending), sides)
    except engine.DesignError as error:
        raise UserError(str(error)) from None
    if as_json:
        print_json(found.to_dict())
    else:
        _print_design(found, "baseline", "candidate")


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
        found, _ = solve(checked.spec)
    except engine.DesignError as error:
        raise UserError(f"{plan}: {error}") from None
    tried = rehearsal.rehearse(checked, found, topic or [], payload or [], retained)
    if as_json:
        report = {"valid": True, "plan": checked.to_dict(), "design": found.to_dict()}
        print_json(report | ({"messages": tried} if tried else {}))
        return
    rigs = ", ".join(checked.rigs) or "one rig"
    say(f"{checked.id} is valid: {checked.candidate} against {checked.baseline}, on {rigs}.")
    rehearsal.print_mapping(checked)
    if tried:
        rehearsal.print_messages(checked, tried)
        return
    _print_design(found, checked.baseline, checked.candidate)


def _print_design(found: Design, baseline: str, candidate: str) -> None:
    first = found.sides[0]
    sizes = f"n1 = {first.n1}, n2 = {first.n2}, r = {first.r}"
    say(f"{first.statistic}, {sizes}, alpha = {found.alpha:g}")
    for side, names in zip(
        found.sides, [(baseline, candidate), (candidate, baseline)], strict=False
    ):
        _print_side(side, *names)
    accuracy = f"within {found.size_error:.0e}" if found.size_error else "exact"
    say(f"\nSize: {found.size:.6f} ({accuracy})")


def _print_side(side: Side, short: str, long: str) -> None:
    say(f"\nTo show that {long} outlasts {short}, with {side.spending} spending:\n")
    stages = enumerate(zip(side.critical, side.allowed, side.spent, strict=True), 1)
    print_table(
        ["Stage", "Rejects at or above", "Alpha allowed", "Alpha spent"],
        ((k, d, f"{allowed:.6f}", f"{spent:.6f}") for k, (d, allowed, spent) in stages),
        numeric=True,
    )
    most = [side.n1] * side.r
    soonest = next(k for k in range(side.n1 + 1) if side.must_reject(Corridor([k] * side.r, most)))
    say(f"\nSoonest stop: {plural(soonest, 'failure')} of {short} before the first of {long}.")
