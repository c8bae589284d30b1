"""Listening to rigs, and seeing which topics are heard, through real brokers."""

import html
import json
import tomllib
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from tests.support.samples import CELL, mapped
from tests.support.servers import until

BLOCK = {"topic": "cell/{unit}", "age": "n", "value": "ah", "fails_below": "FILL IN"}


def on_the_page(daemon, topic, seconds=1, **options):
    return daemon.http.post("/forms/listen", data={"topic": topic, "seconds": seconds}, **options)


def while_publishing(rig, listen):
    """Gives what `listen` does, and the last age that was sent."""
    with ThreadPoolExecutor(1) as pool:
        listening, age = pool.submit(listen), 0
        while not listening.done():
            age += 1
            for unit in ("A1", "B1"):
                rig.send(f"cell/{unit}", {"n": age, "ah": 1.5, "by": "<b>"})
            wait([listening], timeout=0.05)
        return listening.result(), age


def ages(daemon):
    return {unit["unit"]: unit["age"] for unit in daemon.get("fluid", "/units") if unit["age"]}


def test_listening_proposes_a_block_and_leaves_the_daemon_alone(daemon, connect, precede, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(mapped(**CELL)))
    started = precede("start", tmp_path / "plan.json", "--url", daemon.url)
    assert ("readings on cell/A1, cell/A2" in started, "events/RIG" in started) == (True, False)
    assert "any of the plan's 6 topics" in precede("status", "fluid", "--url", daemon.url)
    rig = connect(daemon.mqtt_port, "#")

    def listen_both_ways():
        command = "listen", "#", "--broker", daemon.broker_url(), "--seconds", 0.7, "--json"
        return precede(*command), on_the_page(daemon, "cell/+", 0.7).json()["html"]

    (heard, shown), age = while_publishing(rig, listen_both_ways)
    assert tomllib.loads(heard["block"]) == {"readings": [BLOCK]}
    assert [topic["topic"] for topic in heard["topics"]] == ["cell/A1", "cell/B1"]
    assert ('topic = "cell/{unit}"' in html.unescape(shown), "<b>" in shown) == (True, False)

    rig.send("cell/A1", {"n": age + 1, "ah": 1.5})
    until(lambda: ages(daemon) == {"A1": age + 1, "B1": age})
    assert {message.topic.partition("/")[0] for message in rig.messages} == {"cell", "precede"}
    assert [line for line in daemon.logged() if line["level"] != "info"] == []
    status = precede("status", "fluid", "--url", daemon.url)
    assert "heard on 2 of 6 topics: cell/A1, cell/B1" in status
    assert "4 of the plan's 6 topics: cell/A2, cell/A3, cell/B2, cell/B3." in status

    assert "capital" in on_the_page(daemon, "Cell/#", 0.1).json()["detail"]
    assert "write +" in on_the_page(daemon, "cell/#/x").json()["detail"]
    for seconds in (61, "nan", "soon"):
        assert on_the_page(daemon, "#", seconds).status_code == 422
    quiet = "listen", "Cell/#", "--broker", daemon.broker_url(), "--seconds", 0.1
    assert "Nothing was heard" in precede(*quiet, code=1)
    daemon.kill()
    if not daemon.mosquitto:
        assert "connection was refused" in precede(*quiet, code=1)


@pytest.mark.parametrize("has_one_id", [False, True])
def test_the_page_never_takes_the_daemons_session(mosquitto, make_daemon, has_one_id):
    mosquitto.start(f"use_username_as_clientid {str(has_one_id).lower()}", login=("lab", "secret"))
    daemon = make_daemon(mosquitto)
    for _ in range(1 + has_one_id):  # without a session at the broker, and then with one
        daemon.start(login="lab:secret@")
        answer = on_the_page(daemon, "#", 0.1).json()["detail"]
        assert ("another login" if has_one_id else "Nothing was heard") in answer
        assert "no broker" not in daemon.log.read_text()
        daemon.stop()


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_only_an_operator_may_listen(daemon):
    viewer = daemon.add("vera", "viewer")
    until(lambda: daemon.http.get("/listen", headers=viewer).status_code == 403)
    assert on_the_page(daemon, "#", headers=viewer).status_code == 403
