"""Calling a running daemon."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from monitor.cli.options import load_settings
from monitor.common import checks, codec, tls
from monitor.common.errors import NotFoundError, UserError

_NOT_THERE = "run `precede serve`, or give --url"


class Client:
    def __init__(self, url: str, token: str | None = None, ca: str | None = None) -> None:
        self._token, self._ca = (token or "").strip(), ca
        if not (self._token.isascii() and self._token.isprintable()):
            raise UserError("the token is not one from `precede user token`")
        self._base = (url if "://" in url else f"http://{url}").rstrip("/")
        self.url = re.sub(r"//.*@", "//", self._base)
        """Without any login, so that it can be shown."""

    @classmethod
    def configured(cls, config: Path | None, url: str | None) -> "Client":
        settings = load_settings(config, url=url)
        return cls(settings.daemon_url, settings.token, settings.ca)

    def call(self, path: str, body: Any = None, tolerate: int = 200, **params: Any) -> Any:
        """A GET, or with a body a POST."""
        import httpx

        login = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            response = httpx.request(
                "GET" if body is None else "POST",
                self._base + path,
                content=None if body is None else codec.dumps(body),
                params=params,
                headers={"Content-Type": "application/json"} | login,
                verify=self.url.startswith("https:") and tls.client(self._ca),
                timeout=httpx.Timeout(600, connect=5),  # a large design takes a while
                trust_env=False,  # a lab's proxy settings are not meant for loopback
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            advice = tls.advice(error, "the setting `ca`", "https") or _NOT_THERE
            raise UserError(f"no daemon answers at {self.url} ({error}): {advice}") from None
        try:
            answer = codec.loads(response.text)
            if response.is_success or response.status_code == tolerate:
                return answer
            raise UserError(answer["detail"])
        except (ValueError, LookupError, TypeError):
            raise UserError(
                f"{self.url} answered with HTTP {response.status_code}, and not as precede does"
            ) from None


def experiment_path(experiment: str) -> str:
    if not checks.is_id(experiment):
        raise NotFoundError(experiment)
    return f"/api/experiments/{quote(experiment)}"
