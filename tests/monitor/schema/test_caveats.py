"""A design whose size cannot be taken at its word says so wherever the size is shown."""

import json
import random
import tomllib
from collections import Counter

import pytest

from monitor.offline.dealing import deal_pairs
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import STATE, asking, mapped, plan


def caveats(given):
    return " ".join(Plan.parse(as_sent(given)).caveats)


def ovens(*shares):
    rigs = {f"oven-{k}": {"old": old, "new": new} for k, (old, new) in enumerate(shares, 1)}
    old, new = map(sum, zip(*shares, strict=True))
    return plan(groups={"old": old, "new": new}, rigs=rigs)


@pytest.mark.parametrize(
    ("shares", "confounded"),
    [
        ([(10, 0), (0, 10)], True),
        ([(10, 5), (4, 11)], True),
        ([(6, 4), (4, 6)], True),
        ([(5, 5), (5, 5)], False),
        ([(5, 4), (4, 5)], False),  # as even as nine units a group allow
        ([(3, 6), (6, 12)], False),
    ],
)
def test_groups_that_are_not_spread_evenly_over_the_rigs(shares, confounded):
    assert ("confounded" in caveats(ovens(*shares))) == confounded


def test_check_and_analyze_say_so(precede, tmp_path):
    (path := tmp_path / "plan.json").write_text(json.dumps(ovens((10, 5), (4, 11))))
    assert "oven-1 has 10 of old and 5 of new" in precede("check", path)
    assert precede("check", path, "--json")["caveats"]
    rows = [f"old,hot,{k}" for k in range(1, 6)] + [f"new,cool,{k}0" for k in range(1, 6)]
    (data := tmp_path / "data.csv").write_text("\n".join(["Design,Oven,Hours", *rows]))
    assert "hot has 5 of old and 0 of new" in precede("analyze", data, "--baseline", "old")
    assert precede("analyze", data, "--baseline", "old", "--json")["caveats"]


@pytest.mark.parametrize(
    ("hot", "cool", "warning"),
    [
        ([[1, 2, 3, 4]] * 2, [[5, 6, 7, 8]] * 2, "listed rig by rig"),
        ([[1, 4, 6, 7]] * 2, [[2, 3, 5, 8]] * 2, ""),
        ([[1, 4, 6, 7], [2, 3, 5, 8]], [[2, 3, 5, 8], [1, 4, 6, 7]], "on different rigs"),
        ([4, 4], [4, 4], "does not say which pair"),
    ],
)
def test_pairs_in_an_order_that_follows_the_rigs(hot, cool, warning):
    rigs = {"hot": {"old": hot[0], "new": hot[1]}, "cool": {"old": cool[0], "new": cool[1]}}
    found = caveats(asking("signed-rank-linear", {"old": 8, "new": 8}, rigs=rigs))
    assert (warning in found, bool(found)) == (True, bool(warning))


def test_the_planner_deals_pairs_at_random(precede, tmp_path):
    path = tmp_path / "pairs.toml"
    assert "slots of rig-3 in this random order" in precede(
        "plan", "--pairs", 10, "--rigs", 3, "-o", path
    )
    written = tomllib.loads(path.read_text())
    assert sorted(len(held["old"]) for held in written["rigs"].values()) == [3, 3, 4]
    assert precede("check", path, "--json")["caveats"] == []
    assert "rigs must be from 1 to 10" in precede("plan", "--pairs", 10, "--rigs", 11, code=1)
    rng = random.Random(1)
    slots = Counter(deal_pairs(4, 1, rng)["rig-1"].index(1) for _ in range(2_000))
    assert all(430 < count < 570 for count in slots.values()), "500 each, within 3.6 errors"


def test_groups_with_different_rules_for_failure():
    source = {"topic": "{unit}", "age": "n", "fails_below": 1}
    sources = [source | {"units": ["A1", "A2", "A3"]}, source | {"units": ["B1", "B2", "B3"]}]
    assert caveats(mapped() | {"readings": sources}) == ""
    sources[1]["hold"] = 3
    assert "different rules for failure" in caveats(mapped() | {"readings": sources})


def test_ties_that_always_count_for_the_candidate():
    assert "every tie counts" in caveats(plan(test={"ties": "baseline-first"}))


def test_pairs_whose_ages_come_from_a_counter():
    paired = asking("signed-rank-linear", mapped()["groups"], readings=[STATE])
    assert "the counter's step" in caveats(paired)
    assert caveats(paired | {"resolution": 1}) == caveats(mapped(**STATE)) == ""
