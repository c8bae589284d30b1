"""How alpha is shared among the stages (Balakrishnan, Gouet, López and Sanz 2013, Table 2)."""

from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate

Spending = str | tuple[Fraction, ...]

# The weight of stage i of r. Weights are scaled to add up to alpha.
_WEIGHTS: dict[str, Callable[[int, int], int]] = {
    "final": lambda i, r: int(i == r),
    "constant": lambda i, r: 1,
    "increasing": lambda i, r: i,
    "decreasing": lambda i, r: r + 1 - i,
    "extremes": lambda i, r: int(i in (1, r)),
}
SPENDINGS = (*_WEIGHTS, "best")


def candidates(spending: Spending) -> tuple[Spending, ...]:
    """The sequences to try: `best` takes whichever sequential one has the largest size."""
    if spending == "best":
        return ("constant", "increasing", "decreasing", "extremes")
    return (spending,)


def allowances(spending: Spending, alpha: Fraction, r: int) -> list[Fraction]:
    """The most that may be spent up to each stage. What a stage leaves unspent carries on."""
    if isinstance(spending, str):
        spending = tuple(Fraction(_WEIGHTS[spending](i, r)) for i in range(1, r + 1))
    sums = list(accumulate(spending))
    return [alpha * so_far / sums[-1] for so_far in sums]
