"""A short run of the model in `tests/support/model`. `benchmarks.model` is the long one."""

import pytest

from tests.support.model.stories import STORIES, run


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_every_wrong_stop_is_flagged_and_every_lab_ends_as_its_twin(tmp_path, first):
    tally = run(tmp_path / "model.db", range(first, first + 200))
    assert all(tally["story", story.__name__] for story in STORIES)
    assert tally["stop", "true"] > 100
    assert tally["equal to its twin", "running"] > 15
    assert tally["equal to its twin", "stopped, in new figures"] > 10
    assert tally["reports compared", ""] > 0
    assert sum(kind == "replaced plan" for kind, _ in tally) > 3
    assert sum(kind == "mistake" for kind, _ in tally) > 12


def test_a_loggers_scan_does_not_set_the_order_of_the_rigs(tmp_path):
    """In this lab two rigs are read in one round, and only a baseline unit fails on the second."""
    tally = run(tmp_path / "model.db", [1184])
    assert (tally["story", "scanned_sweeps"], tally["stop", "true"]) == (1, 1)
