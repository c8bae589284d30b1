"""Trust that was not earned. Five old failures before any new one reject."""

import pytest

from monitor.common.errors import ClashError
from monitor.fold import status
from tests.support.samples import FLUID, OVENS, about, alive, failure, plan


def old(*ages, first=1):
    return [failure(f"A{k}", age) for k, age in enumerate(ages, first)]


def message(lab, kind):
    return next(alert["message"] for alert in lab.get()["alerts"] if alert["kind"] == kind)


def test_a_void_says_that_the_unit_counts_as_running(lab):
    lab.start(plan())
    lab.send(failure("B1", 0.1))
    lab.act("void", unit="B1")
    assert "B1 of new now counts as running" in message(lab, "voided")
    lab.restart()
    lab.send(*FLUID[:5])
    assert (lab.decision["open_alerts"], lab.alerts) == (["voided"], ["voided"])
    lab.act("acknowledge")
    assert lab.alerts == []


@pytest.mark.parametrize(("sent", "age"), [({}, 0.2), ({"after": 0.1}, 0.1)])
def test_a_failure_from_another_cause_is_a_withdrawal_in_one_step(lab, sent, age):
    lab.start(plan())
    lab.send(failure("B1", 0.2, **sent), *FLUID[:4])
    lab.act("correct", unit="B1", to={"type": "withdrawal"})
    lab.send(FLUID[4])
    assert (lab.decision, lab.alerts, lab.lives()["B1"]) == (None, [], (None, age))
    assert lab.get()["withdrawals"] == {"old": 0, "new": 1}


@pytest.mark.parametrize("vouch", [True, False])
@pytest.mark.parametrize("seen", [alive(4560), about("alive", "B1", 4560)], ids=["rig", "unit"])
def test_a_mistyped_age_by_hand_is_queried_and_can_be_undone(lab, seen, vouch):
    lab.start(plan(rigs=OVENS))
    lab.act("enter", rig="oven-2", event=seen, vouch=True)
    for event in old(888, 1056):
        lab.act("enter", rig="oven-2", event=event, vouch=vouch)
    assert "had been reported working at 4560 h" in message(lab, "backwards")
    lab.send(*old(1100, 1200, 1300, first=3), rig="oven-1")
    assert lab.decision is None
    assert "oven-2 stepped backwards" in lab.get()["waiting_for"]
    (shown,) = status.sightings(lab.cache.experiments["fluid"])
    assert (shown.rig, shown.age) == ("oven-2", 4560)
    lab.act("void", rig="oven-2", age=4560)
    assert (lab.decision, lab.get()["lagging"][0]["must_reach"]) == (None, 1300)
    lab.act("enter", rig="oven-2", event=alive(1300), vouch=True)
    assert lab.verdict == "reject"


def test_an_entry_for_the_one_rig_is_found_under_the_name_it_was_given(lab):
    lab.start(plan())
    lab.act("enter", rig="bench", event=alive(4560), vouch=True)
    lab.act("correct", rig="bench", age=4560, to={"age": 456})
    assert lab.entries("action")[-1]["body"]["changes"][0]["new"] == alive(456)


def test_a_failure_entered_beyond_its_rigs_age_is_not_relied_on(lab):
    lab.start(plan())
    lab.act("enter", event=failure("B1", 45.6))  # for 0.456
    lab.send(*FLUID[:5])
    assert lab.decision is None
    assert "An age of 45.6 h was entered" in message(lab, "backwards")
    lab.act("correct", unit="B1", to={"age": 0.456})
    assert lab.decision is None


@pytest.mark.parametrize("clock", ["rig", "unit"])
def test_without_numbers_an_age_that_steps_back_holds_the_stop_too(lab, clock):
    def seen(age):
        return alive(age) if clock == "rig" else [about("alive", f"B{k}", age) for k in range(5)]

    lab.start(plan(rigs=OVENS, clock=clock))
    lab.send(seen(3100), seen(320), rig="oven-2")
    others = [about("alive", f"B{k}", 412) for k in range(5, 10)]
    lab.send(*old(100, 200, 300, 400, 412), others, rig="oven-1")
    lab.restart()
    assert (lab.decision, lab.alerts) == (None, ["backwards"])
    lab.act("acknowledge")
    lab.send(seen(411), rig="oven-2")
    assert lab.decision is None
    lab.send(seen(412), rig="oven-2")
    assert (lab.verdict, lab.decision["open_alerts"]) == ("reject", ["backwards"])


def test_a_failure_whose_own_age_was_mistyped_is_not_relied_on(lab):
    lab.start(plan())
    lab.send(failure("B1", 45.6, seq=1), *(e | {"seq": k} for k, e in enumerate(FLUID[:5], 2)))
    assert (lab.decision, set(lab.alerts)) == (None, {"backwards"})


@pytest.mark.parametrize("by_hand", [True, False])
def test_a_failure_below_its_rigs_age_holds_a_stop_that_needs_it(lab, by_hand):
    lab.start(plan())
    lab.send(*old(100, 200, 300, 400), failure("B1", 450))
    slip = failure("A5", 45.6)  # a late report, or 456 mistyped
    lab.act("enter", event=slip) if by_hand else lab.send(slip)
    lab.send(alive(500))
    lab.restart()
    assert "check the age of A5 of old" in lab.get()["waiting_for"]
    lab.act("acknowledge")
    assert (lab.verdict, lab.alerts) == ("reject", [])


@pytest.mark.parametrize("to", [{"unit": "A6"}, {"age": 1}])
def test_a_correction_of_a_rigs_last_message_is_no_step_back(lab, to):
    lab.start(plan(rigs=OVENS))
    lab.send(FLUID[0] | {"seq": 1}, FLUID[4] | {"seq": 2}, rig="oven-2")
    lab.act("correct", unit="A5", to=to)
    lab.send(*FLUID[1:4], alive(2), rig="oven-1")
    assert lab.verdict == "reject"


def test_a_conflict_may_hide_the_failure_of_another_unit(lab):
    lab.start(plan(test={"statistic": "precedence", "r": 2, "spending": "final"}))
    lab.send(failure("B1", 0.1), failure("B1", 0.2), *old(*range(1, 9)))  # the second was B2
    assert (lab.decision, lab.alerts) == (None, ["conflict"])
    lab.act("resolve", unit="B1", age=0.1)
    assert lab.verdict == "reject"


def test_a_backdated_failure_is_not_hidden_behind_an_earlier_alert(lab):
    lab.start(plan())
    lab.send(alive(50), alive(49), *old(100, 200, 300, 400), failure("B1", 450))
    lab.send(failure("A5", 45.6), alive(500))
    assert [alert["unit"] for alert in lab.get()["alerts"]] == [None, "A5"]


@pytest.mark.parametrize(
    ("clock", "messages"),
    [
        ("rig", [alive(3100, seq=1), alive(320, seq=2), [alive(330, seq=3), alive(420, seq=3)]]),
        *(
            (
                "unit",
                [[about("alive", f"B{k}", age, seq=seq) for k in range(5)] for age, seq in run],
            )
            for run in ([(420, 1), (450, None), (600, 2)], [(400, 1), (410, 2), (450, None)])
        ),
    ],
)
def test_heartbeats_that_were_not_all_kept_give_the_same_doubts_again(lab, clock, messages):
    lab.start(plan(rigs=OVENS, clock=clock))
    lab.send(*messages, rig="oven-2")
    others = [about("alive", f"B{k}", 412) for k in range(5, 10)]
    lab.send(*old(100, 200, 300, 400, 412), others, rig="oven-1")
    before = lab.get()
    lab.restart()
    lab.write(lambda recorder: recorder.refresh("fluid"))
    assert lab.get() == before


def test_a_misnamed_failure_in_a_batch_with_later_events(lab):
    lab.start(plan())
    lab.send(failure("B1", 5, seq=1), [failure("B1", 5, seq=2), alive(6, seq=3)])
    assert lab.alerts == ["repeated"]


def test_a_failure_corrected_to_working_is_a_void(lab):
    lab.start(plan())
    lab.send(failure("B1", 0.1))
    lab.act("correct", unit="B1", to={"type": "alive"})
    assert lab.alerts == ["voided"]


def test_messages_delivered_again_in_order_hold_nothing(lab):
    lab.start(plan(rigs=OVENS))
    run = [alive(50), *old(500)]
    lab.send(*run, *run, rig="oven-2")
    lab.send(*old(100, 200, 300, 400, first=2), alive(500), rig="oven-1")
    assert lab.verdict == "reject"


@pytest.mark.parametrize("step", [0, 0.001], ids=["a tie", "a scan"])
def test_a_rig_that_reports_one_inspection_piecemeal_is_not_believed_until_it_has_done(lab, step):
    lab.start(plan())
    after = {"after": 0} if step else {}
    units = [f"A{k}" for k in range(5)] + [f"B{k}" for k in range(5)]
    lab.send(*(failure(unit, 168 + k * step, **after) for k, unit in enumerate(units)))
    lab.send(alive(200))
    assert "reject" not in [entry["body"]["verdict"] for entry in lab.entries("decision")]
    assert "in one array" in message(lab, "backwards")


@pytest.mark.parametrize("order", [1, -1])
def test_a_unit_that_works_after_its_failure_holds_the_stop(lab, order):
    lab.start(plan(clock="unit"))
    lab.send(*[FLUID[0], about("alive", "A1", 2)][::order], *FLUID[1:5])
    lab.send([about("alive", f"B{k}", 2) for k in range(10)])
    assert (lab.decision, lab.get()["alerts"][0]["holds"]) == (None, True)
    with pytest.raises(ClashError, match="must be named"):
        lab.act("acknowledge")
    lab.act("acknowledge", kind="backwards", unit="A1")
    lab.send(about("alive", "A1", 3))
    assert (lab.verdict, lab.alerts) == ("reject", [])


def test_the_decision_lists_the_doubts_of_its_own_message_and_those_that_clear_themselves(lab):
    lab.start(plan())
    lab.send(*(event | {"seq": k} for k, event in enumerate(FLUID[:4], 1)), failure("A1", 0.5))
    lab.send(FLUID[4] | {"seq": 1})
    assert lab.decision["open_alerts"] == ["conflict", "restart"]


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("wrong", [1, 2])
def test_a_second_failure_misnamed_as_the_first(lab, together, wrong):
    lab.start(plan())
    both = [failure("A1", 5, seq=1), failure("A1", 5, seq=2)]
    lab.send(*([both] if together else both))
    assert "as seq 1 and 2" in message(lab, "repeated")
    lab.restart()
    with pytest.raises(ClashError, match="say which to correct"):
        lab.act("correct", unit="A1", to={"unit": "A2"})
    lab.act("correct", unit="A1", seq=wrong, to={"unit": "A2"})
    lab.send(*both)
    assert (lab.lives(), "amended" in lab.alerts) == ({"A1": (None, 5), "A2": (None, 5)}, False)
    lab.act("correct", unit="A2", to={"age": 6})
    assert lab.lives() == {"A1": (None, 5), "A2": (None, 6)}


def test_a_mere_repeat_is_corrected_whole_once_that_is_acknowledged(lab):
    lab.start(plan())
    lab.send(*(failure("A1", 5, seq=seq) for seq in (1, 2, 3)))
    lab.act("acknowledge")
    lab.send(failure("A1", 5, seq=4))
    lab.act("correct", unit="A1", to={"unit": "A2"})
    assert (lab.lives(), lab.get()["failures"]["old"]) == ({"A2": (None, 5)}, 1)


def test_one_name_twice_in_a_message_without_numbers(lab):
    lab.start(plan())
    lab.send([failure("A1", 5), failure("A1", 5)])
    assert "in one message" in message(lab, "repeated")


@pytest.mark.parametrize(
    ("second", "alike"),
    [("a2", True), ("A02", True), ("A-2", True), ("\uff212", True), ("A20", False), ("2A", False)],
)
@pytest.mark.parametrize("by_hand", [True, False])
def test_names_that_differ_only_in_how_they_are_typed(lab, second, alike, by_hand):
    lab.start(plan())
    lab.send(failure("A2", 1))
    event = failure("A2", 2) | {"unit": second}
    lab.act("enter", event=event) if by_hand else lab.send(event)
    assert (lab.get()["failures"]["old"], lab.alerts) == (2, ["lookalike"] * alike)


def test_names_that_the_plan_lists_are_not_queried(lab):
    lab.start(plan(groups={"old": ["A2", "a2", *"CDEFGHIJ"], "new": 10}))
    lab.send(failure("A2", 1), failure("A2", 2) | {"unit": "a2"})
    assert lab.alerts == []


@pytest.mark.parametrize(
    ("levels", "seq", "alerts"),
    [
        ((1, 1), None, []),
        ((2, 2), None, []),
        ((0, 2), 1, []),
        ((0, 0), None, ["delivery"]),
        ((1, 2), None, ["delivery"]),
    ],
)
def test_events_that_could_be_lost_or_overtaken_unseen(lab, levels, seq, alerts):
    lab.start(plan())
    for k, qos in enumerate(levels):
        lab.send(alive(0.1 + k / 10, seq=seq and seq + k), qos=qos)
    assert lab.alerts == alerts
    if alerts:
        lab.act("acknowledge")
        lab.restart()
        lab.send(alive(0.4), qos=0)
        assert lab.alerts == [], "how a rig is set up is told once"


@pytest.mark.parametrize(("early", "alerts"), [(failure("B1", 0.1), ["refused"]), (alive(0.1), [])])
def test_a_failure_that_came_before_the_plan_is_listed_by_the_decision(lab, early, alerts):
    lab.send(early)
    lab.start(plan())
    lab.send(*FLUID[:5])
    if alerts:
        lab.act("acknowledge", kind="uncounted")
    assert lab.decision["open_alerts"] == alerts
