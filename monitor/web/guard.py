"""Keeping other web sites out, and finding out who is asking.

A page from anywhere can make a browser call a loopback address, which may need no login. Such a
request shows a foreign Origin or, after DNS rebinding, a foreign Host.
"""

import socket
from base64 import b64decode
from collections.abc import Awaitable, Callable, Iterable
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request

from monitor.access.accounts import Account
from monitor.common import checks
from monitor.common.addresses import is_loopback
from monitor.common.errors import ForbiddenError, LoginError, UserError
from monitor.runtime.service import Service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Daemon = Annotated[Service, Depends(_service)]


class SameSite:
    def __init__(self, hosts: Iterable[str], exposed: bool) -> None:
        own = [socket.gethostname()] * exposed
        self._hosts, self._exposed = {name.lower() for name in (*hosts, *own)}, exposed

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            # An address cannot be rebound to another, as a name can.
            return (
                is_loopback(name) or name in self._hosts or bool(self._exposed and ip_address(name))
            )
        except ValueError:
            return False

    async def __call__(self, request: Request) -> None:
        headers = request.headers
        if not self._is_ours(host := headers.get("host", "localhost")):
            raise ForbiddenError(
                "the Host header must name this machine, or one of the `hosts` setting"
            )
        foreign = headers.get("origin", f"http://{host}") not in (
            f"http://{host}",
            f"https://{host}",
        )
        followed = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        if foreign or (
            headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not followed
        ):
            raise ForbiddenError("requests from other web sites are refused")


def cookie_name(request: Request) -> str:
    """A browser sends a host's cookies to all its ports."""
    return f"precede_{request.url.port or 0}"


def address(request: Request) -> str:
    return request.client.host if request.client else ""


async def identify(request: Request, service: Daemon) -> Account | None:
    """None where no login is needed."""
    gate, account = service.gate, None
    await gate.refresh()
    as_rig = "rig" in request.path_params
    if not (gate.guards_web or (as_rig and gate.guards_broker)):
        return None
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            name, _, password = b64decode(given).decode().partition(":")
        except ValueError:
            raise LoginError("the Authorization header is not valid") from None
        account = await gate.by_password(name, password, address(request))
    elif token := given.strip() or request.cookies.get(cookie_name(request)):
        account = await gate.by_token(token)
    if account is None:
        raise LoginError("log in, or set PRECEDE_TOKEN to a token from `precede user token NAME`")
    request.state.account = account
    return account


Asker = Annotated[Account | None, Depends(identify)]


def require(account: Account | None, role: str) -> None:
    if account and not account.can(role):
        raise ForbiddenError(f"that needs the {role} role, which {account.name} does not have")


def needs(role: str) -> Callable[[Asker], Awaitable[None]]:
    async def check(account: Asker) -> None:
        require(account, role)

    return check


OPERATOR = [Depends(needs("operator"))]


def actor(account: Account | None, claimed: object) -> str:
    """The audit's "who": the account, or where there are none the name that is given."""
    if not account and claimed is None:
        raise UserError("by is missing: say who you are")
    try:
        return account.name if account else checks.name(claimed)
    except ValueError as error:
        raise UserError(f"by {error}") from None
