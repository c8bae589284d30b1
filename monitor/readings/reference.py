"""Whether a unit's first reading can be trusted as its 100%.

A first cycle is often partial, or counted twice. So a first reading is only *confirmed* once the
next agrees with it. Until then, it can only be compared with those of the group's other units.
"""

from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from monitor.readings import rule
from monitor.schema.mapping import Source

RECHECKS = 10
"""How many readings after its confirmation can still show a first reading to be wrong."""
_MAX_PEERS = 25
_MIN_PEERS_FOR_OUTLIERS = 3
_OUTLIER_FACTOR = 2
"""The factor by which a confirmed first reading must differ from the others to be queried."""


def agree(source: Source, first: Decimal, later: Decimal) -> bool:
    """Whether the later reading is working, and is not much better than the first.

    Wear explains a move towards the limit, but not a move away from it. The later reading is much
    better if, with it as 100%, the first would be more than half way to the limit.
    """
    if rule.is_failing(source, later, first):
        return False
    twice_as_far = later + 2 * (first - later)
    return _is_two_sided(source) or not rule.is_failing(source, twice_as_far, later)


def _is_two_sided(source: Source) -> bool:
    """Then a change either way may be wear."""
    return source.fails_below is not None and source.fails_above is not None


class Outlier(NamedTuple):
    """A unit whose first reading is far from the one that is usual in its group."""

    unit: str
    first: Decimal
    usual: Decimal


class Peers:
    """The confirmed first readings of one group's units in one source, by unit."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._firsts: dict[str, Decimal] = {}

    def support(self, first: Decimal) -> bool:
        """Whether a first reading is like the usual one."""
        if not self._firsts:
            return False
        usual = median_low(self._firsts.values())
        return agree(self._source, first, usual) and agree(self._source, usual, first)

    def add(self, unit: str, first: Decimal) -> list[Outlier]:
        """Returns the units that now stand out."""
        unchecked = {unit: first}
        if len(self._firsts) < _MAX_PEERS:
            self._firsts[unit] = first
        if len(self._firsts) < _MIN_PEERS_FOR_OUTLIERS:
            return []
        if len(self._firsts) == _MIN_PEERS_FOR_OUTLIERS:
            unchecked = self._firsts  # there were too few to check the earlier ones
        usual = median_low(self._firsts.values())
        return [
            Outlier(name, own, usual)
            for name, own in unchecked.items()
            if max(own / usual, usual / own) >= _OUTLIER_FACTOR
        ]
