"""A long run of the seeded simulation in tests/support/simulation.py.

python -m benchmarks.simulation [EXPERIMENTS]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from math import inf, sqrt

from engine import design
from tests.support.reference import STATISTICS
from tests.support.simulation import SMALL, USUAL, check, draw_lab, lateness, seeded


def under_h0(statistic, runs):
    """Half with exact ages, where the rate should be the size, and half with blurred ones."""
    tally = Counter()
    for seed in range(runs):
        rng = seeded("long", statistic, seed)
        blurs = ["withdrawals", "inspections", "rounded"]
        reading = "exact" if seed % 2 else rng.choice(blurs)
        verdict = check(rng, draw_lab(rng, statistic, USUAL, reading=reading))
        tally[reading == "exact", verdict] += 1
    half, size = runs / 2, design(statistic, *USUAL[0]).size
    return (
        f"| `{statistic}` | {size:.4f} | {tally[True, 'reject'] / half:.4f} "
        f"± {sqrt(size * (1 - size) / half):.4f} | {tally[False, 'reject'] / half:.4f} "
        f"| {tally[False, 'inconclusive'] / half:.2f} |"
    )


def promptness(statistic, runs):
    cells = []
    for sides in (1, 2):
        late = []
        for seed in range(runs):
            rng = seeded("long", statistic, sides, seed)
            lab = draw_lab(rng, statistic, SMALL, sides, hazard=rng.choice([0.3, 1, 4]))
            check(rng, lab)
            late.append(lateness(rng, lab))
        assert min(late) == 0, "a decision came before it was certain"
        cells += [sum(0 < messages < inf for messages in late), late.count(inf)]
    return f"| `{statistic}` | " + " | ".join(map(str, cells)) + " |"


if __name__ == "__main__":
    runs = int(sys.argv[1] if sys.argv[1:] else 128_000) // len(STATISTICS)
    with ProcessPoolExecutor() as pool:
        print(f"{runs:,} experiments a statistic under H0")
        print("| Statistic | Size | Rejected, exact ages | Rejected, blurred | Inconclusive |")
        for row in pool.map(under_h0, STATISTICS, [runs] * len(STATISTICS)):
            print(row, flush=True)
        print(f"\n{runs // 32:,} small experiments a cell, against brute force")
        print("| Statistic | Late | Inconclusive | Late, two sides | Inconclusive, two sides |")
        for row in pool.map(promptness, STATISTICS, [runs // 32] * len(STATISTICS)):
            print(row, flush=True)
