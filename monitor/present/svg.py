"""Drawing a chart as SVG: axes, lines, areas, marks and a legend.

A style is a list of the classes in `charts.css`. A key is the text for the legend, if it is to have
an entry. Every text is escaped.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from importlib.resources import files
from math import ceil, floor, log10
from typing import Literal, NamedTuple

from markupsafe import Markup

WIDTH, HEIGHT = 480, 320
_LEFT, _RIGHT, _BOTTOM = 54, 24, 42
"""The margins around the axes."""
_LEGEND_LINE = 18

Point = tuple[float, float]
Shape = Literal["dot", "cross", "ring", "square"]

_COLOURS, DASHES = ("poor", "main", "good", "other", "strong"), ("", " dashed", " dotted", " thin")
STYLES = [_COLOURS[k % 5] + DASHES[k % 4] for k in range(20)]
"""A different one for each of up to 20 groups."""

_SHAPES = {
    "dot": "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "ring": "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "cross": "m-3.5-3.5l7 7m0-7l-7 7",
    "square": "m-3-3h6v6h-6z",
}


def styles() -> Markup:
    return Markup(files("monitor.present").joinpath("charts.css").read_text(encoding="utf-8"))


def plain_styles() -> Markup:
    """For white paper, with the colours written out. Word processors do not understand variables,
    and a notebook's page must not be restyled."""
    text = str(styles())
    colours = dict(reversed(re.findall(r"(--\w+): (#\w+)", text)))
    rules = text[text.index(".paper") :]
    return Markup(re.sub(r"var\((--\w+)\)", lambda found: colours[found[1]], rules))


def short(text: str, most: int = 22) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _tick_text(value: float) -> str:
    text = f"{Decimal(f'{value:.10g}'):,f}"
    return text if len(text) < 8 else f"{value:.3g}"


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    whole: bool = False
    """Whether its ticks must be at whole numbers."""
    names: Sequence[str] = ()
    """To show at 0, 1 and so on, instead of numbers."""
    marks: Sequence[tuple[float, str]] = ()
    """Its own ticks, for a scale that is not even."""

    @classmethod
    def logarithmic(cls, label: str, low: float, high: float) -> "Axis":
        """For points whose coordinate is the log, to base 10, of a value from `low` to `high`."""
        first, last = log10(low), log10(high)
        span = last - first
        digits = (1,) if span > 2.6 else (1, 2, 5) if span > 0.9 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        decades = range(floor(first), floor(last) + 1, ceil(span / 7) or 1)
        values = (digit * 10.0**decade for decade in decades for digit in digits)
        marks = [(log10(value), _tick_text(value)) for value in values if low <= value <= high]
        return cls(
            label, first, last, marks=marks or [(first, f"{low:.4g}"), (last, f"{high:.4g}")]
        )

    def ticks(self) -> Iterator[tuple[float, str]]:
        if self.names or self.marks:
            yield from self.marks or enumerate(self.names)
            return
        rough = (self.high - self.low) / 6 or 1
        unit = 10.0 ** floor(log10(rough))
        step = next(m * unit for m in (1, 2, 5, 10) if m * unit >= rough)
        if self.whole:
            step = max(step, 1)
        for k in range(ceil(self.low / step - 1e-9), floor(self.high / step + 1e-9) + 1):
            yield k * step, _tick_text(k * step)

    def share(self, value: float) -> float:
        """How far along the axis a value is, from 0 to 1."""
        return min(max((value - self.low) / (self.high - self.low or 1), 0), 1)


class Chart:
    def __init__(
        self,
        title: str,
        x: Axis,
        y: Axis,
        height: int = HEIGHT,
        left: int = _LEFT,
        has_full_grid: bool = False,
    ) -> None:
        self._has_full_grid = has_full_grid
        self.title, self._x, self._y, self._height, self._left = title, x, y, height, left
        self._parts: list[Markup] = []
        self._keys: dict[str, tuple[str, str]] = {}

    def _pixel(self, point: Point) -> tuple[float, float]:
        x, y = point
        across = self._left + self._x.share(x) * (WIDTH - self._left - _RIGHT)
        return round(across, 1), round(8 + (1 - self._y.share(y)) * self._plot_height, 1)

    @property
    def _plot_height(self) -> int:
        return self._height - _BOTTOM - 8

    def _add_path(self, path: str, style: str, key: str, sample: str) -> None:
        if path:
            self._parts.append(Markup('<path class="{}" d="{}"/>').format(style, path))
            if key:
                self._keys[key] = style, sample

    def _through(self, points: Iterable[Point]) -> str:
        return "".join(
            f"{'L' if k else 'M'}{x} {y}" for k, (x, y) in enumerate(map(self._pixel, points))
        )

    def lines(self, runs: Iterable[Iterable[Point]], style: str, key: str = "") -> None:
        self._add_path("".join(map(self._through, runs)), f"line {style}", key, "m-9 0h18")

    def line(self, points: Iterable[Point], style: str, key: str = "") -> None:
        self.lines([points], style, key)

    def areas(self, outlines: Iterable[Iterable[Point]], style: str, key: str = "") -> None:
        path = "".join(f"{self._through(outline)}z" for outline in outlines)
        self._add_path(path, f"area {style}", key, "m-8-5h16v10h-16z")

    def marks(self, points: Iterable[Point], shape: Shape, style: str, key: str = "") -> None:
        path = "".join(
            f"M{x} {y}{_SHAPES[shape]}" for x, y in dict.fromkeys(map(self._pixel, points))
        )
        self._add_path(path, f"{shape} {style}", key, _SHAPES[shape])

    def _axes(self) -> Iterator[Markup]:
        base, right = self._height - _BOTTOM, WIDTH - _RIGHT
        for value, label in self._y.ticks():
            _, y = self._pixel((0, value))
            if not self._y.names:
                yield Markup('<path class="grid" d="M{} {}H{}"/>').format(self._left, y, right)
            yield _text(self._left - 7, y + 4, label, "end")
        for value, label in self._x.ticks():
            x, _ = self._pixel((value, 0))
            if self._has_full_grid:
                yield Markup('<path class="grid" d="M{} 8V{}"/>').format(x, base)
            yield Markup('<path class="axis" d="M{} {}v4"/>').format(x, base)
            yield _text(x, base + 17, label, "middle")
        yield Markup('<path class="axis" d="M{} 8V{}H{}"/>').format(self._left, base, right)
        yield _text((self._left + right) / 2, base + 35, self._x.label, "middle")
        upright = _text(-(8 + base) / 2, 12, self._y.label, "middle")
        yield Markup('<g transform="rotate(-90)">{}</g>').format(upright)

    def _legend(self) -> tuple[list[Markup], int]:
        """Its parts, and the height of the chart with them."""
        parts, x, y = [], 8.0, self._height + 10
        for key, (style, sample) in self._keys.items():
            width = 36 + 7.8 * len(key)
            if x > 8 and x + width > WIDTH:
                x, y = 8.0, y + _LEGEND_LINE
            parts.append(Markup('<path class="{}" d="M{} {}{}"/>').format(style, x + 9, y, sample))
            parts.append(_text(x + 23, y + 4, key, "start"))
            x += width
        return parts, y + 10 if parts else self._height

    @property
    def height(self) -> int:
        _, height = self._legend()
        return height

    def svg(self, place: str = "") -> Markup:
        """`place` is for attributes that put it inside another."""
        legend, height = self._legend()
        return Markup(
            '<svg class="chart" role="img" aria-label="{}" viewBox="0 0 {} {}"{}>{}</svg>'
        ).format(
            self.title,
            WIDTH,
            height,
            Markup(place),
            Markup("").join([*self._axes(), *self._parts, *legend]),
        )


def _text(x: float, y: float, text: str, anchor: str) -> Markup:
    return Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>').format(
        x, y, anchor, text
    )


def document(charts: Sequence[Chart]) -> str:
    """A file with the charts side by side."""
    width, height, parts = (WIDTH + 20) * len(charts) + 20, max(c.height for c in charts) + 56, []
    for k, chart in enumerate(charts):
        left = 20 + k * (WIDTH + 20)
        parts.append(
            Markup('<g class="chart heading">{}</g>').format(_text(left, 28, chart.title, "start"))
        )
        parts.append(chart.svg(f' x="{left}" y="42" width="{WIDTH}" height="{chart.height}"'))
    return Markup(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {0} {1}" width="{0}" height="{1}">'
        '<style>{2}</style><rect class="paper" width="100%" height="100%"/>{3}</svg>\n'
    ).format(width, height, plain_styles(), Markup("").join(parts))
