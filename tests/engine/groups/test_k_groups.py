"""The K-group tests, against enumeration."""

from decimal import Decimal
from fractions import Fraction
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine import design
from engine.core.interface import Finding
from engine.core.lives import Bound, Life
from tests.support import brute
from tests.support.watching import after, check_timing, evaluate, solved, upper_tail

SIZES, RANK = (5, 3, 2), 3
VALUES = {  # high ones reject
    "mood-brown": brute.mood_brown,
    "sen": lambda order: brute.sen(order, RANK),
    "chakraborti-desu": lambda order: -brute.chakraborti_desu(order, RANK),
    "chakraborti-desu-ordered": lambda order: -brute.chakraborti_desu_ordered(order, RANK),
    "gore-rao-sahasrabudhe": lambda order: -brute.gore(order),
}
NEITHER = Finding("not_rejected")


@cache
def enumerated(statistic):
    values = {order: VALUES[statistic](order) for order in brute.k_orders(SIZES)}
    return values, *upper_tail(values.values(), "0.25")


@pytest.mark.parametrize("statistic", VALUES)
def test_size_timing_and_p_values(statistic):
    (values, least, size), (test, law) = enumerated(statistic), solved(statistic, SIZES, "0.25")
    assert (test.size, test.size_error) == (float(size), 0)
    assert test.critical == (pytest.approx(float(abs(least))),)
    rejection = Finding("reject", None if statistic in ("mood-brown", "sen") else "better")
    check_timing(test, {o: rejection if v >= least else NEITHER for o, v in values.items()}, 11)
    for order in list(values)[::101]:
        exact = sum(v >= values[order] for v in values.values()) / len(values)
        expected = {"statistic": float(abs(values[order])), "p_value": exact}
        assert after(test, order).complete(law) == pytest.approx(expected)


@pytest.mark.parametrize("statistic", VALUES)
@given(st.permutations([0] * 5 + [1] * 3 + [2] * 2), st.data())
def test_blurred_ages_never_give_a_verdict_that_the_true_ones_would_not(statistic, order, data):
    (values, least, _), (test, _) = enumerated(statistic), solved(statistic, SIZES, "0.25")
    samples = [[], [], []]
    for age, group in enumerate(order, 1):
        low = Bound(Decimal(max(0, age - data.draw(st.sampled_from([0, 0, 0, 1, 3])))))
        found = Life.failed(Decimal(age + data.draw(st.sampled_from([0, 0, 1]))), low)
        samples[group].append(data.draw(st.sampled_from([found] * 6 + [Life.withdrawn(low)])))
    truth = "reject" if values[tuple(order)] >= least else "not_rejected"
    assert evaluate(test, *samples).finding.verdict in (truth, "inconclusive")


@pytest.mark.parametrize("statistic", VALUES)
def test_a_simulated_size_is_near_the_exact_one_and_keeps_a_margin(statistic, monkeypatch):
    exact = design(statistic, 21, [17, 23, 19])
    monkeypatch.setattr("engine.groups.scores._EXACT_STEPS", 0)
    rough = design(statistic, 21, [17, 23, 19])
    assert (exact.to_dict()["simulation"], rough.to_dict()["simulation"]["runs"]) == (None, 400_000)
    assert rough.size + rough.size_error <= 0.05
    assert rough.size == pytest.approx(exact.size, abs=0.003)


@pytest.mark.parametrize("sizes", [(5, 3, 3), (5, 4, 2)])
def test_slivka_names_winners_and_holds_the_family_wise_error(sizes):
    test, _ = solved("slivka", sizes, "0.45", quantile="0.8")
    verdicts = {}
    for order in brute.k_orders(sizes):
        each = enumerate(zip(brute.before_control(order, 4), test.critical, strict=True), 1)
        winners = tuple(f"g{k}" for k, (count, cut) in each if cut is not None and count <= cut)
        verdicts[order] = Finding("reject", "better", winners) if winners else NEITHER
    assert {verdict.winners for verdict in verdicts.values()} >= {("g1",), ("g2",), ("g1", "g2")}
    error = Fraction(sum(verdict != NEITHER for verdict in verdicts.values()), len(verdicts))
    assert test.size == float(error) <= 0.45
    check_timing(test, verdicts, 23)
    higher = [cut + 1 for cut in test.critical]
    wins = (any(map(int.__le__, brute.before_control(order, 4), higher)) for order in verdicts)
    assert sum(wins) / len(verdicts) > 0.45
