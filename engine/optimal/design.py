"""From a request to a rule, and from a rule to its exact size."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import log
from statistics import NormalDist

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.interface import Section
from engine.core.null_law import NullLaw
from engine.core.options import Options
from engine.core.request import Spec
from engine.core.shared_options import MINIMISE, POWER, USUAL_POWER
from engine.errors import DesignError, TooLargeError, UnreachableError
from engine.lattice.boundary import boundary
from engine.lattice.design import Design, soonest
from engine.lattice.limits import reach
from engine.lattice.options import ACCEPT_AT, REJECT_AT
from engine.lattice.side import Side
from engine.lattice.statistics.staged import Optimal
from engine.optimal.grid import SIZE, SearchGrid, StoppingRules
from engine.optimal.search import Search

MAX_COLUMNS = 200
MAX_CELLS = 80_000


def _wanted_power(spec: Spec) -> Fraction:
    return spec.options.get(POWER) or Fraction(USUAL_POWER)


def failures_needed(alpha: Fraction, power: Fraction, against: Weibull) -> float:
    """By a logrank test of equal groups, roughly (Schoenfeld's formula)."""
    z = sum(NormalDist().inv_cdf(min(float(p), 1 - 1e-15)) for p in (1 - alpha, power))
    return (2 * z / log(against.strength)) ** 2


def _extent(spec: Spec) -> tuple[int, int]:
    """The rows and columns to search. No rule gains by waiting for five times the failures that a
    fixed test needs, or for a count that H0 all but rules out."""
    assert isinstance(spec.against, Weibull)
    fixed = failures_needed(spec.alpha, _wanted_power(spec), spec.against)
    columns = min(
        spec.r or spec.n2, MAX_COLUMNS, int(20 + 1.25 * fixed * sum(spec.sizes) / spec.n1)
    )
    likely = reach(spec.n1, spec.n2, columns, float(spec.alpha) / 1e4)
    return max(min(spec.n1, likely + 1), 1), columns


def check_limits(spec: Spec) -> None:
    if spec.options.get(REJECT_AT) is not None:
        return
    rows, columns = _extent(spec)
    if rows * columns > MAX_CELLS:
        raise TooLargeError(
            f"optimal with n1 = {spec.n1} and n2 = {spec.n2} is too large to search: give a "
            f"smaller r, such as {max(1, min(MAX_CELLS // rows, columns // 2))}"
        )


def search(spec: Spec, against: Weibull, rounds: int = 30) -> StoppingRules:
    """More rounds of polishing gain a few parts in a thousand. Raises `UnreachableError`."""
    power = _wanted_power(spec)
    rows, columns = _extent(spec)
    by_time = spec.options.get(MINIMISE) != "units"
    grid = SearchGrid(spec.n1, spec.n2, rows, columns, against, by_time)
    # A size equal to alpha fits, so floating point is given some slack and then checked.
    for slack in (1e-12, -1e-7):
        searched = Search(grid, float(spec.alpha) * (1 + slack), float(power) - 1e-12)
        if (rule := searched.run(rounds)) is None:
            break
        if grid.forward(rule)[SIZE, 0] < spec.alpha * (1 - 1e-7):
            return rule
        counted, _ = _design_of_rule(spec, rule)
        if counted.fits:
            return rule
    cap = f" and r = {spec.r}" if spec.r else ""
    raise UnreachableError(
        f"with n1 = {spec.n1} baseline and n2 = {spec.n2} candidate units{cap}, no rule was found "
        f"with a power of {float(power):g} against {against} at alpha = {float(spec.alpha):g}: the "
        f"most is {searched.most_power // 0.001 / 1000:g}. `precede plan` finds sizes that work",
        searched.most_power,
    )


def _design_of_rule(spec: Spec, rule: StoppingRules) -> tuple["OptimalDesign", NullLaw]:
    return _design_of_boundaries(spec, rule.reject[:, 0].tolist(), rule.accept[:, 0].tolist())


def _design_of_boundaries(
    spec: Spec, reject: Sequence[int], accept: Sequence[int]
) -> tuple["OptimalDesign", NullLaw]:
    """Count a rule's size. The test ends at the first column in which no path can go on, or
    beyond those given."""
    accept = np.maximum.accumulate([*accept, *[-1] * len(reject)][: len(reject)]).tolist()
    closed = (
        j for j in range(1, len(reject)) if accept[j] + 1 >= reject[j - 1] or reject[j] > spec.n1
    )
    r = next(closed, len(reject))
    ending = spec.n2 + 1 - r
    options = Options(
        reject_at=(*reject[:r], *[None] * ending),
        accept_at=(*(None if count < 0 else count for count in accept[:r]), *[spec.n1] * ending),
    )
    found = boundary(Optimal(spec.n1, spec.n2, r, options), [spec.alpha] * r, given=reject[:r])
    spent, alpha = tuple(map(float, found.spent)), float(spec.alpha)
    side = Side(
        statistic="optimal",
        n1=spec.n1,
        n2=spec.n2,
        r=r,
        spending="optimal",
        critical=tuple(reject[:r]),
        allowed=(alpha,) * r,
        spent=spent,
        spent_error=found.error,
        options=options,
    )
    fits = found.spent[-1] + Fraction(found.error) <= spec.alpha
    return OptimalDesign(alpha, spent[-1], found.error, (side,), fits), NullLaw((found.tails,))


@dataclass(frozen=True)
class OptimalDesign(Design):
    fits: bool = True
    """Whether its size, counted exactly, is within alpha."""

    @classmethod
    def solve(cls, spec: Spec, rounds: int = 30) -> tuple["OptimalDesign", NullLaw]:
        if (given := spec.options.get(REJECT_AT)) is None:
            assert isinstance(spec.against, Weibull)
            return _design_of_rule(spec, search(spec, spec.against, rounds))
        reject = [count for count in given if count is not None][: spec.r or spec.n2]
        accept = [-1 if count is None else count for count in spec.options.get(ACCEPT_AT) or ()]
        design, law = _design_of_boundaries(spec, reject, accept)
        if not design.fits:
            raise DesignError(
                f"with n1 = {spec.n1} and n2 = {spec.n2}, reject_at and accept_at have a size of "
                f"{design.size:.6f}, above alpha: remove them to search afresh"
            )
        return design, law

    def describe(self, names: Sequence[str]) -> list[Section]:
        (side,) = self.sides
        short, long = names
        bounds = zip(
            side.options.get(REJECT_AT) or (), side.options.get(ACCEPT_AT) or (), strict=True
        )
        spent = (*side.spent, side.spent[-1])
        rows = [
            (j, *pair, f"{s:.6f}") for j, (pair, s) in enumerate(zip(bounds, spent, strict=False))
        ]
        return [
            Section(f"optimal, n1 = {side.n1}, n2 = {side.n2}, r = {side.r}"),
            Section(
                f"To show that {long} lasts longer than {short}, count the failures of {short}:",
                [f"Failures of {long}", "Reject at or above", "Give up at or below", "Alpha spent"],
                rows,
            ),
            soonest(side, short, long),
        ]
