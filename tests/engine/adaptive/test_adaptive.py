"""The adaptive test: its exact size, its power in a real lab, and the order of arrival."""

import hashlib
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import engine
from engine.adaptive.evidence import CERTAIN
from engine.adaptive.table import Recipe, Table, table_of
from engine.core.alternatives import Weibull
from engine.core.conditions import Conditions, observe
from engine.core.judging import life_as_of
from engine.core.lives import Bound, Life
from engine.core.slow_simulator import SlowSimulator
from engine.operating.assessment import Assessor
from tests.support.conditional_error import rejection_age
from tests.support.labelling import (
    awkward,
    designed,
    evaluated,
    failed,
    labellings,
    labellings_within_rigs,
    withdrawn,
)
from tests.support.watching import inspected

GAIN = Weibull("ph", 3)
TWO_OVENS = {"rigs": ((10, 10), (10, 10)), "life_factors": (3**0.5, 3**-0.5)}


@pytest.mark.parametrize(
    ("layout", "sides", "max_age"),
    [
        ([(5, 5)], 1, None),
        ([(4, 6)], 2, None),
        ([(3, 2), (2, 3)], 1, None),
        ([(5, 5)], 1, Decimal(6)),
        ([(3, 3), (2, 2)], 1, Decimal(7)),
        ([(3, 2, 2)], 1, None),
    ],
)
def test_the_size_over_every_assignment_of_labels_is_at_most_alpha(layout, sides, max_age):
    sizes, shares = tuple(map(sum, zip(*layout, strict=True))), []
    test = designed(sizes, "0.25", sides)
    for seed in range(25):
        rng = random.Random(seed)
        rigs = [list(awkward(rng, rig, sum(held))) for rig, held in enumerate(layout)]
        verdicts = [
            evaluated(test, samples, max_age).finding.verdict
            for samples in labellings_within_rigs(rigs, layout)
        ]
        assert "inconclusive" not in verdicts
        shares.append(Fraction(verdicts.count("reject"), len(verdicts)))
    assert Fraction(1, 8) <= max(shares) <= Fraction(1, 4)


def test_a_size_equal_to_alpha_fits():
    """Three against three can only reject when the baseline all fail first, 1 time in 20."""
    units = [(0, failed(age), 0) for age in range(1, 7)]
    test = designed((3, 3), against="ph:50")
    verdicts = [evaluated(test, samples).finding.verdict for samples in labellings(units, (3, 3))]
    assert verdicts == ["reject"] + ["not_rejected"] * 19


def test_it_follows_its_definition():
    test, rng, rejections = designed((8, 8), "0.1"), random.Random(1), 0
    strategy = test.claims[0].strategy
    for _ in range(60):
        units = [
            (k % 2, k < 8, 1 + int(rng.expovariate(0.3 if k < 8 else 0.1)), rng.random() < 0.9)
            for k in range(16)
        ]
        floor = Fraction(strategy.floor, CERTAIN)
        expected = rejection_age(table_of(strategy.recipe), "0.1", floor, units)
        lives = [(rig, (failed if dead else withdrawn)(age), 0) for rig, _, age, dead in units]
        outcome = evaluated(test, [lives[:8], lives[8:]]).outcome(None)
        assert (outcome.age if outcome.finding.verdict == "reject" else None) == expected
        rejections += expected is not None
    assert 15 < rejections < 45


@pytest.mark.parametrize(
    ("conditions", "power", "time"),
    [
        ({}, 0.80, 1.10),
        ({"inspect_every": 0.1}, 0.84, 1.33),
        ({"inspect_every": 0.25}, 0.86, 1.66),
        ({"withdrawals": 0.1}, 0.77, 1.12),
        ({"withdrawals": 0.2}, 0.73, 1.12),
        (TWO_OVENS, 0.81, 1.11),
        (TWO_OVENS | {"inspect_every": 0.1, "withdrawals": 0.1}, 0.80, 1.37),
    ],
)
def test_it_keeps_its_power_in_a_real_lab(conditions, power, time):
    """The figures are those of an independent prototype of the method."""
    assessor = Assessor(designed(power="0.804"), runs=8_000)
    lab = Conditions(withdrawals_by=0.5, **conditions)
    null, gained = (assessor.under(model, lab) for model in (GAIN.null, GAIN))
    assert null.power < 0.05 + 3 * null.simulation["errors"]["power"]
    assert gained.power == pytest.approx(power, abs=0.03)
    assert null.expected_time + gained.expected_time == pytest.approx(time, rel=0.05)


def test_a_cap_gets_nearly_all_the_power_that_it_allows():
    """Fisher's test at the cap, randomised to a size of just 0.05, has a power of 0.667."""
    gain = Weibull("ph", 4, 2, 1.12838)
    test = engine.design("adaptive", 14, 16, life_ratio=2, shape=2, scale=gain.scale, max_age=1)
    assessor = Assessor(test, runs=5_000)
    null, gained = (assessor.under(model, Conditions(max_age=1)) for model in (gain.null, gain))
    assert (0.04 < null.power < 0.06, gained.power > 0.645) == (True, True)


@pytest.mark.parametrize(
    ("sizes", "sides", "conditions"),
    [
        ((20, 20), 1, {"inspect_every": 0.25}),
        ((20, 20), 2, TWO_OVENS | {"withdrawals": 0.2}),
        ((20, 20), 1, TWO_OVENS | {"withdrawals": 0.1, "max_age": 0.5}),
        ((20, 12, 12), 1, {}),
        ((70, 50), 1, {"lost_candidates": 2}),
    ],
)
def test_the_simulator_stops_where_the_live_test_does(sizes, sides, conditions):
    test, lab = designed(sizes, sides=sides), Conditions(withdrawals_by=0.5, **conditions)
    seen = observe(Weibull("ph", 2.5), sizes, lab, 80, np.random.RandomState(1))
    quick = test.simulator("anticipative").simulate_seen(seen, None)
    live = SlowSimulator(test, sizes).simulate_seen(seen, None)
    assert 0.1 < live.rejected.mean() < 0.9
    assert (quick.rejected.tolist(), quick.age) == (live.rejected.tolist(), pytest.approx(live.age))


@pytest.mark.parametrize("max_age", [None, Decimal(7)])
def test_a_verdict_on_part_of_the_data_is_the_verdict_on_all_of_it(max_age):
    """Each unit has been reported only up to an age of its own."""
    test, early = designed((8, 8), "0.2"), 0
    for seed in range(150):
        rng = random.Random(seed)
        units = [unit for rig in (0, 1) for unit in awkward(rng, rig, 8)]
        rng.shuffle(units)
        samples = [units[:8], units[8:]]
        whole = evaluated(test, samples, max_age).finding
        for least in range(3, 10):
            part = [
                [
                    (rig, life_as_of(life, Bound(Decimal(least + rng.randint(0, 2)))), entry)
                    for rig, life, entry in own
                ]
                for own in samples
            ]
            finding = evaluated(test, part, max_age).finding
            assert finding in (None, whole), (seed, least)
            early += finding is not None and least < 7
    assert early > 100


SECOND = Decimal("0.0001")


def share_rejected(schedule, hazard, runs=700):
    """`schedule` gives the offset and the period of a group's k-th unit."""
    rng, rejections, costs = random.Random(1), 0, 0
    for _ in range(runs):
        samples = [
            [(0, inspected(rng.expovariate(rate), *schedule(g, k)), 0) for k in range(20)]
            for g, rate in enumerate((hazard, 1))
        ]
        evaluation = evaluated(designed(), samples)
        rejections += evaluation.finding.verdict == "reject"
        costs += any("not inspected together" in line for line in evaluation.caveats())
    return rejections / runs, costs / runs


@pytest.mark.parametrize(
    "schedule",
    [
        lambda group, k: (0, Decimal("0.1") * (1 + 4 * group)),
        lambda group, k: (0, Decimal("0.1") * (5 - 4 * group)),
        lambda group, k: (Decimal("0.1") * group, Decimal("0.2")),
    ],
    ids=["the candidate a fifth as often", "the baseline", "half a period later"],
)
def test_groups_that_are_not_inspected_together_keep_the_size_and_say_the_cost(schedule):
    size, told = share_rejected(schedule, 1)
    assert (size <= 0.05, told > 0.5) == (True, True)


@pytest.mark.parametrize(
    ("periods", "offset", "max_age"),
    [
        (("0.5", "0.001"), 0, None),
        (("0.5", "0.5"), "0.25", None),
        (("0.5", "1"), 0, Decimal("0.5")),
    ],
    ids=["the baseline seldom", "the candidate between", "a cap inside the candidate's interval"],
)
def test_many_small_rigs_keep_the_size_when_groups_are_not_inspected_together(
    periods, offset, max_age
):
    """The rigs on which only the baseline has failed must not be counted first."""
    rng, schedules = random.Random(1), [(0, periods[0]), (offset, periods[1])]
    verdicts = []
    for _ in range(200):
        samples = [
            [(rig, inspected(rng.expovariate(1), *map(Decimal, own)), 0) for rig in range(40)]
            for own in schedules
        ]
        verdicts.append(evaluated(designed((40, 40)), samples, max_age).finding.verdict)
    assert verdicts.count("reject") <= 10


def test_a_scanned_sweep_is_the_tie_that_it_would_be_if_read_at_once():
    period = Decimal("0.1")
    at_once = share_rejected(lambda group, k: (0, period), 3, 300)
    scanned = share_rejected(lambda group, k: ((20 * group + k) * SECOND / 4, period), 3, 300)
    assert scanned == pytest.approx(at_once, abs=0.02)


def test_withdrawing_one_group_between_inspections_does_not_help_the_candidate():
    rng, rejections = random.Random(2), 0
    for _ in range(1_500):
        lives = [rng.expovariate(1) for _ in range(40)]
        seen = [inspected(life, 0, Decimal("0.5")) for life in lives]
        seen[:12] = [withdrawn("0.45") if lives[k] > 0.45 else seen[k] for k in range(12)]
        units = [(0, life, 0) for life in seen]
        rejections += evaluated(designed(), [units[:20], units[20:]]).finding.verdict == "reject"
    assert rejections / 1_500 <= 0.055


def test_groups_of_thousands_with_few_failures():
    test = designed((5_000, 5_000), against="ph:2")
    running = Life.running(Bound(Decimal(100), True))
    baseline = [(0, failed(age), 0) for age in range(1, 16)] + [(0, running, 0)] * 4_985
    outcome = evaluated(test, [baseline, [(0, running, 0)] * 5_000]).outcome(None)
    # Wald's test for this size and power needs log(0.8 / 0.05) / log(4 / 3), or 9.6, in a row.
    assert (outcome.finding.verdict, 9 <= outcome.age <= 11) == ("reject", True)
    assert table_of(test.claims[0].strategy.recipe).chances.nbytes < 2**20


@pytest.mark.parametrize(
    ("is_complete", "digest"),
    [(True, "6f31e5b56a4586b2"), (False, "a3bbffee299d68b9")],
)
def test_a_table_is_the_same_to_the_bit_on_every_machine_and_in_every_release(is_complete, digest):
    """Stored decisions are verified against it. These digests pin it, and prove nothing more."""
    span = Decimal("0.005"), Decimal(80)
    table = Table(Recipe(20, 25, is_complete, Decimal(3), *span, 150_000, 50_000, False, 4))
    assert hashlib.sha256(table.chances.astype("<f4").tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize(
    ("sizes", "options", "error", "cause"),
    [
        ((20, 20), {"against": None}, engine.DesignError, "needs the gain"),
        ((20, 20), {"against": "lehmann:3"}, engine.DesignError, "needs the gain"),
        ((20, 20), {"against": "ph:1.01"}, engine.TooLargeError, "at least 1.1"),
        ((2, 3), {}, engine.NeverRejectsError, "can never reject"),
        ((6, 6), {"power": "0.9"}, engine.UnreachableError, "the most is 0.4"),
        ((20, 20), {"power": "0.01"}, engine.DesignError, "above alpha"),
        ((20, 20), {"strata": "oven"}, engine.DesignError, "choose from rig, none"),
        ((20, 20), {"margin": "4"}, engine.DesignError, "with a margin above that"),
    ],
)
def test_refusals(sizes, options, error, cause):
    with pytest.raises(error, match=cause):
        designed(sizes, **options)
