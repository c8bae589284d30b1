"""Logging in and out."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from monitor.access import accounts
from monitor.common.errors import LoginError, ThrottledError
from monitor.web import bodies
from monitor.web.guard import ServiceDependency, client_address, cookie_name
from monitor.web.rendering import page

router = APIRouter()

_MAX_FORM_BYTES = 10_000


def _within_this_site(wanted: str) -> str:
    """The path to go to after a login. Browsers read `//` or a backslash as another site."""
    return wanted if re.fullmatch(r"/(?!/)[^\\\s]*", wanted) and wanted.isprintable() else "/"


@router.get("/login")
async def login_form(request: Request, service: ServiceDependency, next: str = "/") -> Response:
    await service.gate.refresh()
    if not service.gate.guards_web:
        return RedirectResponse("/", 303)
    return page(request, "login.html", next=_within_this_site(next), name="", error=None)


@router.post("/login")
async def log_in(request: Request, service: ServiceDependency) -> Response:
    fields = (await bodies.form(request, _MAX_FORM_BYTES)).fields
    name = fields.get("name", "").strip()
    wanted = _within_this_site(fields.get("next", "/"))
    await service.gate.refresh()
    try:
        account = await service.gate.by_password(
            name, fields.get("password", ""), client_address(request)
        )
        if account.is_rig:
            raise LoginError("a rig's account cannot use the pages")
    except LoginError as error:
        status = 429 if isinstance(error, ThrottledError) else 401
        return page(request, "login.html", status, next=wanted, name=name, error=str(error))
    token = await service.write(lambda transaction: accounts.open_session(transaction, account))
    response = RedirectResponse(wanted, 303)
    # Behind a proxy that ends TLS, only the Origin shows that the browser uses HTTPS.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        cookie_name(request),
        token,
        max_age=accounts.lifetime(account),
        secure=secure,
        httponly=True,
    )
    return response


@router.post("/logout")
async def log_out(request: Request, service: ServiceDependency) -> Response:
    token = request.cookies.get(cookie_name(request), "")
    await service.write(lambda transaction: accounts.close_session(transaction, token))
    response = RedirectResponse("/login", 303)
    response.delete_cookie(cookie_name(request))
    return response
