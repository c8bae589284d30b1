"""A request for a design, checked before any work is done on it."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from fractions import Fraction

import numpy as np

from engine.errors import DesignError, TooLargeError
from engine.lattice import NEGLIGIBLE
from engine.spending import SPENDINGS, Spending
from engine.statistics import STATISTICS, Statistic

Number = int | float | str | Decimal | Fraction

MAX_UNITS = 5_000
MAX_STAGES = 1_000
MAX_TABLE = 10_000_000
"""Cells in the table of one stage. This bounds the memory."""
MAX_WORK = 1_500_000_000
"""Cells in one table, times the stages. This bounds the time."""
ALPHA_RANGE = (Fraction(1, 1_000_000), Fraction(999, 1_000))


@dataclass(frozen=True)
class Spec:
    statistic: str
    n1: int
    n2: int
    r: int
    alpha: Fraction
    spending: Spending
    sides: int = 1

    @classmethod
    def of(
        cls,
        statistic: str,
        n1: int,
        n2: int,
        r: int,
        alpha: Number,
        spending: str | Iterable[Number],
        sides: int = 1,
    ) -> "Spec":
        """Check a request. Numbers count as the decimals they print as: 0.05 is exactly 1/20."""
        _check_name("statistic", statistic, STATISTICS)
        for name, size in (("n1 (baseline units)", n1), ("n2 (candidate units)", n2), ("r", r)):
            if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
                raise DesignError(f"{name} must be a whole number, at least 1, not {size!r}")
        if r > n2:
            raise DesignError(f"r = {r} waits for more failures than the {n2} candidate units")
        if sides not in (1, 2):
            raise DesignError(f"sides must be 1 or 2, not {sides!r}")
        if sides == 2 and r > n1:
            raise DesignError(f"with two sides, r = {r} must not exceed the {n1} baseline units")
        level = _exact("alpha", alpha)
        if not ALPHA_RANGE[0] <= level <= ALPHA_RANGE[1]:
            raise DesignError(f"alpha must be between 0.000001 and 0.999, not {alpha}")
        return cls(statistic, int(n1), int(n2), int(r), level, _spending(spending, r), sides)

    @property
    def formulas(self) -> list[Statistic]:
        """The statistic of each side. The second has the groups the other way round."""
        sizes = [(self.n1, self.n2), (self.n2, self.n1)][: self.sides]
        return [STATISTICS[self.statistic](n1, n2, self.r) for n1, n2 in sizes]

    @property
    def table(self) -> int:
        """An upper estimate of the cells in the largest table."""
        reaches = [(f.memory, _reach(f.n1, f.n2, f.r)) for f in self.formulas]
        return max((reach + 1) * memory.width(self.r, reach) for memory, reach in reaches)

    def check_limits(self) -> None:
        """Raise `TooLargeError`, within milliseconds, if the design is too costly to compute."""
        if max(self.n1, self.n2) > MAX_UNITS:
            raise TooLargeError(
                f"a group of {max(self.n1, self.n2):,} units is past the limit of {MAX_UNITS:,}"
            )
        if self._too_large(self.r):
            largest = bisect_left(range(1, self.r), True, key=self._too_large)
            advice = f"the limit is r = {largest}" if largest else "use `precedence`"
            raise TooLargeError(
                f"{self.statistic} with n1 = {self.n1}, n2 = {self.n2} and r = {self.r} is too "
                f"large to compute: at these sizes {advice}"
            )

    def _too_large(self, r: int) -> bool:
        table = replace(self, r=r).table
        return r > MAX_STAGES or table > MAX_TABLE or table * r > MAX_WORK


def _reach(n1: int, n2: int, r: int) -> int:
    """The count at stage r that is exceeded only with negligible probability under H0."""
    count = np.arange(n1)
    ratios = (count + r) / (count + 1) * (n1 - count) / (n1 + n2 - r - count)
    logs = np.concatenate([[0], np.log(ratios).cumsum()])
    above = np.exp(logs - logs.max())[::-1].cumsum()
    return n1 - int(np.searchsorted(above, NEGLIGIBLE * above[-1]))


def _check_name(what: str, name: str, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        shown = str(name)[:40]
        guess = "".join(f" (did you mean {m}?)" for m in get_close_matches(shown.lower(), known, 1))
        raise DesignError(f"unknown {what} {shown!r}{guess}: choose from {', '.join(known)}")


def _exact(what: str, number: Number) -> Fraction:
    if isinstance(number, Fraction):
        return number
    try:
        decimal = Decimal(str(number))
    except InvalidOperation:
        raise DesignError(f"{what} must be a number, not {str(number)[:40]!r}") from None
    # 1e-999999999 would take gigabytes as a fraction.
    if not decimal.is_finite() or abs(decimal.adjusted()) > 60 or len(str(decimal)) > 60:
        raise DesignError(f"{what} must be a finite number of at most 60 digits")
    return Fraction(decimal)


def _spending(spending: str | Iterable[Number], r: int) -> Spending:
    if isinstance(spending, str):
        _check_name("spending", spending, SPENDINGS)
        return spending
    shares = tuple(_exact("a share of spending", share) for share in spending)
    if len(shares) != r:
        raise DesignError(f"spending has {len(shares)} shares, but needs one for each of r = {r}")
    if min(shares) < 0 or max(shares) == 0:
        raise DesignError("the shares of spending must not be negative, nor all zero")
    return shares
