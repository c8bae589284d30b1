"""The sequential precedence test, done the slow and obvious way, in fractions.

Written from the definitions in Balakrishnan, Gouet, López and Sanz (2013). It imports nothing
from the engine, so that agreement between the two means something.
"""

from fractions import Fraction
from functools import cache
from itertools import combinations
from math import comb

STATISTICS = [
    "precedence",
    "maximal",
    "wilcoxon-min",
    "wilcoxon-max",
    "wilcoxon-expected",
    "little",
    "young-modified",
    "wilcoxon-mixed",
]
SPENDINGS = ["final", "constant", "increasing", "decreasing", "extremes"]

# Minutes to breakdown of an insulating fluid: Nelson (1982), Applied Life Data Analysis.
FLUID_BASELINE = ["0.49", "0.64", "0.82", "0.93", "1.08", "1.99", "2.06", "2.15", "2.57", "4.75"]
FLUID_CANDIDATE = ["1.34", "1.49", "1.56", "2.10", "2.12", "3.83", "3.97", "5.13", "7.21", "8.71"]


@cache
def statistic(name, m, n1, n2, r):
    """Table 1, at the stage that the placements `m` have reached."""
    i = len(m)
    if name == "precedence":
        return sum(m)
    if name == "maximal":
        return max(m)
    if name == "wilcoxon-min":
        weighted = sum((i + 1 - j) * m[j - 1] for j in range(1, i + 1))
        return -(Fraction(n1 * (n1 + 2 * i + 1), 2) - weighted)
    if name == "wilcoxon-max":
        weighted = sum((n2 + 1 - j) * m[j - 1] for j in range(1, i + 1))
        return -(Fraction(n1 * (n1 + 2 * n2 + 1), 2) - weighted)
    if name == "wilcoxon-expected":
        return sum(statistic(f, m, n1, n2, r) for f in ("wilcoxon-min", "wilcoxon-max")) / 2
    if name == "little":
        return max(sum(m[:k]) - (k - 1) for k in range(1, i + 1))
    if name == "young-modified":
        return max(sum(m[:k]) - k * n1 // (n2 + 1) for k in range(1, i + 1))
    assert name == "wilcoxon-mixed"
    return statistic("wilcoxon-min" if i <= r // 2 else "wilcoxon-max", m, n1, n2, r)


def shares(spending, alpha, r):
    """Table 2."""
    stages = range(1, r + 1)
    if not isinstance(spending, str):
        return [alpha * Fraction(share) / sum(spending) for share in spending]
    if r == 1:
        return [alpha]
    return {
        "final": [0] * (r - 1) + [alpha],
        "constant": [alpha / r] * r,
        "increasing": [2 * i * alpha / (r * (r + 1)) for i in stages],
        "decreasing": [2 * (r + 1 - i) * alpha / (r * (r + 1)) for i in stages],
        "extremes": [alpha / 2] + [0] * (r - 2) + [alpha / 2],
    }[spending]


def chance(m, n1, n2):
    """Formula (5)."""
    return Fraction(comb(n1 + n2 - sum(m) - len(m), n2 - len(m)), comb(n1 + n2, n2))


class Enumerated:
    """A design found by listing every placement vector, as Algorithms A.1 and A.2 do."""

    def __init__(self, name, n1, n2, r, alpha, spending):
        self.name, self.n1, self.n2, self.r = name, n1, n2, r
        self.critical = []
        step = Fraction(1, 2) if name == "wilcoxon-expected" else 1
        budget, surviving, self.size = 0, [()], Fraction(0)
        for share in shares(spending, Fraction(alpha), r):
            budget += share
            vectors = [(*m, more) for m in surviving for more in range(n1 - sum(m) + 1)]
            law = {}
            for m in vectors:
                law[self.value(m)] = law.get(self.value(m), 0) + chance(m, n1, n2)
            d = max(law) + step
            while self.size + law.get(d - step, 0) <= budget:
                d -= step
                self.size += law.get(d, 0)
            self.critical.append(d if d <= max(law) else None)
            surviving = [m for m in vectors if self.value(m) < d]

    def value(self, m):
        return statistic(self.name, tuple(m), self.n1, self.n2, self.r)

    def rejects(self, m):
        """Definition 2.4, for placements that reach stage r."""
        stages = enumerate(self.critical, 1)
        return any(d is not None and self.value(m[:i]) >= d for i, d in stages)

    def stopping_time(self, m):
        """Algorithm A.3. None when H0 is not rejected."""
        for i in range(1, self.r + 1):
            if self.rejects((*m[:i], *[0] * (self.r - i))):
                return i
        return None

    def rank(self, m):
        """Higher is more extreme: an earlier rejection, then a larger statistic at that stage."""
        for i, d in enumerate(self.critical, 1):
            if i == self.r or (d is not None and self.value(m[:i]) >= d):
                return -i, self.value(m[:i])
        raise AssertionError("unreachable")

    def certain_after(self, order):
        """How many failures of this order make rejection certain. None if it does not reject."""
        if not self.rejects(placements(order)):
            return None
        return next(
            k for k in range(len(order) + 1) if self.rejects(placements(order[:k] + "y" * self.r))
        )


class TwoSided:
    """Two one-sided tests at alpha / 2, the second with the groups the other way round."""

    def __init__(self, name, n1, n2, r, alpha, spending):
        self.better = Enumerated(name, n1, n2, r, Fraction(alpha) / 2, spending)
        self.worse = Enumerated(name, n2, n1, r, Fraction(alpha) / 2, spending)

    def direction(self, order):
        times = {
            "better": self.better.certain_after(order),
            "worse": self.worse.certain_after(order.translate(str.maketrans("xy", "yx"))),
        }
        return min((d for d in times if times[d] is not None), key=times.get, default=None)


def orders(n1, n2):
    """Every order of failure, as a string of x (baseline) and y (candidate)."""
    for places in combinations(range(n1 + n2), n1):
        yield "".join("x" if k in places else "y" for k in range(n1 + n2))


def placements(order):
    return tuple(len(run) for run in order.split("y")[:-1])
