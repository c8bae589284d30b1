"""A daemon in a lab that uses the adaptive test, rounds, readings, every action and a webhook."""

import json
import re
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import precede
from tests.contract.facts import EXAMPLES, Commands, answer, shape
from tests.support.samples import CELL, about, alive, asking, failure, mapped, plan
from tests.support.servers import Daemon, Peer, until

GAIN = {"against": "ph:20", "power": 0.6}
UNITS = {"old": ["A1", "A2", "A3", "A4", "A5"], "new": ["B1", "B2", "B3", "B4", "B5"]}
SHARED_OUT = {"oven-1": {"old": 1, "new": 1}, "oven-2": {"old": 4, "new": 4}}
PLANS = (
    asking("adaptive", UNITS, GAIN, name="rounds", inspect_every=100),
    asking("adaptive", {"old": 5, "new": 5, "other": 5}, GAIN, name="several"),
    plan("capped", groups=UNITS, test={"r": 2}, max_age=10),
    plan("ovens", groups={"old": 5, "new": 5}, test={"r": 2}, rigs=SHARED_OUT),
    asking("signed-rank-linear", {"old": 6, "new": 6}, name="pairs"),
    mapped(**CELL) | {"id": "cells"},
    plan("mended", groups=UNITS, test={"r": 2}, estimate={"confidence": 0.8}),
    plan("replayed"),
)
REFUSED = {
    "no type": {"age": 1},
    "a negative age": alive(-1),
    "an unknown group": failure("A1", 1, group="neither"),
    "an unknown unit": failure("A9", 1),
    "too much": alive(1, padding="x" * 300_000),
}
MENDS = (
    {"action": "resolve", "unit": "A1", "age": 1},
    {"action": "waive", "rig": "rig"},
    {"action": "enter", "event": about("withdrawal", "B1", 4), "vouch": True},
    {"action": "correct", "unit": "B1", "to": {"age": 5}},
    {"action": "void", "unit": "B1"},
    {"action": "abort"},
    {"action": "sign-off", "revision": 1},
    {"action": "archive"},
)


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.taken.setdefault(body["kind"], body)
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


def _post(daemon, path, label, body):
    response = daemon.http.post(f"/api/experiments/{path}", json=body)
    return answer(f"route POST {path} with {label}", response)


def _act(daemon, experiment, action):
    body = action | {"by": "Dana", "reason": "checked"}
    return _post(daemon, f"{experiment}/actions", action["action"], body)


def _rounds(daemon, commands):
    first = {"action": "round", "by": "Dana", "age": 100, "failed": ["A1"]}
    yield from _post(daemon, "rounds/rounds/preview", "a round", first)
    yield from _post(daemon, "rounds/actions", "round", first)
    yield from _post(daemon, "rounds/actions", "a queried age", first | {"age": 9000, "failed": []})
    yield from _act(daemon, "rounds", {"action": "undo-round", "age": 100})
    url = "--url", daemon.url
    commands.run("round", "round", "rounds", "--age=100", "--failed=A1", *url, "--json")
    commands.run("round --undo", "round", "rounds", "--undo", *url, "--json")
    last = first | {
        "failed": ["A1", "old/A2", {"group": "old", "unit": "A3"}, "A4", "A5"],
        "withdrawn": ["B1"],
        "other_cause": [],
        "confirm": True,
    }
    yield from _post(daemon, "rounds/actions", "the last round", last)


def _events(daemon):
    for label, event in REFUSED.items():
        yield from _post(daemon, "capped/events/rig", label, event)
    yield from _post(daemon, "nothing/events/rig", "no experiment", alive(1))
    yield from _post(daemon, f"capped/events/{'x' * 101}", "a long name", alive(1))
    both = [failure("A1", 1), failure("A2", 1)]
    yield from _post(daemon, "ovens/events/oven-1", "too many units", both)
    yield from _post(daemon, "ovens/events/oven-2", "two failures", both)
    yield from _post(daemon, "ovens/events/oven-1", "another's unit", about("alive", "A1", 1))
    yield from _post(daemon, "ovens/events/oven-3", "a stray rig", alive(1))
    for number in range(200):
        daemon.http.post(f"/api/experiments/ovens/events/stray-{number}", json=alive(1))
    yield from _post(daemon, "ovens/events/oven-4", "too many rigs", alive(1))
    taken = {
        "an inspection": [failure("A1", 1, after=0.5, seq=1, colour="red")],
        "a duplicate": [failure("A1", 1, after=0.5, seq=1, colour="red")],
        "a ping": {"type": "ping"},
        "a conflict after a gap": failure("A1", 2, seq=3),
    }
    for label, event in taken.items():
        yield from _post(daemon, "mended/events/rig", label, event)
    yield from answer("route GET mended/units", daemon.http.get("/api/experiments/mended/units"))
    for action in MENDS:
        yield from _act(daemon, "mended", action)
    yield from _post(daemon, "mended/events/rig", "a late event", failure("A2", 9, seq=4))
    difference = {"pair": 1, "value": 1.5}
    yield from _post(daemon, "pairs/events/rig", "a pair", difference | {"type": "difference"})
    yield from _act(daemon, "pairs", difference | {"action": "difference", "value": 2})
    won = [failure(f"A{k}", k) for k in range(1, 6)] + [alive(6)]
    yield from _post(daemon, "several/events/rig", "five failures", won)
    yield from _post(daemon, "capped/events/rig", "the last age", alive(11))


def _readings(daemon, peer):
    for cycle, capacity in enumerate([1.1, 1.1, 0.5, 0.5], 1):
        peer.send("cell/A1", {"n": cycle, "ah": capacity})
    peer.send("cell/B1", {"n": 1, "ah": 1.1}, retain=True)
    until(lambda: daemon.get("cells", "/units")[3]["reading"], "the last reading")


def _routes(daemon):
    for path in (
        *("rounds", "rounds/units", "rounds/changes", "rounds/comparison", "several"),
        *("cells/readings", "cells/units", "mended/changes", "rounds/export?format=json"),
    ):
        yield from answer(f"route GET {path}", daemon.http.get(f"/api/experiments/{path}"))
    for relation in daemon.http.get("/api/audit?limit=1").links:
        yield f"route GET /api/audit links to the {relation} page"
    for entry in daemon.http.get("/api/experiments/cells/audit?kind=event").json():
        yield from shape("entry of a reading", entry["body"])
    for entry in daemon.http.get("/api/audit?kind=action").json():
        yield from shape(f"entry of {entry['body']['action']}", entry["body"])
    metrics = daemon.http.get("/metrics").text
    yield from (f"metric {series}" for series in re.findall(r"^precede_up{.*}", metrics, re.M))
    for name, labels in re.findall(r"^(precede\w+){(.*)}", metrics, re.M):
        yield from (f"metric {name} has {label}" for label in re.findall(r'(\w+)="', labels))


def _topics(daemon, cleanup):
    late = Peer(daemon.mqtt_port, "precede/#")
    cleanup.callback(late.close)
    for name in ("rounds", "several", "capped"):
        for topic in (f"precede/{name}/decision", f"precede/{name}/status"):
            yield from shape(f"retained {topic} ", late.hear(topic))


def _client(daemon):
    client = precede.Client(daemon.url)
    answers = {
        "start": client.start(plan("scripted"), by="Dana"),
        "act": client.act("scripted", "enter", "found dead", by="Dana", event=failure("A1", 1)),
        "status": client.status("scripted"),
        "units": client.units("scripted"),
        "experiments": client.experiments(archived=True),
    }
    for method, found in answers.items():
        yield from (f"python Client.{method}() has {key}" for key in _first(found))
    yield f"python Client.analyze() gives {client.analyze('rounds').verdict}"


def _first(found):
    return found[0] if isinstance(found, list) else found


def _commands(daemon, commands, webhook):
    folder = daemon.folder
    url = "--url", daemon.url
    db = "--db", daemon.db
    broker = "--broker", daemon.broker_url()
    fluid = EXAMPLES / "fluid.csv"
    as_rig = "--rig", "rig", "--spool", folder / "rig.spool", *broker
    for label, arguments in {
        "listen": ["listen", "cell/#", "--seconds=1", *broker],
        "send": ["send", "pairs", '{"type": "difference", "pair": 2, "value": 1}', *as_rig],
        "replay": ["replay", fluid, "replayed", *broker, *url],
        "import": ["import", fluid, "--id=imported", "--baseline=old", *url],
        "status --units": ["status", "cells", "--units", *url],
        "status of rounds": ["status", "rounds", *url],
        "export": ["export", "rounds", *url],
        "report": ["report", "rounds", "-o", folder / "rounds.html", *url],
        "notify": ["notify", "--notify", webhook],
        "doctor": ["doctor", *db, *url, "--listen", f"127.0.0.1:{daemon.mqtt_port}"],
        "user add": ["user", "add", "oven-1", "--role=rig", *db],
        "user change": ["user", "change", "oven-1", "--role=rig", "--topic=cell/#", *db],
        "user list": ["user", "list", *db],
    }.items():
        commands.run(label, *arguments, "--json")


def observe(folder):
    daemon = Daemon(folder)
    commands = Commands(folder)
    with ExitStack() as cleanup:
        hook = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Webhook))
        hook.taken = {}
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        cleanup.callback(hook.shutdown)
        webhook = f"http://127.0.0.1:{hook.server_port}/"
        cleanup.callback(daemon.kill)
        peer = Peer(daemon.start("--notify", webhook).mqtt_port)
        cleanup.callback(peer.close)
        for started in PLANS:
            daemon.create(started)
        yield from _rounds(daemon, commands)
        yield from _events(daemon)
        _readings(daemon, peer)
        yield from _routes(daemon)
        yield from _topics(daemon, cleanup)
        yield from _client(daemon)
        _commands(daemon, commands, webhook)
        until(lambda: hook.taken.keys() >= {"decision", "alert", "test"}, "the notifications")
        for kind, body in hook.taken.items():
            yield from shape(f"webhook {kind} ", body)
    yield from commands.facts
