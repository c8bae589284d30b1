"""Templates, their filters, and the static files. Everything that a template prints is escaped."""

import time
from datetime import datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from engine.comparison.comparison import Comparison
from engine.registry import CATALOGUE
from monitor import __version__
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold import wording
from monitor.fold.experiment import Experiment
from monitor.fold.restating import LawSource, no_law
from monitor.fold.status import status as status_of
from monitor.present import comparison_words, life_charts, phrases, svg, topic_words
from monitor.schema.payloads import Decision, Status

_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "connect-src 'self'; img-src 'self' data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_STATIC_FILES = {"app.css": "text/css", "app.js": "text/javascript", "icon.svg": "image/svg+xml"}
_LONG_SPANS = {"d": 86_400, "h": 3_600, "min": 60}
_JUST_NOW_SECONDS = 10


class FoldedSummary(Status):
    """As much of an experiment's `Details` as the templates need, made from a fold."""

    id: str
    title: str
    age_unit: str
    decision: Decision | None
    design: Json


@cache
def asset(name: str) -> str:
    own = files("monitor.web").joinpath("static", name).read_text(encoding="utf-8")
    return str(svg.styles()) + own if name == "app.css" else own


async def static(name: str) -> Response:
    if name not in _STATIC_FILES:
        raise HTTPException(404, "there is no such file")
    return Response(
        asset(name), media_type=_STATIC_FILES[name], headers={"Cache-Control": "no-cache"}
    )


def _ago(timestamp: str) -> str:
    seconds = max(time.time() - datetime.fromisoformat(timestamp).timestamp(), 0)
    if seconds < _JUST_NOW_SECONDS:
        return "just now"
    for unit, length in _LONG_SPANS.items():
        if seconds >= 2 * length:  # "90 min" says more than "1 h"
            return f"{seconds // length:.0f} {unit} ago"
    return f"{int(seconds)} s ago"


def _when(timestamp: str) -> str:
    date, time_of_day = timestamp[:10], timestamp[11:19]
    return f"{date} {time_of_day}"


def _number(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."


def _has_statistic(design: Json) -> bool:
    """Whether the test has one statistic to show, and not one for each candidate."""
    return not CATALOGUE.tests[design["statistic"]].names_winners


templates = Environment(
    loader=PackageLoader("monitor.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
templates.filters |= {
    "ago": _ago,
    "when": _when,
    "number": _number,
    "figure": phrases.figure,
    "sentence": _sentence,
    "some_of": topic_words.some_of,
    "compact": codec.dumps,
    "false_claim": phrases.false_claim,
    "chance": phrases.chance,
    "per_group": phrases.per_group,
    "missing": wording.missing,
    "technical": phrases.technical_line,
    "stop": phrases.stop_line,
    "grounds": phrases.grounds,
    "as_of_today": phrases.as_of_today,
    "original_grounds": phrases.original_grounds,
    "alerts_at_the_decision": phrases.alerts_at_the_decision,
    "not_signed": phrases.not_signed,
    "advice": phrases.advice_line,
    "test": phrases.test_line,
    "estimate": phrases.estimate_line,
    "fates": phrases.candidate_lines,
    "has_statistic": _has_statistic,
}
templates.globals |= {"version": __version__}


def as_it_stands(experiment: Experiment, null_law: LawSource = no_law) -> FoldedSummary:
    """What the templates call `e`, from a fold instead of the table of experiments."""
    plan = experiment.plan
    return {
        **status_of(experiment, null_law),
        "id": plan.id,
        "title": plan.title,
        "age_unit": plan.age_unit,
        "decision": experiment.decision,
        "design": experiment.plan_entry["design"],
    }


def compared(comparison: Comparison | None, experiment: Experiment) -> Json | None:
    if comparison is None:
        return None
    unit, stop = experiment.plan.age_unit, experiment.stop_in_force
    shown = shown_comparison(comparison, comparison_words.described(comparison, unit, False), unit)
    if shown:  # a second test beside the verdict would only confuse, so that goes a click down
        ratios, summary = len(comparison.life_ratios), shown["summary"]
        caution = comparison_words.beside_a_verdict(comparison, stop.verdict if stop else None)
        shown["summary"] = [*summary[:ratios], caution]
        shown["technical"] = summary[ratios:]
    return shown


def shown_comparison(comparison: Comparison, described: Json, unit: str) -> Json | None:
    """What the templates show of a comparison."""
    if not any(comparison.failures.values()):
        return None
    headings, rows = phrases.weibull_table(described, unit)
    return {
        "summary": described["summary"],
        "leads": len(comparison.life_ratios),
        "technical": [],
        "notes": [phrases.ABOUT_THE_WEIBULL_TABLE, *described["notes"]],
        "headings": headings,
        "rows": rows,
        "plot": life_charts.weibull_plot(comparison, unit),
    }


def render(request: Request, template: str, **context: Any) -> str:
    account = getattr(request.state, "account", None)

    def link(**changes: Any) -> str:
        """This page, with other parameters."""
        parameters = dict(request.query_params) | changes
        query = {name: value for name, value in parameters.items() if value}
        return f"?{urlencode(query)}"

    def can(role: str) -> bool:
        return account is None or bool(account.can(role))

    usual: dict[str, Any] = {
        "account": account,
        "can": can,
        "link": link,
        "path": request.url.path,
        "troubles": {},
    }
    return templates.get_template(template).render(usual | context)


def page(request: Request, template: str, status: int = 200, **context: Any) -> Response:
    return HTMLResponse(render(request, template, **context), status, _PAGE_HEADERS)
