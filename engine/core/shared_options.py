"""The options that several families take. The others are declared in their family's folder."""

from engine.core.alternatives import Alternative, Weibull
from engine.core.options import NumberOption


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
