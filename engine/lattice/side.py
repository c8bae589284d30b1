"""One direction of a test: its critical values and what each stage spends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.core.arrays import Array
from engine.core.null_law import Tail
from engine.core.options import NO_OPTIONS, Options
from engine.lattice.corridor import Corridor
from engine.lattice.definitions import LATTICE_TESTS
from engine.lattice.options import REMOVALS
from engine.lattice.statistics.staged import Statistic

_UNREACHABLE = 1 << 40


@dataclass(frozen=True)
class Side:
    """Rejects when its first group (n1 units) fails too early for its second (n2 units)."""

    statistic: str
    n1: int
    n2: int
    r: int
    spending: str
    critical: tuple[float | None, ...]
    allowed: tuple[float, ...]
    """The most alpha that may be spent up to each stage."""
    spent: tuple[float, ...]
    """The chance under H0 of having rejected by each stage."""
    spent_error: float
    options: Options = NO_OPTIONS

    @cached_property
    def formula(self) -> Statistic:
        return LATTICE_TESTS[self.statistic].formula(self.n1, self.n2, self.r, self.options)

    @cached_property
    def removals(self) -> tuple[int, ...]:
        """The candidates to withdraw at each stage. Empty if none are planned."""
        return self.options.get(REMOVALS) or ()

    @cached_property
    def ticks(self) -> list[int | None]:
        """The critical values in the statistic's whole ticks."""
        return [None if c is None else round(c * self.formula.ticks) for c in self.critical]

    @cached_property
    def thresholds(self) -> Array:
        """[i, c]: the least memory after stage i at count c that makes rejection certain.

        It is found from the last stage back, by one bisection for all the counts of a stage.
        Rejection is certain if it comes now, or comes later even with no more baseline failures.
        """
        formula, counts = self.formula, np.arange(self.n1 + 1)
        too_high = self.n1 * self.n2 + 1 if formula.memory.width(self.r, self.n1) > 1 else 1
        thresholds = np.full((self.r + 2, self.n1 + 1), _UNREACHABLE)
        for stage in range(self.r, 0, -1):
            bound = self.ticks[stage - 1]
            low, high = np.full_like(counts, -self.n1 - self.r), np.full_like(counts, too_high)
            while (low < high).any():
                memory = (low + high) >> 1
                certain = np.zeros(len(counts), dtype=bool)
                if stage < self.r:
                    later = formula.memory.step(memory, stage + 1, counts, counts)
                    certain = later >= thresholds[stage + 1]
                if bound is not None:
                    certain |= formula.value(stage, counts, memory) >= bound
                high, low = np.where(certain, memory, high), np.where(certain, low, memory + 1)
                low = np.minimum(low, high)
            thresholds[stage] = np.where(high < too_high, high, _UNREACHABLE)
        return thresholds

    def must_reject(self, corridor: Corridor) -> bool:
        return self.formula.must_reject(self.ticks, corridor)

    def may_reject(self, corridor: Corridor) -> bool:
        return self.formula.may_reject(self.ticks, corridor)

    def p_value(self, counts: Sequence[int], tails: Sequence[Tail]) -> float:
        """The chance under H0 of rejecting at an earlier stage than this path does, or of being
        at least as high at the same stage. A path that never rejects counts at stage r."""
        values = list(self.formula.along(counts))
        bounds = enumerate(self.ticks)
        last = next((k for k, d in bounds if d is not None and values[k] >= d), self.r - 1)
        earlier = self.spent[last - 1] if last else 0.0
        return earlier + tails[last].at(values[last]) + self.spent_error

    def to_dict(self) -> dict[str, Any]:
        return {
            "statistic": self.statistic,
            "n1": self.n1,
            "n2": self.n2,
            "r": self.r,
            "spending": self.spending,
            "critical": list(self.critical),
            "allowed": list(self.allowed),
            "spent": list(self.spent),
            "spent_error": self.spent_error,
            **self.options.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Side":
        return cls(
            statistic=stored["statistic"],
            n1=stored["n1"],
            n2=stored["n2"],
            r=stored["r"],
            spending=stored["spending"],
            critical=tuple(
                d if isinstance(d, int | None) else float(d) for d in stored["critical"]
            ),
            allowed=tuple(map(float, stored["allowed"])),
            spent=tuple(map(float, stored["spent"])),
            spent_error=float(stored["spent_error"]),
            options=Options.from_dict(stored, LATTICE_TESTS[stored["statistic"]].options),
        )
