import doctest
import json
import re
from collections import Counter
from fractions import Fraction
from math import comb

import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine import Design, DesignError, NeverRejectsError, TooLargeError, design
from engine.core.spending import allowances
from engine.lattice.boundary import boundary
from engine.lattice.definitions import STAGED
from tests.support import reference
from tests.support.reference import Enumerated
from tests.support.servers import ROOT


@st.composite
def requests(draw, units=9, alphas=("0.01", "0.05", "0.1", "0.25", "0.5")):
    n1, n2 = draw(st.integers(1, units)), draw(st.integers(1, units))
    r = draw(st.integers(1, min(n2, 6)))
    shares = st.lists(st.integers(0, 5), min_size=r, max_size=r).filter(any)
    spending = draw(st.sampled_from(reference.SPENDINGS) | shares)
    return n1, n2, r, draw(st.sampled_from(alphas)), spending


@pytest.mark.parametrize("statistic", reference.STATISTICS)
@given(request=requests())
def test_designs_equal_the_enumeration(statistic, request):
    expected = Enumerated(statistic, *request)
    if expected.size == 0:
        with pytest.raises(NeverRejectsError):
            design(statistic, *request)
        return
    found = design(statistic, *request)
    assert list(found.critical) == expected.critical
    assert (found.size, found.size_error) == (float(expected.size), 0)
    assert Design.from_dict(json.loads(json.dumps(found.to_dict()))) == found


@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_counts_too_long_for_a_machine_word_equal_the_enumeration(statistic):
    for spending in ("extremes", "increasing"):
        expected = Enumerated(statistic, 14, 400, 4, "0.05", spending)
        found = design(statistic, 14, 400, 4, "0.05", spending)
        assert (list(found.critical), found.size) == (expected.critical, float(expected.size))


def by_dictionary(name, n1, n2, r, alpha, spending):
    """Merges the placement vectors that have the same future, to reach larger sizes."""
    total, budget, size, critical = comb(n1 + n2, n1), 0, 0, []
    states = {(): 1}
    for stage, share in enumerate(reference.shares(spending, Fraction(alpha), r), 1):
        budget += share
        example, ways, law = {}, Counter(), Counter()
        for m, count in states.items():
            for more in range(n1 - sum(m) + 1):
                longer = (*m, more)
                key = sum(longer), reference.statistic(name, longer, n1, n2, r)
                example.setdefault(key, longer)
                ways[key] += count
        for (failed, value), count in ways.items():
            law[value] += Fraction(count * comb(n1 + n2 - failed - stage, n2 - stage), total)
        d = max(law) + 1
        while size + law[d - 1] <= budget:
            d -= 1
            size += law[d]
        critical.append(d if d <= max(law) else None)
        states = {example[key]: count for key, count in ways.items() if key[1] < d}
    return critical, size


@pytest.mark.parametrize(
    ("statistic", "n1", "n2", "r"),
    [("precedence", 70, 70, 40), ("little", 32, 45, 24), ("maximal", 32, 45, 24)],
)
def test_counts_of_several_digits_are_exact(statistic, n1, n2, r):
    critical, size = by_dictionary(statistic, n1, n2, r, "0.05", "extremes")
    found = design(statistic, n1, n2, r, "0.05", "extremes")
    assert (list(found.critical), found.size) == (critical, float(size))


def test_wilcoxon_to_the_last_candidate_is_mann_whitney():
    # The Gaussian binomial coefficient generates the null law of Mann and Whitney's U.
    n, law = 40, [1] + [0] * 1600
    for k in range(1, n + 1):
        law = [c - (law[u - n - k] if u >= n + k else 0) for u, c in enumerate(law)]
        for u in range(k, len(law)):
            law[u] += law[u - k]
    u = next(u for u in range(len(law)) if 20 * sum(law[u:]) <= comb(2 * n, n))
    found = design("wilcoxon-min", n, n, n, 0.05, "final")
    assert found.critical[-1] == u - n * (3 * n + 1) // 2
    assert found.size == sum(law[u:]) / comb(2 * n, n)


def test_a_thousand_units_a_group_follow_the_hypergeometric_law():
    def tail(d):  # at least d of the first d + 99 failures are baseline ones
        ways = sum(comb(1000, k) * comb(1000, d + 99 - k) for k in range(d, d + 100))
        return Fraction(ways, comb(2000, d + 99))

    found = design("precedence", 1000, 1000, 100, 0.05, "final")
    d = found.critical[-1]
    assert tail(d) <= Fraction(1, 20) < tail(d - 1)
    assert (found.size, found.size_error) == (float(tail(d)), 0)


@pytest.mark.parametrize("effort", [0, 20_000])
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_floating_point_stays_within_its_error_bound(statistic, effort):
    formula = STAGED[statistic].formula(120, 90, 25)
    allowed = allowances("constant", Fraction(1, 20), 25)
    exact, rounded = boundary(formula, allowed), boundary(formula, allowed, effort)
    assert exact.error == 0 < rounded.error < 1e-9
    assert rounded.critical == exact.critical
    assert abs(rounded.spent[-1] - exact.spent[-1]) <= rounded.error


def test_floating_point_never_takes_a_tail_that_may_not_fit():
    formula = STAGED["precedence"].formula(3, 3, 1)
    assert boundary(formula, [Fraction(1, 20)], effort=0).critical == (None,)


def test_a_large_design_says_that_it_is_rounded():
    found = design("wilcoxon-min", 1000, 1000, 100, 0.05, "constant")
    assert 0 < found.size_error < 1e-8
    assert 0.049 < found.size + found.size_error <= 0.05


def test_a_size_equal_to_alpha_fits():
    assert design("precedence", 3, 3, 1, 0.05, "final").size == 1 / 20
    assert design("wilcoxon-max", 100, 1900, 60, 0.1, "extremes").to_dict()["spent"][0] == 1 / 20
    with pytest.raises(NeverRejectsError):
        design("precedence", 3, 3, 1, "0.04999999999999999999999999", "final")


@given(st.sampled_from(reference.STATISTICS), requests(units=7, alphas=("0.1", "0.25")))
def test_best_has_the_largest_size_of_the_sequential_four(statistic, request):
    sizes = {s: Enumerated(statistic, *request[:4], s).size for s in reference.SPENDINGS[1:]}
    if any(sizes.values()):
        found = design(statistic, *request[:4], "best")
        assert found.size == float(max(sizes.values())) == float(sizes[found.spending])


@pytest.mark.parametrize("statistic", reference.STATISTICS)
@pytest.mark.parametrize(("n1", "n2", "r"), [(2, 2, 1), (2, 3, 3), (1, 4, 2), (3, 2, 2)])
def test_a_design_that_never_rejects_names_the_smallest_sizes(statistic, n1, n2, r):
    def first(sizes):
        return next(s for s in sizes if Enumerated(statistic, *s, r, "0.05", "constant").size)

    with pytest.raises(NeverRejectsError) as refusal:
        design(statistic, n1, n2, r, 0.05, "constant")
    advice = str(refusal.value).split("work:")[1]
    named = {(int(a), int(b)) for a, b in re.findall(r"n1 = (\d+) and n2 = (\d+)", advice)}
    assert named == {
        first((n, n2) for n in range(n1, 999)),
        first((n1, n) for n in range(n2, 999)),
        first((n, n) for n in range(r, 999)),
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"statistic": "wilcoxon_min"}, "did you mean wilcoxon-min"),
        ({"spending": "even"}, "unknown spending 'even'"),
        ({"n1": 0}, "n1 .* at least 1"),
        ({"n2": 2.5}, "n2 .* whole number"),
        ({"r": 11}, "more failures than the 10 candidate"),
        ({"alpha": 5}, "alpha must be between"),
        ({"alpha": 0}, "alpha must be between"),
        ({"alpha": float("nan")}, "finite"),
        ({"alpha": "1e-999999999"}, "finite"),
        ({"alpha": "5%"}, "must be a number"),
        ({"spending": [1, 1]}, "2 shares"),
        ({"spending": [1, -1, 1]}, "negative"),
        ({"spending": [0, 0, 0]}, "all zero"),
    ],
)
def test_bad_requests_name_their_cause(change, cause):
    request = {"statistic": "little", "n1": 10, "n2": 10, "r": 3, "alpha": 0.05, "spending": "best"}
    with pytest.raises(DesignError, match=cause):
        design(**request | change)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (("precedence", 10**9, 10, 5), "limit of 5,000"),
        (("precedence", 5000, 5000, 5000), "the limit is r = 1000"),
        (("wilcoxon-min", 1000, 1000, 1000), r"the limit is r = 1\d\d"),
    ],
)
def test_requests_past_the_limits_are_refused(request_, cause):
    with pytest.raises(TooLargeError, match=cause):
        design(*request_, 0.05, "final")


def test_the_examples_in_the_docs():
    assert doctest.testmod(engine.registry) == (0, 2)
    assert doctest.testmod(engine.lattice.design) == (0, 4)
    assert doctest.testmod(engine.operating.assessment) == (0, 5)
    page = str(ROOT / "docs/statistics.md")
    assert doctest.testfile(page, module_relative=False, encoding="utf-8") == (0, 5)
