"""Counting both groups' failures in the same planned intervals, though they were seen differently.

A known baseline has exact ages where the candidate has intervals, and a margin moves the baseline's
inspections away from the candidate's. The order is then unknown, and the worst one costs power. But
if every failure lies within one *cell* of a grid that was fixed beforehand, each cell is a tie,
which is exact.

A failure that does not lie within one cell *crosses* the grid. In the cells that it touches, the
failures stay as they were seen, since widening them would only make the worst order worse.
"""

from collections.abc import Sequence
from decimal import Context, Decimal

from engine.core.lives import NEVER, START, Bound, Life

_EXACT = Context(prec=1_000)


def _is_a_failure(life: Life) -> bool:
    """A unit that was dead at the start is in no interval."""
    return START < life.latest < NEVER


class Grid:
    def __init__(self, width: Decimal, horizon: Bound, ended: Sequence[Life]) -> None:
        """`ended` has the lives of both groups that may have ended by `max_age`."""
        self._width, self._horizon = width, horizon
        failures = (life for life in ended if _is_a_failure(life))
        self._crossing = {life for life in failures if life.earliest < self._cell(life).earliest}

    @property
    def is_crossed(self) -> bool:
        return bool(self._crossing)

    def widened(self, life: Life) -> Life:
        if not _is_a_failure(life):
            return life
        cell = self._cell(life)
        is_touched = any(
            other.earliest <= cell.latest and cell.earliest <= other.latest
            for other in self._crossing
        )
        return life if is_touched else cell

    def earliest_start(self, known_to: Bound) -> Bound:
        """Of a failure that is still to be reported, once it has been widened."""
        if known_to == NEVER or not START < known_to <= self._horizon:
            return known_to
        is_on_the_grid = known_to.past and not _EXACT.remainder(known_to.age, self._width)
        return known_to if is_on_the_grid else self._cell(Life.failed(known_to.age)).earliest

    def _cell(self, failure: Life) -> Life:
        """The one in which it was found. `max_age` ends a cell too, and begins the next."""
        found_at, cap = failure.latest.age, self._horizon.age
        part = _EXACT.remainder(found_at, self._width) or self._width
        start = _EXACT.subtract(found_at, part)
        end = _EXACT.add(start, self._width)
        if found_at <= cap:
            end = min(end, cap)
        else:
            start = max(start, cap)
        return Life.failed(end, Bound(start, True) if start else START)
