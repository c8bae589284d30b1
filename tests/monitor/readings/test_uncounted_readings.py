"""A failing reading that does not count holds the stop, and its alert stays while it stands."""

import pytest

from monitor.common.errors import ClashError
from tests.support.samples import CELL, STATE, about, cycles, failure, mapped

OHMS = {"topic": "cell/{unit}", "age": "n", "value": "ohms", "fails_above": 300, "start": 18344}
OPEN_CIRCUIT = 9.9e37


def held_for(lab):
    alerts = lab.get()["alerts"]
    return [alert["unit"] for alert in alerts if alert["kind"] == "uncounted" and alert["holds"]]


def read(lab, unit, count, ohms, **flags):
    lab.publish(f"cell/{unit}", {"n": count, "ohms": ohms}, **flags)


@pytest.fixture
def reset(lab):
    """B1's counter has gone from 19600 to 5, and a person has acknowledged that."""
    lab.start(mapped(**OHMS))
    for count in (18400, 19600, 5):
        read(lab, "B1", count, 1)
    lab.act("acknowledge")
    return lab


@pytest.mark.parametrize("flags", [{}, {"retained": True}, {"redelivered": True}], ids=str)
@pytest.mark.parametrize("count", [6, 18500])
def test_an_open_circuit_after_the_counter_was_reset(reset, count, flags):
    read(reset, "B1", count, OPEN_CIRCUIT, **flags)
    reset.restart()
    with pytest.raises(ClashError, match="B1 of new still reads as failing"):
        reset.act("acknowledge", kind="uncounted")
    assert held_for(reset) == ["B1"]
    reset.act("enter", event=failure("B1", 1270, after=1256))
    read(reset, "B1", count + 1, OPEN_CIRCUIT)
    assert (held_for(reset), reset.lives()) == ([], {"B1": (1256, 1270)})


def test_it_can_be_dismissed_once_the_unit_works_again(reset):
    read(reset, "B1", 6, OPEN_CIRCUIT)
    read(reset, "B1", 19601, 1)
    for unit in ("B2", "B3"):
        read(reset, unit, 19601, 1)
    for unit in ("A1", "A2", "A3"):
        read(reset, unit, 18400, OPEN_CIRCUIT)
    assert (reset.decision, held_for(reset)) == (None, ["B1"])
    reset.act("acknowledge", kind="uncounted")
    assert reset.verdict == "reject"


def test_an_acknowledgement_leaves_the_units_that_still_fail(reset):
    read(reset, "B1", 6, OPEN_CIRCUIT)
    reset.send(failure("B2", "soon"), rig="readings")
    reset.act("acknowledge", kind="uncounted")
    (told,) = reset.entries("action")[-1]["body"]["alerts"]
    assert (held_for(reset), told["unit"]) == (["B1"], "B2")


def test_an_empty_socket_before_the_start_is_forgotten_once_the_unit_works(lab):
    lab.start(mapped(**OHMS))
    read(lab, "A1", 18000, OPEN_CIRCUIT)
    assert held_for(lab) == ["A1"], "it may be the plan's start that is wrong"
    read(lab, "A1", 18344, 1)
    assert lab.alerts == []


def test_a_failing_reading_during_running_in_needs_a_true_age(lab):
    lab.start(mapped(**OHMS, judge_from=100))
    read(lab, "A1", 18350, 1)
    read(lab, "A1", 18360, 1)
    read(lab, "A1", 18370, OPEN_CIRCUIT)
    assert lab.alerts == []
    read(lab, "A1", 5, OPEN_CIRCUIT)
    assert held_for(lab) == ["A1"]


@pytest.mark.parametrize(
    "age", [{}, {"n": None}, {"n": "two"}, {"n": {"value": 2, "quality": "bad"}}], ids=str
)
def test_a_failing_reading_whose_age_cannot_be_read(lab, age):
    lab.start(mapped(**CELL | {"first": 1}))
    cycles(lab, "A1", 1)
    lab.publish("cell/A1", age | {"ah": 1})
    assert lab.alerts == ["reading"]
    lab.publish("cell/A1", age | {"ah": 0.1})
    assert held_for(lab) == ["A1"]


def test_a_standing_failure_whose_run_the_counter_cuts_short(lab):
    lab.start(mapped(**STATE, hold=3))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 10, 11, 12)
    lab.publish("A1/state", b"FAIL")
    lab.publish("hours", 0, 1, 2, 3)
    assert held_for(lab) == ["A1"]
    lab.act("enter", event=about("withdrawal", "A1", 11))
    assert held_for(lab) == []


def test_a_failure_that_waits_for_its_age_needs_no_person(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"FAIL")
    assert held_for(lab) == ["A1"]
    lab.publish("hours", 7)
    assert (held_for(lab), lab.lives()) == ([], {"A1": (0, 7)})


def test_a_unit_that_was_let_go_after_a_stop_that_is_then_withdrawn(lab):
    lab.start(mapped(**CELL | {"hold": 1, "first": 1}))
    for unit in ("A1", "A2", "A3", "B1", "B2", "B3"):
        cycles(lab, unit, 1, 1, 0.5 if unit < "B" else 1)
    cycles(lab, "B1", 0.1)
    assert (lab.verdict, lab.alerts) == ("reject", [])
    lab.act("void", unit="A1")
    cycles(lab, "B1", 0.1, start=4)
    assert held_for(lab) == ["B1"]


def test_a_replaced_plan_keeps_each_units_first_reading(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1, 1, 0.9, 0.82)
    lab.start(mapped(**CELL | {"hold": 1}), replace=True)
    cycles(lab, "A1", 0.81, 0.79, start=5)
    assert lab.lives() == {"A1": (5, 6)}


def test_undoing_the_round_that_settled_it_brings_the_alert_back(reset):
    read(reset, "B1", 6, OPEN_CIRCUIT)
    reset.act("round", age=1270, failed=["B1"], confirm=True)
    assert held_for(reset) == []
    reset.act("undo-round")
    assert held_for(reset) == ["B1"]


def test_a_program_can_enter_the_failure_and_then_acknowledge(reset):
    read(reset, "B1", 6, OPEN_CIRCUIT)
    reset.act("enter", event=failure("B1", 1270, after=1256))
    reset.act("acknowledge", kind="uncounted")
    assert held_for(reset) == []


def test_a_void_does_not_bring_back_the_alert_of_an_empty_socket(lab):
    lab.start(mapped(**OHMS))
    for count, ohms in ((18000, OPEN_CIRCUIT), (18344, 1), (18400, OPEN_CIRCUIT)):
        read(lab, "A1", count, ohms)
    lab.act("void", unit="A1")
    assert lab.alerts == ["voided"]


def test_a_value_from_before_an_undone_withdrawal_no_longer_stands(lab):
    lab.start(mapped(**STATE))
    lab.publish("B1/state", b"RUN")
    lab.publish("hours", 1, 2)
    lab.act("round", age=2, withdrawn=["B1"], confirm=True)
    lab.publish("B1/state", b"FAIL")
    lab.act("undo-round")
    lab.publish("hours", *range(3, 12))
    assert lab.lives()["B1"] <= 2


@pytest.mark.parametrize("first", [[1], [0.3, 1]], ids=["whole", "partial"])
def test_a_share_of_the_first_reading_when_every_age_is_before_the_start(lab, first):
    lab.start(mapped(**CELL, start=1000))
    cycles(lab, "A1", *first, 0.9, 0.81)
    assert lab.alerts == []
    lab.restart()
    cycles(lab, "A1", 0.79, start=5)
    assert held_for(lab) == ["A1"]
    cycles(lab, "A1", 0.5, 0.5, 0.45, start=1001)
    assert (lab.alerts, lab.lives()) == ([], {"A1": 3}), "100% is the first reading after the start"


@pytest.fixture
def quiet(lab):
    """The rig stops reading A1 after one failing reading of the two that make a failure."""
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1, 1, 0.1)
    lab.restart()
    cycles(lab, "B1", *[1] * 9)
    assert lab.alerts == []
    cycles(lab, "B1", 1, start=10)
    assert [(one["kind"], one["unit"]) for one in lab.get()["alerts"]] == [("uncounted", "A1")]
    return lab


def test_a_channel_that_goes_quiet_while_failing_waits_for_its_entry(quiet):
    with pytest.raises(ClashError, match="A1 of old still reads as failing"):
        quiet.act("acknowledge")
    quiet.act("enter", event=failure("A1", 3, after=2))
    assert quiet.alerts == []


@pytest.mark.parametrize(("capacity", "life"), [(1, 4), (0.1, (2, 3))])
def test_or_for_its_next_reading(quiet, capacity, life):
    quiet.restart()
    cycles(quiet, "A1", capacity, start=4)
    assert (quiet.alerts, quiet.lives()["A1"]) == ([], life)
