"""`precede analyze` and `precede export`, which need no daemon."""

import csv
import json
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.tables.escaping import escape, unescape
from tests.support import reference
from tests.support.samples import FLUID, OVENS, about, alive, failure, plan
from tests.support.servers import ROOT

NELSON = ROOT / "examples/fluid.csv"
TEST = ["--baseline", "old", "--statistic", "wilcoxon-min", "--r", 6, "--spending", "extremes"]
DECIDED = ("verdict", "stage", "age", "placements", "p_value", "size", "causes")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("statistic", "spending", "stage", "size"),
    [
        ("wilcoxon-min", "extremes", 1, 0.0496),
        ("wilcoxon-min", "final", 4, 0.0449),
        ("wilcoxon-max", "constant", 6, 0.0480),
        ("precedence", "increasing", None, 0.0410),
    ],
)
def test_table_12(precede, statistic, spending, stage, size):
    flags = ["--statistic", statistic, "--spending", spending, "--json"]
    found = precede("analyze", NELSON, *TEST, *flags)
    assert (found["verdict"] == "reject" and found["stage"]) == (stage or False)
    assert (found["action"], round(found["size"], 4)) == ("stop", size)


def test_what_stopping_would_have_saved(precede):
    found = precede("analyze", NELSON, "--plan", ROOT / "examples/fluid.toml", "--json")
    units = {"old": 5, "new": 10}
    assert (found["age"], found["units_not_destroyed"]) == (1.08, units)
    ages = {"time": 7.63, "last_age": 8.71, "rth_failure_age": 3.83}
    assert found["saved"] == ages | {"units": units}
    told = precede("analyze", NELSON, *TEST)
    assert "One column a group: 'old', 'new'" in told and "7.63 of 8.71 (87%)" in told


def test_suspended_units_are_off_the_test_unless_they_are_running(precede, saved):
    path = saved("g,Hours,Status,Count / old,1,F,2 / old,3,S,8 / new,3,S,10")
    off, on = (precede("analyze", path, *TEST, "--json", *flag) for flag in ([], ["--running"]))
    assert (off["verdict"], off["causes"]) == ("inconclusive", ["withdrawals"])
    assert (on["verdict"], on["action"], on["age"], on["saved"]) == (None, "continue", 3, None)
    assert "3 more failures of old" in on["reason"]


def test_an_interval_does_not_vouch_for_the_ages_within_it(precede, saved):
    rows = "g,Start,End,Count / old,1,2,5 / old,9,,5 / new,9,,9 / new,{},8,1"
    verdicts = [
        precede("analyze", saved(rows.format(start)), *TEST, "--r", 1, "--json")["verdict"]
        for start in (2, 0)
    ]
    # Four failures first is significant (1 in 23). With the new unit before them, none is first.
    assert verdicts == ["reject", "inconclusive"]


@pytest.mark.parametrize("seed", range(8))
def test_a_file_gives_the_decision_of_the_live_test(lab, precede, saved, tmp_path, seed):
    rng = random.Random(seed)
    lives = {
        f"{g}{k}": round(rng.expovariate(1 + seed * (g == "A")), 6) for g in "AB" for k in range(10)
    }
    events = sorted((failure(unit, age) for unit, age in lives.items()), key=lambda e: e["age"])
    lab.start(plan())
    lab.send(*events)
    path = saved("Type,Life / " + " / ".join(f"{e['group']},{e['age']}" for e in events[::-1]))
    found = precede("analyze", path, *TEST, "--json")
    assert all(found[key] == lab.decision[key] for key in (*DECIDED, "units_not_destroyed"))
    order = "".join("x" if event["group"] == "old" else "y" for event in events)
    oracle = reference.Enumerated("wilcoxon-min", 10, 10, 6, "0.05", "extremes")
    assert (found["verdict"] == "reject") == bool(oracle.stopping_time(reference.placements(order)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "with --baseline: a, b, c (only row 6)"),
        (["--baseline", "a"], "with --candidate: b, c"),
        (["--baseline", "z"], "'z' is not one of a, b, c"),
        (["--baseline", "a", "--candidate", "a"], "'a' is not one of b, c"),
        (["--baseline", "a", "--candidate", "b"], "can never reject"),
        (["--baseline", "a", "--plan", ROOT / "examples/fluid.toml"], "not both"),
        (["--plan", ROOT / "examples/fluid.toml"], "no group old, but has a, b, c"),
        (["--age-column", "Days"], "'Days' is not one of 'g', 'h'"),
    ],
)
def test_errors(precede, saved, arguments, cause):
    path = saved("g,h / a,1 / a,2 / b,3 / b,4 / c,5")
    assert cause in precede("analyze", path, *arguments, code=1)


def test_a_huge_count_is_refused_at_once(precede, saved):
    path = saved("g,Hours,Count / old,1,999999999 / new,2,3")
    assert "row 2: old is past the limit" in precede("analyze", path, "--baseline", "old", code=1)


SCENES = {
    "decided": (plan(), [("rig", FLUID[:7])]),
    "open": (plan(), [("rig", [*FLUID[:2], about("withdrawal", "B1", 0.7), alive(0.75)])]),
    "a rig lags": (plan(rigs=OVENS), [("oven-1", FLUID[:5]), ("oven-2", [alive(1)])]),
    "inspected": (
        plan(clock="unit"),
        [
            (
                "r",
                [failure("A1", 5, after=0), failure("B1", 9, after=4.5), about("alive", "B2", 1e3)],
            )
        ],
    ),
    "rounded": (plan(resolution=1), [("rig", [failure(f"A{k}", k) for k in (1, 2, 3, 4, 4.0, 5)])]),
}


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("scene", SCENES)
def test_an_export_reads_back_the_same(lab, precede, saved, tmp_path, scene, form):
    lab.start(SCENES[scene][0])
    for rig, events in SCENES[scene][1]:
        lab.send(*events, rig=rig)
    path = tmp_path / f"out.{form}"
    precede("export", "fluid", "--db", lab.url, "-o", path)
    flags = ["--plan", saved(json.dumps(SCENES[scene][0]), "plan.json")] * (form == "csv")
    found, live = precede("analyze", path, *flags, "--json"), lab.get()
    if live["decision"]:
        assert all(found[key] == live["decision"][key] for key in DECIDED)
    else:
        assert (found["verdict"], found["placements"]) == (None, live["placements"])
    for group, tally in found["read"]["groups"].items():
        assert (tally["failed"], tally["withdrawn"]) == (
            live["failures"][group],
            live["withdrawals"][group],
        )
        assert sum(tally.values()) == 10


def test_no_name_in_an_export_is_a_formula_and_each_comes_back(lab, precede, tmp_path):
    groups = "=1+1", "# total"
    names = [
        "@SUM(A1)",
        "-5",
        "'=x",
        "a;+b",
        'say "hi", Ω',
        "007",
        "two  spaces",
        "NA",
        '="x"',
        "+",
    ]
    lab.start(plan(baseline=groups[0], groups=dict.fromkeys(groups, names)))
    lab.send(
        *(failure(name, k + 1) | {"group": groups[0]} for k, name in enumerate(names)), rig="=r"
    )
    precede("export", "fluid", "--db", lab.url, "-o", path := tmp_path / "out.csv")
    text = path.read_text(encoding="utf-8-sig")
    for delimiter in ",;":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*[=+\-@]", cell)]
    (tmp_path / "plan.json").write_text(json.dumps(lab.get()["plan"]))
    found = precede("analyze", path, "--plan", tmp_path / "plan.json", "--json")
    assert found["read"]["groups"]["=1+1"]["failed"] == 10  # a changed name would be refused
    assert found["age"] == lab.decision["age"]


@given(st.text("'=+-@; a\"", max_size=8))
def test_escaping_can_be_undone(text):
    assert unescape(escape(text)) == text


@pytest.mark.parametrize("flags", [(), ("--resolution", 1), ("--statistic", "logrank")])
def test_ages_that_differ_by_noise_are_the_ties_that_they_were(precede, tmp_path, flags):
    found = []
    for low, high in (("47.9999999999418", "48.0000000000582"), ("48", "48")):
        rows = ["A,12", *[f"A,{low}"] * 9, *[f"B,{high}"] * 9, "B,96"]
        (path := tmp_path / "lives.csv").write_text("\n".join(["Design,Hours", *rows]))
        found.append(precede("analyze", path, "--baseline", "A", *flags, "--json"))
    assert found[0] == found[1]
    assert found[0]["verdict"] != "reject"
