"""Keeping other web sites out, and finding out who is asking.

A page from anywhere can make a browser call a loopback address, which may need no login. Such a
request shows a foreign Origin or, after DNS rebinding, a foreign Host.
"""

import socket
from base64 import b64decode
from collections.abc import Awaitable, Callable, Iterable
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import unquote, urlsplit

from fastapi import Depends, Request

from monitor.access.accounts import Account
from monitor.common import checks
from monitor.common.addresses import is_loopback
from monitor.common.errors import ForbiddenError, LoginError, UserError
from monitor.runtime.service import Service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


ServiceDependency = Annotated[Service, Depends(_service)]


class SameSite:
    """Refuses a request that a page of another site may have caused.

    `exposed` says that the daemon listens beyond loopback.
    """

    def __init__(self, hosts: Iterable[str], exposed: bool) -> None:
        self._exposed = exposed
        self._hosts = {name.lower() for name in hosts}
        if exposed:
            self._hosts.add(socket.gethostname().lower())

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if is_loopback(name) or name in self._hosts:
                return True
            ip_address(name)  # raises for any other name
        except ValueError:
            return False
        # DNS rebinding needs a name, so any bare address will do.
        return self._exposed

    async def __call__(self, request: Request) -> None:
        headers = request.headers
        host = headers.get("host", "localhost")
        if not self._is_ours(host):
            raise ForbiddenError(
                "the Host header must name this machine, or one of the `hosts` setting"
            )
        has_foreign_origin = headers.get("origin") not in (
            None,
            f"http://{host}",
            f"https://{host}",
        )
        is_from_elsewhere = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        is_followed_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        if has_foreign_origin or (is_from_elsewhere and not is_followed_link):
            raise ForbiddenError("requests from other web sites are refused")


def cookie_name(request: Request) -> str:
    """It includes the port, as a browser shares cookies among all the daemons on one host."""
    return f"precede_{request.url.port or 0}"


def client_address(request: Request) -> str:
    return request.client.host if request.client else ""


async def identify(request: Request, service: ServiceDependency) -> Account | None:
    """The account that is asking, or None where no login is needed. Raises `LoginError`."""
    gate = service.gate
    await gate.refresh()
    is_rig_route = "rig" in request.path_params
    if not (gate.guards_web or (is_rig_route and gate.guards_broker)):
        _check_page_names(request, "")
        return None
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    account = None
    if scheme.lower() == "basic":
        try:
            name, _, password = b64decode(given).decode().partition(":")
        except ValueError:
            raise LoginError("the Authorization header is not valid") from None
        account = await gate.by_password(name, password, client_address(request))
    elif token := given.strip() or request.cookies.get(cookie_name(request)):
        account = await gate.by_token(token)
    if account is None:
        raise LoginError("log in, or set PRECEDE_TOKEN to a token from `precede user token NAME`")
    _check_page_names(request, account.name)
    request.state.account = account
    return account


def _check_page_names(request: Request, name: str) -> None:
    """Tabs share one login, so a page can still name somebody who has since been replaced."""
    header = request.headers.get("precede-page-account")
    if header is None or (on_the_page := unquote(header)) == name:
        return
    opened = f"by {on_the_page}" if on_the_page else "without a login"
    now = f"this browser is now logged in as {name}" if name else "there are now no accounts"
    raise ForbiddenError(f"this page was opened {opened}, but {now}. Reload it first.")


Asker = Annotated[Account | None, Depends(identify)]


def require(account: Account | None, role: str) -> None:
    if account and not account.can(role):
        raise ForbiddenError(f"that needs the {role} role, which {account.name} does not have")


def needs(role: str) -> Callable[[Asker], Awaitable[None]]:
    """A dependency that lets only this role use a route."""

    async def check(account: Asker) -> None:
        require(account, role)

    return check


OPERATOR = [Depends(needs("operator"))]


def actor(account: Account | None, claimed: object) -> str:
    """The name for the audit log: the account's, or the claimed one if no login is needed."""
    if not account and claimed is None:
        raise UserError("by is missing: say who you are")
    try:
        return account.name if account else checks.name(claimed)
    except ValueError as error:
        raise UserError(f"by {error}") from None
