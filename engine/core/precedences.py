"""The chance under H0 that the i-th of m units fails before the j-th of n others, in whole numbers.

The classical quick tests, Slivka's test and the confidence bounds all rest on it
(Chakraborti and van der Laan 1994, formulas 4 and 11).
"""

from collections.abc import Iterator
from fractions import Fraction
from math import ceil, comb


def rank_of(quantile: Fraction, units: int) -> int:
    """The failure at which that share of the units has failed: the 5th of 10, the 4th of 7."""
    return ceil(quantile * units)


def chances(m: int, n: int, i: int) -> Iterator[Fraction]:
    """For j = 1 to n."""
    paths, ways, total = 0, comb(m - i + n, n), comb(m + n, n)
    for before in range(n):
        paths += ways
        yield Fraction(paths, total)
        ways = ways * (i + before) * (n - before) // ((before + 1) * (m - i + n - before))


def chance(m: int, n: int, i: int, j: int) -> Fraction:
    return next(found for k, found in enumerate(chances(m, n, i), 1) if k == j)


def staircase(m: int, n: int, level: Fraction) -> Iterator[tuple[int, int, Fraction]]:
    """For each j in turn, the least i whose chance is within the level: (j, i, the chance)."""
    total, i, paths = comb(m + n, n), 1, 0
    for j in range(1, n + 1):
        paths += comb(i + j - 2, j - 1) * comb(m - i + n - j + 1, m - i)
        while paths > level * total:
            if i == m:
                return
            paths -= comb(i + j - 1, i) * comb(m - i + n - j, m - i)
            i += 1
        yield j, i, Fraction(paths, total)
