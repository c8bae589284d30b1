"""K groups, pairs, the logrank test and estimates: live, and from files."""

import random
from collections import Counter
from decimal import Decimal
from math import ceil

import pytest

from monitor.fold import decisions
from monitor.fold.experiment import Experiment
from monitor.schema.events import Event
from monitor.schema.plan import Plan
from tests.support.harness import as_sent
from tests.support.samples import FLUID, about, alive, asking, failure, plan
from tests.support.servers import ROOT
from tests.support.simulation import solved

NELSON = ROOT / "examples/fluid.csv"
THREE = {"a": 6, "old": 7, "b": 6}


def fails(group, number, age):
    return {"type": "failure", "group": group, "unit": f"{group}{number}", "age": age}


def difference(pair, value, **more):
    return {"type": "difference", "pair": pair, "value": value} | more


def test_a_correction_that_changes_the_winners_is_a_revision(lab):
    lab.start(asking("slivka", THREE, {"alpha": 0.1}))
    lab.send(fails("a", 1, 0.5), *(fails("old", k, k) for k in range(1, 4)))
    assert (lab.verdict, lab.get()["waiting_for"][:15]) == (None, "b can still win")
    lab.send(fails("old", 4, 4))
    assert (lab.decision["winners"], lab.decision["counts"]) == (["b"], {"a": 1, "b": 0})
    assert lab.decision["reason"].startswith("b lasts longer than old")
    lab.act("void", group="a", unit="a1")
    assert (lab.decision["winners"], lab.decision["revision"]) == (["a", "b"], 2)


def test_k_groups_wait_for_the_rig_that_is_behind(lab):
    rigs = {"one": {"old": 7, "a": 6}, "two": {"b": 6}}
    lab.start(asking("chakraborti-desu", THREE, rigs=rigs))
    lab.send(*(fails("old", k, k) for k in range(1, 5)), rig="one")
    lab.send(alive(3), rig="two")
    assert lab.get()["waiting_for"] == "two is at 3 h and must reach 4 h"
    lab.send(alive(4), rig="two")
    assert (lab.verdict, lab.decision["age"]) == ("reject", 4)


def test_differences_count_in_the_plans_order(lab):
    lab.start(asking("signed-rank-linear", {"old": 5, "new": 5}))  # all five must be positive
    lab.send(difference(5, 2, seq=1), [difference(2, 0.5, seq=2), difference(3, 1e3, seq=3)])
    assert lab.send(difference(5, 2, seq=1))["status"] == "duplicate"
    assert lab.send(difference(6, 1))["code"] == "unknown_unit"
    assert "value" in lab.send(difference(1, None))["reason"]
    lab.act("acknowledge", kind="uncounted")
    lab.restart()
    lab.send(difference(4, 7, seq=4))
    assert lab.verdict is None
    lab.send(difference(1, 3, seq=5))
    assert (lab.verdict, lab.decision["stage"], lab.decision["statistic"]) == ("reject", 5, 15)
    assert lab.decision["p_value"] == 1 / 32
    lab.send(difference(1, -3, seq=6))
    assert "conflict" in lab.alerts


def test_a_difference_is_mended_in_one_step(lab):
    lab.start(asking("signed-rank-linear", {"old": 5, "new": 5}))
    lab.send([difference(k, k) for k in (1, 2, 3)], difference(4, -30))
    lab.act("difference", pair=4, value=3.5)
    assert (lab.decision["action"], lab.decision["revision"]) == ("continue", 2)
    assert lab.send(difference(4, -30))["code"] == "corrected"
    lab.act("difference", pair=5, value=9)
    assert (lab.verdict, lab.decision["revision"]) == ("reject", 3)


def test_an_inspection_across_max_age_ends_the_test(lab):
    lab.start(asking("slivka", THREE, {"alpha": 0.1}, max_age=150))
    lab.send(fails("old", 1, 200) | {"after": 100})
    assert lab.decision["causes"] == ["max_age"]


def test_rounding_widens_a_bound(lab):
    lab.start(plan(estimate={"lower": [1, 1]}, resolution=10))
    lab.send(failure("A1", 40), failure("B1", 100), alive(120))
    lower = lab.get()["estimate"]["lower"]
    assert (lower["shift"], lower["ratio"]) == (50, 100 / 50)


def test_pairs_in_a_log_of_failures_count_in_order_of_name(precede, tmp_path):
    lives = {"W1": (9, 8.5), "W2": (7, 5), "W3": (8, 4.5), "W10": (1, 20), "W11": (2, 21)}
    rows = [(ages[k], group, name) for name, ages in lives.items() for k, group in enumerate("xy")]
    flags = ["--baseline", "x", "--statistic", "signed-rank-sqrt", "--alpha", 0.4, "--json"]
    for table in rows, sorted(rows):
        lines = ["age,group,unit", *(",".join(map(str, row)) for row in table)]
        (path := tmp_path / "log.csv").write_text("\n".join(lines))
        assert precede("analyze", path, *flags)["verdict"] == "not_rejected"


def test_one_negative_difference_can_end_a_test(lab):
    lab.start(asking("signed-rank-linear", {"old": 5, "new": 5}))
    lab.send(difference(3, -0.25))
    assert lab.verdict == "not_rejected"


def test_a_difference_needs_a_paired_test(lab):
    lab.start(plan())
    assert "paired test" in lab.send(difference(1, 1))["reason"]


def test_pairs_stop_while_the_longer_lived_units_still_run(lab):
    groups = {
        name: [f"{letter}{k}" for k in range(5)] for name, letter in (("old", "A"), ("new", "B"))
    }
    lab.start(asking("signed-rank-sqrt", groups))
    lab.send(*(failure(f"A{k}", k + 1) for k in range(5)))
    assert (lab.verdict, lab.decision["age"]) == ("reject", 5)
    assert lab.decision["units_not_destroyed"] == {"old": 0, "new": 5}


def test_logrank_decides_where_withdrawals_defeat_a_precedence_test(lab):
    events = [about("withdrawal", f"B{k}", 0.1) for k in range(4)]
    events += [failure(f"A{k}", k + 1) for k in range(10)]
    lab.start(plan())
    lab.start(asking("logrank", {"old": 10, "new": 10}, {"hazard_ratio": 4}, name="other"))
    for name in ("fluid", "other"):
        lab.send(events[:4], *events[4:], to=name)
    assert (lab.verdict, "adaptive" in lab.decision["reason"]) == ("inconclusive", True)
    # With a old units and 6 new at risk, a failure of old multiplies by 4 (a + 6) / (4a + 6).
    other = lab.get("other")["decision"]
    product = 64 / 46 * 60 / 42 * 56 / 38 * 52 / 34 * 48 / 30 * 44 / 26 * 40 / 22
    assert (other["verdict"], other["age"]) == ("reject", 7)
    assert other["statistic"] == pytest.approx(product)


def test_a_bound_comes_with_its_two_failures_even_after_the_stop(lab):
    lab.start(plan(estimate={"confidence": 0.95}))
    lab.send(*FLUID[:9])
    assert lab.decision["estimate"]["lower"]["shift"] is None
    assert lab.get()["estimate"]["lower"]["shift"] is None
    lab.send(FLUID[9])
    assert lab.get()["estimate"] == {
        "confidence": pytest.approx(1 - 0.03489, abs=5e-6),
        "lower": {"j": 3, "i": 7, "miss": pytest.approx(0.03489, abs=5e-6)}
        | {"shift": -0.5, "ratio": 0.757281},
        "upper": None,
    }


def test_a_simulated_size_says_so(lab, precede):
    lab.start(asking("signed-rank-sqrt", {"old": 21, "new": 21}))
    lab.send([difference(k, k) for k in range(1, 12)])
    assert lab.decision["simulation"] == {"runs": 100_000, "seed": 20_130_101}
    assert 0 < lab.decision["size_error"] < 0.003
    said = precede("design", "--statistic", "signed-rank-sqrt", "--n1", 21, "--n2", 21)
    assert "simulated in 100,000 runs with seed 20130101, within 0.002" in said


def test_the_sidak_papers_example_from_a_file(precede):
    flags = ["--baseline", "old", "--statistic", "sidak", "--rho", 0.1]
    found = precede("analyze", NELSON, *flags, "--json")
    assert found["whole"] == {"statistic": 10, "p_value": pytest.approx(0.02875, abs=5e-6)}
    assert (found["verdict"], found["design"]["critical"][-1]) == ("reject", 9)
    assert "0.02875" in precede("analyze", NELSON, *flags)


def test_k_groups_from_a_file(precede, tmp_path):
    rows = [f"{k},{k + 0.5 if k > 1 else 0.5},{k + 10}" for k in range(1, 7)]
    (path := tmp_path / "three.csv").write_text("\n".join(["old,a,b", *rows, "7,,"]))
    flags = ["analyze", path, "--baseline", "old", "--alpha", 0.1, "--json", "--statistic"]
    found = precede(*flags, "slivka")
    assert (found["winners"], found["age"]) == (["b"], 4)
    rising, falling = (
        precede(*flags, "gore-rao-sahasrabudhe", "--candidate", first, "--candidate", second)
        for first, second in ("ab", "ba")
    )
    assert (rising["verdict"], falling["verdict"]) == ("reject", "not_rejected")


def test_pairs_from_a_file(precede, tmp_path):
    (path := tmp_path / "pairs.csv").write_text("old,new\n5,6\n1,3\n9,9.5\n4,8\n2,2.25\n")
    flags = ["analyze", path, "--baseline", "old", "--statistic", "signed-rank-linear", "--json"]
    assert (precede(*flags)["verdict"], precede(*flags)["age"]) == ("reject", 9)
    path.write_text("old,new\n5,6\n1,\n9,9.5\n,8\n2,2.25\n3,4\n")
    assert "row 3 has only one unit" in precede(*flags, code=1)


def test_removals_from_a_file(precede, tmp_path):
    rows = ["new,1,F,1", "new,1,S,4", "old,2,F,3", "new,3,F,1", "old,4,F,4", "new,5,F,1"]
    rows += ["old,6,F,1", "new,7,F,1", "new,7,S,2", "old,7,S,2"]
    (path := tmp_path / "scheme.csv").write_text("\n".join(["group,age,status,count", *rows]))
    flags = ["analyze", path, "--baseline", "old", "--statistic", "kaplan-meier", "--removals"]
    found = precede(*flags, "4,0,0,2", "--spending", "final", "--alpha", 0.2, "--json")
    assert (found["verdict"], found["placements"][:2]) == ("reject", [0, 3])
    path.write_text("group,age,status,count\nold,1,F,3\nnew,2,F,1\nnew,3,F,1\nold,4,S,7\nnew,4,S,8")
    assert "call for 5 of new" in precede(*flags, "5,0,0,1", code=1)


def test_identical_groups_read_seconds_apart_go_on(precede, tmp_path):
    rows = ["A,0,24,8", "A,24,,8", "B,0,24.002,8", "B,24.002,,8"]
    (path := tmp_path / "sweep.csv").write_text("\n".join(["Group,Start,End,Count", *rows]))
    flags = "--baseline", "A", "--statistic", "logrank", "--hazard-ratio", 3, "--running", "--json"
    assert precede("analyze", path, *flags)["action"] == "continue"


@pytest.mark.parametrize("rounding", [round, ceil])
def test_rounded_pairs_never_contradict_their_true_lives(rounding):
    groups, verdicts = {"old": 8, "new": 8}, Counter()
    for seed in range(400):
        rng = random.Random(seed)
        lives = {
            (group, str(pair)): Decimal(f"{rng.expovariate(1) * mean:.6f}")
            for group, mean in (("old", 3), ("new", 6))
            for pair in range(1, 9)
        }
        found = []
        for resolution, seen in ((None, lambda age: age), (1, rounding)):
            given = asking("signed-rank-linear", groups, {"alpha": 0.2}, resolution=resolution)
            parsed = Plan.parse(as_sent(given))
            experiment = Experiment.unstored(parsed.to_dict(), solved(parsed.request)[0])
            events = [Event("failure", Decimal(seen(age)), *unit) for unit, age in lives.items()]
            experiment.receive("rig", events)
            found.append(decisions.finding(experiment).verdict)
        verdicts[tuple(found)] += 1
    contradictions = verdicts["reject", "not_rejected"] + verdicts["not_rejected", "reject"]
    assert (contradictions, verdicts["reject", "reject"] > 50) == (0, True)
