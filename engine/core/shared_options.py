"""The options that several families take. The others are declared in their family's folder."""

from typing import Any

from engine.core.alternatives import Alternative, Weibull
from engine.core.options import ChoiceOption, NumberOption


def _hazard_ratio_of(against: Alternative | None) -> str | None:
    if isinstance(against, Weibull) and against.family == "ph" and against.strength > 1:
        return f"{against.strength:.6g}"
    return None


QUANTILE = NumberOption(name="quantile", help="Where a quantile test looks.", position=3)

HAZARD_RATIO = NumberOption(
    name="hazard_ratio",
    help="For a likelihood ratio: baseline over candidate.",
    low=1,
    high=1_000,
    default="2",
    from_gain=_hazard_ratio_of,
    position=4,
)
"""The baseline's hazard over the candidate's, under the alternative."""

USUAL_POWER = "0.8"

POWER = NumberOption(
    name="power",
    help="The wanted chance of detecting it.",
    assumed=USUAL_POWER,
    goes_with_gain=True,
    position=6,
)

MINIMISE = ChoiceOption(
    name="minimise",
    help="What adaptive or optimal saves.",
    choices=("time", "units"),
    assumed="time",
    metavar="time|units",
    other_flags=("--minimize",),
    goes_with_gain=True,
    position=7,
)


def with_gain_written_out(given: dict[str, Any]) -> dict[str, Any]:
    """For a test that is tuned to a gain: `hazard_ratio = 3` is short for `against = "ph:3"`."""
    completed = dict(given)
    ratio = completed.pop(HAZARD_RATIO.name, None)
    if ratio is not None and not completed.get("against"):
        completed["against"] = f"ph:{ratio}"
    return completed
