"""A program that was written against the release keeps working, and so do its files."""

import json

import pytest

from tests.contract.surface import PARTS
from tests.support.samples import OVENS, plan
from tests.support.servers import ROOT

RELEASED = ROOT / "tests/contract/released"
OF_THE_RECOMMENDED_TEST = {"json plan.plan.test.r: number", "json plan.plan.test.spending: text"}
"""A plan has the options of its own test, and which test the planner recommends is not promised."""


@pytest.mark.parametrize("part", PARTS)
def test_every_released_fact_still_holds(part, tmp_path):
    released = set((RELEASED / f"{part}.txt").read_text().splitlines())
    assert released
    assert sorted(released - set(PARTS[part](tmp_path)) - OF_THE_RECOMMENDED_TEST) == []


def test_a_released_bundle_verifies(precede):
    assert precede("audit", "verify", "--bundle", RELEASED / "fluid.bundle.json").startswith("OK")


@pytest.mark.parametrize("name", ["fluid.export.csv", "fluid.export.json"])
def test_a_released_export_gives_the_published_verdict(precede, name, tmp_path):
    """Table 12 of Balakrishnan, Gouet, López and Sanz (2013)."""
    (tmp_path / "plan.json").write_text(json.dumps(plan(rigs=OVENS)))
    found = precede("analyze", RELEASED / name, "--plan", tmp_path / "plan.json", "--json")
    assert (found["verdict"], found["age"], found["placements"]) == ("reject", 1.08, [5])
