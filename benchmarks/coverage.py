"""How often the life ratio's 95% interval holds the truth, on the data at a sequential stop.

Each test is designed for 15 + 15 units, a life ratio of 2 at shape 2, and a power of 0.8.

Stops with too few failures to fit are left out.

python -m benchmarks.coverage
"""

from math import inf
from statistics import median

import numpy as np

from engine import design
from engine.comparison.comparison import compare
from engine.comparison.lives import LifeTable, Record

UNITS, SHAPE, RUNS = 15, 2, 1_500


def ratio_at(lives, age):
    records = (
        Record(group, life, life) if life <= age else Record(group, age, inf)
        for group, own in enumerate(lives)
        for life in own.tolist()
    )
    return compare(LifeTable.of(records), ["old", "new"]).life_ratio


def coverage(ratios, truth):
    found = [ratio for ratio in ratios if ratio]
    return np.mean([(ratio.lower or 0) <= truth <= (ratio.upper or inf) for ratio in found])


if __name__ == "__main__":
    simulator = design("adaptive", UNITS, UNITS, life_ratio=2, shape=SHAPE).simulator(
        "anticipative"
    )
    print("| True ratio | Run to the end | At the stop | Claims | Among them | Median estimate |")
    for truth in (1, 1.5, 2, 3):
        random = np.random.RandomState(1)
        lives = [scale * random.weibull(SHAPE, (RUNS, UNITS)) for scale in (1, truth)]
        ended, runs = simulator.simulate(lives, random), list(zip(*lives, strict=True))
        stopped = [ratio_at(run, age) for run, age in zip(runs, ended.age, strict=True)]
        claims = [
            ratio for ratio, won in zip(stopped, ended.rejected, strict=True) if won and ratio
        ]
        estimate = median(ratio.estimate or inf for ratio in claims)
        whole = coverage([ratio_at(run, inf) for run in runs], truth)
        print(
            f"| {truth} | {whole:.2f} | {coverage(stopped, truth):.2f} | "
            f"{ended.rejected.mean():.2f} | {coverage(claims, truth):.2f} | {estimate:.2f} |"
        )
