"""`adaptive`, margins, late entries and a known baseline in a live experiment."""

import random
from decimal import Decimal
from math import ceil

import pytest

from monitor.common.errors import UserError
from monitor.fold.experiment import Experiment
from monitor.schema.events import Event
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import about, alive, asking, failure, plan
from tests.support.simulation import solved
from tests.support.tampering import edit, rewrite_chain

GROUPS = {"old": 12, "new": 12}
OVENS = {oven: {"old": 6, "new": 6} for oven in ("hot", "cool")}


def adaptive(groups=GROUPS, test=(), **changes):
    return asking("adaptive", groups, {"against": "ph:5"} | dict(test), **changes)


def test_inspections_two_ovens_and_a_lost_unit_give_one_verdict_in_any_order(lab):
    hot = [
        [about("withdrawal", "B1", 24)],
        [failure(unit, 48, after=24) for unit in ("A1", "A2", "B2")],
        [failure(unit, 72, after=48) for unit in ("A3", "A4", "A5")],
        [failure("A6", 96, after=72)],
    ]
    cool = [[alive(24)], [alive(48)], [failure("A7", 72, after=48)]]
    cool += [[failure(unit, 96, after=72) for unit in ("A8", "A9", "A10")]]
    messages = [
        (rig, [event | {"seq": seq} for event in events])
        for rig, rounds in (("hot", hot), ("cool", cool))
        for seq, events in enumerate(rounds, 1)
    ]
    decisions = []
    for seed in range(8):
        lab.start(adaptive(rigs=OVENS, name=f"order-{seed}"))
        for rig, events in random.Random(seed).sample(messages, len(messages)):
            lab.send(events, rig=rig, to=f"order-{seed}")
        decision = lab.get(f"order-{seed}")["decision"]
        decisions.append((decision["verdict"], decision["age"], decision["revision"]))
    assert set(decisions) == {("reject", 96, 1)}


def test_it_waits_for_a_rig_that_is_behind_and_says_so(lab):
    lab.start(adaptive(rigs=OVENS))
    before = lab.get()["advice"]["conditional_power"]
    assert before == pytest.approx(0.8, abs=0.005)
    lab.send(*(failure(f"A{k}", 10 * k) for k in range(1, 7)), rig="hot")
    assert "cool has not reported and must reach" in lab.get()["waiting_for"]
    lab.send(alive(25), rig="cool")
    assert (lab.verdict, lab.get()["advice"]) == (None, None)
    lab.send(alive(45), rig="cool")
    assert (lab.verdict, lab.get()["advice"]["conditional_power"] > before) == (None, True)
    lab.send(alive(60), rig="cool")
    assert lab.verdict == "reject"


def test_the_failures_that_it_says_would_stop_it_do(lab):
    lab.start(adaptive())
    needed = lab.get()["failures_to_stop"]
    lab.send(*(failure(f"A{k}", k) for k in range(1, needed)))
    assert (lab.verdict, lab.get()["failures_to_stop"]) == (None, 1)
    lab.send(failure("A12", 100))
    assert lab.verdict == "reject"


def test_it_ends_when_no_candidate_is_left(lab):
    lab.start(adaptive())
    lab.send([about("withdrawal", f"B{k}", 5) for k in range(12)])
    assert (lab.verdict, lab.decision["age"]) == ("not_rejected", 5)


def test_two_sides_find_a_worse_candidate(lab):
    lab.start(adaptive(test={"sides": 2}))
    lab.send(*(failure(f"B{k}", k) for k in range(1, 10)))
    assert (lab.decision["direction"], lab.decision["reason"][:16]) == ("worse", "old lasts longer")


def test_a_candidate_that_is_out_is_named_until_its_slots_are_freed(lab):
    def other(kind, k, age):
        return {"type": kind, "group": "other", "unit": f"C{k}", "age": age}

    lab.start(adaptive({"old": 16, "new": 12, "other": 12}))
    lab.send(*(other("failure", k, k) for k in range(1, 6)))
    states = {name: own["state"] for name, own in lab.get()["candidates"].items()}
    assert (states, lab.alerts) == ({"new": "running", "other": "out"}, ["settled"])
    lab.send([other("withdrawal", k, 6) for k in range(6, 13)])
    assert (lab.alerts, lab.verdict) == ([], None)
    lab.send(*(failure(f"A{k}", 10 + k) for k in range(12)))
    assert (lab.verdict, lab.decision["winners"]) == ("reject", ["new"])
    assert lab.decision["candidates"]["other"]["state"] == "out"


def test_a_candidate_is_not_out_on_evidence_that_is_in_doubt(lab):
    lab.start(adaptive({"old": 16, "new": 12, "other": 12}))
    lab.send(alive(500))
    lab.send([{"type": "failure", "group": "other", "unit": f"C{k}", "age": 5} for k in range(6)])
    assert (lab.get()["candidates"]["other"]["state"], "settled" in lab.alerts) == (
        "running",
        False,
    )


def test_the_cap_ends_it_with_a_verdict(lab):
    lab.start(adaptive(test={"scale": 100}, max_age=50))
    lab.send(*(failure(f"A{k}", 10 * k) for k in range(1, 5)), alive(49))
    assert lab.verdict is None
    lab.send(alive(50))
    # Four in a row have a chance of 0.047 under H0, and nothing else with four failures is rarer.
    assert (lab.verdict, lab.decision["age"]) == ("reject", 50)


def test_units_that_enter_late_are_not_at_risk_before(lab):
    groups = {"old": 12, "new": [f"B{k}" for k in range(12)]}
    lab.start(adaptive(groups, clock="unit", entry={"new": dict.fromkeys(groups["new"], 400)}))
    lab.send([failure(f"A{k}", 30 * (k + 1)) for k in range(12)])
    assert lab.verdict == "not_rejected"
    assert "entered the test at 400 h" in lab.send(failure("B1", 300))["reason"]


def test_verify_checks_the_design_without_repeating_its_search(unchecked, monkeypatch):
    unchecked.start(adaptive())
    unchecked.send(*(failure(f"A{k}", k) for k in range(1, 10)))
    monkeypatch.setattr("engine.adaptive.design.tune", None)
    assert (unchecked.verdict, unchecked.problems()) == ("reject", [])
    with unchecked.database.writing() as db:
        db.exec_driver_sql("DROP TRIGGER audit_no_update")
        db.exec_driver_sql(edit(1, '"size":0.05', '"size":0.01'))
        rewrite_chain(db)
    assert "the design has size" in str(unchecked.problems())


@pytest.mark.parametrize(
    ("margin", "age_of_new", "verdict"), [(1, 45, None), (0.8, 45, "reject"), (1.2, 55, None)]
)
def test_a_margin_scales_the_baselines_ages(lab, margin, age_of_new, verdict):
    """The test rejects if five old units fail before the first new one. The fifth fails at 50."""
    lab.start(plan(test={"margin": margin, "spending": "extremes"}))
    events = [*(failure(f"A{k}", 10 * k) for k in range(1, 6)), failure("B1", age_of_new)]
    lab.send(*sorted(events, key=lambda event: event["age"]), alive(60))
    assert lab.verdict == verdict
    if verdict:
        assert lab.decision["age"] == 50
        assert lab.decision["reason"].startswith("new lasts more than 0.8 times as long as old")


def test_a_margin_above_one_waits_for_the_candidate(lab):
    lab.start(plan(test={"margin": 1.2}))
    lab.send(*(failure(f"A{k}", 10 * k) for k in range(1, 6)))
    assert "must reach 60 h" in lab.get()["waiting_for"]
    lab.send(alive(60))
    assert (lab.verdict, lab.decision["age"]) == ("reject", 60)


@pytest.mark.parametrize("told", ["after", "resolution"])
@pytest.mark.parametrize("statistic", ["adaptive", "logrank"])
def test_a_margin_across_inspections_keeps_the_size(statistic, told):
    """The candidate's life is just the margin times the baseline's."""
    keys = {"resolution": 30} if told == "resolution" else {}
    test = {"margin": 0.8, "life_ratio": 1.3, "shape": 2, "alpha": 0.1}
    checked = Plan.parse(as_sent(asking(statistic, {"old": 20, "new": 20}, test, **keys)))
    (design, _), rng, rejections = solved(checked.request), random.Random(1), 0
    for _ in range(250):
        events = []
        for k in range(40):
            age = Decimal(30 * ceil(rng.weibullvariate(100 if k < 20 else 80, 2) / 30))
            after = age - 30 if told == "after" else None
            events.append(Event("failure", age, "old" if k < 20 else "new", str(k), after))
        experiment = Experiment.unstored(checked.to_dict(), design)
        experiment.receive("rig", events)
        rejections += experiment.evaluation.finding.verdict == "reject"
    assert rejections / 250 <= 0.1


KNOWN = {
    "source": "2025.csv",
    "failed": [10, 20, 30, [35, 40], 50, 60, 70, 80],
    "suspended": [80, 80],
}


def test_a_known_baseline_takes_no_slots_and_every_result_says_so(lab):
    lab.start(plan(known_baseline=KNOWN))
    lab.send(alive(45))
    assert "must reach 50 h" in lab.get()["waiting_for"]
    assert "is not on test" in lab.send(failure("A1", 46))["reason"]
    lab.act("acknowledge", kind="uncounted")
    lab.send(alive(50))
    assert (lab.verdict, lab.decision["age"], lab.decision["placements"]) == ("reject", 50, [5])
    (caveat,) = lab.decision["caveats"]
    assert "not run alongside" in caveat and "2025.csv" in caveat and "unchanged" in caveat


def test_a_known_baseline_works_with_adaptive_on_several_rigs(lab):
    rigs = {"hot": {"new": 6}, "cool": {"new": 6}}
    lab.start(adaptive({"old": 10, "new": 12}, rigs=rigs, known_baseline=KNOWN))
    lab.send(alive(80), rig="hot")
    assert lab.verdict is None
    lab.send(alive(80), rig="cool")
    assert (lab.verdict, lab.decision["age"] < 80) == ("reject", True)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        (adaptive(rigs={"a": {"old": 12}, "b": {"new": 12}}), "no rig holds the baseline beside"),
        (adaptive(known_baseline=KNOWN), "groups.old must be 10"),
        (plan(known_baseline=KNOWN | {"failed": [[5, 5]]}), "with the lower first"),
        (plan(entry={"new": {"B1": 5}}), "use adaptive"),
        (adaptive(clock="unit", entry={"new": {"B1": 5}}), "does not list 'B1'"),
        (plan(test={"margin": 0.8, "sides": 2}), "one-sided"),
        (plan(test={"margin": 0}), "from 0.01 to 100"),
        (
            asking("signed-rank-linear", {"old": 9, "new": 9}, {"margin": 0.8}),
            "does not suit pairs",
        ),
        (plan(withdrawals=10), "a share below 1"),
    ],
)
def test_refusals(asked, cause):
    with pytest.raises(UserError, match=cause):
        Plan.parse(as_sent(asked))


def test_strata_need_no_warning_of_uneven_rigs():
    uneven = {"a": {"old": 9, "new": 3}, "b": {"old": 3, "new": 9}}
    assert Plan.parse(as_sent(adaptive(rigs=uneven))).caveats == []
    pooled = adaptive(rigs=uneven, test={"strata": "none"})
    assert "confounded" in Plan.parse(as_sent(pooled)).caveats[0]


def test_late_failures_in_a_rig_without_a_baseline_left_change_nothing(lab):
    rigs = {"hot": {"old": 4, "new": 4}, "cool": {"old": 12, "new": 12}}
    first = [("hot", failure(f"A{k}", k)) for k in range(1, 5)]
    late = [("hot", failure(f"B{k}", 4 + k)) for k in range(1, 4)]
    then = [("cool", failure(f"A{k}", 15 + k)) for k in range(5, 9)]
    decisions = []
    for name, order in (("a", first + late + then), ("b", first + then + late)):
        test = {"against": "ph:4", "scale": 200}
        lab.start(adaptive({"old": 16, "new": 16}, test, rigs=rigs, max_age=100, name=name))
        for rig, event in [*order, ("hot", alive(100)), ("cool", alive(100))]:
            lab.send(event, rig=rig, to=name)
        decisions.append([lab.get(name)["decision"][key] for key in ("verdict", "age", "revision")])
    assert decisions[0] == decisions[1] and decisions[0][::2] == ["reject", 1]


@pytest.mark.parametrize("statistic", ["adaptive", "logrank"])
def test_exact_failures_early_in_a_long_interval_are_not_known_to_come_first(lab, statistic):
    lab.start(asking(statistic, GROUPS, {"against": "ph:5"}, clock="unit"))
    found = [failure(f"B{k}", 1_000, after=0) for k in range(12)]
    lab.send([*found, *(failure(f"A{k}", k + 1) for k in range(12))])
    assert lab.verdict in ("not_rejected", "inconclusive")


@pytest.mark.parametrize("inspections", [{}, {"inspect_every": 24}])
def test_a_failure_that_lacks_its_interval_holds_a_stop_against_a_known_baseline(lab, inspections):
    lab.start(adaptive({"old": 10, "new": 12}, known_baseline=KNOWN, **inspections))
    lab.send(alive(5), [failure(f"B{k}", 96) for k in range(12)])
    assert (lab.verdict, set(lab.alerts)) == (None, {"inspection"})
    for k in range(12):
        lab.act("correct", unit=f"B{k}", to={"after": 5})
    lab.act("acknowledge", kind="inspection")
    assert lab.verdict == "not_rejected"


def test_a_later_tie_does_not_withdraw_a_stop(lab):
    lab.start(adaptive({"old": 10, "new": 12}, known_baseline=KNOWN))
    lab.send(alive(499), [failure("B1", 500), failure("B2", 500)])
    assert (lab.verdict, lab.decision["revision"]) == ("reject", 1)


def share_rejected(asked, events_of, runs=300):
    """`events_of` gives the plan's changes and the events, from a random source."""
    rng, rejections = random.Random(1), 0
    for _ in range(runs):
        changes, events = events_of(rng)
        checked = Plan.parse(as_sent(asked | changes))
        experiment = Experiment.unstored(checked.to_dict(), solved(checked.request)[0])
        experiment.receive("rig", events)
        rejections += experiment.evaluation.finding.verdict == "reject"
    return rejections / runs


@pytest.mark.parametrize("partly_watched", ["entry", "withdrawal"])
def test_units_that_are_on_test_for_part_of_a_rounded_age_keep_the_size(partly_watched):
    names = [str(k) for k in range(60)]

    def events_of(rng):
        events = []
        for group, unit in ((group, unit) for group in ("old", "new") for unit in names):
            life = rng.expovariate(0.01) + 19 * (group == "new" and partly_watched == "entry")
            if partly_watched == "withdrawal" and group == "old" and int(unit) < 30 and life > 19:
                events.append(Event("withdrawal", Decimal(19), group, unit))
            else:
                events.append(Event("failure", Decimal(20 * round(life / 20)), group, unit))
        entry = {"new": dict.fromkeys(names, 19)}
        return {"entry": entry} if partly_watched == "entry" else {}, events

    groups = {"old": names, "new": names}
    asked = adaptive(groups, {"against": "ph:2"}, clock="unit", resolution=20)
    assert share_rejected(asked, events_of) <= 0.06


@pytest.mark.parametrize("blurred", ["the baseline is rounded", "the candidates are inspected"])
def test_a_known_baseline_keeps_the_size(blurred):
    def events_of(rng):
        shape, events = 2 if "rounded" in blurred else 0.5, []
        known, lives = ([rng.weibullvariate(100, shape) for _ in range(35)] for _ in range(2))
        known = [40 * round(age / 40) if shape == 2 else round(age, 8) for age in known]
        for k, life in enumerate(lives):
            found = Decimal(f"{life:.8f}" if shape == 2 else 100 * ceil(life / 100))
            events.append(
                Event("failure", found, "new", str(k), None if shape == 2 else found - 100)
            )
        return {"known_baseline": {"failed": known}}, events

    assert share_rejected(adaptive({"old": 35, "new": 35}, {"against": "ph:3"}), events_of) <= 0.05
