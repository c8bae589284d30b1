"""Power, time and units, against enumeration, closed forms and the papers."""

from decimal import Decimal
from fractions import Fraction
from itertools import islice
from math import factorial, gamma, log, prod

import numpy as np
import pytest
from scipy import stats

from engine import DesignError, characteristics, design
from engine.core.interface import DecisionRules
from engine.core.lives import Life
from engine.registry import CATALOGUE
from tests.support import brute, power_tables, reference
from tests.support.watching import evaluate, groups_of, running, solved

FIGURES = ("power", "expected_stage", "expected_time", "time_90", "units_destroyed")


def small(statistic, sides):
    family = CATALOGUE.families[statistic].name
    sizes = (5, 3, 2) if family == "groups" else (6, 5)
    options = {
        "staged": {"r": 4, "spending": "constant"},
        "optimal": {"against": "ph:3", "power": "0.7"},
        "adaptive": {"against": "ph:3"},
        "logrank": {"hazard_ratio": 3},
    }.get(family, {})
    options |= {"rho": "0.2"} if CATALOGUE.tests[statistic].takes("rho") else {}
    options |= {"quantile": "0.4"} if "quantile" in statistic else {}
    return solved(statistic, sizes, "0.49" if sides == 2 else "0.35", sides, **options)[0], sizes


@pytest.mark.parametrize(
    "statistic", [name for name, family in CATALOGUE.families.items() if family.groups != "pairs"]
)
def test_a_simulated_test_stops_just_as_the_live_one_does(statistic):
    definition, family = CATALOGUE.tests[statistic], CATALOGUE.families[statistic]
    ways = [(1, "anticipative"), *[(2, "anticipative")] * definition.two_sided]
    for sides, decide in ways + [(1, "y-failure")] * (family.name in ("staged", "exceedance")):
        test, sizes = small(statistic, sides)
        orders = np.array(list(islice(brute.k_orders(sizes), 0, None, 5 * len(sizes) - 3)))
        lives = [(orders == g).nonzero()[1].reshape(-1, n) + 1.0 for g, n in enumerate(sizes)]
        ended = test.simulator(decide).simulate(lives, None)
        for run in range(len(orders)):
            samples = ([Life.failed(Decimal(age)) for age in own[run]] for own in lives)
            live = test.evaluate(groups_of(*samples), DecisionRules(timing=decide), ()).outcome(
                None
            )
            expected = live.finding.verdict == "reject", live.stage, live.age, live.age
            assert tuple(part[run] for part in ended) == expected, (sides, decide, orders[run])


@pytest.mark.parametrize(
    ("statistic", "sides"),
    [("signed-rank-sqrt", 1), ("signed-rank-linear", 2), ("signed-rank-lr", 1)],
)
def test_simulated_pairs_stop_at_the_first_failure_that_settles_the_live_test(statistic, sides):
    test, _ = solved(statistic, (8, 8), "0.2", sides)
    lives = np.random.default_rng(3).exponential([[[1]], [[3]]], (2, 40, 8))
    ended = test.simulator("anticipative").simulate(list(lives), None)
    for run in range(40):
        for now in np.sort(lives[:, run], None):
            samples = (
                [Life.failed(Decimal(a)) if a <= now else running(now) for a in g]
                for g in lives[:, run]
            )
            if found := evaluate(test, *samples).finding:
                break
        assert (ended.rejected[run], ended.age[run]) == (found.verdict == "reject", now)


def chance_of(order, against):
    a, b, (family, k) = order.count("x"), order.count("y"), against.split(":")
    k, counts = (
        int(k),
        [(order[:n].count("x"), order[:n].count("y")) for n in range(len(order) + 1)],
    )
    if family == "lehmann":
        return Fraction(factorial(a) * factorial(b) * k**b, prod(i + k * j for i, j in counts[1:]))
    steps = zip(order, counts, strict=False)
    return prod(
        Fraction(k * (a - i) if g == "x" else b - j, k * (a - i) + b - j) for g, (i, j) in steps
    )


@pytest.mark.parametrize("against", ["ph:1", "ph:3", "lehmann:3"])
@pytest.mark.parametrize("statistic", ["maximal", "wilcoxon-min", "little"])
def test_exact_figures_against_enumeration(statistic, against):
    expected = reference.Enumerated(statistic, 6, 5, 4, "0.2", "constant")
    power = stage = destroyed = time = 0
    for order in reference.orders(6, 5):
        chance, stopped = (
            chance_of(order, against),
            expected.stopping_time(reference.placements(order)),
        )
        power, stage = power + chance * bool(stopped), stage + chance * (stopped or 0)
        seen = "y".join(order.split("y")[: stopped or 4]) + "y"
        left = [(6 - seen[:n].count("x"), 5 - seen[:n].count("y")) for n in range(len(seen))]
        destroyed += chance * len(seen)
        time += chance * sum(1 / (a + Fraction(b, int(against[-1]))) for a, b in left)
    test = design(statistic, 6, 5, 4, "0.2", "constant")
    found = characteristics(test, against, decide="y-failure").alternative
    assert (found.simulation, found.power) == (None, pytest.approx(float(power), abs=1e-12))
    assert found.expected_stage == pytest.approx(float(stage / power))
    assert found.units_destroyed == pytest.approx(float(destroyed))
    assert "lehmann" in against or found.expected_time == pytest.approx(float(time))


def test_times_in_an_engineers_units():
    """This test ends at the first candidate failure, which has a Weibull law of its own."""
    test = design("precedence", 10, 8, 1, "0.05", "final")
    found = characteristics(test, life_ratio=2, shape=1.7, scale=800, decide="y-failure")
    for operation, scale in ((found.null, 800), (found.alternative, 1600)):
        first = scale / 8 ** (1 / 1.7)
        assert operation.expected_time == pytest.approx(first * gamma(1 + 1 / 1.7), rel=1e-7)
        assert operation.time_90 == pytest.approx(first * log(10) ** (1 / 1.7), rel=1e-6)
    late = characteristics(test, "lehmann:3", decide="y-failure").alternative.time_90
    assert (1 - (1 - np.exp(-late)) ** 3) ** 8 == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize("against", ["ph:3", "lehmann:2.5"])
@pytest.mark.parametrize(
    "request_",
    [
        {"statistic": "weighted", "spending": "constant", "removals": [4, 0, 0, 2]},
        {"statistic": "sidak", "rho": 0.1},
        {"statistic": "chakraborti-desu", "n2": [5, 6]},
    ],
)
def test_simulation_agrees_with_the_exact_figures(request_, against):
    test, shares = design(**{"n1": 10, "n2": 10} | request_), []
    exact = characteristics(test, against, shape=2, scale=800)
    rough = characteristics(test, against, shape=2, scale=800, runs=20_000, progress=shares.append)
    assert (exact.null.power, shares[-1]) == (pytest.approx(test.size), 1)
    for ours, theirs in ((exact.null, rough.null), (exact.alternative, rough.alternative)):
        for name in FIGURES:
            error = 4 * theirs.simulation["errors"][name] + 1e-9
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=error), name


def test_a_simulation_is_seeded_and_its_errors_are_its_spread():
    test, pair = design("precedence", 10, 10, 4, "0.05", "best"), (stats.norm(9), stats.norm(10))
    runs = [characteristics(test, pair, runs=1000, seed=k).alternative for k in range(40)]
    assert characteristics(test, "norm(9):norm(loc=10)", runs=1000, seed=0).alternative == runs[0]
    for name in FIGURES:
        stated = np.mean([run.simulation["errors"][name] for run in runs])
        assert np.std([getattr(run, name) for run in runs]) == pytest.approx(stated, rel=0.35)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({}, "either as against or as life_ratio"),
        ({"against": "ph:0"}, "from 0.001 to 1000"),
        ({"against": "ph:nan"}, "from 0.001 to 1000"),
        ({"life_ratio": 2}, "needs the Weibull shape"),
        ({"life_ratio": 100, "shape": 5}, "to the power of shape"),
        ({"against": "norm(0,-1):norm()"}, "valid parameters"),
        ({"against": "poisson(1):poisson(2)"}, "continuous"),
        ({"against": "print(1):norm()"}, "is not ph:H"),
        ({"against": "norm():norm()", "shape": 2}, "go with life_ratio"),
        ({"against": "ph:2", "runs": 10**9}, "runs must be"),
    ],
)
def test_refusals(asked, cause):
    with pytest.raises(DesignError, match=cause):
        characteristics(design("rosenbaum", 5, 5), **asked)


@pytest.mark.parametrize(
    ("source", "most", "misprinted"),
    [
        (power_tables.table_5, 144, ["reshaped-beta"]),
        (
            power_tables.slides_lehmann,
            270,
            ["weighted, (0, 0, 7)", "maximal, (0, 0, 7)", "meier, (0, 2, 5)"],
        ),
        (power_tables.slides_shifted, 45, ["G(10)", "LN(0.1)"]),
        (power_tables.sidak, 66, []),
        (power_tables.miller, 118, []),
    ],
)
def test_the_papers_power_tables(source, most, misprinted):
    figures = list(islice(source(10_000), most))
    checked = [f for f in figures if not any(text in f.table + f.case for text in misprinted)]
    assert (len(figures), len(checked) > most / 2) == (most, True)
    assert [figure for figure in checked if not figure.agrees] == []
