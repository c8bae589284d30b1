"""Handing one notification to a webhook or to Apprise. These calls block.

A target's URL is often its secret, so no error or reason that is given here may quote it.
"""

import html
import re
import ssl
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple
from urllib.parse import unquote

import httpx

from monitor.common import codec
from monitor.common.addresses import is_loopback
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.present.phrases import stop_line
from monitor.schema.targets import Target

_TIMEOUT = 20
_MATCHES_NO_TEXT = "$^"


class Notification(NamedTuple):
    kind: str
    """decision, alert or test."""
    experiment: str
    entry: int | None
    at: str
    body: Json
    """A `Decision`, an `AlertEntry`, or for a test only a `message`. It is sent on whole."""

    @property
    def title(self) -> str:
        if self.kind == "test":
            return "precede: a test"
        if self.kind == "alert":
            return f"{self.experiment}: alert ({self.body['kind']})"
        if self.body["action"] != "stop":
            return f"{self.experiment}: the stop is WITHDRAWN"
        return f"{self.experiment}: stop, {stop_line(self.body).removeprefix('Stop: ')}"

    @property
    def text(self) -> str:
        lines = [self.body.get("reason") or self.body["message"]]
        if alerts := self.body.get("open_alerts"):
            lines.append(f"Look into the open alerts first: {', '.join(alerts)}.")
        lines += self.body.get("caveats", ())
        if self.entry:
            lines.append(f"Audit entry {self.entry}, at {self.at[:19]}Z.")
        return "\n".join(lines)


Sender = Callable[[Notification], str | None]
"""Gives None once it is taken, or else the reason."""


def sender(target: Target) -> Sender:
    """Raises `UserError` if the target can never work."""
    is_webhook = target.url.lower().startswith(("http:", "https:"))
    return _webhook(target) if is_webhook else _apprise(target)


def _webhook(target: Target) -> Sender:
    try:
        url = httpx.URL(target.url)
    except httpx.InvalidURL:
        url = httpx.URL()
    if not url.host:
        raise UserError(f"notify: the URL of {target.name} is not valid")

    def send(notification: Notification) -> str | None:
        # Chat services show `text`, and read <...> in it as a link or a call to everybody.
        text = html.escape(f"{notification.title}\n{notification.text}", quote=False)
        content = {
            "kind": notification.kind,
            "experiment": notification.experiment,
            "entry": notification.entry,
            "at": notification.at,
            "title": notification.title,
            "text": text,
            notification.kind: notification.body,
        }
        try:
            with httpx.stream(
                "POST",
                url,
                content=codec.dumps(content),
                headers={"Content-Type": "application/json"},
                timeout=_TIMEOUT,
                verify=ssl.create_default_context(),  # the system's, with a lab's own authority
                trust_env=not is_loopback(url.host),
            ) as response:
                return None if response.is_success else f"HTTP {response.status_code}"
        except httpx.HTTPError as error:
            return type(error).__name__

    return send


def _apprise(target: Target) -> Sender:
    try:
        apprise = import_module("apprise")  # an optional extra
    except ImportError:
        raise UserError(
            f"notify: {target.name} needs Apprise: install precede with its extra, as in "
            "`pip install '.[notify]'`"
        ) from None
    service = apprise.Apprise(asset=apprise.AppriseAsset(app_id="precede", app_desc="precede"))
    if not service.add([target.url]):
        raise UserError(f"notify: Apprise cannot use the URL of {target.name}")

    def send(notification: Notification) -> str | None:
        result = service.notify(
            notification.text,
            notification.title,
            "warning" if notification.kind == "alert" else "info",
            body_format="text",
            timeout=3 * _TIMEOUT,
        )
        if result:
            return None
        said = next((str(entry.message) for entry in result.logs()), "it was not taken")
        return _without_secrets(said, target.url)[:200]

    return send


def _without_secrets(text: str, url: str) -> str:
    """Apprise may quote a topic or a token, and any word of the URL can be the secret."""
    _, _, after_scheme = f"{url} {unquote(url)}".partition("://")
    words = re.findall(r"[^\W_]{3,}", after_scheme)
    any_word = "|".join(sorted(words, key=len, reverse=True)) or _MATCHES_NO_TEXT
    return re.sub(any_word, "***", text, flags=re.IGNORECASE)
