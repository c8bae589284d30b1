"""The size and the power of `logrank` when the groups are not read at the same moments.

Each cell has the size and the power, from 5,000 runs of 30 + 30 units at alpha 0.05, with a true
hazard ratio of 3. The columns give the Weibull shape, and the interval between readings in units of
the baseline's scale.

    How the groups are read               1, every 0.1   1, every 0.5   4, every 0.25  4, every 1
    Both at once                          0.022 / 0.95   0.012 / 0.94   0.008 / 0.90   0.002 / 0.41
    Baseline a moment earlier             0.022 / 0.95   0.012 / 0.94   0.008 / 0.90   0.002 / 0.41
    In turn, in 1.8% of the interval      0.022 / 0.95   0.012 / 0.94   0.007 / 0.89   0.001 / 0.39
    Baseline later by 1.9% of it          0.019 / 0.95   0.002 / 0.86   0.002 / 0.66   0.000 / 0.36
    The candidate half an interval later  0.007 / 0.92   0.000 / 0.61   0.000 / 0.14   0.000 / 0.00
    The candidate a fifth as often        0.001 / 0.82   0.000 / 0.05   0.000 / 0.03   0.000 / 0.00

python -m benchmarks.sweeps [RUNS]
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal

from tests.support.watching import evaluate, inspected, solved

UNITS, GAIN = 30, 3


CASES = {  # of a group's k-th unit: the offset and the period, as multiples of the interval
    "Both at once": lambda group, k: (0, 1),
    "The baseline a moment before the candidate": lambda group, k: (group * Decimal("0.0001"), 1),
    "One channel after another, in 1.8% of the interval": lambda group, k: (
        (UNITS * group + k) * Decimal("0.0003"),
        1,
    ),
    "The baseline 1.9% of the interval after the candidate": lambda group, k: (
        (1 - group) * Decimal("0.019"),
        1,
    ),
    "The candidate half an interval later": lambda group, k: (group * Decimal("0.5"), 1),
    "The candidate a fifth as often": lambda group, k: (0, 1 + 4 * group),
}
LIVES = [(1, "0.1"), (1, "0.5"), (4, "0.25"), (4, "1")]
"""A Weibull shape, and the interval in units of the baseline's scale."""


def rejections(case, shape, interval, hazard, runs):
    (test, _), rng, count = solved("logrank", (UNITS, UNITS), "0.05"), random.Random(1), 0
    for _ in range(runs):
        samples = [
            [
                inspected(
                    rng.weibullvariate(hazard ** (group / shape), shape),
                    *(Decimal(interval) * part for part in CASES[case](group, k)),
                )
                for k in range(UNITS)
            ]
            for group in (0, 1)
        ]
        count += evaluate(test, *samples).finding.verdict == "reject"
    return count / runs


def row(case, runs):
    rates = [[rejections(case, *lives, h, runs) for h in (1, GAIN)] for lives in LIVES]
    return f"| {case} | " + " | ".join(f"{size:.3f} / {power:.2f}" for size, power in rates) + " |"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 5_000
    print(f"Size / power against ph:{GAIN}, in {runs:,} runs of {UNITS} + {UNITS} units")
    print("| Read | " + " | ".join(f"Shape {k}, every {h}" for k, h in LIVES) + " |")
    with ProcessPoolExecutor() as pool:
        print("\n".join(pool.map(row, CASES, [runs] * len(CASES))))
