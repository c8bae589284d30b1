"""What people do at the bench and in review, on the pages and with commands."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import journey
from tests.support.browser import fill, press
from tests.support.samples import FLUID, asking, failure, plan
from tests.support.servers import act

pytestmark = pytest.mark.parametrize("daemon", ["embedded"], indirect=True)


def verify(page, path, content):
    path.write_text(content)
    page.goto("/verify")
    page.set_input_files("[name=file]", path)
    press(page, "Verify")
    return expect(page.locator("main form"))


def test_two_ovens_from_the_plan_through_rounds_on_a_phone_to_a_signed_report(
    daemon, page, tmp_path
):
    journey.travel(page)
    for text in ("times as long as old", "Weibull probability plot", "Method", "undone round (1)"):
        expect(page.locator(".first-page")).to_contain_text(text)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 1009})  # A4, inside its margins
    assert page.locator(".first-page").bounding_box()["height"] < 1009
    page.emulate_media(media="screen")
    assert daemon.verify()["decisions"] == 1

    bundle = daemon.http.get("/api/experiments/seals/report?format=bundle").text
    verified = verify(page, tmp_path / "b.json", bundle)
    for shown in ("signed by this daemon's key", "new lasts longer than old", "Reviewer"):
        verified.to_contain_text(shown)
    forged = bundle.replace("I typed 740", "I typed 741")
    verify(page, tmp_path / "b.json", forged).to_contain_text("does not match its hash")
    verify(page, tmp_path / "b.json", "[]").to_contain_text("is not a bundle")


def test_the_sign_off_shows_every_correction_void_and_withdrawn_stop(daemon, page, precede):
    daemon.create(plan())
    daemon.http.post("/api/experiments/fluid/events/oven", json=FLUID[:5])
    act(daemon, "void", unit="A5", reason="a loose probe")
    act(daemon, "correct", unit="A4", to={"age": 1}, reason="misread")
    daemon.http.post("/api/experiments/fluid/events/oven", json=failure("A6", 1.2))
    page.goto("/experiments/fluid")
    press(page, "Sign off")
    printed = precede("sign-off", "fluid", "--revision", 3, "--reason", "ok", "--url", daemon.url)
    for text in (
        "Voided an event of A5 on oven",
        "a loose probe",
        "WITHDRAWN",
        "A4 of old failed at 1 h",
    ):
        expect(page.locator("#to-sign")).to_contain_text(text)
        assert text in printed


def test_a_round_from_the_command_line(daemon, precede):
    daemon.create(plan(inspect_every=24))

    def round_(*flags, **options):
        return precede("round", "fluid", "--url", daemon.url, *flags, **options)

    assert "Nothing failed. All 20 units on the rig were working at 24 h" in round_("--age", 24)
    assert "Is 480 h right" in round_("--age", 480, code=1)
    assert "The other 18 units" in round_("--age", 480, "--yes", "--failed", "old/1, old/2")
    assert round_("--undo", "--json")["failures"] == {"old": 0, "new": 0}


def test_units_without_names_are_typed_and_a_jump_must_be_confirmed(daemon, page):
    daemon.create(plan(inspect_every=24))
    page.goto("/experiments/fluid/round")
    fill(page, age=240, failed_0="x, y", failed_1="z")
    press(page, "Check the round")
    fill(page, by="dana")
    press(page, "Record the round")
    assert daemon.get("fluid")["failures"] == {"old": 0, "new": 0}
    page.get_by_label("Yes, it is right").check()
    press(page, "Record the round")
    expect(page.locator(".verdict")).to_contain_text(re.compile(r"2 of 10.*1 of 10", re.S))


def test_pairs_planned_on_the_page_share_their_rigs_age(daemon, page):
    page.goto("/new")
    page.get_by_label("Choose a test").check()
    page.select_option("[name=statistic]", "signed-rank-sqrt")
    fill(page, id="pairs", n1=8, n2="eight")
    press(page, "Preview")
    expect(page.locator("#question .error")).to_contain_text(
        "of each candidate must be a whole number"
    )
    fill(page, n2=8)
    press(page, "Preview")
    fill(page, by="dana")
    press(page, "Start the experiment")
    expect(page.locator("h1")).to_have_text("pairs")
    assert daemon.get("pairs")["plan"]["clock"] == "rig"


def test_units_of_unknown_age_are_not_drawn_as_dead(daemon):
    daemon.create(asking("signed-rank-sqrt", {"old": 8, "new": 8}))
    events = [{"type": "failure", "group": "old", "unit": k, "age": 10 * k} for k in (1, 2)]
    daemon.http.post("/api/experiments/fluid/events/rig", json=events)
    text = daemon.http.get("/experiments/fluid").text
    assert "ages of the units of old that still work" in text
    assert ("Survival" in text, "At least this" in text, "At most this" in text) == (False,) * 3


def test_the_page_says_what_became_of_each_candidate(daemon):
    daemon.create(asking("slivka", {"old": 12, "good": 12, "bad": 12}))
    order = [("bad", k) for k in range(6)] + [("old", k) for k in range(6)]
    events = [
        {"type": "failure", "group": group, "unit": unit, "age": age}
        for age, (group, unit) in enumerate(order, 1)
    ]
    daemon.http.post("/api/experiments/fluid/events/rig", json=events)
    text = re.sub("<[^>]*>", "", daemon.http.get("/experiments/fluid").text)
    for said in ("Stop: good lasts longer than old", "good: lasts longer", "bad: no gain shown"):
        assert said in text


def test_no_page_or_command_uses_the_statisticians_words_unasked(daemon, page, precede):
    jargon = re.compile(r"reject|\bsize\b|ph:\d|placements|vouch|alpha|`|<(bool|list|str|int)")
    daemon.create(plan())
    for events in (FLUID[:2], [failure("B9", 0.1)], FLUID[2:]):
        daemon.http.post("/api/experiments/fluid/events/oven", json=events)
        for path in ("/", "/experiments/fluid", "/experiments/fluid/why", "/audit"):
            page.goto(path)
            assert not jargon.findall(page.locator("main").inner_text()), path
        assert not jargon.findall(precede("status", "fluid", "--url", daemon.url))
    assert "size 0.04" in precede("status", "fluid", "--details", "--url", daemon.url)
    assert not re.findall(r"<\w+", precede("plan", "--help") + precede("audit", "show", "--help"))
    assert daemon.get("fluid")["alerts"]


def test_the_pages_give_todays_figures_and_keep_the_first_as_history(daemon):
    daemon.create(plan())
    failures = [failure(f"A{k}", age) for k, age in enumerate([10, 20, 30, 40, 89000], 1)]
    for event in failures:
        daemon.http.post("/api/experiments/fluid/events/oven", json=event)
    act(daemon, "correct", unit="A5", to={"age": 8900}, reason="a digit too many")

    def grounds(path):
        return re.search(r'class="grounds">By (\d+) h', daemon.http.get(path).text)[1]

    assert grounds("/experiments/fluid") == grounds("/experiments/fluid/why") == "8900"
    assert grounds("/experiments/fluid/why?step=6") == "89000"
    assert "By 8900 h" in daemon.http.get("/").text
    exported = daemon.get("fluid", "/export?format=json")
    assert (exported["decision"]["age"], exported["restated"]["age"]) == (89000, 8900)
    assert exported["restated"]["p_value"] == exported["decision"]["p_value"]
