"""Brokers with limits, clients that the embedded broker cannot take, and a pooler.

A relay in front of Mosquitto imitates the limits of AWS IoT Core, RabbitMQ and Azure Event Grid.
"""

import json
import socket
import sqlite3
import subprocess
from base64 import b64encode
from contextlib import closing

import mqtt5
import pytest

from monitor.rig import Rig
from tests.support.proxy import Proxy
from tests.support.samples import DECISION, EVENTS, FLUID, RECEIPTS, STATUS, alive, plan
from tests.support.servers import IS_ROOT, Server, free_port, program, until

embedded_only = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
HELLO = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x"


def publish(daemon, *flags):
    where = ["-h", "127.0.0.1", "-p", str(daemon.mqtt_port)]
    return subprocess.run([program("mosquitto_pub"), *where, *flags], timeout=30).returncode


@pytest.mark.parametrize("daemon", ["websockets", "aedes"], indirect=True)
def test_the_rig_client_and_the_doctor_take_the_same_url(daemon, precede):
    daemon.create(plan())
    stops = []
    with Rig("fluid", "rig", daemon.broker_url(), on_stop=stops.append) as rig:
        for event in FLUID[:5]:
            rig.failure(event["group"], event["unit"], event["age"])
        assert until(lambda: stops)[0]["verdict"] == "reject"
    flags = "--db", daemon.db, "--url", daemon.url, "--broker", daemon.broker_url(), "--json"
    said = {check["part"]: check["message"] for check in precede("doctor", *flags)["checks"]}
    is_old = daemon.broker_url().startswith("mqtt:")
    assert said["broker"].endswith("MQTT 3.1.1" if is_old else "MQTT 5 over WebSockets")
    assert is_old or "up to 16,777,216 bytes, 2,000 at a time" in said["limits"]


@embedded_only
@pytest.mark.parametrize("version", ["mqttv311", "mqttv31"])
def test_a_retained_message_outlives_a_client_that_hangs_up_at_once(daemon, connect, version):
    daemon.create(plan())
    watcher = connect(daemon.mqtt_port, EVENTS)
    for age in range(1, 21):
        flags = "-V", version, "-r", "-t", EVENTS, "-m", json.dumps(alive(age))
        assert publish(daemon, *flags) == 0
    assert watcher.hear(EVENTS, 20)["age"] == 20
    assert connect(daemon.mqtt_port, "precede/+/events/#").hear(EVENTS)["age"] == 20


@embedded_only
def test_acknowledgements_keep_their_order(daemon):
    def packet(topic, number):
        body = len(topic).to_bytes(2) + topic.encode() + number.to_bytes(2) + b"{}"
        return bytes([0x32, len(body)]) + body

    with socket.create_connection(("127.0.0.1", daemon.mqtt_port), timeout=60) as client:
        client.sendall(HELLO + packet(EVENTS, 1) + packet("other", 2))
        client.shutdown(socket.SHUT_WR)
        answers = client.makefile("rb").read()
    assert answers == b"\x20\x02\x00\x00" + b"\x40\x02\x00\x01" + b"\x40\x02\x00\x02"


@embedded_only
def test_each_client_that_is_turned_away_is_told_and_logged_once(daemon):
    upgrade = b"GET /mqtt HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Key: %s\r\n\r\n"
    answers = {
        mqtt5.ConnectPacket("new", username="a", password=b"b").write(): b"\x20\x03\x00\x84",
        upgrade % b64encode(bytes(16)): b"HTTP/1.1 400",
        b"\x16\x03\x01": b"",
    }
    for request, answer in [*answers.items()] * 3:
        with socket.create_connection(("127.0.0.1", daemon.mqtt_port), timeout=60) as client:
            client.sendall(request)
            assert client.makefile("rb").read().startswith(answer)
    assert daemon.stop() == 0
    causes = [line["cause"] for line in daemon.logged() if "turned away" in line["event"]]
    words = "MQTT 5", "WebSockets", "TLS"
    assert all(word in cause for word, cause in zip(words, causes, strict=True))


@embedded_only
def test_a_full_writer_answers_pings_and_loses_nothing_to_a_reused_client_id(daemon, connect):
    daemon.create(plan())
    rig = connect(daemon.mqtt_port, RECEIPTS, window=0)
    with closing(sqlite3.connect(daemon.folder / "precede.db", 30, isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        for _ in range(32):
            rig.publish("precede/other/events/rig", b" " * (1 << 21))
        until(lambda: daemon.metric("precede_writer_backlog") >= 32)
        rig.publish("precede/other/events/rig", b" " * (1 << 21))
        until(lambda: daemon.metric("precede_writer_backlog") >= 33)
        for event in FLUID[:2]:
            assert publish(daemon, "-i", "same", "-t", EVENTS, "-m", json.dumps(event)) == 0
        with socket.create_connection(("127.0.0.1", daemon.mqtt_port), timeout=30) as client:
            client.sendall(HELLO + b"\xc0\x00")
            assert client.makefile("rb").read(6)[4:] == b"\xd0\x00"
    assert [rig.hear(RECEIPTS, k)["events"][0]["age"] for k in (1, 2)] == [0.49, 0.64]


@pytest.mark.parametrize("daemon", ["websockets"], indirect=True)
def test_a_property_that_paho_cannot_read_holds_nothing_up(daemon, connect):
    daemon.create(plan())
    marked = "-V", "5", "-q", "1", "-D", "publish", "user-property", "k", "\ufeffv"
    assert publish(daemon, *marked, "-t", EVENTS, "-m", json.dumps(FLUID[:5])) == 0
    assert until(lambda: daemon.get("fluid")["decision"])["verdict"] == "reject"


@pytest.mark.parametrize("broker", ["mosquitto", "websockets"])
def test_a_receipt_is_cut_to_the_brokers_limit(request, broker, make_daemon, connect):
    mosquitto = request.getfixturevalue(broker).start("max_packet_size 131072")
    daemon = make_daemon(mosquitto).start()
    daemon.create(plan())
    rig = connect(mosquitto.port, RECEIPTS, DECISION)
    rig.send(EVENTS, [alive(k / 10_000) for k in range(1, 3_501)])
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"
    cut = rig.hear(RECEIPTS)
    assert (cut["status"], cut["events"], cut["events_omitted"]) == ("stored", [], 3_500)
    assert "no broker" not in daemon.log.read_text()


@pytest.mark.parametrize(
    ("broker", "setting", "cause"),
    [
        ("mosquitto", "retain_available false", "set retain_available true"),
        ("websockets", "retain_available false", "set retain_available true"),
        ("mosquitto", "max_qos 0", "only QoS 0"),
    ],
)
def test_a_broker_that_cannot_do_the_job_is_refused(request, broker, setting, cause, make_daemon):
    daemon = make_daemon(request.getfixturevalue(broker).start(setting))
    daemon.launch_with()
    assert daemon.process.wait(60) == 1
    assert cause in daemon.log.read_text()


class Strict(Proxy):
    """Mosquitto, with the habits that the documents of AWS IoT and RabbitMQ describe."""

    most_filters = 0

    def edit(self, data):
        edited, start = b"", 0
        while start < len(data):
            packet, length = mqtt5.read(memoryview(data)[start:])
            raw, start = data[start : start + length], start + length
            if isinstance(packet, mqtt5.ConnAckPacket):
                resumed, limits = packet.session_present, {"max_qos": mqtt5.QoS.AT_LEAST_ONCE}
                raw = mqtt5.ConnAckPacket(
                    session_present=resumed, session_expiry_interval=3_600, **limits
                ).write()
            if isinstance(packet, mqtt5.SubscribePacket):
                self.most_filters = max(self.most_filters, len(packet.topic_filters))
                assert all(one.max_qos.value < 2 for one in packet.topic_filters)
                never = {"retain_handling": mqtt5.RetainHandling.SEND_NEVER}
                filters = [
                    mqtt5.TopicFilter(f.pattern, max_qos=f.max_qos, **never)
                    if "+" in f.pattern
                    else f
                    for f in packet.topic_filters
                ]
                raw = mqtt5.SubscribePacket(packet.packet_id, filters).write()
            edited += raw
        return edited


def test_a_broker_with_a_short_memory_and_nothing_retained_for_a_wildcard(
    mosquitto, make_daemon, connect, cleanup
):
    cleanup.callback((strict := Strict(mosquitto.start().port)).close)
    daemon = make_daemon(strict).start()
    for name in ("fluid", *(f"e{k}" for k in range(11))):
        daemon.create(plan(name))
    daemon.stop()
    connect(mosquitto.port).send(DECISION, {"action": "stop"}, retain=True)
    daemon.start()
    rig = connect(mosquitto.port, DECISION, STATUS)
    rig.hear(STATUS)
    assert (rig.heard(DECISION), strict.most_filters) == ([], 8)
    assert "backlog for only 1 h" in daemon.log.read_text()


@pytest.mark.parametrize("mode", ["transaction", "session"])
def test_a_pooler_must_keep_sessions(mode, postgres, make_daemon, cleanup, tmp_path):
    url, port, pooler = postgres.new_database(), free_port(), Server()
    settings = postgres.folder / f"pgbouncer-{port}.ini"
    settings.write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=lab\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        f"pool_mode = {mode}\nignore_startup_parameters = options\n"
    )
    cleanup.callback(pooler.kill)
    user = ["--user", "nobody"] * IS_ROOT
    pooler.launch([program("pgbouncer"), *user, settings], tmp_path / "pooler.log")
    pooler.wait_for_port(port)
    daemon = make_daemon(db=url.replace(f":{postgres.port}/", f":{port}/"))
    if mode == "session":
        assert daemon.start().create(plan())["state"] == "running"
    else:
        daemon.launch_with()
        assert daemon.process.wait(60) == 1
        assert "pool_mode = session" in daemon.log.read_text()
