"""Power and rig time on clean data and on a real lab's, side by side.

Every test is designed for 20 + 20 units, `ph:3`, alpha 0.05 and a power of 0.804 on clean data.

Each runs on 40,000 simulated experiments with exponential lives. Units that are due to come off do
so at ages spread evenly up to 0.5 baseline mean lives.

The best test by stages is `wilcoxon-mixed` with `increasing` spending and r = 9. Its time, and that
of `optimal`, includes the runs that end as inconclusive. The fixed logrank test is stratified, and
has the advantage of a critical value simulated for each row. The least possible time in
docs/performance.md comes from backward induction over the likelihood ratio.

Then `adaptive` meets the logrank tests in `tests.support.rivals`, at Weibull shapes 1 and 2 with
the same hazard ratio. It keeps its design for clean data, but each rival is tuned to the very data,
for the least time at the size and power that `adaptive` has on them. A rival's bounds are searched
for on 20,000 runs, and the best search is picked on 40,000 others. Its size and power are then
matched on one batch of 20,000, and it is scored on the next, ten times over. So the standard errors
include the error of matching. They cannot include that of a search which missed a better rival.

Designing `adaptive` takes 0.1 of the time of the search for `optimal` at 20 units a group, and at
most 0.45 of that at 40, 200 and 5,000. The process peaks at 106 MiB.

python -m benchmarks.real_lab
"""

import resource
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy.optimize import minimize

from benchmarks.optimal import first_with
from benchmarks.tuning import Figures, Sample, matched, quickest
from engine import design
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions, observe
from engine.operating.assessment import Assessor
from tests.support import rivals

UNITS, GAIN, ALPHA, POWER, RUNS = 20, Weibull("ph", 3), 0.05, 0.804, 40_000
SIZES = UNITS, UNITS
BATCHES = 10
BATCH_RUNS = 20_000
RIVALS = {
    "Fixed": rivals.fixed,
    "Five looks": rivals.five_looks,
    "Wald": rivals.wald,
    "Triangular": rivals.triangular,
}
TROUBLED = "Every 0.1, a tenth, and two ovens"
OVENS = {"rigs": ((10, 10), (10, 10)), "life_factors": (3**0.5, 3**-0.5)}
DATA = {
    "Clean": {},
    "Inspected every 0.1": {"inspect_every": 0.1},
    "Inspected every 0.25": {"inspect_every": 0.25},
    "A tenth due to come off": {"withdrawals": 0.1},
    "A fifth due to come off": {"withdrawals": 0.2},
    "Two candidates lost at the start": {"lost_candidates": 2},
    "Two ovens, with lives a factor of 3 apart": OVENS,
    TROUBLED: OVENS | {"inspect_every": 0.1, "withdrawals": 0.1},
}


def sequential(test, lab):
    """The size, the power, and the mean time under H0 plus that under the gain."""
    null, gained = (Assessor(test, runs=RUNS).under(model, lab) for model in (GAIN.null, GAIN))
    return null.power, gained.power, null.expected_time + gained.expected_time


def fixed_logrank(failures, lab):
    """It looks once. Its critical value is the simulated 95th percentile for these very data."""
    seen = (observe(m, SIZES, lab, RUNS, np.random.RandomState(1)) for m in (GAIN.null, GAIN))
    null, gained = (rivals.logrank_paths(*own.groups) for own in seen)
    critical = np.quantile(null.at(failures - 1).z, 1 - ALPHA, method="higher") + 1e-6
    return Figures.of(*(rivals.fixed((critical, failures), paths) for paths in (null, gained)))


def sample_of(test, gain, lab, runs, seed):
    random = np.random.RandomState(seed)
    paths = []
    stops = []
    for model in (gain.null, gain):
        seen = observe(model, SIZES, lab, runs, random)
        paths.append(rivals.logrank_paths(*seen.groups))
        ended = test.simulator("anticipative").simulate_seen(seen, random)
        stops.append(rivals.Stops(ended.rejected, ended.age))
    return Sample(*paths, Figures.of(*stops))


def against_rivals(shape, lab):
    """The figures of `adaptive` and then of each rival, with a row for each batch."""
    gain = replace(GAIN, shape=shape)
    test = design("adaptive", UNITS, UNITS, against=str(GAIN), shape=shape, power=POWER)
    draw = partial(sample_of, test, gain, lab)
    searched = draw(BATCH_RUNS, seed=1_000)
    checked = draw(RUNS, seed=1_001)
    tuned = {name: quickest(rival, searched, checked) for name, rival in RIVALS.items()}
    figures = {name: [] for name in ("`adaptive`", *RIVALS)}
    batches = (draw(BATCH_RUNS, seed) for seed in range(BATCHES + 1))
    for earlier, batch in pairwise(batches):
        figures["`adaptive`"].append(batch.target)
        for name, rival in RIVALS.items():
            figures[name].append(batch.figures(rival, matched(rival, tuned[name], earlier)))
    return {name: np.array(rows) for name, rows in figures.items()}


def with_error(values, digits):
    error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def print_savings(shape, data):
    figures = against_rivals(shape, Conditions(withdrawals_by=0.5, **DATA[data]))
    print(f"\nShape {shape}. {data}.")
    print("| Test | Size | Power | Time | `adaptive` saves, % |")
    for name, rows in figures.items():
        size, power, taken = rows.T
        saved = 100 * (1 - figures["`adaptive`"][:, -1] / taken)
        cells = (
            with_error(size, 4),
            with_error(power, 3),
            with_error(taken, 3),
            with_error(saved, 1),
        )
        print(f"| {name} | {' | '.join(cells)} |")


def least_cost(claim_price, miss_price):
    """Of any test on the order of failures, by backward induction over the likelihood ratio."""
    logs, h = np.linspace(-12, 12, 2_401), GAIN.strength
    ratio, cost = np.exp(logs), {}
    stopping = np.minimum(claim_price, miss_price * ratio)
    for a, b in np.ndindex(UNITS + 1, UNITS + 1):
        cost[a, b] = stopping
        if a and b:
            drop = np.log((a + b) / (h * a + b))
            going = 1 / (a + b) + ratio / (a + b / h)
            going += a / (a + b) * np.interp(logs + drop + np.log(h), logs, cost[a - 1, b])
            going += b / (a + b) * np.interp(logs + drop, logs, cost[a, b - 1])
            cost[a, b] = np.minimum(stopping, going)
    return np.interp(0, logs, cost[UNITS, UNITS])


def lower_bound():
    """At any prices, the least cost less what the allowed errors cost bounds the time."""

    def bound(log_prices):
        claim, miss = np.exp(log_prices)
        return least_cost(claim, miss) - claim * ALPHA - miss * (1 - POWER)

    return -minimize(lambda x: -bound(x), [2.5, 1.5], method="Nelder-Mead", tol=1e-3).fun


def print_rig_time():
    tuned = {"against": str(GAIN), "power": POWER}
    ending_at = partial(design, "logrank", UNITS, UNITS, against=str(GAIN))
    _, anytime = first_with(POWER, str(GAIN), ending_at, UNITS) or (None, ending_at(None))
    failures = next(d for d in range(15, 40) if fixed_logrank(d, Conditions())[1] >= POWER)
    tests = {
        "`adaptive`": partial(sequential, design("adaptive", UNITS, UNITS, **tuned)),
        "`optimal`": partial(sequential, design("optimal", UNITS, UNITS, **tuned)),
        # `benchmarks.optimal` finds that this is the quickest of the paper's designs here.
        "The paper's best": partial(
            sequential, design("wilcoxon-mixed", UNITS, UNITS, 9, ALPHA, "increasing")
        ),
        "Anytime logrank": partial(sequential, anytime),
        f"Logrank at {failures} failures": partial(fixed_logrank, failures),
    }
    print(f"| Data | {' | '.join(tests)} | Size of `adaptive` |")
    for name, conditions in DATA.items():
        lab = Conditions(withdrawals_by=0.5, **conditions)
        figures = [fares(lab) for fares in tests.values()]
        cells = " | ".join(f"{power:.2f}, {taken:.2f}" for _, power, taken in figures)
        print(f"| {name} | {cells} | {figures[0][0]:.3f} |")
    print(f"The lower bound on clean data: {lower_bound():.3f}")


def print_design_times():
    def timed(*request, **options):
        began = time.perf_counter()
        design(*request, **options)
        return time.perf_counter() - began

    base = timed("optimal", 20, 20, against="ph:3")
    print(f"As ratios to the search for optimal at 20 a group, which takes {base:.2f} s:")
    for units, gain in ((20, "ph:3"), (40, "ph:2"), (200, "ph:1.5"), (5_000, "ph:2")):
        taken = timed("adaptive", units, units, against=gain)
        print(f"adaptive at {units:,} a group, {gain}: {taken / base:.2f} ({taken:.2f} s)")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB\n")


if __name__ == "__main__":
    print_design_times()
    print_rig_time()
    for shape, data in product((1, 2), ("Clean", TROUBLED)):
        print_savings(shape, data)
