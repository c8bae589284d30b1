"""Calling a running daemon."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from monitor import codec, values
from monitor.cli.options import load_settings
from monitor.errors import NotFoundError, UserError


class Client:
    def __init__(self, url: str) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")

    @classmethod
    def configured(cls, config: Path | None, url: str | None) -> "Client":
        settings = load_settings(config, url=url)
        return cls(settings.url or str(settings.http))

    def call(self, path: str, body: Any = None, **params: Any) -> Any:
        """A GET, or with a body a POST."""
        import httpx

        try:
            response = httpx.request(
                "GET" if body is None else "POST",
                self.url + path,
                content=None if body is None else codec.dumps(body),
                params=params,
                headers={"Content-Type": "application/json"},
                timeout=httpx.Timeout(600, connect=5),  # a large design takes a while
                trust_env=False,  # a lab's proxy settings are not meant for loopback
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UserError(
                f"no daemon answers at {self.url} ({error}): run `precede serve`, or give --url"
            ) from None
        try:
            answer = codec.loads(response.text)
            if response.is_success:
                return answer
            raise UserError(answer["detail"])
        except (ValueError, LookupError, TypeError):
            raise UserError(
                f"{self.url} answered with HTTP {response.status_code}, and not as precede does"
            ) from None


def experiment_path(experiment: str) -> str:
    if not values.is_id(experiment):
        raise NotFoundError(experiment)
    return f"/api/experiments/{quote(experiment)}"
