"""Tests on both ends of the order of failure. They look once, at the whole path.

B_r is the number of baseline failures before candidate failure r + 1, and A_s the number of
candidates that outlive all but s of the baseline (Stoimenova and Balakrishnan 2016). Each
statistic is monotone, so the corridor decides it long before every unit has failed.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from math import floor
from typing import Any

import numpy as np

from engine.core.arrays import Array
from engine.lattice.options import RHO
from engine.lattice.statistics.memory import larger
from engine.lattice.statistics.staged import Statistic

MAX_CELLS = 400_000
"""The most that n1 n2 can be: the law is counted in a table of that many long integers."""


def _arrangements(n1: int, n2: int) -> Array:
    """[i, j]: the orders of i baseline and j candidate failures."""
    rows = [np.ones(n2 + 1, dtype=np.object_)]
    for _ in range(n1):
        rows.append(rows[-1].cumsum())
    return np.array(rows, dtype=np.object_)


class Exceedance(Statistic):
    one_look = True

    def whole(self, counts: Sequence[int]) -> int:
        """The statistic of a complete path."""
        raise NotImplementedError

    def follow(self, memory: Array, i: Array, j: Array, candidate: Array) -> tuple[Array, Array]:
        """Note in two rows of memory the failures that led to these cells, and give the least and
        the greatest that the statistic can come to."""
        raise NotImplementedError

    def along(self, counts: Sequence[int]) -> Iterator[int]:
        """For a path that is cut short, the least that it can come to."""
        value = self.whole([*counts, *[counts[-1]] * (self.n2 - len(counts))])
        return iter([value] * len(counts))

    def _outliving(self, counts: Sequence[int], failures: int) -> int:
        """The candidates that fail after that many of the baseline."""
        return self.n2 - bisect_left(counts, failures)


class Sidak(Exceedance):
    """V = A_s + B_r, with s = floor(rho n1) and r = floor(rho n2)."""

    @property
    def _skipped(self) -> tuple[int, int]:
        rho = self.options.get(RHO) or 0
        return floor(rho * self.n1), floor(rho * self.n2)

    def combine(self, exceeding: Any, preceding: Any) -> Any:
        return exceeding + preceding

    def whole(self, counts: Sequence[int]) -> int:
        s, r = self._skipped
        return int(self.combine(self._outliving(counts, self.n1 - s), counts[r]))

    def follow(self, memory: Array, i: Array, j: Array, candidate: Array) -> tuple[Array, Array]:
        s, r = self._skipped
        exceeding, preceding = memory
        np.copyto(exceeding, self.n2 - j, where=~candidate & (i == self.n1 - s))
        np.copyto(preceding, i, where=candidate & (j == r + 1))
        least = self.combine(exceeding, np.where(j > r, preceding, i))
        most = (
            np.where(i < self.n1 - s, self.n2 - j, exceeding),
            np.where(j > r, preceding, self.n1),
        )
        return least, self.combine(*most)

    def null_law(self) -> Counter[int]:
        """Their Theorem 3.1: a path is three free stretches, between the two thresholds."""
        m, n, (s, r) = self.n1, self.n2, self._skipped
        ways, law = _arrangements(m, n), Counter[int]()
        for b in range(m - s):  # the candidate's threshold comes first
            for a in range(n - r):
                between = ways[m - s - 1 - b, n - a - r - 1]
                law[self.combine(a, b)] += ways[b, r] * between * ways[s, a]
        for b in range(m - s, m + 1):
            for a in range(n - r, n + 1):
                between = ways[b - m + s, r - n + a]
                law[self.combine(a, b)] += ways[m - s - 1, n - a] * between * ways[m - b, n - r - 1]
        return law


class ExceedanceMax(Sidak):
    """M = max(n2 - A_s, n1 - B_r). Small values reject."""

    ticks = -1

    def combine(self, exceeding: Any, preceding: Any) -> Any:
        return -larger(self.n2 - exceeding, self.n1 - preceding)


class Haga(Exceedance):
    """The run at each end of the order, counted for the candidate or against it (Haga 1960)."""

    def combine(self, first: Any, last: Any) -> Any:
        return first + last

    def whole(self, counts: Sequence[int]) -> int:
        # Each end's run is positive if it favours the candidate, and otherwise negative.
        first = counts[0] or -bisect_left(counts, 1)
        last = self._outliving(counts, self.n1) or counts[-1] - self.n1
        return int(self.combine(first, last))

    def follow(self, memory: Array, i: Array, j: Array, candidate: Array) -> tuple[Array, Array]:
        first, last = memory
        a, b = self.n1 - i, self.n2 - j  # the units left in each group
        np.copyto(first, i - j, where=(i == 0) | (j == 0))
        np.copyto(last, b - a, where=(last == 0) & ((a == 0) | (b == 0)))
        least = np.where(i == 0, -self.n2, first), np.where(last != 0, last, -a)
        most = np.where(j == 0, self.n1, first), np.where(last != 0, last, b)
        return self.combine(*least), self.combine(*most)

    def null_law(self) -> Counter[int]:
        m, n = self.n1, self.n2
        ways, law = _arrangements(m, n), Counter[int]()
        law[self.combine(m, n)] += 1
        law[self.combine(-n, -m)] += 1
        # Each end run is closed by a unit of the other group, and the rest are free.
        for i in range(1, m):
            for j in range(1, n):
                law[self.combine(i, j)] += ways[m - i - 1, n - j - 1]
                law[self.combine(-j, -i)] += ways[m - i - 1, n - j - 1]
        for own, other, sign, table in ((m, n, 1, ways), (n, m, -1, ways.T)):
            for first in range(1, own):  # both ends are of one group
                for last in range(1, own - first + 1):
                    rest = own - first - last
                    count = table[rest, other - 2] if other > 1 else int(rest == 0)
                    law[self.combine(sign * first, -sign * last)] += count
        return +law  # without the values that no path takes


class Tukey(Haga):
    """The two end counts, if the baseline has the first failure and the candidate the last."""

    def combine(self, first: Any, last: Any) -> Any:
        return (first + last) * (first > 0) * (last > 0)
