"""The anytime-valid logrank test, against its definition in fractions."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.core.interface import Finding
from engine.core.lives import Bound, Life
from tests.support import brute, reference
from tests.support.watching import check_timing, evaluate, inspected, running, solved


def first_crossing(units, sides):
    """Of 1 / alpha = 4, for a hazard ratio of 3: the age, the direction and the e-value."""
    paths = (brute.e_values(units, h) for h in (3, Fraction(1, 3)))
    for (age, up), (_, down) in zip(*paths, strict=True):
        if (value := up if sides == 1 else (up + down) / 2) >= 4:
            return age, "better" if up > down else "worse", value
    return None


@pytest.mark.parametrize("sides", [1, 2])
def test_size_and_timing(sides):
    test, _ = solved("logrank", (6, 5), "0.25", sides, hazard_ratio=3)
    verdicts = {}
    for order in reference.orders(6, 5):
        found = first_crossing([(group, age, True) for age, group in enumerate(order)], sides)
        verdicts[order] = Finding("reject", found[1]) if found else Finding("not_rejected")
    rejections = sum(verdict.verdict == "reject" for verdict in verdicts.values())
    assert test.size == pytest.approx(rejections / len(verdicts))
    # With two sides, giving up rests on a bound and can come late.
    check_timing(test, verdicts, 3, late=[Finding("not_rejected")] * (sides - 1))


def unit(group, oldest):
    return st.tuples(st.just(group), st.integers(1, oldest), st.sampled_from([True, True, False]))


@pytest.mark.parametrize("sides", [1, 2])
@given(st.tuples(*[unit("x", 6)] * 6, *[unit("y", 12)] * 5))
def test_ties_and_withdrawals(sides, units):
    test, _ = solved("logrank", (6, 5), "0.25", sides, hazard_ratio=3)
    expected = first_crossing(units, sides)

    def life(age, failed, now):
        if age > now:
            return running(now)
        return Life.failed(Decimal(age)) if failed else Life.withdrawn(Bound(Decimal(age), True))

    for now in range(13):
        samples = ([life(*u[1:], now) for u in units if u[0] == group] for group in "xy")
        outcome = evaluate(test, *samples).outcome(None)
        if expected and now >= expected[0]:
            assert (outcome.age, outcome.finding.direction) == expected[:2]
            assert outcome.p_value == pytest.approx(float(1 / expected[2]))
        elif expected:
            assert outcome is None
    assert expected or outcome.finding.verdict == "not_rejected"


def test_a_large_design_is_simulated_and_within_villes_bound():
    test, _ = solved("logrank", (60, 60), "0.05")
    assert test.to_dict()["simulation"]["runs"] == 100_000
    assert 0.03 < test.size < 0.05 + test.size_error


def rejections(schedule, hazard, runs=600):
    """`schedule` gives the offset and the period of a group's k-th unit."""
    (test, _), rng, found = solved("logrank", (20, 20), "0.05"), random.Random(1), []
    for _ in range(runs):
        samples = (
            [inspected(rng.expovariate(rate), *schedule(group, k)) for k in range(20)]
            for group, rate in enumerate((hazard, 1))
        )
        found.append(evaluate(test, *samples).finding.verdict == "reject")
    return sum(found) / runs


SECOND = Decimal("0.0001")


@pytest.mark.parametrize("period", [Decimal("0.1"), Decimal("0.25"), Decimal("0.5")])
@pytest.mark.parametrize("hazard", [1, 3])
def test_a_scanned_sweep_is_the_tie_that_it_would_be_if_read_at_once(period, hazard):
    at_once = rejections(lambda group, k: (0, period), hazard)
    by_group = rejections(lambda group, k: (group * SECOND, period), hazard)
    by_channel = rejections(lambda group, k: ((20 * group + k) * SECOND / 4, period), hazard)
    assert by_group == pytest.approx(at_once, abs=0.01) == by_channel
    assert at_once <= 0.05 if hazard == 1 else at_once > 0.1


@pytest.mark.parametrize(
    "schedule",
    [
        lambda group, k: (0, Decimal("0.1") * (1 + 4 * group)),
        lambda group, k: (0, Decimal("0.5") * (1 + 4 * group)),
        lambda group, k: (Decimal("0.25") * group, Decimal("0.5")),
    ],
    ids=["a fifth as often", "and coarsely", "half a period later"],
)
def test_unequal_inspections_keep_the_size(schedule):
    assert rejections(schedule, 1) <= 0.05


@pytest.mark.parametrize("sides", [1, 2])
@given(st.lists(st.integers(1, 60), min_size=11, max_size=11, unique=True), st.integers(2, 9))
def test_intervals_that_overlap_favour_neither_verdict(sides, ages, period):
    """The baseline's ages are exact. Each candidate is found in an interval of its own length."""
    test, _ = solved("logrank", (6, 5), "0.25", sides, hazard_ratio=3)
    truth = first_crossing([("xy"[k > 5], age, True) for k, age in enumerate(ages)], sides)
    baseline = [Life.failed(Decimal(age)) for age in ages[:6]]
    spans = ((age + Decimal(k) / 8, period + 2 * k) for k, age in enumerate(ages[6:]))
    candidate = [Life.failed(end, Bound(max(end - long, Decimal(0)), True)) for end, long in spans]
    verdict = evaluate(test, baseline, candidate).finding.verdict
    assert verdict in ("inconclusive", "reject" if truth else "not_rejected")


def test_a_rig_that_is_a_little_behind_a_sweep_is_waited_for():
    test, _ = solved("logrank", (20, 20), "0.05", hazard_ratio=4)
    found = [Life.failed(Decimal(1000), Bound(Decimal(0), True))] * 8
    for behind, verdict in ((985, None), (1000, "reject")):
        others = [running(behind)] * 10
        finding = evaluate(
            test, found + [running(1000)] * 2 + others, [running(1000)] * 10 + others
        ).finding
        assert (finding and finding.verdict) == verdict
