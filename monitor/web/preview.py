"""What a plan would do, for the form that starts it. It can be slow, so it runs in the worker."""

from typing import Any

from engine import planning
from engine.operating import pictures
from engine.operating.assessment import assess
from engine.registry import solve
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline.planner import PlanningRequest, as_toml
from monitor.present import design_charts
from monitor.schema.plan import Plan

_RUNS = 10_000


def of_plan(given: Json) -> dict[str, Any]:
    plan = Plan.parse(given)
    design, _ = solve(plan.request)
    against, decide = plan.request.advised, plan.rules.timing
    cells = pictures.cells(design.test, decide)
    charts = [design_charts.boundary(cells, plan.order)] if cells else []
    if against.strength > 1:
        charts.append(design_charts.power(pictures.power_curve(design.test, against)))
    # A design that is too large to draw is simulated. Without `runs`, the engine chooses.
    runs = None if cells or design.test.simulator(decide).is_slow else _RUNS
    return {
        "id": plan.id,
        "age_unit": plan.age_unit,
        "groups": dict(zip(plan.order, plan.request.spec.sizes, strict=True)),
        "design": design.to_dict(),
        "caveats": plan.caveats,
        "against": against,
        "capped": plan.max_age is not None,
        "assumed": plan.request.spec.against is None,
        "performance": assess(design.test, against, decide, runs),
        "charts": charts,
        "choices": [],
        "loading": [],
    }


def of_question(given: Json, pick: int) -> dict[str, Any]:
    """Search for designs, and preview the one in row `pick`, counting from 1."""
    question = PlanningRequest.parse(given)
    if not question.has_gain:
        question = question.with_least_gain()
    if not (choices := planning.plan(question.requirements())):
        raise UserError(question.nothing_fits())
    pick = min(pick, len(choices))
    plan = question.plan(choices[pick - 1])
    return of_plan(plan) | {"text": as_toml(plan), "choices": choices, "pick": pick}
