"""The pages that show things. A browser asks for each again and again, so most answers are 304."""

import time
from collections.abc import Callable
from hashlib import sha256
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import NotFoundError
from monitor.fold import decisions, status
from monitor.present.experiment_charts import charts, of_the_test
from monitor.recording.cache import load
from monitor.review import story
from monitor.runtime.service import Service
from monitor.schema.alerts import SELF_CLEARING
from monitor.store import browsing, folding, queries
from monitor.store.chain import KINDS
from monitor.web.guard import Daemon
from monitor.web.rendering import as_it_stands, page

router = APIRouter()

PAGE_SIZE = 50
_STEPS_SHOWN = 15
_UNITS_SHOWN = 500
_SIGHTINGS_SHOWN = 20
_ROUTINE = ("evaluation", "heartbeats")

Number = Annotated[int, Query(ge=1, le=2**53)]


async def _live(
    request: Request,
    service: Service,
    template: str,
    version: Callable[[Connection], object],
    context: Callable[[Connection], Json],
) -> Response:
    troubles = await service.health.warnings()

    def answer(db: Connection) -> Response:
        # Every few seconds it is drawn anyway, for "2 min ago" and the like.
        state = repr((version(db), troubles, time.time() // 15))
        tag = f'"{sha256(state.encode()).hexdigest()[:24]}"'
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304)
        response = page(request, template, troubles=troubles, **context(db))
        response.headers["ETag"] = tag
        return response

    return await service.read(answer)


@router.get("/")
async def overview(
    request: Request,
    service: Daemon,
    view: Literal["all", "attention", "running", "decided", "archived"] = "all",
    q: str = "",
    offset: Annotated[int, Query(ge=0, le=2**53)] = 0,
) -> Response:
    def context(db: Connection) -> Json:
        where = browsing.matching(q)
        rows = queries.summaries(db, None, True, PAGE_SIZE, offset, [browsing.VIEWS[view], *where])
        queries.add_contacts(db, rows)
        place = {"view": view, "q": q, "offset": offset, "size": PAGE_SIZE}
        return place | {"experiments": rows, "counts": browsing.counts(db, where)}

    return await _live(request, service, "overview.html", queries.read_head, context)


def _known(name: str) -> str:
    if not checks.is_id(name):
        raise NotFoundError(name)
    return name


@router.get("/experiments/{name}")
async def experiment(request: Request, service: Daemon, name: str) -> Response:
    def context(db: Connection) -> Json:
        if (folded := load(db, name)) is None:
            raise NotFoundError(name)
        units = sorted(
            status.units(folded),
            key=lambda u: (not u["conflicts"], u["state"] == "running", u["age"]),
        )
        return {
            # An archived experiment's stored status may be from before today's rules.
            "e": (queries.details(db, name) or {}) | {"caveats": decisions.caveats(folded)},
            "sightings": status.sightings(folded)[:_SIGHTINGS_SHOWN],
            "plan": folded.plan,
            "charts": charts(folded),
            "units": units[:_UNITS_SHOWN],
            "more_units": len(units[_UNITS_SHOWN:]),
            "self_clearing": SELF_CLEARING,
            "topic": service.topics.of(name, "events/RIG"),
        }

    return await _live(
        request, service, "experiment.html", lambda db: browsing.version(db, _known(name)), context
    )


@router.get("/experiments/{name}/why")
async def why(request: Request, service: Daemon, name: str, step: Number = 1) -> Response:
    def answer(db: Connection) -> Response:
        if not (steps := story.steps(queries.entries(db, _known(name)))):
            raise NotFoundError(name)
        at = min(step, len(steps))
        then = folding.folded(entry for own in steps[:at] for entry in own)
        unit, first = (
            then.plan.age_unit,
            max(min(at - _STEPS_SHOWN // 2, len(steps) - _STEPS_SHOWN + 1), 1),
        )
        near = enumerate(steps[first - 1 : first - 1 + _STEPS_SHOWN], first)
        facts: dict[str, Any] = {
            "e": as_it_stands(then),
            "told": [
                story.tell(e, unit)
                for e in steps[at - 1]
                if e.kind not in ("evaluation", "decision")
            ],
            "near": [(number, story.tell(own[0], unit)) for number, own in near],
            "stopped": any(entry.kind == "decision" for entry in steps[-1]),
        }
        return page(
            request, "why.html", step=at, steps=len(steps), charts=of_the_test(then), **facts
        )

    return await service.read(answer)


@router.get("/audit")
async def audit(
    request: Request,
    service: Daemon,
    experiment: str = "",
    kind: str = "",
    actor: str = "",
    since: str = "",
    until: str = "",
    before: Number = 2**53,
) -> Response:
    usual = [name for name in KINDS if name not in _ROUTINE]
    where = browsing.entries_of({"": usual, "all": []}.get(kind, [kind]), actor, since, until)

    def context(db: Connection) -> Json:
        entries = browsing.newest(db, experiment, where, before, PAGE_SIZE + 1)
        units = browsing.age_units(db, {entry.experiment for entry in entries})
        return {
            "told": [story.tell(e, units.get(e.experiment, "")) for e in entries[:PAGE_SIZE]],
            "older": entries[PAGE_SIZE - 1].position if entries[PAGE_SIZE:] else None,
            "asked": {
                "experiment": experiment,
                "kind": kind,
                "actor": actor,
                "since": since,
                "until": until,
            },
            "kinds": KINDS,
            "newest": before == 2**53,
            "signer": service.signer.fingerprint,
        }

    return await _live(
        request, service, "audit.html", lambda db: queries.read_head(db).position, context
    )
