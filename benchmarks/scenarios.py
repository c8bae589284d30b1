"""The 96 scenarios behind Tables 6 to 11 of Balakrishnan, Gouet, López and Sanz (2013).

It takes about four minutes. The exact columns (equal tests, and greater size) agree in every row of
Table 9, and in Table 6 for all but `wilcoxon-expected` and `wilcoxon-mixed`. The simulated
percentages are within 9 points, the median gains in power within 0.03, and those in efficiency
within 3.5 points. They include the "reshaped beta" pair.

python -m benchmarks.scenarios [RUNS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from engine import design
from engine.core.alternatives import alternative
from engine.operating.exact import ExactAssessor
from engine.operating.simulation import simulate
from tests.support.printed import TABLE_5
from tests.support.reference import SPENDINGS, STATISTICS

SIZES = [(*pair, r) for pair in ((10, 10), (10, 15), (15, 15)) for r in (3, 4, 5)]
SIZES += [(15, 20, r) for r in (3, 5, 7)]

# As printed: Tables 6 and 9 whole, and the medians of Tables 7, 8, 10 and 11.
PRINTED = {
    "all four": [
        "2.08 87.23 94.15 100 0.073 31.29",
        "70.83 92.86 97.32 96.43 0.099 3.68",
        "54.17 77.27 81.82 100 0.006 8.79",
        "2.08 76.60 82.18 98.94 0.019 18.36",
        "8.33 84.09 80.11 97.44 0.013 15.18",
        "64.58 94.12 95.59 100 0.066 9.89",
        "47.92 96.00 96.50 100 0.057 10.80",
        "0 62.50 79.17 99.22 0.026 20.23",
    ],
    "best": [
        "0 100 98.96 100 0.094 34.46",
        "41.67 100 100 92.86 0.112 3.17",
        "41.67 100 94.64 100 0.014 11.14",
        "0 83.33 83.33 98.96 0.027 24.29",
        "0 100 81.25 98.96 0.015 20.90",
        "41.67 100 100 100 0.081 9.62",
        "16.67 100 100 100 0.068 10.13",
        "0 83.33 80.21 98.96 0.031 23.00",
    ],
}


def study(statistic, runs):
    @cache
    def performance(sizes, critical, against):
        simulator, model = tests[sizes, critical].simulator("anticipative"), alternative(against)
        found = (
            ExactAssessor(simulator).under(model)
            if ":" in against
            else simulate(simulator, model, runs, 1)
        )
        return np.array([found.power, -100 * found.expected_stage / (sizes[2] - 1)])

    def behaviour(test):
        found = ExactAssessor(test.simulator("anticipative")).under(alternative("ph:2"))
        return round(test.size, 12), round(found.power, 12), round(found.expected_stage, 12)

    tests, rows = {}, {}
    for name, spendings in {"all four": SPENDINGS[1:], "best": ["best"]}.items():
        equal, changes = [], []
        for sizes in SIZES:
            plain = design(statistic, *sizes, "0.05", "final")
            for test in (design(statistic, *sizes, "0.05", spending) for spending in spendings):
                tests |= {(sizes, each.critical): each for each in (plain, test)}
                equal.append(behaviour(test) == behaviour(plain))
                for against in () if equal[-1] else TABLE_5:
                    new, old = (
                        performance(sizes, each.critical, against) for each in (test, plain)
                    )
                    changes.append([test.size - plain.size, *(new - old)])
        shares = 100 * np.array([np.mean(equal), *(np.array(changes) > 0).mean(0)])
        rows[name] = (
            shares,
            np.quantile(np.array(changes)[:, 1:], [0, 0.25, 0.5, 0.75, 1], axis=0).T,
        )
    return rows


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100_000
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(study, STATISTICS, [runs] * len(STATISTICS)))
    for name, rows in PRINTED.items():
        print(f"\nAgainst final spending: {name}. The paper's figures are in brackets.")
        print("| Statistic | Equal % | Greater size % | Higher power % | Earlier stop % |", end="")
        print(" Power gained, by quartile | Efficiency gained, by quartile |")
        for statistic, result, row in zip(STATISTICS, results, rows, strict=True):
            shares, quartiles = result[name]
            cells = [f"{share:.2f}" for share in shares]
            cells += [" ".join(f"{q:.3g}" for q in own) for own in quartiles]
            both = (f"{cell} ({was})" for cell, was in zip(cells, row.split(), strict=True))
            print(f"| `{statistic}` | {' | '.join(both)} |")
