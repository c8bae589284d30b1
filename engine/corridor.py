"""The lattice paths that are still possible, given what is known about each unit's life."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from engine.lives import Bound, Ends

Ties = Literal["conservative", "baseline-first"]


class Corridor(NamedTuple):
    """The fewest and the most baseline failures that can precede each candidate failure."""

    fewest: Sequence[int]
    most: Sequence[int]


def surely_before(baseline: Ends, candidates: Sequence[Bound], ties: Ties) -> list[int]:
    """The corridor's lower edge, from the latest baseline ends and the earliest candidate ends."""
    counts: dict[Bound, int] = {}
    for bound in set(candidates):
        tied_counts = ties == "baseline-first" and not bound.past
        counts[bound] = baseline.before(Bound(bound.age, True) if tied_counts else bound)
    return [counts[bound] for bound in candidates]


def possibly_before(baseline: Ends, candidates: Sequence[Bound]) -> list[int]:
    """The corridor's upper edge, from the earliest baseline ends and the latest candidate ends."""
    counts = {bound: baseline.up_to(bound) for bound in set(candidates)}
    return [counts[bound] for bound in candidates]


def placements(counts: Sequence[int]) -> tuple[int, ...]:
    return tuple(count - before for before, count in pairwise([0, *counts]))
