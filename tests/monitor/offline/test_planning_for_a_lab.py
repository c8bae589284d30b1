"""`precede plan` with a lab's conditions, several candidates, pairs and a known baseline."""

import csv
import random
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from monitor.offline.dealing import deal_units
from monitor.offline.planner import PlanningRequest
from monitor.present.lab_phrases import plan_conditions_line
from monitor.schema.plan import Plan

GAIN = ["--life-ratio", 3, "--shape", 2, "--scale", 800, "--age-unit", "h"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_plan_for_two_ovens_with_inspections_and_losses(precede):
    lab = ["--rigs", 2, "--inspect-every", "2 days", "--withdrawals", 0.1, "--max-age", 1500]
    found = precede("plan", *GAIN, "--n1", 9, "--n2", 9, *lab, "--json")
    first, plan = found["designs"][0], tomllib.loads(Path("life-test.toml").read_text())
    assert (first["statistic"], plan) == ("adaptive", found["plan"])
    assert (plan["inspect_every"], plan["withdrawals"], plan["max_age"]) == (48, 0.1, 1500)
    assert 0.8 <= first["power"] < 0.85 and first["alternative"]["time_90"] % 48 == 0
    optimal = next(design for design in found["designs"] if design["statistic"] == "optimal")
    assert (optimal["faults"], found["advice"]) == (["power"], [])
    assert optimal["power_if_two_lost"] < 0.3 < 0.7 < first["power_if_two_lost"]

    with Path("life-test.labels.csv").open(encoding="utf-8-sig") as file:
        labels = list(csv.DictReader(file))
    listed = {
        (rig, group, unit)
        for rig, held in plan["rigs"].items()
        for group, units in held.items()
        for unit in units
    }
    assert {(row["rig"], row["group"], row["unit"]) for row in labels} == listed
    assert [int(row["slot"]) for row in labels] == [*range(1, 10)] * 2

    said = precede("check", "life-test.toml")
    assert f"{first['power']:.4f}" in said and "inspections every 48 h" in said


def test_on_exact_data_it_says_that_optimal_would_do_as_well(precede):
    said = precede("plan", "--against", "ph:4", "--n1", 15, "--n2", 15)
    assert "optimal (row 2) would do as well" in said


def test_check_allows_for_a_cap(precede):
    """Without the cap this design has a power of 0.80."""
    test = 'statistic = "optimal"\nalpha = 0.05\nlife_ratio = 2\nshape = 2\n'
    top = 'id = "a"\nbaseline = "old"\nmax_age = 1\n[groups]\nold = 14\nnew = 16\n[test]\n'
    Path("a.toml").write_text(f"{top}{test}scale = 1.12838\n")
    said = precede("check", "a.toml")
    power = next(line for line in said.splitlines() if "Chance of claiming" in line).split()[-3]
    assert float(power) == pytest.approx(0.49, abs=0.02)
    Path("a.toml").write_text(top + test)
    assert "cannot allow for the plan's max_age" in precede("check", "a.toml")


def test_every_unit_is_as_likely_in_any_slot_and_the_rigs_are_even():
    rng, places = random.Random(1), Counter()
    for _ in range(2_000):
        labels = deal_units({"old": 3, "new": 3}, 2, rng)
        held = Counter((label.rig, label.group) for label in labels)
        assert sorted(held.values()) == [1, 1, 2, 2]
        places.update((label.rig, label.slot, label.unit) for label in labels)
    for rig, share in (("rig-1", 2 / 9), ("rig-2", 1 / 9)):
        for slot in (1, 2, 3):
            assert places[rig, slot, "A1"] / 2_000 == pytest.approx(share, abs=0.03)


def test_three_candidates_are_three(precede):
    flags = [part for name in "ABC" for part in ("--candidate", name)]
    found = precede("plan", *GAIN, *flags, "--slots", 44, "--json")
    first = found["designs"][0]
    assert found["plan"]["groups"] == {"old": 17, "A": 9, "B": 9, "C": 9}
    assert first["alternative"]["power_each"] >= 0.8 and first["null"]["power"] < 0.055


def test_pairs_that_are_inspected_must_be_more(precede):
    asked = "plan", "--against", "ph:6", "--scale", "100", "--paired", "--json"
    exact, inspected = (
        precede(*asked, *more)["designs"][0] for more in ([], ["--inspect-every", "40"])
    )
    assert (inspected["n1"] > exact["n1"], inspected["power"] >= 0.8) == (True, True)


def test_it_finds_the_number_of_pairs(precede):
    found = precede("plan", *GAIN, "--paired", "--json")
    first = found["designs"][0]
    assert (first["statistic"], first["power"] >= 0.8) == ("signed-rank-linear", True)
    assert "no design fits" in precede("plan", *GAIN, "--pairs", first["n1"] - 2, code=1)


@pytest.mark.parametrize(
    ("margin", "remedy"),
    [("0.6", "multiple of 60 h"), ("1.25", "multiple of 80 h"), ("1.5", "divides by 1.5")],
)
def test_a_margin_with_inspections_is_told_how_to_line_them_up(margin, remedy):
    asked = {"life_ratio": 3, "shape": 2, "scale": 800, "age_unit": "h", "inspect_every": "100"}
    assert remedy in PlanningRequest.parse(asked | {"margin": margin}).how_to_line_up()


def test_a_margin_is_planned_for_a_candidate_that_is_as_good(precede):
    found = precede("plan", "--margin", 0.6, "--shape", 4, "--n1", 9, "--n2", 9, "--json")
    assert (found["life_ratio"], found["plan"]["test"]["margin"]) == (pytest.approx(1), 0.6)
    same = precede("plan", "--life-ratio", 1 / 0.6, "--shape", 4, "--n1", 9, "--n2", 9, "--json")
    assert found["designs"][0]["power"] == pytest.approx(same["designs"][0]["power"], abs=0.01)


def test_a_known_baseline_gives_every_slot_to_the_candidate(precede):
    """With 35 known lives the least time for this size and power is about 0.352."""
    rng, designs = random.Random(1), []
    for scale in (1, 1_000):
        lives = "".join(f"{scale * rng.expovariate(1):.6f}\n" for _ in range(35))
        Path("earlier.csv").write_text(f"hours\n{lives}")
        asked = ["--against", "ph:3", "--power", 0.668, "--slots", 35]
        found = precede("plan", *asked, "--baseline-from", "earlier.csv", "--json")
        designs.append(precede("check", "life-test.toml", "--json")["design"])
    first = found["designs"][0]
    time = first["null"]["expected_time"] + first["alternative"]["expected_time"]
    assert (found["plan"]["groups"], designs[0]) == ({"old": 35, "new": 35}, designs[1])
    assert time == pytest.approx(0.352, rel=0.04)
    assert {label["group"] for label in found["labels"]} == {"new"}
    assert "not run alongside" in found["caveats"][0]

    Path("now.csv").write_text("group,hours,status\n" + "new,900,running\n" * 35)
    result = precede("analyze", "now.csv", "--plan", "life-test.toml", "--json")
    assert (result["verdict"], result["caveats"]) == ("reject", found["caveats"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--against", "ph:3", "--inspect-every", 24], "give its scale or b10"),
        ([*GAIN, "--slots", 10, "--rigs", 6], "rigs must be from 1 to 5"),
        ([*GAIN, "--withdrawals", 10], "a share below 1"),
        ([*GAIN, "--candidate", "A", "--candidate", "A"], "different names"),
        ([*GAIN, "--statistic", "little"], "searches for adaptive or optimal"),
        ([*GAIN, "--margin", 4], "must be above 4"),
        ([*GAIN, "--baseline-from", "two.csv"], "with --baseline: a, b"),
        ([*GAIN[:4], "--age-unit", "min", "--baseline-from", "two.csv"], "its ages are in h"),
        ([*GAIN, "--baseline-from", "one.csv"], "with --baseline: new"),
        ([*GAIN, "--slots", 8, "--baseline-from", "few.csv"], "only 2 of the 12 known units"),
    ],
)
def test_refusals(precede, flags, cause):
    Path("two.csv").write_text("design,hours\na,1\na,2\nb,3\nb,4\n")
    Path("one.csv").write_text("design,hours\nnew,1\nnew,2\n")
    Path("few.csv").write_text("hours,status\n1,F\n2,F\n" + "2,S\n" * 10)
    assert cause in precede("plan", *flags, code=1)


@pytest.mark.parametrize(
    ("failed", "said"),
    [
        ([90, 150], "exactly those ages"),
        ([200, 200], "these are not"),
        ([[0, 168], 300], "are not"),
    ],
)
def test_the_figures_say_when_a_known_baseline_will_not_give_them(failed, said):
    test = {"statistic": "adaptive", "alpha": "0.05", "life_ratio": 3, "shape": 2, "scale": 800}
    known = {"failed": failed, "suspended": [900] * 8}
    plan = {"id": "a", "baseline": "old", "groups": {"old": 10, "new": 10}, "inspect_every": 200}
    line = plan_conditions_line(Plan.parse(plan | {"test": test, "known_baseline": known}))
    assert said in line
