"""One figure, or one row of figures, as expected and as computed."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from engine.core.interface import Group
from engine.core.lives import Life, Lives

Figures = Sequence[float | None]


class Check(NamedTuple):
    source: str
    table: str
    case: str
    expected: Figures
    computed: Figures
    tolerance: float = 0.0
    note: str = ""

    @property
    def passed(self) -> bool:
        return len(self.expected) == len(self.computed) and all(
            a == b if a is None or b is None else abs(a - b) <= self.tolerance
            for a, b in zip(self.expected, self.computed, strict=True)
        )


def fluid() -> list[Group]:
    """Minutes to breakdown of an insulating fluid (Nelson 1982), as two papers use them."""
    groups = []
    for name, ages in (
        ("X", "0.49 0.64 0.82 0.93 1.08 1.99 2.06 2.15 2.57 4.75"),
        ("Y", "1.34 1.49 1.56 2.10 2.12 3.83 3.97 5.13 7.21 8.71"),
    ):
        lives = Lives.of([Life.failed(Decimal(age)) for age in ages.split()])
        groups.append(Group(name, lives, dict))
    return groups
