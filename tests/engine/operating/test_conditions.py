"""Figures under a lab's conditions, against the live rule on the same simulated data."""

import numpy as np
import pytest

import engine
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions, observe
from engine.core.slow_simulator import SlowSimulator
from engine.operating.assessment import Assessor
from tests.support.replaying import live_stop

GAIN = Weibull("ph", 3)


@pytest.mark.parametrize("statistic", ["optimal", "logrank"])
@pytest.mark.parametrize(
    "conditions",
    [
        {"inspect_every": 0.2},
        {"max_age": 0.6},
        {"withdrawals": 0.1, "inspect_every": 0.1, "max_age": 0.8},
        {"margin": 0.8, "max_age": 1.0},
    ],
)
def test_a_quick_simulator_gives_the_live_verdicts(statistic, conditions):
    test = engine.design(statistic, 20, 20, against="ph:3")
    lab, random = Conditions(withdrawals_by=0.5, **conditions), np.random.RandomState(1)
    seen = observe(GAIN, (20, 20), lab, 100, random)
    quick = test.simulator("anticipative").simulate_seen(seen, random)
    live = SlowSimulator(test, (20, 20)).simulate_seen(seen, random)
    assert (quick.rejected.tolist(), live.rejected.any()) == (live.rejected.tolist(), True)
    assert quick.age.mean() == pytest.approx(live.age.mean(), rel=0.05)


INSPECTED = {"inspect_every": 0.15}


@pytest.mark.parametrize(
    ("statistic", "conditions"),
    [
        ("adaptive", INSPECTED | {"margin": 0.8, "max_age": 0.9}),
        ("adaptive", INSPECTED | {"margin": 1.25}),
        ("adaptive", INSPECTED | {"margin": 0.8, "rigs": ((7, 7), (7, 7))}),
        ("adaptive", INSPECTED | {"margin": 2, "max_age": 0.9}),
        ("adaptive", INSPECTED | {"max_age": 0.4}),
        ("adaptive", INSPECTED | {"known_failures": 10}),
        ("adaptive", INSPECTED | {"known_failures": 10, "max_age": 0.4}),
        ("wilcoxon-min", INSPECTED | {"withdrawals": 0.15}),
        ("wilcoxon-min", INSPECTED | {"withdrawals": 0.15, "margin": 0.8, "max_age": 0.9}),
        ("wilcoxon-min", INSPECTED | {"known_failures": 10}),
        ("wilcoxon-min", {"withdrawals": 0.15}),
        ("logrank", INSPECTED | {"margin": 1.25}),
        ("signed-rank-linear", INSPECTED | {"withdrawals": 0.15, "max_age": 1.8}),
    ],
)
@pytest.mark.parametrize("hazard_ratio", [1, 4])
def test_times_are_those_of_the_live_rule_in_the_labs_own_time(statistic, conditions, hazard_ratio):
    options = {"r": 5} if statistic == "wilcoxon-min" else {}
    test = engine.design(statistic, 14, 14, against="ph:4", **options)
    lab, model = Conditions(withdrawals_by=0.6, **conditions), Weibull("ph", hazard_ratio)
    found = Assessor(test, runs=100, seed=1).under(model, lab)
    seen = observe(model, (14, 14), lab, 100, np.random.RandomState(1))
    time, power = np.mean([live_stop(test, seen, run) for run in range(100)], axis=0)
    assert found.power == pytest.approx(power, rel=0.015)
    # Only the live rule waits for the rigs' rounds to show a claim in a second order too.
    assert found.expected_time == pytest.approx(time, rel=0.03 if lab.rigs else 0.015)


def test_a_cap_on_rosenbaums_test_leaves_the_chance_that_the_baseline_fails_in_time():
    """With 3 + 3 units it rejects if the baseline all fail first: the density of the last of them,
    times the chance that no candidate has failed, integrated up to the cap."""
    ages = np.linspace(0, 1.5, 10_001)
    density = 3 * (1 - np.exp(-ages)) ** 2 * np.exp(-ages) * np.exp(-ages)
    found = Assessor(engine.design("rosenbaum", 3, 3)).under(GAIN, Conditions(max_age=1.5))
    assert found.power == pytest.approx(np.trapezoid(density, ages), abs=0.004)


@pytest.mark.parametrize(
    ("statistic", "options"),
    [("maximal", {"r": 3}), ("weighted", {"removals": [4, 0, 3]}), ("signed-rank-linear", {})],
)
def test_any_test_has_figures_with_inspections(statistic, options):
    assessor = Assessor(engine.design(statistic, 10, 10, **options), most_runs=200)
    exact = assessor.under(Weibull("ph", 6))
    inspected = assessor.under(Weibull("ph", 6), Conditions(inspect_every=0.01))
    assert inspected.power == pytest.approx(exact.power, abs=0.11)
