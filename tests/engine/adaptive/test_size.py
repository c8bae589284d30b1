"""False claims of `adaptive` where its options meet. `benchmarks/size.py` is the long run."""

import random
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

import engine
from engine.core.interface import Finding
from engine.core.judging import life_as_of
from engine.core.lives import Bound, Life
from tests.support.crossed import (
    ALPHA,
    ONCE_WRONG,
    drawn_cells,
    false_claims,
    rules_of,
    under_version_1,
)
from tests.support.labelling import (
    designed,
    evaluated,
    failed,
    labellings,
    labellings_within_rigs,
    withdrawn,
)
from tests.support.watching import inspected, running

CAP = Decimal(12)


def most_allowed(runs):
    """A true chance of alpha gives more than this once in a thousand times."""
    return binom.isf(0.001, runs, ALPHA)


@pytest.mark.parametrize("cell", ONCE_WRONG, ids=str)
def test_the_labs_that_broke_version_1_keep_within_alpha(cell):
    first_version = under_version_1(rules_of(cell))
    assert false_claims(cell, 200, 1, first_version) > most_allowed(200)
    assert false_claims(cell, 200, 1) <= ALPHA * 200


def test_a_sample_of_crossed_options_keeps_within_alpha():
    counts = [false_claims(cell, 50, 1) for cell in drawn_cells(12, seed=1)]
    assert max(counts) <= most_allowed(50)
    assert 0 < sum(counts) <= most_allowed(50 * len(counts))


def exact_size(test, every_labelling, max_age, **rules):
    verdicts = [evaluated(test, own, max_age, **rules).finding.verdict for own in every_labelling]
    return Fraction(verdicts.count("reject"), len(verdicts))


@pytest.mark.parametrize(
    ("layout", "lives", "max_age"),
    [
        (
            [(2, 3), (2, 2)],
            [
                [failed(9, 6)] * 3 + [withdrawn(12)] * 2,
                [failed(10, 5), failed(10, 5), failed(12, 10), withdrawn(12)],
            ],
            CAP,
        ),
        (
            [(2, 2), (1, 1), (2, 1)],
            [
                [failed(6, 0), failed(6, 0), failed(12, 6), withdrawn(12)],
                [failed(3, 0)] * 2,
                [failed(5, 0), failed(12, 10), withdrawn(12)],
            ],
            None,
        ),
    ],
    ids=["at the last look", "by the order of the rounds alone"],
)
def test_rigs_on_different_calendars_keep_within_alpha(layout, lives, max_age):
    test = designed(tuple(map(sum, zip(*layout, strict=True))), "0.2")
    rigs = [[(rig, life, 0) for life in own] for rig, own in enumerate(lives)]
    first, today = (
        exact_size(test, labellings_within_rigs(rigs, layout), max_age, adaptive_version=version)
        for version in (1, 2)
    )
    assert 0 < today <= Fraction(1, 5) < first


def on_one_rig(*samples):
    return [[(0, life, 0) for life in lives] for lives in samples]


def seven_against_none(*more_candidates, entry=0):
    """By Fisher's exact test, 7 of 40 against none has p = 0.006, and against 1, 0.028."""
    baseline = [failed(k, k - 1) for k in range(2, 9)]
    samples = on_one_rig(
        *([*own, *[withdrawn(12)] * (40 - len(own))] for own in (baseline, more_candidates))
    )
    samples[1][-1] = 0, withdrawn(12), Decimal(entry)
    return evaluated(designed((40, 40), against="ph:1.5"), samples, CAP)


def test_the_last_look_is_taken_if_every_order_was_seen():
    evaluation = seven_against_none(failed(1, 0))
    assert "at the last look" in evaluation.outcome(None).grounds
    assert (evaluation.finding.verdict, evaluation.caveats()) == ("reject", [])


@pytest.mark.parametrize(
    ("candidates", "entry", "cause"),
    [
        ([failed(3, 0)], 0, "order of some failures unknown"),
        ([failed(13, 9)], 0, "order of some failures unknown"),
        ([], 1, "not new"),
    ],
    ids=["an overlap", "an interval across the cap", "a late entry"],
)
def test_otherwise_there_is_none_and_a_caveat_says_why(candidates, entry, cause):
    evaluation = seven_against_none(*candidates, entry=entry)
    assert evaluation.finding.verdict == "not_rejected"
    assert cause in evaluation.caveats()[-1]
    assert "no last look" in evaluation.caveats()[-1]


def test_what_happens_after_the_cap_does_not_take_the_look_away():
    assert seven_against_none(failed(14, 12), failed(15, 13)).finding.verdict == "reject"


def seen_at(ages, life):
    """`ages` run from 0."""
    found = next((k for k, age in enumerate(ages) if life <= age), None)
    return withdrawn(ages[-1]) if found is None else failed(ages[found], ages[found - 1])


def course(evaluation):
    return evaluation.finding, evaluation.progress().statistic


@pytest.mark.parametrize("max_age", [None, Decimal(11)])
def test_a_known_baseline_counts_as_if_it_had_been_inspected_with_the_candidate(max_age):
    test, rng, verdicts = designed((12, 12), "0.1"), random.Random(1), set()
    calendar = sorted({*range(0, 60, 3), max_age or 0})
    for _ in range(60):
        known, new = ([rng.uniform(0.1, top) for _ in range(12)] for top in (20, 40))
        alike = on_one_rig(*([seen_at(calendar, life) for life in own] for own in (known, new)))
        exact = on_one_rig([failed(f"{life:.6f}") for life in known])[0]
        rules = {"is_baseline_known": True, "inspect_every": Decimal(3)}
        found = evaluated(test, [exact, alike[1]], max_age, **rules)
        assert course(found) == course(evaluated(test, alike, max_age))
        verdicts.add(found.finding.verdict)
    assert verdicts == {"reject", "not_rejected"}


@pytest.mark.parametrize(("margin", "periods"), [("0.8", (5, 4)), ("1.25", (4, 5))])
def test_a_margin_is_exact_with_inspections_on_both_calendars(margin, periods):
    """The test must do as if each group had been inspected only on its own calendar."""
    test, rng, verdicts = designed((12, 12), "0.1"), random.Random(1), set()
    both = sorted({*range(0, 61, 4), *range(0, 61, 5)})
    rules = {"max_age": Decimal(20), "margin": Decimal(margin)}
    for _ in range(60):
        lives = [[rng.uniform(0.1, top) for _ in range(12)] for top in (25, 50)]
        twice = on_one_rig(*([seen_at(both, life) for life in own] for own in lives))
        once = on_one_rig(
            *(
                [inspected(life, 0, Decimal(period)) for life in own]
                for own, period in zip(lives, periods, strict=True)
            )
        )
        found = evaluated(test, twice, inspect_every=Decimal(5), **rules)
        assert course(found) == course(evaluated(test, once, **rules))
        verdicts.add(found.finding.verdict)
    assert verdicts == {"reject", "not_rejected"}


@pytest.mark.parametrize("calendar", [(0, 3, 6, 9, 12), (0, 2, 6, 10, 13), (0, 4, 7, 9, 12)])
def test_a_known_baseline_keeps_within_alpha_over_every_labelling(calendar):
    """What is seen of each life depends on its label, and the inspections may miss the plan."""
    test, rules = designed((4, 4), "0.2"), {"is_baseline_known": True, "inspect_every": Decimal(3)}
    sizes = []
    for seed in range(12):
        rng = random.Random(seed)
        lives = [Decimal(f"{rng.uniform(0.1, 16):.3f}") for _ in range(8)]
        seen = (
            on_one_rig(map(failed, known), [seen_at(calendar, life) for life in new])
            for known, new in labellings(lives, (4, 4))
        )
        sizes.append(exact_size(test, seen, CAP, **rules))
    assert 0 < max(sizes) <= Fraction(1, 5)


@pytest.mark.parametrize("calendar", [(0, 3, 6, 9, 12, 30), (0, 2, 6, 10, 13, 30)])
def test_on_a_grid_a_verdict_on_part_of_the_data_is_the_verdict_on_all_of_it(calendar):
    test, early = designed((8, 8), "0.2"), 0
    rules = {"is_baseline_known": True, "inspect_every": Decimal(3)}
    for seed in range(80):
        rng = random.Random(seed)
        known = [failed(f"{rng.uniform(0.1, 14):.3f}") for _ in range(8)]
        new = [seen_at(calendar, rng.uniform(0.1, 25)) for _ in range(8)]
        whole = evaluated(test, on_one_rig(known, new), CAP, **rules).finding
        for age in calendar[1:]:
            so_far = [life_as_of(life, Bound(Decimal(age), True)) for life in new]
            finding = evaluated(test, on_one_rig(known, so_far), CAP, **rules).finding
            assert finding in (None, whole), (seed, age)
            early += finding is not None and age < CAP
    assert early > 40


@pytest.mark.parametrize(
    ("across_the_cap", "after_it"),
    [
        ([[failed(1100, 900)], []], [[], [failed(1050, 1000)]]),
        ([[], [failed(1198, 998)]], [[failed(1201, 1001)], []]),
    ],
)
def test_a_failure_after_the_cap_changes_no_verdict(across_the_cap, after_it):
    def verdict(*more):
        groups = [[failed(100 * k, 100 * k - 100) for k in range(2, 9)], []]
        for pair in more:
            groups = [own + added for own, added in zip(groups, pair, strict=True)]
        samples = on_one_rig(*(own + [running(1000)] * (40 - len(own)) for own in groups))
        return evaluated(designed((40, 40), against="ph:1.5"), samples, Decimal(1000)).finding

    assert verdict(across_the_cap) is not None
    assert verdict(across_the_cap, after_it) == verdict(across_the_cap)


def test_a_rig_that_is_inside_a_cell_of_the_grid_is_waited_for():
    """Its next failure may be widened back to before a step of the other rig."""
    rules = {"margin": Decimal("0.8"), "inspect_every": Decimal(100)}
    calendar, rng = sorted({*range(0, 2001, 100), *range(0, 2001, 80)}), random.Random(2081)
    samples = [
        [(rig, seen_at(calendar, rng.weibullvariate(scale, 2)), 0) for rig in [0] * 5 + [1] * 5]
        for scale in (200, 220)
    ]
    so_far = [
        [(rig, life if rig or life.latest.age <= 240 else running(240), 0) for rig, life, _ in own]
        for own in samples
    ]
    whole = evaluated(designed((10, 10)), samples, **rules).finding
    assert evaluated(designed((10, 10)), so_far, **rules).finding in (None, whole)


def test_a_small_baseline_keeps_within_alpha_if_the_candidates_weak_units_fail_first():
    """Each unit is weak with one chance, so the counts are binomial. Those not tried are taken
    to reject."""
    test, chances = designed((20, 100), against="ph:1.5"), np.linspace(0.005, 0.06, 12)
    size = np.ones(len(chances))
    for weak_baseline, weak_candidates in product(range(6), range(16)):
        baseline = [failed(6 + k / 100) if k < weak_baseline else running(12) for k in range(20)]
        new = [failed(1 + k / 100) if k < weak_candidates else running(12) for k in range(100)]
        samples = on_one_rig(baseline, new)
        if evaluated(test, samples, CAP).finding.verdict != "reject":
            size -= binom.pmf(weak_baseline, 20, chances) * binom.pmf(weak_candidates, 100, chances)
    assert 0.02 < size.max() <= ALPHA


@pytest.mark.parametrize(
    ("baseline_read_at", "is_a_tie"), [("995", True), ("1000.1", True), ("1018", False)]
)
def test_a_sweep_is_no_tie_if_the_baseline_was_read_later_by_enough_to_tell(
    baseline_read_at, is_a_tie
):
    """Read at one age, 23 of 40 against 10 of 40 has p = 0.003 by Fisher's exact test."""
    baseline = [failed(baseline_read_at, 0)] * 23 + [running(baseline_read_at)] * 17
    candidates = [failed(1000, 0)] * 10 + [running(1000)] * 30
    tests = designed((40, 40)), engine.design("logrank", 40, 40)
    findings = [evaluated(test, on_one_rig(baseline, candidates)).finding for test in tests]
    assert [found == Finding("reject", "better") for found in findings] == [is_a_tie] * 2


@pytest.mark.parametrize("seed", [254, 412, 1012])
def test_the_last_look_stops_short_of_a_rounded_withdrawal(seed):
    """Such a unit leaves a step early or late. With these seeds, version 1's look went back over
    that, and broke down on a negative count."""
    layout, rng = [(2, 2), (2, 3)], random.Random(seed)

    def ended(age):
        ending = rng.choice([failed, failed, lambda age: Life.withdrawn(Bound(Decimal(age)))])
        return ending(age)

    rigs = []
    for rig, held in enumerate(layout):
        ages = [rng.randint(8, 14) for _ in range(sum(held))]
        rigs.append([(rig, ended(age) if age < 13 else withdrawn(13), 0) for age in ages])
    test, rules = designed((4, 5), "0.25", against="ph:1.5"), {"resolution": Decimal(1)}
    with pytest.raises((IndexError, ValueError)):
        exact_size(test, labellings_within_rigs(rigs, layout), CAP, adaptive_version=1, **rules)
    assert exact_size(test, labellings_within_rigs(rigs, layout), CAP, **rules) <= Fraction(1, 4)


@pytest.mark.parametrize("candidates_failed", [0, 10])
def test_a_short_burn_in_is_not_lost_in_a_scan(candidates_failed):
    """The baseline's extra failures may all have come in the 18 h that the candidate skipped."""
    baseline = [failed(1000, 0)] * (candidates_failed + 13)
    candidates = [failed(1000, 18)] * candidates_failed
    samples = [
        [(0, life, entry) for life in [*own, *[running(1000)] * (40 - len(own))]]
        for own, entry in ((baseline, 0), (candidates, Decimal(18)))
    ]
    released = evaluated(designed((40, 40)), samples, trusts_every_scan=True)
    assert released.finding == Finding("reject", "better")
    assert evaluated(designed((40, 40)), samples).finding != released.finding


def test_a_scan_across_the_cap_is_waited_for():
    """Rig 0's candidates are read 1.9 h after its baseline, and may fail before rig 1's round."""
    baseline = [(0, failed(302, 202), 0)] + [(0, running(302), 0)] * 9
    baseline += [(1, failed(228, 128), 0)] * 8 + [(1, running(328), 0)] * 2
    so_far, whole = (
        evaluated(
            designed((20, 20)),
            [baseline, [(0, life, 0) for life in own] + [(1, running(328), 0)] * 10],
            Decimal(300),
        ).finding
        for own in ([running("203.9")] * 10, [failed("303.9", "203.9")] * 5 + [running(304)] * 5)
    )
    assert (so_far, whole.verdict) == (None, "not_rejected")
