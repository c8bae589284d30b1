"""Calling a running daemon."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from monitor.cli.options import load_settings
from monitor.common import checks, codec, tls
from monitor.common.errors import NotFoundError, UserError

_ADVICE_IF_NO_DAEMON = "run `precede serve`, or give --url"
_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 600
"""A large design takes minutes to compute."""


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
        """A GET, or with a body a POST. Gives the JSON of the answer.

        An error status raises `UserError`, unless it is the one to `tolerate`.
        """
        import httpx  # slow to import, and many commands never call

        login = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            response = httpx.request(
                "GET" if body is None else "POST",
                self._base + path,
                content=None if body is None else codec.dumps(body),
                params=params,
                headers={"Content-Type": "application/json"} | login,
                verify=tls.client(self._ca) if self.url.startswith("https:") else False,
                timeout=httpx.Timeout(_ANSWER_SECONDS, connect=_CONNECT_SECONDS),
                trust_env=False,  # a lab's proxy settings are not meant for loopback
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            advice = tls.advice(error, "the setting `ca`", "https") or _ADVICE_IF_NO_DAEMON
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
