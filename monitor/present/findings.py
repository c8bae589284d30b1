"""What `precede analyze` says of a file."""

from collections.abc import Iterator
from pathlib import Path

from engine.comparison.comparison import Comparison
from monitor.common import codec
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.offline.findings import Findings
from monitor.present import comparison_words, documents, life_charts, svg
from monitor.present.documents import Block, Figures, Heading, Lines, Table
from monitor.present.phrases import (
    ABOUT_THE_WEIBULL_TABLE,
    estimate_line,
    grounds,
    per_group,
    stop_line,
    test_line,
    weibull_table,
)

_KEYS_NOT_LISTED = ("statistic", "spending", "ties", "decide", "sides")
"""The keys of a test that are left out of the brackets after its name."""


def of_comparison(comparison: Comparison | None, age_unit: str, after_a_stop: bool) -> list[Block]:
    if comparison is None:
        return []
    notes = comparison_words.notes(comparison, age_unit, after_a_stop)
    return [
        Lines(comparison_words.summary(comparison, age_unit), is_lead=True),
        Table(*weibull_table(comparison.to_dict(), age_unit)),
        Lines([ABOUT_THE_WEIBULL_TABLE, *notes]),
        Figures(life_charts.charts(comparison, age_unit)),
    ]


def how_much_longer(found: Findings) -> list[Block]:
    return of_comparison(found.comparison, found.plan.age_unit, found.study.data.is_of_a_stop)


def when_to_stop(found: Findings) -> list[Block]:
    return [Heading("When could a sequential test have stopped?"), Lines(list(_decision(found)))]


def how_it_was_read(found: Findings) -> list[Block]:
    study = found.study
    return [Heading(f"How {study.path.name} was read"), Lines(list(study.in_words()))]


def everything(found: Findings) -> list[Block]:
    warnings = Lines([f"Warning: {warning}." for warning in found.study.warnings])
    return [*how_much_longer(found), warnings, *when_to_stop(found), *how_it_was_read(found)]


def write_page(found: Findings, path: Path) -> None:
    plan = found.plan
    title = f"{', '.join(plan.order[1:])} against {plan.baseline}"
    write_file(path, documents.as_page(title, everything(found)).encode(errors="replace"))


def write_plots(found: Findings, path: Path) -> None:
    if found.comparison is None:
        raise UserError("pairs that were sent as differences have no lives to plot")
    charts = life_charts.charts(found.comparison, found.plan.age_unit)
    write_file(path, svg.document(charts).encode())


def _decision(found: Findings) -> Iterator[str]:
    plan, decision = found.plan, found.decision
    test, whole = plan.test, decision["whole"] or {}
    keys = {key: value for key, value in test.given().items() if key not in _KEYS_NOT_LISTED}
    settings = ", ".join(f"{key} = {codec.dumps(value)}" for key, value in keys.items())
    sides = ", two-sided" if test.sides == 2 else ""
    yield f"With {test_line(decision['design'])}{sides} ({settings})"
    yield from (f"Warning: {caveat}" for caveat in decision["caveats"])
    if "p_value" in whole:
        yield f"On all the data: statistic {whole['statistic']:.6g}, p = {whole['p_value']:.4g}"
    if "estimate" in whole:
        longer = estimate_line(whole["estimate"], plan.age_unit)
        yield f"On all the data, {plan.candidate} lasts: {longer}"
    yield from _verdict(found)
    suspended = any(entry.state == "suspended" for entry in found.study.data.entries)
    if "withdrawals" in decision["causes"] and suspended and not found.study.running:
        yield "  If the suspended units are still on test, give --running."
    if advice := advice_on_the_end(found):
        yield f"  {advice}"
    if found.suggestion:
        yield "This test does not suit these data. The adaptive test does:"
        yield f"  {found.suggestion}"


def advice_on_the_end(found: Findings) -> str | None:
    if (age := found.suggested_max_age) is None:
        return None
    has_plan = found.study.asked.plan is not None
    setting = f"put max_age = {age:f} in the plan" if has_plan else f"give --max-age {age:f}"
    return (
        f"The survivors were taken off at {found.plan.at(age)}. If that end was planned before the "
        f"test, {setting}. That is not valid for an end that was chosen after seeing the failures."
    )


def _verdict(found: Findings) -> Iterator[str]:
    plan, decision = found.plan, found.decision
    if (saved := decision["saved"]) is None:
        yield f"Keep testing: no verdict by {plan.at(decision['age'])}"
        yield f"  {decision['reason']}"
        return
    p_value = f", p = {decision['p_value']:.3g}" if decision["p_value"] else ""
    yield f"{stop_line(decision)}, at {plan.at(decision['age'])}{p_value}"
    yield f"  {grounds(decision)}"
    if decision["verdict"] == "inconclusive":
        if saved["time"]:
            yield f"  The {plan.at(saved['time'])} after that could not have given a verdict."
        return
    percent = int(100 * saved["time"] / (saved["last_age"] or 1))
    yield f"  Time saved: {plan.at(saved['time'])} of {saved['last_age']:f} ({percent}%)."
    yield f"  Units saved, which went on to fail: {per_group(saved['units'])}."
    if saved["rth_failure_age"] is not None:
        age = plan.at(saved["rth_failure_age"])
        yield f"  Failure {plan.test.r} of {plan.candidate} came at {age}."
    ratio = found.comparison and found.comparison.life_ratio
    if decision["verdict"] == "not_rejected" and ratio and (ratio.lower or 0) > plan.rules.margin:
        yield (
            f"  The whole file has {plan.candidate} ahead all the same: this test gave up on the "
            "early failures, before the gain showed."
        )
