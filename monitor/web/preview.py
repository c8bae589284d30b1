"""What a plan would do, for the form that starts it. It can be slow, so it runs in the worker."""

from base64 import b64encode
from pathlib import PurePath
from typing import Any

from engine.operating import pictures
from engine.operating.assessment import Assessor, Characteristics
from engine.planning.choices import Choice
from engine.registry import solve
from monitor.common.codec import Json
from monitor.offline import dealing
from monitor.offline.known_lives import known_baseline
from monitor.offline.plan_files import as_toml
from monitor.offline.planner import PlanningRequest, Proposal, dealt_in_pairs
from monitor.offline.planning import Planning
from monitor.present import design_charts
from monitor.present.designs import gain
from monitor.present.lab_phrases import plan_conditions_line
from monitor.schema.plan import Plan
from monitor.tables.model import Hints

_MOST_RUNS = 20_000


def of_plan(given: Json, deals_pairs: bool) -> dict[str, Any]:
    is_dealt = deals_pairs and Plan.parse(given).is_paired
    return _shown(dealt_in_pairs(given, 1) if is_dealt else Proposal(given, [], []))


def of_question(given: Json, pick: int, earlier: tuple[str, bytes] | None) -> dict[str, Any]:
    """Search for designs, and preview the one in row `pick`, counting from 1.

    `earlier` is the name and the content of a file of the baseline's lives.
    """
    notes: list[str] = []
    if earlier:
        name, content = earlier
        baseline = given.get("baseline", "old")
        unit = given.get("age_unit", "")
        keys, notes = known_baseline(PurePath(name), content, Hints(), baseline, unit)
        given = given | keys
    planning = Planning(PlanningRequest.parse(given), pick)
    return _shown(planning.proposal, planning.chosen) | {
        "choices": planning.choices,
        "pick": pick,
        "advice": [*planning.advice, *(f"{note}." for note in notes)],
    }


def _shown(proposal: Proposal, chosen: Choice | None = None) -> dict[str, Any]:
    """A design that the planner has chosen comes with its figures."""
    plan = Plan.parse(proposal.plan)
    design, _ = solve(plan.request)
    against, decide, conditions = plan.request.advised, plan.rules.timing, plan.conditions
    if chosen:
        performance, if_two_lost = chosen.performance, chosen.power_if_two_lost
    else:
        assessor = Assessor(design.test, decide, most_runs=_MOST_RUNS)
        both = (assessor.under(model, conditions) for model in (against.null, against))
        performance = Characteristics(*both)
        if_two_lost = assessor.power_if_two_are_lost(against, conditions)
    cells = pictures.cells(design.test, decide)
    charts = [design_charts.boundary(cells, plan.order)] if cells else []
    if against.strength > 1:
        power = performance.alternative.power_each
        charts.append(
            design_charts.power(pictures.power_curve(design.test, against, conditions, power))
        )
    return {
        "id": plan.id,
        "age_unit": plan.age_unit,
        "groups": dict(zip(plan.order, plan.request.spec.sizes, strict=True)),
        "design": design.to_dict(),
        "caveats": plan.caveats,
        "against": against.longer_by(conditions.margin),
        "gain_in_words": gain(against.longer_by(conditions.margin)),
        "conditions": plan_conditions_line(plan),
        "assumed": plan.request.spec.against is None,
        "performance": performance,
        "if_two_lost": if_two_lost,
        "charts": charts,
        "choices": [],
        "advice": [],
        "text": as_toml(proposal.plan, proposal.instructions),
        "loading": proposal.instructions,
        "labels": proposal.labels,
        "labels_csv": b64encode(dealing.as_csv(proposal.labels)).decode(),
    }
