"""A plan and its method, for somebody who has never seen a plan file."""

from collections.abc import Iterator

from engine.core.alternatives import Weibull
from engine.operating.assessment import Assessor
from engine.registry import FrozenDesign
from monitor.common.codec import Json
from monitor.present.designs import gain
from monitor.present.phrases import chance, false_claim
from monitor.schema.plan import Plan, count

_MOST_UNITS_ASSESSED = 400
"""With more, the simulation would hold up the report."""


def method(plan: Plan, design: Json, after_the_fact: bool) -> str:
    """One paragraph."""
    candidates = ", ".join(plan.order[1:])
    fixed = (
        "The rule was chosen after the data had begun to come, which weakens that assurance."
        if after_the_fact
        else "The rule was fixed before the first failure, so stopping early does not add to it."
    )
    untrue = "no better"
    if plan.rules.margin != 1:
        untrue = f"no more than {plan.rules.margin:f} times as long-lived"
    role, was = ("candidate", "was") if len(plan.order) == 2 else ("candidates", "were")
    lab = f", on {len(plan.rigs)} rigs" if len(plan.rigs) > 1 else ""
    if plan.inspect_every:
        lab += f", with inspections planned every {plan.at(plan.inspect_every)}"
    sentences = [
        f"The {role}, {candidates}, {was} compared with the baseline, {plan.baseline}{lab}.",
        f"The {design['statistic']} test stops as soon as its verdict can no longer change, and "
        "assumes no distribution of life.",
        plan.family.method,
        f"If a candidate is in truth {untrue}, the chance of a false claim is "
        f"{false_claim(design)}.",
        fixed,
        "The Weibull fits only describe the data, and play no part in the verdict.",
    ]
    return " ".join(filter(None, sentences))


def described(plan: Plan, design: FrozenDesign) -> Iterator[tuple[str, str]]:
    """A label and its text, for each thing that the plan says."""
    for name in plan.order:
        role = "Baseline" if name == plan.baseline else "Candidate"
        is_known = plan.known_baseline and name == plan.baseline
        what = "lives known from an earlier test" if is_known else "units"
        yield role, f"{name}: {count(plan.groups[name]):,} {what}"
    for rig, held in plan.rigs.items():
        yield f"Rig {rig}", ", ".join(f"{count(units)} of {name}" for name, units in held.items())
    yield "Question", _question(plan)
    if isinstance(stated := plan.request.spec.stated_gain, Weibull):
        yield "Gain that matters", gain(stated)
        if sum(plan.request.spec.sizes) <= _MOST_UNITS_ASSESSED:
            assessor = Assessor(design.test, plan.rules.timing)
            power = assessor.under(plan.request.advised, plan.conditions).power_each
            yield "Chance of detecting it", chance(power)
    yield "Ages", "the same for all units on a rig" if plan.clock == "rig" else "each unit's own"
    optional = {
        "Inspected every": plan.inspect_every,
        "Ages rounded to": plan.resolution,
        "Last age": plan.max_age,
    }
    yield from ((label, plan.at(age)) for label, age in optional.items() if age)
    if plan.readings:
        yield "Readings", ", ".join(source.topic for source in plan.readings)


def _question(plan: Plan) -> str:
    if plan.test.sides == 2 or not plan.request.definition.needs_baseline:
        return "Does one group last longer than another?"
    how_long = "longer than"
    if plan.rules.margin != 1:
        how_long = f"more than {plan.rules.margin:f} times as long as"
    return f"Does {' or '.join(plan.order[1:])} last {how_long} {plan.baseline}?"
