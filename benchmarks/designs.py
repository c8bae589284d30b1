"""How long designs take, against a plain enumeration in fractions.

python -m benchmarks.designs
"""

import resource
import sys
import timeit
from concurrent.futures import ProcessPoolExecutor

from engine import design
from tests.support.reference import SPENDINGS, STATISTICS, Enumerated


def seconds(work, repeat):
    return min(timeit.repeat(work, number=1, repeat=repeat))


def slowest(statistic, sizes):
    """Over the five sequences, and the peak memory in MiB of the process that ran them."""
    worst = max(seconds(lambda s=s: design(statistic, *sizes, 0.05, s), 1) for s in SPENDINGS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return worst, peak / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    rows = {}
    for statistic in STATISTICS:  # first, while the processes that it forks are still small
        with ProcessPoolExecutor(1) as pool:
            sizes = [(100, 100, 30), (1000, 1000, 100)]
            rows[statistic] = list(pool.map(slowest, [statistic] * 2, sizes))

    print("| wilcoxon-min at (15, 20, 7) | Enumeration | Engine | Ratio |")
    for spending in SPENDINGS:
        request = "wilcoxon-min", 15, 20, 7, "0.05", spending
        slow = seconds(lambda request=request: Enumerated(*request), 1)
        fast = seconds(lambda request=request: design(*request), 50)
        print(f"| `{spending}` | {slow:.1f} s | {fast * 1e3:.2f} ms | {slow / fast:,.0f} |")

    print("\nAs a share of the last enumeration above, and in seconds")
    print("| Statistic | (100, 100, 30) | (1000, 1000, 100) | Peak memory |")
    for statistic, runs in rows.items():
        times = " | ".join(f"{taken / slow:.3f} ({taken:.2f} s)" for taken, _ in runs)
        print(f"| `{statistic}` | {times} | {runs[-1][1]:.0f} MiB |")
