"""Whether a unit's first reading can be trusted as its 100%.

A first cycle is often partial, or counted twice. So a first reading is only *confirmed* once the
next agrees with it. Until then, other units of the group are the only witnesses.
"""

from decimal import Decimal
from statistics import median_low

from monitor.readings import rule
from monitor.readings.source import Source

_MOST_WITNESSES = 25
_LEAST_TO_ACCUSE = 3
_FAR = 2
"""The factor by which a confirmed first reading must differ from the others to be queried."""


def agree(source: Source, one: Decimal, other: Decimal) -> bool:
    """Whether each would be a working reading if the other were the first."""
    return not (rule.is_failing(source, one, other) or rule.is_failing(source, other, one))


class Peers:
    """The confirmed first readings of one group's units in one source, by unit."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._firsts: dict[str, Decimal] = {}

    def support(self, first: Decimal) -> bool:
        return bool(self._firsts) and agree(self._source, first, median_low(self._firsts.values()))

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
