"""`import precede`."""

import doctest
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import precede as package
from tests.support.samples import FLUID
from tests.support.servers import ROOT, environment

FILE = ROOT / "examples/fluid.csv"
PAPER = {"baseline": "old", "statistic": "wilcoxon-min", "r": 6, "spending": "extremes"}


def test_a_path_a_frame_and_a_mapping_give_the_published_verdict():
    """Table 12 of Balakrishnan, Gouet, López and Sanz (2013)."""
    long = pd.DataFrame(FLUID)[["group", "age"]]
    wide = {group: np.array(own["age"]) for group, own in long.groupby("group")}
    for data in (FILE, str(FILE), long, long.set_index("group"), wide):
        result = package.analyze(data, **PAPER)
        assert (result.verdict, result.age) == ("reject", 1.08)
    assert package.analyze(FILE, plan=ROOT / "examples/fluid.toml").age == 1.08


def test_to_dict_is_what_json_prints(precede):
    flags = [part for key, value in PAPER.items() for part in (f"--{key}", value)]
    assert package.analyze(FILE, **PAPER).to_dict() == precede("analyze", FILE, *flags, "--json")
    asked = "--statistic", "slivka", "--n1", 9, "--n2", "9,9", "--json"
    assert package.design("slivka", 9, [9, 9]).to_dict() == precede("design", *asked)


def test_a_frames_own_types_are_understood():
    frame = pd.DataFrame(
        {
            "design": pd.Categorical(["old", "old", "new", "new"]),
            "start": pd.to_datetime(["2025-01-01"] * 4),
            "failure date": pd.to_datetime(["2025-01-11", "2025-01-21", "2025-03-02", None]),
        }
    )
    result = package.analyze(frame, baseline="old", alpha=0.2, as_of="2025-04-01")
    assert (result.age, result.comparison.failures) == (20, {"old": 2, "new": 1})
    flags = {"design": ["old", "old", "new", "new"], "hours": [1.0, 2.0, 3.0, 4.0]}
    flags["failed"] = np.array([True, True, False, True])
    assert package.analyze(flags, baseline="old", alpha=0.2).comparison.failures["new"] == 1


def test_a_simulation_designs_once_and_gets_the_designs_power(monkeypatch):
    rng, asked = (
        np.random.default_rng(1),
        {"statistic": "adaptive", "against": "ph:3", "power": 0.8},
    )

    def verdict():
        data = {"old": rng.exponential(1, 20), "new": rng.exponential(3, 20)}
        return package.analyze(data, baseline="old", **asked).verdict

    verdict()
    monkeypatch.setattr("engine.adaptive.design.tune", None)
    monkeypatch.setattr("monitor.offline.findings.compare", None)
    assert np.mean([verdict() == "reject" for _ in range(200)]) == pytest.approx(0.8, abs=0.08)


def test_results_print_and_show_their_plots(tmp_path):
    planned = package.plan(life_ratio=3, shape=2, n1=8, n2=8, rigs=2, candidate=["<b>"])
    results = (
        package.analyze(FILE, **PAPER),
        planned,
        package.design("optimal", 8, 8, against="ph:9"),
    )
    for result, words in zip(results, ("times as long", "adaptive", "Chance of"), strict=True):
        html = result._repr_html_()
        assert (words in repr(result), "<svg" in html, "<b>" in html) == (True, True, False)
    planned.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text()) == planned.document
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "plan.json",
        "plan.labels.csv",
        "plan.svg",
    ]


def test_mistakes_are_named_in_pythons_terms():
    coded = {"g": ["old", "new"], "hours": [1, 2], "status": [1, 0]}
    with pytest.raises(package.Error, match="which is a failure, with failed_is"):
        package.analyze(coded, baseline="old")
    with pytest.raises(TypeError, match="did you mean baseline"):
        package.analyze(FILE, basline="old")
    with pytest.raises(ValueError, match="r must be a whole number"):
        package.analyze(FILE, baseline="old", r=2.5)
    with pytest.raises(package.Error, match="a path, a DataFrame, or a mapping"):
        package.analyze([1, 2], baseline="old")
    wafers = {
        "design": ["old", "new"] * 4,
        "hours": range(1, 9),
        "status": ["F"] * 8,
        "wafer": list("aabbaabb"),
    }
    with pytest.warns(UserWarning, match="give stratum_column 4"):
        package.analyze(wafers, baseline="old")


def python(code, cwd):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, env=environment())


def test_the_rig_client_loads_no_numpy_and_nothing_loads_pandas(tmp_path):
    code = (
        "import sys; from precede import Rig; print('numpy' in sys.modules);"
        "from precede import analyze; print('pandas' in sys.modules, 'scipy' in sys.modules)"
    )
    assert python(code, tmp_path).stdout.split() == ["False"] * 3


@pytest.mark.parametrize("name", ["monitor", "engine"])
def test_a_users_own_file_that_hides_ours_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('it was run')")
    said = python("from precede import analyze", tmp_path).stderr
    assert f"finds {tmp_path / name}.py first" in said


def test_the_examples_in_the_docstrings():
    from precede import _analysis, _designs

    assert [doctest.testmod(module) for module in (_analysis, _designs)] == [(0, 2), (0, 4)]
