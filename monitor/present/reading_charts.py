"""Each unit's readings against its age, with the limit at which it counts as failed."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from monitor.present.svg import STYLES, Axis, Chart, Point, short
from monitor.schema.mapping import Source

_MOST_BOLD_CURVES = 12
_MARGIN = 0.06
"""Above and below the readings, as a share of their range."""


class UnitCurve(NamedTuple):
    group: str
    points: list[Point]
    first: Decimal | None
    """The reading that is 100%, if that is known yet."""
    failure: Point | None


def limits_in_words(source: Source) -> str:
    sides = {"below": source.fails_below, "above": source.fails_above}
    return " or ".join(
        f"{side} {limit} of its first reading" if isinstance(limit, str) else f"{side} {limit:f}"
        for side, limit in sides.items()
        if limit is not None
    )


def against_the_limit(
    curves: Sequence[UnitCurve], source: Source, quantity: str, groups: Sequence[str], age_unit: str
) -> Chart:
    """With a limit such as "80%", readings are drawn as shares, so that one line serves all."""
    levels = sorted(set(_levels(source, curves)))
    if source.is_relative:
        curves = [_in_percent(curve) for curve in curves]
        quantity = f"{quantity} (% of the first)"
    points = [point for curve in curves for point in curve.points]
    values = [*levels, *(value for _, value in points)]
    low, high = min(values), max(values)
    margin = _MARGIN * (high - low or abs(high) or 1)
    end = 1.03 * max((age for age, _ in points), default=0) or 1
    chart = Chart(
        f"A unit fails {limits_in_words(source)}",
        Axis(f"Age ({age_unit})" if age_unit else "Age", 0, end),
        Axis(quantity, low - margin, high + margin),
        left=64,
    )
    weight = "curve" if len(curves) <= _MOST_BOLD_CURVES else "curve crowded"
    for k, group in enumerate(groups):
        own = [curve.points for curve in curves if curve.group == group]
        style = STYLES[k % len(STYLES)]
        colour = style.split()[0]
        # Dashes would hide the shape of a curve, so they are used only when the colours run out.
        has_own_colour = all(earlier.split()[0] != colour for earlier in STYLES[:k])
        chart.lines(own, f"{colour if has_own_colour else style} {weight}", short(group))
        chart.marks((line[0] for line in own if len(set(line)) == 1), "dot", colour)
    chart.lines(([(0, level), (end, level)] for level in levels), "limit dashed", "Limit")
    chart.marks((curve.failure for curve in curves if curve.failure), "cross", "strong", "Failed")
    return chart


def _hundred_percent(curve: UnitCurve) -> float:
    """Until a reading has been judged, the highest so far stands in for the first."""
    return float(curve.first or 0) or max(abs(value) for _, value in curve.points) or 1


def _in_percent(curve: UnitCurve) -> UnitCurve:
    scale = 100 / max(_hundred_percent(curve), 1e-100)
    return curve._replace(
        points=[(age, value * scale) for age, value in curve.points],
        failure=curve.failure and (curve.failure[0], curve.failure[1] * scale),
    )


def _levels(source: Source, curves: Sequence[UnitCurve]) -> Iterator[float]:
    for limit in (source.fails_below, source.fails_above):
        if isinstance(limit, str):
            yield float(limit.removesuffix("%"))
        elif limit is not None:
            level = min(max(float(limit), -1e100), 1e100)
            if source.is_relative:  # a fixed limit is then a different share for each unit
                yield from (100 * level / max(_hundred_percent(c), 1e-100) for c in curves)
            else:
                yield level
