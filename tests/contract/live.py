"""The topics, routes and commands of a daemon that runs tests by stages, fed over MQTT."""

import json
from contextlib import ExitStack

from tests.contract.facts import EXAMPLES, Commands, answer, columns, shape
from tests.support.samples import FLUID, OVENS, alive, asking, failure, plan, progressive
from tests.support.servers import Daemon, Peer


def play(daemon, peer):
    """`fluid` rejects after a refusal and a correction. `drawn` withdraws units. `three` runs."""
    for started in (plan(rigs=OVENS), progressive("drawn")):
        daemon.create(started)
    daemon.create(asking("slivka", {"old": 9, "new": 9, "other": 9}, name="three"))
    peer.send("precede/fluid/events/oven-1", "not JSON")
    peer.send("precede/fluid/events/oven-1", failure("A1", 0.4))
    changes = {"action": "correct", "unit": "A1", "to": {"age": FLUID[0]["age"]}}
    for action in (changes, {"action": "acknowledge"}):
        body = action | {"by": "Dana", "reason": "checked"}
        daemon.http.post("/api/experiments/fluid/actions", json=body).raise_for_status()
    for event in FLUID[1:5]:
        peer.send("precede/fluid/events/oven-1", event)
    peer.send("precede/fluid/events/oven-2", alive(2))
    peer.send("precede/drawn/events/rig", failure("B1", 1))
    peer.send("precede/drawn/events/rig", alive(2))
    for topic in ("fluid/decision", "fluid/alerts", "drawn/commands/rig", "checkpoint"):
        peer.hear(f"precede/{topic}")
    peer.hear("precede/fluid/receipts/oven-2")


def routes(daemon):
    asked = [
        ("GET", path, None)
        for path in (
            *("/", "/healthz", "/readyz", "/metrics", "/api/audit", "/api/checkpoint"),
            *("/api/experiments", "/api/experiments/three", "/api/experiments/nothing"),
            *("/api/experiments/drawn", "/api/experiments/fluid", "/api/experiments/fluid/units"),
            *("/api/experiments/fluid/audit", "/api/experiments/fluid/export"),
            *("/api/experiments/fluid/export?format=json", "/api/experiments/fluid/report"),
            *(f"/api/experiments/fluid/report?format={form}" for form in ("bundle", "json")),
        )
    ]
    under_way = {
        "plan": plan("imported"),
        "by": "Dana",
        "reason": "late",
        "events": {"": FLUID[:2]},
    }
    asked += [
        ("POST", "/api/experiments", plan("other")),
        ("POST", "/api/experiments?by=Dana", plan("other")),
        ("POST", "/api/experiments?by=Eli", {"id": "incomplete"}),
        ("POST", "/api/imports", under_way),
        ("POST", "/api/experiments/other/events/rig", failure("A1", 1)),
        ("POST", "/api/experiments/other/events/oven", {"type": "unheard of"}),
        ("POST", "/api/experiments/other/actions", {"action": "abort", "by": "D", "reason": "r"}),
    ]
    for method, path, body in asked:
        yield from answer(f"route {method} {path}", daemon.http.request(method, path, json=body))
    metrics = daemon.http.get("/metrics").text.splitlines()
    yield from (f"metric {line[7:]}" for line in metrics if line.startswith("# TYPE precede"))
    for entry in daemon.http.get("/api/audit").json():
        yield from shape(f"entry {entry['kind']}", entry["body"])


def observe(folder):
    """Also leaves a bundle and the exports of `fluid` in the folder."""
    daemon = Daemon(folder)
    commands = Commands(folder)
    with ExitStack() as cleanup:
        cleanup.callback(daemon.kill)
        peer = Peer(daemon.start().mqtt_port, "precede/#")
        cleanup.callback(peer.close)
        play(daemon, peer)
        # A status is shaped by the moment at which it is sent, so only a retained one is pinned.
        late = Peer(daemon.mqtt_port, "precede/#")
        cleanup.callback(late.close)
        for topic in ("fluid/status", "fluid/decision", "drawn/commands/rig", "checkpoint"):
            yield from shape(f"retained precede/{topic} ", late.hear(f"precede/{topic}"))
        for message in list(peer.messages):
            if message.topic.split("/")[2:3] in (["receipts"], ["alerts"]):
                yield from shape(f"topic {message.topic} ", json.loads(message.payload))
        yield from routes(daemon)
        for name, rest in {
            "fluid.bundle.json": "report?format=bundle",
            "fluid.export.json": "export?format=json",
            "fluid.export.csv": "export",
        }.items():
            (folder / name).write_bytes(daemon.http.get(f"/api/experiments/fluid/{rest}").content)
        yield from columns("export", (folder / "fluid.export.csv").read_text())
        url = "--url", daemon.url
        db = "--db", daemon.db
        commands.run("start", "start", EXAMPLES / "ovens.toml", *url, "--json")
        commands.run("status", "status", *url, "--json")
        commands.run("status ID", "status", "fluid", *url, "--json")
        commands.run("status of no experiment", "status", "nothing", *url)
        commands.run("audit verify", "audit", "verify", *db, "--json")
        commands.run("audit show", "audit", "show", "fluid", *db, "--json")
        commands.run("db backup", "db", "backup", folder / "copy.db", *db, "--json")
    yield from commands.facts
