"""The lattice paths that are still possible, given what is known about each unit's life.

Here "first" and "second" are the groups as one side of a test sees them: baseline and candidate,
or for the second side of a two-sided test the other way round.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from engine.core.lives import NEVER, Bound, Ends

TieOrder = Literal["either", "first", "second"]
"""Which group counts as failing first when both fail at one age."""


class Corridor(NamedTuple):
    """The fewest and the most first-group failures that can precede each second-group failure."""

    fewest: Sequence[int]
    most: Sequence[int]


class Window:
    """The corridor between two groups' earliest and latest ends, at any moment up to `horizon`."""

    def __init__(
        self,
        first: tuple[Ends, Ends],
        second: tuple[Ends, Ends],
        r: int,
        ties: TieOrder,
        horizon: Bound = NEVER,
    ) -> None:
        earliest, self._first_latest = first
        self._second_latest = second[1].first(r)
        self.corridor = Corridor(
            surely_before(self._first_latest, second[0].first(r), ties),
            _possibly_before(earliest, self._second_latest, ties),
        )
        if horizon != NEVER:
            self.corridor = self.as_of(horizon)

    def as_of(self, moment: Bound) -> Corridor:
        """The corridor, had the test been watched only up to `moment`."""
        fewest, most = self.corridor
        failed = self._first_latest.up_to(moment)
        stages = bisect_right(self._second_latest, moment)
        return Corridor(
            [min(count, failed) for count in fewest],
            [*most[:stages], *[self._first_latest.size] * (len(most) - stages)],
        )


def surely_before(latest: Ends, bounds: Sequence[Bound], ties: TieOrder) -> list[int]:
    counts = {b: latest.before(Bound(b.age, True) if ties == "first" else b) for b in set(bounds)}
    return [counts[bound] for bound in bounds]


def _possibly_before(earliest: Ends, bounds: Sequence[Bound], ties: TieOrder) -> list[int]:
    def count(bound: Bound) -> int:
        tie_excluded = ties == "second" and not bound.past and bound != NEVER
        return earliest.before(bound) if tie_excluded else earliest.up_to(bound)

    counts = {bound: count(bound) for bound in set(bounds)}
    return [counts[bound] for bound in bounds]


def placements(counts: Sequence[int]) -> tuple[int, ...]:
    return tuple(count - before for before, count in pairwise([0, *counts]))
