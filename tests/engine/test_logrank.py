"""The anytime-valid logrank test, against its definition in fractions."""

from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.interface import Finding
from engine.lives import Bound, Life
from tests import brute, reference
from tests.engine.watching import check_timing, running, solved, weigh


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
        outcome = weigh(test, *samples).outcome(None)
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
