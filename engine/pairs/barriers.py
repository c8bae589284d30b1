"""Where each paired test stops, for a given constant."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import floor, isqrt, log
from typing import Any

from engine.core.options import Options
from engine.core.shared_options import HAZARD_RATIO
from engine.pairs.options import BETA
from engine.pairs.walks import LogRatio, SignedRank, Walk

_TOLERANCE = 1e-9
"""A likelihood ratio that equals a bound reaches it, whatever the rounding."""


@dataclass(frozen=True)
class Barrier:
    statistic: str
    pairs: int
    alpha: Fraction
    sides: int
    options: Options
    constant: Fraction

    @property
    def is_ratio(self) -> bool:
        return self.statistic == "signed-rank-lr"

    @cached_property
    def acceptance(self) -> float:
        """Wald's lower bound on the likelihood ratio."""
        return float((self.options.get(BETA) or 0) / (1 - self.alpha))

    @cached_property
    def walk(self) -> Walk:
        if not self.is_ratio:
            return SignedRank()
        return LogRatio(
            float(self.options.get(HAZARD_RATIO) or 1), log(self.acceptance), -log(self.alpha)
        )

    @property
    def highest(self) -> Fraction:
        """A constant at which the size is surely within alpha."""
        return 1 / self.alpha if self.is_ratio else Fraction(self.pairs + 1)

    @cached_property
    def critical(self) -> tuple[float | None, ...]:
        """For each n, the least value that rejects. None where none can."""
        stages = range(1, self.pairs + 1)
        if self.is_ratio:
            least = log(self.constant) - _TOLERANCE
            return tuple(
                float(self.constant) if self.walk.of([1] * n) >= least else None for n in stages
            )
        return tuple(self._least_sum(n) for n in stages)

    def _least_sum(self, n: int) -> int | None:
        """Miller's barriers are w n, and z times the standard deviation. SR must be beyond them."""
        most, line = n * (n + 1) // 2, floor(self.constant * n)
        if self.statistic == "signed-rank-sqrt":
            line = isqrt(floor(self.constant**2 * most * (2 * n + 1) / 3))
        least = line + 1 + (most - line - 1) % 2  # SR has the parity of its greatest value
        return least if least <= most else None

    def high(self, n: int, value: Any) -> Any:
        """Whether it rejects for a better candidate. Takes a number or an array."""
        if self.is_ratio:
            return value >= log(self.constant) - _TOLERANCE
        out_of_reach = n * n + 1
        return value >= (self.critical[n - 1] or out_of_reach)

    def low(self, n: int, value: Any) -> Any:
        """Whether it rejects for a worse candidate, or with one side ends without rejecting."""
        if self.is_ratio:
            return value <= log(self.acceptance) + _TOLERANCE
        return self.high(n, -value) & (self.sides == 2)

    def exits(self, n: int, value: Any) -> tuple[Any, Any]:
        """Where it rejects, and where it is past the lower barrier."""
        high, low = self.high(n, value), self.low(n, value)
        return high | (low & (self.sides == 2)), low
