"""The report of an experiment: one page that needs no other file, and its bundle."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Literal, TypedDict
from urllib.parse import quote

from fastapi import APIRouter, Response
from markupsafe import Markup
from sqlalchemy import Connection

from engine.comparison.comparison import compare
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import NotFoundError, UnavailableError
from monitor.fold import status
from monitor.offline.comparing import live_table
from monitor.offline.plan_files import as_toml
from monitor.present import plan_words
from monitor.present.experiment_charts import of_the_lives, of_the_test
from monitor.recording.cache import law_source, load
from monitor.review import bundle, checkpoints, story
from monitor.review.bundle import Bundle
from monitor.review.notary import Notary
from monitor.review.signed import OvertakenSignOff, overtaken
from monitor.review.verification import Problem
from monitor.store import browsing
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.web import readings
from monitor.web.bodies import MAX_QUERY_NUMBER, as_json
from monitor.web.guard import ServiceDependency
from monitor.web.rendering import as_it_stands, asset, compared, templates

router = APIRouter()

_OUTAGES_SHOWN = 200
_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class ExperimentReport(TypedDict):
    html: str
    bundle: Bundle
    problems: list[Problem]
    """What verifying the bundle found."""


def build(db: Connection, name: str, notary: Notary) -> ExperimentReport:
    experiment = load(db, name)
    if experiment is None:
        raise NotFoundError(name)
    plan = experiment.plan
    signed = bundle.make(db, name, notary)
    checkpoint = signed["checkpoint"]
    problems = bundle.verify(signed).problems
    entries = bundle.entries_of(signed)
    told = [
        story.in_words(entry, plan.age_unit)
        for entry in entries
        if entry.kind not in ("evaluation", "heartbeats")
    ]
    # An outage after the stop cannot have affected the result.
    end = MAX_QUERY_NUMBER
    if experiment.stop_in_force:
        end = max(entry.position for entry in entries if entry.kind == "decision")
    outages = browsing.newest(db, name, browsing.entries_of(["daemon"]), end, _OUTAGES_SHOWN)
    planned = next(entry for entry in reversed(entries) if entry.kind == "plan")
    table, to_review = live_table(experiment), story.for_review(entries, plan.age_unit)
    actions = (one.entry for one in to_review if one.entry.kind == "action")
    reviewed = {entry.position for entry in actions if not story.is_action(entry, "round")}
    html = templates.get_template("report.html").render(
        e=as_it_stands(experiment, law_source(db, experiment)),
        plan=plan,
        planned=planned,
        planned_with=experiment.plan_entry["version"],
        sections=experiment.design.describe(plan.order),
        charts=[*of_the_test(experiment), *of_the_lives(experiment, table)],
        method=plan_words.method(plan, experiment.plan_entry["design"], experiment.after_the_fact),
        plan_in_words=list(plan_words.described(plan, experiment.design)),
        plan_file=as_toml(plan.to_dict()),
        to_review=to_review,
        changes=Counter(story.kind_of_change(one.entry) for one in to_review),
        readings=readings.shown(db, experiment),
        signed_at={one.actor: one.at for one in entries if story.is_action(one, "sign-off")},
        overtaken=[_as_signed(one) for one in overtaken(experiment, entries)],
        compared=compared(table and compare(table, plan.order), experiment),
        units=sorted(
            status.units(experiment),
            key=lambda unit: (plan.order.index(unit["group"]), len(unit["unit"]), unit["unit"]),
        ),
        told=[one for one in story.marking_outdated(told) if one.entry.position not in reviewed],
        outages=[story.in_words(entry) for entry in reversed(outages)],
        checkpoint=checkpoint,
        signer=checkpoints.fingerprint(checkpoint["key"]),
        problems=problems,
        styles=Markup(asset("app.css")),
        policy=_SECURITY_POLICY,
    )
    return {"html": html, "bundle": signed, "problems": problems}


def _as_signed(sign_off: OvertakenSignOff) -> Json:
    then = sign_off.as_signed
    table = live_table(then)
    return {
        "entry": sign_off.entry,
        "still_stands": sign_off.still_stands,
        "e": as_it_stands(then),
        "compared": compared(table and compare(table, then.plan.order), then),
        "later": [story.in_words(entry, then.plan.age_unit) for entry in sign_off.later],
    }


def _build_in_worker(
    location: str, key: Path, name: str, last_entry: int | None
) -> ExperimentReport:
    """The worker shares one result among calls with the same arguments.

    `last_entry` is there only so that a request made after a new entry gets a new report.
    """
    with closing(Database(location)) as database:
        try:
            with database.reading() as db:
                return build(db, name, Notary(checkpoints.Key(key), database))
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None


@router.get("/api/experiments/{name}/report")
async def report(
    service: ServiceDependency,
    name: str,
    format: Literal["html", "bundle", "json"] = "html",
    save: bool = False,
) -> Response:
    await service.details(name)  # raises if there is no such experiment
    key = service.signer.notary.key.path
    last_entry = await service.read(lambda db: browsing.last_entry(db, name))
    built = await service.compute(_build_in_worker, service.settings.db, key, name, last_entry)
    if format == "json":
        return as_json(built)
    suffix = "html" if format == "html" else "bundle.json"
    disposition = "attachment" if save or format == "bundle" else "inline"
    headers = {
        "Content-Disposition": f"{disposition}; filename*=UTF-8''{quote(name)}.{suffix}",
        "Cache-Control": "no-store",
    }
    if format == "bundle":
        return Response(codec.dumps(built["bundle"]), 200, headers, "application/json")
    headers["Content-Security-Policy"] = f"{_SECURITY_POLICY}; frame-ancestors 'none'"
    return Response(built["html"], 200, headers, "text/html")


@router.get("/api/checkpoint")
async def checkpoint(service: ServiceDependency) -> Response:
    return as_json(await service.signer.checkpoint())
