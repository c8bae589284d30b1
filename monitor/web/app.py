"""The web application: its parts, and how its errors are shown."""

from collections import deque
from collections.abc import Iterable
from urllib.parse import quote

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from monitor.common import errors
from monitor.runtime.service import Service
from monitor.web import (
    api,
    forms,
    health,
    listen,
    login,
    pages,
    reports,
    rounds,
    uploads,
    verifying,
)
from monitor.web.bodies import as_json
from monitor.web.guard import SameSite, needs
from monitor.web.rendering import page, static

_STATUS_OF_ERROR = {
    errors.LoginError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ClashError: 409,
    errors.IsolatedError: 409,
    errors.ThrottledError: 429,
    errors.UnavailableError: 503,
}


def _error_response(request: Request, status: int, detail: str, **headers: str) -> Response:
    """JSON for a program or a script. For a browser, the login page or a page that explains."""
    path = request.url.path
    if path.startswith(("/api/", "/metrics")) or request.method != "GET":
        challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        return as_json({"detail": detail}, status, headers | challenge)
    if status == 401:
        wanted = f"{path}?{request.url.query}".rstrip("?")
        return RedirectResponse(f"/login?next={quote(wanted, safe='')}", 303)
    return page(request, "error.html", status, detail=detail, code=status)


def create_app(service: Service, hosts: Iterable[str] = (), exposed: bool = False) -> FastAPI:
    # No generated docs: their pages load scripts from the internet.
    app = FastAPI(openapi_url=None, dependencies=[Depends(SameSite(hosts, exposed))])
    app.state.service = service
    app.state.scraper_credentials = deque(maxlen=health.CREDENTIALS_REMEMBERED)
    for open_to_all in (health.router, login.router, api.for_rigs):
        app.include_router(open_to_all)
    for part in (api, reports, pages, forms, listen, rounds, uploads, verifying):
        app.include_router(part.router, dependencies=[Depends(needs("viewer"))])
    app.add_api_route("/static/{name}", static)

    @app.exception_handler(errors.UserError)
    async def user_error(request: Request, error: errors.UserError) -> Response:
        headers = {}
        if isinstance(error, errors.ThrottledError):
            headers["Retry-After"] = str(error.seconds)
        return _error_response(
            request, _STATUS_OF_ERROR.get(type(error), 422), str(error), **headers
        )

    @app.exception_handler(HTTPException)
    async def http_error(request: Request, error: HTTPException) -> Response:
        return _error_response(request, error.status_code, error.detail, **(error.headers or {}))

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(request: Request, error: RequestValidationError) -> Response:
        faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return _error_response(request, 422, "; ".join(faults))

    return app
