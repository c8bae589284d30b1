"""`precede doctor` names each fault that is put in its way."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from monitor.cli import main
from monitor.review.checkpoints import Key
from monitor.store.database import Database
from tests.support.certificates import Authority
from tests.support.samples import mapped
from tests.support.servers import free_port


@pytest.fixture
def doctor(capsys):
    """Gives what is not fine, by part."""

    def doctor(daemon, *flags):
        if daemon.mosquitto:
            flags = "--broker", f"127.0.0.1:{daemon.mqtt_port}", *flags
        else:
            flags = "--listen", f"127.0.0.1:{daemon.mqtt_port}", *flags
        with pytest.raises(SystemExit) as ended:
            main(["doctor", "--json", "--db", daemon.db, "--url", daemon.url, *map(str, flags)])
        report = json.loads(capsys.readouterr().out)
        assert ended.value.code == (not report["ok"])
        wrong = (c for c in report["checks"] if c["result"] != "ok" and c["part"] != "disk")
        return {check["part"]: f"{check['result']}: {check['message']}" for check in wrong}

    return doctor


@pytest.mark.parametrize("daemon", ["embedded", "mosquitto+postgres"], indirect=True)
def test_a_sound_lab_and_a_daemon_on_another_database(daemon, doctor, tmp_path):
    assert doctor(daemon) == {}
    Database(other := str(tmp_path / "other.db"), create=True).close()
    assert doctor(daemon, "--db", other) == {
        "events": f"failed: a daemon answered, but not from {other}",
        "daemon": f"failed: it serves another database than {other}",
    }


def test_nothing_running(mosquitto, make_daemon, doctor, tmp_path, monkeypatch):
    old = datetime.now(UTC) - timedelta(days=2)
    cert, key = Authority(tmp_path).issue("old", not_after=old)
    monkeypatch.setenv("PRECEDE_TLS_CERT", str(cert))
    monkeypatch.setenv("PRECEDE_TLS_KEY", str(key))
    found = doctor(make_daemon(mosquitto))
    for part, cause in {
        "database": "there is no database",
        "key": "there is none",
        "certificate": f"expired on {old:%Y-%m-%d}",
        "broker": "the connection was refused",
        "daemon": "no daemon answers",
        "events": "no broker answers",
    }.items():
        assert cause in found[part]


def test_a_broker_with_its_defaults_and_a_wrong_prefix(mosquitto, make_daemon, doctor):
    daemon = make_daemon(mosquitto.start("max_queued_messages 1000")).start()
    found = doctor(daemon, "--prefix", "other")
    assert found.keys() == {"backlog", "events"}
    assert "set max_queued_messages 0" in found["backlog"]
    assert "with the prefix other" in found["events"]


def test_a_wrong_key_no_acl_a_short_certificate_and_no_readings(
    mosquitto, make_daemon, doctor, tmp_path
):
    authority, port = Authority(tmp_path), free_port()
    cert, key = authority.issue("broker", not_after=datetime.now(UTC) + timedelta(days=5))
    secure = f"listener {port} 127.0.0.1", f"certfile {cert}", f"keyfile {key}"
    daemon = make_daemon(mosquitto.start(*secure)).start()
    daemon.create(mapped(topic="cell/{unit}", age="n", fails_below=1))
    Key(other := tmp_path / "other.key", create=True)
    rig = f"mqtt://oven:secret@127.0.0.1:{mosquitto.port}"
    broker = f"mqtts://127.0.0.1:{port}"
    found = doctor(
        daemon, "--key", other, "--rig", rig, "--broker", f"{broker}?ca={authority.file}"
    )
    assert found.keys() == {"key", "access", "certificate", "readings"}
    assert "the rig oven could publish a stop" in found["access"]
    assert "name that with ?ca=FILE" in doctor(daemon, "--broker", broker)["broker"]
