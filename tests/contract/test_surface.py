"""A program that was written against any release keeps working, and so do its files.

A later version may add facts, but must keep every old one and may require nothing new. To pin a
release, use what is new in it in `offline.py` or `lab.py`, run `python -m tests.contract.surface
COMMIT` on the released source, and commit the folder that this adds to `released/`.
"""

import json

import pytest

from tests.contract.surface import PARTS, RELEASED, requirements
from tests.support.samples import OVENS, plan

OF_THE_RECOMMENDED_TEST = {"json plan.plan.test.r: number", "json plan.plan.test.spending: text"}
"""918c9eb recommended a test by stages. These are that test's options, which `adaptive` lacks."""


def pinned(pattern):
    found = sorted(RELEASED.glob(f"*/{pattern}"))
    assert found, f"no release has pinned {pattern}"
    return found


def short_name(path):
    return str(path.relative_to(RELEASED))


@pytest.mark.parametrize("part", PARTS)
def test_every_released_fact_still_holds(part, tmp_path):
    released = {fact for path in pinned(f"{part}.txt") for fact in path.read_text().splitlines()}
    assert sorted(released - set(PARTS[part](tmp_path)) - OF_THE_RECOMMENDED_TEST) == []


@pytest.mark.parametrize("path", pinned("required.json"), ids=short_name)
def test_nothing_is_newly_required(path):
    today = requirements()
    newly_required = [
        f"{where} needs {name}"
        for where, released in json.loads(path.read_text()).items()
        for name in today.get(where, [])
        if name not in released
    ]
    assert newly_required == []


@pytest.mark.parametrize("path", pinned("fluid.bundle.json"), ids=short_name)
def test_a_released_bundle_verifies(precede, path):
    assert precede("audit", "verify", "--bundle", path).startswith("OK")


@pytest.mark.parametrize("path", pinned("fluid.export.*"), ids=short_name)
def test_a_released_export_gives_the_published_verdict(precede, path, tmp_path):
    """Table 12 of Balakrishnan, Gouet, López and Sanz (2013)."""
    (tmp_path / "plan.json").write_text(json.dumps(plan(rigs=OVENS)))
    found = precede("analyze", path, "--plan", tmp_path / "plan.json", "--json")
    assert (found["verdict"], found["age"], found["placements"]) == ("reject", 1.08, [5])
