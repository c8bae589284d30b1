"""Where brokers and servers are."""

from contextlib import suppress
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

_MQTT_PORT = 1883
_MQTTS_PORT = 8883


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

    def __repr__(self) -> str:
        """Without the password, which must stay out of logs."""
        scheme = "mqtts" if self.tls else "mqtt"
        return f"{scheme}://{self.address}"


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
    message = "must look like mqtt://HOST:PORT, or mqtts://HOST:PORT?ca=FILE&cert=FILE&key=FILE"
    if "@" in str(given):
        message += ", with any of / ? # in a password written as %2F %3F %23"
    raise ValueError(message)


def _parse_broker_url(given: Any) -> BrokerUrl | None:
    url = urlsplit(given if "://" in str(given) else f"mqtt://{given}")
    files = dict(parse_qsl(url.query))
    if url.scheme in ("mqtts", "ssl") and files.keys() <= {"ca", "cert", "key"}:
        tls, default_port = TlsFiles(**files), _MQTTS_PORT
    elif url.scheme in ("mqtt", "tcp") and not files:
        tls, default_port = None, _MQTT_PORT
    else:
        return None
    if not url.hostname or url.path.strip("/"):
        return None
    return BrokerUrl(
        address=Address(url.hostname, url.port or default_port),
        username=None if url.username is None else unquote(url.username),
        password=None if url.password is None else unquote(url.password),
        tls=tls,
    )
