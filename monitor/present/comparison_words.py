"""The comparison in plain sentences, and as a table."""

from collections.abc import Iterator
from decimal import Decimal
from math import inf

import numpy as np

from engine.comparison.comparison import FEWEST_FAILURES, Comparison, LifeRatio
from engine.core.interface import plural
from engine.risk_sets.sweeps import SCAN
from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.present.phrases import figure

_COVERAGE = "holds the true ratio as few as 78 times in 100"
AFTER_A_STOP = (
    "These figures only describe the data. A test that stops as soon as one group is ahead "
    f"exaggerates its lead: after such a stop, the 95% interval {_COVERAGE}."
)
_EFFECTS_OF_STOPPING = {
    "reject": "Stopping early tends to overstate the difference, so do not quote the interval as a "
    f"guarantee: after such a stop it {_COVERAGE}.",
    "not_rejected": "Stopping early tends to understate a gain.",
}
_SIGNIFICANT = 0.05
_FAR_BEYOND = 2
_MANY_FAILURES = 10


def _age(age: float, unit: str) -> str:
    number = f"{Decimal(f'{age:.9g}'):,f}"
    return f"{number} {unit}" if unit else f"age {number}"


def summary(comparison: Comparison, age_unit: str) -> list[str]:
    """The answer to "how much longer?", and whether the difference is clear."""
    baseline = next(iter(comparison.units))
    ratios = comparison.life_ratios.items()
    sentences = [_ratio(comparison, baseline, name, ratio) for name, ratio in ratios]
    sentences += _logrank(comparison, age_unit)
    ratio, test = comparison.life_ratio, comparison.logrank
    if ratio and test and len(ratios) == 1:
        is_clear = (ratio.lower or 0) > 1 or (ratio.upper or inf) < 1
        if is_clear and test.p_value >= _SIGNIFICANT:
            sentences.append("The ratio rests on the Weibull model, so do not take it as proven.")
    return sentences


def _ratio(comparison: Comparison, baseline: str, name: str, ratio: LifeRatio | None) -> str:
    if ratio is None or not (ratio.lower or ratio.upper):
        failed = " and ".join(
            f"{comparison.failures[group]:,} of the {comparison.units[group]:,} units of {group}"
            for group in (baseline, name)
        )
        return f"{failed} failed, at too few different ages to say how their lives compare."
    at_zero = {group: _failed_at_zero(comparison, group) for group in (baseline, name)}
    if left_out := " and ".join(f"{n:,} of {group}" for group, n in at_zero.items() if n):
        lasts = f"Leaving out the {left_out} that failed at age 0, {name} lasts"
    else:
        lasts = f"{name} lasts"
    if ratio.lower and ratio.upper and ratio.estimate:
        lasts += f" about {figure(ratio.estimate)} times as long as {baseline}"
        interval = f"95% interval {figure(ratio.lower)} to {figure(ratio.upper)}"
        if not ratio.lower <= 1 <= ratio.upper:
            return f"{lasts} ({interval}){'' if ratio.estimate > 1 else ', so it fails sooner'}."
        if left_out or (len(comparison.units) == 2 and _is_clear(comparison)):
            return f"{lasts} ({interval})."
        return f"{lasts} ({interval}), so they may well last equally long."
    unfailed, word = (name, "least") if ratio.lower else (baseline, "most")
    bound = figure(ratio.lower or ratio.upper or 0)
    others = f"{comparison.units[unfailed] - at_zero[unfailed]:,}"
    others = f"other {others}" if at_zero[unfailed] else others
    return (
        f"{lasts} at {word} {bound} times as long as {baseline} (95% bound). None of the "
        f"{others} units of {unfailed} has failed, so there is no estimate."
    )


def _failed_at_zero(comparison: Comparison, group: str) -> int:
    own = comparison.of_group(group)
    return own.where(own.failed_by == 0).failures


def _is_clear(comparison: Comparison) -> bool:
    """Whether the logrank test shows a difference, and can be trusted."""
    test = comparison.logrank
    return bool(test and test.p_value < _SIGNIFICANT) and not _has_unshared_inspections(comparison)


def _logrank(comparison: Comparison, age_unit: str) -> Iterator[str]:
    if (test := comparison.logrank) is None:
        return
    within = f", within each of {comparison.strata} rigs or strata" if comparison.strata > 1 else ""
    p_value = f"p = {test.p_value:.2g}" if test.p_value > 1e-300 else "p < 1e-300"
    how = f"(logrank test on all the data{within}: {p_value})"
    if test.p_value >= _SIGNIFICANT:
        yield f"No difference is shown by {_age(comparison.table.last_seen.max(), age_unit)} {how}."
    elif not _is_clear(comparison):
        yield f"The groups seem to differ {how}, but their different inspections could cause that."
    elif len(comparison.units) > 2:
        yield f"The {len(comparison.units)} groups are clearly not all alike {how}."
    else:
        ahead = list(comparison.units)[int((np.array(test.observed) - test.expected).argmin())]
        yield f"The difference is clear, with {ahead} ahead {how}."


def described(comparison: Comparison, unit: str, after_a_stop: bool) -> Json:
    """As JSON, with its sentences."""
    words = {"summary": summary(comparison, unit), "notes": notes(comparison, unit, after_a_stop)}
    return comparison.to_dict() | words


def beside_a_verdict(comparison: Comparison, verdict: str | None) -> str:
    """How far to trust the ratio, for a reader who also has the test's verdict before them."""
    if verdict is None:
        return "This is only the trend so far. Do not act on it until the test says stop."
    name, fewest = min(comparison.failures.items(), key=lambda counted: counted[1])
    few = f"only {plural(fewest, 'failure')}" if fewest else "no failure"
    basis = f"It rests on {few} of {name}. " if fewest < _MANY_FAILURES else ""
    bias = _EFFECTS_OF_STOPPING.get(verdict, "")
    return f"The ratio is a rough guide, which the verdict does not use. {basis}{bias}".rstrip()


def of_experiment(comparison: Comparison, experiment: Experiment) -> Json:
    return described(comparison, experiment.plan.age_unit, experiment.stop_in_force is not None)


def notes(comparison: Comparison, age_unit: str, after_a_stop: bool = False) -> list[str]:
    """What qualifies the figures."""
    return [*_notes(comparison, age_unit), *([AFTER_A_STOP] if after_a_stop else [])]


def _notes(comparison: Comparison, age_unit: str) -> Iterator[str]:
    baseline, table = next(iter(comparison.units)), comparison.table
    for name, ratio in comparison.life_ratios.items():
        if ratio and ratio.shapes_differ:
            yield (
                f"The Weibull shapes of {baseline} and {name} differ "
                f"(p = {ratio.shapes_p_value:.2g}), so one ratio does not hold at every age. "
                "Compare their B10 lives, and see the plot."
            )
    for name, fit in comparison.weibull.items():
        failures, entry = comparison.failures[name], comparison.of_group(name).entry
        if fit is None and failures:
            why = "too few failures" if failures < FEWEST_FAILURES else "failures too much alike"
            yield f"{name} has {why} for a Weibull fit of its own."
        last_age = comparison.of_group(name).last_seen.max(initial=0)
        if fit and fit.b10 > _FAR_BEYOND * last_age:
            yield f"The scale and B10 of {name} are extrapolated far beyond its data."
        if len(entry) and entry.max() > 0:
            who = f"{name} was" if entry.min() else f"Some units of {name} were"
            age = _age(entry.min() or entry.max(), age_unit)
            yield f"{who} not watched before {age}, and the figures allow for that."
    if at_zero := table.where(table.failed_by == 0).failures:
        yield f"The Weibull fits leave out the {at_zero} that failed at age 0."
    if comparison.strata > 1:
        yield (
            "The ratio compares units within each rig or stratum. The table and the plots put them "
            "all together."
        )
    if _has_unshared_inspections(comparison):
        yield (
            "The groups were not inspected together. The Weibull fits allow for that, but the "
            "logrank test and the curves count each failure when it was found."
        )


def _has_unshared_inspections(comparison: Comparison) -> bool:
    """Whether some failure was found well inside the interval of another group's, in a stratum."""
    table = comparison.table.where(comparison.table.has_failed)
    for stratum, group in set(zip(table.stratum.tolist(), table.group.tolist(), strict=True)):
        here = table.where(table.stratum == stratum)
        own, found = here.where(here.group == group), np.sort(here.failed_by[here.group != group])
        slack = float(SCAN) * (own.failed_by - own.working_at)
        before_end = found.searchsorted(own.failed_by - slack)
        if (before_end > found.searchsorted(own.working_at + slack, "right")).any():
            return True
    return False
