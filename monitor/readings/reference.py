"""Whether a unit's first reading can be trusted as its 100%.

A first cycle is often partial, or counted twice. So a first reading is only *confirmed* once the
next agrees with it. Until then, other units of the group are the only witnesses.
"""

from decimal import Decimal
from statistics import median_low

from monitor.readings import rule
from monitor.schema.mapping import Source

TRIAL = 10
"""The readings after its confirmation that can still show a first reading to be wrong."""
_MOST_WITNESSES = 25
_LEAST_TO_ACCUSE = 3
_FAR = 2
"""The factor by which a confirmed first reading must differ from the others to be queried."""


def agree(source: Source, first: Decimal, later: Decimal) -> bool:
    """Whether the later reading is working, and is not much better than the first.

    Wear explains a fall towards the limit. It does not explain a rise of half as much.
    """
    if rule.is_failing(source, later, first):
        return False
    twice_as_far = later + 2 * (first - later)
    return _is_two_sided(source) or not rule.is_failing(source, twice_as_far, later)


def _is_two_sided(source: Source) -> bool:
    """Then a change either way may be wear."""
    return source.fails_below is not None and source.fails_above is not None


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

    def add(self, unit: str, first: Decimal) -> list[tuple[str, Decimal, Decimal]]:
        """Gives the units that now stand out, each with its first reading and the usual one."""
        unchecked = {unit: first}
        if len(self._firsts) < _MOST_WITNESSES:
            self._firsts[unit] = first
        if len(self._firsts) < _LEAST_TO_ACCUSE:
            return []
        if len(self._firsts) == _LEAST_TO_ACCUSE:
            unchecked = self._firsts
        usual = median_low(self._firsts.values())
        far = (
            (name, own) for name, own in unchecked.items() if max(own / usual, usual / own) >= _FAR
        )
        return [(name, own, usual) for name, own in far]
