"""A test on two ovens, from its plan to its signed report, as people would run it on the pages.

`look` is called with a name wherever there is something to see. The manual's pictures come from it.
"""

import re

from playwright.sync_api import expect

from tests.support.browser import DESK, PHONE, fill, press

FAILURES = {
    168: {"oven-1": (0, 0), "oven-2": (0, 0)},
    336: {"oven-1": (1, 0), "oven-2": (1, 0)},
    504: {"oven-1": (1, 0), "oven-2": (1, 1)},
    672: {"oven-1": (2, 1), "oven-2": (1, 0)},
    840: {"oven-1": (2, 0), "oven-2": (3, 1)},
    1008: {"oven-1": (2, 0), "oven-2": (2, 0)},
}
"""By age and rig, how many units of old and of new are found failed."""


def plan(page, look):
    page.set_viewport_size(DESK)
    page.goto("/")
    page.get_by_role("link", name="Plan a test").first.click()
    fill(page, id="seals", title="New seal compound at 150 °C", life_ratio=2, scale=800, slots=36)
    fill(page, rigs=2, rig_names="oven-1, oven-2", inspect_every="1 week")
    look("new")
    press(page, "Preview")
    expect(page.locator("#result .facts")).to_contain_text(re.compile(r"the gain\s*8\d%"))
    fill(page, by="Engineer")
    look("preview")
    press(page, "Start the experiment")
    expect(page.locator("h1")).to_have_text("New seal compound at 150 °C")
    expect(page.locator("#waiting")).to_contain_text("Next round at 168 h, in 7 days")
    look("started")


def begin_round(page, rig, age, failing=(0, 0)):
    page.get_by_role("link", name="Record a round").click()
    page.get_by_role("radio", name=rig).check()
    fill(page, age=age)
    for group, count in zip(("old", "new"), failing, strict=True):
        for tile in page.get_by_role("checkbox", name=f"of {group} failed").all()[:count]:
            tile.check()
    press(page, "Check the round")


def record(page):
    fill(page, by="Technician")
    press(page, "Record the round")
    expect(page.locator("#notices")).to_contain_text("is recorded")


def mistype_and_mend(page, look):
    """A digit too many is queried. Two that are swapped are not, but the next round shows it."""
    begin_round(page, "oven-1", 5040, (1, 0))
    expect(page.locator("#result")).to_contain_text("Is 5040 h right?")
    look("query")
    fill(page, age=740)
    press(page, "Check the round")
    record(page)
    begin_round(page, "oven-1", 672)
    expect(page.locator(".error")).to_contain_text("The last round of oven-1 was at 740 h")
    look("stepped-back")
    page.get_by_role("link", name="Undo it").click()
    press(page, "Undo round of oven-1")
    fill(page, reason="I typed 740 for 504")
    look("undo")
    press(page, "Undo it")
    expect(page.locator("#wrong")).to_contain_text("Corrections and other changes (1)")


def inspect(page, look):
    page.set_viewport_size(PHONE)
    for age, rigs in FAILURES.items():
        if age == 504:
            mistype_and_mend(page, look)
        for rig, failing in rigs.items():
            begin_round(page, rig, age, failing)
            expect(page.locator("#result")).to_contain_text(f"were working at {age} h")
            is_last = "will end the test" in page.locator("#result").inner_text()
            if (age, rig) == (672, "oven-1"):
                look("round")
            record(page)
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
            if is_last:
                return
            expect(page.locator(".headline")).to_contain_text("Keep testing")
        if age == 672:
            expect(page.locator("#comparison")).to_contain_text("Weibull probability plot")
            look("running")


def review(page, look):
    expect(page.locator(".headline")).to_contain_text("Stop: new lasts longer than old")
    page.set_viewport_size(DESK)
    page.reload()
    expect(page.locator("#comparison")).to_contain_text("tends to overstate")
    look("experiment")
    page.get_by_role("link", name="Why did it stop?").click()
    expect(page.locator(".headline")).to_contain_text("Stop: new lasts longer than old")
    look("why")
    page.go_back()
    press(page, "Sign off")
    expect(page.locator("#to-sign")).to_contain_text("I typed 740 for 504")
    fill(page, reason="Reviewed and approved", by="Reviewer")
    look("sign-off")
    press(page.locator("dialog[open]"), "Sign off")
    expect(page.locator("#summary")).to_contain_text("Signed off by Reviewer")
    page.get_by_role("link", name="Report", exact=True).click()
    expect(page.locator(".first-page")).to_contain_text("Signed off by Reviewer")
    look("report")


def travel(page, look=lambda name: None):
    for stage in (plan, inspect, review):
        stage(page, look)
