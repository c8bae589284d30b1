"""The searched rule, judged by a recursion in fractions that reads only its two lists."""

from fractions import Fraction
from itertools import combinations_with_replacement, product

import pytest

from engine import DesignError, TooLargeError, UnreachableError, characteristics, design
from engine.core.interface import Finding
from engine.core.options import Options
from engine.registry import CATALOGUE
from tests.support import reference
from tests.support.brute import fares, rejects
from tests.support.watching import after, check_timing, solved


def test_it_beats_the_coarse_search_of_the_same_problem():
    test = design("optimal", 15, 20, against="ph:3", power="0.668")
    (size, time_0, _), (power, time_1, _) = (fares(test.to_dict(), 15, 20, h) for h in (1, 3))
    assert (test.size, test.size_error) == (float(size), 0)
    assert (size <= Fraction(1, 20), power >= Fraction("0.668")) == (True, True)
    assert time_0 + time_1 < 0.821
    found = characteristics(test, "ph:3")
    assert found.alternative.expected_time == pytest.approx(float(time_1))


@pytest.mark.parametrize(
    ("alpha", "power", "minimise"),
    [("0.1", "0.5", "time"), ("0.25", "0.7", "time"), ("0.2", "0.6", "units")],
)
def test_it_finds_the_best_of_all_rules_on_a_small_lattice(alpha, power, minimise):
    def cost(rule):
        null, other = (fares(rule, 4, 4, h) for h in (1, 4))
        fits = null[0] <= Fraction(alpha) and other[0] >= Fraction(power)
        return null[k := 1 + (minimise == "units")] + other[k] if fits else 99

    highs, lows = (combinations_with_replacement(range(low, 5), n) for low, n in ((1, 4), (-1, 3)))
    every = (
        {
            "reject_at": [
                *(n if n > m else None for n, m in zip(high, (-1, *low), strict=True)),
                None,
            ]
        }
        | {"accept_at": [None, *low, 4]}
        for high, low in product(highs, lows)
        if all(n > m or m == 4 for n, m in zip(high[1:], low, strict=True))
    )
    found = design("optimal", 4, 4, alpha=alpha, against="ph:4", power=power, minimise=minimise)
    assert cost(found.to_dict()) == min(map(cost, every)) < 99


def test_it_runs_as_its_lists_say_with_exact_p_values():
    test, law = solved("optimal", (7, 6), "0.1", against="ph:4", power="0.6")
    verdicts, stops = {}, {}
    for order in reference.orders(7, 6):
        cells = ((order[:k].count("x"), order[:k].count("y")) for k in range(14))
        stops[order] = i, j = next(c for c in cells if rejects(test.to_dict(), *c) is not None)
        rejected = rejects(test.to_dict(), i, j)
        verdicts[order] = Finding("reject", "better") if rejected else Finding("not_rejected")
    check_timing(test, verdicts, 5)
    columns = [j for order, (_, j) in stops.items() if verdicts[order].direction]
    for order in list(stops)[::17]:
        share = sum(j <= stops[order][1] for j in columns) / len(stops)
        expected = pytest.approx(share) if verdicts[order].direction else None
        assert after(test, order).outcome(law).p_value == expected


def test_a_cap_a_shape_and_a_lehmann_gain():
    capped = design("optimal", 15, 20, 7, against="ph:3", power="0.668").to_dict()
    assert (capped["r"], capped["accept_at"][7]) == (7, 15)
    assert fares(capped, 15, 20, 3)[0] >= Fraction("0.668")
    for gain in ({"against": "lehmann:3"}, {"life_ratio": 1.5, "shape": 3}):
        found = characteristics(design("optimal", 15, 20, **gain), **gain)
        assert 0.8 <= found.alternative.power < 0.805


def test_a_size_equal_to_alpha_fits():
    assert design("optimal", 3, 3, against="ph:20", power="0.5").size == 0.05


def test_large_groups_need_only_their_first_failures():
    test = design("optimal", 1000, 1000, against="ph:3")
    size, _, failures = fares(test.to_dict(), 1000, 1000, 1)
    assert (size <= Fraction(1, 20), failures < 15) == (True, True)


@pytest.mark.parametrize(
    ("asked", "error", "cause"),
    [
        ({}, DesignError, "needs the gain that matters"),
        ({"against": "ph:0.5"}, DesignError, "above 1"),
        ({"against": "shifted-normal"}, DesignError, "needs the gain that matters"),
        ({"against": "ph:2"}, UnreachableError, r"the most is 0\.3"),
        ({"against": "ph:9", "sides": 2}, DesignError, "no two-sided"),
        ({"against": "ph:9", "minimise": "cost"}, DesignError, "time, units"),
        ({"against": "ph:1.2", "n1": 5000, "n2": 200}, TooLargeError, "smaller r"),
        ({"reject_at": [3, 4]}, DesignError, "above alpha"),
        ({"reject_at": [6, 5]}, DesignError, "never fall"),
        ({"reject_at": [6, 7], "accept_at": [0]}, DesignError, "start with -1"),
    ],
)
def test_refusals(asked, error, cause):
    with pytest.raises(error, match=cause):
        design(**{"statistic": "optimal", "n1": 10, "n2": 10} | asked)


def test_every_option_has_a_stored_form():
    options = Options(removals=(1, 0), power=Fraction(4, 5), minimise="time")
    assert options.to_dict() == {"removals": [1, 0], "power": 0.8, "minimise": "time"}
    assert Options.from_dict(options.to_dict(), CATALOGUE.options) == options
