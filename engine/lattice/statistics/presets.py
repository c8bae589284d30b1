"""The classical quick tests (Chakraborti and van der Laan 1994, section 3), as precedence tests.

Each rejects when some baseline failure comes before some candidate failure. Its critical values
reject the same paths at the first stage that shows it, so that the stage-wise p-value is the
classical one.
"""

from fractions import Fraction
from itertools import islice, takewhile
from math import comb, floor

from engine.core import precedences
from engine.core.shared_options import QUANTILE
from engine.lattice.statistics.staged import Precedence


class Rosenbaum(Precedence):
    """The baseline failures before the first candidate failure."""

    def preset(self, level: Fraction) -> list[int]:
        return [i for _, i, _ in islice(precedences.staircase(self.n1, self.n2, level), 1)]


class ControlQuantile(Precedence):
    """Few candidates fail before the baseline's quantile. At the median this is Mathisen's test."""

    def preset(self, level: Fraction) -> list[int]:
        rank = precedences.rank_of(self.options.get(QUANTILE) or Fraction(1, 2), self.n1)
        within = takewhile(
            lambda chance: chance <= level, precedences.chances(self.n1, self.n2, rank)
        )
        return [rank for _ in within]


class JointQuantile(Precedence):
    """Few of the first t failures are candidates. At the median this is Mood and Westenberg's."""

    def preset(self, level: Fraction) -> list[int]:
        n1, n2 = self.n1, self.n2
        t = floor((self.options.get(QUANTILE) or Fraction(1, 2)) * (n1 + n2))
        critical, ways, allowed = [], 0, level * comb(n1 + n2, t)
        for candidates in range(min(n2, t)):
            ways += comb(n2, candidates) * comb(n1, t - candidates)
            if ways > allowed:
                break
            critical.append(t - candidates)
        return critical if critical and critical[-1] <= n1 else []
