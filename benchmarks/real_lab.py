"""Power and rig time on clean data and on a real lab's, side by side.

Every test is designed for 20 + 20 units, `ph:3`, alpha 0.05 and a power of 0.804 on clean data.

Each runs on 40,000 simulated experiments with exponential lives. Units that are due to come off do
so at ages spread evenly up to 0.5 baseline mean lives.

The best test by stages is `wilcoxon-mixed` with `increasing` spending and r = 9. Its time, and that
of `optimal`, includes the runs that end as inconclusive. The fixed logrank test is stratified, and
has the advantage of a critical value simulated for each row. The least possible time in
docs/performance.md comes from backward induction over the likelihood ratio.

Designing `adaptive` takes 0.1 of the time of the search for `optimal` at 20 units a group, and at
most 0.45 of that at 40, 200 and 5,000. The process peaks at 106 MiB.

python -m benchmarks.real_lab
"""

import resource
import time
from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.optimal import first_with
from engine import design
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions, observe
from engine.operating.assessment import Assessor
from engine.risk_sets.simulated_steps import simulated_steps

UNITS, GAIN, ALPHA, POWER, RUNS = 20, Weibull("ph", 3), 0.05, 0.804, 40_000
OVENS = {"rigs": ((10, 10), (10, 10)), "life_factors": (3**0.5, 3**-0.5)}
DATA = {
    "Clean": {},
    "Inspected every 0.1": {"inspect_every": 0.1},
    "Inspected every 0.25": {"inspect_every": 0.25},
    "A tenth due to come off": {"withdrawals": 0.1},
    "A fifth due to come off": {"withdrawals": 0.2},
    "Two candidates lost at the start": {"lost_candidates": 2},
    "Two ovens, with lives a factor of 3 apart": OVENS,
    "Every 0.1, a tenth, and two ovens": OVENS | {"inspect_every": 0.1, "withdrawals": 0.1},
}


def sequential(test, lab):
    """The size, the power, and the mean time under H0 plus that under the gain."""
    null, gained = (Assessor(test, runs=RUNS).under(model, lab) for model in (GAIN.null, GAIN))
    return null.power, gained.power, null.expected_time + gained.expected_time


def logrank_at(failures, model, lab):
    """The stratified statistic when so many units have failed, and the age then."""
    seen = observe(model, (UNITS, UNITS), lab, RUNS, np.random.RandomState(1))
    steps, each = simulated_steps(seen, 0, 1, by_rig=True), np.arange(RUNS)
    left, (score, variance, count, age) = (
        steps.units[..., None].repeat(RUNS, 2),
        np.zeros((4, RUNS)),
    )
    for k, stratum in enumerate(steps.stratum):
        failed, goes_on = steps.failed[:, k], count < failures
        left[:, stratum, each] -= steps.withdrawn[:, k]
        total, failing = left[:, stratum, each].sum(0).clip(1), failed.sum(0)
        share = left[0, stratum, each] / total
        score += goes_on * (failed[0] - failing * share)
        spread = failing * share * (1 - share) * (total - failing) / (total - 1).clip(1)
        variance += goes_on * spread
        age, count = np.where(goes_on, steps.end[k], age), count + failing
        left[:, stratum, each] -= failed
    return score / np.sqrt(variance.clip(1e-9)), age.mean()


def fixed_logrank(failures, lab):
    """It looks once. Its critical value is the simulated 95th percentile for these very data."""
    (null, time_0), (gained, time_1) = (logrank_at(failures, m, lab) for m in (GAIN.null, GAIN))
    critical = np.quantile(null, 1 - ALPHA, method="higher") + 1e-9
    return (null > critical).mean(), (gained > critical).mean(), time_0 + time_1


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
