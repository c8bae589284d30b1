"""The Weibull probability plot, and the Kaplan-Meier curves with their bands."""

from math import log, log10

import numpy as np

from engine.comparison.comparison import Comparison, WeibullFit
from engine.comparison.lives import LifeTable
from engine.comparison.survival import Curve, kaplan_meier
from engine.core.arrays import Array
from monitor.present.phrases import figure
from monitor.present.svg import STYLES, Axis, Chart, Point, Shape, short

_PERCENTS = (0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 63.2, 80, 90, 99, 99.9)
_SHAPES: tuple[Shape, ...] = ("dot", "square", "ring", "cross")
_MOST_WITH_BANDS = 4
"""With more groups than this, their bands would hide each other."""


def _age_label(unit: str) -> str:
    return f"Age ({unit})" if unit else "Age"


def _curves(table: LifeTable, groups: int) -> list[Curve]:
    return [kaplan_meier(table.where(table.group == k).with_sweeps_tied()) for k in range(groups)]


def _height(share_failed: float) -> float:
    """On Weibull paper."""
    return log(-log(1 - share_failed))


def _positions(own: LifeTable, curve: Curve, fit: WeibullFit | None) -> list[Point]:
    """An exact failure is drawn half way up its step of the Kaplan-Meier curve, and one that was
    found at an inspection at the top of it (Meeker and Escobar 1998, chapter 6)."""
    before = np.append(1, curve.surviving[:-1])
    is_exact = np.isin(curve.ages, own.failed_by[own.working_at == own.failed_by])
    surviving = np.where(is_exact, (before + curve.surviving) / 2, curve.surviving)
    if fit and len(own.entry):  # the curve starts at the first entry, which not all would reach
        surviving = surviving * np.exp(-((own.entry.min() / fit.scale) ** fit.shape))
    shown = (curve.failures > 0) & (curve.ages > 0) & (surviving > 0) & (surviving < 1)
    points = zip(curve.ages[shown].tolist(), surviving[shown].tolist(), strict=True)
    return [(log10(age), _height(1 - share)) for age, share in points]


def _paper(low: float, high: float) -> Axis:
    """From one round percentage to another, taking in these heights and the tenth of B10."""
    heights = [_height(percent / 100) for percent in _PERCENTS]
    bottom = max((h for h in heights if h < min(low, _height(0.1)) - 0.2), default=low - 0.2)
    top = min((h for h in heights if h > max(high, _height(0.1)) + 0.2), default=high + 0.2)
    marks: list[tuple[float, str]] = []
    # The decades and the scale's 63.2% go in first, and the others where there is room.
    for percent in sorted(_PERCENTS, key=lambda p: not (log10(p).is_integer() or p == 63.2)):
        height = _height(percent / 100)
        is_clear = all(abs(height - other) > (top - bottom) / 18 for other, _ in marks)
        if bottom <= height <= top and is_clear:
            marks.append((height, f"{percent:g}"))
    return Axis("Failed (%)", bottom, top, marks=marks)


def weibull_plot(comparison: Comparison, age_unit: str) -> Chart | None:
    """None if there is no failure to draw."""
    fits, curves = comparison.weibull, _curves(comparison.table, len(comparison.units))
    points = {
        name: _positions(comparison.of_group(name), curve, fit)
        for (name, fit), curve in zip(fits.items(), curves, strict=True)
    }
    if not (every := [point for own in points.values() for point in own]):
        return None
    xs, ys = zip(*every, strict=True)
    last = max(*xs, log10(comparison.table.last_seen.max()))
    spare = max(last - min(xs), 0.6) / 6
    x = Axis.logarithmic(_age_label(age_unit), 10 ** (min(xs) - spare), 10 ** (last + spare))
    y = _paper(min(ys), max(ys))
    chart = Chart("Weibull probability plot", x, y, has_full_grid=True)
    for k, (name, fit) in enumerate(fits.items()):
        colour = STYLES[k % len(STYLES)].split()[0]
        key = short(name)
        if fit:
            key += f" (shape {figure(fit.shape)})"
            if len(fits) <= _MOST_WITH_BANDS:
                chart.areas([_band(fit, y)], colour)
            chart.line(_fitted_line(fit, x, y), f"{colour} thin")
        chart.marks(points[name], _SHAPES[k % len(_SHAPES)], colour, key)
    return chart


def _fitted_line(fit: WeibullFit, x: Axis, y: Axis) -> list[Point]:
    """As much of it as is on the paper."""
    slope, scale = fit.shape * log(10), log10(fit.scale)
    first, last = max(x.low, scale + y.low / slope), min(x.high, scale + y.high / slope)
    return [(end, slope * (end - scale)) for end in (first, last)] if first < last else []


def _band(fit: WeibullFit, y: Axis) -> list[Point]:
    """The 95% bounds on the age by which each share have failed."""
    left, right = [], []
    for height in np.linspace(y.low, y.high, 25).tolist():
        life = fit.fit.life_at(-float(np.expm1(-np.exp(height))))
        if life.lower and life.upper:
            left.append((log10(life.lower), height))
            right.append((log10(life.upper), height))
    return [*left, *reversed(right)]


def _steps(ages: Array, shares: Array) -> list[Point]:
    corners, share = [(0.0, 1.0)], 1.0
    for age, after in zip(ages.tolist(), shares.tolist(), strict=True):
        if after != share:
            corners += [(age, share), (age, after)]
        share = after
    return [*corners, (float(ages[-1]), share)]


def survival(table: LifeTable, names: list[str], age_unit: str) -> Chart:
    """Where few units fail, the axis shows only the top of the range."""
    curves = _curves(table, len(names))
    lowest = min((float(curve.lower.min()) for curve in curves if len(curve.ages)), default=0)
    bottom = 1 - 1.1 * (1 - lowest) if 0.5 < lowest < 1 else 0
    x = Axis(_age_label(age_unit), 0, 1.04 * float(table.last_seen.max()) or 1)
    y = Axis("Share still working", bottom, 1 + (1 - bottom) / 50)
    chart = Chart("Survival (Kaplan-Meier, with 95% bands)", x, y, left=60)
    for k, (name, curve) in enumerate(zip(names, curves, strict=True)):
        if not len(curve.ages):
            continue
        style = STYLES[k % len(STYLES)]
        colour = style.split()[0]
        if len(names) <= _MOST_WITH_BANDS:
            upper, lower = _steps(curve.ages, curve.upper), _steps(curve.ages, curve.lower)
            chart.areas([[*upper, *reversed(lower)]], colour)
        chart.line(_steps(curve.ages, curve.surviving), style, short(name))
        left = curve.suspensions > 0
        marks = zip(curve.ages[left].tolist(), curve.surviving[left].tolist(), strict=True)
        chart.marks(marks, "ring", colour)
    return chart


def charts(comparison: Comparison, age_unit: str) -> list[Chart]:
    plot = weibull_plot(comparison, age_unit)
    curves = survival(comparison.table, list(comparison.units), age_unit)
    return [plot, curves] if plot else [curves]
