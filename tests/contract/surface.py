"""The public surface as a set of facts, one line each, observed by using the product.

A later release may add facts, and must keep every old one. To pin a new release, check it out and
run `python -m tests.contract.surface FOLDER`.
"""

import inspect
import json
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import typer

import engine
import monitor.rig
from monitor.cli import _application
from tests.support.forked import Forked
from tests.support.samples import FLUID, OVENS, alive, asking, failure, plan, progressive
from tests.support.servers import ROOT, Daemon, Peer, environment

EXAMPLES = ROOT / "examples"
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", type(None): "null"}
NOT_PUBLIC = ("rule", "body")
"""The docs promise nothing of what is inside these keys."""
DESIGNS = (
    "wilcoxon-min --n1 10 --n2 10 --r 6 --spending extremes --against ph:2",
    "precedence --n1 10 --n2 10 --r 4 --spending constant --sides 2",
    "kaplan-meier --n1 10 --n2 10 --r 4 --spending constant --removals 4,0,0,2",
    "optimal --n1 8 --n2 8 --against ph:6 --power 0.7",
    "sidak --n1 10 --n2 10 --rho 0.1",
    "control-quantile --n1 20 --n2 20 --quantile 0.25",
    "slivka --n1 9 --n2 9,9",
    "signed-rank-linear --n1 8 --n2 8",
    "logrank --n1 10 --n2 10 --hazard-ratio 3",
)


def shape(where, value):
    """The path and the type of every value in a JSON document."""
    if isinstance(value, dict):
        yield f"{where}: object"
        for key, inner in value.items():
            yield from [f"{where}.{key}"] if key in NOT_PUBLIC else shape(f"{where}.{key}", inner)
    elif isinstance(value, list):
        yield f"{where}: list"
        for inner in value:
            yield from shape(f"{where}[]", inner)
    else:
        yield f"{where}: {JSON_TYPES[type(value)]}"


def flags(command=None, name="precede"):
    command = command or typer.main.get_command(_application([]))
    yield f"command {name}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            spellings = parameter.opts + parameter.secondary_opts
        for spelling in spellings:
            yield f"flag {name} {spelling}"
            if not parameter.required:
                default = parameter.default
                if isinstance(default, list) and len(default) == 1:  # it can now be repeated
                    (default,) = default
                yield f"flag {name} {spelling}, by default {default!r}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {word}")


def signature(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name} takes {parameter.name} in place {place}"
        if parameter.default is not parameter.empty and not inspect.isfunction(parameter.default):
            yield f"python {name} takes {parameter.name}, by default {parameter.default!r}"


def python_names():
    for package in (engine, monitor.rig):
        for name in package.__all__:
            value, full_name = getattr(package, name), f"{package.__name__}.{name}"
            yield f"python {full_name}"
            if inspect.isfunction(value):
                yield from signature(full_name, value)
            elif inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"python {full_name} is a {base.__name__}" for base in value.__mro__)
            elif not inspect.isclass(value):
                yield from (f"python {full_name} has {member}" for member in value)
    yield from signature("Rig", monitor.rig.Rig)
    for name, member in vars(monitor.rig.Rig).items():
        if not name.startswith("_"):
            yield f"python Rig.{name}"
            yield from signature(f"Rig.{name}", member) if inspect.isfunction(member) else ()
    designs = {
        "lattice": engine.design("precedence", 10, 10, 4, 0.05, "constant"),
        "groups": engine.design("slivka", 9, [9, 9]),
    }
    for kind, design in designs.items():
        for name in ("critical", "spending", "alpha", "size", "size_error", "to_dict"):
            if hasattr(design, name):
                yield f"python a {kind} design has {name}"
    figures = engine.characteristics(designs["lattice"], "ph:2")
    yield from (f"python characteristics has {name}" for name in dir(figures) if name[0] != "_")


class Commands:
    """Runs the command line, and notes its exit codes and its JSON."""

    def __init__(self, folder):
        self.log, self.facts = folder / "output.log", []

    def run(self, label, *arguments):
        self.log.unlink(missing_ok=True)
        code = Forked(arguments, self.log, environment()).wait(200)
        self.facts.append(f"exit {label}: {code}")
        if code == 0 and "--json" in arguments:
            self.facts += shape(f"json {label}", json.loads(self.log.read_text()))


def offline(folder):
    commands = Commands(folder)
    for asked in DESIGNS:
        words = asked.split()
        commands.run(f"design {words[0]}", "design", "--statistic", *words, "--json")
    fluid, planned = EXAMPLES / "fluid.csv", EXAMPLES / "fluid.toml"
    commands.run("analyze", "analyze", fluid, "--plan", planned, "--json")
    commands.run("check", "check", planned, "--json")
    written = "--output", folder / "life-test.toml"
    # The planner may recommend a newer test, as long as the released one can be asked for.
    for choice in ([], ["--statistic", "optimal"]):
        commands.run(
            "plan", "plan", "--against", "ph:8", "--power", "0.7", *choice, *written, "--json"
        )
    commands.run("an unknown flag", "design", "--colour")
    commands.run("a missing file", "check", folder / "missing.toml")
    commands.run("an impossible design", "design", "--statistic", "rosenbaum", "--n1=1", "--n2=1")
    return commands.facts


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
        response, route = daemon.http.request(method, path, json=body), f"route {method} {path}"
        media_type = response.headers["content-type"].split(";")[0]
        yield f"{route} answers {response.status_code} in {media_type}"
        if media_type == "application/json":
            yield from shape(f"{route} ", response.json())
    metrics = daemon.http.get("/metrics").text.splitlines()
    yield from (f"metric {line[7:]}" for line in metrics if line.startswith("# TYPE precede"))
    for entry in daemon.http.get("/api/audit").json():
        yield from shape(f"entry {entry['kind']}", entry["body"])


def live(folder):
    """Also leaves a bundle and the exports of `fluid` in the folder."""
    daemon, commands = Daemon(folder), Commands(folder)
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
        url, db = ("--url", daemon.url), ("--db", daemon.db)
        commands.run("start", "start", EXAMPLES / "ovens.toml", *url, "--json")
        commands.run("status", "status", *url, "--json")
        commands.run("status ID", "status", "fluid", *url, "--json")
        commands.run("status of no experiment", "status", "nothing", *url)
        commands.run("audit verify", "audit", "verify", *db, "--json")
        commands.run("audit show", "audit", "show", "fluid", *db, "--json")
        commands.run("db backup", "db", "backup", folder / "copy.db", *db, "--json")
    yield from commands.facts


PARTS = {
    "flags": lambda _: flags(),
    "python": lambda _: python_names(),
    "offline": offline,
    "live": live,
}

if __name__ == "__main__":
    pinned = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        for part, observe in PARTS.items():
            facts = sorted(set(observe(Path(scratch))))
            (pinned / f"{part}.txt").write_text("\n".join(facts) + "\n")
        for written in Path(scratch).glob("fluid.*"):
            (pinned / written.name).write_bytes(written.read_bytes())
