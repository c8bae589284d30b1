"""A failure or a withdrawal that does not count holds the stop, until it counts or is dismissed."""

import pytest

from monitor.common import codec
from monitor.common.errors import ClashError
from monitor.recording import messages, refusal_quota
from monitor.schema.receipts import Message
from tests.support.samples import FLUID, about, alive, asking, failure, plan

NAMED = {"old": [f"A{k}" for k in range(1, 11)], "new": [f"B{k}" for k in range(1, 11)]}
WOULD_REJECT = FLUID[:5]
"""Five old failures by 1.08. They show a gain only if no new unit has failed by then."""
LOST = failure("B1", 0.1)


def held_for(lab):
    alerts = lab.get()["alerts"]
    return [alert["unit"] for alert in alerts if alert["kind"] == "uncounted" and alert["holds"]]


def flood(lab, payload, experiments):
    data = codec.dumps(payload).encode()
    lab.write(lambda r: [messages.receive(r, Message(name, "rig", data)) for name in experiments])


@pytest.fixture
def no_quota(monkeypatch):
    monkeypatch.setattr(refusal_quota, "BYTES_FOR_ALL", -1)


@pytest.mark.parametrize(
    ("spoilt", "unit"),
    [
        (LOST | {"age": "0,1"}, "B1"),
        (LOST | {"type": "broken"}, "B1"),
        (about("withdrawal", "B11", 0.1), "B11"),
        ([LOST, alive(-1)], "B1"),
        ({"type": "failure", "age": 0.1}, None),
        ({"data": LOST}, None),
        (codec.dumps(LOST).encode()[:-1], None),
        (codec.dumps(LOST).encode("utf-16"), None),
        (codec.dumps([LOST] * 6_000).encode(), None),
    ],
    ids=range(9),
)
def test_a_refused_ending_holds_the_stop_until_it_is_acknowledged_by_kind(lab, spoilt, unit):
    lab.start(plan(groups=NAMED))
    lab.send(b"noise", spoilt)
    lab.act("acknowledge")
    lab.restart()
    lab.send(*WOULD_REJECT)
    assert (lab.decision, held_for(lab)) == (None, [unit])
    lab.act("acknowledge", kind="uncounted")
    assert lab.verdict == "reject"


@pytest.mark.parametrize("spoilt", [b"noise", alive(-1), alive(1, group="new", unit="B11")])
def test_a_refusal_without_an_ending_holds_nothing(lab, spoilt):
    lab.start(plan(groups=NAMED))
    lab.send(spoilt, *WOULD_REJECT)
    assert (lab.verdict, lab.alerts) == ("reject", ["refused"])


def test_a_rig_that_mends_its_message_gets_its_stop_with_no_person(lab):
    lab.start(plan())
    lab.send(*WOULD_REJECT[:4], WOULD_REJECT[4] | {"seq": "five"}, WOULD_REJECT[4])
    assert (lab.verdict, lab.decision["open_alerts"]) == ("reject", ["refused"])


@pytest.mark.parametrize("spoilt", [{"group": "odl"}, {"unit": None}], ids=str)
def test_or_that_corrects_it_under_the_same_number(lab, spoilt):
    lab.start(plan())
    numbered = [event | {"seq": seq} for seq, event in enumerate(WOULD_REJECT, 1)]
    lab.send(*numbered[:2], numbered[2] | spoilt, *numbered[3:])
    lab.restart()
    assert lab.alerts == ["gap", "refused", "uncounted"]
    lab.send(numbered[2])
    assert (lab.verdict, lab.alerts) == ("reject", ["refused"])


def test_a_number_that_is_taken_or_waived_corrects_nothing(lab):
    lab.start(plan())
    lab.send(alive(0.01, seq=1), failure("B1", -1, seq=1), failure("B2", -1, seq=2))
    lab.send(alive(0.2, seq=3))
    lab.act("waive", rig="rig")
    assert held_for(lab) == ["B1", "B2"]


def test_a_stranger_holds_the_stop_only_by_naming_a_unit(lab):
    lab.start(plan())
    lab.send(alive(0.01))
    lab.send({"type": "failure"}, rig="other")
    assert held_for(lab) == []
    lab.send(failure("B1", -1), rig="other")
    assert held_for(lab) == ["B1"]


def test_the_rigs_are_stopped_at_the_last_age_only_if_nothing_is_claimed(lab):
    for name, events in {"fluid": [alive(11)], "claims": [*WOULD_REJECT, alive(11)]}.items():
        lab.start(plan(name, max_age=10))
        lab.send(failure("B1", -1), *events, to=name)
    assert (lab.verdict, lab.decision["open_alerts"]) == ("inconclusive", ["refused", "uncounted"])
    assert lab.get("claims")["decision"] is None


def test_a_later_ending_of_the_unit_does_not_settle_an_earlier_one(lab):
    lab.start(plan())
    lab.send([LOST, alive(-1)], *WOULD_REJECT, about("withdrawal", "B1", 2))
    assert (lab.decision, held_for(lab)) == (None, ["B1"])
    lab.act("correct", unit="B1", to={"type": "failure", "age": 0.1})
    assert (lab.get()["failures"]["new"], held_for(lab)) == (1, [])


def test_a_failure_behind_a_thousand_early_heartbeats(lab):
    flood(lab, alive(0.05), ["fluid"] * 1_000)
    lab.send(LOST)
    lab.start(plan())
    lab.send(*WOULD_REJECT)
    assert (lab.decision, lab.alerts) == (None, ["refused", "uncounted"])
    assert "B1 of new failed at 0.1 h" in str(lab.get()["alerts"])
    assert (lab.get()["advice"], "is not counted" in lab.get()["waiting_for"]) == (None, True)
    lab.act("enter", event=LOST)
    assert (lab.decision, held_for(lab)) == (None, [])


@pytest.mark.parametrize(
    "early", [LOST | {"age": "0,1"}, [alive(0.01)] * 1_000 + [LOST]], ids=["spoilt", "cut short"]
)
def test_an_early_failure_that_cannot_be_read_from_the_log(lab, early):
    lab.send(early)
    lab.start(plan())
    assert lab.alerts == ["refused", "uncounted"]


def test_an_early_difference_is_settled_by_sending_it_again(lab):
    difference = {"type": "difference", "pair": 2, "value": 1}
    lab.send(difference)
    lab.start(asking("signed-rank-linear", {"old": 8, "new": 8}))
    assert held_for(lab) == ["2", "2"]
    lab.send(difference)
    assert held_for(lab) == []


def test_early_failures_past_the_quota(lab, no_quota):
    lab.send(alive(0.05), LOST, failure("B2", 0.2))
    assert len(lab.entries("refusal")) == 1
    lab.restart()
    lab.start(plan())
    lab.send(LOST)
    assert (lab.alerts, held_for(lab)) == (["refused", "uncounted"], [None]), "B2 is still missing"


def test_early_failures_for_more_plans_than_can_be_noted(lab, no_quota, monkeypatch):
    monkeypatch.setattr(refusal_quota, "MOST_LAST_WORDS", 3)
    flood(lab, LOST, [*(f"other-{k}" for k in range(50)), "fluid"])
    assert len(lab.entries()) == 4
    lab.restart()
    lab.start(plan())
    assert lab.alerts == ["refused", "uncounted"]


def test_past_the_quota_the_alert_says_what_to_enter(lab, no_quota):
    lab.start(plan())
    lab.send([LOST, alive(-1)])
    assert lab.entries("refusal") == []
    assert "B1 of new failed at 0.1 h" in str(lab.get()["alerts"])


def test_a_rig_cannot_raise_alerts_without_end(lab):
    lab.start(plan(groups=NAMED))
    for batch in range(3):
        lab.send([failure(f"C{batch}-{k}", 1) for k in range(40)])
    assert (len(held_for(lab)), held_for(lab).count(None)) == (51, 1)


def test_a_stray_rigs_failure_holds_the_stop_once(lab):
    lab.start(plan())
    lab.send(alive(0.01))
    lab.send(LOST, rig="Rig")
    lab.act("acknowledge")
    lab.send(*WOULD_REJECT)
    assert (lab.decision, held_for(lab)) == (None, ["B1"])
    lab.act("acknowledge", kind="uncounted")
    lab.send([LOST, alive(3)], rig="Rig")
    assert (lab.verdict, lab.alerts) == ("reject", ["stray_rig"])


def test_a_void_that_makes_another_rig_the_only_one(lab):
    lab.start(plan())
    lab.send(alive(0.01), rig="first")
    lab.send(alive(0.02), rig="second")
    lab.send(LOST, rig="first")
    lab.act("void", rig="first", age=0.01)
    assert (lab.get()["failures"]["new"], held_for(lab)) == (0, ["B1"])


def test_an_aborted_test_still_tells_of_a_refused_failure(lab):
    lab.start(plan())
    lab.act("abort")
    lab.send(b"noise", LOST | {"age": "0,1"})
    assert lab.alerts == ["uncounted"]


@pytest.mark.parametrize(
    "changes",
    [
        {"rigs": {"oven": NAMED}},
        {"groups": NAMED | {"new": [f"N{k}" for k in range(10)]}},
        {"groups": {"old": NAMED["old"], "newer": NAMED["new"]}},
        {"rigs": {"rig": {"old": NAMED["old"]}, "oven": {"new": NAMED["new"]}}},
    ],
    ids=["rig renamed", "units renamed", "group renamed", "units moved"],
)
def test_a_plan_is_not_replaced_by_one_that_loses_withdrawals(lab, changes):
    lab.start(plan(groups=NAMED))
    lab.send(about("withdrawal", "B1", 0.1), about("withdrawal", "B2", 0.2))
    other = plan(groups=NAMED) | changes
    lost = "B1 of new withdrawn at 0.1 h; B2 of new withdrawn at 0.2 h"
    with pytest.raises(ClashError, match=lost):
        lab.start(other, replace=True)
    assert lab.start(plan(groups=NAMED, title="the same units"), replace=True)
    assert lab.get()["withdrawals"]["new"] == 2
    for unit in ("B1", "B2"):
        lab.act("void", unit=unit)
    assert lab.start(other, replace=True)


def test_nor_by_one_that_loses_a_withdrawal_entered_by_hand(lab):
    lab.start(plan(groups=NAMED))
    lab.act("enter", event=about("withdrawal", "B10", 0.1))
    with pytest.raises(ClashError, match="B10 of new withdrawn"):
        lab.start(plan(groups=NAMED | {"new": [*NAMED["new"][:9], "B0"]}), replace=True)


SETTLED_AND_TAKEN_BACK = {
    "undone": ({"action": "round", "age": 0.1, "failed": ["B1"]}, {"action": "undo-round"}),
    "voided": ({"action": "enter", "event": LOST}, {"action": "void", "rig": "rig", "unit": "B1"}),
    "made later": (
        {"action": "enter", "event": LOST},
        {"action": "correct", "rig": "rig", "unit": "B1", "to": {"age": 2}},
    ),
}


@pytest.mark.parametrize("how", SETTLED_AND_TAKEN_BACK)
@pytest.mark.parametrize("report", ["refused", "unlogged", "refused later", "stray, later"])
def test_the_alert_returns_if_what_settled_it_is_taken_back(lab, request, how, report):
    settle, take_back = SETTLED_AND_TAKEN_BACK[how]
    if report == "unlogged":
        request.getfixturevalue("no_quota")
    lab.start(plan(groups=NAMED))
    lab.send(alive(0.01))
    if report in ("refused", "unlogged"):
        lab.send([LOST, alive(-1)])
    lab.act(**settle)
    if report == "refused later":
        lab.send([LOST, alive(-1)])
    elif report == "stray, later":
        lab.send(LOST, rig="Rig")
    assert held_for(lab) == []
    lab.restart()
    lab.act(**take_back)
    lab.send(*WOULD_REJECT)
    assert (lab.decision, held_for(lab)) == (None, ["B1"])


def test_a_report_that_was_dismissed_holds_nothing_when_it_comes_again(lab):
    spare = failure("B11", 0.1)
    lab.start(plan(groups=NAMED))
    lab.send(spare)
    lab.act("acknowledge", kind="uncounted")
    lab.restart()
    lab.send(spare, *WOULD_REJECT)
    assert (lab.verdict, held_for(lab)) == ("reject", [])
    lab.send(failure("B11", 0.2))
    assert held_for(lab) == ["B11"]


@pytest.mark.parametrize("spoilt", [{"age": "0,1"}, {"group": "nwe"}], ids=str)
@pytest.mark.parametrize("other", [alive(0.15), WOULD_REJECT[0]], ids=["heartbeat", "failure"])
@pytest.mark.parametrize("reboots", [False, True])
def test_another_message_under_its_number_corrects_nothing(lab, spoilt, other, reboots):
    """A rig may number only what was accepted, or begin its numbers again."""
    lab.start(plan(groups=NAMED))
    lab.send(alive(0.01, seq=1), LOST | spoilt | {"seq": 2})
    if reboots:
        lab.send(alive(0.12, seq=1))
    lab.send(other | {"seq": 2})
    assert held_for(lab) == ["B1"]
