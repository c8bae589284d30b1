"""Notifications, to a web server and a mail server on loopback."""

import json
import sys
import threading
from contextlib import suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller

from monitor.cli import main
from tests.support.samples import FLUID, plan
from tests.support.servers import free_port, until


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if "hang" in self.path:
            self.server.ending.wait()
        code = self.server.answer(body)
        if code == 200:
            self.server.taken.setdefault(self.path, []).append(body)
        self.send_response(code)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(cleanup):
    server = cleanup.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Hook))
    server.taken, server.answer = {}, lambda _: 200
    server.address, server.ending = f"127.0.0.1:{server.server_port}", threading.Event()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    cleanup.callback(server.shutdown)
    cleanup.callback(server.ending.set)
    return server


def decide(daemon, name="fluid", **changes):
    daemon.create(plan(name, **changes))
    events = [e | {"group": changes.get("baseline", "old")} for e in FLUID[:5]]
    daemon.http.post(f"/api/experiments/{name}/events/rig", content="not an event")
    daemon.http.post(f"/api/experiments/{name}/events/rig", json=events).raise_for_status()


def test_a_webhook_chat_and_mail_each_get_what_they_ask_for(make_daemon, hook, cleanup, tmp_path):
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    inbox, port = Inbox(), free_port()
    mail = Controller(inbox, hostname="127.0.0.1", port=port)
    mail.start()
    cleanup.callback(mail.stop)
    (tmp_path / "settings.toml").write_text(f"""
        [[notify]]
        url = "http://{hook.address}/plain"
        [[notify]]
        url = "json://{hook.address}/apprise"
        on = ["refused"]
        [[notify]]
        url = "http://{hook.address}/elsewhere"
        experiments = ["battery-*"]
        [[notify]]
        url = "mailto://127.0.0.1:{port}?from=precede@example.org&to=lab@example.org&mode=insecure"
        on = "decision"
    """)
    daemon = make_daemon().start("--config", tmp_path / "settings.toml")
    decide(daemon, baseline="<b>old</b>", groups={"<b>old</b>": 10, "new": 10})
    until(lambda: inbox and len(hook.taken.get("/plain", ())) == 2 and "/apprise" in hook.taken)
    until(lambda: all(line.endswith(" 0.0") for line in waiting(daemon)))

    told = {body["kind"]: body for body in hook.taken["/plain"]}
    assert told["decision"]["decision"] == daemon.get("fluid")["decision"]
    assert told["alert"]["alert"]["kind"] == "refused" and "<" not in told["decision"]["text"]
    assert [body["title"] for body in hook.taken["/apprise"]] == ["fluid: alert (refused)"]
    assert ([m["Subject"] for m in inbox], len(hook.taken)) == (
        ["fluid: stop, new lasts longer than <b>old</b>"],
        2,
    )
    assert inbox[0].get_content_type() == "text/plain" and "<b>old</b>" in inbox[0].get_content()


def waiting(daemon):
    lines = daemon.http.get("/metrics").text.splitlines()
    return [line for line in lines if line.startswith("precede_notifications_waiting")]


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_targets_that_fail_or_hang_lose_nothing_and_hold_up_nothing(
    make_daemon, hook, connect, request, database
):
    db = request.getfixturevalue("postgres").new_database() if database == "postgres" else None
    flags = [f"--notify=http://lab:s3cret@{hook.address}/{path}" for path in ("s3cret", "hang")]
    daemon, hook.answer = make_daemon(db=db).start(*flags), lambda _: 503
    watcher = connect(daemon.mqtt_port, "precede/+/decision")
    for name in ("first", "second"):
        decide(daemon, name)
        assert watcher.hear(f"precede/{name}/decision")["verdict"] == "reject"
    until(lambda: "HTTP 503" in daemon.log.read_text())
    assert daemon.http.get("/readyz").is_success
    assert 'precede_notifications_waiting{target="http-1"} 4.0' in waiting(daemon)
    assert daemon.stop() == 0

    hook.answer = lambda body: (
        400 if body["title"] == "first: stop, new lasts longer than old" else 200
    )
    daemon.start(*flags)
    until(lambda: len(hook.taken.get("/s3cret", ())) == 3, "all but the one that is refused")
    hook.answer = lambda _: 200
    until(lambda: len(hook.taken["/s3cret"]) == 4)
    assert hook.taken["/s3cret"][0]["title"] == "second: stop, new lasts longer than old"
    assert "s3cret" not in daemon.log.read_text() + daemon.http.get("/api/audit").text


def test_trying_the_targets(precede, hook, monkeypatch, capsys):
    assert precede("notify", "--notify", f"json://{hook.address}") == "json-1: sent\n"
    assert "not sent to http-1" in precede(
        "notify", "--notify", f"http://127.0.0.1:{free_port()}", code=1
    )
    for url, cause in [("nosuch://s3cret", "cannot use the URL of nosuch-1"), ("s3cret", "URLs")]:
        error = precede("notify", "--notify", url, code=1)
        assert cause in error and "s3cret" not in error
    hook.answer = lambda _: 500
    with suppress(SystemExit):
        main(["notify", "--notify", f"ntfy://{hook.address}/s3cret?mode=private"])
    assert "***" in (told := capsys.readouterr().out) and "s3cret" not in told
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "needs Apprise" in precede("notify", "--notify", f"json://{hook.address}", code=1)
