"""One unit's readings against its age, thinned to a bounded number. It is only for drawing.

How it works
------------
To thin points, the ages are cut into bins of one width, and each bin keeps its lowest and highest
reading. So the whole life is covered evenly, and a spike survives. When too many points are left,
the width doubles. Two bins then make one, so nothing that the wider bin needs has been lost.

A reading must not cost a rewrite of the whole curve. So it joins a few *recent* points, which are
stored apart, and only now and then are moved to the *older* ones. Points are held as the text that
is stored, "AGE VALUE;" for each, which takes a tenth of the memory of a list.
"""

from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from math import floor, log2
from operator import itemgetter
from typing import Any

Point = tuple[float, float]
"""An age and a value."""

_MAX_OLDER, _MAX_RECENT = 182, 16
"""With the two points on either side of a failure, a curve has at most 200."""
_LARGEST = 1e100
"""Beyond this, the arithmetic of a chart could overflow."""
_NARROWEST_BIN = 2.0**-30


class Curve:
    __slots__ = ("_crossing", "_last_age", "_recent", "_width", "older")

    def __init__(self, older: Any = None, recent: Any = None) -> None:
        """Takes what was stored. A part that is missing or damaged is left out."""
        self.older = older if isinstance(older, str) else ""
        self._recent = self._crossing = ""
        self._width = 0.0
        """Of a bin. It is 0 until the curve is first thinned."""
        match recent:
            case [str(points), str(crossing), int(exponent) | (None as exponent)]:
                self._recent, self._crossing = points, crossing
                if exponent is not None and abs(exponent) < 100:
                    self._width = 2.0**exponent
        self._last_age = max((age for age, _ in _points(self._recent)), default=0.0)

    def recent_to_stored(self) -> tuple[str, str, int | None]:
        """A released format: the recent points, those of a failure, and log2 of a bin's width."""
        return self._recent, self._crossing, round(log2(self._width)) if self._width else None

    def points(self) -> list[Point]:
        kept = _points(self.older + self._recent)
        thinned_away = [point for point in _points(self._crossing) if point not in kept]
        return sorted(kept + thinned_away, key=itemgetter(0))

    @property
    def first_failing(self) -> Point | None:
        """The first of the readings that made its latest failure."""
        return next(reversed(_points(self._crossing)), None)

    def mark_crossing(self, points: Iterable[Point]) -> None:
        """Keep these for good: the last working reading, if any, and the first failing one."""
        self._crossing = _text(_points(_text(points)))

    def add(self, age: float, value: float) -> None:
        if not abs(value) < _LARGEST:
            return
        if age < self._last_age:
            self._forget_after(age)
        self._last_age = age
        self._recent += f"{age:.12g} {value:.9g};"
        if self._recent.count(";") > _MAX_RECENT:
            self._make_room()

    def _forget_after(self, age: float) -> None:
        """The higher ages have turned out to be wrong."""
        self.older, self._recent, self._crossing = (
            _text(point for point in _points(text) if point[0] <= age)
            for text in (self.older, self._recent, self._crossing)
        )

    def _make_room(self) -> None:
        if self._width:
            self._recent = _text(_thinned(_points(self._recent), self._width))
            if self._recent.count(";") <= _MAX_RECENT // 2:
                return
        latest_starts = self._recent.rindex(";", 0, -1) + 1
        self.older += self._recent[:latest_starts]
        self._recent = self._recent[latest_starts:]
        if self.older.count(";") > _MAX_OLDER:
            points = _points(self.older)
            self._width = self._width or _first_width(points)
            while len(points := _thinned(points, self._width)) > _MAX_OLDER:
                self._width *= 2
            self.older = _text(points)


def _first_width(points: list[Point]) -> float:
    """A little too narrow. It goes by the middle half of the points, as one age may be wild."""
    ages = sorted(age for age, _ in points) or [0.0]
    middle = ages[len(ages) * 3 // 4] - ages[len(ages) // 4]
    return 2.0 ** floor(log2(max(middle / (_MAX_OLDER // 4), _NARROWEST_BIN)))


def _thinned(points: list[Point], width: float) -> list[Point]:
    """The first, the last, and the lowest and highest of each bin, in their order."""
    kept = {0, len(points) - 1}
    for _, in_bin in groupby(enumerate(points), lambda one: one[1][0] // width):
        values = [(value, index) for index, (_, value) in in_bin]
        kept |= {min(values)[1], max(values)[1]}
    return [point for index, point in enumerate(points) if index in kept]


def _text(points: Iterable[Point]) -> str:
    return "".join(f"{age:.12g} {value:.9g};" for age, value in points)


def _points(text: str) -> list[Point]:
    points = []
    for pair in text.split(";")[:-1]:
        with suppress(ValueError):
            age, value = map(float, pair.split())
            if abs(age) < _LARGEST and abs(value) < _LARGEST:
                points.append((age, value))
    return points
