"""The files in `deploy/`, as far as they can be tried without Docker or systemd.

Every test with Mosquitto runs on `conf.d`, and one here runs all three of its files, changing only
the port and folders. Apart from these tests, compose.yaml has been checked against the Compose
schema, and alerts.yaml with `promtool check rules`. `systemd-analyze security` rates the unit 1.4,
where 10 is unprotected.
"""

import re
import shlex
import tomllib
from configparser import ConfigParser
from itertools import chain

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from monitor.rig import Rig
from monitor.schema import settings
from tests.support.samples import DECISION, FLUID, plan
from tests.support.servers import DEPLOY, ROOT


def test_the_broker_as_deployed(mosquitto, make_daemon, connect, precede):
    mosquitto.start_as_deployed("precede", "oven", "intruder")
    daemon = make_daemon(mosquitto).start(login="precede:precede-secret@")
    daemon.create(plan())
    daemon.stop()

    watcher = connect(mosquitto.port, "#", login=("precede", "precede-secret"))
    for topic in (DECISION, "precede/fluid/events/oven", "precede/fluid/commands/oven"):
        intruder = connect(mosquitto.port, login=("intruder", "intruder-secret"))
        intruder.publish(topic, FLUID[:5], retain=True)
    oven = connect(mosquitto.port, login=("oven", "oven-secret"))
    oven.send("precede/fluid/events/oven", FLUID[0])
    assert watcher.hear("precede/fluid/events/oven") == FLUID[0]

    # The backlog outlasts a restart of the broker, while no daemon is there.
    mosquitto.stop()
    mosquitto.start_as_deployed()
    daemon.start(login="precede:precede-secret@")
    as_rig = f"mqtt://oven:oven-secret@127.0.0.1:{mosquitto.port}"
    with Rig("fluid", "oven", as_rig) as rig:
        rig.send(FLUID[1:5])
        assert rig.wait_for_stop(60)["age"] == 1.08
    assert [d["verdict"] for d in watcher.heard(DECISION)] in ([], ["reject"])
    own = "--broker", as_rig.replace("oven", "precede"), "--db", daemon.db, "--url", daemon.url
    checks = precede("doctor", *own, "--rig", as_rig, "--json")["checks"]
    assert {c["part"] for c in checks if c["result"] == "ok"} >= {"backlog", "daemon", "events"}


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_the_alert_rules_name_metrics_that_exist(daemon):
    (group,) = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"]
    served = daemon.http.get("/metrics").text
    for rule in group["rules"]:
        for metric in re.findall(r"(?:precede|process)_\w+", rule["expr"]):
            assert f"# TYPE {metric} " in served
        for label in re.findall(r'(part|status)!?=("\w+")', rule["expr"]):
            assert "=".join(label) in served


def test_the_settings_in_compose_and_in_the_unit_are_valid(monkeypatch):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    in_image = re.findall(r"(PRECEDE_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text())
    with monkeypatch.context() as patch:
        for name, value in [*in_image, *services["precede"]["environment"].items()]:
            assert name.removeprefix("PRECEDE_").lower() in settings.KEYS
            patch.setenv(name, re.sub(r"\$\{.*?\}", "secret", value))
        found = settings.load(None, {}, pytest.fail)
    assert found.broker.address.host in services
    assert f"user {found.broker.username}\n" in (DEPLOY / "mosquitto/acl").read_text()

    (unit := ConfigParser(strict=False)).read(DEPLOY / "precede.service")
    assert shlex.split(unit["Service"]["ExecStart"])[1:3] == ["serve", "--config"]
    text = (DEPLOY / "precede.toml").read_text()
    assert tomllib.loads(text)["db"].startswith(f"/var/lib/{unit['Service']['StateDirectory']}/")
    assert settings.Settings.parse(
        tomllib.loads(re.sub(r"(?m)^db.*|# (?=\w+ = )", "", text))
    ).broker


def test_the_image_gets_all_that_the_wheel_needs_and_drops_root():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines()]
    copied = {name for line in lines if line[:1] == ["COPY"] for name in line[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert copied >= {project["project"]["readme"], *wheel["packages"], *wheel["force-include"]}
    assert ["USER", "10001"] in lines


def test_the_image_has_the_constraints_and_they_pin_every_dependency_within_its_range():
    assert "!constraints.txt" in (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert "--constraint constraints.txt" in (DEPLOY / "Dockerfile").read_text()
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    # Nothing but names and versions: a lock file can otherwise give away a private registry.
    pins = [re.fullmatch(r"([\w.-]+)==([\w.]+)", line) for line in lines if line[0] != "#"]
    pinned = {canonicalize_name(pin[1]): pin[2] for pin in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = chain.from_iterable(project["optional-dependencies"].values())
    for needed in map(Requirement, [*project["dependencies"], *extras]):
        if needed.name != "precede":
            assert pinned[canonicalize_name(needed.name)] in needed.specifier, needed
