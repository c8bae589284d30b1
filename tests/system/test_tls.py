"""TLS, client certificates and passwords, with certificates made here."""

from datetime import UTC, datetime, timedelta

import httpx
import pytest

from monitor.rig import Rig
from tests.support.certificates import Authority
from tests.support.samples import FLUID, plan
from tests.support.servers import ROOT, free_port, until


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path)


def stop_through(broker, name="oven"):
    with Rig("fluid", name, broker) as rig:
        rig.send(FLUID[:5])
        return rig.wait_for_stop(60)["verdict"]


def trouble_with(broker):
    with Rig("fluid", "nobody", broker) as rig:
        return until(lambda: rig.trouble != "not connected yet" and rig.trouble)


def test_the_pages_and_the_embedded_broker(make_daemon, ca, precede, tmp_path, monkeypatch):
    daemon, (cert, key) = make_daemon(), ca.issue("daemon")
    daemon.add("oven", "rig")
    daemon.http.base_url = url = daemon.url.replace("http:", "https:")
    daemon.start("--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca.file)
    with pytest.raises(httpx.TransportError):
        httpx.get(daemon.url, trust_env=False)
    assert "certificate verify failed" in precede("status", "--url", url, code=1)
    monkeypatch.setenv("PRECEDE_CA", str(ca.file))
    precede("start", ROOT / "examples/fluid.toml", "--url", url)

    where = f"127.0.0.1:{daemon.mqtt_port}?ca={ca.file}"
    forged = "&cert={}&key={}".format(*Authority(tmp_path, "other").issue("oven"))
    assert "refused the connection" in trouble_with(f"mqtts://{where}")
    assert trouble_with(f"mqtts://{where}{forged}")
    assert "verify failed" in trouble_with(f"mqtts://127.0.0.1:{daemon.mqtt_port}")
    assert daemon.get("fluid")["rigs"] == {}
    with Rig("fluid", "oven", f"mqtts://oven:long%20enough@{where}") as rig:
        rig.alive(0.01)
        assert rig.flush(60)
    assert (
        stop_through(f"mqtts://{where}" + "&cert={}&key={}".format(*ca.issue("oven"))) == "reject"
    )


def secure(mosquitto, ca, *settings, **issue):
    """The address of a second listener, which wants TLS."""
    port, (cert, key) = free_port(), ca.issue("broker", **issue)
    files = f"cafile {ca.file}", f"certfile {cert}", f"keyfile {key}"
    mosquitto.start(f"listener {port} 127.0.0.1", *files, *settings, login=("lab", "broker-s3cret"))
    return f"127.0.0.1:{port}?ca={ca.file}"


def test_an_outside_broker_that_wants_a_certificate(mosquitto, make_daemon, ca):
    where = secure(mosquitto, ca, "require_certificate true", "use_identity_as_username true")
    own, rigs = ("&cert={}&key={}".format(*ca.issue(name)) for name in ("precede", "oven"))
    daemon = make_daemon(mosquitto).start("--broker", f"mqtts://{where}", ready=False)
    until(lambda: "no broker" in daemon.log.read_text())
    daemon.stop()
    daemon.start("--broker", f"mqtts://{where}{own}").create(plan())
    assert stop_through(f"mqtts://{where}{rigs}") == "reject"


@pytest.mark.parametrize(
    ("issue", "cause"),
    [
        ({"host": "other.example"}, "mismatch"),
        ({"not_after": datetime.now(UTC) - timedelta(days=1)}, "expired"),
    ],
    ids=["misnamed", "expired"],
)
def test_a_broker_with_a_bad_certificate_is_not_used(mosquitto, make_daemon, ca, issue, cause):
    broker = f"mqtts://lab:broker-s3cret@{secure(mosquitto, ca, **issue)}"
    daemon = make_daemon(mosquitto).start("--broker", broker, ready=False)
    until(lambda: cause in daemon.http.get("/readyz").json()["broker"])


def test_no_secret_reaches_a_log_a_page_or_the_audit(
    mosquitto, postgres, make_daemon, ca, precede, monkeypatch
):
    broker = f"mqtts://lab:broker-s3cret@{secure(mosquitto, ca)}"
    db = postgres.new_database().replace("lab@", "lab:db-s3cret@") + "?password=query-s3cret"
    daemon = make_daemon(mosquitto, db)
    hook = f"http://hook:hook-s3cret@127.0.0.1:{free_port()}/path-s3cret"
    daemon.http.headers.update(daemon.add("dana", "operator", password="dana-s3cret"))
    token = precede("user", "token", "dana", "--db", db).strip()
    monkeypatch.setenv("PRECEDE_TOKEN", token)
    daemon.start("--broker", broker, "--notify", hook, "--log-level", "debug").create(plan())
    assert stop_through(broker) == "reject"
    until(lambda: "notif" in daemon.log.read_text())
    daemon.http.get("/api/audit", auth=("dana", "wrong-s3cret"))
    told = [precede("doctor", "--db", db, "--broker", broker, "--url", daemon.url)]
    mosquitto.kill()
    until(lambda: "no broker" in daemon.log.read_text())
    pages = "/", "/readyz", "/metrics", "/api/audit", "/api/experiments/fluid/report"
    told += [daemon.http.get(page).text for page in pages]
    told += [
        daemon.log.read_text(),
        precede("audit", "show", "--db", db.replace("?", "x?"), code=1),
    ]
    for text in told:
        assert "s3cret" not in text
        assert token not in text


def test_a_key_that_does_not_match_is_named(ca, make_daemon):
    (cert, _), (_, key) = ca.issue("one"), ca.issue("two")
    (daemon := make_daemon()).launch_with("--tls-cert", cert, "--tls-key", key)
    assert daemon.process.wait(60) == 1
    assert "a key must match" in daemon.log.read_text()


@pytest.mark.parametrize(
    "line",
    [
        'db = "host=127.0.0.1 password=s3cret"',
        'db = "postgresql:/lab:s3cret@127.0.0.1/lab"',
        'db = "postgresql://lab:a@s3cret@127.0.0.1/lab"',
        r'db = "postgresql://lab:\s3cret@127.0.0.1/lab"',
        "token = s3cret",
    ],
)
def test_a_mistyped_setting_is_not_echoed(line, precede, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (config := tmp_path / "precede.toml").write_text(line)
    assert "s3cret" not in precede("user", "list", "--config", config, code=1)
    assert list(tmp_path.glob("*s3cret*")) == []
