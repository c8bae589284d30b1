"""Where brokers and servers are."""

from contextlib import suppress
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}
_ENCRYPTED = ("mqtts", "ssl", "wss")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class TlsFiles(NamedTuple):
    """The paths of the authority, and of a client's own certificate and key."""

    ca: str | None = None
    cert: str | None = None
    key: str | None = None


class BrokerUrl(NamedTuple):
    address: Address
    username: str | None
    password: str | None
    tls: tuple[str | None, ...] | None = None
    """`TlsFiles`, or just the first of them. None if the connection is not encrypted."""
    websocket_path: str | None = None
    """None if the connection is plain TCP."""

    def __repr__(self) -> str:
        """Without the password, which must stay out of logs."""
        scheme = ("ws" if self.websocket_path else "mqtt") + ("s" if self.tls else "")
        return f"{scheme}://{self.address}{self.websocket_path or ''}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def broker_url(given: Any) -> BrokerUrl:
    """Raises `ValueError`, which does not repeat the URL, as that may hold a password."""
    with suppress(ValueError):
        if url := _parse_broker_url(given):
            return url
    message = (
        "must look like mqtt://HOST:PORT, or mqtts://HOST:PORT?ca=FILE&cert=FILE&key=FILE, or "
        "ws://HOST:PORT/PATH, or wss:// likewise"
    )
    if "@" in str(given):
        message += ", with any of / ? # in a password written as %2F %3F %23"
    raise ValueError(message)


def _parse_broker_url(given: Any) -> BrokerUrl | None:
    url = urlsplit(given if "://" in str(given) else f"mqtt://{given}")
    files = dict(parse_qsl(url.query))
    is_encrypted, is_websocket = url.scheme in _ENCRYPTED, url.scheme in ("ws", "wss")
    has_only_files = files.keys() <= set(TlsFiles._fields if is_encrypted else ())
    # A password with a / in it would otherwise be taken for a path, and then be shown.
    has_stray_path = "@" in url.path or (url.path.strip("/") and not is_websocket)
    if url.scheme not in _PORTS or not (url.hostname and has_only_files) or has_stray_path:
        return None
    return BrokerUrl(
        address=Address(url.hostname, url.port or _PORTS[url.scheme]),
        username=None if url.username is None else unquote(url.username),
        password=None if url.password is None else unquote(url.password),
        tls=TlsFiles(**files) if is_encrypted else None,
        websocket_path=(url.path or "/mqtt") if is_websocket else None,
    )
