"""A design on the lattice: its critical values and exact size, fixed before any unit fails."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from engine.core.interface import DecisionRules, Draw, Evaluation, Group, Section, plural
from engine.core.null_law import NullLaw
from engine.core.request import MAX_UNITS, Spec
from engine.core.simulator import Simulator
from engine.core.spending import Spending, allowances, candidates
from engine.core.state_graph import SMALL, Graph
from engine.errors import NeverRejectsError, TooLargeError
from engine.lattice.boundary import Boundary, boundary
from engine.lattice.corridor import Corridor
from engine.lattice.definitions import formulas_of
from engine.lattice.evaluation import CorridorEvaluation
from engine.lattice.fast_path import PathLookup, shortcut
from engine.lattice.options import REMOVALS
from engine.lattice.side import Side
from engine.lattice.simulator import lattice_simulator
from engine.lattice.two_sided import overlap


@dataclass(frozen=True)
class Design:
    """A test on the order of two groups' failures, as `engine.design` returns it.

    It is fixed before any unit fails. Its size holds for any distribution of lives, as long as the
    two groups share it. Only what is listed here, `to_dict` and `from_dict` are public.

    Attributes
    ----------
    alpha : float
        The highest chance of a false claim that was allowed.
    size : float
        The chance of a false claim. It is at most alpha, and usually below it, since the
        statistic takes whole values.
    size_error : float
        0 when every path was counted. Otherwise a bound on the error in `size`.
    critical : tuple of float or None
        The value that rejects at each stage, or None where a stage cannot reject. Stage j is the
        j-th candidate failure.
    spending : str
        How alpha was shared among the stages.

    References
    ----------
    Balakrishnan, Gouet, López and Sanz (2013), Definition 2.7. The example is from their Table 3.

    Examples
    --------
    >>> import engine
    >>> test = engine.design("wilcoxon-min", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> test.critical, round(test.size, 3)
    ((-130, -141, -151, -161, -170), 0.048)
    >>> Design.from_dict(test.to_dict()) == test
    True
    """

    alpha: float
    size: float
    size_error: float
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

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        if rules.timing == "anticipative" and self._paths:
            quick = shortcut(self._paths, groups, rules)
            if quick is not None:
                return quick
        return CorridorEvaluation(self.sides, groups, rules, draws)

    @cached_property
    def _paths(self) -> PathLookup | None:
        """For the fast path. None for a design that it does not suit, or whose graph is large."""
        if self.sides[0].formula.one_look or self.sides[0].removals:
            return None
        graph = Graph.of(lattice_simulator(self.sides, "anticipative"), SMALL)
        return PathLookup(self.sides, graph) if graph else None

    def simulator(self, decide: str) -> Simulator:
        return lattice_simulator(self.sides, decide)

    def describe(self, names: Sequence[str]) -> list[Section]:
        first = self.sides[0]
        stages = "" if first.formula.one_look else f", r = {first.r}"
        sections = [Section(f"{first.statistic}, n1 = {first.n1}, n2 = {first.n2}{stages}")]
        for side, (short, long) in zip(self.sides, (names, names[::-1]), strict=False):
            sections += _describe(side, short, long)
        return sections


def soonest(side: Side, short: str, long: str) -> Section:
    most = [side.n1] * side.r
    least = next(k for k in range(side.n1 + 1) if side.must_reject(Corridor([k] * side.r, most)))
    return Section(
        f"Soonest stop: {plural(least, 'failure')} of {short} before the first of {long}."
    )


def _describe(side: Side, short: str, long: str) -> list[Section]:
    aim = f"To show that {long} lasts longer than {short}"
    beyond = "above" if side.formula.ticks > 0 else "below"
    quickest = soonest(side, short, long)
    if side.formula.one_look:
        return [Section(f"{aim}, the statistic must be {side.critical[-1]} or {beyond}."), quickest]
    columns: dict[str, Sequence[Any]] = {
        "Stage": range(1, side.r + 1),
        f"Rejects at or {beyond}": side.critical,
        "Alpha allowed": [f"{allowed:.6f}" for allowed in side.allowed],
        "Alpha spent": [f"{spent:.6f}" for spent in side.spent],
    }
    if removals := side.removals:
        columns["Then withdraw"] = removals
    how = "as a precedence test" if side.spending == "preset" else f"with {side.spending} spending"
    return [
        Section(f"{aim}, {how}:", list(columns), list(zip(*columns.values(), strict=True))),
        quickest,
    ]


def solve(spec: Spec, check_limits: Callable[[Spec], None]) -> tuple[Design, NullLaw]:
    """If it can never reject, `check_limits` bounds the search for sizes to suggest."""
    chosen = _boundaries(spec)
    if chosen is None:
        raise NeverRejectsError(_never_rejects(spec, check_limits))
    sides = tuple(
        Side(
            statistic=spec.statistic,
            n1=formula.n1,
            n2=formula.n2,
            r=formula.r,
            spending=spending if isinstance(spending, str) else "custom",
            critical=tuple(None if d is None else formula.from_ticks(d) for d in found.critical),
            allowed=tuple(map(float, _allowances(spec, spending, formula.r))),
            spent=tuple(map(float, found.spent)),
            spent_error=found.error,
            options=spec.options,
        )
        for formula, (spending, found) in zip(formulas_of(spec), chosen, strict=True)
    )
    both, error = overlap(*sides) if spec.sides == 2 else (0.0, 0.0)
    size = float(sum(found.spent[-1] for _, found in chosen)) - both
    error += sum(found.error for _, found in chosen)
    law = NullLaw(tuple(found.tails for _, found in chosen))
    return Design(float(spec.alpha), size, error, sides), law


def _allowances(spec: Spec, spending: Spending, r: int) -> list[Fraction]:
    level = spec.alpha / spec.sides
    return [level] * r if spending == "preset" else allowances(spending, level, r)


def _size(tried: tuple[Spending, Boundary]) -> Fraction:
    _, found = tried
    return found.spent[-1]


def _boundaries(spec: Spec) -> list[tuple[Spending, Boundary]] | None:
    """Each side's boundary at its part of alpha. None if a side can never reject."""
    chosen: list[tuple[Spending, Boundary]] = []
    for formula in formulas_of(spec):
        preset = formula.preset(spec.alpha / spec.sides)
        if preset == []:
            return None
        spendings = ["preset"] if preset else candidates(spec.spending)
        tried = (
            (spending, boundary(formula, _allowances(spec, spending, formula.r), given=preset))
            for spending in spendings
        )
        spending, largest = max(tried, key=_size)
        if not largest.spent[-1]:
            return None
        chosen.append((spending, largest))
    return chosen


def _never_rejects(spec: Spec, check_limits: Callable[[Spec], None]) -> str:
    found = [_smallest(spec.n1 + 1, lambda n: replace(spec, n1=n), check_limits)]
    if not spec.options.get(REMOVALS):  # which fix the number of candidates
        found.append(_smallest(spec.n2 + 1, lambda n: replace(spec, n2=n), check_limits))
        found.append(_smallest(spec.r or 1, lambda n: replace(spec, n1=n, n2=n), check_limits))
    sizes = dict.fromkeys(f"n1 = {s.n1} and n2 = {s.n2}" for s in found if s)
    advice = f"The smallest sizes that work: {'; or '.join(sizes)}" if sizes else "Raise alpha"
    test = spec.statistic + (f" with r = {spec.r}" if spec.r else "")
    on_both = " on both sides" if spec.sides == 2 else ""
    return (
        f"with n1 = {spec.n1} baseline and n2 = {spec.n2} candidate units, {test} can never "
        f"reject{on_both} at alpha = "
        f"{float(spec.alpha):g}. {advice}"
    )


def _smallest(
    least: int, resized: Callable[[int], Spec], check_limits: Callable[[Spec], None]
) -> Spec | None:
    """The first size from `least` at which the design can reject, if it is within the limits."""

    def works(size: int) -> bool:
        check_limits(resized(size))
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
