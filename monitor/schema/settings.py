"""The settings of the daemon and of the commands, and where they come from.

A flag beats the environment, which beats the file, which beats the default. They are checked
without pydantic, whose import would take a third of the time of `precede status`.
"""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, Literal, Self

from monitor.common import checks
from monitor.common.addresses import Address, BrokerUrl, TlsFiles, broker_url, is_loopback
from monitor.common.errors import UserError
from monitor.common.files import read_table
from monitor.common.shares import ALL, Share, parse_share
from monitor.schema.targets import Target, parse_targets

_MAX_PORT = 65_535
_HTTP, _LISTEN = Address("127.0.0.1", 8000), Address("127.0.0.1", 1883)


def _address(given: Any) -> Address:
    host, _, port = str(given).rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= _MAX_PORT):
        raise ValueError(f"must be HOST:PORT, such as 127.0.0.1:8000, not {checks.quoted(given)}")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def _hosts(given: Any) -> tuple[str, ...]:
    names = given.replace(",", " ").split() if isinstance(given, str) else given
    if not (isinstance(names, list) and all(re.fullmatch(r"[\w.-]+", str(n)) for n in names)):
        raise ValueError("must be host names, without ports, such as precede.lab.example")
    return tuple(map(str, names))


def _seconds(given: Any) -> float:
    try:
        return float(checks.number(Decimal(str(given))))
    except InvalidOperation:
        raise ValueError(f"must be a number of seconds, not {checks.quoted(given)}") from None


def _one_of(*choices: str) -> Callable[[Any], str]:
    """Accepts any case, and gives lower case."""

    def check(given: Any) -> str:
        if str(given).lower() not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}, not {checks.quoted(given)}")
        return str(given).lower()

    return check


def _text(given: Any) -> str:
    if not isinstance(given, str):
        raise ValueError(f"must be text, not {checks.quoted(given)}")
    return given


def _count(given: Any) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,29}", str(given)):
        raise ValueError(f"must be a whole number of 1 or more, not {checks.quoted(given)}")
    return int(given)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "http": _address,
    "listen": _address,
    "broker": broker_url,
    "prefix": checks.prefix,
    "silent_after": _seconds,
    "notify": parse_targets,
    "log_level": _one_of("debug", "info", "warning", "error"),
    "log_format": _one_of("auto", "text", "json"),
    "share": parse_share,
    "max_experiments": _count,
    "hosts": _hosts,
}
"""Any other setting is text."""


LogFormat = Literal["auto", "text", "json"]


@dataclass(frozen=True)
class Settings:
    db: str = "sqlite:///precede.db"
    http: Address = _HTTP
    listen: Address = _LISTEN
    broker: BrokerUrl | None = None
    prefix: str = "precede"
    client_id: str | None = None
    silent_after: float = 3600
    notify: tuple[Target, ...] = ()
    log_level: str = "info"
    log_format: LogFormat = "auto"
    share: Share = ALL
    max_experiments: int = 20_000
    hosts: tuple[str, ...] = ()
    key: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_client_ca: str | None = None
    ca: str | None = None
    token: str | None = None
    url: str | None = None
    """Where commands find the daemon. By default, at `http`."""

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Raises `UserError` with each fault, by its key."""
        values, faults = {}, []
        for key, value in given.items():
            if key not in KEYS:
                raise UserError(checks.unknown_key(key, KEYS))
            try:
                check: Callable[[Any], Any] = _CHECKS.get(key, _text)
                values[key] = check(value)
            except ValueError as error:
                faults.append(f"{key}{'' if str(error).startswith('must') else ':'} {error}")
        if faults:
            raise UserError("; ".join(faults))
        return cls(**values)

    @property
    def rig_broker(self) -> BrokerUrl:
        """Where a rig on this machine finds the daemon's broker."""
        if self.broker:
            return self.broker
        tls = TlsFiles(ca=self.ca) if self.tls_cert else None
        return BrokerUrl(_reachable(self.listen), username=None, password=None, tls=tls)

    @property
    def session(self) -> dict[str, str | None]:
        """What every daemon on one outside broker must agree on."""
        return {"prefix": self.prefix, "client_id": self.client_id} if self.broker else {}

    def session_mismatch(self, start: Mapping[str, Any]) -> str | None:
        """How `session` differs from an earlier daemon's, given the log's entry for its start."""
        for key, own in self.session.items():
            other = start.get(key, own)
            if other != own:
                had = f"the {key} {other}" if other else f"no {key}"
                return f"the last daemon to serve had {had}, unlike these settings"
        return None

    @property
    def daemon_url(self) -> str:
        scheme = "https" if self.tls_cert else "http"
        return self.url or f"{scheme}://{_reachable(self.http)}"

    @property
    def web_exposed(self) -> bool:
        """Whether other machines can reach the pages. Naming `hosts` implies a proxy for them."""
        return bool(self.hosts) or not is_loopback(self.http.host)

    @property
    def broker_exposed(self) -> bool:
        return not self.broker and not is_loopback(self.listen.host)


KEYS = [field.name for field in fields(Settings)]


def _reachable(address: Address) -> Address:
    """Where to connect to a server on this machine that listens at this address."""
    return address._replace(host="localhost") if address.host in ("0.0.0.0", "::") else address


def load(config: Path | None, flags: Mapping[str, Any], warn: Callable[[str], None]) -> Settings:
    environment = {name: os.environ.get(f"PRECEDE_{name.upper()}") for name in KEYS}
    layers = {"the environment": environment, "the command line": dict(flags)}
    if config:
        layers = {str(config): read_table(config, warn)} | layers
    chosen: dict[str, Any] = {}
    for source, layer in layers.items():
        given = {name: value for name, value in layer.items() if value not in (None, "", [])}
        try:
            Settings.parse(given)
            if "listen" in given and "broker" in given:
                raise UserError("give listen (the embedded broker) or broker (another), not both")
        except UserError as error:
            raise UserError(f"in {source}: {error}") from None
        if "listen" in given:
            chosen.pop("broker", None)  # or a weaker layer's broker would win over it
        chosen |= given
    return Settings.parse(chosen)
