"""The design of a test that is not on the lattice, and how its size was found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import floor, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from engine.core.options import Options
from engine.core.request import Spec

SEED = 20_130_101
_MARGIN = 3.1
"""Standard errors. A true size is further than this above its estimate one time in a thousand."""


def generator() -> np.random.RandomState:
    """numpy's older generator, whose stream never changes, so that a design can be recomputed."""
    return np.random.RandomState(SEED)


def most_hits(runs: int, alpha: Fraction) -> int:
    """The most simulated rejections that leave the true size within alpha, with the margin."""
    return floor(runs * alpha - _MARGIN * sqrt(runs * alpha * (1 - alpha)))


class Size(NamedTuple):
    value: float
    error: float = 0.0
    runs: int = 0
    """0 unless it was simulated."""

    @classmethod
    def simulated(cls, hits: int, runs: int) -> "Size":
        return cls(hits / runs, _MARGIN * sqrt(max(hits, 1) * (1 - hits / runs)) / runs, runs)


@dataclass(frozen=True)
class StoredDesign:
    """`size`, `size_error`, `alpha`, `critical` and the dictionary form are public."""

    statistic: str
    sizes: tuple[int, ...]
    alpha: float
    sides: int
    options: Options
    critical: tuple[float | None, ...]
    size: float
    size_error: float
    runs: int
    own: Mapping[str, Any]
    """JSON values that only this family has."""

    spending = None

    @classmethod
    def of(cls, spec: Spec, critical: Sequence[float | None], size: Size, **own: Any) -> Self:
        asked = spec.statistic, spec.sizes, float(spec.alpha), spec.sides, spec.options
        return cls(*asked, tuple(critical), *size, own)

    def to_dict(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "n1": self.sizes[0],
            "n2": self.sizes[1],
            "sizes": list(self.sizes),
            "alpha": self.alpha,
            "sides": self.sides,
            **self.options.to_dict(),
            "critical": list(self.critical),
            "size": self.size,
            "size_error": self.size_error,
            "simulation": {"runs": self.runs, "seed": SEED} if self.runs else None,
            "rule": dict(self.own),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        plain = _floats(dict(stored))
        return cls(
            *(plain["statistic"], tuple(plain["sizes"]), plain["alpha"], plain["sides"]),
            *(Options.from_dict(stored), tuple(plain["critical"])),
            *(plain["size"], plain["size_error"], (plain["simulation"] or {"runs": 0})["runs"]),
            plain["rule"],
        )


def _floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _floats(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_floats(inner) for inner in value]
    return float(value) if isinstance(value, Decimal) else value
