"""A short run of the model in `tests/support/model`. `benchmarks.model` is the long one."""

import pytest

from tests.support.model.stories import STORIES, run


@pytest.mark.parametrize("first", range(0, 800, 200))
def test_every_stop_is_true_or_follows_an_alert_that_names_the_doubt(tmp_path, first):
    tally = run(tmp_path / "model.db", range(first, first + 200))
    assert all(tally["story", story.__name__] for story in STORIES)
    assert tally["stop", "true"] > 120
    assert sum(kind == "mistake" for kind, _ in tally) > 12


def test_a_loggers_scan_does_not_set_the_order_of_the_rigs(tmp_path):
    """In this lab two rigs are read in one round, and only a baseline unit fails on the second."""
    tally = run(tmp_path / "model.db", [1184])
    assert (tally["story", "scanned_sweeps"], tally["stop", "true"]) == (1, 1)
