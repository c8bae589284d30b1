"""A long run of the seeded simulation in tests/support/simulation.py.

It draws true lives and spreads them over one to three rigs, with either clock, with or without
`seq`, and with reboots. Messages are interleaved and repeated, and delayed wherever `seq` allows.
The run fails unless, in every experiment:

- exactly one decision is published, and it is the verdict of the complete data, found by a separate
  enumeration, or is `inconclusive` on blurred data;
- a second order of arrival, with any rig's messages delayed and the alerts acknowledged, ends in
  the same verdict.

The run in docs/validation.md took about 17 minutes on two cores. Its experiments were under H0,
with n1 = n2 = 10, r = 6, alpha = 0.05 and `extremes` spending. For each statistic, 8,000 had exact
ages, where the rate of rejection should be the size (± one standard error). Another 8,000 were
blurred by inspections or rounding to an eighth of the mean life, or by withdrawing a fifth of the
units, where the rate can only be lower.

    Statistic          Size    Rejected, exact ages  Rejected, blurred  Inconclusive, blurred
    precedence         0.0368  0.0380 ± 0.0021       0.0200             0.08
    maximal            0.0433  0.0423 ± 0.0023       0.0164             0.20
    wilcoxon-min       0.0496  0.0451 ± 0.0024       0.0208             0.10
    wilcoxon-max       0.0482  0.0490 ± 0.0024       0.0208             0.10
    wilcoxon-expected  0.0450  0.0451 ± 0.0023       0.0209             0.10
    little             0.0351  0.0330 ± 0.0021       0.0158             0.07
    young-modified     0.0351  0.0336 ± 0.0021       0.0189             0.07
    wilcoxon-mixed     0.0471  0.0467 ± 0.0024       0.0236             0.10

The same run compares 8,000 experiments of 4 or 5 units a group with brute force over every order of
failure that the messages so far allow: 500 for each statistic with one side, and 500 with two. No
decision came before it was certain. For seven statistics, every one came at the first message that
made it certain. Of the 1,000 for `maximal`, 65 came later, and 7 ended `inconclusive` where brute
force found a verdict.

The test suite has a short run. For the other families, it checks the verdict and its timing against
an enumeration of the orders of failure in small groups.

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
