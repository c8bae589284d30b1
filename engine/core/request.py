"""A request for a design, checked before any work is done on it."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from fractions import Fraction
from typing import Any

import numpy as np

from engine.core.alternatives import MAX_CHAIN, Alternative, Weibull, alternative
from engine.core.kinds import KINDS, Kind
from engine.core.options import NO_OPTIONS, Options
from engine.core.spending import SPENDINGS, Spending
from engine.errors import DesignError, TooLargeError
from engine.lattice.path_counts import NEGLIGIBLE
from engine.lattice.statistics import exceedances
from engine.lattice.statistics.formulas import FORMULAS
from engine.lattice.statistics.staged import Statistic

Number = int | float | str | Decimal | Fraction

MAX_UNITS = 5_000
MAX_GROUPS = 20
MAX_STAGES = 1_000
MAX_TABLE = 10_000_000
"""Cells in the table of one stage. This bounds the memory."""
MAX_WORK = 1_500_000_000
"""Cells in one table, times the stages. This bounds the time."""
ALPHA_RANGE = (Fraction(1, 1_000_000), Fraction(999, 1_000))
ALTERNATIVE_KEYS = ("against", "life_ratio", "shape", "scale")

_RANGES = {  # the least, whether that is allowed, and the bound above
    "rho": (0, True, 1),
    "quantile": (0, False, 1),
    "power": (0, False, 1),
    "beta": (0, False, 1),
    "hazard_ratio": (1, False, 1_000),
}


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
    """The gain that matters. Only `optimal` depends on it."""

    @classmethod
    def of(
        cls,
        statistic: str,
        n1: int,
        n2: int | Sequence[int],
        r: int | None,
        alpha: Number,
        spending: str | Iterable[Number] | None,
        sides: int = 1,
        **given: Any,
    ) -> "Spec":
        """Check a request. Numbers count as the decimals they print as: 0.05 is exactly 1/20."""
        kind = kind_of(statistic)
        n1, sizes = whole("n1 (baseline units)", n1), n2 if isinstance(n2, list | tuple) else [n2]
        n2, *others = (whole("n2 (candidate units)", size) for size in sizes or [0])
        if others and kind.family != "groups":
            several = ", ".join(name for name, k in KINDS.items() if k.family == "groups")
            raise DesignError(
                f"{statistic} compares two groups, not {len(others) + 2}: for more, use {several}"
            )
        if kind.family == "pairs" and n1 != n2:
            raise DesignError(f"{statistic} needs pairs, but the groups have {n1} and {n2} units")
        if sides not in (1, 2):
            raise DesignError(f"sides must be 1 or 2, not {sides!r}")
        if sides == 2 and not kind.two_sided:
            raise DesignError(f"{statistic} has no two-sided form: leave out sides")
        described = [given.pop(key, None) for key in ALTERNATIVE_KEYS]
        if kind.family == "optimal" and (ratio := given.pop("hazard_ratio", None)) is not None:
            described[0] = described[0] or f"ph:{ratio}"
        against = alternative(*described) if described != [None] * 4 else None
        if "hazard_ratio" in kind.options and given.get("hazard_ratio") is None:
            given["hazard_ratio"] = hazard_ratio_of(against)
        options = _options(statistic, given)
        if kind.family == "optimal":
            _check_optimal(n1, n2, options, against)
        stages = _stages(statistic, r, n1, n2, sides, options)
        level = exact("alpha", alpha)
        if not ALPHA_RANGE[0] <= level <= ALPHA_RANGE[1]:
            raise DesignError(f"alpha must be between 0.000001 and 0.999, not {alpha}")
        if options.beta and options.beta + level >= 1:
            raise DesignError("alpha and beta must add up to less than 1")
        if kind.family == "staged":
            shares = _spending("best" if spending is None else spending, stages)
        elif spending in (None, "best", "final"):
            shares = "final"
        else:
            raise DesignError(f"{statistic} does not spend alpha by stages: leave out spending")
        return cls(statistic, n1, n2, stages, level, shares, sides, options, tuple(others), against)

    @property
    def kind(self) -> Kind:
        return KINDS[self.statistic]

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.n1, self.n2, *self.others

    @property
    def formulas(self) -> list[Statistic]:
        """The statistic of each side. The second has the groups the other way round."""
        formula, level = FORMULAS[self.statistic], self.alpha / self.sides
        sizes = [(self.n1, self.n2), (self.n2, self.n1)][: self.sides]
        if formula.one_look:
            return [formula(n1, n2, n2, self.options) for n1, n2 in sizes]
        own = (formula(n1, n2, 1, self.options).preset(level) or [0] for n1, n2 in sizes)
        return [formula(n1, n2, self.r or len(next(own)), self.options) for n1, n2 in sizes]

    @property
    def table(self) -> int:
        """An upper estimate of the cells in the largest table."""
        # With removals, the last failure waited for is no later than this one would be without.
        reaches = [(f, reach(f.n1, f.n2, f.n2 - f.at_risk[-1] + 1)) for f in self.formulas]
        return max((most + 1) * f.memory.width(f.r, most) for f, most in reaches)

    def check_limits(self) -> None:
        """Raise `TooLargeError`, within milliseconds, if the design is too costly to compute."""
        if (largest := max(self.sizes)) > MAX_UNITS:
            raise TooLargeError(f"a group of {largest:,} units is past the limit of {MAX_UNITS:,}")
        if len(self.sizes) > MAX_GROUPS:
            raise TooLargeError(f"{len(self.sizes)} groups are past the limit of {MAX_GROUPS}")
        family, sizes = self.kind.family, f"n1 = {self.n1}, n2 = {self.n2}"
        if family == "exceedance" and largest * largest > exceedances.MAX_CELLS:
            most = int(exceedances.MAX_CELLS**0.5)
            raise TooLargeError(f"{self.statistic} is limited to {most} units a group")
        if family == "preset" and largest > 2 * MAX_STAGES:
            raise TooLargeError(f"{self.statistic} is limited to {2 * MAX_STAGES:,} units a group")
        if family == "staged" and self._too_large(self.r):
            most = bisect_left(range(1, self.r), True, key=self._too_large)
            simpler = self.options.removals or not most
            advice = "use `kaplan-meier` or `precedence`" if simpler else f"the limit is r = {most}"
            raise TooLargeError(
                f"{self.statistic} with {sizes} and r = {self.r} is too large to compute: at "
                f"these sizes {advice}"
            )

    def _too_large(self, r: int) -> bool:
        if r > MAX_STAGES:
            return True
        table = replace(self, r=r).table
        return table > MAX_TABLE or table * r > MAX_WORK


def kind_of(statistic: str) -> Kind:
    _check_name("statistic", statistic, KINDS)
    return KINDS[statistic]


def whole(name: str, given: Any, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < least:
        raise DesignError(f"{name} must be a whole number, at least {least}, not {given!r}")
    return int(given)


def _options(statistic: str, given: dict[str, Any]) -> Options:
    taken, found = KINDS[statistic].options, dict[str, Any]()
    for name in (name for name, value in given.items() if value is not None and name not in taken):
        takers = ", ".join(other for other, kind in KINDS.items() if name in kind.options)
        why = ", whose definition needs every candidate to stay on test" * (name == "removals")
        raise DesignError(f"{name} does not suit {statistic}{why}: it goes with {takers or 'none'}")
    for name, default in taken.items():
        value = default if given.get(name) is None else given[name]
        if value is None:
            continue
        if name in ("removals", "reject_at", "accept_at", "minimise"):
            found[name] = _listed(name, value)
            continue
        (low, closed, high), number = _RANGES[name], exact(name, value)
        if not (low < number < high or (closed and number == low)):
            edge = "at least" if closed else "above"
            raise DesignError(f"{name} must be {edge} {low} and below {high}, not {value}")
        if Fraction(str(float(number))) != number:
            raise DesignError(f"{name} must be a decimal of at most 15 digits")
        found[name] = number
    return Options(**found)


def _listed(name: str, given: Any) -> Any:
    if name == "minimise":
        _check_name(name, given, ("time", "units"))
        return given
    if name == "removals":
        return tuple(whole("a removal", count, 0) for count in given)
    return tuple(None if n in (None, -1) else whole(f"each of {name}", n, 0) for n in given)


def hazard_ratio_of(against: Alternative | None) -> str | None:
    """What a likelihood ratio should bet on, if only the gain that matters is stated."""
    usable = isinstance(against, Weibull) and against.family == "ph" and against.strength > 1
    return str(against).partition(":")[2] if usable else None


def _check_optimal(n1: int, n2: int, options: Options, against: Alternative | None) -> None:
    if options.reject_at is None and options.accept_at is None:
        if not isinstance(against, Weibull) or against.strength <= 1:
            raise DesignError(
                "optimal needs the gain that matters: against, such as ph:3 or lehmann:3, or "
                "life_ratio with shape, and it must be above 1"
            )
        if against.family == "lehmann" and n1 * n2 > MAX_CHAIN:
            raise TooLargeError("optimal against lehmann is limited to about 1,000 units a group")
        return
    reject = [n1 + 1 if count is None else count for count in options.reject_at or ()]
    accept = [-1 if count is None else count for count in options.accept_at or ()]
    if not reject or reject != sorted(reject) or not 1 <= reject[0] <= n1:
        raise DesignError(f"reject_at must start from 1 to n1 = {n1}, and never fall")
    if accept[:1] > [-1]:
        raise DesignError("accept_at must start with -1: a test cannot give up before any failure")
    if sum(count <= n1 for count in reject) > MAX_STAGES:
        raise TooLargeError(f"reject_at is limited to {MAX_STAGES:,} stages")


def _stages(statistic: str, r: int | None, n1: int, n2: int, sides: int, options: Options) -> int:
    family, removals = KINDS[statistic].family, options.removals
    if r is None and removals is not None:
        r = len(removals)
    if r is None and family == "staged":
        raise DesignError(
            f"r is missing: {statistic} needs the most candidate failures to wait for"
        )
    if r is None or (family in ("exceedance", "pairs") and r == n2):
        return 0
    if family not in ("staged", "optimal", "logrank") and (statistic, r) != ("rosenbaum", 1):
        raise DesignError(f"{statistic} sets its own end: leave out r")
    if (r := whole("r", r)) > n2:
        raise DesignError(f"r = {r} waits for more failures than the {n2} candidate units")
    if sides == 2 and r > n1 and family == "staged":
        raise DesignError(f"with two sides, r = {r} must not exceed the {n1} baseline units")
    if removals is None:
        return r
    if sides == 2:
        raise DesignError("removals need one side: only the candidate group is thinned")
    if len(removals) != r:
        raise DesignError(
            f"removals has {len(removals)} numbers, but needs one for each of r = {r}"
        )
    if r + sum(removals) != n2:
        raise DesignError(
            f"the removals do not add up: {r} failures and {sum(removals)} removals make "
            f"{r + sum(removals)} units, but the candidate group has {n2}"
        )
    return r


def reach(n1: int, n2: int, r: int, negligible: float = NEGLIGIBLE) -> int:
    """The count at stage r that is exceeded only with negligible probability under H0."""
    count = np.arange(n1)
    ratios = (count + r) / (count + 1) * (n1 - count) / (n1 + n2 - r - count)
    logs = np.concatenate([[0], np.log(ratios).cumsum()])
    above = np.exp(logs - logs.max())[::-1].cumsum()
    return n1 - int(np.searchsorted(above, negligible * above[-1]))


def _check_name(what: str, name: str, known: Iterable[str]) -> None:
    known = list(known)
    if name not in known:
        shown = str(name)[:40]
        guess = "".join(f" (did you mean {m}?)" for m in get_close_matches(shown.lower(), known, 1))
        raise DesignError(f"unknown {what} {shown!r}{guess}: choose from {', '.join(known)}")


def exact(what: str, number: Number) -> Fraction:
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
    shares = tuple(exact("a share of spending", share) for share in spending)
    if len(shares) != r:
        raise DesignError(f"spending has {len(shares)} shares, but needs one for each of r = {r}")
    if min(shares) < 0 or max(shares) == 0:
        raise DesignError("the shares of spending must not be negative, nor all zero")
    return shares
