"""Conflicts, silence, and what people can do about them."""

import pytest

from monitor.common.errors import ClashError, UserError
from tests.support.samples import FLUID, OVENS, about, alive, failure, plan


@pytest.fixture
def four(lab):
    """One old failure short of a stop."""
    lab.start(plan())
    lab.send(*FLUID[:4])
    return lab


def test_a_conflict_that_cannot_matter_does_not_hold_the_verdict(four):
    receipt = four.send(failure("A1", 0.5))
    assert (receipt["status"], receipt["code"], receipt["counted"]) == ("stored", "conflict", False)
    four.send(FLUID[4])
    assert (four.verdict, four.get()["failures"]["old"], four.alerts) == ("reject", 5, ["conflict"])


@pytest.mark.parametrize(("kept", "age"), [(0.49, 1.08), (9.9, 9.9)])
def test_a_conflict_that_matters_waits_for_a_person(four, kept, age):
    four.send(failure("A1", 9.9), FLUID[4])
    assert four.decision is None
    assert "resolve the conflict over A1 of old" in four.get()["waiting_for"]
    four.act("resolve", unit="A1", age=kept)
    assert ("conflict" in four.alerts, len(four.entries("event"))) == (False, 6)
    assert (four.decision is None) == (kept > 1.08), "the rig went back from 9.9 to 1.08"
    if kept > 1.08:
        four.send(alive(10))
        four.act("acknowledge")
    assert (four.verdict, four.decision["age"]) == ("reject", age)


def test_a_conflict_alone_does_not_withdraw_a_stop(four):
    four.send(FLUID[4], about("withdrawal", "A5", 2))
    assert (four.decision["revision"], four.alerts) == (1, ["conflict"])
    four.act("resolve", unit="A5", age=2)
    assert four.decision["action"] == "continue"


def test_rivals_at_one_age_are_told_apart_by_their_other_fields(four):
    four.send(about("withdrawal", "A1", 0.49), failure("A1", 0.49, after=0.1))
    with pytest.raises(ClashError, match="3 events match"):
        four.act("resolve", unit="A1", age=0.49)
    four.act("resolve", unit="A1", type="failure", after=0.49)
    assert four.entries("action")[0]["body"]["kept"] == FLUID[0]


def test_resolving_cannot_move_a_unit_off_its_planned_rig(lab):
    lab.start(plan(rigs={"a": {"old": ["A1"], "new": 10}, "b": {"old": 9}}))
    lab.send(FLUID[0], rig="b")
    lab.send(FLUID[0], rig="a")
    with pytest.raises(ClashError, match="another rig"):
        lab.act("resolve", unit="A1", rig="b")
    lab.act("resolve", unit="A1", rig="a")
    assert (lab.get()["failures"]["old"], lab.alerts) == (1, [])


def test_one_name_on_two_rigs_is_a_conflict_that_holds_the_verdict(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*(failure(f"A{k}", k) for k in range(1, 6)), failure("B1", 6), rig="oven-1")
    lab.send(failure("B1", 0.5), alive(9), rig="oven-2")
    assert (lab.decision, lab.alerts) == (None, ["conflict"])
    lab.act("correct", unit="B1", rig="oven-2", to={"unit": "B6"})
    assert (lab.verdict != "reject", lab.get()["failures"]["new"], lab.alerts) == (True, 2, [])


def test_a_correction_keeps_the_original_and_says_who_and_why(four):
    four.send(FLUID[4])
    four.act("correct", unit="A5", to={"group": "new"}, by="second shift", reason="wrong tray")
    (entry,) = four.entries("action")
    assert (entry["actor"], entry["body"]["reason"]) == ("second shift", "wrong tray")
    (change,) = entry["body"]["changes"]
    assert (change["old"], change["new"]) == (FLUID[4], FLUID[4] | {"group": "new"})
    assert four.entries("event")[-1]["body"]["events"] == [FLUID[4]]
    assert (four.decision["action"], four.decision["revision"]) == ("continue", 2)

    four.restart()
    assert four.send(FLUID[4])["code"] == "corrected"  # its mistake again, or another unit?
    assert four.alerts == ["amended"]
    assert four.get()["failures"] == {"old": 4, "new": 1}
    four.act("correct", unit="A5", to={"group": "old"})
    assert (four.verdict, four.decision["revision"]) == ("reject", 3)


def test_a_correction_that_keeps_the_verdict_is_no_revision(four):
    four.send(FLUID[4])
    four.act("correct", unit="A2", to={"age": 0.6})
    assert four.decision["revision"] == 1


def test_a_higher_age_by_correction_vouches_for_nobody_else(four):
    four.send(FLUID[4])
    four.act("correct", unit="A5", to={"age": 10.8})
    assert four.decision["action"] == "continue"
    assert four.get()["lagging"][0]["must_reach"] == 10.8


def test_one_stop_can_replace_another(lab):
    lab.start(plan(test={"statistic": "precedence", "r": 1}))
    lab.send(*FLUID[:6])
    lab.act("correct", unit="B1", to={"age": 0.134})
    assert (lab.verdict, lab.decision["withdraws"]["verdict"]) == ("not_rejected", "reject")
    assert lab.decision["reason"].startswith("WITHDRAWN")


def test_a_voided_event_stays_void_and_leaves_no_gap(lab):
    lab.start(plan())
    lab.send(failure("B1", 999, seq=1), *(failure(f"A{k}", k, seq=k + 1) for k in range(1, 5)))
    lab.act("void", unit="B1")
    assert lab.send(failure("B1", 999, seq=1))["code"] == "voided"
    assert (lab.get()["rigs"]["rig"]["age"], lab.get()["failures"]["new"]) == (4, 0)
    lab.send(failure("A5", 5, seq=6))
    assert lab.verdict == "reject"


def test_a_wild_heartbeat_can_be_voided(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(alive(1, seq=1), alive(2, seq=2), alive(9999, seq=3), rig="oven-2")
    lab.send(*FLUID[:4], failure("A5", 5), rig="oven-1")
    assert lab.verdict == "reject"
    lab.act("void", rig="oven-2", age=9999)
    assert (lab.decision["action"], lab.alerts) == ("continue", [])
    lab.send(alive(2, seq=2), alive(9999, seq=3), rig="oven-2")
    assert (lab.verdict, lab.alerts) == (None, [])
    lab.send(alive(9999, seq=4), rig="oven-2")  # now it really is there
    assert (lab.verdict, lab.decision["revision"]) == ("reject", 3)


def test_voiding_a_trial_message_lets_the_real_rig_count(lab):
    lab.start(plan())
    lab.send(alive(0), rig="laptop")
    lab.send(*FLUID[:5])
    lab.act("void", rig="laptop")
    assert (lab.verdict, lab.alerts) == ("reject", [])


def test_an_entered_failure_vouches_only_if_the_person_says_so(four):
    four.act("enter", event=FLUID[4])
    assert (four.decision, four.get()["failures"]["old"]) == (None, 5)
    four.act("enter", event=alive(1.08), vouch=True)
    assert four.verdict == "reject"


def test_the_rig_may_confirm_an_entered_failure(four):
    four.act("enter", event=FLUID[4])
    assert four.send(FLUID[4])["status"] == "duplicate"
    assert four.verdict == "reject"
    four.act("void", unit="A5")
    assert four.get()["failures"]["old"] == 4
    four.act("enter", event=FLUID[4], vouch=True)
    assert (four.verdict, four.decision["revision"]) == ("reject", 3)


def test_a_whole_experiment_by_hand(lab):
    lab.start(plan())
    for event in FLUID[:5]:
        lab.act("enter", event=event, vouch=True)
    assert lab.verdict == "reject"


def test_a_gap_can_be_waived(lab):
    lab.start(plan())
    lab.send(*(event | {"seq": 2 * k + 2} for k, event in enumerate(FLUID[:5])))
    lab.act("waive", rig="rig")
    assert (lab.verdict, lab.alerts) == ("reject", [])
    assert lab.entries("action")[0]["body"]["missing"] == [[k, k] for k in (1, 3, 5, 7, 9)]


@pytest.mark.parametrize("seq", [1, 3])
def test_a_waived_message_that_comes_after_all_is_no_reboot(lab, seq):
    lab.start(plan())
    lab.send(failure("A1", 1, seq=2), failure("A2", 2, seq=4))
    lab.act("waive", rig="rig")
    lab.send(
        failure("A3", (seq + 1) / 2, seq=seq), failure("A4", 4, seq=5), failure("A5", 5, seq=6)
    )
    assert (lab.verdict, lab.alerts) == ("reject", ["backwards"])


@pytest.mark.parametrize(
    ("action", "fields"), [("void", {"unit": "A0"}), ("correct", {"unit": "A3", "to": {"age": 2}})]
)
def test_an_amendment_leaves_the_numbering_after_a_reboot_as_it_was(lab, action, fields):
    lab.start(plan())
    lab.send(alive(1, seq=1), alive(5, seq=2))
    lab.send(*(failure(f"A{k}", 10 + k, seq=k + 1) for k in range(6)))
    lab.act(action, **fields)
    assert (lab.decision["revision"], "gap" in lab.alerts) == (1, False)


def test_a_conflicting_message_takes_its_number_in_its_own_run(lab):
    lab.start(plan())
    lab.send(failure("A1", 1, seq=1), alive(3, seq=3), alive(4, seq=1), failure("A1", 5, seq=2))
    assert lab.get()["rigs"]["rig"]["missing"] == [[2, 2]]


def test_an_ending_reworded_under_its_old_number_is_no_reboot(lab):
    lab.start(plan())
    lab.send(alive(1, seq=1), failure("A1", 2, seq=2), failure("A1", 2.5, seq=2))
    assert lab.alerts == ["conflict"]


def test_abort_is_final_and_archive_clears_the_broker(four):
    with pytest.raises(ClashError, match="abort it first"):
        four.act("archive")
    four.act("abort", reason="chamber fire")
    four.send(FLUID[4])
    assert (four.verdict, four.decision["causes"]) == ("inconclusive", ["aborted"])
    assert "chamber fire" in four.decision["reason"]
    four.act("archive")
    assert (four.get()["state"], four.outbox("decision")) == ("archived", [None])
    assert four.send(FLUID[5])["code"] == "archived"
    four.restart()
    assert (len(four.entries("event")), four.get()["failures"]["new"]) == (6, 0)
    with pytest.raises(ClashError, match="archived"):
        four.act("void", unit="A1")


@pytest.mark.parametrize(
    ("action", "fields", "cause"),
    [
        ("destroy", {}, "action must be one of"),
        ("abort", {"reason": "  "}, "reason must say why"),
        ("abort", {"by": ""}, "by must not be empty"),
        ("void", {"unit": "A9"}, "no stored event"),
        ("void", {"units": "A1"}, "did you mean unit"),
        ("correct", {"unit": "A1", "to": {"age": -1}}, "negative"),
        ("correct", {"unit": "A1", "to": {"age": 0.49}}, "changes nothing"),
        ("correct", {"unit": "A1", "to": {"group": "odd"}}, "unknown group"),
        ("resolve", {"unit": "A1"}, "no conflict"),
        ("enter", {"event": failure("A1", 3)}, "already"),
        ("enter", {"event": failure("A9", 3), "rig": "other"}, "name the rig"),
        ("waive", {"rig": "rig"}, "no gap"),
        ("acknowledge", {}, "no such alert"),
    ],
)
def test_a_bad_action_names_its_cause_and_changes_nothing(four, action, fields, cause):
    entries = four.entries()
    with pytest.raises(UserError, match=cause):
        four.act(action, **fields)
    four.send(FLUID[4])
    assert (four.entries()[:-3], four.verdict) == (entries, "reject")


def test_a_plan_can_change_only_until_a_failure(lab):
    lab.start(plan())
    lab.send(alive(0.1, seq=1), alive(0.2, seq=2))
    assert lab.start(plan()) is False
    with pytest.raises(ClashError, match="can be replaced"):
        lab.start(plan(test={"r": 5}))
    lab.start(plan(test={"r": 5}), replace=True)
    lab.send(FLUID[0] | {"seq": 3})
    assert (lab.get()["design"]["r"], lab.alerts) == (5, [])
    lab.act("void", unit="A1")
    with pytest.raises(ClashError, match="cannot change"):
        lab.start(plan(), replace=True)


def test_silence_raises_one_alert_that_the_next_message_clears(lab):
    lab.start(plan(rigs=OVENS, silent_after=60))
    lab.pass_time(50)
    lab.send(alive(1), rig="oven-1")
    lab.pass_time(50)
    lab.pass_time(5)
    assert [(a["rig"], a["state"]) for a in lab.outbox("alerts")] == [("oven-2", "raised")]
    lab.send(alive(1), rig="oven-2")
    assert (lab.alerts, lab.outbox("alerts")[-1]["state"]) == ([], "cleared")


def test_a_rig_is_not_blamed_for_the_daemons_outage_or_after_a_stop(four):
    four.pass_time(5000, listening_for=10)
    assert four.alerts == []
    four.pass_time(1)
    assert four.alerts == ["silent"]
    four.send(FLUID[4])
    four.pass_time(5000)
    assert four.alerts == []


def test_an_incident_stays_until_it_is_acknowledged(four):
    four.send(alive(0.5), alive(0.6), alive(1))
    assert (four.alerts, len(four.entries("alert"))) == (["backwards"], 1)
    four.act("acknowledge", kind="backwards")
    four.restart()
    four.send(alive(1.01))
    assert four.alerts == []
