"""`precede.Client`, and the comparison of a live experiment."""

import pytest

import precede as package
from tests.support.samples import FLUID, asking, plan
from tests.support.servers import until

pytestmark = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)


def test_from_a_plan_to_a_stop_and_its_comparison(daemon, precede):
    client = package.Client(daemon.url)
    assert client.start(plan(), by="Dana")["state"] == "running"
    assert "Nothing has failed yet" in daemon.http.get("/experiments/fluid").text
    with package.Rig("fluid", "rig", f"127.0.0.1:{daemon.mqtt_port}") as rig:
        for event in FLUID:
            rig.send([event])
    client.act("fluid", "sign-off", "checked", by="Eli", revision=1)
    assert [one["id"] for one in client.experiments()] == ["fluid"]
    assert (client.status("fluid")["decision"]["age"], len(client.units("fluid"))) == (1.08, 20)

    offline = client.analyze("fluid")
    live = precede("status", "fluid", "--url", daemon.url, "--json")["comparison"]
    assert live["life_ratio"] == pytest.approx(offline.to_dict()["comparison"]["life_ratio"])
    sentence, bias = live["summary"][0], "holds the true ratio as few as 78 times in 100"
    until(lambda: sentence in daemon.http.get("/experiments/fluid").text, "the page's comparison")
    for text in (
        precede("status", "fluid", "--url", daemon.url),
        daemon.http.get("/experiments/fluid").text,
        daemon.http.get("/api/experiments/fluid/report").text,
        repr(offline),
    ):
        assert sentence in text and bias in text
    with pytest.raises(package.Error, match="there is no experiment"):
        client.status("nothing")


def test_entry_ages_survive_an_import_a_replay_and_an_export(daemon, precede, tmp_path):
    rows = [f"old,A{k},0,{100 * k}" for k in range(1, 7)]
    rows += [f"new,B{k},400,{400 + 60 * k}" for k in range(1, 7)]
    path, url = tmp_path / "late.csv", ("--url", daemon.url)
    path.write_text("\n".join(["Design,Unit,Entry,Hours", *rows]))
    test = "--baseline", "old", "--statistic", "adaptive"
    offline = precede("analyze", path, *test, "--json")
    imported = precede("import", path, *test, *url, "--json")
    precede("export", "late", "-o", tmp_path / "out.csv", *url)
    again = precede("analyze", tmp_path / "out.csv", *test, "--json")
    assert again["comparison"]["logrank"] == offline["comparison"]["logrank"]

    daemon.create(imported["plan"] | {"id": "again"})
    broker = "--broker", f"mqtt://127.0.0.1:{daemon.mqtt_port}"
    replayed = precede("replay", path, "again", *url, *broker, "--json")
    found = (offline, imported["decision"], again, replayed["decision"])
    assert {(one["verdict"], one["age"]) for one in found} == {("not_rejected", offline["age"])}


def test_a_cyclers_export_can_be_imported_and_replayed(daemon, precede, tmp_path):
    rows = [
        f"{group},{group}{cell},{cycle},{1 - fade * cycle:.3f}"
        for group, fade in (("old", 0.03), ("new", 0.01))
        for cell in range(4)
        for cycle in range(11)
    ]
    path, url = tmp_path / "cells.csv", ("--url", daemon.url)
    path.write_text("\n".join(["Group,Cell,Cycle,Capacity", *rows]))
    limit = "--fails-below", "80%", "--running", "--json"
    imported = precede("import", path, "--baseline", "old", *url, *limit)
    daemon.create(asking("rosenbaum", {"old": 4, "new": 4}))
    broker = "--broker", f"mqtt://127.0.0.1:{daemon.mqtt_port}"
    replayed = precede("replay", path, "fluid", *url, *broker, *limit)
    for decision in (imported["decision"], replayed["decision"]):
        assert (decision["verdict"], decision["age"]) == ("reject", 7)
