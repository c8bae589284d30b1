"""The routes for supervisors and Prometheus: liveness, readiness and metrics."""

import asyncio
from collections import deque
from hashlib import sha256

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from monitor import __version__
from monitor.common.errors import UnavailableError
from monitor.web.bodies import as_json
from monitor.web.guard import ServiceDependency, identify, require

router = APIRouter()

CREDENTIALS_REMEMBERED = 8
_LOGIN_SECONDS = 8
_REMEMBERED_LOGIN_SECONDS = 2
"""How long to wait for the database before relying on a credential that was good before."""


@router.get("/healthz")
async def alive() -> Response:
    return as_json({"status": "ok", "version": __version__})


@router.get("/readyz")
async def ready(service: ServiceDependency) -> Response:
    troubles = await service.health.troubles()
    report = {part: trouble or "ok" for part, trouble in troubles.items()}
    is_ready = not any(troubles.values())
    answer = {"ready": is_ready, **report, "serving": service.role.is_serving}
    return as_json(answer, 200 if is_ready else 503)


async def _authorise_scraper(request: Request, service: ServiceDependency) -> None:
    """Check the login for `/metrics`, even while the database that holds the tokens is away.

    That is when metrics matter most, so the last few credentials that were good are accepted then.
    """
    credential = sha256(request.headers.get("authorization", "").encode()).digest()
    remembered: deque[bytes] = request.app.state.scraper_credentials
    timeout = _REMEMBERED_LOGIN_SECONDS if credential in remembered else _LOGIN_SECONDS
    try:
        account = await asyncio.wait_for(identify(request, service), timeout)
        require(account, "viewer")
    except (UnavailableError, TimeoutError):
        if service.gate.guards_web and credential not in remembered:
            raise UnavailableError("the login cannot be checked, as the database is away") from None
    if "authorization" in request.headers and credential not in remembered:
        remembered.append(credential)


@router.get("/metrics", dependencies=[Depends(_authorise_scraper)])
async def metrics(service: ServiceDependency) -> Response:
    return Response(await service.health.metrics(), media_type=CONTENT_TYPE_LATEST)
