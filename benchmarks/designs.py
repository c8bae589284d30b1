"""How long designs take, against a plain enumeration in fractions.

The enumeration lists every placement vector (tests/support/reference.py). Sizes are (n1, n2, r),
and alpha is 0.05. On the machine of docs/performance.md:

    wilcoxon-min at (15, 20, 7)  Enumeration  Engine   Times faster
    final                        5.5 s        0.55 ms  10,062
    constant                     1.7 s        0.62 ms  2,676
    increasing                   1.6 s        1.11 ms  1,492
    decreasing                   1.9 s        1.06 ms  1,811
    extremes                     2.7 s        0.61 ms  4,386

For larger one-sided designs it gives the slowest of the five sequences, as a multiple of the
`extremes` enumeration above. `best` computes four sequences.

    Statistic          (100, 100, 30)        (1000, 1000, 100)  Peak memory
    precedence         0.002 (under 0.01 s)  0.051 (0.14 s)     27 MiB
    maximal            0.011 (0.03 s)        0.736 (1.97 s)     143 MiB
    wilcoxon-min       0.073 (0.20 s)        0.381 (1.02 s)     145 MiB
    wilcoxon-max       0.067 (0.18 s)        0.421 (1.13 s)     152 MiB
    wilcoxon-expected  0.066 (0.18 s)        0.426 (1.14 s)     147 MiB
    little             0.005 (0.01 s)        0.170 (0.46 s)     88 MiB
    young-modified     0.005 (0.01 s)        0.160 (0.43 s)     88 MiB
    wilcoxon-mixed     0.063 (0.17 s)        0.312 (0.83 s)     158 MiB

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
