"""What happens to each kind of message, good and bad."""

import base64
import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.common import codec
from monitor.common.errors import RefusalError
from monitor.schema.events import parse_message
from tests.support.samples import FLUID, about, alive, failure, plan


def raw(age):
    return b'{"type":"failure","group":"old","unit":"A9","age":%s}' % age


BAD = [
    (b"{not json", "malformed_json", "not valid JSON"),
    (b"", "malformed_json", "not valid JSON"),
    (b"\xff\xfe", "malformed_json", "not UTF-8"),
    (b"[" * 100_000, "malformed_json", "nested"),
    (raw(b'9,"x":' + b"[" * 30 + b"]" * 30), "malformed_json", "nested"),
    (raw(b'9,"age":1'), "malformed_json", "appears twice"),
    (raw(b"1e99999999999999999999"), "malformed_json", "out of range"),
    (raw(b"9" * 5000), "malformed_json", "not valid JSON"),
    (raw(b'9,"x":' + b"9" * 4400 + b"e0"), "malformed_json", "1,000 digits"),
    (failure("A" + "\u095b" * 55, 9), "invalid_event", "100 characters"),  # once normalised
    (b"[]", "invalid_event", "empty"),
    (b"42", "invalid_event", "JSON object"),
    ({"type": "explosion", "age": 9}, "invalid_event", "explosion"),
    ({"type": ["failure"], "age": 9}, "invalid_event", "type must be"),
    ({"type": "failure", "group": "old", "age": 9}, "invalid_event", "unit is missing"),
    (alive(9, unit="A1"), "invalid_event", "group is missing"),
    (failure("A\n9", 9), "invalid_event", "control characters"),
    (failure("A9", 9, seq=1.5), "invalid_event", "seq must be"),
    (failure("A9", 9, seq=True), "invalid_event", "seq must be"),
    (alive(9, after=1), "invalid_event", "only a failure"),
    (raw(b"-1"), "invalid_age", "negative"),
    (raw(b"NaN"), "invalid_age", "finite"),
    (raw(b"-Infinity"), "invalid_age", "finite"),
    (raw(b"1e999"), "invalid_age", "finite"),
    (raw(b"1e-999999"), "invalid_age", "digits"),
    (raw(b'"9"'), "invalid_age", "must be a number"),
    (raw(b"true"), "invalid_age", "must be a number"),
    (raw(b"null"), "invalid_age", "missing"),
    (failure("A9", 9, after=10), "invalid_age", "later than age"),
    (failure("A9", 9, group="older"), "unknown_group", "'older'"),
    (failure("B11", 9), "unknown_unit", "'B11'"),
    ([failure(f"A{k}", 9) for k in range(5, 12)], "too_many_units", "event 7 of 7"),
    ([failure("A9", 9), failure("A10", -1)], "invalid_age", "event 2 of 2"),
    (raw(b"9") + b" " * 300_000, "too_large", "262,144 bytes"),
]


@pytest.mark.parametrize(("payload", "code", "cause"), BAD, ids=range(len(BAD)))
def test_a_bad_message_is_kept_and_answered_and_changes_nothing(lab, payload, code, cause):
    lab.start(plan(groups={"old": 10, "new": [f"B{k}" for k in range(1, 11)]}))
    lab.send(*FLUID[:4])
    data = payload if isinstance(payload, bytes) else codec.dumps(payload).encode()
    receipt = lab.send(data)
    assert (receipt["status"], receipt["code"]) == ("refused", code)
    assert cause in receipt["reason"]

    (entry,) = lab.entries("refusal")
    body = entry["body"]
    kept = (
        body["payload"].encode() if "payload" in body else base64.b64decode(body["payload_base64"])
    )
    assert (kept, body["bytes"], entry["position"]) == (data[:16384], len(data), receipt["entry"])
    assert body["sha256"] == receipt["sha256"] == hashlib.sha256(data).hexdigest()

    assert (lab.get()["failures"], lab.get()["rigs"]["rig"]["age"]) == ({"old": 4, "new": 0}, 0.93)
    assert set(lab.alerts) - {"uncounted"} == {"refused"}
    lab.send(FLUID[4])
    if b'"failure"' in data and b'"A9"' in data:
        assert lab.decision is None, "the failure that it held must be settled first"
    if "uncounted" in lab.alerts:
        lab.act("acknowledge", kind="uncounted")
    assert (lab.verdict, lab.decision["age"]) == ("reject", 1.08)
    assert lab.decision["open_alerts"] == ["refused"]


def test_a_message_for_an_unknown_experiment_is_kept_but_never_counts(lab):
    assert lab.send(FLUID[0])["code"] == "unknown_experiment"
    lab.start(plan())
    assert lab.get()["failures"]["old"] == 0
    assert lab.send(FLUID[0])["status"] == "stored"


def test_duplicates_leave_no_trace(lab):
    lab.start(plan())
    lab.send(failure("7", 1.5))
    entries = lab.entries()
    for again in (b'"unit":7,"age":1.50', b'"unit":" 7 ","age":15e-1'):
        receipt = lab.send(b'{"type":"failure","group":"new",%s}' % again)
        assert (receipt["status"], receipt["counted"]) == ("duplicate", True)
    assert lab.entries() == entries


def test_the_same_name_in_both_groups_is_two_units(lab):
    lab.start(plan())
    lab.send(failure("1", 1, group="old"), failure("1", 2, group="new"))
    assert (lab.get()["failures"], lab.alerts) == ({"old": 1, "new": 1}, [])


def test_extra_keys_are_kept_and_named_in_the_receipt(lab):
    lab.start(plan())
    assert lab.send(failure("A1", 5, afer=4))["ignored"] == ["afer"]
    assert lab.entries("event")[0]["body"]["events"][0]["afer"] == 4


def test_events_after_the_decision_are_stored_and_leave_it_as_it_is(lab):
    lab.start(plan())
    lab.send(*FLUID[:5])
    decision = lab.decision
    lab.send(*FLUID[5:18], about("withdrawal", "B9", 6))
    assert (lab.decision, len(lab.entries("event"))) == (decision, 19)
    assert (lab.get()["failures"], lab.get()["withdrawals"]["new"]) == ({"old": 10, "new": 8}, 1)


def test_the_status_follows_the_statistic(lab):
    lab.start(plan(test={"statistic": "precedence", "spending": "final"}))
    seen = []
    for event in FLUID[3:10]:
        lab.send(event)
        status = lab.get()
        seen.append((status["stage"], status["placements"], status["statistic"]))
    assert seen[1:4] == [(1, [2], 2), (1, [2], 2), (2, [2, 0], 2)]
    assert seen[-1] == (4, [2, 0, 0, 2], 4)


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(["type", "group", "unit", "age", "after", "seq"]), JSON))
def test_any_message_is_refused_or_survives_the_log(changes):
    try:
        sent, events = parse_message(codec.dumps(failure("A1", 5) | changes).encode())
    except RefusalError as refusal:
        assert str(refusal).isprintable()
    else:
        assert parse_message(codec.dumps(sent).encode())[1] == events
