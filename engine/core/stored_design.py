"""The design of a test that is not on the lattice, and how its size was found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import floor, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from engine.core.interface import DecisionRules, Draw, Evaluation, Group, Section
from engine.core.judging import IntervalEvaluation, Judgement, Samples
from engine.core.lives import Life
from engine.core.null_law import NullLaw
from engine.core.options import Option, Options
from engine.core.request import Spec
from engine.core.simulator import Simulator
from engine.core.slow_simulator import SlowSimulator

SEED = 20_130_101
_MARGIN = 3.1
"""In standard errors. A true size is further above its estimate only one time in a thousand."""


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
    """The base of a family's design. A subclass must write `solve`, and `judge` or `evaluate`.

    `size`, `size_error`, `alpha`, `critical` and the dictionary form are public.
    """

    statistic: str
    sizes: tuple[int, ...]
    alpha: float
    sides: int
    options: Options
    critical: tuple[float | None, ...]
    size: float
    size_error: float
    runs: int
    rule: Mapping[str, Any]
    """JSON values that only this family has. They are the keywords that `of` was given."""

    spending = None

    @classmethod
    def solve(cls, spec: Spec) -> tuple["StoredDesign", NullLaw]:
        """Find the critical values and the size. The law is `NO_LAW` if no p-value needs one."""
        raise NotImplementedError

    def judge(self, samples: Samples, names: Sequence[str]) -> Judgement:
        """The verdict on each group's lives, with the baseline first.

        If the plan names every unit, as it always does for pairs, the lives are in the plan's
        order: the k-th of each group then make a pair. Otherwise they are in no order. Ages may be
        rounded, which keeps their order. A test that subtracts them must override `evaluate`
        instead, and allow for the `resolution` in its rules.
        """
        raise NotImplementedError

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return _JudgedByDesign(self, groups, rules)

    def simulator(self, decide: str) -> Simulator:
        return SlowSimulator(self, self.sizes)

    def describe(self, names: Sequence[str]) -> list[Section]:
        """The first section is the title, to which the options and alpha are added."""
        return [Section(f"{self.statistic}, sizes {', '.join(map(str, self.sizes))}")]

    @classmethod
    def of(cls, spec: Spec, critical: Sequence[float | None], size: Size, **rule: Any) -> Self:
        return cls(
            statistic=spec.statistic,
            sizes=spec.sizes,
            alpha=float(spec.alpha),
            sides=spec.sides,
            options=spec.options,
            critical=tuple(critical),
            size=size.value,
            size_error=size.error,
            runs=size.runs,
            rule=rule,
        )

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
            "rule": dict(self.rule),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], declared: Iterable[Option[Any]]) -> Self:
        plain = _floats(dict(stored))
        return cls(
            statistic=plain["statistic"],
            sizes=tuple(plain["sizes"]),
            alpha=plain["alpha"],
            sides=plain["sides"],
            options=Options.from_dict(stored, declared),
            critical=tuple(plain["critical"]),
            size=plain["size"],
            size_error=plain["size_error"],
            runs=plain["simulation"]["runs"] if plain["simulation"] else 0,
            rule=plain["rule"],
        )


class _JudgedByDesign(IntervalEvaluation):
    def __init__(self, design: StoredDesign, groups: Sequence[Group], rules: DecisionRules) -> None:
        self._design = design
        super().__init__(groups, [_lives(group) for group in groups], rules)

    def judge(self, samples: Samples) -> Judgement:
        return self._design.judge(samples, self.names)


def _lives(group: Group) -> Sequence[Life]:
    named = group.units()
    return list(named.values()) if len(named) == group.lives.size else group.lives.each()


def _floats(value: Any) -> Any:
    """The monitor reads JSON numbers as decimals, and a design holds floats."""
    if isinstance(value, dict):
        return {key: _floats(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_floats(inner) for inner in value]
    return float(value) if isinstance(value, Decimal) else value
