"""What a live test would have decided on a file's data, and when.

It runs the daemon's own fold. For any age, it can build the experiment as it would have stood then,
from what had been seen of each unit. A verdict that is certain at one age stays so at every later
one, so a bisection of the file's ages finds the moment of the stop.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import TypedDict

from engine.errors import DesignError
from engine.registry import solve
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.fold import decisions
from monitor.fold.experiment import Experiment
from monitor.fold.status import status
from monitor.fold.submissions import Submission
from monitor.offline import schemes
from monitor.schema.caveats import pairs_by_rig, unbalanced
from monitor.schema.events import Event
from monitor.schema.payloads import Decision
from monitor.schema.plan import MAX_RIGS, SOLE_RIG, Plan, count
from monitor.tables.model import UnitRecord

_NEEDS_INTERVALS = (
    "these failures seem to have been rounded, or found at inspections, and a margin or a known "
    "baseline would then misplace them: give --start-column for when each was last seen working, "
    "or the step to which the ages are rounded as the resolution"
)

solved = lru_cache(maxsize=32)(solve)
"""A design is computed once in a process, so that a simulation can analyse many files."""


class Savings(TypedDict):
    """What stopping at the decision would have saved, against running to the end of the file."""

    time: Decimal
    last_age: Decimal
    rth_failure_age: Decimal | None
    """Of the candidate, where a test that is not sequential would have ended."""
    units: dict[str, int]
    """By group, those that failed after the decision."""


class AnalysisContext(TypedDict):
    design: Json
    whole: Json | None
    """The statistic, p-value and estimate on all the data, as far as the test gives them."""


class Analysis(Decision, AnalysisContext):
    saved: Savings | None
    """None while there is no verdict."""


def analyse(plan: Plan, units: Sequence[UnitRecord]) -> Analysis:
    try:
        design, law = solved(plan.request)
    except DesignError as error:
        raise UserError(str(error)) from None
    caveats = list(_caveats(plan, units))
    bare_plan, units = _bare(plan, units)
    by_rig = _by_rig(units)
    draws, departure_from_plan = schemes.draws_in(plan, units)

    @lru_cache(maxsize=4)
    def experiment_at(age: Decimal) -> Experiment:
        experiment = Experiment.unstored(bare_plan, design, after_the_fact=True)
        # They go in as a person's events, each of which speaks only for its own unit. A rig's would
        # vouch for the other units too, which may have been started or inspected at other times.
        for rig, own in by_rig.items():
            events = [event for unit in own if (event := _known_at(unit, age))]
            doubts = experiment.ledger.apply(Submission("person", rig, events)).incidents
            if any(alert.kind == "inspection" for alert in doubts):
                raise UserError(_NEEDS_INTERVALS)
        for draw in draws:
            if draw["age"] <= age:
                experiment.take_draw(
                    {"stage": draw["stage"], "age": draw["age"], "units": draw["units"]}
                )
        return experiment

    def has_verdict(age: Decimal) -> bool:
        return decisions.finding(experiment_at(age)) is not None

    ages = sorted({unit.age for unit in units})
    last_age = ages[-1]
    at_the_end = experiment = experiment_at(last_age)
    if outcome := at_the_end.evaluation.outcome(None):
        first = _first_true(ages, has_verdict, guess=bisect_left(ages, outcome.age))
        experiment = experiment_at(ages[first])
    if departure_from_plan:
        finding = decisions.finding(experiment)
        if finding is None or finding.verdict == "inconclusive":
            raise UserError(departure_from_plan)

    caveats += experiment.evaluation.caveats()
    whole = dict(at_the_end.evaluation.complete(law) or {})
    if estimate := decisions.estimate(at_the_end):
        whole["estimate"] = estimate
    context: AnalysisContext = {"design": design.to_dict(), "whole": whole or None}
    decision = decisions.next_decision(experiment, lambda: law)
    if decision is None:
        reason = f"The test is still open: {status(experiment)['waiting_for']}."
        return {
            **decisions.revision(experiment, None, reason),
            "age": last_age,
            "revision": 0,
            "saved": None,
            **context,
            "caveats": caveats,
        }
    came_off = {unit.age for unit in units if unit.state == "withdrawn"}
    if decision["causes"] == ["withdrawals"] and came_off == {last_age}:
        decision["reason"] = f"The data end at {plan.at(last_age)}, before this test had a verdict."
    saved = _savings(plan, units, decision["age"], last_age)
    failures = Counter(unit.group for unit in units if unit.state == "failed")
    return {
        **decision,
        **context,
        "caveats": caveats,
        "units_not_destroyed": {
            **decision["units_not_destroyed"],
            **{
                group: count(plan.groups[group]) - failures[group] + saved["units"][group]
                for group in plan.groups_on_test
            },
        },
        "saved": saved,
    }


def _first_true(ages: Sequence[Decimal], holds: Callable[[Decimal], bool], guess: int) -> int:
    """The place of the first age at which it holds, as it does at the last. The guess is nearly
    always right, and then a large file is folded three times and not a dozen."""
    last = len(ages) - 1
    guess = min(guess, last)
    if not holds(ages[guess]):
        return bisect_left(ages, True, guess + 1, last, key=holds)
    if guess and holds(ages[guess - 1]):
        return bisect_left(ages, True, 0, guess - 1, key=holds)
    return guess


def _savings(
    plan: Plan, units: Sequence[UnitRecord], stop_age: Decimal, last_age: Decimal
) -> Savings:
    failed = [unit for unit in units if unit.state == "failed"]
    failed_later = Counter(unit.group for unit in failed if unit.age > stop_age)
    candidate_ages = sorted(unit.age for unit in failed if unit.group == plan.candidate)
    r = plan.test.r or 0
    return {
        "time": last_age - stop_age,
        "last_age": last_age,
        "rth_failure_age": candidate_ages[r - 1] if 0 < r <= len(candidate_ages) else None,
        "units": {group: failed_later[group] for group in plan.groups},
    }


def _known_at(unit: UnitRecord, age: Decimal) -> Event | None:
    """What had been seen of a unit by the time that the test reached this age."""
    if unit.age <= age and unit.state == "failed":
        return Event("failure", unit.age, unit.group, unit.unit, unit.after)
    if unit.age <= age and unit.state == "withdrawn":
        return Event("withdrawal", unit.age, unit.group, unit.unit)
    last_seen_working = unit.age if unit.after is None else unit.after
    if not last_seen_working or age < unit.entry:
        return None
    return Event("alive", min(age, last_seen_working), unit.group, unit.unit)


def _by_rig(units: Sequence[UnitRecord]) -> dict[str, list[UnitRecord]]:
    found: dict[str, list[UnitRecord]] = {}
    for unit in units:
        found.setdefault(unit.rig or SOLE_RIG, []).append(unit)
    return found


def _bare(plan: Plan, units: Sequence[UnitRecord]) -> tuple[Json, list[UnitRecord]]:
    """The plan with no readings and with rigs only as strata, and the units numbered to match it.

    A file need not name its units. Pairs are matched by order, so the plan's order is kept if the
    file uses the plan's names.
    """
    order = {key: number for number, key in enumerate(plan.places)}
    if plan.is_paired and all((unit.group, unit.unit or "") in order for unit in units):
        units = sorted(units, key=lambda unit: order[unit.group, unit.unit or ""])
    strata = [SOLE_RIG]
    if plan.family.compares_within_rigs(plan.request.spec.options):
        strata = sorted({unit.rig or SOLE_RIG for unit in units})
    if len(strata) > MAX_RIGS:
        raise UserError(f"{len(strata)} strata are past the limit of {MAX_RIGS}")
    # The numbers keep the order of the names, in which the strata take their turns.
    rigs = {name: f"{number:03}" for number, name in enumerate(strata)} if len(strata) > 1 else {}
    units = [
        unit._replace(
            unit=str(number),
            rig=rigs.get(unit.rig or SOLE_RIG),
            entry=plan.entry.get(unit.group, {}).get(unit.unit or "", unit.entry),
        )
        for number, unit in enumerate(units)
    ]

    def names(some: Sequence[UnitRecord]) -> Json:
        return {group: [u.unit for u in some if u.group == group] for group in plan.groups_on_test}

    kept = {key: value for key, value in plan.to_dict().items() if key != "readings"}
    kept["groups"] = plan.groups | names(units)
    kept["rigs"] = {rig: names(own) for rig, own in _by_rig(units).items() if rig}
    if late := [unit for unit in units if unit.entry]:
        entry = {g: {u.unit: u.entry for u in late if u.group == g} for g in plan.groups}
        kept |= {"entry": entry, "clock": "unit"}
    return kept, units


def _caveats(plan: Plan, units: Sequence[UnitRecord]) -> list[str]:
    """The plan's own, and those about the file's rigs if the plan lists no rigs."""
    rigs = list(dict.fromkeys(unit.rig for unit in units if unit.rig))
    is_stratified = plan.family.compares_within_rigs(plan.request.spec.options)
    if plan.rigs or len(rigs) < 2 or is_stratified:
        return plan.caveats
    sizes = Counter((unit.rig, unit.group) for unit in units)
    layout = {rig: {group: sizes[rig, group] for group in plan.groups} for rig in rigs}
    caveats = list(unbalanced(layout))
    if plan.is_paired:
        rigs_by_group = [
            [unit.rig for unit in units if unit.group == group] for group in plan.order
        ]
        caveats += pairs_by_rig(list(zip(*rigs_by_group, strict=True)))
    return caveats + plan.caveats
