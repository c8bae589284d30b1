"""A short run of the model in `tests/support/model`. `benchmarks.model` is the long one."""

from decimal import Decimal

import pytest

from tests.support.model.lab import Lab
from tests.support.model.runs import run
from tests.support.model.stories import STORIES, scanned_sweeps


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
    held = {
        ("old", "second"): ["1.2477588", "0.5256212"],
        ("old", "first"): ["0.4434437", "0.8438384", "0.6010344"],
        ("new", "first"): ["0.6133993", "0.6564014", "0.6155658", "1.3540011"],
        ("new", "second"): ["2.3428805"],
    }
    lives, homes = {}, {}
    for (group, rig), own in held.items():
        for life in own:
            unit = group, f"U{len(lives)}"
            lives[unit] = Decimal(life)
            homes[unit] = rig

    def draw(rng):
        return scanned_sweeps, Lab("adaptive", ["old", "new"], lives, homes)

    tally = run(tmp_path / "model.db", range(1, 5), draw)
    assert tally["stop", "true"] == 4
