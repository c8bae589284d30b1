import json
import re
import sqlite3
import subprocess
from contextlib import closing

import pytest

from tests.support.samples import FLUID, failure
from tests.support.servers import PRECEDE, ROOT, Server, environment, free_port, program, run, until

FLUID_PLAN = ROOT / "examples/fluid.toml"
DESIGN = ["design", "--statistic", "precedence", "--n1", 15, "--n2", 20, "--r", 5, "--alpha", 0.05]
FREE = ["--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"]


def succeed(*arguments, **options):
    result = run(*arguments, **options)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def test_design_prints_table_3():
    found = succeed(*DESIGN, "--spending", "final", "--json")
    assert (found["critical"], round(found["size"], 3)) == ([None] * 4 + [8], 0.045)
    table = succeed(*DESIGN, "--spending", "1,0,0,0,1")
    assert re.findall(r"^ +\d +(\d+) ", table, re.M) == ["5", "6", "8", "10", "9"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_every_example_plan_is_valid(path):
    assert succeed("check", path).startswith(f"{path.stem} is valid")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*DESIGN[:4], 1, *DESIGN[5:]], "can never reject"),
        ([*DESIGN[:4], 10**6, *DESIGN[5:]], "past the limit"),
        (["check", "missing.toml"], "missing.toml cannot be read"),
        (["audit", "verify"], "there is no database at precede.db"),
        (["audit", "verify", "--db", FLUID_PLAN], "not a database"),
        (["serve", "--db", "no/such/folder.db", *FREE], "cannot open"),
        (["serve", "--db", "mysql://lab/x", *FREE], "sqlite or postgresql"),
    ],
    ids=range(7),
)
def test_an_error_is_one_line(tmp_path, arguments, cause):
    result = run(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_no_daemon():
    assert "no daemon answers" in run("status", "--url", f"127.0.0.1:{free_port()}").stderr


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_an_experiment_from_start_to_archive(daemon, connect):
    def precede(*arguments):
        return succeed(*arguments, PRECEDE_URL=daemon.url, PRECEDE_DB=daemon.db)

    def act(*arguments):
        return precede(*arguments, "--reason", "checked the chart", "--by", "day shift", "--json")

    assert "precede/fluid/events/RIG" in precede("start", FLUID_PLAN)
    rig = connect(daemon.mqtt_port)
    rig.send("precede/fluid/events/rig", [event | {"seq": 2} for event in FLUID[:4]])
    rig.send("precede/fluid/events/rig", failure("A1", 4.9))
    rig.send("precede/fluid/events/rig", "oops")
    assert precede("status", "fluid").count("ALERT") == 3
    assert re.search(
        r"A1 +rig +failure +0.49 +- +failure at 4.9", precede("status", "fluid", "--units")
    )
    assert len(act("waive", "fluid", "--rig", "rig")["alerts"]) == 2
    assert len(act("resolve", "fluid", "--unit", "A1", "--age", 0.49)["alerts"]) == 1
    assert act("acknowledge", "fluid")["alerts"] == []
    entered = act("enter", "fluid", "--group", "old", "--unit", "A5", "--age", 1.8, "--vouch")
    assert entered["decision"]["age"] == 1.8
    assert "Stop: new lasts longer than old" in precede("status")
    assert act("correct", "fluid", "--unit", "A5", "--to-age", 1.08)["rigs"]["rig"]["age"] == 0.93
    assert act("void", "fluid", "--unit", "A5")["decision"]["action"] == "continue"
    assert "WITHDRAWN" in precede("status", "fluid")
    assert act("abort", "fluid")["decision"]["revision"] == 3
    assert act("archive", "fluid")["state"] == "archived"
    assert precede("status", "--json") == []

    actions = precede("audit", "show", "fluid", "--kind", "action", "--json")
    assert [entry["actor"] for entry in actions] == ["day shift"] * 8
    assert precede("audit", "verify").startswith("OK")
    busy = run("serve", "--http", f"127.0.0.1:{daemon.http_port}", "--db", daemon.db)
    assert "Choose another with --http" in busy.stderr
    assert "another daemon is using it" in run("serve", "--db", daemon.db, *FREE).stderr
    assert "is archived" in run("start", FLUID_PLAN, "--url", daemon.url).stderr


def test_the_demo_and_a_tampered_copy_of_its_log(tmp_path):
    told = succeed("demo", "--exit", "--db", "demo.db", *FREE, cwd=tmp_path)
    assert (
        "at 1.08 min. Stop: new lasts longer than old" in told
        and "old 5, new 10" in told
        and "3.83" in told
    )
    assert told.index("oven-2 is at 310 h and must reach 412 h") < told.index("at 412 h. Stop")
    assert told.index("B11 comes off") < told.index("at 312 h. Stop")
    assert "The audit log verifies" in told
    assert "needs a new one" in run("demo", "--exit", "--db", "demo.db", *FREE, cwd=tmp_path).stderr

    with closing(sqlite3.connect(tmp_path / "demo.db", isolation_level=None)) as db:
        db.execute("DROP TRIGGER audit_no_update")
        db.execute("UPDATE audit SET body = replace(body, '0.49', '0.48')")
    result = run("audit", "verify", "--db", "demo.db", cwd=tmp_path)
    assert (result.returncode, "does not match its hash" in result.stdout) == (1, True)


def test_the_readme_commands_work_against_the_demo(tmp_path, cleanup):
    readme, port, demo = (ROOT / "README.md").read_text(encoding="utf-8"), free_port(), Server()
    cleanup.callback(demo.kill)
    command = [*PRECEDE, "demo", "--http", "127.0.0.1:0", "--listen", f"127.0.0.1:{port}"]
    demo.launch(command, tmp_path / "out", env=environment())
    until(lambda: "until Ctrl-C" in demo.log.read_text())
    for name, rest in re.findall(r"^(mosquitto_[ps]ub) (.*)$", readme, re.M):
        line = f"{program(name)} -h 127.0.0.1 -p {port} {rest}"
        heard = subprocess.run(line, shell=True, check=True, capture_output=True, timeout=60).stdout
    shown = json.loads(re.search(r"```json\n(.*?)```", readme, re.S)[1].replace(", ...", ""))
    assert {key: json.loads(heard)[key] for key in shown} == shown
    assert demo.stop() == 0
