"""Nothing is forecast, or vouched for unasked, on behalf of units that are far behind."""

import pytest

from monitor.common.errors import ClashError
from tests.support.samples import FLUID, OVENS, about, alive, asking, failure, plan

SPECIMENS = {"old": [f"A{k}" for k in range(1, 13)], "new": [f"B{k}" for k in range(1, 13)]}
TEST = {"life_ratio": 2, "shape": 3}


@pytest.fixture
def loaded_in_part(lab):
    """Only B1, B2 and four others have been loaded, and those two have failed."""
    lab.start(asking("adaptive", SPECIMENS, TEST, clock="unit"))
    lab.send([failure("B1", 900), failure("B2", 1000)])
    return lab


def test_there_is_no_forecast_until_the_units_have_caught_up(loaded_in_part):
    lab = loaded_in_part
    (lagging,) = lab.get()["lagging"]
    assert (lab.get()["advice"], lagging["far_behind"]) == (None, 22)
    running = SPECIMENS["old"] + SPECIMENS["new"][2:]
    lab.send([about("alive", unit, 890) for unit in running])
    (lagging,) = lab.get()["lagging"]
    assert (lab.get()["advice"] is None, lagging["far_behind"]) == (False, 0)


def test_nor_while_a_rig_is_far_behind(lab):
    lab.start(plan(rigs=OVENS))
    lab.send(*FLUID[:2], rig="oven-1")
    assert lab.get()["advice"] is None
    lab.send(alive(FLUID[1]["age"]), rig="oven-2")
    assert lab.get()["advice"]


def test_pairs_that_are_still_to_come_leave_only_the_time_unknown(lab):
    lab.start(asking("signed-rank-sqrt", {"old": 9, "new": 9}))
    before = lab.get()["advice"]["conditional_power"]
    lab.send(*({"type": "difference", "pair": pair, "value": pair} for pair in (1, 2, 3)))
    advice = lab.get()["advice"]
    assert (advice["conditional_power"] > before, advice["time_to_go"]) == (True, None)


def test_a_rig_whose_round_is_next_is_not_far_behind(lab):
    lab.start(plan(rigs=OVENS, inspect_every=168))
    lab.act("round", rig="oven-1", age=168, failed=["old/A1"])
    assert lab.get()["advice"]


@pytest.mark.parametrize("seen_at", [None, 10])
def test_a_round_is_queried_if_it_vouches_for_them(loaded_in_part, seen_at):
    lab = loaded_in_part
    if seen_at:
        running = SPECIMENS["old"] + SPECIMENS["new"][2:]
        lab.send([about("alive", unit, seen_at) for unit in running])
    with pytest.raises(ClashError, match=r"22 units .* Has every one reached 1100 h\?"):
        lab.act("round", age=1100)
    assert lab.decision is None


def test_rounds_of_units_that_age_together_are_not(lab):
    lab.start(asking("adaptive", SPECIMENS, TEST, clock="unit"))
    lab.act("round", age=100)
    lab.act("enter", event=failure("A1", 190))
    lab.act("round", age=200)
    assert lab.lives()["B1"] == 200
