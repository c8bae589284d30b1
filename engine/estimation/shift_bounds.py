"""How much longer? Distribution-free confidence bounds Y(j) - X(i) for a shift in life, and
Y(j) / X(i) for a ratio (Chakraborti and van der Laan 1994, sections 4 and 5).

The pair of failures is fixed before the data. Its confidence is exact if the two groups' lives
differ by a shift, or on log ages by a ratio.

Among the pairs with enough confidence, their rule chooses the one whose test falls least short in
power against normal shifts. An interval is two such bounds, each with half of the chance of a miss.
If a bound's failures are known only as intervals, or are rounded, it is the weakest that they
allow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from engine.core import precedences
from engine.core.arrays import Array
from engine.core.checks import Number, exact, whole
from engine.core.interface import Group, Section
from engine.core.lives import NEVER, Bound, Known
from engine.core.request import MAX_STAGES, Spec
from engine.errors import DesignError

_EXACT = Context(prec=1_000)


@dataclass(frozen=True)
class BoundsRequest:
    """A request for bounds."""

    confidence: Fraction
    sides: int
    within: int | None
    lower: tuple[int, int] | None
    upper: tuple[int, int] | None

    @classmethod
    def of(
        cls,
        spec: Spec,
        confidence: Number = "0.95",
        sides: int = 1,
        within: int | None = None,
        lower: Sequence[int] | None = None,
        upper: Sequence[int] | None = None,
    ) -> "BoundsRequest":
        if not Fraction(1, 2) < (level := exact("confidence", confidence)) < 1:
            raise DesignError(f"confidence must be above 0.5 and below 1, not {confidence}")
        if sides not in (1, 2):
            raise DesignError(f"an estimate's sides must be 1 or 2, not {sides!r}")
        low, up = _given("lower", lower, spec), _given("upper", upper, spec)
        if (low or up) and (within or (sides == 2 and not (low and up))):
            raise DesignError("give the pairs of an estimate in full, or let them be chosen")
        if low and up and not _nested(low, up):
            raise DesignError("the upper pair needs j no lower, and i no higher, than the lower")
        return cls(level, sides, None if within is None else whole("within", within), low, up)


def _given(name: str, pair: Sequence[int] | None, spec: Spec) -> tuple[int, int] | None:
    if pair is None:
        return None
    if len(pair) != 2 or whole("j", pair[0]) > spec.n2 or whole("i", pair[1]) > spec.n1:
        raise DesignError(
            f"{name} must be j, i: a candidate failure up to {spec.n2}, and a baseline failure up "
            f"to {spec.n1}"
        )
    return pair[0], pair[1]


def _nested(lower: tuple[int, int], upper: tuple[int, int]) -> bool:
    """Whether the lower bound is never above the upper. Then the two cannot both miss, and their
    chances of missing add up. Each is given as (j, i)."""
    (lower_j, lower_i), (upper_j, upper_i) = lower, upper
    return lower_j <= upper_j and lower_i >= upper_i


class FailurePair(NamedTuple):
    """The bound that is candidate failure j less baseline failure i."""

    j: int
    i: int
    miss: float
    """The chance that the bound is on the wrong side of the truth."""


def most_stringent(
    m: int, n: int, tests: Sequence[tuple[int, int, Fraction]]
) -> tuple[int, int, Fraction]:
    """The paper's choice among tests (j, i, size): the least shortfall in power against normal
    shifts, where a good one has power 1/4, 1/2 and 3/4. Of two equals, the earlier."""
    from scipy import optimize, special  # late, as it is slow to load and rarely needed

    j, i = np.array([test[:2] for test in tests]).T[:, :, None]
    # The trapezoid rule over the normal score of X(i) converges very quickly.
    scores = np.linspace(-7, 7, 113)
    weights = np.exp(-(scores**2) / 2)
    failures = special.ndtri(special.betaincinv(i, m - i + 1, special.ndtr(scores)))

    def powers(shift: float, which: Any = slice(None)) -> Array:
        later = special.bdtr(j[which] - 1, n, special.ndtr(failures[which] - shift))
        return np.asarray(later @ weights / weights.sum())

    def shift_at(test: int, power: float) -> float:
        return float(optimize.brentq(lambda shift: powers(shift, test) - power, -20, 20))

    largest = max(range(len(tests)), key=lambda k: (tests[k][2], tests[k][1]))
    good = int(powers(shift_at(largest, 0.5)).argmax())
    total = np.sum([powers(shift_at(good, power)) for power in (0.25, 0.5, 0.75)], axis=0)
    return tests[int((total > total.max() - 1e-7).argmax())]


@dataclass(frozen=True)
class Bounds:
    lower: FailurePair | None
    upper: FailurePair | None

    @classmethod
    def choose(cls, wanted: BoundsRequest, n1: int, n2: int) -> "Bounds":
        if wanted.lower or wanted.upper:
            return cls._as_given(wanted, n1, n2)
        level, last = (1 - wanted.confidence) / wanted.sides, min(wanted.within or n2, MAX_STAGES)
        lows = list(islice(precedences.staircase(n1, n2, level), last))
        ups = []
        if wanted.sides == 2:
            # An upper bound is a lower one with the groups the other way round, so i comes first.
            mirrored = islice(precedences.staircase(n2, n1, level), MAX_STAGES)
            ups = [(i, j, miss) for i, j, miss in mirrored if j <= last]
            lows = [
                (j, i, miss)
                for j, i, miss in lows
                if any(_nested((j, i), (up_j, up_i)) for up_i, up_j, _ in ups)
            ]
        if not lows:
            early = f" within the first {wanted.within} candidate failures" if wanted.within else ""
            raise DesignError(
                f"no {'interval' if wanted.sides == 2 else 'bound'}{early} has a confidence of "
                f"{float(wanted.confidence):g} with {n1} and {n2} units"
            )
        j, i, miss = most_stringent(n1, n2, lows)
        lower = FailurePair(j, i, float(miss))
        if wanted.sides == 1:
            return cls(lower, None)
        above = [(i, j, miss) for i, j, miss in ups if _nested((lower.j, lower.i), (j, i))]
        i, j, miss = most_stringent(n2, n1, above)
        return cls(lower, FailurePair(j, i, float(miss)))

    @classmethod
    def _as_given(cls, wanted: BoundsRequest, n1: int, n2: int) -> "Bounds":
        lower = upper = None
        if wanted.lower:
            j, i = wanted.lower
            lower = FailurePair(j, i, float(precedences.chance(n1, n2, i, j)))
        if wanted.upper:
            j, i = wanted.upper
            upper = FailurePair(j, i, float(precedences.chance(n2, n1, j, i)))
        return cls(lower, upper)

    @property
    def _pairs(self) -> dict[str, FailurePair]:
        return {name: pair for name, pair in (("lower", self.lower), ("upper", self.upper)) if pair}

    @property
    def confidence(self) -> float:
        return round(1 - sum(pair.miss for pair in self._pairs.values()), 12)

    def to_dict(self) -> dict[str, Any]:
        pairs = {name: pair._asdict() for name, pair in self._pairs.items()}
        return {"confidence": self.confidence, "lower": None, "upper": None} | pairs

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Bounds":
        def restored(pair: Mapping[str, Any] | None) -> FailurePair | None:
            return FailurePair(pair["j"], pair["i"], float(pair["miss"])) if pair else None

        return cls(restored(stored["lower"]), restored(stored["upper"]))

    def describe(self, names: Sequence[str]) -> Section:
        parts = (
            f"at {'least' if name == 'lower' else 'most'} failure {pair.j} of {names[1]} less "
            f"failure {pair.i} of {names[0]}"
            for name, pair in self._pairs.items()
        )
        return Section(
            f"The shift in life is {', and '.join(parts)}, with confidence {self.confidence:.5f}."
        )

    def report(self, groups: Sequence[Group], resolution: Decimal | None = None) -> dict[str, Any]:
        """`to_dict`, with each bound's `shift` and `ratio`. They are null until both its failures
        have been seen. Where those are intervals, or are rounded, the bound is the weakest."""
        baseline, candidate = (group.lives.known() for group in groups)
        found = self.to_dict()
        for name, pair in self._pairs.items():
            found[name] |= {"shift": None, "ratio": None}
            x, y = _failure(baseline, pair.i), _failure(candidate, pair.j)
            if x and y:
                (x_earliest, x_latest), (y_earliest, y_latest) = x, y
                if name == "lower":
                    top, bottom = y_earliest.age, x_latest.age
                else:
                    top, bottom = y_latest.age, x_earliest.age
                found[name] |= _weakest(top, bottom, resolution or Decimal(0), name == "lower")
        return found


def _weakest(top: Decimal, bottom: Decimal, step: Decimal, lower: bool) -> dict[str, Any]:
    """The shift and the ratio of `top` to `bottom`, allowing for their having been rounded.

    Both ages are rounded to `step` in one way, which may be up or down.
    """
    digits, step = (Context(6, ROUND_FLOOR), -step) if lower else (Context(6, ROUND_CEILING), step)
    ways = [(max(_EXACT.add(top, step), Decimal(0)), bottom), (top, _EXACT.subtract(bottom, step))]
    ratios = [digits.divide(y, x) for y, x in ways if x > 0]
    return {
        "shift": _EXACT.subtract(_EXACT.add(top, step), bottom),
        "ratio": (min if lower else max)(ratios) if len(ratios) == 2 else None,
    }


def _failure(group: Known, rank: int) -> tuple[Bound, Bound] | None:
    """The earliest and the latest that it can be, once no more news can change them."""
    latest = group.latest.first(rank)[-1]
    if latest == NEVER or group.open.before(latest):
        return None
    return group.earliest.first(rank)[-1], latest
