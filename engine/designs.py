"""A design: the critical values of a test and its exact size, fixed before any unit fails."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from engine.errors import NeverRejectsError, TooLargeError
from engine.law import Law
from engine.overlap import overlap
from engine.recursion import Boundary, boundary
from engine.side import Side
from engine.spec import MAX_UNITS, Number, Spec
from engine.spending import Spending, allowances, candidates


@dataclass(frozen=True)
class Design:
    """`size`, `size_error`, `critical`, `spending` and the dictionary form are public."""

    alpha: float
    size: float
    """The probability of rejecting H0 when it is true. Never above alpha."""
    size_error: float
    """0 when every path was counted. Otherwise a bound on the error in `size`."""
    sides: tuple[Side, ...]
    """The first looks for a longer-lived candidate, and a second for a shorter-lived one."""

    @property
    def critical(self) -> tuple[float | None, ...]:
        """The least value that rejects at each stage. None where the stage cannot reject."""
        return self.sides[0].critical

    @property
    def spending(self) -> str:
        """The sequence used: the one that `best` chose, or "custom" for a list of shares."""
        return self.sides[0].spending

    def to_dict(self) -> dict[str, Any]:
        """The design as JSON values."""
        first, *others = (side.to_dict() for side in self.sides)
        return first | {
            "alpha": self.alpha,
            "size": self.size,
            "size_error": self.size_error,
            "sides": len(self.sides),
            "mirror": others[0] if others else None,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Design":
        """The inverse of `to_dict`. Nothing is recomputed, so a stored design stays as it was."""
        sides = tuple(Side.from_dict(side) for side in (stored, stored["mirror"]) if side)
        return cls(
            float(stored["alpha"]), float(stored["size"]), float(stored["size_error"]), sides
        )


def design(
    statistic: str,
    n1: int,
    n2: int,
    r: int,
    alpha: Number,
    spending: str | Iterable[Number],
    sides: int = 1,
) -> Design:
    """Design a test of n1 baseline units against n2 candidates, to the r-th candidate failure.

    Raises `DesignError` for a request that is not valid, is too large, or can never reject.

    >>> test = design("precedence", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> test.critical, round(test.size, 3)
    ((5, 6, 7, 8, 9), 0.044)
    """
    return solve(Spec.of(statistic, n1, n2, r, alpha, spending, sides))[0]


def solve(spec: Spec) -> tuple[Design, Law]:
    spec.check_limits()
    chosen = _boundaries(spec)
    if chosen is None:
        raise NeverRejectsError(_never_rejects(spec))
    sides = tuple(
        Side(
            statistic=spec.statistic,
            n1=formula.n1,
            n2=formula.n2,
            r=spec.r,
            spending=spending if isinstance(spending, str) else "custom",
            critical=tuple(None if d is None else formula.from_ticks(d) for d in found.critical),
            allowed=tuple(map(float, allowances(spending, spec.alpha / spec.sides, spec.r))),
            spent=tuple(map(float, found.spent)),
            spent_error=found.error,
        )
        for formula, (spending, found) in zip(spec.formulas, chosen, strict=True)
    )
    both, error = overlap(*sides) if spec.sides == 2 else (0.0, 0.0)
    size = float(sum(found.spent[-1] for _, found in chosen)) - both
    error += sum(found.error for _, found in chosen)
    law = Law(tuple(found.tails for _, found in chosen))
    return Design(float(spec.alpha), size, error, sides), law


def _boundaries(spec: Spec) -> list[tuple[Spending, Boundary]] | None:
    """Each side's boundary at its part of alpha. None if a side can never reject."""
    chosen: list[tuple[Spending, Boundary]] = []
    for formula in spec.formulas:
        tried = (
            (spending, boundary(formula, allowances(spending, spec.alpha / spec.sides, spec.r)))
            for spending in candidates(spec.spending)
        )
        chosen.append(max(tried, key=lambda pair: pair[1].spent[-1]))
        if not chosen[-1][1].spent[-1]:
            return None
    return chosen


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
        f"r = {spec.r} can never reject{' on both sides' * (spec.sides - 1)} at alpha = "
        f"{float(spec.alpha):g}. {advice}"
    )


def _smallest(least: int, resized: Callable[[int], Spec]) -> Spec | None:
    """The first size from `least` at which the design can reject, if it is within the limits."""

    def works(size: int) -> bool:
        resized(size).check_limits()
        return _boundaries(resized(size)) is not None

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
