"""The comparison against R 4.2 with survival 3.5-3. Each test names the call behind its figures."""

from math import inf

import pytest

from engine.comparison.comparison import compare
from engine.comparison.lives import LifeTable, Record

OLD = [310, 420, 420, 505, 560, 640, 700, 810, -350, -900]
NEW = [420, 690, 760, 880, 1010, 1150, -500, -1200, -1200, -1200]
"""A negative age is a suspension."""


def records(*groups):
    return [
        Record(group, abs(age), age if age >= 0 else inf)
        for group, ages in enumerate(groups)
        for age in ages
    ]


def compared(units):
    return compare(LifeTable.of(units), ["old", "new", "third"][: 1 + max(u.group for u in units)])


def same(*figures):
    return pytest.approx(figures, rel=1e-5)


def ratio_of(found):
    ratio = found.life_ratio
    return ratio.estimate, ratio.lower, ratio.upper, ratio.shape


def test_suspensions_and_ties():
    """survdiff(Surv(t, e) ~ g), and survreg of each group and of both."""
    found = compared(records(OLD, NEW))
    assert (found.logrank.chi_square, found.logrank.p_value) == same(5.8781716, 0.015329732)
    old, new = found.weibull.values()
    assert (old.shape, *old.shape_bounds) == same(3.1829671, 1.8539244, 5.4647748)
    assert (old.scale, *old.scale_bounds) == same(671.00451, 538.19869, 836.58149)
    assert (old.b10, *old.b10_bounds) == same(330.88565, 206.64044, 529.83487)
    assert (new.shape, new.scale, new.b10) == same(3.0792264, 1158.5198, 557.84219)
    assert ratio_of(found) == same(1.7255403, 1.2264734, 2.4276836, 3.1425462)
    assert (found.life_ratio.shapes_p_value,) == same(0.94081683)


def test_the_curve_and_its_band():
    """survfit(Surv(t, e) ~ 1, conf.type = "log-log")."""
    curve = compared(records(OLD, NEW)).curve("old")
    at = {age: values for age, *values in zip(*curve[:4], strict=True)}
    assert tuple(at[420]) == same(0.675, 0.2905853574, 0.88249673)
    assert tuple(at[810]) == same(0.1125, 0.0061985813, 0.39101753)


def test_strata():
    """survdiff(... ~ g + strata(s)), and survreg(... ~ g + factor(s))."""
    found = compared([unit._replace(stratum=k % 2) for k, unit in enumerate(records(OLD, NEW))])
    assert (found.logrank.chi_square, found.logrank.p_value) == same(6.5474939, 0.0105032)
    assert ratio_of(found) == same(1.7562857, 1.2815289, 2.4069216, 3.4092188)


def test_intervals():
    """survreg(Surv(lo, hi, type = "interval2") ~ g), and survdiff on the ends."""
    readouts = [0, 168, 500, 1_000, 2_000, inf]
    found = compared(
        [
            Record(group, readouts[k], readouts[k + 1])
            for group, counts in enumerate([(3, 5, 6, 2, 4), (1, 2, 4, 5, 8)])
            for k, count in enumerate(counts)
            for _ in range(count)
        ]
    )
    old = found.weibull["old"]
    assert (old.shape, old.scale, *old.b10_bounds) == same(
        0.88338654, 1054.3334, 21.69066, 314.05929
    )
    assert ratio_of(found) == same(2.1220678, 0.9701159, 4.6418905, 0.9847801)
    assert (found.logrank.chi_square, found.life_ratio.shapes_p_value) == same(3.76029, 0.43083786)


def test_delayed_entry():
    """The score test of coxph(Surv(entry, t, e) ~ g, ties = "exact"). survreg has no delayed entry,
    so the ratio is from optim on dweibull and pweibull."""
    entries = [0] * 7 + [600, 0, 0, 0, 400, 400, 400, 700, 0, 0, 400, 400, 0]
    found = compared([u._replace(entry=e) for u, e in zip(records(OLD, NEW), entries, strict=True)])
    assert (found.logrank.chi_square,) == same(5.2473056)
    assert ratio_of(found) == same(1.7522916, 1.2186593, 2.5195933, 2.9377608)


def test_three_groups():
    test = compared(records(OLD, NEW, [1.3 * age for age in OLD])).logrank
    assert (test.chi_square, test.degrees_of_freedom, test.p_value) == same(
        7.0489081, 2, 0.029467891
    )


def test_a_group_without_a_failure_gives_one_bound():
    """Where the profile of survreg(... ~ offset(r * g)) is qchisq(0.95, 1) / 2 below its limit."""
    unfailed = [-1_000] * 10
    assert ratio_of(compared(records(OLD, unfailed)))[:3] == (None, pytest.approx(2.2771857), None)
    reversed_ = ratio_of(compared(records(unfailed, OLD)))[:3]
    assert reversed_ == (None, None, pytest.approx(1 / 2.2771857))


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_the_unit_of_age_does_not_matter(factor):
    found = compared(records(*([factor * age for age in ages] for ages in (OLD, NEW))))
    assert ratio_of(found) == same(1.7255403, 1.2264734, 2.4276836, 3.1425462)


@pytest.mark.parametrize(
    "units",
    [
        records([5, -9], [-9, -9]),
        records([-5], [-9]),
        records([5, 5, 5], [7, 7]),
        records([0, 0], [0, -0.1]),
        [Record(group, *span) for group in (0, 1) for span in [(0, 168), (168, inf)] * 5],
    ],
)
def test_data_that_fix_no_shape_give_no_fit(units):
    found = compared(units)
    assert (found.life_ratio, set(found.weibull.values())) == (None, {None})


def test_a_scanned_sweep_is_one_tie():
    spans = [(0, 168), (168, inf)], [(0, 168.003), (168.003, inf)]
    found = compared([Record(group, *span) for group in (0, 1) for span in spans[group] * 10])
    assert found.logrank.p_value == pytest.approx(1)
