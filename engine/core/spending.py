"""How alpha is shared among the stages (Balakrishnan, Gouet, López and Sanz 2013, Table 2)."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import accumulate

from engine.core.checks import Number, check_name, exact
from engine.errors import DesignError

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


def checked_spending(spending: str | Iterable[Number], r: int) -> Spending:
    if isinstance(spending, str):
        check_name("spending", spending, SPENDINGS)
        return spending
    shares = tuple(exact("a share of spending", share) for share in spending)
    if len(shares) != r:
        raise DesignError(f"spending has {len(shares)} shares, but needs one for each of r = {r}")
    if min(shares) < 0 or max(shares) == 0:
        raise DesignError("the shares of spending must not be negative, nor all zero")
    return shares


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
