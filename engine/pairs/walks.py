"""The two statistics, on one sequence of differences, on all of them, and on random ones.

After n pairs each depends only on the signs in order of absolute size. Under H0 the next pair takes
any place in that order, with either sign, so 2^n counts carry the whole law. The state is
that whole pattern of signs, which is why pairs cannot use the recursion on the lattice.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from math import factorial, lgamma, log

import numpy as np

from engine.core.arrays import Array
from engine.core.stored_design import generator

EXACT_PAIRS = 20
"""The counts, of up to n!, fit in 63 bits."""
RUNS = 100_000

_CHUNK = 10_000


class SignedRank:
    """SR_n: the ranks of the positive differences, less those of the negative ones."""

    def of(self, signs: Sequence[int]) -> float:
        return sum(rank * sign for rank, sign in enumerate(signs, 1))

    def of_all(self, pairs: int) -> Iterator[Array]:
        """Bit p of an index is set if the difference of rank p + 1 is positive."""
        values = np.zeros(1, dtype=np.int16)
        for n in range(1, pairs + 1):
            values = np.concatenate([values - n, values + n])
            yield values

    def simulate(self, differences: Array) -> Array:
        """A row for each pair, and a column for each run."""
        steps = [
            2 * (differences[:n] > -differences[n - 1]).sum(0) - n
            for n in range(1, len(differences) + 1)
        ]
        return np.cumsum(steps, axis=0).astype(np.int16)


class LogRatio:
    """The log of Weed, Bradley and Govindarajulu's likelihood ratio, for B = 1 / hazard ratio."""

    def __init__(self, hazard_ratio: float, low: float, high: float) -> None:
        self._b, self._low, self._high = 1 / hazard_ratio, low, high

    def _constant(self, n: int) -> float:
        return n * log(2 * self._b / (1 + self._b)) + lgamma(n + 1)

    def of(self, signs: Sequence[int]) -> float:
        weight, value = 0.0, self._constant(len(signs))
        for sign in reversed(signs):
            weight += self._b if sign > 0 else 1
            value -= log(weight)
        return value

    def of_all(self, pairs: int) -> Iterator[Array]:
        weights = logs = np.zeros(1)
        for n in range(1, pairs + 1):  # a new smallest difference is a new lowest bit
            weights = (weights[:, None] + [1, self._b]).ravel()
            logs = logs.repeat(2) + np.log(weights)
            yield self._constant(n) - logs

    def simulate(self, differences: Array) -> Array:
        """A run that has left the bounds stays at 0 from some later pair on."""
        values = np.zeros(differences.shape, dtype=np.float32)
        sizes = np.abs(differences)
        weights = np.where(differences > 0, self._b, 1).astype(np.float32)
        # `larger` is, for each pair, the total weight of the differences at least as large.
        larger, runs = weights.copy(), np.arange(differences.shape[1])
        going = np.ones(len(runs), dtype=bool)
        for n in range(len(differences)):
            above = sizes[:n] > sizes[n]
            larger[n] += (weights[:n] * above).sum(0)
            larger[:n] += weights[n] * ~above
            values[n, runs] = value = self._constant(n + 1) - np.log(larger[: n + 1]).sum(0, float)
            going &= (self._low < value) & (value < self._high)
            if going.mean() < 0.7:  # enough runs have ended to repay the cost of dropping them
                sizes, weights, larger = (
                    np.compress(going, a, axis=1) for a in (sizes, weights, larger)
                )
                runs, going = runs[going], going[going]
            if not len(runs):
                break
        return values


Walk = SignedRank | LogRatio
Exits = Callable[[int, Array], tuple[Array, Array]]
"""From n and the statistic: where the test rejects, and where it ends without rejecting."""


def exact_spending(values: Sequence[Array], exits: Exits) -> list[Fraction]:
    """The chance under H0 of having rejected by each pair. `values` is from `of_all`."""
    counts, spent = np.ones(1, dtype=np.int64), [Fraction(0)]
    for n, value in enumerate(values, 1):
        grown = np.zeros(2**n, dtype=np.int64)
        for place in range(n):
            grown.reshape(-1, 2, 2**place)[:] += counts.reshape(-1, 1, 2**place)
        rejects, accepts = exits(n, value)
        # Summed in two halves, as the total can pass 63 bits.
        high, low = np.divmod(grown[rejects], 2**32)
        sequences = (int(high.sum()) << 32) + int(low.sum())
        spent.append(spent[-1] + Fraction(sequences, 2**n * factorial(n)))
        counts = grown * ~(rejects | accepts)
    return spent[1:]


def simulated_values(walk: Walk, pairs: int) -> Array:
    random = generator()
    chunks = (
        random.uniform(-1, 1, (pairs, _CHUNK)).astype(np.float32) for _ in range(RUNS // _CHUNK)
    )
    return np.hstack([walk.simulate(chunk) for chunk in chunks])


def simulated_spending(values: Array, exits: Exits) -> list[Fraction]:
    going, spent = np.ones(RUNS, dtype=bool), [Fraction(0)]
    for n, value in enumerate(values, 1):
        rejects, accepts = exits(n, value)
        spent.append(spent[-1] + Fraction(int((rejects & going).sum()), RUNS))
        going &= ~(rejects | accepts)
    return spent[1:]
