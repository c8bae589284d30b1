"""Where brokers and servers are."""

from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    address: Address
    username: str | None
    password: str | None
    tls: tuple[str | None, ...] | None = None
    """The files of the authority, the certificate and the key."""

    def __repr__(self) -> str:
        return f"mqtt{'s' * bool(self.tls)}://{self.address}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def broker_url(given: Any) -> BrokerUrl:
    try:
        url = urlsplit(given if "://" in str(given) else f"mqtt://{given}")
        files, secure = dict(parse_qsl(url.query)), url.scheme in ("mqtts", "ssl")
        known = (
            files.keys() <= {"ca", "cert", "key"}
            if secure
            else url.scheme in ("mqtt", "tcp") and not files
        )
        if known and url.hostname and not url.path.strip("/"):
            user, password = (part and unquote(part) for part in (url.username, url.password))
            tls = tuple(map(files.get, ("ca", "cert", "key"))) if secure else None
            return BrokerUrl(
                Address(url.hostname, url.port or (8883 if secure else 1883)), user, password, tls
            )
    except ValueError:
        pass
    # It is not echoed, as it may hold a password.
    raise ValueError(
        "must look like mqtt://HOST:PORT, or mqtts://HOST:PORT?ca=FILE&cert=FILE&key=FILE"
        + ", with any of / ? # in a password written as %2F %3F %23" * ("@" in str(given))
    )
