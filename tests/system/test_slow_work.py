"""Designs, reports and uploads never hold up events."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from monitor.common.errors import NotFoundError, UnavailableError
from monitor.runtime.worker import Worker
from monitor.web.pages import _checked_id
from tests.support.samples import FLUID, asking, plan


@pytest.fixture
def daemon(make_daemon):
    """With its own imports, and its own workers."""
    return make_daemon(forked=False).start()


def test_like_requests_share_one_process_and_others_wait_their_turn():
    async def ask():
        run = Worker().run
        return await asyncio.gather(run(os.getpid), run(os.getpid), run(os.getppid))

    first, second, parent = asyncio.run(ask())
    assert first == second != parent == os.getpid()


def test_a_job_past_the_time_limit_is_ended():
    with pytest.raises(UnavailableError, match=r"limit of 0\.5 s"):
        asyncio.run(Worker(0.5).run(time.sleep, 200))


def test_a_mistake_comes_back_as_what_it_was():
    with pytest.raises(NotFoundError, match=r"^there is no experiment '/'$"):
        asyncio.run(Worker().run(_checked_id, "/"))


def test_reports_asked_for_together_are_made_once(daemon):
    daemon.create(plan())
    with ThreadPoolExecutor(6) as pool:
        made = list(pool.map(lambda _: daemon.get("fluid", "/report?format=bundle"), range(6)))
    assert len({bundle["checkpoint"]["at"] for bundle in made}) == 1
    daemon.http.post("/api/experiments/fluid/events/rig", json=FLUID[0])
    assert len(daemon.get("fluid", "/report?format=bundle")["entries"]) > len(made[0]["entries"])


def test_the_daemon_never_imports_scipy(daemon):
    refused = daemon.http.post("/api/experiments", json=plan(test={"against": "shifted-normal"}))
    assert (refused.status_code, "must be ph:H" in refused.text) == (422, True)
    groups = {"old": 10, "new": 10}
    for name, test in {
        "logrank": {},
        "optimal": {"against": "ph:6"},
        "sidak": {},
        "mood-brown": {},
        "signed-rank-lr": {},
        "wilcoxon-min": {"r": 6},
    }.items():
        estimate = {"estimate": {}} if name == "wilcoxon-min" else {}
        daemon.create(asking(name, groups, test, name=name, **estimate))
        for number, event in enumerate(FLUID[:10], 1):
            path = f"/api/experiments/{name}/events/rig"
            daemon.http.post(path, json=event | {"unit": number}).raise_for_status()
        for page in ("", "/why"):
            daemon.http.get(f"/experiments/{name}{page}").raise_for_status()
    daemon.get("optimal", "/report?format=json")
    assert "/scipy" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
