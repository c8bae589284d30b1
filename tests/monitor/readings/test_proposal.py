"""A block that is proposed from some messages must read those very messages."""

import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.common.errors import UserError
from monitor.mqtt.overhearing import checked_filter
from monitor.mqtt.topics import Topics
from monitor.present.overheard import described
from monitor.readings.overheard import Overheard
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import mapped
from tests.support.sparkplug import EdgeNode

UNITS = ["A1", "A2", "A3", "B1", "B2", "B3"]
START = "2026-03-01T00:00:00Z"


def level(unit, age):
    """A1 falls below 1 between the ages 2 and 3."""
    return 0.5 if (unit, age) == ("A1", 3) else 2 - age / 8


def each_unit(message):
    return lambda age: [message(unit, age, level(unit, age)) for unit in UNITS]


RIGS = {
    "a topic for each unit": each_unit(
        lambda u, n, v: (f"lab2/{u}/cycle", {"errors": 0, "cycleCount": n, "ah": v, "ts": 18e8 + n})
    ),
    "nested, with qualities": each_unit(
        lambda u, n, v: (f"{u}", {"d": {"hours": n, "force_n": {"value": v, "quality": 192}}})
    ),
    "the unit in the payload": each_unit(
        lambda u, n, v: ("rig1/data", {"channel": u, "cycle": n, "ah": v})
    ),
    "a field for each unit": lambda n: [
        ("rig", {"hours": n} | {u: {"state": "on", "volts": level(u, n)} for u in UNITS})
    ],
    "a list": lambda n: [("rig", [{"id": u, "n": n, "v": level(u, n)} for u in UNITS])],
    "a list under a key": lambda n: [
        ("rig", {"cells": [{"cell": u, "cycle": n, "v": level(u, n)} for u in UNITS]})
    ],
    "a counter with an odd name": each_unit(lambda u, n, v: (f"x/{u}", {"zyklus": n, "wert": v})),
    "times": each_unit(lambda u, n, v: (f"x/{u}", {"at": f"2026-03-01T0{n}:00:00Z", "v": v})),
    "bare values and a shared age": lambda n: [
        ("plc/hours", n),
        *((f"plc/{u}", level(u, n)) for u in UNITS),
    ],
    "bare values and an age each": lambda n: [
        pair for u in UNITS for pair in [(f"plc/{u}/cycles", n), (f"plc/{u}/volts", level(u, n))]
    ],
}


def encoded(payload):
    return payload if isinstance(payload, bytes) else json.dumps(payload).encode()


def listened(messages):
    overheard = Overheard()
    for topic, payload in messages:
        overheard.add(topic, encoded(payload), retained=False)
    return described(overheard, "#", 10, Topics("precede").is_reserved)


def read_with_the_proposal(lab, messages, **filled):
    heard = listened(messages)
    (source,) = tomllib.loads(heard["block"])["readings"]
    with pytest.raises(UserError, match=r"fails_below|fails_when"):
        Plan.parse(as_sent(mapped(**source | ({"start": START} if "start" in source else {}))))
    assert (heard["units"], filled.keys() <= source.keys()) == (UNITS, True)
    lab.start(mapped(**source | filled))
    for topic, payload in messages:
        lab.publish(topic, encoded(payload))
    assert (lab.get()["failures"], lab.alerts) == ({"old": 1, "new": 0}, [])
    assert (lab.lives()["A1"][1], lab.lives()["B3"] >= 2) == (3, True)


@pytest.mark.parametrize("rig", RIGS)
def test_the_block_is_refused_without_a_limit_and_reads_the_rig_with_one(lab, rig):
    messages = [message for age in (1, 2, 3) for message in RIGS[rig](age)]
    messages += [("office/door", b"open"), ("precede/other/events/rig", {"age": 1, "seq": 1})]
    start = {"start": START} if rig == "times" else {}
    read_with_the_proposal(lab, messages, fails_below=1, **start)


def test_states(lab):
    states = each_unit(lambda u, _, v: (f"plc/{u}/state", b"RUN" if v > 1 else b"FAIL"))
    messages = [message for n in (1, 2, 3) for message in [("plc/hours", n), *states(n)]]
    read_with_the_proposal(lab, messages, fails_when="FAIL", works_when="RUN")


def test_sparkplug_with_and_without_its_births(lab):
    messages = []
    node = EdgeNode(lambda *message: messages.append(message))
    node.node_birth()
    for age in (1, 2, 3):
        for unit in UNITS:
            (node.birth if age == 1 else node.data)(unit, Hours=age, Vibration=level(unit, age))
    read_with_the_proposal(lab, messages, fails_below=1)
    late = listened(messages[7:])
    assert (late["block"], "when it connects" in late["notes"][0]) == (None, True)
    assert late["topics"][0]["payloads"][0] == '{"alias 1":2,"alias 2":1.75}'


def test_a_key_that_a_plan_would_fill_in_is_left_alone():
    heard = listened([("rig", {"hours": 1, "{unit}": [1.5, 7], "volts": 2.5})])
    assert tomllib.loads(heard["block"])["readings"][0]["value"] == "volts"


def test_an_empty_first_message_does_not_hide_the_next():
    heard = listened([("rig", [{}]), ("rig", {"hours": 1, "volts": 2.5})])
    assert tomllib.loads(heard["block"])["readings"][0]["age"] == "hours"


def test_no_age_is_invented():
    heard = listened([(f"x/{unit}", {"volts": 1.5}) for unit in UNITS])
    (source,) = tomllib.loads(heard["block"])["readings"]
    with pytest.raises(UserError, match="say where the age is"):
        Plan.parse(as_sent(mapped(**source | {"fails_below": 1})))


def test_the_sample_is_bounded_and_text_stays_text():
    odd = [("a", b"\x1b[2Jhot \xc2\xb0C"), ("b", b"\xff\x00"), ("c", b"9" * 200_000)]
    heard = listened(odd + [(f"z/{k % 500}", b"x" * 1_000) for k in range(5_000)])
    assert [topic["payloads"] for topic in heard["topics"][:3]] == [
        ["\\x1b[2Jhot °C"],
        ["2 bytes that are not text: ff 00"],
        ["(too large to show)"],
    ]
    assert (len(heard["topics"]), len(json.dumps(heard)) < 250_000) == (200, True)


NAMES = st.sampled_from(
    ["", "a", "1", "ch1", "ch2", "hours", "id", "t", '"\\', "\n", "{unit}", "."]
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | NAMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=8,
)


@given(st.lists(st.tuples(st.lists(NAMES, max_size=3).map("/".join), DOCUMENTS), min_size=1))
def test_any_messages_give_valid_toml_or_no_block(messages):
    if block := listened(messages)["block"]:
        assert "FILL IN" in block
        assert tomllib.loads(block)["readings"][0]["topic"]


@pytest.mark.parametrize("text", ["", "a/#/b", "a+", "a/*", "a/{unit}", "$share/g/a", "a\0"])
def test_a_bad_filter_is_explained(text):
    with pytest.raises(UserError, match=r"topic|write \+"):
        checked_filter(text)
