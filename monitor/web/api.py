"""The JSON API, as `docs/daemon.md` describes it."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response

from monitor.common.errors import ForbiddenError, UserError
from monitor.fold.action_parser import parse_action
from monitor.fold.imports import MAX_IMPORT_BYTES, Import
from monitor.fold.rounds import Round
from monitor.offline import export
from monitor.present import comparison_words
from monitor.recording.cache import law_source
from monitor.review import story
from monitor.schema.events import MAX_MESSAGE_BYTES
from monitor.schema.marks import Mark
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.store import browsing, queries
from monitor.web import bodies
from monitor.web.bodies import MAX_QUERY_NUMBER, as_json
from monitor.web.guard import OPERATOR, Asker, ServiceDependency, actor, require

router = APIRouter(prefix="/api")
for_rigs = APIRouter(prefix="/api")
"""Kept apart, as the other routes need the viewer role, which a rig's account lacks."""

_REFUSAL_STATUS = {"unknown_experiment": 404, "too_large": 413, "internal_error": 500}

Offset = Annotated[int, Query(ge=0, le=MAX_QUERY_NUMBER)]


def _with_actor(body: Any, account: Asker) -> Any:
    """Somebody who has logged in acts under their own name, whatever the request says."""
    if account and isinstance(body, dict):
        return body | {"by": account.name}
    return body


@router.post("/experiments", dependencies=OPERATOR)
async def start(
    request: Request,
    service: ServiceDependency,
    account: Asker,
    replace: bool = False,
    by: str = "api",
    seen: str = "",
) -> Response:
    plan = Plan.parse(await bodies.document(request))
    try:
        mark = Mark.parse(seen) if seen else None
    except ValueError as error:
        raise UserError(f"seen {error}") from None
    is_new, details = await service.start(plan, actor(account, by), replace, seen=mark)
    return as_json(details, 201 if is_new else 200)


@router.post("/imports", dependencies=OPERATOR)
async def import_experiment(
    request: Request, service: ServiceDependency, account: Asker
) -> Response:
    body = await bodies.document(request, MAX_IMPORT_BYTES)
    plan = Plan.parse(body.pop("plan", None) if isinstance(body, dict) else body)
    past = Import.parse(_with_actor(body, account))
    is_new, details = await service.start(plan, past.by, past=past)
    return as_json(details, 201 if is_new else 200)


@router.get("/experiments")
async def experiments(
    service: ServiceDependency,
    archived: bool = False,
    limit: Annotated[int | None, Query(ge=1, le=MAX_QUERY_NUMBER)] = None,
    offset: Offset = 0,
    q: str = "",
) -> Response:
    where = browsing.matching(q)
    return as_json(
        await service.read(
            lambda db: queries.summaries(
                db, archived=archived, limit=limit, offset=offset, where=where
            )
        )
    )


@router.get("/experiments/{experiment}")
async def details(service: ServiceDependency, experiment: str) -> Response:
    return as_json(await service.details(experiment))


@router.get("/experiments/{experiment}/units")
async def units(service: ServiceDependency, experiment: str) -> Response:
    return as_json(await service.units(experiment))


@router.get("/experiments/{experiment}/readings")
async def readings(service: ServiceDependency, experiment: str) -> Response:
    return as_json(await service.mapped_topics(experiment))


@router.get("/experiments/{experiment}/comparison")
async def comparison(service: ServiceDependency, experiment: str) -> Response:
    folded, found = await service.comparison(experiment)
    return as_json(found and comparison_words.of_experiment(found, folded))


@router.get("/experiments/{experiment}/changes")
async def changes(service: ServiceDependency, experiment: str) -> Response:
    unit = (await service.details(experiment))["age_unit"]
    found = await service.read(
        lambda db: story.for_review(queries.entries(db, experiment, ["action", "decision"]), unit)
    )
    return as_json(
        [
            {
                "entry": entry.position,
                "by": entry.actor,
                "text": text,
                "reason": why,
                "changes": both,
            }
            for entry, text, why, both in found
        ]
    )


@router.get("/experiments/{experiment}/export")
async def export_units(
    service: ServiceDependency, experiment: str, format: Literal["csv", "json"] = "csv"
) -> Response:
    folded = await service.folded(experiment)
    document = await service.read(lambda db: export.document(folded, law_source(db, folded)))
    content = export.render(document, format)
    saved_as = f"attachment; filename*=UTF-8''{quote(experiment)}.{format}"
    headers = {"Content-Disposition": saved_as, "X-Content-Type-Options": "nosniff"}
    return Response(content, media_type=export.FORMATS[format], headers=headers)


@for_rigs.post("/experiments/{experiment}/events/{rig}")
async def events(
    request: Request, service: ServiceDependency, account: Asker, experiment: str, rig: str
) -> Response:
    if account and not (account.is_rig and account.name == rig):
        raise ForbiddenError("only a rig's own account can send its events: a person enters them")
    payload = await bodies.body(request, MAX_MESSAGE_BYTES)
    receipt = await service.receive(Message(experiment, rig, payload))
    if receipt["status"] == "refused":
        return as_json(receipt, _REFUSAL_STATUS.get(receipt["code"] or "", 422))
    return as_json(receipt)


@router.post("/experiments/{experiment}/actions")
async def act(
    request: Request, service: ServiceDependency, account: Asker, experiment: str
) -> Response:
    action = parse_action(_with_actor(await bodies.document(request), account))
    require(account, action.role)
    return as_json(await service.act(experiment, action))


@router.post("/experiments/{experiment}/rounds/preview", dependencies=OPERATOR)
async def preview_round(
    request: Request, service: ServiceDependency, account: Asker, experiment: str
) -> Response:
    action = parse_action(_with_actor(await bodies.document(request), account))
    if not isinstance(action, Round):
        raise UserError("the action must be round")
    return as_json(await service.preview(experiment, action))


@router.get("/audit")
@router.get("/experiments/{experiment}/audit")
async def audit(
    request: Request,
    service: ServiceDependency,
    experiment: str | None = None,
    after: Offset = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 10_000,
    kind: Annotated[list[str] | None, Query()] = None,
    actor: str = "",
    since: str = "",
    until: str = "",
) -> Response:
    if experiment is not None:
        await service.details(experiment)  # raises if there is no such experiment
    where = browsing.entries_of(kind or (), actor, since, until)
    # One entry more than the limit shows whether there is a next page.
    page = await service.read(
        lambda db: list(queries.entries(db, experiment, after=after, limit=limit + 1, where=where))
    )
    response = as_json([entry.to_dict() for entry in page[:limit]])
    if len(page) > limit:
        following = request.url.include_query_params(after=page[limit - 1].position)
        response.headers["Link"] = f'<{following}>; rel="next"'
    return response
