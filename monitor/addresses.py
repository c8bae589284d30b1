"""Where brokers and servers are."""

from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    address: Address
    username: str | None
    password: str | None

    def __repr__(self) -> str:
        return f"mqtt://{self.address}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def broker_url(given: Any) -> BrokerUrl:
    try:
        url = urlsplit(given if "://" in str(given) else f"mqtt://{given}")
        if url.scheme in ("mqtt", "tcp") and url.hostname and not url.path.strip("/"):
            user, password = (part and unquote(part) for part in (url.username, url.password))
            return BrokerUrl(Address(url.hostname, url.port or 1883), user, password)
    except ValueError:
        pass
    raise ValueError("must look like mqtt://HOST:PORT")  # not echoed: it may hold a password
