"""For supervisors and Prometheus."""

import asyncio
from collections import deque
from hashlib import sha256

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from monitor import __version__
from monitor.common.errors import UnavailableError
from monitor.web.bodies import as_json
from monitor.web.guard import Daemon, identify, require

router = APIRouter()


@router.get("/healthz")
async def alive() -> Response:
    return as_json({"status": "ok", "version": __version__})


@router.get("/readyz")
async def ready(service: Daemon) -> Response:
    troubles = await service.health.troubles()
    report = {part: trouble or "ok" for part, trouble in troubles.items()}
    ok = not any(troubles.values())
    return as_json(
        {"ready": ok} | report | {"serving": service.role.is_serving}, 200 if ok else 503
    )


async def _known(request: Request, service: Daemon) -> None:
    """Metrics matter most when the database, which holds the tokens, is away. Then the last few
    credentials that were good still are."""
    given = sha256(request.headers.get("authorization", "").encode()).digest()
    recent: deque[bytes] = request.app.state.scrapers
    try:
        account = await asyncio.wait_for(identify(request, service), 2 if given in recent else 8)
        require(account, "viewer")
    except (UnavailableError, TimeoutError):
        if service.gate.guards_web and given not in recent:
            raise UnavailableError("the login cannot be checked, as the database is away") from None
    if "authorization" in request.headers and given not in recent:
        recent.append(given)


@router.get("/metrics", dependencies=[Depends(_known)])
async def metrics(service: Daemon) -> Response:
    return Response(await service.health.metrics(), media_type=CONTENT_TYPE_LATEST)
