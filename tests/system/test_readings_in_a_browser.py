"""From a wrong topic to curves on the page, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import fill, press
from tests.support.samples import CELL, mapped
from tests.support.servers import act
from tests.system.test_browser import MARKUP


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_a_wrong_topic_is_flagged_found_by_listening_and_mended(daemon, connect, page):
    daemon.create(mapped(**CELL))
    rig = connect(daemon.mqtt_port)
    rig.send("cell/A1/data", {"n": 1, "ah": 2.5, "by": MARKUP}, retain=True)
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto("/experiments/fluid")
    card = page.locator(".readings")
    expect(card).to_contain_text("No reading has come yet on any of the plan's 6 topics")
    assert "events/RIG" not in page.inner_text("main")

    card.get_by_role("link", name="See what rigs publish").click()
    page.select_option("[name=seconds]", "3")
    press(page, "Listen")
    expect(page.locator("#block")).to_contain_text('topic = "cell/{unit}/data"')
    expect(page.locator("#result")).to_contain_text("<img src=x")

    page.go_back()
    for n, ah in enumerate([2.5, 2.4, 1.5, 1.4], 1):
        rig.send("cell/A1", {"n": n, "ah": ah})
    expect(card.locator("svg")).to_contain_text("Failed")
    expect(card.locator("tr", has_text="cell/A1")).to_contain_text("1.4 at 4")
    expect(card.locator("tbody tr").first).to_contain_text("Not heard yet")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize("daemon", ["embedded"], indirect=True)
def test_a_dead_unit_whose_counter_was_reset_is_entered_from_its_alert(daemon, connect, page):
    daemon.create(mapped(**CELL, start=18344))
    rig = connect(daemon.mqtt_port)
    for n, ah in [(18400, 2.5), (19600, 2.5), (5, 2.5), (6, 0)]:
        rig.send("cell/B1", {"n": n, "ah": ah})
    act(daemon, "acknowledge")
    page.goto("/experiments/fluid")
    wrong = page.locator("#wrong")
    expect(wrong).to_contain_text("For B1 of new, the failing reading 0 is not counted")

    press(wrong, "Enter it for B1")
    dialog = page.locator("dialog[open]")
    fill(dialog, age=1262, after=1256, reason="the counter was reset", by="Dana")
    press(dialog, "Enter")
    expect(wrong).not_to_contain_text("is not counted")
    assert daemon.get("fluid")["failures"] == {"old": 0, "new": 1}
