"""A checked request for a design, and the limits that hold for every test.

`engine.registry.spec_of` makes one from what a caller gave.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from engine.core.alternatives import Alternative, Weibull
from engine.core.options import NO_OPTIONS, Options
from engine.core.spending import Spending
from engine.errors import TooLargeError

MAX_UNITS = 5_000
MAX_GROUPS = 20
MAX_STAGES = 1_000
ALTERNATIVE_KEYS = ("against", "life_ratio", "shape", "scale")
"""The keys that state the gain that matters. Every test takes them."""


@dataclass(frozen=True)
class Spec:
    statistic: str
    n1: int
    n2: int
    r: int
    """0 for a test that sets its own stages, or has none."""
    alpha: Fraction
    spending: Spending
    sides: int = 1
    options: Options = NO_OPTIONS
    others: tuple[int, ...] = ()
    """The sizes of any groups after the first two."""
    against: Alternative | None = None
    """The gain that matters, over and above the margin. Most designs do not depend on it."""
    margin: Decimal = Decimal(1)
    max_age: Decimal | None = None
    """Only for a family that plans for it."""
    found: tuple[tuple[int, ...], ...] = ()
    """What the search for a stored design found, when that design is being checked."""

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.n1, self.n2, *self.others

    @property
    def stated_gain(self) -> Alternative | None:
        """The gain that matters, as the candidate's own life over the baseline's."""
        return (
            self.against.longer_by(float(self.margin))
            if isinstance(self.against, Weibull)
            else self.against
        )

    def check_sizes(self) -> None:
        if (largest := max(self.sizes)) > MAX_UNITS:
            raise TooLargeError(f"a group of {largest:,} units is past the limit of {MAX_UNITS:,}")
        if len(self.sizes) > MAX_GROUPS:
            raise TooLargeError(f"{len(self.sizes)} groups are past the limit of {MAX_GROUPS}")
