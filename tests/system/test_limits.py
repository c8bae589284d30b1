"""A daemon with little memory, given too much, and given nonsense.

The daemon may grow by only 256 MiB. Good events, plans, files and requests are also damaged at
random, and `FUZZ=30 make test` tries thirty times as many.
"""

import asyncio
import io
import json
import random
import resource
import zipfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from monitor.mqtt.embedded.broker import EmbeddedBroker
from monitor.mqtt.packets import Publication
from monitor.mqtt.topics import Topics
from monitor.recording.writer import MAX_BACKLOG_BYTES, Writer
from monitor.schema.settings import Settings
from tests.support import fuzzing
from tests.support.samples import DECISION, EVENTS, FLUID, RECEIPTS, plan
from tests.support.servers import until

MIB = 1 << 20


def cap_memory(daemon, more=256 * MIB):
    """What it has now, and this much more. Threads' stacks count, at 8 MiB each."""
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    limit = int(status.split("VmData:")[1].split()[0]) * 1_024 + more
    resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (limit, limit))


def still_decides(daemon, connect):
    rig = connect(daemon.mqtt_port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    daemon.verify()
    return rig.hear(DECISION)["verdict"] == "reject" and "Traceback" not in daemon.log.read_text()


def test_messages_past_the_limits(daemon, connect):
    daemon.create(plan())
    cap_memory(daemon)
    rig = connect(daemon.mqtt_port, RECEIPTS, window=0)
    for payload in [b" " * (15 * MIB)] * 24 + [
        b"[" * 200_000,
        b"[" * 18 + b"]" * 18,
        b"9" * 200_000,
    ]:
        rig.publish(EVENTS, payload)
    rig.hear(RECEIPTS, 27)
    assert [r["code"] for r in rig.heard(RECEIPTS)] == ["too_large"] * 24 + ["malformed_json"] * 3
    assert still_decides(daemon, connect)


@pytest.mark.parametrize("daemon", ["mosquitto"], indirect=True)
def test_a_flood_of_refusals_is_answered_but_cannot_fill_the_log(daemon, connect):
    daemon.create(plan())
    cap_memory(daemon)
    rig = connect(daemon.mqtt_port, "precede/fluid/receipts/broken", window=0)
    for _ in range(1_500):
        rig.publish("precede/fluid/events/broken", b"x" * 16_384)
    until(lambda: len(rig.messages) == 1_500)
    logged = [r["entry"] is not None for r in rig.heard("precede/fluid/receipts/broken")]
    assert 15 * MIB < logged.count(True) * 16_384 <= 16 * MIB
    assert still_decides(daemon, connect)


def test_requests_past_the_limits(make_daemon, connect):
    daemon = make_daemon().start(PRECEDE_MAX_EXPERIMENTS="2")
    daemon.create(plan())
    cap_memory(daemon)
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * (300 * MIB))

    def starting(body):
        return daemon.http.post("/api/experiments", json=body)

    def uploading(data):
        return daemon.http.post(
            "/forms/upload", files={"file": ("x", data)}, data={"baseline": "a"}
        )

    many = {f"g{k}": 5 for k in range(21)}
    for response, status, cause in [
        (starting(plan("x", groups={"old": 10**9, "new": 10})), 422, "5,000"),
        (starting(plan("x", {"r": 1_000}, groups={"old": 5_000, "new": 5_000})), 422, "too large"),
        (starting(plan("x", groups=many, baseline="g0")), 422, "group"),
        (starting(plan("x", title=json.loads("[" * 20 + "]" * 20))), 422, "nested more than 16"),
        (starting(plan("x", title="x" * MIB)), 413, "1,048,576"),
        (uploading(bomb.getvalue()), 422, "limit"),
        (uploading(b"g,age,count\na,1,999999999\nb,2,1"), 422, "limit"),
        (uploading(b"1,2\n" * (2 * MIB)), 422, "limit"),
        (starting(plan("second")), 201, "second"),
        (starting(plan("third")), 409, "max_experiments"),
    ]:
        assert (response.status_code, cause in response.text) == (status, True), response.text
    assert still_decides(daemon, connect)


@pytest.mark.parametrize("daemon", ["embedded", "embedded+postgres"], indirect=True)
def test_no_request_meets_a_server_error(daemon, connect):
    daemon.create(plan())
    rng, statuses = random.Random(1), Counter()

    def request(method, path, **options):
        response = daemon.http.request(method, path, **options)
        assert response.status_code < 500, (path, options, daemon.log.read_text()[-2_000:])
        statuses[response.status_code] += 1

    def odd():
        return str(rng.choice(fuzzing.ODD)).encode(errors="replace").decode()

    imports = [{"plan": plan(), "by": "dana", "reason": "why", "events": {"": FLUID[:3]}}]
    for path, seeds in {"/api/experiments": fuzzing.PLANS[:4], "/api/imports": imports}.items():
        for k, body in enumerate(fuzzing.cases(seeds, 40)):
            request("POST", path, content=body.replace(b'"fluid"', f'"{path[5]}{k}"'.encode()))
    pairs = zip(*(fuzzing.cases(s, 100) for s in (fuzzing.EVENTS, fuzzing.ACTIONS)), strict=True)
    for k, (event, action) in enumerate(pairs):
        if k % 20 == 0:
            daemon.create(plan(name := f"acted{k}"))
            request("POST", f"/api/experiments/{name}/events/rig", json=FLUID[:4])
        request("POST", f"/api/experiments/{name}/events/rig", content=event)
        request("POST", f"/api/experiments/{name}/actions", content=action)
    pages = "/ /new /audit /login /static/X /experiments/X /experiments/X/why /api/audit"
    pages += " /api/experiments /api/experiments/X/audit /api/experiments/X/export"
    forms = "/forms/experiments/X /forms/start /login /api/experiments/X/events/X"
    keys = "q view page step after before limit offset kind actor since until format next"
    keys += " experiment action unit group age by reason type plan name password"
    for _ in range(200 * fuzzing.EFFORT):
        path = rng.choice(f"{pages} {forms}".split())
        fields = {key: odd() for key in rng.sample(keys.split(), 4)}
        how = {"method": "POST", "data": fields} if path in forms.split() else {"method": "GET"}
        target = rng.choice([name, name, quote(odd(), safe="") or "-"])
        request(path=path.replace("X", target), params=fields, **how)
    assert statuses.keys() >= {200, 201, 404, 422}
    assert still_decides(daemon, connect)


def test_a_payload_sent_as_another_rig_counts_towards_the_backlog():
    async def flood():
        writer, topics = Writer(None, None, Settings()), Topics("precede")
        broker = EmbeddedBroker(None, None, None, topics, writer, None, None)
        broker._authoriser.may_publish = lambda *_: False
        for _ in range(MAX_BACKLOG_BYTES >> 20):
            broker.take(
                SimpleNamespace(name="oven", account=None),
                Publication(EVENTS, b" " * 2**20, 1, False),
            )
        return writer.has_room

    assert not asyncio.run(flood())
