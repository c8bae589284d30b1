"""False claims of `adaptive` where its options meet, by the rule that a live experiment runs.

Each cell is one choice of every option in tests/support/crossed.py: sizes, shape, cap, a right or
wrong `scale`, margin, known baseline, inspections, rigs, entry, withdrawals, sides and candidates.
The cells are drawn at random, and the run checks that any two choices which can meet do. In each
cell a claim is false, as the candidate's lives are equal to the baseline's (times any margin), have
the same defective minority, or are shorter at every age. Alpha is 0.05.

Every cell gets a first batch of runs. One whose rate is above 0.04 gets ten times as many on other
seeds, and those alone judge it. The run fails if a cell is so far above alpha that a true chance of
alpha would put any cell there less than once in a hundred times.

python -m benchmarks.size [CELLS] [RUNS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product, repeat
from math import sqrt

from scipy.stats import binom

from tests.support.crossed import ALPHA, ONCE_WRONG, OPTIONS, Cell, drawn_cells, false_claims

WORTH_MORE_RUNS = 0.04
MORE_RUNS = 10


def pairs_that_never_meet(cells):
    for first, second in combinations(OPTIONS, 2):
        met = {(getattr(cell, first), getattr(cell, second)) for cell in cells}
        for one, other in set(product(OPTIONS[first], OPTIONS[second])) - met:
            if Cell(**{first: one, second: other}).can_be_planned:
                yield f"{first} {one} with {second} {other}"


def main(count=400, runs=400):
    cells = [*ONCE_WRONG, *drawn_cells(count, seed=0)]
    with ProcessPoolExecutor() as pool:
        first = list(pool.map(false_claims, cells, repeat(runs), range(len(cells))))
        near = [cell for cell, n in zip(cells, first, strict=True) if n > WORTH_MORE_RUNS * runs]
        more, seeds = MORE_RUNS * runs, range(len(cells), 2 * len(cells))
        second = list(pool.map(false_claims, near, repeat(more), seeds))

    print(f"{len(cells)} cells of {runs:,} runs: {sum(first) / runs / len(cells):.4f} on average")
    error = sqrt(ALPHA * (1 - ALPHA) / more)
    print(f"{len(near)} of them again, with {more:,} runs and a standard error of {error:.4f}:")
    for claims, cell in sorted(zip(second, map(str, near), strict=True), reverse=True):
        print(f"{claims / more:.4f}  {cell}")
    if missing := list(pairs_that_never_meet(cells)):
        sys.exit(f"Too few cells. These never meet: {'; '.join(missing)}")
    allowed = binom.isf(0.01 / max(len(near), 1), more, ALPHA)
    if max(second, default=0) > allowed:
        sys.exit(f"A cell is above {allowed / more:.4f}, which is more than its error allows")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
