"""`precede plan`, `precede design --against`, and the advice in a status."""

import re
import tomllib
from xml.etree import ElementTree

import pytest

from tests.support.brute import fares
from tests.support.samples import alive, asking, failure, plan, progressive
from tests.support.tampering import edit, rewrite_chain

WEIBULL = ["--shape", 2, "--scale", 800, "--age-unit", "h"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_design_against_an_alternative(precede):
    flags = ["design", "--statistic", "precedence", "--n1", 15, "--n2", 20, "--r", 5]
    found = precede(*flags, "--spending", "constant", "--against", "lehmann:3", "--json")
    assert (round(found["power"], 3), round(found["expected_stage"], 2)) == (0.832, 1.60)  # Table 5
    b10 = 800 * 0.1053605**0.5
    said = [
        precede(*flags, "--life-ratio", 2, "--shape", 2, *life)
        for life in (["--scale", 800], ["--b10", b10])
    ]
    assert (said[0], "at shape 2; exact" in said[0]) == (said[1], True)
    assert "in 1,000 runs with seed 7" in precede(
        *flags, "--against", "shifted-gamma", "--runs", 1000, "--seed", 7
    )


def test_a_plan_keeps_its_limits_and_is_the_design_that_was_shown(precede, tmp_path):
    flags = ["plan", "--life-ratio", 3, *WEIBULL, "--slots", 16, "--max-time", "8 weeks"]
    flags += ["--statistic", "optimal"]
    found = precede(*flags, "--baseline", "<a> & b", "--json")
    first, *rest = found["designs"]
    times = [
        d["null"]["expected_time"] + d["alternative"]["expected_time"] for d in found["designs"]
    ]
    assert all(times[0] <= time for time, d in zip(times[1:], rest, strict=True) if not d["faults"])
    assert (first["n1"] + first["n2"], first["statistic"]) == (16, "optimal")
    assert first["alternative"]["time_90"] <= 8 * 168
    assert tomllib.loads((tmp_path / "life-test.toml").read_text()) == found["plan"]
    rule = precede("check", "life-test.toml", "--json")["design"]
    size, power = (fares(rule, first["n1"], first["n2"], h)[0] for h in (1, 9))
    assert (size <= 0.05, power >= 0.8, first["power"]) == (True, True, pytest.approx(float(power)))
    assert "Failures of <a> & b" in ElementTree.parse("life-test.svg").getroot().itertext()

    row = 2 + [design["statistic"] for design in rest].index("wilcoxon-min")
    assert "R gain shown" in precede(*flags, "--pick", row)
    assert precede("check", "life-test.toml", "--json")["design"]["statistic"] == "wilcoxon-min"
    with (tmp_path / "life-test.toml").open("a") as file:
        file.write("# mine\n")
    assert "--force" in precede(*flags, code=1)


def test_the_fewest_units_are_the_fewest(precede):
    first = precede("plan", "--against", "ph:12", "--statistic", "optimal", "--json")["designs"][0]
    fewer = first["n1"] + first["n2"] - 1
    for n1 in range(2, fewer - 1):
        flags = ["--statistic", "optimal", "--n1", n1, "--n2", fewer - n1, "--against", "ph:12"]
        assert "no rule was found" in precede("design", *flags, code=1)


def test_each_remedy_works(precede):
    asked = {"--life-ratio": 2.2, "--slots": 12, "--power": 0.8}

    def flags(**changes):
        return ["plan", *WEIBULL, *(part for pair in (asked | changes).items() for part in pair)]

    said = precede(*flags(), code=1)
    found = re.search(r"(\d+) slots; a life ratio of ([\d.]+); a power of ([\d.]+)", said).groups()
    for key, value in zip(("--slots", "--life-ratio", "--power"), found, strict=True):
        assert precede(*flags(**{key: value}), "--json")["designs"][0]["faults"] == []
    assert precede("plan", *WEIBULL, "--slots", 12, "--json")["life_ratio"] == pytest.approx(
        float(found[1])
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "give the gain that matters"),
        (["--against", "ph:3", "--max-time", 100], "give its scale or b10"),
        (
            ["--slots", 20, "--scale", 5, "--age-unit", "cycles", "--max-time", "2 days"],
            "cannot be turned",
        ),
        (["--slots", 10**6], "2,000 slots"),
        (["--slots", 20, "--power", 0.01], "power above alpha"),
        (["--slots", 20, "--id", "a/b"], "id"),
        (["--slots", 2], "cannot detect any gain"),
        (["--slots", 4], "cannot detect any gain"),
    ],
)
def test_refusals(precede, flags, cause):
    assert cause in precede("plan", *flags, code=1)


def test_advice_follows_the_path_and_leaves_the_rule_alone(lab):
    lab.start(
        asking("optimal", {"old": 8, "new": 8}, {"against": "ph:6", "scale": 100, "power": 0.7})
    )
    rule = lab.get()["design"]
    for age, unit in enumerate([None, "A1", "B1", "A2", "A3"]):
        lab.send(failure(unit, age) if unit else alive(0))
        i, j = lab.get()["failures"].values()
        later = {
            key: [n if n is None else n - i for n in rule[key][j:]]
            for key in ("reject_at", "accept_at")
        }
        power, time, _ = fares(later, 8 - i, 8 - j, 6)
        advice = lab.get()["advice"]
        assert advice["conditional_power"] == pytest.approx(float(power), abs=6e-5)
        assert advice["time_to_go"] == pytest.approx(100 * float(time), rel=0.005)
    lab.send(*(failure(f"A{k}", k + 1) for k in range(4, 8)))
    assert (lab.verdict, lab.get()["advice"], lab.get()["design"]) == ("reject", None, rule)


def test_without_a_scale_advice_fits_one(lab):
    lab.start(plan())
    assert lab.get()["advice"]["time_to_go"] is None
    lab.send(failure("A1", 10), alive(20))
    assert lab.get()["advice"]["scale"] == 10 + 9 * 20 + 10 * 20 / 2  # the exposure per failure


@pytest.mark.parametrize(
    "asked",
    [
        asking("logrank", {"old": 20, "new": 20}),
        asking(
            "signed-rank-sqrt",
            {"old": [f"A{k}" for k in range(9)], "new": [f"B{k}" for k in range(9)]},
        ),
        asking("chakraborti-desu", {"old": 12, "new": 12, "newer": 12}),
        progressive(),
    ],
)
def test_baseline_failures_raise_the_conditional_power_of_any_test(lab, asked):
    lab.start(asked)
    before = lab.get()["advice"]["conditional_power"]
    lab.send(*(failure(f"A{k}", k + 1) for k in range(3)))
    advice = lab.get()["advice"]
    assert (advice["conditional_power"] > before + 0.1, advice["time_to_go"] > 0) == (True, True)


def test_verify_counts_a_searched_rule_again(unchecked):
    unchecked.start(asking("optimal", {"old": 8, "new": 8}, {"against": "ph:6", "power": 0.7}))
    first = unchecked.get()["design"]["reject_at"][0]
    with unchecked.database.writing() as db:
        db.exec_driver_sql("DROP TRIGGER audit_no_update")
        db.exec_driver_sql(edit(1, f'"reject_at":[{first},', '"reject_at":[2,'))
        rewrite_chain(db)
    assert "above alpha" in unchecked.problems()[0]["problem"]


def test_advice_takes_a_tie_at_the_threshold(lab):
    lab.start(asking("mood-brown", {"old": 6, "new": 6, "newer": 6}, clock="unit"))
    lab.send([failure(f"{letter}{k}", min(k, 4)) for letter in "AB" for k in range(1, 7)])
    lab.send([alive(3.5, group="newer", unit=f"C{k}") for k in range(1, 7)])
    assert lab.get()["advice"]["conditional_power"] > 0.5


def test_a_fault_in_the_advice_costs_no_event(lab, monkeypatch):
    lab.start(plan())
    monkeypatch.setattr("engine.operating.advice.Adviser.advise", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="no advice"):
        assert lab.send(failure("A1", 1))["counted"]
    assert lab.get()["advice"] is None


@pytest.mark.parametrize("failed", [5, 40])
def test_the_scale_in_the_advice_is_the_total_time_on_test_over_the_failures(lab, failed):
    rigs = {"fast": {"old": 60, "new": 7}, "slow": {"new": 3}}
    lab.start(plan(test={"r": 3}, groups={"old": 60, "new": 10}, rigs=rigs, inspect_every=50))
    lab.send([failure(f"A{k}", k) for k in range(1, failed + 1)], rig="fast")
    lab.act("void", unit="A2")
    ages = [k for k in range(1, failed + 1) if k != 2]
    # Under ph:2 a candidate's time counts for half.
    total = sum(ages) + failed * (60 - len(ages) + 10 / 2)
    assert lab.get()["advice"]["scale"] == pytest.approx(total / len(ages), rel=1e-3)
