"""The list of the families, and the way from a request for any of their tests to its design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

from engine.adaptive.family import ADAPTIVE
from engine.core.alternatives import Weibull
from engine.core.catalogue import Catalogue
from engine.core.checks import Number
from engine.core.family import Definition, Family
from engine.core.interface import DecisionRules, Procedure, Section
from engine.core.null_law import NullLaw
from engine.core.request import Spec
from engine.core.shared_options import HAZARD_RATIO
from engine.core.stored_design import StoredDesign
from engine.errors import DesignError
from engine.estimation.shift_bounds import Bounds, BoundsRequest
from engine.groups.family import GROUPS
from engine.lattice.design import Design
from engine.lattice.family import EXCEEDANCE, PRESET, STAGED
from engine.optimal.family import OPTIMAL
from engine.pairs.family import PAIRS
from engine.risk_sets.family import LOGRANK

# Help and errors list the tests in this order. `Family` says how to add one.
CATALOGUE = Catalogue(
    ADAPTIVE,
    OPTIMAL,
    STAGED,
    PRESET,
    EXCEEDANCE,
    GROUPS,
    PAIRS,
    LOGRANK,
)

spec_of = CATALOGUE.spec


@dataclass(frozen=True)
class Request:
    """A test, and any confidence bounds that are wanted beside it."""

    spec: Spec
    estimate: BoundsRequest | None = None

    @property
    def family(self) -> Family:
        return CATALOGUE.families[self.spec.statistic]

    @property
    def definition(self) -> Definition:
        return CATALOGUE.tests[self.spec.statistic]

    def with_estimate(self, **keys: Any) -> "Request":
        """Takes the keys of a plan's `estimate`. Raises `DesignError`."""
        if not self.family.can_estimate(self.spec):
            raise DesignError("an estimate needs two groups, not in pairs and without removals")
        return replace(self, estimate=BoundsRequest.of(self.spec, **keys))

    def check_limits(self) -> None:
        """Raise `TooLargeError`, within milliseconds, if the design is too costly to compute."""
        self.spec.check_sizes()
        self.family.check_limits(self.spec)

    def check_rules(self, rules: DecisionRules) -> None:
        """Raise `DesignError` if a live experiment could not run this test by these rules."""
        self.family.check_rules(self.spec, rules)
        if self.advised.family == "lehmann" and not self.family.accepts_lehmann(self.spec):
            raise DesignError("in a plan, lehmann goes only with optimal, to 1,000 units a group")

    @property
    def advised(self) -> Weibull:
        """What advice supposes: the stated gain, or else the test's hazard ratio, or else 2."""
        if isinstance(self.spec.against, Weibull):
            return self.spec.against
        return Weibull("ph", float(self.spec.options.get(HAZARD_RATIO) or 2))

    def as_frozen(self, stored: Mapping[str, Any]) -> "Request":
        """The request whose solution a stored design must equal."""
        return replace(self, spec=self.family.spec_to_recheck(self.spec, stored))

    @property
    def is_quick(self) -> bool:
        """Whether it is solved in milliseconds. An estimate loads scipy, which takes longer."""
        return not self.estimate and self.family.is_quick(self.spec)


@dataclass(frozen=True)
class FrozenDesign:
    """All that is fixed before the data."""

    test: Procedure
    bounds: Bounds | None = None
    margin: float = 1.0

    @property
    def size(self) -> float:
        return self.test.size

    def to_dict(self) -> dict[str, Any]:
        stored = self.test.to_dict()
        if self.margin != 1:
            stored["margin"] = self.margin
        return stored | ({"estimate": self.bounds.to_dict()} if self.bounds else {})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "FrozenDesign":
        bounds = Bounds.from_dict(stored["estimate"]) if "estimate" in stored else None
        return cls(
            CATALOGUE.families[stored["statistic"]].restore(stored),
            bounds,
            float(stored.get("margin", 1)),
        )

    def describe(self, names: Sequence[str]) -> list[Section]:
        title, *sections = self.test.describe(names)
        stored = self.test.to_dict()
        options = CATALOGUE.tests[stored["statistic"]].options
        settings = [each.describe(stored[each.name]) for each in options if each.name in stored]
        heading = ", ".join([title.text, *filter(None, settings), f"alpha = {stored['alpha']:g}"])
        if self.margin != 1:
            sections.append(
                Section(
                    f"The ages of {names[0]} are multiplied by the margin, {self.margin:g}, before "
                    "they are compared."
                )
            )
        if self.bounds:
            sections.append(self.bounds.describe(names))
        size = Section(f"Size: {self.size:.6f} ({accuracy(stored)})")
        return [Section(heading), *sections, size]


def accuracy(design: Mapping[str, Any]) -> str:
    """How a stored design's size was found."""
    if simulation := design.get("simulation"):
        return (
            f"simulated in {simulation['runs']:,} runs with seed {simulation['seed']}, "
            f"within {design['size_error']:.1g}"
        )
    if design.get("size_is_bound"):
        return "an exact upper bound"
    return f"within {design['size_error']:.0e}" if design["size_error"] else "exact"


def solve(request: Request) -> tuple[FrozenDesign, NullLaw]:
    request.check_limits()
    spec = request.spec
    bounds = Bounds.choose(request.estimate, spec.n1, spec.n2) if request.estimate else None
    test, law = request.family.solve(spec)
    return FrozenDesign(test, bounds, float(spec.margin)), law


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
    """Design a test: find its critical values, and its chance of a false claim.

    Parameters
    ----------
    statistic : str
        The name of the test, one of `engine.TESTS`.
    n1 : int
        The number of baseline units.
    n2 : int or sequence of int
        The number of candidate units. For a test of several candidates, the number in each.
    r : int, optional
        The most candidate failures to wait for. The tests in `engine.STATISTICS` need it, and
        `optimal` and `logrank` may take it. The others set their own end.
    alpha : number or str, default 0.05
        The highest chance of a false claim to allow. A float counts as the decimal that it
        prints as.
    spending : str or sequence of numbers, optional
        How the tests in `engine.STATISTICS` share alpha among their r stages: one of
        `engine.SPENDINGS`, or a share for each stage. The default is "best".
    sides : {1, 2}, default 1
        With 2, the test also looks for a worse candidate, with half of alpha for each side.
    **options
        The other keys of a plan's test: the test's own options, such as `removals` or `quantile`,
        the gain that matters, as `against` or as `life_ratio` with `shape`, and `margin` and
        `max_age`.

    Returns
    -------
    Design or StoredDesign
        A `Design` for a test on the order of two groups' failures. Either has `critical`, `size`,
        `size_error` and `to_dict()`, and can be passed to `characteristics`.

    Raises
    ------
    NeverRejectsError
        If there are too few units for any outcome to be significant.
    TooLargeError
        If the design would take too much time or memory.
    UnreachableError
        If `adaptive` or `optimal` finds no rule with the power that was asked for.
    DesignError
        If the request is not valid. The three above are kinds of it.

    References
    ----------
    The tests with stages are those of Balakrishnan, Gouet, López and Sanz (2013).
    `docs/statistics.md` gives the source of each of the others.

    Examples
    --------
    >>> test = design("precedence", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> test.critical, round(test.size, 3)
    ((5, 6, 7, 8, 9), 0.044)
    """
    spec = spec_of(statistic, n1, n2, r, alpha, spending, sides, **options)
    frozen, _ = solve(Request(spec))
    return frozen.test
