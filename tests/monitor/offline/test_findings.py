"""What `precede analyze` says, and its page. R's figures are those of tests/engine/comparison."""

import io
import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.samples import asking

OLD = [310, 420, 420, 505, 560, 640, 700, 810, -350, -900]
NEW = [420, 690, 760, 880, 1010, 1150, -500, -1200, -1200, -1200]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(old=OLD, new=NEW, name="old", **more):
    rows = [(name, age) for age in old] + [("new", age) for age in new]
    lines = [",".join(["Design", "Hours", "Status", *more])]
    for k, (group, age) in enumerate(rows):
        cells = [group, abs(age), "F" if age > 0 else "S", *(column[k] for column in more.values())]
        lines.append(",".join(map(str, cells)))
    Path("my lives.csv").write_text("\n".join(lines))
    return ["analyze", "my lives.csv", "--baseline", name]


def test_it_leads_with_how_much_longer(precede):
    said = precede(*written())
    assert said.startswith("new lasts about 1.73 times as long as old (95% interval 1.23 to 2.43).")
    assert said.index("p = 0.015") < said.index("331 (207 to 530)") < said.index("wilcoxon-min")
    found = precede(*written(), "--json")["comparison"]
    assert found["logrank"]["chi_square"] == pytest.approx(5.8781716)
    assert found["weibull"]["new"]["b10"] == pytest.approx(557.84219)
    assert found["life_ratio"]["upper"] == pytest.approx(2.4276836)


def test_the_page_and_the_plots(precede):
    precede(*written(name="<i>old"), "--html", "page.html", "--svg", "plots.svg")
    page = Path("page.html").read_text()
    assert (page.count("<svg"), "<i>" in page, "&lt;i&gt;old (shape 3.18)" in page) == (
        2,
        False,
        True,
    )
    assert "Weibull probability plot" in ElementTree.parse("plots.svg").getroot().itertext()
    assert "var(" not in Path("plots.svg").read_text()


def test_standard_input(precede, monkeypatch):
    written()
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO(Path("my lives.csv").read_bytes()))
    )
    found = precede("analyze", "-", "--baseline", "old", "--json")
    assert found["comparison"]["failures"] == {"old": 8, "new": 6}


def test_rigs_are_strata_and_the_suggested_command_works(precede):
    found = precede(*written(Oven=["a", "b"] * 10), "--stratum-column", "Oven", "--json")
    assert found["comparison"]["logrank"]["chi_square"] == pytest.approx(6.5474939)
    again = precede(*shlex.split(found["suggestion"])[1:], "--json")
    assert (again["comparison"], again["suggestion"]) == (found["comparison"], None)
    assert again["verdict"] in ("reject", "not_rejected")


def test_adaptive_is_not_fooled_by_a_hot_oven(precede):
    hot, cool = [50, 60, 70, 80, 90, 95], [700, 800, 850, 900, 950, 990]
    ovens = ["hot"] * 5 + ["cool", "hot"] + ["cool"] * 5
    asked = written([*hot[:5], cool[3]], [85, *cool[:3], *cool[4:]], Oven=ovens)
    pooled = precede(*asked, "--json")
    assert (pooled["verdict"], "confounded" in pooled["caveats"][0]) == ("reject", True)
    assert precede(*shlex.split(pooled["suggestion"])[1:], "--json")["verdict"] == "not_rejected"


def test_a_test_that_cannot_allow_for_entry_refuses_and_names_one_that_can(precede):
    asked = written([110, 150, 190, 230, 520, 640], [450, 500, 560, 600], Entry=[0] * 6 + [400] * 4)
    command = precede(*asked, "--json", code=1).partition("adaptive can: ")[2]
    said = precede(*shlex.split(command)[1:])
    assert "new was not watched before 400 h" in said and "Stop: no gain shown" in said


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (OLD, [-1_000] * 10, "new lasts at least 2.28 times as long as old"),
        ([300, 600, *[-900] * 18], [500, *[-900] * 19], "The data end at 900 h"),
        ([300, 600, *[-900] * 18], [500, *[-900] * 19], "No difference is shown by 900 h"),
        (
            [*range(100, 200, 5)],
            [*range(10, 80, 10), *range(500, 630, 10)],
            "shapes of old and new differ",
        ),
        (
            [*range(100, 200, 5)],
            [*range(10, 80, 10), *range(500, 630, 10)],
            "new ahead all the same",
        ),
        ([5, -9, -9, -9], [-9] * 4, "1 of the 4 units of old and 0 of the 4 units of new failed"),
    ],
)
def test_it_says_what_qualifies_the_answer(precede, old, new, words):
    assert words in precede(*written(old, new))


def test_a_level_of_stress_is_no_misspelling(precede, capsys):
    rows = ["125,900,S", *(f"{level},{9 * k + level},F" for level in (175, 200) for k in range(5))]
    Path("a.csv").write_text("\n".join(["Temperature,Hours,Status", *rows]))
    found = precede("analyze", "a.csv", "--baseline", 200, "--candidate", 175, "--json")
    assert found["read"]["warnings"] == []


def test_a_margin_refuses_failures_that_may_have_been_found_at_inspections(precede):
    asked = [*written(), "--margin", 0.8]
    assert "give --start-column" in precede(*asked, code=1)
    assert precede(*asked, "--resolution", 5, "--json")["design"]["margin"] == 0.8


def test_a_plan_with_readings_gives_the_limit_for_a_cyclers_export(precede):
    rows = [
        f"{group},{group}{cell},{cycle},{1 - fade * cycle:.3f}"
        for group, fade in (("old", 0.03), ("new", 0.01))
        for cell in range(4)
        for cycle in range(11)
    ]
    Path("cells.csv").write_text("\n".join(["Group,Cell,Cycle,Capacity", *rows]))
    groups = {group: [f"{group}{cell}" for cell in range(4)] for group in ("old", "new")}
    source = {"topic": "c/{unit}", "age": "n", "value": "ah", "fails_below": "80%"}
    Path("plan.json").write_text(json.dumps(asking("rosenbaum", groups, readings=[source])))
    found = precede("analyze", "cells.csv", "--plan", "plan.json", "--json")
    assert (found["verdict"], found["age"]) == ("reject", 7)


def test_failures_at_age_zero_are_in_the_headline(precede):
    rows = [f"old,{age},F" for age in (100, 200, 300, 400)] + ["new,0,F", "new,1000,S"] * 3
    Path("dead.csv").write_text("\n".join(["Design,Hours,Status", *rows]))
    said = " ".join(precede("analyze", "dead.csv", "--baseline", "old").split())
    assert said.startswith("Leaving out the 3 of new that failed at age 0, new lasts at least")
    assert "None of the other 3 units of new has failed" in said


def test_no_group_is_called_ahead_by_a_test_that_does_not_show_it(precede):
    Path("three.csv").write_text("old,new,poor\n100,110,5\n200,210,6\n300,310,7\n400,410,9")
    said = precede("analyze", "three.csv", "--baseline", "old", "--statistic", "adaptive")
    assert "The 3 groups are clearly not all alike" in said and "ahead" not in said
    # Each group has lost 15 of 20 by 400 h, but only one was looked at before then.
    rows = ["old,100,20,4", "old,200,16,4", "old,300,12,4", "old,400,8,3", "new,400,20,15"]
    Path("apart.csv").write_text("\n".join(["Lot,Hours,Tested,Failed", *rows]))
    said = " ".join(precede("analyze", "apart.csv", "--baseline", "old").split())
    assert "their different inspections could cause that" in said and "ahead" not in said
