"""The pages that show things: the overview, an experiment, its steps, and the audit log.

An open page keeps itself up to date by asking again and again. Each answer has an ETag that is
cheap to work out, so a page that has not changed is answered with 304 and is not drawn.
"""

import asyncio
import time
from collections.abc import Callable
from decimal import Decimal
from hashlib import sha256
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import NotFoundError
from monitor.fold import decisions, status
from monitor.fold.restating import restated
from monitor.offline.comparing import live_table, without_survivors
from monitor.present.experiment_charts import of_the_lives, of_the_test
from monitor.recording.cache import law_source, load
from monitor.review import story
from monitor.runtime.service import Service
from monitor.schema.alerts import SELF_CLEARING
from monitor.schema.payloads import UnitStatus
from monitor.store import browsing, folding, queries
from monitor.store.chain import KINDS
from monitor.web import readings, rounds
from monitor.web.bodies import MAX_QUERY_NUMBER
from monitor.web.guard import ServiceDependency
from monitor.web.rendering import as_it_stands, compared, page

router = APIRouter()

PAGE_SIZE = 50
_STEPS_SHOWN = 15
_UNITS_SHOWN = 500
_SIGHTINGS_SHOWN = 20
_ROUTINE_KINDS = ("evaluation", "heartbeats")
_LONGEST_WAIT = 10
_REDRAW_SECONDS = 15
"""A page is drawn this often even if nothing has changed, to update "2 min ago" and the like."""

Position = Annotated[int, Query(ge=1, le=MAX_QUERY_NUMBER)]


async def _live_page(
    request: Request,
    service: Service,
    template: str,
    version: Callable[[Connection], object],
    context: Callable[[Connection], Json],
) -> Response:
    """`version` must be cheap, and must change whenever `context` would."""
    troubles = await service.health.warnings()

    def answer(db: Connection) -> Response:
        state = repr((version(db), troubles, time.time() // _REDRAW_SECONDS))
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
    service: ServiceDependency,
    view: Literal["all", "attention", "running", "decided", "archived"] = "all",
    q: str = "",
    offset: Annotated[int, Query(ge=0, le=MAX_QUERY_NUMBER)] = 0,
) -> Response:
    def context(db: Connection) -> Json:
        where = browsing.matching(q)
        rows = queries.summaries(
            db, limit=PAGE_SIZE, offset=offset, where=[browsing.VIEWS[view], *where]
        )
        queries.add_contacts(db, rows)
        place = {"view": view, "q": q, "offset": offset, "size": PAGE_SIZE}
        return place | {"experiments": rows, "counts": browsing.counts(db, where)}

    return await _live_page(request, service, "overview.html", queries.read_head, context)


def _most_pressing_first(unit: UnitStatus) -> tuple[bool, bool, Decimal, str, int, str]:
    """Units in conflict, then those that have ended, then those still running, each by age."""
    is_running, name = unit["state"] == "running", unit["unit"]
    return not unit["conflicts"], is_running, unit["age"], unit["group"], len(name), name


def _checked_id(name: str) -> str:
    """A name that cannot be an id is not found, and is never put to the database."""
    if not checks.is_id(name):
        raise NotFoundError(name)
    return name


@router.get("/experiments/{name}")
async def experiment(request: Request, service: ServiceDependency, name: str) -> Response:
    loop, comparisons = asyncio.get_running_loop(), service.comparisons

    def context(db: Connection) -> Json:
        folded = load(db, name)
        if folded is None:
            raise NotFoundError(name)
        table = live_table(folded)
        comparison = None
        if table and table.failures:
            fitting = comparisons.for_page(name, table, folded.plan.order)
            comparison = asyncio.run_coroutine_threadsafe(fitting, loop).result(_LONGEST_WAIT)
        units = sorted(status.units(folded), key=_most_pressing_first)
        details = queries.details(db, name)
        assert details
        # An archived experiment's stored status may be from before today's rules.
        details["caveats"] = decisions.caveats(folded)
        details["sign_offs"] = folded.sign_offs
        if figures := restated(folded, law_source(db, folded)):
            details["restated"] = figures
        by_people = list(queries.entries(db, name, ["action", "decision"]))
        return {
            "e": details,
            "seen": browsing.mark(db, name),
            "last_rounds": rounds.who_recorded_the_last(by_people, folded.plan.age_unit),
            "rounds": {own.name: own for own in rounds.of_rigs(folded, details)},
            "to_review": story.for_review(by_people, folded.plan.age_unit),
            "without_survivors": without_survivors(folded),
            "sightings": status.sightings(folded)[:_SIGHTINGS_SHOWN],
            "plan": folded.plan,
            "test_charts": of_the_test(folded),
            "life_charts": of_the_lives(folded, table),
            "has_failures": bool(table and table.failures),
            "compared": compared(comparison, folded),
            "units": units[:_UNITS_SHOWN],
            "more_units": len(units[_UNITS_SHOWN:]),
            "readings": readings.shown(db, folded),
            "self_clearing": SELF_CLEARING,
            "topic": service.topics.of(name, "events/RIG"),
        }

    return await _live_page(
        request,
        service,
        "experiment.html",
        lambda db: (browsing.version(db, _checked_id(name)), comparisons.version(name)),
        context,
    )


def _steps_around(current: int, total: int) -> range:
    """The numbers, from 1, of the steps to list. The current one is in the middle if it can be."""
    latest_first = total - _STEPS_SHOWN + 1
    first = max(min(current - _STEPS_SHOWN // 2, latest_first), 1)
    return range(first, min(first + _STEPS_SHOWN, total + 1))


@router.get("/experiments/{name}/why")
async def why(
    request: Request, service: ServiceDependency, name: str, step: Position = MAX_QUERY_NUMBER
) -> Response:
    """The experiment as it stood after one step of its log, which is at first the last."""

    def answer(db: Connection) -> Response:
        today = load(db, _checked_id(name))
        if today is None:
            raise NotFoundError(name)
        null_law = law_source(db, today)
        has_changed = today.amended_since > 0 or restated(today, null_law) is not None
        steps = story.steps(queries.entries(db, name), past_the_stop=has_changed)
        current = min(step, len(steps))
        as_it_was = folding.folded(entry for entries in steps[:current] for entry in entries)
        age_unit = as_it_was.plan.age_unit
        return page(
            request,
            "why.html",
            step=current,
            steps=len(steps),
            charts=of_the_test(as_it_was),
            e=as_it_stands(as_it_was, null_law),
            plan=as_it_was.plan,
            told=[
                story.in_words(entry, age_unit)
                for entry in steps[current - 1]
                if entry.kind not in ("evaluation", "decision")
            ],
            near=[
                (number, story.in_words(steps[number - 1][0], age_unit))
                for number in _steps_around(current, len(steps))
            ],
            stopped=today.stop_in_force is not None,
            is_history=has_changed and current < len(steps),
        )

    return await service.read(answer)


@router.get("/audit")
async def audit(
    request: Request,
    service: ServiceDependency,
    experiment: str = "",
    kind: str = "",
    actor: str = "",
    since: str = "",
    until: str = "",
    before: Position = MAX_QUERY_NUMBER,
) -> Response:
    if kind == "all":
        kinds = []  # no filter
    elif kind:
        kinds = [kind]
    else:
        kinds = [name for name in KINDS if name not in _ROUTINE_KINDS]
    where = browsing.entries_of(kinds, actor, since, until)

    def context(db: Connection) -> Json:
        # One entry more than a page shows whether there are older ones.
        entries = browsing.newest(db, experiment, where, before, PAGE_SIZE + 1)
        age_units = browsing.age_units(db, {entry.experiment for entry in entries})
        shown = entries[:PAGE_SIZE]
        return {
            "told": [story.in_words(entry, age_units.get(entry.experiment, "")) for entry in shown],
            "older": shown[-1].position if len(entries) > PAGE_SIZE else None,
            "asked": {
                "experiment": experiment,
                "kind": kind,
                "actor": actor,
                "since": since,
                "until": until,
            },
            "kinds": KINDS,
            "newest": before == MAX_QUERY_NUMBER,
            "signer": service.signer.fingerprint,
        }

    return await _live_page(
        request, service, "audit.html", lambda db: queries.read_head(db).position, context
    )
