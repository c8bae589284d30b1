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

import re
from collections.abc import Iterable
from math import ceil, log2
from operator import itemgetter
from typing import Any

Point = tuple[float, float]
"""An age and a value."""

_MAX_OLDER, _MAX_RECENT = 182, 16
"""With the two points on either side of a failure, a curve has at most 200."""
_SMALLEST, _LARGEST = 1e-90, 1e90
"""Beyond these, the arithmetic of a chart could overflow."""
_NUMBER = r"-?\d{1,12}(?:\.\d{1,20})?(?:e[-+]\d\d)?"
_STORED_POINTS = re.compile(f"(?:{_NUMBER} {_NUMBER};)*+", re.ASCII)
_NARROWEST_BIN = 2.0**-30


class Curve:
    __slots__ = ("_crossing", "_last_age", "_recent", "_width", "older")

    def __init__(self, older: Any = None, recent: Any = None) -> None:
        """Takes what was stored. A part that is missing or damaged is left out."""
        self.older = _if_sound(older)
        self._recent = self._crossing = ""
        self._width = 0.0
        """Of a bin. It is 0 until the curve is first thinned."""
        match recent:
            case [str(points), str(crossing), int(exponent) | (None as exponent)]:
                self._recent, self._crossing = _if_sound(points), _if_sound(crossing)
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
        self._crossing = _if_sound(_text(points))

    def add(self, age: float, value: float) -> None:
        if not abs(value) < _LARGEST:
            return
        if abs(value) < _SMALLEST:
            value = 0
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
            self._recent = _thinned(self._recent, self._width)
            if self._recent.count(";") <= _MAX_RECENT // 2:
                return
        latest_starts = self._recent.rindex(";", 0, -1) + 1
        self.older += self._recent[:latest_starts]
        self._recent = self._recent[latest_starts:]
        if self.older.count(";") > _MAX_OLDER:
            self._width = self._width or _first_width(self.older)
            self.older = _thinned(self.older, self._width)
        while self.older.count(";") > _MAX_OLDER:
            self._width *= 2
            self.older = _thinned(self.older, self._width)


def _first_width(text: str) -> float:
    """About right for two points a bin. It goes by the middle half, as one age may be wild."""
    ages = sorted(_numbers(text)[::2])
    middle = ages[len(ages) * 3 // 4] - ages[len(ages) // 4]
    return 2.0 ** ceil(log2(max(middle / (_MAX_OLDER // 4), _NARROWEST_BIN)))


def _thinned(text: str, width: float) -> str:
    """The first, the last, and the lowest and highest of each bin, in their order."""
    pairs, numbers = text.split(";")[:-1], _numbers(text)
    values, bins = numbers[1::2], [age // width for age in numbers[::2]]
    kept, start = {0, len(pairs) - 1}, 0
    for end in range(1, len(pairs) + 1):
        if end == len(pairs) or bins[end] != bins[start]:
            own = values[start:end]
            kept.add(start + own.index(min(own)))
            kept.add(start + own.index(max(own)))
            start = end
    return ";".join([pairs[index] for index in sorted(kept)]) + ";"


def _text(points: Iterable[Point]) -> str:
    return "".join(f"{age:.12g} {value:.9g};" for age, value in points)


def _numbers(text: str) -> list[float]:
    return list(map(float, text.replace(";", " ").split()))


def _points(text: str) -> list[Point]:
    numbers = _numbers(text)
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _if_sound(stored: Any) -> str:
    return stored if isinstance(stored, str) and _STORED_POINTS.fullmatch(stored) else ""
