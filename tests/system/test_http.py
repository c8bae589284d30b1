import json

import pytest

from tests.support.samples import FLUID, plan
from tests.support.servers import Daemon


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    daemon = Daemon(tmp_path_factory.mktemp("http"))
    try:
        with daemon.http:
            yield daemon.start().http
    finally:
        daemon.stop()


def test_posting_a_plan_again_is_harmless_and_changing_it_is_refused(http):
    codes = [
        http.post("/api/experiments", json=body, params=params).status_code
        for body, params in [
            (plan("twice"), {}),
            (plan("twice"), {}),
            (plan("twice", {"r": 5}), {}),
            (plan("twice", {"r": 5}), {"replace": True}),
        ]
    ]
    assert codes == [201, 200, 409, 201]


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": b"{"}, 422, "not valid JSON"),
        ({"content": b" " * 2_000_000}, 413, "limit"),
        ({"json": plan(baseline="x")}, 422, "not one of the groups"),
        ({"json": plan(test={"r": 1}, groups={"old": 2, "new": 2})}, 422, "smallest sizes"),
        ({"json": plan(test={"r": 900}, groups={"old": 900, "new": 900})}, 422, "too large"),
        ({"json": plan(), "params": {"by": "a\nb"}}, 422, "control characters"),
        ({"json": plan(), "params": {"replace": "perhaps"}}, 422, "replace"),
        ({"json": plan(), "headers": {"Origin": "https://example.org"}}, 403, "other web sites"),
        ({"json": plan(), "headers": {"Host": "example.org"}}, 403, "Host"),
    ],
    ids=range(9),
)
def test_a_bad_request_names_its_cause(http, request_, status, cause):
    response = http.post("/api/experiments", **request_)
    assert (response.status_code, cause in response.json()["detail"]) == (status, True)
    assert http.get("/api/experiments/fluid").status_code == 404


def test_events_the_audit_and_the_page(http):
    title = "<script>alert(1)</script>"
    http.post("/api/experiments", json=plan("page", title=title)).raise_for_status()
    assert (
        http.post("/api/experiments/page/events/<b>", json=FLUID[:5]).json()["status"] == "stored"
    )
    assert (
        http.post("/api/experiments/page/events/<i>", json=FLUID[5]).json()["code"] == "stray_rig"
    )
    assert http.post("/api/experiments/page/events/rig", content=b"?").status_code == 422

    first = http.get("/api/experiments/page/audit", params={"limit": 3})
    rest = http.get(first.links["next"]["url"])
    kinds = [entry["kind"] for entry in first.json() + rest.json()]
    assert kinds == ["plan", "event", "evaluation", "decision", "event", "alert"]

    listed = http.get("/api/experiments", params={"limit": 1}).json()
    assert [(e["id"], e["failures"], e["decision"]["age"]) for e in listed] == [
        ("page", {"old": 5, "new": 0}, 1.08)
    ]
    page = http.get("/").text
    assert "Stop: new lasts longer than old" in page and "By 1.08 h" in page
    assert "&lt;script&gt;" in page and "<script>" not in page and "<i>" not in page
    assert 'precede_messages_total{status="refused"} 1.0' in http.get("/metrics").text


@pytest.mark.parametrize("name", ["nope", "a%00b", "%27%20OR%201=1"])
def test_an_unknown_experiment(http, name):
    action = {"action": "abort", "by": "tester", "reason": "none"}
    for response in (
        http.get(f"/api/experiments/{name}"),
        http.get(f"/api/experiments/{name}/audit"),
        http.post(f"/api/experiments/{name}/actions", json=action),
        http.post(f"/api/experiments/{name}/events/rig", json=FLUID[0]),
    ):
        assert response.status_code == 404


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_a_confounded_plan_says_so_wherever_its_size_is_shown(daemon, precede, tmp_path):
    confounded = plan(rigs={"hot": {"old": 10}, "cool": {"new": 10}})
    (path := tmp_path / "plan.json").write_text(json.dumps(confounded))
    preview = {"data": {"mode": "file"}, "files": {"file": path.read_bytes()}}
    started = daemon.create(confounded)
    for rig, events in (("hot", FLUID[:5]), ("cool", [{"type": "alive", "age": 2}])):
        daemon.http.post(f"/api/experiments/fluid/events/{rig}", json=events)
    for shown in (
        started["warnings"][0],
        daemon.get("fluid")["decision"]["caveats"][0],
        precede("status", "fluid", "--url", daemon.url),
        daemon.http.post("/forms/preview", **preview).text,
        daemon.http.get("/experiments/fluid").text,
        daemon.http.get("/api/experiments/fluid/report").text,
    ):
        assert "confounded with the rigs" in shown
