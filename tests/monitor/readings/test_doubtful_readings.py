"""Readings that would mislead: wild first ones, dropouts, and messages lost or out of order."""

import json

import pytest

from tests.support.samples import CELL, STATE, cycles, failure, mapped

OLD, NEW = ("A1", "A2", "A3"), ("B1", "B2", "B3")


def messages(lab):
    return " ".join(alert["message"] for alert in lab.get()["alerts"])


def the_rest_would_reject(lab):
    for unit in ("A2", "A3"):
        cycles(lab, unit, 1.1, 1.1, 1.1, 0.5, 0.5)
    for unit in NEW:
        cycles(lab, unit, *[1.1] * 6)


def test_two_partial_cycles_hold_the_stop(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "B1", 0.3, 0.3, 1.1, 1.1, 0.5, 0.5)
    (alert,) = lab.get()["alerts"]
    assert (alert["holds"], "0.3, is far worse than the later 1.1" in alert["message"]) == (
        True,
        True,
    )


@pytest.mark.parametrize("readings", [(1.05, 1.1, 1.1), (1.1, 0.9, 0.89), (1.1, 1.1, 2.2, 1.1)])
def test_settling_in_wear_and_one_spike_are_not_queried(lab, readings):
    lab.start(mapped(**CELL))
    cycles(lab, "B1", *readings)
    assert (lab.alerts, lab.lives()) == ([], {"B1": len(readings)})


@pytest.mark.parametrize("first", [0.3, 0.9])
def test_a_partial_first_cycle_is_not_the_reference(lab, first):
    lab.start(mapped(**CELL))
    cycles(lab, "B1", first, 1.1, 1.1, 0.75, 0.75)
    assert (lab.lives(), lab.alerts) == ({"B1": (3, 4)}, ["reading"])
    assert f"first reading, {first}, does not agree with 1.1" in messages(lab)


def test_a_doubled_first_cycle_holds_the_stop_until_a_person_has_looked(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 2.2, 1.1, 1.1)
    the_rest_would_reject(lab)
    assert (lab.decision, "first reading, 2.2" in messages(lab)) == (None, True)
    lab.act("void", unit="A1")
    lab.act("acknowledge", kind="reading")
    lab.restart()
    cycles(lab, "A1", 1.1, 1.1, 0.87, 0.87, start=4)
    assert (lab.lives()["A1"], lab.verdict) == ((5, 6), "reject")


def test_a_true_early_failure_counts_once_it_is_acknowledged(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1.1, 0.5, 0.5)
    the_rest_would_reject(lab)
    assert "must look into the alert" in lab.get()["waiting_for"]
    lab.act("acknowledge", kind="reading")
    assert lab.verdict == "reject"


@pytest.mark.parametrize(("first", "alerts"), [(1.1, []), (2.2, ["reading"])])
def test_the_rest_of_its_group_can_bear_out_a_first_reading(lab, first, alerts):
    lab.start(mapped(**CELL))
    cycles(lab, "A2", 1.1, 1.1)
    lab.restart()
    cycles(lab, "A1", first, 0.5, 0.5)
    assert (lab.lives()["A1"], lab.alerts) == ((1, 2), alerts)


def test_a_unit_that_was_dead_from_the_start_stands_out(lab):
    lab.start(mapped(**CELL))
    for unit, capacity in zip(NEW, (0.02, 1.1, 1.05), strict=True):
        cycles(lab, unit, capacity, capacity)
    assert "For B1 of new, the first reading is 0.02" in messages(lab)


@pytest.mark.parametrize("in_one_message", [True, False])
def test_a_dropout_that_recovers_holds_the_stop(lab, in_one_message):
    lab.start(mapped(**CELL))
    readings = [{"n": n, "ah": ah} for n, ah in enumerate([1.1, 1.1, 0, 0, 1.1, 1.1], 1)]
    lab.publish("cell/A1", *([readings] if in_one_message else readings))
    assert "failed between 2 and 3 h, but was reported working at 5 h" in messages(lab)
    the_rest_would_reject(lab)
    assert lab.decision is None


def test_noise_around_the_limit_is_reported_and_holds_nothing(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1.1, 1.1, 0.87, 0.87, 0.89, 0.89)
    the_rest_would_reject(lab)
    assert "0.89 at age 5 is within the limit again" in messages(lab)
    assert (lab.verdict, lab.decision["open_alerts"]) == ("reject", ["reading"])


def test_a_recovery_is_reported_after_the_stop_too(lab):
    lab.start(mapped(**CELL))
    the_rest_would_reject(lab)
    cycles(lab, "A1", 1.1, 1.1, 0, 0, 1.1)
    assert (lab.verdict, lab.alerts) == ("reject", ["backwards"])


def test_a_state_that_comes_back(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 1, 2)
    lab.publish("A1/state", b"FAIL", b"RUN")
    lab.publish("hours", 3)
    assert "but was reported working at 3 h" in messages(lab)


def test_a_value_that_merely_stands_does_not_contradict_a_person(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 1, 2)
    lab.act("enter", event=failure("A1", 2))
    lab.publish("hours", 3, 4)
    assert lab.alerts == []


def test_a_step_back_is_told_with_its_own_figures(lab, precede, tmp_path):
    lab.start(mapped(**CELL))
    readings = [f'{{"n": {n}, "ah": 1}}' for n in (10, 50, 49)]
    lab.publish("cell/A1", *map(str.encode, readings))
    lab.act("acknowledge")
    (tmp_path / "plan.json").write_text(json.dumps(mapped(**CELL)))
    flags = (part for reading in readings for part in ("--payload", reading))
    tried = precede("check", tmp_path / "plan.json", "--topic", "cell/A1", *flags, "--json")
    told = [entry["body"] for entry in lab.entries("alert")] + tried["messages"][2]["alerts"]
    assert {alert["message"] for alert in told} == {
        "For A1 of old, its age stepped back from 50 to 49."
    }


@pytest.mark.parametrize("qos", [1, 2])
def test_failures_that_the_ages_overtook_make_no_stop(lab, qos):
    """The rig's buffer had hours 10, a FAIL of each new unit, and hours 11 to 18."""
    lab.start(mapped(**STATE))
    for unit in OLD + NEW:
        lab.publish(f"{unit}/state", b"RUN")
    lab.publish("hours", 9, 10)
    for unit in OLD:
        lab.publish(f"{unit}/state", b"FAIL")
    lab.publish("hours", *range(11, 19), hastily=True)
    assert lab.decision is None, "a value that stands waits for a change that may be behind"
    for unit in NEW:
        lab.publish(f"{unit}/state", b"FAIL", qos=qos, hastily=True)
    lab.settle()
    assert (lab.verdict, lab.lives()["B1"]) == (None if qos == 2 else "inconclusive", (9, 18))
    assert ("B1 of new may have the wrong age" in messages(lab)) == (qos == 2)


def test_a_value_that_stands_is_reported_after_a_restart(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 1, 2, hastily=True)
    lab.unsettled.clear()
    lab.restart()
    lab.publish("A2/state", b"RUN")
    assert lab.lives()["A1"] == 1


@pytest.mark.parametrize(
    ("topic", "payload", "risk"),
    [("A1/state", b"RUN", "can lose a failure"), ("hours", 1, "dated too early")],
)
def test_a_mapping_that_can_lose_a_message_says_so_once(lab, topic, payload, risk):
    lab.start(mapped(**STATE))
    lab.publish(topic, payload, qos=0)
    assert (lab.alerts, risk in messages(lab)) == (["delivery"], True)
    lab.act("acknowledge")
    lab.publish(topic, payload, qos=0)
    assert lab.alerts == []


def test_a_reading_with_its_own_age_can_come_at_any_qos(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1, 1, qos=0)
    assert lab.alerts == []


def sweep(lab, age, capacities):
    lab.publish("cycler", [{"id": unit, "n": age, "ah": ah} for unit, ah in capacities.items()])


@pytest.mark.parametrize("old_rig", ["first", "last"])
def test_a_recovery_holds_the_stop_that_the_same_message_would_bring(lab, old_rig):
    rigs = {old_rig: {"old": list(OLD)}, "in-between": {"new": list(NEW)}}
    lab.start(mapped(**CELL | {"topic": "cycler", "match": {"id": "{unit}"}}) | {"rigs": rigs})
    working, dead = dict.fromkeys(OLD + NEW, 1.1), dict.fromkeys(OLD, 0)
    for age, capacities in enumerate([working, working, dead, dead], 1):
        sweep(lab, age, capacities)
    assert lab.decision is None
    sweep(lab, 5, working | {"A2": 0, "A3": 0})
    assert (lab.decision, lab.alerts) == (None, ["backwards"])
