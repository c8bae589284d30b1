"""The stop in force, in today's figures.

A decision is never rewritten, and only a change of verdict makes a new revision. So a correction,
or a late report, can leave a stop standing whose age and counts are no longer those of the data.
"""

from collections.abc import Callable, Mapping
from typing import cast

from engine.core.interface import Outcome
from engine.core.null_law import NullLaw
from monitor.common import codec
from monitor.fold import decisions, wording
from monitor.fold.experiment import Experiment
from monitor.schema.payloads import Decision, StopFigures

LawSource = Callable[[], NullLaw | None]
"""Gives the null law, for a p-value. It is called only if needed, as it can be slow."""


def no_law() -> None:
    """For a caller that shows no p-value."""


def restated(experiment: Experiment, null_law: LawSource) -> StopFigures | None:
    """None if there is no stop, or if its decision still has the figures of the data."""
    decision, stop = experiment.decision, experiment.stop_in_force
    if decision is None or stop is None or experiment.aborted:
        return None
    outcome = experiment.outcome
    if outcome is None or outcome.finding != stop:
        return None
    has_new_counts = _differs(decision, _counts(outcome))
    if not (has_new_counts or experiment.amended_since or decision["p_value"] is None):
        return None
    if law := null_law():
        outcome = experiment.evaluation.outcome(law) or outcome
    p_value = decisions.rounded_p_value(outcome.p_value)
    is_known = law is not None or p_value is not None
    has_new_p_value = is_known and _differs(decision, {"p_value": p_value})
    reason = wording.reason(experiment.plan, outcome)
    # Wording differs between releases, so it is compared only if people have changed the data.
    has_new_reason = experiment.amended_since and not str(decision["reason"]).endswith(reason)
    if not (has_new_counts or has_new_p_value or has_new_reason):
        return None
    return cast(StopFigures, {**_counts(outcome), "p_value": p_value, "reason": reason})


def _counts(outcome: Outcome) -> dict[str, object]:
    return {
        "age": outcome.age,
        "stage": outcome.stage,
        "placements": list(outcome.placements),
        "causes": list(outcome.causes),
        **outcome.details,
    }


def _differs(decision: Decision, figures: Mapping[str, object]) -> bool:
    return _as_stored(figures) != _as_stored({key: decision.get(key) for key in figures})


def _as_stored(figures: Mapping[str, object]) -> object:
    """A float that has been read back from the log is a `Decimal`."""
    return codec.loads(codec.dumps(figures))
