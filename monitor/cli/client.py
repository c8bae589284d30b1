"""Calling a running daemon."""

import re
from base64 import b64encode
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlencode, urlsplit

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
        query = urlencode({key: _as_parameter(value) for key, value in params.items()})
        try:
            status, content = self._request(f"{path}?{query}" if query else path, body)
        except (OSError, HTTPException, ValueError) as error:
            advice = tls.advice(error, "the setting `ca`", "https") or _ADVICE_IF_NO_DAEMON
            raise UserError(f"no daemon answers at {self.url} ({error}): {advice}") from None
        try:
            answer = codec.loads(content.decode())
            if HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES or status == tolerate:
                return answer
            raise UserError(answer["detail"])
        except (ValueError, LookupError, TypeError):
            raise UserError(
                f"{self.url} answered with HTTP {status}, and not as precede does"
            ) from None

    def _request(self, target: str, body: Any) -> tuple[int, bytes]:
        """Through the standard library, which is much quicker to import than httpx."""
        url = urlsplit(self._base)
        # A password with a / in it would be taken for a port or a path, and shown in the error.
        if (
            url.scheme not in ("http", "https")
            or not url.hostname
            or "@" in url.path + url.query + url.fragment
        ):
            raise ValueError("it must look like http://HOST:PORT")
        headers = {"Content-Type": "application/json"}
        if url.username or url.password:
            login = unquote(f"{url.username}:{url.password or ''}")
            headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        elif self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        host = url.netloc.rpartition("@")[2]
        connection = (
            HTTPSConnection(host, timeout=_CONNECT_SECONDS, context=tls.client(self._ca))
            if url.scheme == "https"
            else HTTPConnection(host, timeout=_CONNECT_SECONDS)
        )
        with closing(connection):
            connection.connect()
            connection.sock.settimeout(_ANSWER_SECONDS)
            method, content = (
                ("GET", None) if body is None else ("POST", codec.dumps(body).encode())
            )
            # A daemon that refuses a large request answers before it has all of it.
            with suppress(BrokenPipeError, ConnectionResetError):
                connection.request(method, url.path + target, content, headers)
            response = connection.getresponse()
            return response.status, response.read()


def _as_parameter(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else "" if value is None else value


def experiment_path(experiment: str) -> str:
    if not checks.is_id(experiment):
        raise NotFoundError(experiment)
    return f"/api/experiments/{quote(experiment)}"
