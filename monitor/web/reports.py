"""The report of an experiment: one page that needs nothing else, and its bundle."""

from contextlib import closing
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from fastapi import APIRouter, Response
from markupsafe import Markup
from sqlalchemy import Connection

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import NotFoundError, UnavailableError
from monitor.fold import status
from monitor.present.experiment_charts import charts
from monitor.recording.cache import load
from monitor.review import bundle, checkpoints, story
from monitor.review.notary import Notary
from monitor.store import browsing
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.web.bodies import as_json
from monitor.web.guard import Daemon
from monitor.web.rendering import as_it_stands, asset, templates

router = APIRouter()

_OUTAGES_SHOWN = 200
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def build(db: Connection, name: str, notary: Notary) -> Json:
    """The `html`, the `bundle`, and the `problems` that verifying it found."""
    if (experiment := load(db, name)) is None:
        raise NotFoundError(name)
    made = bundle.make(db, name, notary)
    plan, checkpoint, problems = experiment.plan, made["checkpoint"], bundle.verify(made).problems
    entries = bundle.entries_of(made)
    told = [
        story.tell(e, plan.age_unit) for e in entries if e.kind not in ("evaluation", "heartbeats")
    ]
    decided = [t.entry.position for t in told if t.entry.kind == "decision"]
    end = decided[-1] if experiment.stop_in_force else 2**53
    outages = browsing.newest(db, name, browsing.entries_of(["daemon"]), end, _OUTAGES_SHOWN)
    planned = next(entry for entry in reversed(entries) if entry.kind == "plan")
    html = templates.get_template("report.html").render(
        e=as_it_stands(experiment),
        plan=plan,
        planned=planned,
        planned_with=experiment.plan_entry["version"],
        sections=experiment.design.describe(plan.order),
        charts=charts(experiment),
        units=sorted(
            status.units(experiment), key=lambda u: (plan.order.index(u["group"]), u["age"])
        ),
        told=told,
        outages=[story.tell(entry) for entry in reversed(outages)],
        checkpoint=checkpoint,
        signer=checkpoints.fingerprint(checkpoint["key"]),
        problems=problems,
        styles=Markup(asset("app.css")),
        policy=_POLICY,
    )
    return {"html": html, "bundle": made, "problems": problems}


def _build_alone(location: str, key: Path, name: str, last_entry: int | None) -> Json:
    """For the worker. `last_entry` keeps a request from sharing a report that is out of date."""
    with closing(Database(location)) as database:
        try:
            with database.reading() as db:
                return build(db, name, Notary(checkpoints.Key(key), database))
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None


@router.get("/api/experiments/{name}/report")
async def report(
    service: Daemon,
    name: str,
    format: Literal["html", "bundle", "json"] = "html",
    save: bool = False,
) -> Response:
    await service.details(name)
    key = service.signer.notary.key.path
    last_entry = await service.read(lambda db: browsing.last_entry(db, name))
    made = await service.compute(_build_alone, service.settings.db, key, name, last_entry)
    if format == "json":
        return as_json(made)
    file = f"{quote(name)}.{'html' if format == 'html' else 'bundle.json'}"
    how = "attachment" if save or format == "bundle" else "inline"
    headers = {
        "Content-Disposition": f"{how}; filename*=UTF-8''{file}",
        "Cache-Control": "no-store",
    }
    if format == "bundle":
        return Response(codec.dumps(made["bundle"]), 200, headers, "application/json")
    headers["Content-Security-Policy"] = f"{_POLICY}; frame-ancestors 'none'"
    return Response(made["html"], 200, headers, "text/html")


@router.get("/api/checkpoint")
async def checkpoint(service: Daemon) -> Response:
    return as_json(await service.signer.checkpoint())
