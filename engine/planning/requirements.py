"""What is wanted of a test, and what the lab can give it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from math import sqrt
from typing import Any

from engine.core.alternatives import Weibull
from engine.core.conditions import IDEAL, Conditions
from engine.core.request import Spec
from engine.optimal.design import failures_needed
from engine.registry import CATALOGUE, spec_of

MAX_SLOTS = 2_000
RECOMMENDED, PINNABLE, FOR_PAIRS = "adaptive", "optimal", "signed-rank-linear"
"""The tests that can be searched for. The boundary of the second fits on a sheet of paper."""
_SHARES = (0.5, 0.55, 0.6, 0.45)
"""The shares of the units to try giving to the baseline."""

Sizes = tuple[int, ...]
"""Of each group, with the baseline first."""


@dataclass(frozen=True)
class Requirements:
    alpha: Fraction
    power: Fraction
    """With several candidates, for each one that has the gain."""
    against: Weibull
    """Over and above the margin."""
    statistic: str = RECOMMENDED
    minimise: str = "time"
    slots: int | None = None
    max_time: float | None = None
    """Nine tests in ten must end by it, under H0 and under the alternative."""
    sizes: Sizes | None = None
    candidates: int = 1
    rigs: int = 1
    known_units: int = 0
    """Of a baseline whose lives are known. They take no slots."""
    lab: Conditions = IDEAL
    """Apart from what depends on the sizes, which `conditions` adds."""

    @property
    def is_paired(self) -> bool:
        return CATALOGUE.families[self.statistic].groups == "pairs"

    @property
    def failures_needed(self) -> float:
        """Roughly, in comparing the baseline with one candidate."""
        return failures_needed(self.alpha / self.candidates, self.power, self.against)

    def spec(self, sizes: Sizes, statistic: str, r: int | None, **keys: Any) -> Spec:
        gain, spending = self.against.longer_by(self.lab.margin), keys.pop("spending", None)
        keys |= {"against": f"{gain.family}:{gain.strength}", "shape": gain.shape}
        keys |= {"scale": gain.scale, "margin": self.lab.margin}
        if self.lab.max_age:
            keys["max_age"] = Decimal(str(self.lab.max_age))
        if self.known_units and CATALOGUE.tests[statistic].takes("strata"):
            keys["strata"] = "none"
        return spec_of(statistic, sizes[0], sizes[1:], r, self.alpha, spending, **keys)

    def on_rigs(self, sizes: Sizes) -> Sizes:
        return (0, *sizes[1:]) if self.known_units else sizes

    def conditions(self, sizes: Sizes) -> Conditions:
        rigs = shared_out(self.on_rigs(sizes), self.rigs, self.is_paired) if self.rigs > 1 else ()
        return replace(self.lab, rigs=rigs).for_a_test_of(self.against, sizes)

    def splits(self, slots: int) -> Iterator[Sizes]:
        """The ways to fill the slots that are worth trying. Each rig must hold every group."""
        for sizes in dict.fromkeys([self.sizes] if self.sizes else self._splits(slots)):
            if min(sizes[bool(self.known_units) :]) >= self.rigs:
                yield sizes

    def _splits(self, slots: int) -> Iterator[Sizes]:
        candidates = self.candidates
        if self.known_units:
            yield self.known_units, *[slots // candidates] * candidates
        elif self.is_paired:
            yield slots // 2, slots // 2
        elif candidates == 1:
            for share in _SHARES if self.statistic == PINNABLE else _SHARES[::2]:
                baseline = min(max(round(slots * share), 1), slots - 1)
                yield baseline, slots - baseline
        else:  # every candidate is compared with the baseline, so that deserves more (Dunnett 1955)
            each = round(slots / (candidates + sqrt(candidates)))
            yield slots - candidates * each, *[each] * candidates


def shared_out(sizes: Sequence[int], rigs: int, in_pairs: bool = False) -> tuple[Sizes, ...]:
    """By rig, the units of each group. They are dealt in turn, so every share is as even as it can
    be, and so are the rigs' totals."""
    held, first = [[0] * len(sizes) for _ in range(rigs)], 0
    for group, size in enumerate(sizes):
        for unit in range(first, first + size):
            held[unit % rigs][group] += 1
        first += 0 if in_pairs else size
    return tuple(map(tuple, held))
