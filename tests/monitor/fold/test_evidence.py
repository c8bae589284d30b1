"""Deciding on the evidence that labs produce. Five old failures before any new one reject."""

from decimal import Decimal
from math import comb

import pytest

from tests.support.samples import FLUID, OVENS, about, alive, failure, plan


def old(*ages, first=1, seq=False):
    return [
        failure(f"A{k}", age, **({"seq": k} if seq else {})) for k, age in enumerate(ages, first)
    ]


def test_the_decision_on_nelsons_data(lab):
    lab.start(plan(age_unit="min"))
    lab.send(*FLUID[:4])
    assert (lab.decision, lab.get()["failures_to_stop"]) == (None, 1)
    lab.send(FLUID[4])
    decision = lab.decision
    assert decision.pop("reason").startswith("new lasts longer than old: by 1.08 min")
    assert decision == {
        "experiment": "fluid",
        "action": "stop",
        "verdict": "reject",
        "stage": 1,
        "age": 1.08,
        "placements": [5],
        "size": pytest.approx(0.0496, abs=5e-5),
        "revision": 1,
        "direction": "better",
        "p_value": pytest.approx(comb(10, 5) / comb(20, 5)),
        "causes": [],
        "units_not_destroyed": {"old": 5, "new": 10},
        "withdraws": None,
        "after_the_fact": False,
        "open_alerts": [],
        "caveats": [],
        "rules": 3,
    }


def test_y_failure_waits_for_the_candidate(lab):
    lab.start(plan(test={"decide": "y-failure"}))
    lab.send(*FLUID[:5])
    assert lab.decision is None
    assert "held for the next failure of new" in lab.get()["waiting_for"]
    lab.send(FLUID[5])
    assert (lab.verdict, lab.decision["stage"], lab.decision["age"]) == ("reject", 1, 1.34)


def test_a_worse_candidate_stops_early_and_the_status_says_why(lab):
    lab.start(plan())
    lab.send(failure("B1", 1), failure("B2", 2), failure("B3", 3))
    assert not lab.get()["candidate_worse"]  # 0.105 under H0
    lab.send(failure("B4", 4))
    assert (lab.verdict, lab.decision["p_value"]) == ("not_rejected", None)
    assert "not evidence that they are equal" in lab.decision["reason"]
    assert lab.get()["candidate_worse"]
    assert f"p = {comb(10, 4) / comb(20, 4):.2g}" in lab.get()["warning"]


@pytest.mark.parametrize(("letter", "direction"), [("A", "better"), ("B", "worse")])
def test_two_sides_give_the_direction(lab, letter, direction):
    lab.start(plan(test={"sides": 2, "alpha": 0.1}))
    lab.send(*(failure(f"{letter}{k}", k) for k in range(1, 5)))
    assert lab.get()["waiting_for"].startswith(
        f"1 more failure of {'old' if letter == 'A' else 'new'}"
    )
    lab.send(failure(f"{letter}5", 5))
    assert (lab.verdict, lab.decision["direction"]) == ("reject", direction)
    assert lab.decision["p_value"] == pytest.approx(2 * comb(10, 5) / comb(20, 5))
    assert lab.decision["reason"].startswith("new lasts" if letter == "A" else "old lasts")


def test_a_slow_rig_holds_the_decision_and_the_status_says_why(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*old(100, 200, 300, 400, 412), alive(900), rig="oven-1")
    assert lab.get()["waiting_for"] == "oven-2 has not reported and must reach 412 h"
    lab.send(alive(310), alive(310), rig="oven-2")  # it pauses
    assert lab.get()["waiting_for"] == "oven-2 is at 310 h and must reach 412 h"
    lagging = {"rig": "oven-2", "age": 310, "must_reach": 412, "units": 5, "far_behind": 0}
    assert lab.get()["lagging"] == [lagging]
    assert (lab.decision, lab.get()["failures_to_stop"]) == (None, 0)
    lab.send(alive(500), rig="oven-2")
    assert (lab.verdict, lab.decision["age"], lab.alerts) == ("reject", 412, [])


def test_the_slow_rig_can_still_change_the_verdict(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*old(100, 200, 300, 400, 412), rig="oven-1")
    lab.send(*(failure(f"B{k}", k) for k in range(1, 6)), rig="oven-2")
    assert [entry["body"]["verdict"] for entry in lab.entries("decision")] == ["not_rejected"]


def test_a_rig_that_holds_no_candidates_is_not_waited_for(lab):
    rigs = {"a": {"old": 5}, "b": {"old": 5}, "c": {"new": 10}}
    lab.start(plan(rigs=rigs))
    lab.send(*old(1, 2, 3, 4, 5), rig="a")
    assert [lag["rig"] for lag in lab.get()["lagging"]] == ["c"]
    lab.send(alive(5), rig="c")
    assert lab.verdict == "reject"


def test_with_unit_clocks_each_unit_answers_for_itself(lab):
    lab.start(plan(clock="unit"))
    lab.send(*old(5, 1, 4, 2, 3), alive(99), [about("alive", f"B{k}", 6) for k in range(8)])
    assert lab.get()["waiting_for"] == "2 units on rig must reach 5 h"
    lab.send(about("alive", "B8", 4.9), about("alive", "B9", 5))
    assert lab.decision is None
    lab.send(about("alive", "B8", 5))
    assert (lab.verdict, lab.alerts) == ("reject", [])


def test_a_second_rig_in_a_plan_of_one_is_stored_but_not_counted(lab):
    lab.start(plan())
    lab.send(*old(1, 2, 3, 4))
    receipt = lab.send(*old(5, first=5), rig="other")
    assert (receipt["status"], receipt["counted"], receipt["code"]) == (
        "stored",
        False,
        "stray_rig",
    )
    assert (lab.decision, lab.get()["failures"]["old"], lab.alerts) == (
        None,
        4,
        ["stray_rig", "uncounted"],
    )
    assert lab.entries("event")[-1]["body"]["rig"] == "other"


def test_a_gap_holds_the_decision_until_it_is_filled(lab):
    lab.start(plan())
    lab.send(*old(1, 2, 3, 4, seq=True), failure("A5", 5, seq=6), alive(6))
    assert (lab.decision, lab.alerts, lab.get()["rigs"]["rig"]["missing"]) == (
        None,
        ["gap"],
        [[5, 5]],
    )
    assert "seq 5 is missing" in lab.get()["waiting_for"]
    lab.send(alive(4.5, seq=5))
    assert (lab.verdict, lab.alerts) == ("reject", [])


def test_missing_first_messages_are_a_gap(lab):
    lab.start(plan())
    lab.send(*(failure(f"A{k}", k, seq=k + 1) for k in range(1, 6)))
    assert lab.decision is None
    lab.send(failure("B1", 0.5, seq=1))
    assert (lab.decision, lab.alerts) == (None, [])


@pytest.mark.parametrize("first", [0, 1])
def test_a_rebooted_rig_is_neither_dropped_nor_stuck(lab, first):
    lab.start(plan())
    before = [failure(f"A{k}", k, seq=k - 1 + first) for k in (1, 2, 3)]
    lab.send(*before, alive(3, seq=first), failure("A4", 4, seq=first + 1), *before)
    assert (lab.decision, lab.alerts) == (None, ["restart"])
    lab.send(failure("A5", 5, seq=first + 2))
    assert lab.verdict == "reject"


def test_a_gap_before_a_reboot_is_not_filled_by_the_new_numbers(lab):
    lab.start(plan())
    lab.send(failure("A1", 1, seq=1), failure("A2", 2, seq=3))
    lab.send(*(failure(f"A{k}", k, seq=k - 2) for k in (3, 4, 5)))
    assert (lab.decision, lab.alerts) == (None, ["gap", "restart"])
    lab.send(alive(1.5, seq=2))
    assert lab.verdict == "reject"


def test_a_late_failure_that_contradicts_the_rig_withdraws_the_stop(lab):
    lab.start(plan())
    lab.send(*old(1, 2, 3, 4, 5), failure("B1", 0.5))
    decision = lab.decision
    assert (decision["action"], decision["verdict"], decision["revision"]) == ("continue", None, 2)
    assert decision["withdraws"] == {"revision": 1, "verdict": "reject"}
    assert decision["reason"].startswith("WITHDRAWN")
    assert (lab.get()["state"], lab.alerts) == ("running", ["backwards"])
    assert [entry["body"]["action"] for entry in lab.entries("decision")] == ["stop", "continue"]


def test_an_age_that_provably_steps_back_is_not_used_for_a_new_verdict(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(alive(300, seq=1), alive(3100, seq=2), alive(320, seq=3), rig="oven-2")
    lab.send(*old(100, 200, 300, 400, 412), rig="oven-1")
    assert (lab.decision, lab.alerts) == (None, ["backwards"])
    assert "oven-2 stepped backwards" in lab.get()["waiting_for"]
    lab.send(failure("A6", 405, seq=4), rig="oven-2")
    assert (lab.verdict, lab.decision["age"]) == ("reject", 405)


def test_a_failure_does_not_restore_trust_in_an_age_that_stepped_back(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*old(400, 401, 402, 403), rig="oven-1")
    lab.send(alive(3100, seq=1), alive(320, seq=2), failure("A6", 330, seq=3), rig="oven-2")
    assert lab.decision is None


def test_a_step_back_is_proved_across_a_gap_too(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(alive(3100, seq=1), alive(320, seq=3), rig="oven-2")
    lab.send(*old(100, 200, 300, 400, 412), rig="oven-1")
    assert (lab.decision, lab.alerts) == (None, ["backwards", "gap"])
    lab.send(alive(310, seq=2), alive(412, seq=4), rig="oven-2")
    assert lab.verdict == "reject"


def test_a_unit_whose_age_steps_back_is_doubted_too(lab):
    lab.start(plan(clock="unit"))
    lab.send(
        [about("alive", f"B{k}", 99, seq=1) for k in range(10)], about("alive", "B0", 3, seq=2)
    )
    lab.send(*old(1, 2, 3, 4, 5))
    assert (lab.decision, lab.alerts) == (None, ["backwards"])
    lab.send(about("alive", "B0", 5, seq=3))
    assert lab.verdict == "reject"


def test_a_rig_may_number_only_some_of_its_messages(lab):
    lab.start(plan())
    lab.send(alive(0.5, seq=1), *old(1, 2, 3, 4, 5))
    assert (lab.verdict, lab.alerts) == ("reject", [])


def test_a_late_heartbeat_fills_its_gap_after_a_reboot_while_paused(lab):
    lab.start(plan())
    lab.send(alive(1, seq=1), alive(9, seq=2), alive(9, seq=1), alive(10, seq=3), alive(9, seq=2))
    assert lab.alerts == ["restart"]


FINAL = {"statistic": "precedence", "r": 1, "spending": "final"}  # rejects at four old failures


@pytest.mark.parametrize(
    ("ties", "verdict"), [("conservative", "inconclusive"), ("baseline-first", "reject")]
)
def test_a_tie_on_the_boundary(lab, ties, verdict):
    lab.start(plan(test=FINAL | {"ties": ties}))
    lab.send(*old(1, 2, 3), [failure("B1", 4), failure("A4", Decimal("4.00"))])
    assert (lab.verdict, lab.decision["age"]) == (verdict, 4)
    assert lab.decision["causes"] == (["ties"] if verdict == "inconclusive" else [])


@pytest.mark.parametrize(
    ("first", "second", "resolution", "verdict"),
    [
        ("4", "4.00000001", None, "reject"),
        ("4", "4.000000004", None, "inconclusive"),
        ("167.999999999942", "168.000000000058", None, "inconclusive"),
        ("167.999999999942", "168.000000000058", 1, "inconclusive"),
        ("168.1", "168.10000610351562", 0.1, "inconclusive"),  # as a 32-bit float holds it
        ("167.6", "168.4", 1, "inconclusive"),
        ("167.4", "167.6", 1, "reject"),
        ("12345678901", "12345678902", None, "reject"),
    ],
)
def test_when_two_ages_count_as_one(lab, first, second, resolution, verdict):
    lab.start(plan(test=FINAL, resolution=resolution))
    lab.send(*old(1, 2, 3), [failure("B1", Decimal(second)), failure("A4", Decimal(first))])
    lab.send(alive(Decimal(second) + 2))
    assert (lab.verdict, lab.decision["revision"], lab.alerts) == (verdict, 1, [])


def test_noise_in_a_heartbeat_is_no_step_back(lab):
    lab.start(plan())
    lab.send(alive(Decimal("0.30000000000000004"), seq=1), alive(0.3, seq=2), alive(0.3))
    assert lab.alerts == []


def test_rounded_ages_wait_for_the_rest_of_a_tie(lab):
    lab.start(plan(test=FINAL, resolution=0.1))
    lab.send(*old(0.1, 0.2, 0.2, 0.3), alive(0.3), alive(0.34))
    assert (lab.decision, lab.alerts) == (None, [])
    assert lab.get()["waiting_for"] == "rig is at 0.34 h and must reach 0.4 h"
    lab.send(failure("A5", 0.4))
    assert (lab.verdict, lab.decision["age"]) == ("reject", 0.3)


@pytest.mark.parametrize(("after", "verdict"), [(100, "reject"), (0, "inconclusive")])
def test_failures_found_at_an_inspection(lab, after, verdict):
    lab.start(plan(test=FINAL))
    found = [failure(f"A{k}", 100, after=0) for k in range(4)]
    lab.send([*found, failure("B1", 200, after=after)])
    assert lab.verdict == verdict
    assert lab.decision["causes"] == ([] if after else ["inspections"])


def test_a_withdrawn_candidate_might_have_failed_at_once(lab):
    lab.start(plan(test=FINAL))
    lab.send(about("withdrawal", "B1", 0.5), *old(1, 2, 3))
    assert (lab.decision, lab.get()["failures_to_stop"]) == (None, None)
    lab.send(*old(4, first=4))
    assert (lab.verdict, lab.decision["causes"]) == ("inconclusive", ["withdrawals"])


def test_a_withdrawal_that_cannot_matter_does_not(lab):
    lab.start(plan(test=FINAL))
    lab.send(about("withdrawal", "A9", 0.5), *old(1, 2, 3, 4))
    assert lab.verdict == "reject"


def test_max_age_ends_the_test_when_every_rig_is_there(lab):
    lab.start(plan(rigs=OVENS, max_age=500))
    lab.send(*old(100, 200, 300, 400, 501), rig="oven-1")
    lab.send(alive(499), rig="oven-2")
    assert lab.decision is None
    assert lab.get()["waiting_for"] == "oven-2 is at 499 h and must reach 500 h"
    lab.send(alive(600), rig="oven-2")
    assert (lab.verdict, lab.decision["age"]) == ("inconclusive", 500)
    assert (lab.decision["causes"], lab.decision["placements"]) == (["max_age"], [4])


def test_a_rounded_age_must_pass_max_age(lab):
    lab.start(plan(max_age=100, resolution=1))
    lab.send(alive(100))
    assert lab.get()["waiting_for"] == "rig is at 100 h and must reach 101 h"
    lab.send(alive(101))
    assert lab.decision["causes"] == ["max_age"]


def test_a_failure_at_max_age_counts(lab):
    lab.start(plan(test={"max_age": 5}))
    lab.send(*old(1, 2, 3, 4, 5))
    assert lab.verdict == "reject"


@pytest.mark.parametrize("statistic", ["wilcoxon-min", "maximal", "little", "wilcoxon-max"])
def test_failures_to_stop_is_how_many_it_takes(lab, statistic):
    lab.start(plan(test={"statistic": statistic}))
    lab.send(*old(1, 2), failure("B1", 3))
    for k in reversed(range(lab.get()["failures_to_stop"])):
        assert lab.decision is None
        lab.send(failure(f"A{20 + k}", 20 - k))
        assert lab.get()["failures_to_stop"] == (k or None)
    assert lab.verdict == "reject"
