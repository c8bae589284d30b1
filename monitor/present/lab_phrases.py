"""The conditions behind a design's figures, in words."""

from engine.core.conditions import Conditions
from monitor.schema.plan import Plan


def conditions_line(conditions: Conditions, age_unit: str) -> str:
    """What a design's power and times allow for."""

    def at(age: float) -> str:
        return f"{age:g} {age_unit}".rstrip()

    every, share, cap = conditions.inspect_every, conditions.withdrawals, conditions.max_age
    parts = [
        f"{len(conditions.rigs)} rigs" if conditions.rigs else "one rig",
        f"inspections every {at(every)}" if every else "exact ages",
        f"{100 * share:g}% of the units due to come off early" if share else "no lost units",
    ]
    if cap:
        parts.append(f"an end at {at(cap)}")
    if conditions.known_failures:
        parts.append("a baseline that takes no time")
    return f"The figures are for {', '.join(parts[:-1])} and {parts[-1]}."


def plan_conditions_line(plan: Plan) -> str:
    line = conditions_line(plan.conditions, plan.age_unit)
    if (plan.max_age or plan.inspect_every) and not plan.request.advised.scale:
        line += (
            " They cannot allow for the plan's max_age or inspections, as it has no guess at the "
            "baseline's life: give its scale."
        )
    if plan.entry:
        line += " They take every unit to be new at the start."
    if plan.max_age and plan.entry:
        line += " With used units there is no last look, so the power will be lower."
    if plan.resolution and not plan.rules.has_one_calendar:
        line += " They leave out the rounding, which here costs some power."
    if plan.known_baseline and not plan.known_baseline.is_exact:
        line += (
            " They take the known lives to be exact and untied, and these are not. That can cost "
            "most of the power, unless each lies between two of this plan's inspections and is "
            "given as that interval."
        )
    elif plan.known_baseline and plan.inspect_every:
        line += " The power is lower unless the inspections are at exactly those ages."
    return line
