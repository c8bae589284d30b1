"""The routes."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from prometheus_client import CONTENT_TYPE_LATEST

from monitor import __version__, codec, values
from monitor.errors import ClashError, NotFoundError, UnavailableError, UserError
from monitor.events import MAX_MESSAGE_BYTES
from monitor.files import MAX_PLAN_BYTES
from monitor.fold.actions import parse_action
from monitor.fold.imports import MAX_IMPORT_BYTES, Import
from monitor.offline import export
from monitor.plan import Plan
from monitor.receipts import Message
from monitor.service import Service
from monitor.store import queries
from monitor.web.guard import PAGE_HEADERS, same_site

_STATUS = {NotFoundError: 404, ClashError: 409, UnavailableError: 503}
_REFUSAL_STATUS = {"unknown_experiment": 404, "too_large": 413, "internal_error": 500}
_PAGE_SIZE = 100

Offset = Annotated[int, Query(ge=0, le=2**53)]
Limit = Annotated[int, Query(ge=1, le=10_000)]


def _json(value: Any, status: int = 200) -> Response:
    return Response(codec.dumps(value), status, media_type="application/json")


async def _body(request: Request, limit: int) -> bytes:
    """Stops reading once it is past the limit."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            break
    return bytes(body)


async def _document(request: Request, limit: int = MAX_PLAN_BYTES) -> Any:
    if len(body := await _body(request, limit)) > limit:
        raise HTTPException(413, f"the request is past the limit of {limit:,} bytes")
    try:
        return codec.parse(body)
    except ValueError as error:
        raise UserError(f"the request is not valid JSON: {error}") from None


def create_app(service: Service) -> FastAPI:
    # No generated docs: their pages load scripts from the internet.
    app = FastAPI(openapi_url=None, dependencies=[Depends(same_site)])
    templates = Environment(
        loader=PackageLoader("monitor.web"), autoescape=True, undefined=StrictUndefined
    )

    @app.exception_handler(UserError)
    async def user_error(_: Request, error: UserError) -> Response:
        return _json({"detail": str(error)}, _STATUS.get(type(error), 422))

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return _json({"detail": "; ".join(faults)}, 422)

    @app.post("/api/experiments")
    async def start(request: Request, replace: bool = False, by: str = "api") -> Response:
        plan = Plan.parse(await _document(request))
        try:
            actor = values.name(by)
        except ValueError as error:
            raise UserError(f"by {error}") from None
        new, details = await service.start(plan, actor, replace)
        return _json(details, 201 if new else 200)

    @app.post("/api/imports")
    async def take_over(request: Request) -> Response:
        body = await _document(request, MAX_IMPORT_BYTES)
        plan = Plan.parse(body.pop("plan", None) if isinstance(body, dict) else body)
        past = Import.parse(body)
        new, details = await service.start(plan, past.by, past=past)
        return _json(details, 201 if new else 200)

    @app.get("/api/experiments")
    async def experiments(
        archived: bool = False,
        limit: Annotated[int | None, Query(ge=1, le=2**53)] = None,
        offset: Offset = 0,
    ) -> Response:
        return _json(
            await service.read(lambda db: queries.summaries(db, None, archived, limit, offset))
        )

    @app.get("/api/experiments/{experiment}")
    async def details(experiment: str) -> Response:
        return _json(await service.details(experiment))

    @app.get("/api/experiments/{experiment}/units")
    async def units(experiment: str) -> Response:
        return _json(await service.units(experiment))

    @app.get("/api/experiments/{experiment}/export")
    async def export_units(experiment: str, format: Literal["csv", "json"] = "csv") -> Response:
        content = export.render(export.document(await service.folded(experiment)), format)
        saved_as = f"attachment; filename*=UTF-8''{quote(experiment)}.{format}"
        headers = {"Content-Disposition": saved_as, "X-Content-Type-Options": "nosniff"}
        return Response(content, media_type=export.FORMATS[format], headers=headers)

    @app.post("/api/experiments/{experiment}/events/{rig}")
    async def events(experiment: str, rig: str, request: Request) -> Response:
        payload = await _body(request, MAX_MESSAGE_BYTES)
        receipt = await service.receive(Message(experiment, rig, payload))
        refused = receipt["status"] == "refused"
        return _json(receipt, _REFUSAL_STATUS.get(receipt["code"], 422) if refused else 200)

    @app.post("/api/experiments/{experiment}/actions")
    async def act(experiment: str, request: Request) -> Response:
        return _json(await service.act(experiment, parse_action(await _document(request))))

    async def audit_page(request: Request, name: str | None, after: int, limit: int) -> Response:
        page = await service.read(lambda db: list(queries.entries(db, name, (), after, limit + 1)))
        response = _json([entry.to_dict() for entry in page[:limit]])
        if len(page) > limit:
            following = request.url.include_query_params(after=page[limit - 1].position)
            response.headers["Link"] = f'<{following}>; rel="next"'
        return response

    @app.get("/api/audit")
    async def whole_audit(request: Request, after: Offset = 0, limit: Limit = 10_000) -> Response:
        return await audit_page(request, None, after, limit)

    @app.get("/api/experiments/{experiment}/audit")
    async def audit(
        request: Request, experiment: str, after: Offset = 0, limit: Limit = 10_000
    ) -> Response:
        await service.details(experiment)
        return await audit_page(request, experiment, after, limit)

    @app.get("/healthz")
    async def alive() -> Response:
        return _json({"status": "ok", "version": __version__})

    @app.get("/readyz")
    async def ready() -> Response:
        troubles = await service.troubles()
        report = {part: trouble or "ok" for part, trouble in troubles.items()}
        ok = not any(troubles.values())
        return _json({"ready": ok} | report, 200 if ok else 503)

    @app.get("/metrics")
    async def metrics() -> Response:
        troubles = await service.troubles()
        if not troubles["database"]:
            stored = await service.read(lambda db: (queries.states(db), queries.outbox_size(db)))
            unsent = await service.read(queries.notifications_waiting)
            service.metrics.set_stored(*stored, dict.fromkeys(service.notifier.names, 0) | unsent)
        text = service.metrics.render(troubles, service.writer.backlog)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    @app.get("/")
    async def page(offset: Offset = 0) -> Response:
        rows = await service.read(
            lambda db: queries.summaries(db, None, False, _PAGE_SIZE + 1, offset)
        )
        html = templates.get_template("index.html").render(
            experiments=rows[:_PAGE_SIZE],
            newer=max(offset - _PAGE_SIZE, 0) if offset else None,
            older=offset + _PAGE_SIZE if len(rows) > _PAGE_SIZE else None,
            troubles=await service.troubles(),
        )
        return HTMLResponse(html, headers=PAGE_HEADERS)

    return app
