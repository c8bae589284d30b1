"""The benchmark's rivals of `adaptive` are the tests that they are named for."""

from math import exp, inf, log

import numpy as np
import pytest
from scipy import stats

from benchmarks.tuning import Figures, Sample, matched
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions, Seen, observe
from tests.support import rivals

OVERSHOOT = 0.583
"""A walk of unit normal steps passes a distant bound by this much on average (Siegmund 1985)."""


def one_run(ages, rigs=1):
    """A negative age is a suspension. The units are dealt to the rigs in turn."""
    ages = np.array([ages], dtype=float)
    return Seen(abs(ages), np.where(ages > 0, ages, inf), np.arange(ages.size) % rigs)


def normal_walks(steps, variance_each, drift=0):
    """A score as large samples have it."""
    random = np.random.RandomState(1)
    score = random.normal(drift * variance_each, variance_each**0.5, (steps, 40_000)).cumsum(0)
    count = np.indices(score.shape)[0] + 1
    return rivals.Paths(score, count * variance_each, count)


def test_the_score_on_the_remission_times_of_freireich_and_others():
    """R's survdiff on `MASS::gehan` expects 10.7 of the 21, with a chi-square of 16.8."""
    control = [1, 1, 2, 2, 3, 4, 4, 5, 5, 8, 8, 8, 8, 11, 11, 12, 12, 15, 17, 22, 23]
    relapsed = [6, 6, 6, 7, 10, 13, 16, 22, 23]
    censored = [-6, -9, -10, -11, -17, -19, -20, -25, -32, -32, -34, -35]
    whole = rivals.logrank_paths(one_run(control), one_run(relapsed + censored)).at((-1, 0))
    assert 21 - whole.score == pytest.approx(10.7, abs=0.05)
    assert whole.z**2 == pytest.approx(16.8, abs=0.05)
    assert whole.age == 23  # when the last control relapsed, and nothing was left to compare


def test_the_score_within_two_rigs():
    """R 4.2's survdiff(Surv(t, e) ~ g + strata(s))."""
    old = one_run([310, 420, 420, 505, 560, 640, 700, 810, -350, -900], rigs=2)
    new = one_run([420, 690, 760, 880, 1010, 1150, -500, -1200, -1200, -1200], rigs=2)
    assert rivals.logrank_paths(old, new).z[-1, 0] ** 2 == pytest.approx(6.5474939, rel=1e-5)


def test_each_look_is_scipys_test_on_what_was_known_by_then():
    lab = Conditions(inspect_every=0.2, withdrawals=0.3, withdrawals_by=0.5)
    groups = observe(Weibull("ph", 3), (12, 12), lab, 5, np.random.RandomState(1)).groups
    paths = rivals.logrank_paths(*groups)
    for row, run in np.ndindex(10, 5):
        now = np.sort(np.concatenate([own.latest[run] for own in groups]))[row]
        known = [
            stats.CensoredData.right_censored(
                own.last_word[run].clip(max=now), own.latest[run] > now
            )
            for own in groups
        ]
        assert paths.z[row, run] == pytest.approx(stats.logrank(*known).statistic, abs=1e-5)


def test_five_looks_have_pococks_size():
    """Pocock (1977): a bound of 2.413 at five looks has a size of 0.025 on each side."""
    never = -99
    settings = [2.413, 0, *[0] * 4, *[never] * 4, *[2] * 5]
    stops = rivals.five_looks(settings, normal_walks(10, 1))
    assert stops.claims.mean() == pytest.approx(0.025, abs=0.002)


def test_five_looks_give_up_at_the_first_look_that_is_under_its_bound():
    z = np.array([[-1, 0.1, 0.1, 0.1, 3], [3, 0.4, 0.6, 0.6, -3], *[[3, 3, 1.9, 1.9, -3]] * 3])
    z[-1, 3] = 2
    paths = rivals.Paths(z, np.ones_like(z), np.indices(z.shape)[0] + 1)
    stops = rivals.five_looks([2, 0, 1, 1, 0, 0, 0, 0.5, 1, 1.5, *[1] * 5], paths)
    assert stops.age.tolist() == [1, 2, 5, 5, 1]
    assert stops.claims.tolist() == [False, False, False, True, True]


def test_walds_test_has_the_size_and_power_of_his_formulas():
    """For a drift of 1, the log of the likelihood ratio is the score less half the variance."""
    upper, lower = 2.5, -1.3
    high = exp(upper + OVERSHOOT * 0.5)
    low = exp(lower - OVERSHOOT * 0.5)
    size = (1 - low) / (high - low)
    settings = [upper, lower, 0.5, 120, 0.5]
    null, gained = (rivals.wald(settings, normal_walks(120, 0.25, drift)) for drift in (0, 1))
    assert null.claims.mean() == pytest.approx(size, abs=0.004)
    assert gained.claims.mean() == pytest.approx(size * high, abs=0.008)


def test_the_triangular_test_has_whiteheads_size_and_power():
    """Whitehead and Stratton (1983): slopes of 1/4 and 3/4 of the drift make both errors alpha."""
    height = 2 * log(1 / (2 * 0.05)) - OVERSHOOT * 0.5
    settings = [height, -height, 0.5, 80, 0.5, 0.25]
    null, gained = (rivals.triangular(settings, normal_walks(80, 0.25, drift)) for drift in (0, 1))
    assert null.claims.mean() == pytest.approx(0.05, abs=0.004)
    assert gained.claims.mean() == pytest.approx(0.95, abs=0.004)


def test_matching_a_fixed_test_finds_schoenfelds_number_of_failures():
    """Schoenfeld (1981), for a hazard ratio of 3: 4 (1.645 + 0.842)² / log(3)² is 20.5."""
    null, gained = (normal_walks(40, 0.25, drift) for drift in (0, log(3)))
    sample = Sample(null, gained, Figures(size=0.05, power=0.8, time=inf))
    critical, failures = matched(rivals.fixed, np.array([1.4, 25]), sample)
    assert critical == pytest.approx(1.645, abs=0.03)
    assert failures == pytest.approx(20.5, abs=0.6)
