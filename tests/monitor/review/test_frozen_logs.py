"""What the releases wrote must still verify, and load to the same state under its own rules.

If this fails, put the old behaviour back for the old version of the rules. Never rewrite a log.
"""

from contextlib import closing

import pytest

from monitor.recording.cache import load
from monitor.review.verify import verify
from monitor.store.database import Database
from tests.support import frozen
from tests.support.freezing.volumes import WRITERS


@pytest.mark.parametrize("volume", frozen.VOLUMES)
def test_each_log_loads_as_it_did_and_verifies(volume, tmp_path):
    states = frozen.states(volume)
    with closing(Database(frozen.thawed(volume, tmp_path))) as database, database.reading() as db:
        for name, state in states.items():
            assert frozen.state_of(load(db, name)) == state, name
        report = verify(db)
    assert report.problems == []
    assert report.experiments == len(states)


def test_the_next_release_can_still_be_frozen():
    assert {volume.split("/")[1] for volume in frozen.VOLUMES} <= WRITERS.keys()
