"""The rule for deciding, against brute force over every order of failure."""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine import STATISTICS, design
from engine.core.interface import DecisionRules
from engine.core.lives import Bound, Life, Lives
from engine.core.null_law import NullLaw
from engine.lattice.corridor import Corridor, placements
from engine.lattice.evaluation import CorridorEvaluation
from engine.lattice.family import STAGED
from engine.lattice.verdict import Evidence
from engine.registry import spec_of
from tests.support import reference
from tests.support.watching import groups_of, running, solved

DESIGNS = [
    (5, 5, 3, "0.1", "extremes"),
    (6, 4, 4, "0.25", "increasing"),
    (5, 6, 4, "0.25", "final"),
]


@cache
def both(statistic, request):
    return design(statistic, *request), reference.Enumerated(statistic, *request)


def watcher(test, sizes, timing, law=None):
    """Gives the first outcome as units fail in a given order, the k-th at age k."""

    @cache
    def outcome_after(seen):
        groups = {group: Lives({"rig": size}) for group, size in zip("xy", sizes, strict=True)}
        for age, group in enumerate(seen, 1):
            groups[group].replace("rig", None, Life.failed(Decimal(age)))
            for lives in groups.values():
                lives.vouch("rig", Bound(Decimal(age), True))
        known = groups["x"].known(), groups["y"].known()
        return Evidence(test.sides, *known, DecisionRules(timing=timing)).outcome(law)

    def watch(order):
        for age in range(1, len(order) + 1):
            if outcome := outcome_after(order[:age]):
                assert outcome.age == age
                return outcome
        raise AssertionError("complete data must give a verdict")

    return watch


@pytest.mark.parametrize("request_", DESIGNS)
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_the_verdict_comes_at_the_first_failure_that_makes_it_certain(statistic, request_):
    test, expected = both(statistic, request_)
    rejects = {
        o: expected.rejects(reference.placements(o)) for o in reference.orders(*request_[:2])
    }
    watch = watcher(test, request_[:2], "anticipative")
    for order, rejected in rejects.items():
        certain = next(
            k
            for k in range(len(order) + 1)
            if all(v == rejected for other, v in rejects.items() if other.startswith(order[:k]))
        )
        outcome = watch(order)
        assert outcome.finding.verdict == ("reject" if rejected else "not_rejected")
        assert outcome.age == certain
        seen = order[:certain] + ("y" if rejected else "")
        assert outcome.placements == reference.placements(seen)
        assert outcome.stage == seen.count("y")
        if rejected:
            assert outcome.stage == expected.stopping_time(reference.placements(order))


@pytest.mark.parametrize("request_", DESIGNS)
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_y_failure_timing_is_algorithm_a3(statistic, request_):
    test, expected = both(statistic, request_)
    watch = watcher(test, request_[:2], "y-failure")
    for order in reference.orders(expected.n1, expected.n2):
        m = reference.placements(order)
        stopped = expected.stopping_time(m)
        stage = stopped or expected.r
        outcome = watch(order)
        assert outcome.finding.verdict == ("reject" if stopped else "not_rejected")
        assert (outcome.stage, outcome.placements) == (stage, m[:stage])
        assert outcome.age == sum(m[:stage]) + stage


@pytest.mark.parametrize("statistic", reference.STATISTICS)
@given(st.sampled_from(DESIGNS), st.data())
def test_a_corridor_is_settled_only_when_all_its_paths_agree(statistic, request_, data):
    test, expected = both(statistic, request_)
    paths = list(combinations_with_replacement(range(expected.n1 + 1), expected.r))
    one, other = data.draw(st.sampled_from(paths)), data.draw(st.sampled_from(paths))
    corridor = Corridor(list(map(min, one, other)), list(map(max, one, other)))
    verdicts = {
        expected.rejects(placements(path))
        for path in paths
        if all(low <= count <= high for count, low, high in zip(path, *corridor, strict=True))
    }
    assert test.sides[0].must_reject(corridor) == (verdicts == {True})
    assert test.sides[0].may_reject(corridor) == (True in verdicts)


@pytest.mark.parametrize("timing", ["anticipative", "y-failure"])
@pytest.mark.parametrize("request_", DESIGNS)
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_p_values_are_the_share_of_orders_at_least_as_extreme(statistic, request_, timing):
    test, law = STAGED.solve(spec_of(statistic, *request_))
    law, expected = NullLaw.from_bytes(law.to_bytes()), both(statistic, request_)[1]
    ranks = {o: expected.rank(reference.placements(o)) for o in reference.orders(*request_[:2])}
    watch = watcher(test, request_[:2], timing, law)
    for order in ranks:
        outcome = watch(order)
        seen = order[: int(outcome.age)]
        complete = seen.count("y") == expected.r or seen.count("x") == expected.n1
        if outcome.finding.verdict == "not_rejected" and not complete:
            assert outcome.p_value is None
            continue
        mildest = min(rank for other, rank in ranks.items() if other.startswith(seen))
        share = sum(rank >= mildest for rank in ranks.values()) / len(ranks)
        assert outcome.p_value == pytest.approx(share, rel=1e-9)
        assert (share <= test.size) == (outcome.finding.verdict == "reject")


@pytest.mark.parametrize(
    "request_",
    [(6, 6, 3, "0.3", "extremes"), (7, 5, 4, "0.9", "decreasing"), (6, 7, 5, "0.8", "final")],
)
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_two_sides_have_the_exact_size_and_the_first_certain_direction(statistic, request_):
    test = design(statistic, *request_, sides=2)
    expected = reference.TwoSided(statistic, *request_)
    directions = {order: expected.direction(order) for order in reference.orders(*request_[:2])}
    size = Fraction(sum(map(bool, directions.values())), len(directions))
    assert test.size == pytest.approx(size, abs=1e-15)
    assert test.size_error < 1e-13
    watch = watcher(test, request_[:2], "anticipative")
    for order, direction in directions.items():
        outcome = watch(order)
        assert outcome.finding[:2] == ("reject" if direction else "not_rejected", direction)
        sooner = order[: int(outcome.age) - 1]
        if not direction:
            assert any(found for other, found in directions.items() if other.startswith(sooner))


def test_a_crowded_overlap_is_bounded(monkeypatch):
    exact = design("wilcoxon-min", 30, 30, 25, 0.4, "constant", sides=2)
    monkeypatch.setattr("engine.lattice.two_sided.MAX_STATES", 25_000)
    rough = design("wilcoxon-min", 30, 30, 25, 0.4, "constant", sides=2)
    assert exact.size < rough.size <= exact.size + rough.size_error


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("statistic", [*STATISTICS, "optimal", "control-median", "joint-median"])
def test_the_shortcut_says_what_the_corridor_does(statistic, sides):
    options = {"r": 4, "spending": "decreasing"} if statistic in STATISTICS else {}
    if statistic == "optimal":
        sides, options = 1, {"against": "ph:3", "power": "0.6"}
    test, _ = solved(statistic, (6, 5), "0.4" if sides == 2 else "0.2", sides, **options)
    for seen in {order[:k] for order in reference.orders(6, 5) for k in (0, 1, 2, 3, 4, 5, 7, 11)}:
        lives = [
            [Life.failed(Decimal(k)) for k, g in enumerate(seen, 1) if g == own] for own in "xy"
        ]
        groups = groups_of(
            *(
                own + [running(len(seen))] * (n - len(own))
                for own, n in zip(lives, (6, 5), strict=True)
            )
        )
        quick, full = (
            test.evaluate(groups, DecisionRules(), ()),
            CorridorEvaluation(test.sides, groups, DecisionRules(), ()),
        )
        assert not isinstance(quick, CorridorEvaluation)
        assert (quick.finding, quick.progress(), quick.warning()) == (
            full.finding,
            full.progress(),
            full.warning(),
        )
        assert full.finding or quick.outlook(Decimal(20)) == full.outlook(Decimal(20)), seen
