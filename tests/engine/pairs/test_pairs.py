"""The paired tests, against every sequence of signed ranks."""

from decimal import Decimal
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.core.lives import Life
from tests.support import brute
from tests.support.watching import evaluate, running, solved

N, ALPHA, BETA = 5, Fraction("0.2"), Fraction("0.3")
TESTS = [
    ("signed-rank-linear", 1),
    ("signed-rank-linear", 2),
    ("signed-rank-sqrt", 1),
    ("signed-rank-sqrt", 2),
    ("signed-rank-lr", 1),
]


def made(statistic, sides, pairs=N):
    options = {"hazard_ratio": 3, "beta": "0.3"} if statistic == "signed-rank-lr" else {}
    test, _ = solved(statistic, (pairs, pairs), "0.2", sides, **options)
    return test, Fraction(str(test.to_dict()["rule"]["constant"]))


def direction(statistic, sides, constant, differences):
    """By the papers' definitions. None if it does not reject."""
    for n in range(1, len(differences) + 1):
        if statistic == "signed-rank-lr":
            ratio = brute.weed_ratio(differences[:n], Fraction(1, 3))
            if ratio >= constant or ratio <= BETA / (1 - ALPHA):
                return "better" if ratio >= constant else None
            continue
        total = brute.signed_rank(differences[:n])
        scale = n * n if statistic == "signed-rank-linear" else n * (n + 1) * (2 * n + 1) // 6
        if total**2 > constant**2 * scale and (total > 0 or sides == 2):
            return "better" if total > 0 else "worse"
    return None


def told(test, differences, pairs=N):
    unheard = [running(0)] * (pairs - len(differences))
    sides = ([Life.failed(Decimal(9 + max(0, k * d))) for d in differences] for k in (-1, 1))
    return evaluate(test, *(lives + unheard for lives in sides)).finding


@pytest.mark.parametrize(("statistic", "sides"), TESTS)
def test_the_constant_is_the_least_that_fits_and_verdicts_come_when_certain(statistic, sides):
    test, constant = made(statistic, sides)
    verdicts = {s: direction(statistic, sides, constant, s) for s in brute.signed_sequences(N)}
    assert test.size == sum(map(bool, verdicts.values())) / len(verdicts) <= ALPHA
    lower = constant - Fraction(1, 1000)
    assert brute.pair_size(N, lambda s: direction(statistic, sides, lower, s)) > ALPHA

    def pattern(differences):
        sizes = sorted(map(abs, differences))
        return tuple((sizes.index(abs(d)), d > 0) for d in differences)

    possible = {}
    for sequence, verdict in verdicts.items():
        for n in range(N + 1):
            possible.setdefault(pattern(sequence[:n]), set()).add(verdict)
    for sequence in islice(verdicts, 0, None, 13):
        for n in range(N + 1):
            found, open_ = told(test, sequence[:n]), possible[pattern(sequence[:n])]
            assert ({found.direction} if found else None) == (open_ if len(open_) == 1 else None)


@pytest.mark.parametrize(("statistic", "sides"), TESTS)
@given(st.permutations(range(1, N + 1)), st.data())
def test_running_units_and_rounded_ages_never_give_a_wrong_verdict(statistic, sides, ranks, data):
    test, constant = made(statistic, sides)
    differences = [rank * data.draw(st.sampled_from([1, 1, -1])) for rank in ranks]
    truth = direction(statistic, sides, constant, differences)
    rounded = (int(d / 2) for d in differences)  # zeros and ties
    found = told(test, list(rounded))
    assert found.verdict == "inconclusive" or found.direction == truth

    firsts = data.draw(st.lists(st.integers(1, 6), min_size=N, max_size=N))
    lives = [
        [age + max(0, k * d) for age, d in zip(firsts, differences, strict=True)] for k in (-1, 1)
    ]
    seen = []
    for now in range(12):
        samples = (
            [Life.failed(Decimal(a)) if a <= now else running(now) for a in g] for g in lives
        )
        weighing = evaluate(test, *samples)
        seen += [(now, weighing.finding.direction)] if weighing.finding else []
    assert {found for _, found in seen} == {truth}
    assert weighing.outcome(None).age == seen[0][0]


def test_a_zero_or_a_tie_that_matters_is_inconclusive():
    test, _ = solved("signed-rank-linear", (5, 5), "0.05")  # only five positive differences reject
    assert told(test, [1, 1, 1, 2, 2]).verdict == "reject"
    assert told(test, [1, 1, 0, 2, 2]).verdict == "inconclusive"
    assert told(test, [1, 1, 0, -2]).verdict == "not_rejected"


@pytest.mark.parametrize(("statistic", "sides"), TESTS[1::2] + TESTS[-1:])
def test_beyond_20_pairs_the_size_is_simulated_with_a_margin(statistic, sides):
    test, constant = made(statistic, sides, 21)
    assert test.to_dict()["simulation"] == {"runs": 100_000, "seed": 20_130_101}
    assert test.size + test.size_error <= ALPHA
    samples = np.random.default_rng(2).normal(size=(400, 21)).tolist()
    hits = sum(bool(direction(statistic, sides, constant, sample)) for sample in samples)
    assert hits / 400 == pytest.approx(test.size, abs=0.05)
