"""From a request for any test to its frozen design, and back from the stored form."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, overload

from engine.core.alternatives import MAX_CHAIN, Weibull
from engine.core.interface import DecisionRules, Procedure, Section
from engine.core.kinds import KINDS
from engine.core.null_law import NullLaw
from engine.core.options import Options
from engine.core.request import Number, Spec
from engine.core.stored_design import StoredDesign
from engine.errors import DesignError
from engine.estimation.shift_bounds import Bounds, Wanted
from engine.groups import design as groups
from engine.groups import slivka
from engine.lattice import design as lattice
from engine.lattice.design import Design
from engine.optimal import design as optimal
from engine.pairs import design as pairs
from engine.risk_sets.logrank import LogrankDesign


class _Family(NamedTuple):
    solve: Callable[[Spec], tuple[Procedure, NullLaw]]
    restore: Callable[[Mapping[str, Any]], Procedure]
    check_limits: Callable[[Spec], None] = lambda _: None


_LATTICE = _Family(lattice.solve, Design.from_dict)
_FAMILIES = {
    "groups": _Family(
        groups.GroupsDesign.solve, groups.GroupsDesign.from_dict, groups.check_limits
    ),
    "slivka": _Family(
        slivka.SlivkaDesign.solve,
        slivka.SlivkaDesign.from_dict,
        partial(groups.check_limits, most=slivka.MAX_ALL_UNITS),
    ),
    "pairs": _Family(pairs.PairsDesign.solve, pairs.PairsDesign.from_dict, pairs.check_limits),
    "optimal": _Family(
        optimal.OptimalDesign.solve, optimal.OptimalDesign.from_dict, optimal.check_limits
    ),
    "logrank": _Family(LogrankDesign.solve, LogrankDesign.from_dict),
}


def _family(statistic: str) -> _Family:
    return _FAMILIES.get(statistic) or _FAMILIES.get(KINDS[statistic].family, _LATTICE)


@dataclass(frozen=True)
class Request:
    spec: Spec
    estimate: Wanted | None = None

    def check_limits(self) -> None:
        self.spec.check_limits()
        _family(self.spec.statistic).check_limits(self.spec)

    def check_rules(self, rules: DecisionRules) -> None:
        spec = self.spec
        if not spec.kind.on_lattice and (rules.ties, rules.timing) != (
            DecisionRules.ties,
            DecisionRules.timing,
        ):
            raise DesignError(f"{spec.statistic} has its own rule: leave out ties and decide")
        if spec.kind.family == "optimal" and rules.timing != DecisionRules.timing:
            raise DesignError("optimal stops as soon as it can: leave out decide")
        if self.advised.family == "lehmann" and (
            spec.kind.family != "optimal" or spec.n1 * spec.n2 > MAX_CHAIN
        ):
            raise DesignError("in a plan, lehmann goes only with optimal, to 1,000 units a group")

    @property
    def advised(self) -> Weibull:
        """What advice supposes: the stated gain, or else a hazard ratio of 2."""
        spec = self.spec
        bet = Weibull("ph", float(spec.options.hazard_ratio or 2))
        return spec.against if isinstance(spec.against, Weibull) else bet

    def as_frozen(self, stored: Mapping[str, Any]) -> "Request":
        """The request that checks a stored design. A search is not repeated, as it could end
        elsewhere on another machine: the size of the rule that it found is counted again."""
        if self.spec.kind.family != "optimal" or self.spec.options.reject_at:
            return self
        return replace(self, spec=replace(self.spec, options=Options.from_dict(stored)))

    @property
    def is_quick(self) -> bool:
        """Done in milliseconds. A tiny alpha could mean a long search for sizes that can reject."""
        spec = self.spec
        if spec.kind.family == "optimal":
            return (
                spec.options.reject_at is not None and sum(spec.sizes) <= 200 and not self.estimate
            )
        if spec.kind.family != "staged" or self.estimate:
            return sum(spec.sizes) <= 20 and spec.alpha * 100 >= 1 and not self.estimate
        return spec.r <= 12 and sum(spec.sizes) ** 2 * spec.r <= 100_000 and spec.alpha * 100 >= 1


@dataclass(frozen=True)
class FrozenDesign:
    """All that is fixed before the data."""

    test: Procedure
    bounds: Bounds | None = None

    @property
    def size(self) -> float:
        return self.test.size

    def to_dict(self) -> dict[str, Any]:
        return self.test.to_dict() | ({"estimate": self.bounds.to_dict()} if self.bounds else {})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "FrozenDesign":
        bounds = Bounds.from_dict(stored["estimate"]) if "estimate" in stored else None
        return cls(_family(stored["statistic"]).restore(stored), bounds)

    def describe(self, names: Sequence[str]) -> list[Section]:
        (title, *rest), facts = self.test.describe(names), self.test.to_dict()
        shown = ("rho", "quantile", "hazard_ratio", "beta", "alpha")
        settings = "".join(f", {key} = {facts[key]:g}" for key in shown if key in facts)
        bounds = [self.bounds.describe(names)] if self.bounds else []
        size = Section(f"Size: {self.size:.6f} ({accuracy(facts)})")
        return [Section(title.text + settings), *rest, *bounds, size]


def accuracy(design: Mapping[str, Any]) -> str:
    """How a stored design's size was found."""
    if simulation := design.get("simulation"):
        return (
            f"simulated in {simulation['runs']:,} runs with seed {simulation['seed']}, "
            f"within {design['size_error']:.1g}"
        )
    return f"within {design['size_error']:.0e}" if design["size_error"] else "exact"


def solve(request: Request) -> tuple[FrozenDesign, NullLaw]:
    request.check_limits()
    spec = request.spec
    bounds = Bounds.choose(request.estimate, spec.n1, spec.n2) if request.estimate else None
    test, law = _family(spec.statistic).solve(spec)
    return FrozenDesign(test, bounds), law


@overload
def design(
    statistic: str,
    n1: int,
    n2: int,
    r: int,
    alpha: Number,
    spending: str | Iterable[Number],
    sides: int = 1,
    *,
    removals: Sequence[int] | None = None,
) -> Design: ...
@overload
def design(
    statistic: str,
    n1: int,
    n2: int | Sequence[int],
    r: int | None = None,
    alpha: Number = "0.05",
    spending: None = None,
    sides: int = 1,
    **options: Any,
) -> Design | StoredDesign: ...
def design(
    statistic: str,
    n1: int,
    n2: int | Sequence[int],
    r: int | None = None,
    alpha: Number = "0.05",
    spending: str | Iterable[Number] | None = None,
    sides: int = 1,
    **options: Any,
) -> Any:
    """Design a test of n1 baseline units against n2 candidates, to the r-th candidate failure.

    For K groups, n2 lists the sizes after the baseline's. The options are the other keys of a
    plan's test, such as `removals` or `against`. Raises `DesignError` for a request that is not
    valid, is too large, or can never reject.

    >>> test = design("precedence", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> test.critical, round(test.size, 3)
    ((5, 6, 7, 8, 9), 0.044)
    """
    return solve(Request(Spec.of(statistic, n1, n2, r, alpha, spending, sides, **options)))[0].test
