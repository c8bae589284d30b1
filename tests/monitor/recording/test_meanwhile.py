"""What a person confirms is what is stored, whatever comes between looking and confirming."""

import pytest

from monitor.common.errors import ClashError, UserError
from monitor.fold.action_parser import parse_action
from monitor.recording import people
from monitor.store import browsing
from tests.support.harness import as_sent
from tests.support.samples import FLUID, OVENS, alive, asking, failure, plan


def look(lab):
    return lab.read(browsing.mark, "fluid")


def refusal(lab, seen, action, **fields):
    before = lab.entries()
    with pytest.raises(ClashError, match="nothing was stored") as refused:
        lab.act(action, seen=seen, **fields)
    assert lab.entries() == before
    return str(refused.value)


@pytest.fixture
def ovens(lab):
    lab.start(plan(rigs=OVENS))
    lab.act("round", rig="oven-1", age=336, failed=["old/A1"])
    return lab


@pytest.fixture
def stopped(lab):
    lab.start(plan())
    lab.send(FLUID[:5])
    return lab


def test_a_round_is_not_dated_from_a_colleagues_round_that_was_not_seen(ovens):
    seen = look(ovens)
    ovens.act("round", rig="oven-1", age=504, by="Eli")
    said = refusal(ovens, seen, "round", rig="oven-1", age=505, failed=["old/A2"])
    assert "By Eli" in said and "nothing more had failed by 504 h" in said
    ovens.act("round", rig="oven-1", age=505, failed=["old/A2"], seen=look(ovens))
    assert ovens.lives()["A2"] == (504, 505)


def test_a_round_does_not_call_a_unit_working_that_a_rig_has_since_reported_failed(ovens):
    seen = look(ovens)
    ovens.send(failure("A3", 400), rig="oven-1")
    assert "By oven-1" in refusal(ovens, seen, "round", rig="oven-1", age=504)


def test_undo_spares_a_colleagues_round_even_if_it_says_the_same(ovens):
    seen = look(ovens)
    ovens.act("undo-round", rig="oven-1", by="Eli")
    ovens.act("round", rig="oven-1", age=336, failed=["old/A1"], by="Eli")
    assert "Undid the round" in refusal(ovens, seen, "undo-round", rig="oven-1", age=336)


@pytest.mark.parametrize(
    ("action", "fields"),
    [
        ("void", {"unit": "A1"}),
        ("correct", {"unit": "A1", "to": {"age": 320}}),
        ("correct", {"unit": "A7", "to": {"unit": "A1"}}),
        ("resolve", {"unit": "A1", "group": "old"}),
        ("enter", {"event": failure("A1", 400)}),
        ("round", {"rig": "oven-1", "age": 504}),
        ("undo-round", {"rig": "oven-1"}),
        ("abort", {}),
    ],
)
def test_a_colleagues_correction_is_named(ovens, action, fields):
    ovens.act("enter", rig="oven-2", event=failure("A7", 10))
    seen = look(ovens)
    ovens.act("correct", unit="A1", to={"age": 300}, by="Eli")
    said = refusal(ovens, seen, action, **fields)
    assert "By Eli" in said and "to A1 of old failed between 0 and 300 h" in said


@pytest.mark.parametrize(
    ("action", "fields"),
    [
        ("void", {"unit": "A1"}),
        ("correct", {"unit": "A1", "to": {"age": 320}}),
        ("enter", {"rig": "oven-1", "event": failure("A2", 400)}),
        ("round", {"rig": "oven-1", "age": 504}),
        ("undo-round", {"rig": "oven-1"}),
        ("acknowledge", {"kind": "refused"}),
    ],
)
def test_heartbeats_and_another_ovens_news_refuse_nothing(ovens, action, fields):
    ovens.send(b"not JSON", rig="oven-1")
    seen = look(ovens)
    ovens.send(alive(340), alive(341), rig="oven-1")
    ovens.send(failure("A8", 100), rig="oven-2")
    ovens.act("round", rig="oven-2", age=336, failed=["old/A9"], by="Eli")
    ovens.act(action, seen=seen, **fields)
    assert ovens.entries("action")[-1]["body"]["action"] == action


def test_a_flood_of_failures_does_not_keep_anybody_from_aborting(ovens):
    seen = look(ovens)
    ovens.send(failure("A2", 400), rig="oven-1")
    ovens.act("abort", seen=seen)
    assert ovens.verdict == "inconclusive"


@pytest.mark.parametrize(("action", "fields"), [("sign-off", {"revision": 1}), ("archive", {})])
@pytest.mark.parametrize(
    ("news", "named"), [(failure("B1", 9), "B1 of new failed at 9 h"), (b"{", "Alert raised")]
)
def test_a_signature_or_an_archive_is_for_the_record_that_was_seen(
    stopped, action, fields, news, named
):
    seen = look(stopped)
    stopped.send(news)
    assert named in refusal(stopped, seen, action, **fields)


def test_a_signature_outlasts_heartbeats_another_signature_and_what_no_longer_counts(stopped):
    seen = look(stopped)
    stopped.send(alive(5), alive(6))
    stopped.act("sign-off", revision=1, by="Eli", seen=seen)
    stopped.act("archive", seen=seen)
    stopped.send(failure("B1", 9))
    stopped.act("sign-off", revision=1, by="Dana", seen=seen)
    assert [signed["by"] for signed in stopped.get()["sign_offs"]] == ["Eli", "Dana"]


def test_a_waiver_is_for_the_gaps_that_were_seen(lab):
    lab.start(plan())
    lab.send(alive(1, seq=1), alive(3, seq=3))
    seen = look(lab)
    lab.send(alive(6, seq=6))
    assert "the gaps" in refusal(lab, seen, "waive", rig="rig")
    seen = look(lab)
    lab.send(failure("A1", 7, seq=7), alive(8, seq=8))
    lab.act("waive", rig="rig", seen=seen)
    assert lab.entries("action")[-1]["body"]["missing"] == [[2, 2], [4, 5]]


def test_an_acknowledgement_is_for_the_alerts_that_were_seen(lab):
    lab.start(plan())
    lab.send(FLUID[:2])
    lab.act("void", unit="A1")
    seen, (shown,) = look(lab), lab.get()["alerts"]
    lab.act("void", unit="A2")
    assert "A2 of old" in refusal(lab, seen, "acknowledge")
    lab.act("acknowledge", message=shown["message"], seen=seen, by="Eli")
    assert [alert["unit"] for alert in lab.get()["alerts"]] == ["A2"]
    assert "By Eli" in refusal(lab, seen, "acknowledge", message=shown["message"])


def test_a_second_refused_message_is_not_acknowledged_under_the_firsts_alert(lab):
    lab.start(plan())
    lab.send(b"not JSON")
    seen = look(lab)
    lab.send(failure("A1", -1))
    assert "Refused a message" in refusal(lab, seen, "acknowledge", kind="refused")


def test_a_difference_does_not_replace_one_that_came_meanwhile(lab):
    lab.start(asking("signed-rank-sqrt", {"old": 8, "new": 8}))
    seen = look(lab)
    lab.send({"type": "difference", "pair": 1, "value": 3})
    assert "pair 1 differs by 3" in refusal(lab, seen, "difference", pair=1, value=4)
    lab.act("difference", pair=2, value=4, seen=seen)


def test_nothing_is_stored_under_a_plan_that_was_not_seen(lab):
    lab.start(plan())
    seen = look(lab)
    lab.start(plan(title="another"), replace=True)
    assert "Planned" in refusal(lab, seen, "enter", event=failure("A1", 1))


@pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)
def test_a_colleague_in_the_same_transaction_is_seen(ovens):
    asked = {"action": "round", "rig": "oven-1", "seen": look(ovens)}

    def both(recorder):
        people.act(recorder, "fluid", parse_action(as_sent(asked | {"by": "Eli", "age": 504})))
        with pytest.raises(ClashError, match="By Eli"):
            people.act(recorder, "fluid", parse_action(as_sent(asked | {"by": "Dana", "age": 505})))

    ovens.write(both)
    assert ovens.get()["rigs"]["oven-1"]["age"] == 504


def test_a_mark_from_another_log_is_refused(ovens):
    position, _, begins = look(ovens).partition("-")
    for seen in (f"{position}-{int(begins, 16) ^ 1:06x}", f"{'9' * 18}-{begins}"):
        assert "restored" in refusal(ovens, seen, "abort")
    for seen in (7, "", "7", "-1-abcdef"):
        with pytest.raises(UserError, match="seen must be"):
            ovens.act("abort", seen=seen)


@pytest.mark.parametrize(
    ("action", "fields"), [("sign-off", {"revision": 1}), ("void", {"unit": "B1"})]
)
def test_a_rig_that_repeats_a_failure_in_every_scan_refuses_nothing(stopped, action, fields):
    stopped.send(failure("B1", 9, seq=1))
    seen = look(stopped)
    for seq in (2, 3, 4):
        stopped.send([failure("B1", 9, seq=1), alive(9 + seq, seq=seq)])
    stopped.act(action, seen=seen, **fields)
    assert stopped.entries("action")[-1]["body"]["action"] == action


@pytest.mark.parametrize("numbers", [(None, None, None), (1, 1, 1), (1, 2, 3)])
def test_a_new_failure_is_news_however_often_it_is_repeated(stopped, numbers):
    seen = look(stopped)
    for age, seq in enumerate(numbers, 10):
        stopped.send([failure("B1", 9, seq=seq), alive(age)])
    stopped.act("sign-off", revision=1, by="Eli")  # which logs what was waiting
    assert "B1 of new failed" in refusal(stopped, seen, "void", unit="B1")


def test_a_hold_is_not_released_for_a_lost_failure_that_was_not_seen(lab):
    lab.start(plan())
    lab.send(b"A1 failed at 5")
    seen = look(lab)
    lab.send(b"B1 failed at 6")
    assert "Refused a message" in refusal(lab, seen, "acknowledge", kind="uncounted")


@pytest.mark.parametrize("kind", ["refused", "uncounted"])
def test_faulty_heartbeats_do_not_keep_anybody_from_acknowledging(lab, kind):
    lab.start(plan())
    lab.send(b"A1 failed at 5")
    seen = look(lab)
    lab.send(alive(-1))
    lab.act("acknowledge", kind=kind, seen=seen)
    assert kind not in [alert["kind"] for alert in lab.get()["alerts"]]
