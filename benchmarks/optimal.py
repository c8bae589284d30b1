"""`optimal` against its rivals, at equal size and power.

It finds each rival's quickest design with a given power at alpha 0.05, and then gives `optimal`
that design's own size and power. Time is the mean under H0 plus that under `ph:h`, with exponential
lives. Each of the last four columns is the time of `optimal` over the rival's.

- Paper: the best of the 40 designs of Balakrishnan, Gouet, López and Sanz (2013), at any r, run as
  published, so that it decides only at candidate failures.
- Early: the best of them when it stops as soon as its verdict is certain, as precede runs it. The
  third column is that design.
- Fixed: a logrank test at a fixed number of failures, with its critical value and power from
  200,000 runs.
- Anytime: `logrank` for the true h, with the least r that has the power. A dash means that none
  has.

    Units           h  The paper's best, and r        Power  Time   Paper  Early  Fixed  Anytime
    10 + 10         4  wilcoxon-max, decreasing, 3    0.617  1.052  0.67   0.85   0.59   0.80
    10 + 10         6  wilcoxon-min, decreasing, 5    0.847  1.304  0.60   0.91   0.58   0.85
    15 + 20         2  precedence, constant, 8        0.401  1.244  0.61   0.63   0.51   -
    15 + 20         3  wilcoxon-max, constant, 7      0.678  1.112  0.68   0.76   0.55   0.69
    15 + 20         4  wilcoxon-mixed, constant, 6    0.802  0.955  0.68   0.81   0.54   0.72
    20 + 20         3  wilcoxon-mixed, increasing, 9  0.804  1.437  0.70   0.77   0.53   0.73
    20 + 20         5  wilcoxon-max, decreasing, 6    0.900  0.845  0.63   0.82   0.51   0.76
    30 + 30         2  wilcoxon-max, final, 13        0.607  1.394  0.65   0.68   0.54   0.63
    30 + 30         3  wilcoxon-max, constant, 9      0.805  0.831  0.69   0.77   0.54   0.68
    30 + 30         5  wilcoxon-max, decreasing, 4    0.813  0.405  0.62   0.84   0.59   0.81
    50 + 50         2  wilcoxon-max, increasing, 24   0.805  1.339  0.68   0.71   0.52   0.59
    50 + 50         3  wilcoxon-max, increasing, 12   0.900  0.627  0.69   0.75   0.51   0.69
    Geometric mean                                                  0.66   0.77   0.54   0.72

When the gain is not the one assumed, `optimal` can lose. Here it and the early rival are both
designed for `ph:3` with 15 + 20 units. It is slower where the gain is in the first failures, and a
little weaker against a larger gain.

    The truth                    Power of optimal  Of the rival  Ratio of mean times
    ph:1                         0.050             0.050         0.54
    ph:1.5                       0.197             0.190         0.70
    ph:2                         0.386             0.374         0.80
    ph:3                         0.678             0.678         0.89
    ph:6                         0.933             0.960         0.97
    lehmann:3                    0.845             0.852         1.10
    lognorm(1):lognorm(1,0,2.5)  0.748             0.733         1.05
    expon():expon(0.5)           0.764             0.790         1.04

100,000 simulated experiments at (15, 20, 5) take 0.34 s. The search takes 4 times that at 20 units
a group, and 14 times at 100.

python -m benchmarks.optimal
"""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import geometric_mean

import numpy as np

from engine import DesignError, characteristics, design
from engine.core.alternatives import alternative
from engine.operating.assessment import assess
from tests.support.reference import SPENDINGS, STATISTICS

GRID = [  # n1, n2, the hazard ratio, and the power that a rival must have
    (10, 10, 4, 0.6),
    (10, 10, 6, 0.8),
    (15, 20, 2, 0.4),
    (15, 20, 3, 0.667),
    (15, 20, 4, 0.8),
    (20, 20, 3, 0.8),
    (20, 20, 5, 0.9),
    (30, 30, 2, 0.6),
    (30, 30, 3, 0.8),
    (30, 30, 5, 0.8),
    (50, 50, 2, 0.8),
    (50, 50, 3, 0.9),
]
OTHERS = [
    "ph:1.5",
    "ph:2",
    "ph:3",
    "ph:6",
    "lehmann:3",
    "lognorm(1):lognorm(1,0,2.5)",
    "expon():expon(0.5)",
]
RUNS = 200_000


def summary(test, against, **options):
    found = assess(test, alternative(against), **options)
    return (
        test.size,
        found.alternative.power,
        found.null.expected_time + found.alternative.expected_time,
    )


def first_with(power, against, make, most):
    """The design with the least r that has the power, and its figures."""
    for r in range(1, most + 1):
        try:
            test = make(r)
        except DesignError:
            continue
        if (found := summary(test, against))[1] >= power:
            return found, test
    return None


def best_of_the_paper(n1, n2, h, power):
    """Deciding as soon as it is certain, and then as in the paper, at candidate failures."""
    found = (
        first_with(power, f"ph:{h}", lambda r, s=s, k=k: design(s, n1, n2, r, "0.05", k), n2)
        for s, k in product(STATISTICS, SPENDINGS)
    )
    found = list(filter(None, found))
    held = (summary(test, f"ph:{h}", decide="y-failure") for _, test in found)
    return *min(found, key=lambda pair: pair[0][2]), min(held, key=lambda figures: figures[2])


def fixed_logrank(n1, n2, h, power):
    """It looks once, at the d-th failure, with the least d that has the power. Its critical value
    is the simulated 95th percentile."""
    rng, paths = np.random.default_rng(1), []
    for ratio in (1, h):
        a, score, variance, age = np.full(RUNS, n1), *np.zeros((3, RUNS))
        paths.append([])
        for left in range(n1 + n2, 1, -1):
            rate, share = a + (left - a) / ratio, a / left
            fails = rng.random(RUNS) * rate < a
            score, variance = score + fails - share, variance + share * (1 - share)
            a, age = a - fails, age + 1 / rate
            paths[-1].append(((score / variance**0.5).astype(np.float32), age.mean()))
    for (null, time_0), (other, time_1) in zip(*paths, strict=True):
        critical = np.quantile(null, 0.95, method="higher") + 1e-5
        if (other > critical).mean() >= power:
            return (null > critical).mean(), (other > critical).mean(), time_0 + time_1
    return None


def matched(n1, n2, h, rival):
    """`optimal` with no more than the rival's size and no less than its power."""
    size, power, _ = rival
    return design(
        "optimal", n1, n2, alpha=f"{size + 1e-12:.14f}", against=f"ph:{h}", power=f"{power:.12f}"
    )


def row(case):
    n1, n2, h, power = case
    paper, test, held = best_of_the_paper(*case)
    anytime = first_with(
        power, f"ph:{h}", lambda r: design("logrank", n1, n2, r, hazard_ratio=h), n2
    )
    ratios = []
    for rival in (held, paper, fixed_logrank(*case), anytime and anytime[0]):
        try:
            ratios.append(rival and summary(matched(n1, n2, h, rival), f"ph:{h}")[2] / rival[2])
        except DesignError:
            ratios.append(np.inf)
    facts = test.to_dict()
    return f"`{facts['statistic']}`, `{facts['spending']}`, {facts['r']}", paper, ratios


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


if __name__ == "__main__":
    test = design("wilcoxon-min", 15, 20, 5, "0.05", "constant")
    characteristics(test, "shifted-normal", runs=100)
    base = timed(lambda: characteristics(test, "shifted-normal")) / 2
    print(f"100,000 simulated experiments at (15, 20, 5): {base:.2f} s")
    for n, h in ((20, 3), (100, 1.5)):
        taken = timed(lambda n=n, h=h: design("optimal", n, n, against=f"ph:{h}"))
        print(f"The search at {n} a group: {taken:.1f} s, or {taken / base:.0f} times that")

    print("\n| Units | h | The paper's best | Power | Time | Published | Early | Fixed | Anytime |")
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(row, GRID))
    for (n1, n2, h, _), (name, (_, power, spent), ratios) in zip(GRID, rows, strict=True):
        cells = " | ".join(
            "-" if r is None else "loses" if r == np.inf else f"{r:.2f}" for r in ratios
        )
        print(f"| {n1} + {n2} | {h} | {name} | {power:.3f} | {spent:.3f} | {cells} |")
    columns = (
        [r for r in column if r and r < np.inf]
        for column in zip(*(r[2] for r in rows), strict=True)
    )
    print(f"| Geometric mean | | | | | {' | '.join(f'{geometric_mean(c):.2f}' for c in columns)} |")

    rival, test, _ = best_of_the_paper(15, 20, 3, 0.667)
    print("\n| The truth | Power of `optimal` | Of the paper's best | Ratio of mean times |")
    for against in ["ph:1", *OTHERS]:
        ours, theirs = (
            characteristics(t, against).alternative for t in (matched(15, 20, 3, rival), test)
        )
        ratio = ours.expected_time / theirs.expected_time
        print(f"| `{against}` | {ours.power:.3f} | {theirs.power:.3f} | {ratio:.2f} |")
