"""The K-group statistics, as whole numbers of which high ones reject, and their null laws.

Each is a function of the total count and of a sum over the groups. So one recursion over the groups
gives its law, and another its range while the counts are still uncertain.
"""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from math import comb, factorial, floor, lcm
from typing import Any, ClassVar

import numpy as np

from engine.core.arrays import Array
from engine.core.precedences import rank_of
from engine.core.stored_design import generator

RUNS = 400_000
_EXACT_STEPS = 1_500_000
_FAR = 1 << 60

Box = Sequence[tuple[int, int]]
"""The least and the most that each count can be."""


class Score:
    joint: ClassVar[bool] = False
    """Whether the threshold is among all the groups. Otherwise the baseline has no count."""
    falls: ClassVar[bool] = False
    """Whether the statistic, as people know it, rejects when it is small."""

    def __init__(self, sizes: Sequence[int], quantile: Fraction) -> None:
        self.sizes, self.units = sizes, sum(sizes)
        self.rank = floor(quantile * self.units) if self.joint else rank_of(quantile, sizes[0])
        self.counted = range(0 if self.joint else 1, len(sizes))
        # Past this the terms are rounded down. The size is still that of the test as it is run.
        self.scale = min(lcm(*sizes), 10**9)

    def term(self, group: int, count: Any) -> Any:
        """One group's part of the sum. Takes an integer or an array."""
        raise NotImplementedError

    def score(self, total: Any, terms: Any) -> Any:
        return terms

    def statistic(self, score: int) -> Fraction:
        """The statistic as its authors define it."""
        return Fraction(-score)

    def of(self, counts: Sequence[Any]) -> Any:
        terms = (self.term(g, count) for g, count in zip(self.counted, counts, strict=True))
        return self.score(sum(counts), sum(terms))

    def span(self, box: Box) -> tuple[int, int]:
        """The least and the greatest score in the box."""
        # By the total count so far, the least and the greatest sum of the terms.
        least = greatest = np.zeros(1, dtype=np.int64)
        for group, (low, high) in zip(self.counted, box, strict=True):
            lower, upper = (np.full(len(least) + high - low, far) for far in (_FAR, -_FAR))
            for shift in range(high - low + 1):
                term, reach = self.term(group, low + shift), slice(shift, shift + len(least))
                np.minimum(lower[reach], least + term, out=lower[reach])
                np.maximum(upper[reach], greatest + term, out=upper[reach])
            least, greatest = lower, upper
        totals = sum(low for low, _ in box) + np.arange(len(least))
        possible = totals == self.rank if self.joint else totals >= 0
        lows, highs = (self.score(totals, sums)[possible] for sums in (least, greatest))
        return int(lows.min()), int(highs.max())

    def weights(self) -> list[int]:
        """By total, in proportion to the chance of each choice of that many units (formula 19)."""
        n1, k = self.sizes[0], self.rank
        others = self.units - n1
        weights = [factorial(k - 1) * factorial(n1 - k + others)]
        for total in range(others):
            weights.append(weights[-1] * (k + total) // (n1 - k + others - total))
        return weights

    def exact_law(self) -> Counter[int] | None:
        """Weights by score. None if that would take too long."""
        states, steps, later = {(0, 0): 1}, 0, self.units
        for group in self.counted:
            size, later = self.sizes[group], later - self.sizes[group]
            choices = [(self.term(group, count), comb(size, count)) for count in range(size + 1)]
            last = self.joint and not later
            steps += len(states) * (1 if last else size + 1)
            if steps > _EXACT_STEPS:
                return None
            merged = Counter[tuple[int, int]]()
            for (total, terms), ways in states.items():
                counts = range(size + 1)
                if self.joint:
                    counts = counts[max(self.rank - total - later, 0) : self.rank - total + 1]
                for count in counts:
                    term, chosen = choices[count]
                    merged[total + count, terms + term] += ways * chosen
            states = merged
        # The weights have thousands of digits in a large design.
        if not self.joint and len(states) * (self.units / 200) ** 2 > _EXACT_STEPS:
            return None
        weights, law = None if self.joint else self.weights(), Counter[int]()
        for (total, terms), ways in states.items():
            law[self.score(total, terms)] += ways * weights[total] if weights else ways
        return law

    def simulated_law(self) -> Counter[int]:
        random, counts = generator(), list[Array]()
        if self.joint:
            wanted, later = np.full(RUNS, self.rank), self.units
            for size in self.sizes:
                later -= size
                taken = random.hypergeometric(size, later, wanted.clip(1)) * (wanted > 0)
                counts.append(taken)
                wanted = wanted - taken
        else:
            share = random.beta(self.rank, self.sizes[0] + 1 - self.rank, RUNS)
            counts = [random.binomial(size, share) for size in self.sizes[1:]]
        return Counter(self.of([count.astype(np.int64) for count in counts]).tolist())


class MoodBrown(Score):
    """Q = N (N - 1) / (t (N - t)) times the sum of (W_h - n_h t / N)^2 / n_h."""

    joint = True

    def term(self, group: int, count: Any) -> Any:
        return count * count * self.scale // self.sizes[group]

    def statistic(self, score: int) -> Fraction:
        n, t = self.units, self.rank
        return (Fraction(score, self.scale) - Fraction(t * t, n)) * n * (n - 1) / (t * (n - t))


class Sen(Score):
    """C = the sum of n_h (V_h / n_h - V / N)^2, over p (1 - p), where p = k / (n1 + 1) and the
    baseline's count is k."""

    def term(self, group: int, count: Any) -> Any:
        return count * count * self.scale // self.sizes[group]

    def score(self, total: Any, terms: Any) -> Any:
        squares = terms + self.term(0, self.rank)
        return squares * self.units - self.scale * (total + self.rank) ** 2

    def statistic(self, score: int) -> Fraction:
        p = Fraction(self.rank, self.sizes[0] + 1)
        return Fraction(score, self.scale * self.units) / (p * (1 - p))


class ChakrabortiDesu(Score):
    """T = the sum of V_h."""

    falls = True

    def term(self, group: int, count: Any) -> Any:
        return -count


class ChakrabortiDesuOrdered(Score):
    """The sum of h V_h, with the baseline as group 1."""

    falls = True

    def term(self, group: int, count: Any) -> Any:
        return -(group + 1) * count


class GoreRaoSahasrabudhe(Score):
    """T* = the sum of h W_h / n_h. If later groups last longer, it is small."""

    joint = falls = True

    def term(self, group: int, count: Any) -> Any:
        return -((group + 1) * count * self.scale // self.sizes[group])

    def statistic(self, score: int) -> Fraction:
        return Fraction(-score, self.scale)


SCORES: dict[str, type[Score]] = {
    "mood-brown": MoodBrown,
    "sen": Sen,
    "chakraborti-desu": ChakrabortiDesu,
    "chakraborti-desu-ordered": ChakrabortiDesuOrdered,
    "gore-rao-sahasrabudhe": GoreRaoSahasrabudhe,
}
