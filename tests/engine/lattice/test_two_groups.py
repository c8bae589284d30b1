"""The weighted, Kaplan-Meier, exceedance and classical tests, against enumeration."""

from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import combinations
from math import ceil, comb

import numpy as np
import pytest
from scipy import stats

from engine import DesignError, NeverRejectsError, TooLargeError, design
from engine.core.interface import DecisionRules, Draw, Finding
from engine.core.lives import Bound, Life
from engine.core.spending import allowances
from engine.estimation.shift_bounds import Bounds, BoundsRequest
from engine.lattice.boundary import boundary
from engine.lattice.definitions import formulas_of
from engine.published.check import fluid
from engine.registry import spec_of
from tests.support import brute, reference
from tests.support.watching import after, check_timing, groups_of, running, solved, upper_tail

BETTER, WORSE = Finding("reject", "better"), Finding("reject", "worse")
NEITHER = Finding("not_rejected")
SCHEMES = [(6, 6, (0, 0, 3)), (6, 7, (2, 0, 2)), (7, 6, (1, 1, 0, 0)), (5, 7, (0, 2, 1, 0))]


@pytest.mark.parametrize(("n1", "n2", "removals"), SCHEMES)
@pytest.mark.parametrize("statistic", brute.STAGED)
def test_designs_with_removals(statistic, n1, n2, removals):
    for spending in reference.SPENDINGS:
        critical, size = brute.staged_design(statistic, n1, n2, removals, "0.2", spending)
        ask = partial(design, statistic, n1, n2, len(removals), "0.2", spending)
        if not size:
            with pytest.raises(NeverRejectsError):
                ask(removals=removals)
            continue
        found = ask(removals=removals)
        assert (list(found.critical), found.size) == (critical, float(size)), spending
        if not any(removals[:-1]):
            assert (ask().critical, ask().size) == (found.critical, found.size)


@pytest.mark.parametrize("statistic", brute.STAGED)
def test_floats_agree_with_long_exact_counts(statistic):
    spec = spec_of(statistic, 40, 45, 6, "0.05", "constant", removals=(9, 0, 7, 3, 0, 20))
    levels = allowances("constant", spec.alpha, 6)
    exact, rough = (boundary(formulas_of(spec)[0], levels, effort) for effort in (10**12, 0))
    assert (exact.error, exact.critical) == (0, rough.critical)
    assert abs(exact.spent[-1] - rough.spent[-1]) <= rough.error < 1e-9


def staged_rejects(statistic, n1, n2, r, alpha):
    scheme = (*[0] * (r - 1), n2 - r)
    critical, _ = brute.staged_design(statistic, n1, n2, scheme, alpha, "constant")
    return lambda order: any(
        d is not None
        and brute.staged_statistic(statistic, reference.placements(order)[:i], n1, n2, scheme) >= d
        for i, d in enumerate(critical, 1)
    )


@pytest.mark.parametrize("statistic", ["weighted", "weighted-maximal", "kaplan-meier"])
def test_staged_verdicts_come_when_they_are_certain(statistic):
    rejects = staged_rejects(statistic, 6, 5, 4, "0.2")
    test, _ = solved(statistic, (6, 5), "0.2", r=4, spending="constant")
    check_timing(test, {o: BETTER if rejects(o) else NEITHER for o in reference.orders(6, 5)})


# High values of each reject.
WHOLE = [
    ("sidak", {}, lambda order: brute.sidak(order, 0)),
    ("sidak", {"rho": "0.2"}, lambda order: brute.sidak(order, "0.2")),
    ("sidak", {"rho": "0.6"}, lambda order: brute.sidak(order, "0.6")),
    ("exceedance-max", {"rho": "0.2"}, lambda order: -brute.exceedance_max(order, "0.2")),
    ("tukey", {}, brute.tukey),
    ("haga", {}, brute.haga),
    ("rosenbaum", {}, lambda order: order.index("y")),
    ("control-median", {}, lambda o: -brute.control_count(o, ceil(o.count("x") / 2))),
    (
        "control-quantile",
        {"quantile": "0.7"},
        lambda o: -brute.control_count(o, ceil(o.count("x") * 0.7)),
    ),
    ("joint-median", {}, lambda order: -brute.joint_count(order, len(order) // 2)),
    ("joint-quantile", {"quantile": "0.4"}, lambda o: -brute.joint_count(o, len(o) * 2 // 5)),
]


@pytest.mark.parametrize("sizes", [(6, 5), (5, 7)])
@pytest.mark.parametrize(("statistic", "options", "value"), WHOLE)
def test_size_timing_and_p_values(statistic, options, value, sizes):
    values = {order: value(order) for order in reference.orders(*sizes)}
    least, size = upper_tail(values.values(), "0.2")
    test, law = solved(statistic, sizes, "0.2", **options)
    assert (test.size, test.size_error) == (float(size), 0)
    check_timing(test, {o: BETTER if v >= least else NEITHER for o, v in values.items()}, 3)
    for order in list(values)[::7]:
        exact = sum(v >= values[order] for v in values.values()) / len(values)
        weighing = after(test, order)
        if whole := weighing.complete(law):
            assert abs(whole["statistic"]) == abs(values[order])
            assert whole["p_value"] == pytest.approx(exact)
        if values[order] >= least:  # a stop comes before the statistic has its last value
            assert exact - 1e-12 <= weighing.outcome(law).p_value <= size + 1e-12


@pytest.mark.parametrize(
    ("statistic", "options", "value"), [case for case in WHOLE if "rho" not in case[1]][1:]
)
def test_two_sides(statistic, options, value):
    def mirrored(order):
        return value(order.translate(str.maketrans("xy", "yx")))

    orders = list(reference.orders(6, 5))
    cuts = [upper_tail(map(side, orders), "0.15")[0] for side in (value, mirrored)]
    high = {o: (value(o) >= cuts[0], mirrored(o) >= cuts[1]) for o in orders}
    test, _ = solved(statistic, (6, 5), "0.3", 2, **options)
    assert test.size == pytest.approx(sum(map(any, high.values())) / len(orders))
    verdicts = {(True, False): BETTER, (False, True): WORSE, (False, False): NEITHER}
    check_timing(test, {order: verdicts[sides] for order, sides in high.items()}, 3)


def test_sidak_at_400_a_group_against_a_simulation():
    test, rng = design("sidak", 400, 400, rho="0.1"), np.random.default_rng(1)
    x, y = np.sort(rng.random((2, 10_000, 400)))
    v = (y > x[:, [400 - 40 - 1]]).sum(1) + (x < y[:, [40]]).sum(1)
    assert test.size_error == 0
    assert (v >= test.critical[-1]).mean() == pytest.approx(test.size, abs=0.007)


def test_the_joint_median_test_is_fishers():
    test = design("joint-median", 60, 80)
    sizes = stats.hypergeom(140, 80, 70).cdf(range(71))
    assert test.size == pytest.approx(sizes[sizes <= 0.05].max())


@pytest.mark.parametrize(
    ("request_", "error", "cause"),
    [
        ({"statistic": "weighted", "removals": [4, 0, 0, 1]}, DesignError, "make 9 units"),
        ({"statistic": "weighted", "removals": [4, 4], "r": 3}, DesignError, "one for each"),
        ({"statistic": "weighted", "removals": [9, -1]}, DesignError, "at least 0"),
        ({"statistic": "weighted", "removals": [4, 4], "sides": 2}, DesignError, "one side"),
        ({"statistic": "wilcoxon-min", "removals": [4, 4]}, DesignError, "goes with precedence"),
        ({"statistic": "weighted"}, DesignError, "r is missing"),
        ({"statistic": "sidak", "rho": 1}, DesignError, "below 1"),
        ({"statistic": "sidak", "sides": 2}, DesignError, "no two-sided"),
        ({"statistic": "tukey", "r": 3}, DesignError, "leave out r"),
        ({"statistic": "tukey", "spending": "constant"}, DesignError, "leave out spending"),
        ({"statistic": "tukey", "quantile": 0.3}, DesignError, "quantile does not suit"),
        ({"statistic": "tukey", "n2": [5, 5]}, DesignError, "for more, use adaptive, mood-brown"),
        ({"statistic": "haga", "n1": 2, "n2": 2}, NeverRejectsError, "smallest sizes"),
        ({"statistic": "control-median", "n1": 3, "n2": 3}, NeverRejectsError, "smallest sizes"),
        ({"statistic": "sidak", "n1": 700}, TooLargeError, "632 units"),
        ({"statistic": "sen", "n2": [5] * 20}, TooLargeError, "21 groups"),
        ({"statistic": "slivka", "n1": 2, "n2": [2, 2]}, NeverRejectsError, "never reject"),
        ({"statistic": "signed-rank-sqrt", "n2": 9}, DesignError, "needs pairs"),
        ({"statistic": "signed-rank-sqrt", "n1": 4, "n2": 4}, NeverRejectsError, "more pairs"),
        ({"statistic": "signed-rank-lr", "n1": 201, "n2": 201}, TooLargeError, "201 pairs"),
        ({"statistic": "logrank", "hazard_ratio": 1}, DesignError, "above 1"),
        ({"statistic": "logrank", "n1": 3, "n2": 3}, NeverRejectsError, "higher hazard_ratio"),
    ],
)
def test_refusals(request_, error, cause):
    with pytest.raises(error, match=cause):
        design(**{"n1": 10, "n2": 10} | request_)


def chosen(n1, n2, **wanted):
    return Bounds.choose(
        BoundsRequest.of(spec_of("tukey", n1, n2, None, "0.05", None), **wanted), n1, n2
    )


def test_a_bound_has_the_confidence_that_enumeration_gives():
    for j, i in [(1, 1), (2, 5), (4, 3), (5, 6)]:
        miss = float(brute.bound_miss(6, 5, j, i))
        assert chosen(6, 5, lower=(j, i)).lower.miss == miss
        assert chosen(6, 5, upper=(j, i)).upper.miss == pytest.approx(1 - miss)
    early = chosen(15, 15, within=2).lower
    assert (early.j <= 2, early.miss <= 0.05) == (True, True)
    with pytest.raises(DesignError, match="no interval within the first 2"):
        chosen(15, 15, within=2, sides=2)


def test_an_interval_covers_as_often_as_it_says():
    bounds = chosen(7, 8, sides=2, confidence="0.9")

    def covers(order):
        x, y = ([k for k, group in enumerate(order) if group == name] for name in "xy")
        low, up = (y[pair.j - 1] - x[pair.i - 1] for pair in (bounds.lower, bounds.upper))
        return low < 0 < up

    share = Fraction(sum(map(covers, reference.orders(7, 8))), comb(15, 7))
    assert bounds.confidence == pytest.approx(float(share))
    assert share >= 0.9


def test_a_bound_is_reported_once_its_failures_are_known():
    assert chosen(10, 10).report(fluid())["lower"] == {
        "j": 3,
        "i": 7,
        "miss": pytest.approx(0.03489, abs=5e-6),
        "shift": Decimal("-0.50"),
        "ratio": Decimal("0.757281"),  # 1.56 and 2.06
    }
    bounds, y = chosen(2, 2, lower=(1, 2)), [Life.failed(Decimal(9), Bound(Decimal(8))), running(9)]
    first = Life.failed(Decimal(1))
    x = [[first, running(1)], [first, Life.failed(Decimal(4), Bound(Decimal(2)))]]
    shifts = [bounds.report(groups_of(lives, y))["lower"]["shift"] for lives in x]
    assert shifts == [None, 8 - 4]


@pytest.mark.parametrize("statistic", brute.STAGED)
def test_a_test_with_removals_is_run_at_its_size(statistic):
    """Over every order of failure and every draw, as each is asked for."""
    removals = (2, 1, 0)
    test, _ = solved(statistic, (4, 6), "0.45", spending="constant", removals=removals)

    def chance(order, seen, draws):
        lives = [Life.failed(Decimal(k)) if k <= seen else running(seen) for k in range(1, 11)]
        x, y = ([life for g, life in zip(order, lives, strict=True) if g == name] for name in "xy")
        weighing = test.evaluate(groups_of(x, y), DecisionRules(), draws)
        if weighing.finding:
            return Fraction(weighing.finding == BETTER)
        if due := weighing.due_draw:
            assert (due.age, due.size) == (seen, removals[due.stage - 1])
            ways = [Draw(due.stage, due.age, way) for way in combinations(due.among, due.size)]
            return sum(chance(order, seen, [*draws, draw]) for draw in ways) / len(ways)
        return chance(order, seen + 1, draws)

    orders = list(reference.orders(4, 6))
    size = sum(chance(order, 1, []) for order in orders) / len(orders)
    assert size == brute.staged_design(statistic, 4, 6, removals, "0.45", "constant")[1]
