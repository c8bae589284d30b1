"""The page that shows what rigs publish, and proposes how a plan could read it."""

from fastapi import APIRouter, Request, Response

from monitor.common.errors import UserError
from monitor.present.overheard import TOPICS_SHOWN
from monitor.web import bodies
from monitor.web.bodies import as_json
from monitor.web.guard import OPERATOR, ServiceDependency
from monitor.web.rendering import page, render

router = APIRouter(dependencies=OPERATOR)


@router.get("/listen")
async def listen_page(request: Request, topic: str = "#") -> Response:
    return page(request, "listen.html", topic=topic)


@router.post("/forms/listen")
async def listen(request: Request, service: ServiceDependency) -> Response:
    fields = (await bodies.form(request)).some("topic", "seconds")
    try:
        seconds = float(fields.get("seconds", 10))
    except ValueError:
        raise UserError("the time must be a number of seconds") from None
    heard = await service.listeners.listen(fields.get("topic", ""), seconds)
    return as_json({"html": render(request, "overheard.html", heard=heard, most=TOPICS_SHOWN)})
