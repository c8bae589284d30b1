"""A design: the critical values of a test and its exact size, fixed before any unit fails."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from engine.corridor import Corridor
from engine.errors import NeverRejectsError, TooLargeError
from engine.recursion import Boundary, boundary
from engine.spec import MAX_UNITS, Number, Spec
from engine.spending import Spending, allowances, candidates
from engine.statistics import STATISTICS, Statistic


@dataclass(frozen=True)
class Design:
    statistic: str
    n1: int
    n2: int
    r: int
    alpha: float
    spending: str
    """The sequence used: the one that `best` chose, or "custom" for a list of shares."""
    critical: tuple[float | None, ...]
    """The least value that rejects at each stage. None where the stage cannot reject."""
    allowed: tuple[float, ...]
    """The part of alpha that the spending sequence allows by each stage."""
    spent: tuple[float, ...]
    """The probability under H0 of a rejection by each stage."""
    size_error: float
    """0 when every path was counted. Otherwise a bound on the error in `size`."""

    @property
    def size(self) -> float:
        """The probability of rejecting H0 when it is true. Never above alpha."""
        return self.spent[-1]

    def values(self, counts: Iterable[int]) -> list[float]:
        """The statistic at each stage, from the baseline failures before each candidate's."""
        return [_from_ticks(self._formula, value) for value in self._formula.along(list(counts))]

    def must_reject(self, corridor: Corridor) -> bool:
        return self._formula.must_reject(self._ticks, corridor)

    def may_reject(self, corridor: Corridor) -> bool:
        return self._formula.may_reject(self._ticks, corridor)

    def to_dict(self) -> dict[str, Any]:
        """The design as JSON values."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in fields.items()}
        return plain | {"size": self.size}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Design":
        """The inverse of `to_dict`. Nothing is recomputed, so a stored design stays as it was."""
        return cls(
            statistic=stored["statistic"],
            n1=stored["n1"],
            n2=stored["n2"],
            r=stored["r"],
            alpha=float(stored["alpha"]),
            spending=stored["spending"],
            critical=tuple(
                c if isinstance(c, int | None) else float(c) for c in stored["critical"]
            ),
            allowed=tuple(map(float, stored["allowed"])),
            spent=tuple(map(float, stored["spent"])),
            size_error=float(stored["size_error"]),
        )

    @cached_property
    def _formula(self) -> Statistic:
        return STATISTICS[self.statistic](self.n1, self.n2, self.r)

    @cached_property
    def _ticks(self) -> list[int | None]:
        return [None if c is None else round(c * self._formula.ticks) for c in self.critical]


def design(
    statistic: str, n1: int, n2: int, r: int, alpha: Number, spending: str | Iterable[Number]
) -> Design:
    """Design a test of n1 baseline units against n2 candidates, to the r-th candidate failure.

    Raises `DesignError` for a request that is not valid, is too large, or can never reject.

    >>> test = design("precedence", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> test.critical, round(test.size, 3)
    ((5, 6, 7, 8, 9), 0.044)
    """
    return solve(Spec.of(statistic, n1, n2, r, alpha, spending))


def solve(spec: Spec) -> Design:
    spec.check_limits()
    formula = STATISTICS[spec.statistic](spec.n1, spec.n2, spec.r)
    spending, found = max(_boundaries(spec), key=lambda pair: pair[1].spent[-1])
    if not found.spent[-1]:
        raise NeverRejectsError(_never_rejects(spec))
    return Design(
        statistic=spec.statistic,
        n1=spec.n1,
        n2=spec.n2,
        r=spec.r,
        alpha=float(spec.alpha),
        spending=spending if isinstance(spending, str) else "custom",
        critical=tuple(None if c is None else _from_ticks(formula, c) for c in found.critical),
        allowed=tuple(map(float, allowances(spending, spec.alpha, spec.r))),
        spent=tuple(map(float, found.spent)),
        size_error=found.error,
    )


def _from_ticks(formula: Statistic, ticks: int) -> float:
    value = Fraction(ticks, formula.ticks)
    return int(value) if value.denominator == 1 else float(value)


def _boundaries(spec: Spec) -> Iterable[tuple[Spending, Boundary]]:
    formula = STATISTICS[spec.statistic](spec.n1, spec.n2, spec.r)
    for spending in candidates(spec.spending):
        yield spending, boundary(formula, allowances(spending, spec.alpha, spec.r))


def _never_rejects(spec: Spec) -> str:
    ways: list[tuple[int, Callable[[int], Spec]]] = [
        (spec.n1 + 1, lambda n: replace(spec, n1=n)),
        (spec.n2 + 1, lambda n: replace(spec, n2=n)),
        (spec.r, lambda n: replace(spec, n1=n, n2=n)),
    ]
    found = (_smallest(least, resized) for least, resized in ways)
    sizes = dict.fromkeys(f"n1 = {s.n1} and n2 = {s.n2}" for s in found if s)
    advice = f"The smallest sizes that work: {'; or '.join(sizes)}" if sizes else "Raise alpha"
    return (
        f"with n1 = {spec.n1} baseline and n2 = {spec.n2} candidate units, {spec.statistic} with "
        f"r = {spec.r} can never reject at alpha = {float(spec.alpha):g}. {advice}"
    )


def _smallest(least: int, resized: Callable[[int], Spec]) -> Spec | None:
    """The first size from `least` at which the design can reject, if it is within the limits."""

    def works(size: int) -> bool:
        resized(size).check_limits()
        return any(found.spent[-1] for _, found in _boundaries(resized(size)))

    # Short steps first: the answer is usually near, and the cost grows with the size.
    low, step = least, 1
    try:
        while not works(high := min(low + step - 1, MAX_UNITS)):
            if high == MAX_UNITS:
                return None
            low, step = high + 1, 1 + (high - least) // 4
        return resized(low + bisect_left(range(low, high), True, key=works))
    except TooLargeError:
        return None
