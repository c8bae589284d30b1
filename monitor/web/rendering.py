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

from monitor import __version__
from monitor.common import codec
from monitor.common.codec import Json
from monitor.fold.experiment import Experiment
from monitor.fold.status import status as status_of
from monitor.present import phrases, svg

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "connect-src 'self'; img-src 'self' data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TYPES = {"app.css": "text/css", "app.js": "text/javascript", "icon.svg": "image/svg+xml"}
_SPANS = ((86_400, 2, "d"), (3_600, 2, "h"), (60, 2, "min"), (1, 0, "s"))


@cache
def asset(name: str) -> str:
    own = files("monitor.web").joinpath("static", name).read_text(encoding="utf-8")
    return str(svg.styles()) + own if name == "app.css" else own


async def static(name: str) -> Response:
    if name not in _TYPES:
        raise HTTPException(404, "there is no such file")
    return Response(asset(name), media_type=_TYPES[name], headers={"Cache-Control": "no-cache"})


def _ago(timestamp: str) -> str:
    seconds = max(time.time() - datetime.fromisoformat(timestamp).timestamp(), 0)
    size, unit = next((size, unit) for size, least, unit in _SPANS if seconds >= size * least)
    return "just now" if seconds < 10 else f"{seconds // size:.0f} {unit} ago"


def _number(value: Any) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else "-" if value is None else str(value)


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
    "when": lambda timestamp: f"{timestamp[:10]} {timestamp[11:19]}",
    "number": _number,
    "figure": phrases.figure,
    "sentence": lambda text: text[:1].upper() + text[1:].rstrip(".") + ".",
    "compact": codec.dumps,
    "size": phrases.size_of,
    "test": phrases.test_line,
    "estimate": phrases.estimate_line,
}
templates.globals |= {"version": __version__}


def as_it_stands(experiment: Experiment) -> Json:
    """What the templates call `e`, from a fold instead of the table of experiments."""
    plan = experiment.plan
    about = {"id": plan.id, "title": plan.title, "age_unit": plan.age_unit}
    frozen = {"decision": experiment.decision, "design": experiment.plan_entry["design"]}
    return status_of(experiment) | about | frozen


def render(request: Request, template: str, **context: Any) -> str:
    account = getattr(request.state, "account", None)

    def link(**changes: Any) -> str:
        """This page, with other parameters."""
        query = {k: v for k, v in (dict(request.query_params) | changes).items() if v}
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
    return HTMLResponse(render(request, template, **context), status, _HEADERS)
