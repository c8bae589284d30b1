"""The lattice paths that are still possible, given what is known about each unit's life.

The order of failure is a path: one step up for each failure of the first group, and one step right
for each failure of the second. A path is written as its *counts*: for each of the first r failures
of the second group, how many of the first group came before it.

A life is known only as an interval. A running unit may fail at any age past its last report, and an
inspected one failed somewhere between two readings. So many paths are possible, and they all lie
between two edges:

- `fewest` is the path if every first-group life is as long as it can be, and every second-group
  life as short;
- `most` is the path if it is the other way round.

Say that three of the first group failed at 10, 20 and 40, and that one of the second group failed
between 15 and 30. One failure surely came before it and two may have, so the corridor's first
stage runs from 1 to 2. News only narrows the intervals, so it only brings the edges closer.
`engine.lattice.verdict` stops the test once every path between them has the same verdict.

"First" and "second" are the groups as one side of a test sees them: baseline and candidate, or for
the second side of a two-sided test the other way round.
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
        """`first` and `second` are each a group's earliest ends, and then its latest."""
        first_earliest, self._first_latest = first
        second_earliest, second_latest = second
        self._second_latest = second_latest.first(r)
        self.corridor = Corridor(
            fewest=surely_before(self._first_latest, second_earliest.first(r), ties),
            most=_possibly_before(first_earliest, self._second_latest, ties),
        )
        if horizon != NEVER:
            self.corridor = self.as_of(horizon)

    def as_of(self, moment: Bound) -> Corridor:
        """The corridor, had the test been watched only up to `moment`."""
        fewest, most = self.corridor
        failed = self._first_latest.up_to(moment)
        stages = bisect_right(self._second_latest, moment)
        # A second-group failure that was still to come could have followed the whole first group.
        return Corridor(
            [min(count, failed) for count in fewest],
            [*most[:stages], *[self._first_latest.size] * (len(most) - stages)],
        )


def surely_before(latest: Ends, bounds: Sequence[Bound], ties: TieOrder) -> list[int]:
    """For each bound, how many lives end before it even if they are as long as they can be."""
    counts = {b: latest.before(Bound(b.age, True) if ties == "first" else b) for b in set(bounds)}
    return [counts[bound] for bound in bounds]


def _possibly_before(earliest: Ends, bounds: Sequence[Bound], ties: TieOrder) -> list[int]:
    """For each bound, how many lives end before it if they are as short as they can be."""

    def count(bound: Bound) -> int:
        tie_excluded = ties == "second" and not bound.past and bound != NEVER
        return earliest.before(bound) if tie_excluded else earliest.up_to(bound)

    counts = {bound: count(bound) for bound in set(bounds)}
    return [counts[bound] for bound in bounds]


def placements(counts: Sequence[int]) -> tuple[int, ...]:
    """The first-group failures between each second-group failure and the one before."""
    return tuple(count - before for before, count in pairwise([0, *counts]))
