"""Each fault once. `benchmarks/faults.py` deals hundreds, and lets them last longer."""

import pytest

from tests.support import campaign


@pytest.mark.parametrize(
    ("lab", "faults"), [("embedded", 8), ("standby", 10), ("websockets", 9), ("aedes", 9)]
)
def test_nothing_is_lost_or_decided_differently(lab, faults, tmp_path, postgres):
    dealt, messages, decisions = campaign.run(lab, 0, faults, tmp_path, postgres)
    assert (len(dealt), messages) == (faults, 40 * decisions)
