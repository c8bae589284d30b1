"""Searching the experiments and the log, for people."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, case, func, or_, select

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.store import queries
from monitor.store.chain import KINDS, Entry
from monitor.store.schema import audit, contacts, experiments

Where = list[ColumnElement[bool]]

_RUNNING = experiments.c.state == "running"
_CURRENT = experiments.c.state != "archived"
VIEWS: dict[str, ColumnElement[bool]] = {
    "all": _CURRENT,
    "attention": _CURRENT & experiments.c.attention,
    "running": _RUNNING,
    "decided": experiments.c.state == "stopped",
    "archived": ~_CURRENT,
}


def _text(what: str, given: str) -> str:
    try:
        return checks.text(given, 200)
    except ValueError as error:
        raise UserError(f"{what} {error}") from None


def matching(search: str) -> Where:
    """Each word must be in the id or the title."""
    columns = experiments.c.id, experiments.c.title
    return [
        or_(*(column.icontains(word, autoescape=True) for column in columns))
        for word in _text("the search", search).split()
    ]


def counts(db: Connection, where: Where) -> dict[str, int]:
    sums = (func.count(case((view, 1))) for view in VIEWS.values())
    return dict(zip(VIEWS, db.execute(select(*sums).where(*where)).one(), strict=True))


def age_units(db: Connection, names: Collection[str | None]) -> dict[str | None, str]:
    query = select(experiments.c.id, experiments.c.age_unit).where(experiments.c.id.in_(names))
    return {row.id: row.age_unit for row in db.execute(query)}


def last_entry(db: Connection, experiment: str) -> int | None:
    own = select(func.max(audit.c.position)).where(audit.c.experiment == experiment)
    position: int | None = db.scalar(own)
    return position


def version(db: Connection, experiment: str) -> tuple[object, ...]:
    """Changes whenever anything about the experiment does."""
    return (
        db.scalar(select(experiments.c.updated_at).where(experiments.c.id == experiment)),
        last_entry(db, experiment),
        db.scalar(select(func.max(contacts.c.since)).where(contacts.c.experiment == experiment)),
    )


def _moment(what: str, given: str, end: bool) -> str:
    try:
        moment = datetime.fromisoformat(given.strip())
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        # "Until" a day or a minute takes in the whole of it.
        span = {10: 86_400, 16: 60, 19: 1}.get(len(given.strip().removesuffix("Z")), 1e-6)
        return queries.timestamp((moment + timedelta(seconds=span * end)).timestamp())
    except (ValueError, OverflowError, OSError):
        raise UserError(f"{what} must be a time such as 2026-03-01 or 2026-03-01T14:30") from None


def entries_of(
    kinds: Collection[str] = (), actor: str = "", since: str = "", until: str = ""
) -> Where:
    for unknown in set(kinds) - set(KINDS):
        raise UserError(f"unknown kind {checks.quoted(unknown)}: choose from {', '.join(KINDS)}")
    actor = _text("the actor", actor)
    return [
        *([audit.c.kind.in_(kinds)] if kinds else []),
        *([audit.c.actor.in_([actor, f"rig:{actor}"])] if actor else []),
        *([audit.c.at >= _moment("since", since, False)] if since else []),
        *([audit.c.at < _moment("until", until, True)] if until else []),
    ]


def newest(db: Connection, experiment: str, where: Where, before: int, limit: int) -> list[Entry]:
    """With an experiment, also what happened to the daemon since it began."""

    def page(*more: ColumnElement[bool]) -> Sequence[Entry]:
        query = select(audit).where(audit.c.position < before, *where, *more)
        return [
            Entry(*row) for row in db.execute(query.order_by(audit.c.position.desc()).limit(limit))
        ]

    if not (experiment := _text("the experiment", experiment)):
        return list(page())
    own = audit.c.experiment == experiment
    if (first := db.scalar(select(func.min(audit.c.position)).where(own))) is None:
        return []
    outages = page(audit.c.experiment.is_(None), audit.c.kind == "daemon", audit.c.position > first)
    return sorted([*page(own), *outages], reverse=True)[:limit]
