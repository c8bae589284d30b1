"""Driving the pages in Chromium."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import program

PHONE, DESK = {"width": 375, "height": 740}, {"width": 1200, "height": 800}


@contextmanager
def opened(daemon):
    """Whatever a test does, no script may fail or be injected, and nothing leaves the daemon."""
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    faults = []
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        page = browser.new_page(base_url=daemon.url)
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
        page.on(
            "request", lambda r: r.url.startswith((daemon.url, "file:")) or faults.append(r.url)
        )
        yield page
        browser.close()
    assert faults == []


def fill(where, **fields):
    for name, value in fields.items():
        where.locator(f"[name={name}]:visible").fill(str(value))


def press(where, name):
    where.get_by_role("button", name=name, exact=True).click()


def log_in(page, name):
    fill(page, name=name, password="long enough")
    page.keyboard.press("Enter")
    expect(page.locator(".who")).to_contain_text(name)
