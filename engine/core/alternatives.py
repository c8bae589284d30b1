"""What the lives might really be. No size depends on this: only power, time and advice do."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import gamma, isfinite, log
from typing import Any, Literal

import numpy as np

from engine.core.arrays import Array
from engine.errors import DesignError

STRENGTHS = (0.001, 1_000)
SHAPES = (0.2, 20)
_AGES = (1e-9, 1e18)
MAX_CHAIN = 1_100_000
"""The most that n1 n2 can be for the table of `lehmann`."""

NAMED = {
    "shifted-exponential": "expon():expon(0.5)",
    "shifted-gamma": "gamma(5):gamma(5, 1.118034)",
    "shifted-normal": "norm():norm(0.5)",
    "shifted-lognormal": "lognorm(0.5):lognorm(0.5, 0.30195)",
    "shifted-uniform": "uniform():uniform(0.5)",
    "reshaped-beta": "beta(1, 2):beta(2, 1)",
}
"""With `lehmann:3` and `ph:2`, Table 4 of Balakrishnan, Gouet, López and Sanz (2013)."""


@dataclass(frozen=True)
class Weibull:
    """A Weibull baseline, and a candidate whose survival (`ph`) or distribution (`lehmann`) is a
    power of it. Under either, the order of failure is a Markov chain on the lattice.

    The baseline's cumulative hazard, called exposure here, is the clock for all the mathematics.
    """

    family: Literal["ph", "lehmann"]
    strength: float
    shape: float = 1.0
    scale: float | None = None
    """Without it, ages are in baseline mean lives."""

    def __str__(self) -> str:
        return f"{self.family}:{self.strength:.6g}"

    @property
    def null(self) -> "Weibull":
        return replace(self, family="ph", strength=1.0)

    @property
    def life_ratio(self) -> float | None:
        return self.strength ** (1 / self.shape) if self.family == "ph" else None

    def longer_by(self, factor: float) -> "Weibull":
        """With the candidate's lives multiplied by this. Only for `ph`, unless the factor is 1."""
        return replace(self, strength=self.strength * factor**self.shape)

    def age(self, exposure: Any) -> Any:
        """The age at which the baseline has had this exposure. Takes a number or an array."""
        return (self.scale or 1 / gamma(1 + 1 / self.shape)) * exposure ** (1 / self.shape)

    def draw(self, candidate: bool, size: tuple[int, int], random: np.random.RandomState) -> Array:
        exposure = random.standard_exponential(size)
        if candidate and self.family == "lehmann":
            exposure = -np.log(-np.expm1(-exposure / self.strength))
        elif candidate:
            exposure *= self.strength
        return np.asarray(self.age(exposure))

    def baseline_next(self, a: Array, b: Array, n1: int, n2: int) -> Array:
        """The chance that the next failure is the baseline's, with a and b units left. Under
        `lehmann`, b includes any that were removed and have not failed."""
        if self.family == "ph":
            return np.asarray(self.strength * a / np.maximum(self.strength * a + b, 1e-300))
        return np.asarray(_lehmann_chain(n1, n2, self.strength)[n1 - a, n2 - b])

    def logs(self, exposure: Array) -> Array:
        """The logs of the baseline's distribution and survival, and then of the candidate's."""
        failed = _log_complement(-exposure)
        if self.family == "ph":
            surviving = -exposure / self.strength
            return np.array([failed, -exposure, _log_complement(surviving), surviving])
        raised = self.strength * failed
        return np.array([failed, -exposure, raised, _log_complement(raised)])


def _log_complement(logs: Array) -> Array:
    """log(1 - p) from log p, accurately at both ends."""
    near_one, small = np.minimum(logs, -1e-300), np.minimum(logs, -0.5)
    return np.where(logs > -0.7, np.log(-np.expm1(near_one)), np.log1p(-np.exp(small)))


@lru_cache(maxsize=4)
def _lehmann_chain(n1: int, n2: int, g: float) -> Array:
    """A whole path has probability n1! n2! g^n2 / prod(i + g j). Summing its endings from each
    cell, in logs, gives the steps without the papers' alternating sums."""
    chances, later = np.zeros((n1 + 1, n2 + 1)), np.full(n2 + 2, -np.inf)
    later[n2] = 0
    for failed in range(n1 + n2 - 1, -1, -1):
        j = np.arange(max(failed - n1, 0), min(failed, n2) + 1)
        weight = failed - j + g * j
        x, y = later[j] - np.log(weight + 1), later[j + 1] - np.log(weight + g)
        later = np.full(n2 + 2, -np.inf)
        later[j] = np.logaddexp(x, y)
        chances[failed - j, j] = np.exp(x - later[j])
    return chances


@dataclass(frozen=True)
class Distributions:
    """Any two frozen scipy distributions."""

    baseline: Any
    candidate: Any
    name: str = "two distributions"

    def __str__(self) -> str:
        return self.name

    @property
    def null(self) -> "Distributions":
        return replace(self, candidate=self.baseline)

    def draw(self, candidate: bool, size: tuple[int, int], random: np.random.RandomState) -> Array:
        chosen = self.candidate if candidate else self.baseline
        return np.asarray(chosen.rvs(size=size, random_state=random), dtype=float)


Alternative = Weibull | Distributions


def alternative(
    against: str | Sequence[Any] | None = None,
    life_ratio: Any = None,
    shape: Any = None,
    scale: Any = None,
) -> Alternative:
    """The gain that matters, from the keys of a plan. Raises `DesignError`."""
    if (against is None) == (life_ratio is None):
        raise DesignError("give the gain that matters either as against or as life_ratio")
    checked_shape = 1.0 if shape is None else _within("shape", shape, SHAPES)
    checked_scale = None if scale is None else _within("scale", scale, _AGES)
    if life_ratio is not None:
        if shape is None:
            raise DesignError("life_ratio needs the Weibull shape: 1 is a constant failure rate")
        ratio = _within("life_ratio", life_ratio, STRENGTHS) ** checked_shape
        return Weibull(
            "ph",
            _within("life_ratio to the power of shape", ratio, STRENGTHS),
            checked_shape,
            checked_scale,
        )
    if isinstance(against, str) and is_weibull(against):
        family, _, rest = against.strip().partition(":")
        strength = _within(f"the number in {family}:NUMBER", rest, STRENGTHS)
        return Weibull(
            "ph" if family == "ph" else "lehmann", strength, checked_shape, checked_scale
        )
    if shape is not None or scale is not None:
        raise DesignError("shape and scale go with life_ratio, ph or lehmann")
    if isinstance(against, str):
        first, _, second = NAMED.get(against, against).partition(":")
        return Distributions(
            _parse_distribution(first, against), _parse_distribution(second, against), against
        )
    if not (
        isinstance(against, Sequence)
        and len(against) == 2
        and all(hasattr(each, "rvs") for each in against)
    ):
        raise DesignError("against must be text such as ph:2, or two frozen scipy distributions")
    return Distributions(baseline=against[0], candidate=against[1])


def is_weibull(against: str) -> bool:
    """Whether the text names a Weibull alternative. Reading any other kind loads scipy."""
    return against.strip().partition(":")[0] in ("ph", "lehmann")


def _within(name: str, given: Any, span: tuple[float, float]) -> float:
    try:
        if span[0] <= (number := float(given)) <= span[1]:
            return number
    except (ValueError, TypeError, OverflowError):
        pass
    raise DesignError(f"{name} must be from {span[0]:g} to {span[1]:g}, not {str(given)[:40]!r}")


def _parse_distribution(text: str, whole: str) -> Any:
    """From a call such as `lognorm(0.5, scale=800)`, which is parsed and never run."""
    from scipy import stats  # late, as it is slow to load and most commands never need it

    try:
        call = ast.parse(text.strip()[:200], mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            family = getattr(stats, call.func.id, None)
            keywords = {
                str(checked_shape.arg): float(ast.literal_eval(checked_shape.value))
                for checked_shape in call.keywords
            }
            if isinstance(family, stats.rv_continuous):
                frozen = family(*(float(ast.literal_eval(a)) for a in call.args), **keywords)
                if isfinite(frozen.median()):
                    return frozen
    except (SyntaxError, ValueError, TypeError, OverflowError):
        pass
    raise DesignError(
        f"against {whole[:60]!r} is not ph:H, lehmann:G, one of {', '.join(NAMED)}, or two "
        "continuous scipy distributions with valid parameters, such as norm(10,2):norm(11,2)"
    )


def scale_from_b10(b10: Any, shape: Any) -> float:
    """B10 is the age by which a tenth have failed."""
    return float(_within("b10", b10, _AGES) / (-log(0.9)) ** (1 / _within("shape", shape, SHAPES)))
