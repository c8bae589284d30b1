"""Sparkplug B, as an independent encoder writes it."""

import gzip
import zlib
from functools import partial

import pytest

from monitor.readings import protobuf
from monitor.recording import messages
from tests.support.samples import mapped
from tests.support.sparkplug import SOURCE, EdgeNode, psp

Payload = psp._protobuf.Payload


@pytest.fixture
def node(lab):
    lab.start(mapped(**SOURCE, fails_above=0.8))
    node = EdgeNode(lab.publish, seq=250)
    node.node_birth()
    node.birth("A1", Hours=0, Vibration=0.1)
    return node


def pause(lab):
    """As the daemon does when the last request to wake it falls due."""
    ((_, wake),) = lab.recorder.wakes
    lab.restart()
    lab.write(partial(messages.wake_readings, name="fluid", wake=wake))


def edited(change):
    def rewrite(payload):
        message = Payload.FromString(payload)
        change(message)
        return message.SerializeToString()

    return rewrite


def test_aliases_and_the_sequence_last_through_a_wrap_and_restarts(lab, node):
    for hours in range(1, 11):
        node.data("A1", Hours=hours)
        node.data("unmapped", Hours=1)
        lab.restart()
    node.data("A1", Vibration=0.8)  # in 32 bits this is a little more than 0.8
    assert (node.seq < 250, lab.lives(), lab.alerts) == (True, {"A1": 9}, [])
    node.data("A1", Hours=11, Vibration=0.9)
    assert lab.lives() == {"A1": (10, 11)}


def test_after_a_gap_nothing_stands_until_the_next_birth(lab, node):
    node.data("A1", Hours=1)
    node.data("A1", Hours=2)
    node.seq += 1  # it said that the unit had failed
    node.data("A1", Hours=3)
    assert [str(asked) for asked in lab.recorder.rebirths] == ["Lab/Bench"]
    node.data("A1", Hours=4)
    assert (lab.lives(), lab.alerts) == ({"A1": 1}, ["offline"])
    node.node_birth()
    node.birth("A1", Hours=4, Vibration=2.0)
    pause(lab)
    assert (lab.lives(), lab.alerts) == ({"A1": (1, 4)}, [])


def test_a_new_birth_can_swap_the_aliases(lab, node):
    node.aliases |= {"Hours": 2, "Vibration": 1}
    node.node_birth()
    node.birth("A1", Hours=5, Vibration=0.1)
    pause(lab)
    node.data("A1", Hours=6)
    assert lab.lives() == {"A1": 5}


def test_a_death_is_no_failure_and_a_late_one_is_no_death(lab, node):
    node.node_death(session=77)
    node.data("A1", Hours=5)
    node.data("A1", Hours=6)
    assert (lab.lives(), lab.alerts) == ({"A1": 5}, [])
    node.death("A1")
    assert lab.alerts == ["offline"]
    node.birth("A1", Hours=6, Vibration=0.1)
    assert lab.alerts == []
    node.node_death()
    node.data("A1", Hours=9, Vibration=9.0)
    assert (lab.lives(), lab.alerts, lab.get()["failures"]["old"]) == ({"A1": 5}, ["offline"], 0)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_backfill_is_counted_before_the_birth_that_it_follows(lab, node, order):
    node.data("A1", Hours=1)
    node.node_death()
    stored = [(node.now + 1000 * h, h, 0.1 if h < 5 else 0.9) for h in range(2, 9)]
    node.now += 60_000
    node.node_birth()
    node.birth("A1", Hours=9, Vibration=0.95)
    node.data("A1", Hours=10)
    for at, hours, vibration in stored[::order]:
        node.data("A1", stored_at=at, Hours=hours, Vibration=vibration)
    assert lab.get()["failures"]["old"] == 0
    pause(lab)
    assert (lab.lives(), lab.alerts) == ({"A1": (4, 5)}, [])


def test_backfill_from_before_what_was_counted_only_alerts(lab, node):
    node.data("A1", Hours=1)
    node.data("A1", Hours=2)
    node.data("A1", stored_at=node.now - 10**9, Hours=812, Vibration=3.0)
    pause(lab)
    assert (lab.lives(), lab.alerts) == ({"A1": 1}, ["reading", "uncounted"])


def test_a_birth_is_no_new_failing_reading(lab):
    start = "2027-01-15T08:00:00Z"
    source = {"topic": SOURCE["topic"], "value": "Vibration", "start": start, "hold": 2}
    lab.start(mapped(**source, fails_above=4, backfill=0) | {"age_unit": "s"})
    node = EdgeNode(lab.publish)
    node.node_birth()
    node.birth("A1", Vibration=1.0)
    node.data("A1", Vibration=9.0)
    for _ in range(2):
        node.node_birth()
        node.birth("A1", Vibration=9.0)
        node.birth("A2", Vibration=9.0)  # left from an earlier test
    assert (lab.lives(), lab.alerts) == ({"A1": 2}, ["reading", "uncounted"])


def test_held_data_stays_after_its_birth_though_its_clock_lags(lab, node):
    node.node_birth()
    node.birth("A1", Hours=3, Vibration=0.1)
    wakes = lab.recorder.wakes
    node.now -= 60_000
    node.data("A1", Hours=4, Vibration=0.2)
    lab.recorder.wakes = wakes
    pause(lab)
    assert (lab.lives(), lab.alerts) == ({"A1": 3}, [])


def test_values_stand_through_a_reconnection_that_missed_nothing(lab, node):
    lab.connection = "second"
    node.data("A1", Hours=1)
    node.data("A1", Hours=2)
    assert lab.lives() == {"A1": 1}


def test_an_integer_of_unknown_type_is_not_taken_for_a_large_one(lab):
    lab.start(mapped(**SOURCE, fails_above=85))
    metrics = [psp.Metric(1, "Hours", psp.DataType.UINT8, value=200)]
    metrics += [psp.Metric(1, "Vibration", psp.DataType.INT16, value=-21)]
    lab.publish("spBv1.0/Lab/DDATA/Bench/A1", psp.DData(1, 7, tuple(metrics)).encode())
    assert (lab.lives(), lab.alerts) == ({}, ["reading"])


def spoil(message):
    message.metrics[0].properties.keys.append("Quality")
    message.metrics[0].properties.values.add(type=3, int_value=500)


@pytest.mark.parametrize(
    "change", [spoil, lambda message: setattr(message.metrics[0], "is_null", True)]
)
def test_a_stale_or_null_value_neither_fails_nor_stands(lab, node, change):
    node.data("A1", Hours=1)
    node.data("A1", Hours=2)
    node.data("A1", change=edited(change), Vibration=9.0)
    node.data("A1", Hours=3)
    node.data("A1", Hours=4)
    assert (lab.lives(), lab.alerts) == ({"A1": 1}, ["reading"])


@pytest.mark.parametrize("pack", [gzip.compress, zlib.compress])
def test_compressed_payloads(lab, node, pack):
    def packed(payload):
        return Payload(uuid="SPBV1.0_COMPRESSED", body=pack(payload)).SerializeToString()

    node.data("A1", change=packed, Hours=3, Vibration=1.0)
    assert lab.lives() == {"A1": (0, 3)}
    with pytest.raises(ValueError, match="unpacks past"):
        protobuf.decode(packed(bytes(9 << 20)))


@pytest.mark.parametrize("kind", ["INT8", "INT16", "INT32", "INT64", "DOUBLE"])
def test_negative_numbers_take_their_type_from_the_birth(lab, kind):
    lab.start(mapped(**SOURCE, fails_below=-5))
    node = EdgeNode(lab.publish, types={"Vibration": psp.DataType[kind]})
    node.node_birth()
    node.birth("A1", Hours=1, Vibration=-5)
    node.data("A1", Hours=2, Vibration=-6)
    assert lab.lives() == {"A1": (1, 2)}


def test_a_flag_with_ages_from_timestamps(lab):
    start = "2027-01-15T08:00:00Z"
    source = {"topic": SOURCE["topic"], "value": "Tripped", "start": start, "fails_when": True}
    lab.start(mapped(**source) | {"age_unit": "s"})
    node = EdgeNode(lab.publish)
    node.node_birth()
    node.birth("A1", Tripped=False)
    node.data("A1", Tripped=True)
    assert lab.lives() == {"A1": (2, 3)}


def test_members_of_a_template_with_the_age_on_the_node(lab):
    source = {"age_topic": "spBv1.0/Lab/NDATA/Bench", "value": "Motor/Vibration"}
    lab.start(mapped(**SOURCE | source, fails_above=1))

    def message(seq, name=None, **value):
        member = Payload.Template(metrics=[Payload.Metric(name="Vibration", **value)])
        motor = Payload.Metric(name=name, alias=9, datatype=19, template_value=member)
        return Payload(timestamp=seq, seq=seq, metrics=[motor]).SerializeToString()

    def hours(seq, value):
        metric = Payload.Metric(name="Hours", datatype=7, int_value=value)
        return Payload(timestamp=seq, seq=seq, metrics=[metric]).SerializeToString()

    lab.publish("spBv1.0/Lab/NBIRTH/Bench", hours(0, 1))
    lab.publish("spBv1.0/Lab/DBIRTH/Bench/A1", message(1, "Motor", double_value=0.5))
    lab.publish("spBv1.0/Lab/NDATA/Bench", hours(2, 2))
    lab.publish("spBv1.0/Lab/DDATA/Bench/A1", message(3, double_value=1.5))
    assert lab.lives() == {"A1": (1, 2)}


def test_retained_and_unreadable_messages(lab, node):
    kept = EdgeNode(lambda topic, payload: lab.publish(topic, payload, retained=True))
    kept.birth("A2", Hours=812, Vibration=5.0)
    assert (lab.lives(), lab.alerts) == ({}, [])
    lab.publish("spBv1.0/Lab/DDATA/Bench/A1", b'{"Vibration": 5}')
    assert (lab.lives(), lab.alerts) == ({}, ["reading"])


def test_the_rebirth_request_is_what_a_node_expects():
    (metric,) = psp.NCmd.decode(protobuf.rebirth_request(1234)).metrics
    assert (metric.name, metric.value) == ("Node Control/Rebirth", True)
