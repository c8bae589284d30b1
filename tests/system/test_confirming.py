"""Two people at once, and forms that change under their previews."""

import re
import sys

import pytest
import typer
from playwright.sync_api import expect

from tests.support.browser import PHONE, fill, log_in, press
from tests.support.samples import FLUID, alive, failure, plan
from tests.support.servers import act

pytestmark = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)

EVENTS = "/api/experiments/fluid/events/oven"


def actions(daemon, **options):
    entries = daemon.http.get("/api/experiments/fluid/audit?kind=action", **options).json()
    return [(entry["actor"], entry["body"]["action"]) for entry in entries]


def error(page):
    return expect(page.locator(".error:visible"))


def hold(page, path):
    """Keeps the next request to this path from the daemon, until the result is called."""
    held = []
    page.route(f"**{path}", lambda route: held.append(route), times=1)

    def release():
        while not held:
            page.wait_for_timeout(10)
        held[0].continue_()

    return release


def test_two_people_record_and_undo_rounds(daemon, page):
    daemon.create(plan())
    act(daemon, "round", age=336)
    eli = page.context.browser.new_page(base_url=daemon.url, viewport=PHONE)
    for own, name, age in ((page, "Dana", 505), (eli, "Eli", 504)):
        own.goto("/experiments/fluid/round")
        fill(own, age=age, failed_0=f"A{age}")
        press(own, "Check the round")
        expect(own.locator("#result")).to_contain_text(f"between 336 and {age} h")
        fill(own, by=name)
    press(eli, "Record the round")
    expect(eli.locator("#notices")).to_contain_text("is recorded")
    press(page, "Record the round")
    error(page).to_contain_text(re.compile("By Eli .* A504 of old failed"))

    release = hold(page, "/round")
    press(page, "Check the round")
    fill(page, age=506)
    release()
    error(page).to_contain_text("A field changed")
    expect(page.locator("#result")).to_be_empty()
    press(page, "Check the round")
    expect(page.locator("#result")).to_contain_text("between 504 and 506 h")
    page.evaluate("document.querySelector('[name=age]').value = 507")  # with no event
    press(page, "Record the round")
    error(page).to_contain_text("changed after the preview")

    press(eli, "Undo round of the rig")
    expect(eli.locator("dialog[open]")).to_contain_text("recorded by Eli")
    act(daemon, "undo-round")
    act(daemon, "round", age=504)
    expect(eli.locator("#wrong")).to_contain_text("Corrections and other changes (1)")
    press(eli, "Undo it")
    error(eli).to_contain_text(re.compile("By dana .* Undid the round"))
    assert [actor for actor, _ in actions(daemon)] == ["dana", "Eli", "dana", "dana"]


def test_a_signature_is_for_what_was_shown_and_by_who_was_named(daemon, page):
    daemon.create(plan())
    daemon.http.post(EVENTS, json=FLUID[:5])
    rig, dana = daemon.add("oven", "rig"), daemon.add("Dana Ö", "reviewer")
    daemon.add("eli", "reviewer")
    page.goto("/experiments/fluid")
    log_in(page, "Dana Ö")
    dialog = page.locator("dialog[open]")

    def open_dialog():
        page.keyboard.press("Escape")
        press(page, "Sign off")
        fill(page, reason="approved")

    open_dialog()
    expect(dialog).to_contain_text(re.compile("old 5, new 0.*signing as Dana Ö", re.S))
    daemon.http.post(EVENTS, json=failure("B1", 9), headers=rig)
    expect(dialog).to_contain_text("old 5, new 1")
    press(dialog, "Sign off")
    error(page).to_contain_text("B1 of new failed at 9 h")

    open_dialog()
    page.request.post("/login", form={"name": "eli", "password": "long enough"})
    press(dialog, "Sign off")
    error(page).to_contain_text("opened by Dana Ö, but this browser is now logged in as eli")
    expect(page.locator("#lost")).to_contain_text("now logged in as eli")
    page.reload()
    open_dialog()
    press(dialog, "Sign off")
    expect(page.locator("#summary")).to_contain_text("Signed off by eli")
    assert actions(daemon, headers=dana) == [("eli", "sign-off")]


def test_start_starts_what_is_shown(daemon, page):
    page.goto("/new")
    page.get_by_label("Choose a test").check()
    page.select_option("[name=statistic]", "rosenbaum")
    fill(page, id="fluid", n1=6, n2=6, margin=0.8)
    release = hold(page, "/forms/preview")
    press(page, "Preview")
    fill(page, n1=7)
    release()
    error(page).to_contain_text("A field changed")
    press(page, "Preview")
    expect(page.locator(".headline")).to_have_text("7 units of old and 6 of new")
    page.get_by_text("The plan file", exact=True).click()
    text = page.locator("[name=plan]").input_value()
    fill(page, plan=text.replace("old = 7", "old = 9"), by="Dana")
    press(page, "Start the experiment")
    expect(page.locator(".headline")).to_have_text("9 units of old and 6 of new")
    assert daemon.http.get("/api/experiments").json() == []
    press(page, "Start the experiment")
    expect(page.locator("h1")).to_have_text("fluid")
    started = daemon.get("fluid")["plan"]
    assert started["groups"] == {"old": 9, "new": 6}
    assert (started["test"].get("life_ratio"), started["test"]["shape"]) == (None, 2)


def test_a_file_is_imported_only_as_it_was_read(daemon):
    def upload(age, **fields):
        rows = "".join(f"{g},{age * k},failed\n" for g in ("old", "new") for k in (1, 2, 3, 4))
        fields |= {"baseline": "old", "statistic": "rosenbaum", "by": "Dana", "reason": "late"}
        files = {"file": ("fluid.csv", f"group,age,status\n{rows}")}
        return daemon.http.post("/forms/upload", data=fields, files=files)

    (previewed,) = re.findall(r'name="previewed" value="(\w+)"', upload(10).json()["html"])
    assert upload(11, then="import", previewed=previewed).status_code == 409
    assert upload(10, then="import", previewed=previewed).is_success


def test_the_commands_store_what_they_showed(daemon, precede, monkeypatch, tmp_path):
    def answer_yes_after(colleague):
        monkeypatch.setattr(typer, "confirm", lambda *_, **__: bool(colleague()) or True)

    monkeypatch.setenv("PRECEDE_URL", daemon.url)
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    daemon.create(plan(title="first"))
    (seen,) = re.findall(r"--seen (\S+)", precede("status", "fluid", "--details"))
    daemon.http.post("/api/experiments?replace=true&by=Eli", json=plan())
    (path := tmp_path / "plan.json").write_text(str(plan(title="mine")).replace("'", '"'))
    assert "By Eli" in precede("start", path, "--replace", "--seen", seen, code=1)
    assert "By Eli" in precede("abort", "fluid", "--reason", "why", "--seen", seen, code=1)

    answer_yes_after(lambda: act(daemon, "round", age=0.1))
    assert "By dana" in precede("round", "fluid", "--age", 0.2, code=1)

    daemon.http.post(EVENTS, json=FLUID[:5])
    sign = "sign-off", "fluid", "--revision", 1, "--reason", "approved", "--by", "Eli"
    (seen,) = re.findall(r"--seen (\S+)", precede("status", "fluid", "--details"))
    daemon.http.post(EVENTS, json=failure("B1", 9))
    assert "B1 of new failed at 9 h" in precede(*sign, "--seen", seen, code=1)
    assert "old 5, new 1" in precede(*sign)
    assert actions(daemon) == [("dana", "round"), ("Eli", "sign-off")]

    daemon.http.post(EVENTS, json=[alive(10 + seq, seq=seq) for seq in (1, 3, 7)])
    assert "missing seq 2, 4 to 6" in precede("status", "fluid")
    assert "Missing from oven: seq 2, 4 to 6" in daemon.http.get("/experiments/fluid").text
