"""Retake the screenshots. Run `python -m docs.pictures.retake` at the top of a checkout."""

import tempfile
from pathlib import Path

from tests.support import browser, journey
from tests.support.servers import Daemon

HERE = Path(__file__).parent


def take(page, name):
    path = HERE / f"{name}.png"
    if name == "experiment":  # as far as the four questions go
        last = page.locator("#wrong").bounding_box()
        shown = {
            "x": 0,
            "y": 0,
            "width": browser.DESK["width"],
            "height": last["y"] + last["height"],
        }
        page.screenshot(path=path, full_page=True, clip=shown)
    elif name == "round":
        page.locator("form.round").screenshot(path=path)
    elif name == "sign-off":
        page.locator("dialog[open]").screenshot(path=path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(Path(folder), forked=False).start(XDG_STATE_HOME=folder)
        try:
            with browser.opened(daemon) as page:
                journey.travel(page, lambda name: take(page, name))
        finally:
            daemon.stop()
