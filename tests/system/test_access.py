"""Accounts, roles and tokens, over HTTP and on the embedded broker."""

import subprocess

import pytest

from monitor.rig import Rig
from tests.support.samples import FLUID, failure, mapped, plan
from tests.support.servers import program, until

EMBEDDED = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
ACTIONS = "/api/experiments/fluid/actions"


@pytest.mark.parametrize("daemon", ["embedded", "embedded+postgres"], indirect=True)
def test_roles_and_tokens(daemon, precede, monkeypatch):
    http, db = daemon.http, ["--db", daemon.db]
    daemon.create(plan())
    who = {role: daemon.add(role, role) for role in ("viewer", "operator", "reviewer", "rig")}
    who["nobody"] = {}

    def allowed(method, path, **body):
        codes = {
            name: http.request(method, path, headers=who[name], **body).status_code for name in who
        }
        assert codes["nobody"] in (303, 401)
        return [name for name, code in codes.items() if code not in (303, 401, 403)]

    for path in ("/", "/audit", "/api/audit", "/metrics", "/api/experiments/fluid/report"):
        assert allowed("GET", path)[:3] == ["viewer", "operator", "reviewer"]
    for path in ("/api/audit", "/metrics"):
        assert http.get(path, headers=who["rig"]).status_code == 403
    assert allowed("POST", "/api/experiments?by=forged", json=plan("other")) == ["operator"]
    for path in ("/api/imports", "/forms/start", "/forms/preview", "/forms/upload"):
        assert allowed("POST", path) == ["operator"]
    assert allowed("POST", "/api/experiments/fluid/events/rig", json=FLUID[:5]) == ["rig"]
    assert allowed("POST", "/api/experiments/fluid/events/other", json=FLUID[5]) == []
    sign = {"action": "sign-off", "revision": 1, "reason": "approved", "by": "forged"}
    assert allowed("POST", ACTIONS, json=sign) == ["reviewer"]
    assert allowed("POST", "/forms/experiments/fluid", data=sign) == ["reviewer"]
    assert allowed("POST", ACTIONS, json={"action": "archive", "reason": "filed"}) == ["operator"]
    assert http.get("/readyz").is_success

    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    assert "PRECEDE_TOKEN" in precede("status", code=1)
    monkeypatch.setenv("PRECEDE_TOKEN", token := precede("user", "token", "viewer", *db).strip())
    assert precede("status", "fluid", "--json")["sign_offs"][0]["by"] == "reviewer"
    assert precede("user", "list", *db, "--json")[-1]["tokens"] == ["default"]
    precede("user", "revoke", "viewer", *db)
    assert "log in" in precede("status", code=1)

    log = precede("audit", "show", *db)
    assert "other plan operator" in log and "forged" not in log
    for secret in (token, "long enough", "argon2"):
        assert secret not in log + daemon.log.read_text()
    assert daemon.verify()["ok"]


@EMBEDDED
def test_logins_are_throttled_and_sessions_end(daemon, precede):
    daemon.add("engineer", "operator")
    daemon.add("quality", "reviewer")

    def log_in(name, password="long enough", wanted="/audit"):
        return daemon.http.post("/login", data={"name": name, "password": password, "next": wanted})

    assert [log_in("quality", "guess").status_code for _ in range(6)] == [401] * 5 + [429]
    assert "try again in" in log_in("quality").text
    assert log_in("engineer", wanted="//example.org").headers["location"] == "/"
    answer = log_in("engineer")
    assert (answer.headers["location"], "HttpOnly" in answer.headers["set-cookie"]) == (
        "/audit",
        True,
    )
    assert daemon.http.get("/audit").is_success
    for foreign in (
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert daemon.http.post("/api/experiments", json=plan(), headers=foreign).status_code == 403

    kept = dict(daemon.http.cookies)
    daemon.http.post("/logout")
    daemon.http.cookies.update(kept)
    assert daemon.http.get("/api/audit").status_code == 401
    daemon.http.cookies.clear()
    log_in("engineer")
    precede("user", "remove", "engineer", "--db", daemon.db)
    assert daemon.http.get("/api/audit").status_code == 401


@EMBEDDED
def test_a_rig_may_publish_only_its_own_events(daemon, connect, precede):
    daemon.create(plan())
    daemon.create(mapped(topic="cell/{unit}", age="n", fails_below=1) | {"id": "cells"})
    stranger = connect(daemon.mqtt_port)
    made = precede("user", "add", "oven", "--role", "rig", "--db", daemon.db, "--json")["password"]
    daemon.add("gateway", "rig", "--topic", "cell/A1")
    until(lambda: not stranger.client.is_connected(), "the hang-up")
    where = ["-h", "127.0.0.1", "-p", str(daemon.mqtt_port), "-t", "x", "-m", "x"]
    for login in ([], ["-u", "oven", "-P", "guess"]):
        said = subprocess.run([program("mosquitto_pub"), *where, *login], capture_output=True)
        assert b"not authorised" in said.stderr

    oven = connect(daemon.mqtt_port, "#", login=("oven", made), client_id="same")
    other = connect(daemon.mqtt_port, login=("gateway", "long enough"), client_id="same")
    for topic in ("precede/fluid/decision", "precede/checkpoint", "cell/A2", "cell/A1"):
        other.send(topic, {"n": 1, "value": 0}, retain=True)
    other.send("precede/fluid/events/oven", FLUID[:5])
    assert oven.hear("precede/fluid/receipts/gateway")["code"] == "not_authorised"
    heard = {m.topic for m in oven.messages if b'"n": 1' in m.payload or b'"age": ' in m.payload}
    assert heard == {"cell/A1"}
    assert [daemon.get(name)["failures"]["old"] for name in ("fluid", "cells")] == [0, 1]
    assert {alert["kind"] for alert in daemon.get("cells")["alerts"]} == {"refused", "uncounted"}

    with Rig("fluid", "oven", f"mqtt://oven:{made}@127.0.0.1:{daemon.mqtt_port}") as rig:
        rig.send(FLUID[:5])
        assert rig.wait_for_stop(30)["verdict"] == "reject"
        precede("user", "remove", "oven", "--db", daemon.db)
        until(lambda: not oven.client.is_connected(), "the hang-up")
        rig.send(failure("A6", 2))
        until(lambda: "refused the connection" in (rig.trouble or ""), "the refusal")


def test_nothing_is_exposed_without_credentials(make_daemon, precede):
    daemon = make_daemon()
    serve = ["serve", "--db", daemon.db]
    assert "--role operator" in precede(*serve, "--http", "0.0.0.0:0", code=1)
    assert "--role operator" in precede(*serve, "--host", "lab.example", code=1)
    login = daemon.add("engineer", "operator")
    assert "--role rig" in precede(*serve, "--listen", "0.0.0.0:0", code=1)

    daemon.start("--host", "lab.example")  # as behind a proxy
    hosts = ("lab.example:443", "other.example")
    assert [daemon.http.get("/", headers=login | {"Host": h}).status_code for h in hosts] == [
        200,
        403,
    ]
    precede("user", "remove", "engineer", "--db", daemon.db)
    assert daemon.http.get("/api/audit").status_code == 401
