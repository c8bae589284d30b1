"""What a reviewer signed, and how the data have grown since.

A change by a person voids a signature. What rigs send does not, as they may run on after a stop,
but it changes the counts and the fits. So a signature must never seem to cover it.
"""

from collections import Counter
from typing import NamedTuple

from engine.core.lives import Bound, Life
from monitor.fold.ledger import Ledger
from monitor.schema.payloads import Signature


class Data(NamedTuple):
    """All that the figures of a report follow from."""

    lives: list[list[Life]]
    doubted_floors: dict[str, Bound]
    endings: Counter[str]
    """By the type of event."""

    @classmethod
    def of(cls, ledger: Ledger) -> "Data":
        endings: Counter[str] = Counter()
        for (kind, _), number in ledger.units.ended.items():
            endings[kind] += number
        lives = [sorted(group.each()) for group in ledger.units.lives.values()]
        return cls(lives, ledger.doubted_floors(), endings)


class Signed(NamedTuple):
    signature: Signature
    data: Data

    def beside(self, today: Data) -> Signature:
        """The signature, with what has come later if the data are no longer those signed."""
        if today == self.data:
            return self.signature
        added = today.endings - self.data.endings
        return {
            **self.signature,
            "later": {"failures": added["failure"], "withdrawals": added["withdrawal"]},
        }
