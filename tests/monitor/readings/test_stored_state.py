"""What a reading leaves in memory is what a restart reads back."""

import re
from decimal import Decimal

import pytest

from monitor.common import codec
from monitor.readings.intake import Intake
from monitor.readings.roster import Reading
from monitor.readings.track_state import TrackState
from monitor.recording.cache import load
from monitor.schema.events import parse_event
from tests.support.samples import CELL, asking
from tests.support.servers import ROOT


def test_a_stored_state_is_written_back_with_the_same_keys_and_values():
    dump = (ROOT / "tests/formats/history/1.sql").read_text()
    states = [codec.loads(text) for text in re.findall(r"'(\{[^']*\"vouched\"[^']*)'", dump)]
    assert len(states) == 2
    written = [codec.loads(codec.dumps(TrackState.from_stored(one))) for one in states]
    assert written == [one | {"uncounted": False} for one in states]


@pytest.mark.parametrize("number", ["0", "1.50", "1E+999", "-1E-7", "1" + "0" * 38 + "1"])
@pytest.mark.parametrize("text", ["RUN", "Störung", "\ud800"])
def test_any_number_or_text_survives(number, text):
    exact = Decimal(number)
    state = TrackState(first=exact, value=text, failing_run=[{"age": exact, "value": exact}])
    stored = codec.dumps(state)
    assert stored.isascii()
    assert TrackState.from_stored(codec.loads(stored)) == state


@pytest.mark.parametrize("age", ["7", "-0.0", "7.50", '" 1e3 "', "1e18"])
def test_a_derived_heartbeat_counts_as_its_log_entry_will(lab, age):
    groups = {"old": [7, " a\u0301 "], " Gene\u0300ve ": ["B1", "B2"]}
    source = CELL | {"topic": "cells", "value": "{unit}"}
    lab.start(asking("precedence", groups, {"r": 1, "alpha": 0.4}, readings=[source]))
    reading = Reading("cells", f'{{"n": {age}, "7": 1, "\xe1": 1, "B1": 1, "B2": 1}}'.encode())
    (message,) = Intake(lab.read(load, "fluid"), {}, {}).take(reading).messages
    logged = codec.loads(codec.dumps(message.entry()))["events"]
    assert len(logged) == 4
    assert message.parsed() == list(map(parse_event, logged))
