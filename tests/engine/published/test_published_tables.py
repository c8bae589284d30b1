"""The papers' tables, through `precede validate`."""

import json

from engine import published


def test_every_published_figure_is_reproduced(precede, tmp_path):
    said = precede("validate", "-o", path := tmp_path / "report.json")
    report = json.loads(path.read_text())
    assert [check for check in report["checks"] if not check["passed"]] == []
    assert report["passed"]
    tables = [check["table"] for check in report["checks"]]
    assert [tables.count(f"Table {number}") for number in (3, 12, 4, 11)] == [30, 48, 36, 6]
    assert said.splitlines()[-1].startswith(f"PASS  {len(tables)} of {len(tables)}")


def test_a_fault_in_the_engine_fails_the_report(precede, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "engine.lattice.statistics.staged.Precedence.value", lambda _, k, count, m: count + 1
    )
    monkeypatch.setattr(published, "checks", published.sequential.checks)
    path = tmp_path / "report.md"
    assert "do not rely" in precede("validate", "-o", path, code=1)
    lines = path.read_text().splitlines()
    assert lines[0] == "# Validation of precede: FAIL"
    failed = [line for line in lines if "| FAIL |" in line]
    assert len(failed) == 10
    assert all(line.startswith("| precedence") for line in failed)
    assert "cannot be written" in precede("validate", "-o", tmp_path / "no/such.md", code=1)
