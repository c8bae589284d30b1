"""The pages, in Chromium."""

import json
import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from engine import TESTS
from engine.registry import CATALOGUE
from monitor.review.checkpoints import Key
from monitor.review.notary import Notary
from monitor.store.database import Database
from monitor.web import reports
from tests.support.browser import fill, log_in, press
from tests.support.samples import FLUID, OVENS, alive, asking, failure, plan, progressive
from tests.support.servers import ROOT, run

pytestmark = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)

MARKUP = "<img src=x onerror=alert(1)>&\"'"


def test_pages_follow_events_and_show_a_lost_connection(daemon, connect, page):
    daemon.create(plan(rigs=OVENS))
    rig = connect(daemon.mqtt_port)
    page.goto("/")
    page.evaluate("window.unreloaded = true")
    page.get_by_role("link", name="fluid").focus()
    rig.send("precede/fluid/events/oven-1", FLUID[:2])
    expect(page.locator(".rows")).to_contain_text("3 more failures of old")
    assert page.evaluate("[window.unreloaded, document.activeElement.id]") == [True, "to-fluid"]

    page.keyboard.press("Enter")
    press(page, "Void A1")
    fill(page, reason="half typed")
    rig.send("precede/fluid/events/oven-1", FLUID[2:5])
    expect(page.locator("#waiting .lead")).to_have_text(
        "oven-2 has not reported and must reach 1.08 h."
    )
    expect(page.locator("#waiting")).to_contain_text("Order still unknown")
    expect(page.locator("[name=reason]:visible")).to_have_value("half typed")
    page.keyboard.press("Escape")
    rig.send("precede/fluid/events/oven-2", alive(2))
    expect(page.locator(".verdict")).to_contain_text("Stop: new lasts longer than old")

    daemon.kill()
    expect(page.locator("#lost")).to_contain_text("Connection lost")
    daemon.start()
    expect(page.locator("#lost")).to_be_hidden()
    page.goto("/audit?experiment=fluid&kind=daemon")
    expect(page.locator(".log")).to_contain_text("did not stop cleanly")


def test_plan_start_correct_review_and_report(daemon, connect, page, tmp_path):
    daemon.add("engineer", "operator")
    viewer = daemon.add("quality", "reviewer")
    page.goto("/new")
    log_in(page, "engineer")
    fill(page, id="cells", life_ratio=3, scale=800, slots=16)
    press(page, "Preview")
    expect(page.locator("#result .verdict")).to_contain_text(re.compile(r"the gain\s*8[012]%"))
    expect(page.locator("#result svg")).to_have_count(1)
    press(page, "Start the experiment")
    expect(page.locator("h1")).to_have_text("cells")

    needed = daemon.http.get("/api/experiments/cells", headers=viewer).json()["failures_to_stop"]
    rig = connect(daemon.mqtt_port, "precede/cells/decision")
    for k in range(1, needed + 1):
        rig.send("precede/cells/events/oven", failure(f"A{k}", 100 * k))
    expect(page.locator(".verdict")).to_contain_text("Stop: new lasts longer than old")
    expect(page.get_by_role("button", name="Sign off")).to_have_count(0)
    press(page, "Correct A1")
    fill(page, to_age="1,5", reason=MARKUP)
    press(page, "Correct")
    expect(page.locator(".error:visible")).to_contain_text("must be a number")
    fill(page, to_age=150)
    press(page, "Correct")
    expect(page.locator("#wrong")).to_contain_text("amended after this decision")

    press(page, "Log out")
    page.goto("/experiments/cells")
    log_in(page, "quality")
    expect(page.get_by_role("button", name="Correct A1")).to_have_count(0)
    page.get_by_role("link", name="Why did it stop?").click()
    page.get_by_role("link", name="First").click()
    for step in range(2, needed + 2):
        expect(page.locator(".verdict")).to_contain_text("Keep testing")
        page.wait_for_load_state()
        page.keyboard.press("ArrowRight")
        expect(page.locator(".lead").first).to_have_text(
            f"A{step - 1} of old failed at {100 * step - 100} h"
        )
    expect(page.locator(".verdict")).to_contain_text("Stop: new lasts longer than old")

    page.goto("/audit")
    fill(page, actor="engineer")
    page.select_option("[name=kind]", "action")
    press(page, "Filter")
    expect(page.locator(".log > li")).to_have_count(1)
    for part, text in (("del", "failed at 100 h"), ("ins", "failed at 150 h"), (".why", MARKUP)):
        expect(page.locator(f".log {part}")).to_contain_text(text)

    page.get_by_role("link", name="cells").click()
    press(page, "Sign off")
    fill(page, reason="reviewed and approved")
    page.keyboard.press("Enter")
    expect(page.locator("#summary")).to_contain_text("Signed off by quality")
    for name, file in (("Save the report", "report.html"), ("Save the bundle", "bundle.json")):
        with page.expect_download() as download:
            page.get_by_role("link", name=name).click()
        download.value.save_as(tmp_path / file)
    page.goto((tmp_path / "report.html").as_uri())
    for text in ("Signed off by quality", "by engineer", MARKUP, "precede checkpoint 1"):
        expect(page.locator("main")).to_contain_text(text)
    assert (page.locator("svg").count(), page.pdf()[:4]) == (4, b"%PDF")
    checked = run("audit", "verify", "--bundle", tmp_path / "bundle.json", "--json", cwd="/")
    assert (json.loads(checked.stdout)["decisions"], checked.returncode) == (1, 0)


def test_the_other_forms(daemon, page, tmp_path):
    page.goto("/upload")
    (path := tmp_path / "so far.csv").write_text(
        "unit,group,age,status\n"
        + "".join(
            f"{g}{k},{g},{min(k, 3)},{int(g == 'old' and k < 3)}\n"
            for g in ("old", "new")
            for k in range(1, 10)
        )
    )
    page.set_input_files("[name=file]", path)
    fill(page, baseline="old")
    page.select_option("[name=suspended]", "running")
    press(page, "Read the file")
    expect(page.locator(".error")).to_contain_text("the field “failed is”")
    page.get_by_text("If the file can be read in two ways").click()
    fill(page, failed_is=1)
    press(page, "Read the file")
    expect(page.locator("#result")).to_contain_text("Baseline old: 9 units (2 failed, 7 running)")
    fill(page, by="day shift")
    press(page, "Import as so-far")
    expect(page.locator(".verdict")).to_contain_text("Planned after the fact")

    for button, fields, verb, then in (
        ("Enter an event", {"unit": "old3", "age": 4}, "Enter", "3 of 9 failed"),
        ("Void old1", {}, "Void", "2 of 9 failed"),
        ("Abort the test", {}, "Abort", "Stop: aborted"),
        ("Archive", {}, "Archive", "Archived"),
    ):
        press(page, button)
        fill(page, reason="why", **fields)
        press(page.locator("dialog[open]"), verb)
        expect(page.locator(".verdict")).to_contain_text(then)
    actions = daemon.get("so-far", "/audit?kind=action")
    assert [entry["actor"] for entry in actions] == ["day shift"] * 5

    page.goto("/new")
    page.get_by_label("Choose a test").check()
    fill(page, id="three", candidate="a, b", n1=15, n2=10)
    page.select_option("[name=statistic]", "sidak")
    fill(page, option_rho=0.1)  # slivka does not take it, so it must not be sent
    page.select_option("[name=statistic]", "slivka")
    fill(page, option_quantile=0.6)
    press(page, "Preview")
    expect(page.locator("#result")).to_contain_text("the slivka test")
    expect(page.locator("#result")).to_contain_text("quantile = 0.6")
    page.get_by_label("Use a plan file").check()
    expect(page.locator("#result")).to_be_empty()
    page.set_input_files("[name=file]", ROOT / "examples/battery.toml")
    press(page, "Preview")
    press(page, "Start the experiment")
    expect(page.locator(".verdict")).to_contain_text("Keep testing")


def test_names_stay_text_and_every_page_fits_a_phone(daemon, page):
    groups = {MARKUP: [MARKUP, *map(str, range(9))], "new": 10}
    daemon.create(plan(title=MARKUP, age_unit="<b>", baseline=MARKUP, groups=groups))
    events = [{"type": "failure", "group": MARKUP, "unit": MARKUP, "age": age} for age in (1, 2)]
    for event in (*events, MARKUP):
        daemon.http.post("/api/experiments/fluid/events/<img>", json=event)
    daemon.create(progressive("relays"))
    daemon.http.post("/api/experiments/relays/events/rig", json=failure("B1", 1))
    page.set_viewport_size({"width": 360, "height": 700})
    forms = ["/new", "/upload", "/verify", "/experiments/fluid/round"]
    own = ["/experiments/fluid", "/experiments/fluid/why?step=2", "/api/experiments/fluid/report"]
    for path in ["/", "/audit", *own, "/experiments/relays", *forms, f"/?q={MARKUP}"]:
        assert page.goto(path).ok, path
        assert page.locator("main img, main b:not(.tabs b)").count() == 0, path
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert path not in own or MARKUP[:10] in "".join(
            page.locator("svg text").all_text_contents()
        )

    page.goto("/experiments/fluid")
    page.get_by_role("button", name="Keep this").last.click()
    fill(page, reason="why", by="tester")
    press(page, "Keep this one")
    expect(page.locator(".rival")).to_have_count(0)
    assert daemon.get("fluid", "/units")[0]["age"] == 2


def test_every_test_has_its_pages_from_start_to_stop(daemon, cleanup, tmp_path):
    """The daemon starts a process for each report, and for a page with new failures. So the reports
    are made here, and the page with failures is seen for one test of each family."""
    options = {"staged": {"r": 4}, "optimal": {"reject_at": [6, 7, 8], "accept_at": [-1, 0]}}
    options["adaptive"] = {"against": "ph:5"}
    database = cleanup.enter_context(closing(Database(daemon.db)))
    notary = Notary(Key(tmp_path / "notary.key", create=True), database)
    one_of_each = {CATALOGUE.families[statistic].name: statistic for statistic in TESTS}
    order = [f"B{k // 7}" if k % 7 == 3 else f"A{k - (k + 3) // 7}" for k in range(15)]
    for statistic in TESTS:
        family = CATALOGUE.families[statistic].name
        groups = {"old": [f"A{k}" for k in range(13)], "new": [f"B{k}" for k in range(13)]}
        groups |= {"newer": 13} if family == "groups" else {}
        daemon.create(asking(statistic, groups, options.get(family, {}), name=statistic))
        for units in ([], order[:5], order[5:]):
            for unit in units:
                daemon.http.post(
                    f"/api/experiments/{statistic}/events/rig",
                    json=failure(unit, 1 + order.index(unit)),
                )
            with database.reading() as db:
                report = reports.build(db, statistic, notary)
            assert report["problems"] == []
            texts = [report["html"]]
            if not units or one_of_each[family] == statistic:
                texts.append(daemon.http.get(f"/experiments/{statistic}").raise_for_status().text)
                assert "nan" not in texts[-1].replace("nanc", ""), statistic
            for text in texts:  # a report's signature can hold any letters
                assert text.count("<svg") >= (3 if units else 1), statistic
                assert not re.search(r"\bnan\b|[,ML]nan", text), statistic
        daemon.http.get(f"/experiments/{statistic}/why?step=99").raise_for_status()


def test_mistakes_by_hand_are_undone_on_the_page(daemon, page):
    daemon.create(plan(rigs=OVENS))
    twice = [failure("B1", 5, seq=1), failure("B1", 5, seq=2)]
    daemon.http.post("/api/experiments/fluid/events/oven-1", json=twice)
    page.goto("/experiments/fluid")

    def act(opens, verb, chosen=(), **fields):
        opens.click()
        for name, value in dict(chosen).items():
            page.locator(f"[name={name}]:visible").select_option(value)
        fill(page, reason="why", by="dana", **fields)
        if verb == "Enter":
            page.locator("[name=vouch]").set_checked(dict(chosen)["type"] == "alive")
        press(page.locator("dialog[open]"), verb)
        expect(page.locator("dialog[open]")).to_have_count(0)

    def button(name, where=page):
        return where.get_by_role("button", name=name)

    for kind, unit, age in (("alive", "A1", 4560), ("failure", "A2", 888)):
        chosen = {"type": kind, "group": "old", "rig": "oven-2"}
        act(button("Enter an event"), "Enter", chosen, unit=unit, age=age)
    expect(page.locator("#wrong")).to_contain_text("working at 4560 h")
    act(button("Correct A1 of old on oven-2"), "Correct", to_age=456)
    expect(page.locator("#tables")).not_to_contain_text("4560")
    act(button("Void A1 of old on oven-2: working at 456"), "Void")
    expect(page.locator("#tables")).not_to_contain_text("entered by hand")

    second = page.locator("tr", has_text="Second report")
    act(button("Correct", second), "Correct", to_unit="B2")
    act(button("Other cause B2"), "Withdraw it")
    act(button("Void B1"), "Void")
    expect(page.locator("#wrong")).to_contain_text("B1 of new now counts as running")
    states = {unit["unit"]: unit["state"] for unit in daemon.get("fluid", "/units")}
    assert states == {"A2": "failure", "B2": "withdrawal"}
