"""From readings to events, for rigs that publish JSON or bare values."""

import random

import pytest

from monitor.common.errors import UserError
from monitor.schema.plan import Plan
from tests.support import reference
from tests.support.harness import as_sent
from tests.support.samples import CELL, STATE, cycles, mapped, plan


@pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)
def test_a_threshold_held_becomes_a_failure_with_its_readings(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 2.0, 1.5, 1.6, 1.59)  # a dip, the limit itself, and the start of a run
    assert lab.lives() == {"A1": 3}
    lab.restart()
    cycles(lab, "A1", 1.58, 1.5, start=5)
    assert lab.lives() == {"A1": (3, 4)}
    (event,) = lab.entries("event")[-1]["body"]["events"]
    assert event["readings"] == [{"age": 4, "value": 1.59}, {"age": 5, "value": 1.58}]
    assert event["last_working"] == {"age": 3, "value": 1.6}
    assert event["rule"] == "below 1.6 (80% of 2.0), for 2 readings in a row"


def test_a_unit_in_an_unconfirmed_run_holds_the_stop(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "B3", 1, 1, 0.7)
    for unit in ("A1", "A2", "A3"):
        cycles(lab, unit, 1, 1, 0.7, 0.7)
    for unit in ("B1", "B2"):
        cycles(lab, unit, 1, 1, 1, 1)
    assert (lab.decision, lab.get()["waiting_for"]) == (None, "1 unit on readings must reach 3 h")
    cycles(lab, "B3", 0.9, start=4)
    assert (lab.verdict, lab.decision["age"], lab.alerts) == ("reject", 3, [])


def test_routine_readings_do_not_grow_the_log_and_count_as_contact(lab):
    lab.start(mapped(**CELL | {"hold": 50}) | {"silent_after": 60})
    cycles(lab, "A1", *[1] * 30)
    assert len(lab.entries("event", "heartbeats")) == 1
    lab.pass_time(61)
    assert lab.alerts == ["silent"]
    cycles(lab, "A1", 0.5, start=31)
    assert lab.alerts == []


def test_a_retained_reading_is_no_failure_no_heartbeat_and_no_reference(lab):
    lab.start(mapped(**CELL | {"hold": 1}))
    cycles(lab, "A1", 0.5, start=812, retained=True)
    cycles(lab, "A1", 0.5, start=812)  # and the gateway sends it again
    assert lab.lives() == {}
    cycles(lab, "A1", 1.0, 0.9)
    lab.connection = "second"
    cycles(lab, "A1", 0.7, start=3, retained=True)
    assert (lab.lives(), lab.alerts) == ({"A1": 2}, ["reading", "uncounted"])


@pytest.mark.parametrize(
    ("options", "spoilt"),
    [
        ({}, b'{"n": 2, "ah": 0, "Quality": "Bad_NotConnected"}'),
        ({}, b'{"n": 2, "ah": 0, "quality": 0}'),
        ({}, b'{"n": 2, "ah": 0, "QUALity": 0}'),
        ({}, b'{"n": 2, "ah": 0, "q": false}'),
        ({}, b'{"n": 2, "ah": 0, "q": 0}'),
        ({}, b'{"n": {"value": 65535, "quality": "bad"}, "ah": {"value": 1, "quality": "good"}}'),
        ({}, b'{"n": 2, "ah": {"value": 0, "quality": "uncertain"}}'),
        ({"quality": "s.code", "good": [0]}, b'{"n": 2, "ah": 0, "s": {"code": 192}}'),
        ({}, b'{"n": 2, "ah": null}'),
        ({}, b'{"n": 2, "ah": NaN}'),
        ({}, b'{"n": 2, "ah": "error"}'),
        ({}, b'{"n": 2, "ah": 1e99999}'),
        ({}, b'{"n": "two", "ah": 1}'),
        ({}, b'{"ah": 1}'),
        ({}, b'{"n": 2}'),
        ({}, b'{"n": 2, "ah": 0'),
        ({}, b"\xff\x00"),
        ({}, b" " * 1_000_001),
    ],
    ids=range(18),
)
def test_a_bad_reading_counts_for_nothing_and_is_reported(lab, options, spoilt):
    lab.start(mapped(**CELL | {"hold": 1} | options))
    lab.publish("cell/A1", {"n": 1, "ah": 1, "quality": "GOOD", "s": {"code": 0}}, spoilt)
    assert (lab.lives(), lab.alerts) == ({"A1": 1}, ["reading"])


def test_a_message_delivered_twice_is_one_reading(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1, 1, 0.5)
    cycles(lab, "A1", 0.5, start=3)
    cycles(lab, "A1", 1, 1, 0.5, redelivered=True)
    assert (lab.lives(), lab.alerts) == ({"A1": 2}, [])


def test_a_gateway_that_polls_faster_than_its_counter(lab):
    lab.start(mapped(**CELL | {"first": 1}))
    for unit, readings in {
        "A1": [(4, 1), (5, 1), (5, 0), (5, 1), (5, 1), (6, 0), (6, 1)],
        "A2": [(4, 1), *[(5, 0)] * 9],  # its counter stops when it fails
        "A3": [(4, 1), (4, 1), (5, 1)],
    }.items():
        lab.publish(f"cell/{unit}", *({"n": n, "ah": ah} for n, ah in readings))
    assert lab.lives() == {"A1": 5, "A2": (4, 5), "A3": 4}


def test_bare_values_that_may_be_repeats_never_make_a_failure(lab):
    lab.start(mapped(topic="{unit}/g", age_topic="h", fails_above=4, hold=2))
    lab.publish("h", 1)
    lab.publish("A1/g", 1, 5)
    lab.publish("A1/g", 1, redelivered=True)
    lab.publish("A1/g", 5)
    lab.publish("A1/g", 5, redelivered=True)
    assert (lab.get()["failures"]["old"], lab.alerts) == (0, ["reading", "uncounted"])


def test_nothing_from_before_the_start_is_a_failure_or_the_first_reading(lab):
    lab.start(mapped(topic="{unit}/v", age_topic="h", start=1000, fails_below="80%"))
    lab.publish("A1/v", 2.0, 0.1)
    lab.publish("h", 990)
    lab.publish("A1/v", 2.0, 0.1)
    for hours in (1000, 1001, 1002):
        lab.publish("h", hours)
        lab.publish("A1/v", 1.1)
    assert lab.lives() == {"A1": 1}


def test_a_retained_failure_that_was_missed_ends_the_vouching(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 1, 2)
    lab.publish("A1/state", b"FAIL", retained=True)
    lab.publish("hours", 3, 4)
    assert (lab.lives(), lab.alerts) == ({"A1": 1}, ["reading", "uncounted"])


def test_one_wild_age_is_forgotten_and_a_unit_without_a_value_is_reported(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"RUN")
    lab.publish("hours", 1, 2, 3, 65535, 4, 5)
    assert (lab.lives(), lab.alerts) == ({"A1": 4}, [])
    lab.publish("hours", 6, 7)
    assert "its value is not known" in lab.get()["alerts"][0]["message"]


@pytest.mark.parametrize(
    ("source", "topic", "payloads"),
    [
        (
            {"topic": "t/{group}/ch{unit}", "units": {"A1": 7}, "age": "c.0", "value": "a.b.c"},
            "t/old/ch7",
            [{"c": [n], "a.b": {"c": str(v)}} for n, v in [(1, 2), (2, 9)]],
        ),
        (
            {"topic": "all", "age": "n", "value": "rms.{unit}"},
            "all",
            [{"n": 1, "rms": {"A1": 2}}, [{"n": 2, "step": "rest"}, {"n": 2, "rms": {"A1": 9}}]],
        ),
        (
            {"topic": "all", "each": "values", "match": {"id": "{unit}"}, "age": "n", "value": "v"},
            "all",
            [{"values": [{"id": "A1", "n": n, "v": v} for n, v in [(1, 2), (2, 9)]] + [{"id": 1}]}],
        ),
        (
            {"topic": "{unit}", "age": "timestamp_ms", "start": "2027-01-15T09:00:00+01:00"},
            "A1",
            [
                {"timestamp_ms": 1_800_000_000_000 + hours * 3_600_000, "value": value}
                for hours, value in [(-1, 9), (1, 2), (2, 9)]
            ],
        ),
        (
            {"topic": "{unit}", "age": "at", "start": "2027-01-15T08:00:00Z"},
            "A1",
            [{"at": "2027-01-15T09:00:00Z", "value": 2}, {"at": 1_800_007_200, "value": 9}],
        ),
        (
            {"topic": "{unit}", "units": ["A1"], "age": "meter", "start": {"A1": 500.5}},
            "A1",
            [{"meter": 501.5, "value": 2}, {"meter": 502.5, "value": 9}],
        ),
        (
            {"topic": "{unit}", "age": "n", "judge_from": 1},
            "A1",
            [{"n": 0.5, "value": 9}, {"n": 1, "value": 2}, {"n": 2, "value": 9}],
        ),
    ],
    ids=["paths", "one for all", "list", "epoch", "iso", "hour meter", "running in"],
)
def test_finding_the_age_and_the_value(lab, source, topic, payloads):
    lab.start(mapped(**source, fails_above=4.5))
    lab.publish(topic, *payloads)
    assert (lab.lives(), lab.alerts) == ({"A1": (1, 2)}, [])


def test_bare_values_take_the_age_from_another_topic(lab):
    lab.start(mapped(topic="{unit}/g", age_topic="{unit}/h", fails_above=4, hold=2))
    for hours, *readings in [(10, 1), (20, 1), (30, 1, 5), (40, 5)]:
        lab.publish("A1/h", hours)
        lab.publish("A1/g", *readings)
    # It was read both working and failing at 30, so only 20 was ever vouched for.
    assert (lab.lives(), lab.alerts) == ({"A1": (20, 30)}, [])


def test_a_state_stands_until_it_changes_or_messages_may_have_been_missed(lab):
    lab.start(mapped(**STATE))
    lab.publish("A1/state", b"run")
    lab.publish("A2/state", b"RUN", retained=True)
    lab.publish("A3/state", b"FAIL", retained=True)
    lab.publish("hours", 900, retained=True)
    lab.publish("hours", 1, 2, 3)
    assert (lab.lives(), lab.alerts) == ({"A1": 2, "A2": 2}, ["reading", "uncounted"])
    lab.connection = "second"
    lab.publish("A1/state", b"FAIL")  # at some age since 3
    lab.publish("hours", 7, 8)
    assert lab.lives() == {"A1": (2, 7), "A2": 2}
    lab.publish("A2/state", b"PAUSED")
    lab.publish("hours", 9, 10)
    assert lab.lives()["A2"] == 2


def test_an_age_that_steps_back_holds_the_stop_until_it_is_passed_or_voided(lab):
    lab.start(mapped(**CELL | {"hold": 1}))
    cycles(lab, "B1", 1)
    cycles(lab, "B1", 1, start=9999)
    cycles(lab, "B1", 0.5, start=2)
    for unit in ("B2", "B3"):
        cycles(lab, unit, 1, 1, 1, 1)
    for unit in ("A1", "A2", "A3"):
        cycles(lab, unit, 1, 1, 0.5)
    lab.restart()
    assert (lab.decision, lab.alerts) == (None, ["backwards", "reading", "uncounted"])
    lab.act("void", unit="B1", age=9999)
    assert lab.decision is None
    cycles(lab, "B1", 0.9, start=4)
    assert lab.decision is None, "its failing reading at 2 was never counted"
    lab.act("acknowledge", kind="uncounted")
    assert lab.verdict == "reject"


def test_a_counter_that_goes_over_ages_twice_widens_the_failure(lab):
    lab.start(mapped(**CELL | {"hold": 1}))
    counters = {
        "A1": [*range(1, 11), *range(1, 9), *range(1, 12)],  # 29 cycles, with two resets
        "A2": [9, 10, 0, 11],
    }
    for unit, counter in counters.items():
        lab.publish(f"cell/{unit}", *({"n": n, "ah": 1} for n in counter))
        cycles(lab, unit, 0.1, start=12)
    assert lab.lives() == {"A1": (11, 30), "A2": (11, 12)}


def test_a_voided_failure_is_followed_again(lab):
    lab.start(mapped(**CELL))
    cycles(lab, "A1", 1, 0, 0, 0)
    lab.act("void", unit="A1")
    cycles(lab, "A1", 0.9, 0.79, 0.78, start=5)
    assert lab.lives() == {"A1": (5, 6)}


def test_new_units_on_the_channels_do_not_disturb_a_stopped_test(lab):
    lab.start(mapped(**CELL | {"hold": 1}))
    for unit in ("A1", "A2", "A3", "B1", "B2", "B3"):
        cycles(lab, unit, 1, 1, 0.5 if unit < "B" else 1)
    before = lab.lives(), lab.decision
    cycles(lab, "B1", 2, 2, 2, 2, 0.1)
    assert (lab.lives(), lab.decision, lab.alerts) == (*before, [])


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_is_that_of_the_complete_curves(lab, seed):
    """Noisy cells in any interleaving, with repeats, bad readings and restarts."""
    rng, names = random.Random(seed), {g: [f"{g}{k}" for k in range(5)] for g in ("old", "new")}
    test = {"statistic": "wilcoxon-min", "r": 3, "alpha": 0.1, "spending": "constant"}
    lab.start(plan(test=test, groups=names, readings=CELL | {"first": 1, "hold": 3}))
    queues, lives = {}, []
    for group, units in names.items():
        for unit in units:
            fade = rng.uniform(0.01, 0.05) * (1 + (group == "old") * seed / 6)
            ages = [n + rng.random() / 2 for n in range(1, 32)]
            curve = [1 - fade * n + rng.uniform(-0.03, 0.03) for n in range(31)]
            first = next(n for n in range(31) if max(curve[n : n + 3]) < 0.8)
            lives.append((ages[first], "x" if group == "old" else "y"))
            queues[unit] = [{"n": n, "ah": ah} for n, ah in zip(ages, curve, strict=True)]
    while queues and not lab.decision:
        unit = rng.choice(sorted(queues))
        reading = queues[unit].pop(0)
        spoilt = [reading | {"ah": 0, "quality": "bad"}] * (rng.random() < 0.1)
        lab.publish(f"cell/{unit}", *spoilt, *[reading] * rng.choice([1, 1, 2]))
        queues = {unit: queue for unit, queue in queues.items() if queue}
        if rng.random() < 0.1:
            lab.restart()
    oracle = reference.Enumerated("wilcoxon-min", 5, 5, 3, "0.1", "constant")
    stage = oracle.stopping_time(reference.placements("".join(g for _, g in sorted(lives))))
    assert lab.verdict in ("reject" if stage else "not_rejected", "inconclusive")
    assert lab.decision["revision"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"topic": "cell/+"}, "write {unit}"),
        ({"topic": "cells"}, "would get the same readings"),
        ({"age": None}, "say where the age is"),
        ({"fails_below": None}, "give either"),
        ({"fails_below": None, "fails_when": "FAIL"}, "give works_when"),
        ({"fails_below": "most"}, "readings.1.fails_below must be a number"),
        ({"units": ["A1", "C9"]}, "'C9' is not one of the plan's units"),
        ({"first": {"A1": 1}}, "first has no entry for A2"),
        ({"start": "2027-01-15T08:00:00"}, "must have a time zone"),
        ({"hold": 0}, "hold"),
        ({"treshold": 1}, "unknown key"),
        ({"topic": "spBv1.0/Lab/{unit}"}, "DDATA/NODE/DEVICE"),
    ],
)
def test_a_faulty_mapping_is_refused(change, cause):
    source = {key: value for key, value in (CELL | change).items() if value is not None}
    with pytest.raises(UserError) as caught:
        Plan.parse(as_sent(mapped(**source)))
    assert cause in str(caught.value)


def test_readings_need_named_units_on_their_own_clocks():
    with pytest.raises(UserError, match='clock must be "unit"'):
        Plan.parse(as_sent(mapped(**CELL) | {"clock": "rig"}))
    with pytest.raises(UserError, match="list its units by name"):
        Plan.parse(as_sent(plan(readings=CELL)))
