"""The rule for deciding, against brute force over every order of failure."""

from decimal import Decimal
from functools import cache
from itertools import combinations_with_replacement

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine import design
from engine.corridor import Corridor, placements
from engine.lives import Bound, Life, Lives
from engine.verdict import Evidence
from tests import reference

DESIGNS = [
    (5, 5, 3, "0.1", "extremes"),
    (6, 4, 4, "0.25", "increasing"),
    (5, 6, 4, "0.25", "final"),
]


@cache
def both(statistic, request):
    return design(statistic, *request), reference.Enumerated(statistic, *request)


def watch(test, order, timing):
    """The first outcome as units fail in this order, the k-th at age k."""
    groups = {"x": Lives({"rig": test.n1}), "y": Lives({"rig": test.n2})}
    for age, group in enumerate(order, 1):
        groups[group].replace("rig", None, Life.failed(Decimal(age)))
        for lives in groups.values():
            lives.vouch("rig", Bound(Decimal(age), True))
        if outcome := Evidence(test, groups["x"], groups["y"], timing=timing).outcome():
            assert outcome.age == age
            return outcome
    raise AssertionError("complete data must give a verdict")


@pytest.mark.parametrize("request_", DESIGNS)
@pytest.mark.parametrize("statistic", reference.STATISTICS)
def test_the_verdict_comes_at_the_first_failure_that_makes_it_certain(statistic, request_):
    test, expected = both(statistic, request_)
    rejects = {
        o: expected.rejects(reference.placements(o)) for o in reference.orders(*request_[:2])
    }
    for order, rejected in rejects.items():
        certain = next(
            k
            for k in range(len(order) + 1)
            if all(v == rejected for other, v in rejects.items() if other.startswith(order[:k]))
        )
        outcome = watch(test, order, "anticipative")
        assert outcome.verdict == ("reject" if rejected else "not_rejected")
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
    for order in reference.orders(test.n1, test.n2):
        m = reference.placements(order)
        stopped = expected.stopping_time(m)
        stage = stopped or test.r
        outcome = watch(test, order, "y-failure")
        assert outcome.verdict == ("reject" if stopped else "not_rejected")
        assert (outcome.stage, outcome.placements) == (stage, m[:stage])
        assert outcome.age == sum(m[:stage]) + stage


@pytest.mark.parametrize("statistic", reference.STATISTICS)
@given(st.sampled_from(DESIGNS), st.data())
def test_a_corridor_is_settled_only_when_all_its_paths_agree(statistic, request_, data):
    test, expected = both(statistic, request_)
    paths = list(combinations_with_replacement(range(test.n1 + 1), test.r))
    one, other = data.draw(st.sampled_from(paths)), data.draw(st.sampled_from(paths))
    corridor = Corridor(list(map(min, one, other)), list(map(max, one, other)))
    verdicts = {
        expected.rejects(placements(path))
        for path in paths
        if all(low <= count <= high for count, low, high in zip(path, *corridor, strict=True))
    }
    assert test.must_reject(corridor) == (verdicts == {True})
    assert test.may_reject(corridor) == (True in verdicts)
