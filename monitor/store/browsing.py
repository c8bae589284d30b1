"""Searching the experiments and the log, for people."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, case, func, or_, select

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.readings import history
from monitor.schema.marks import Mark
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


_SECONDS_BY_LENGTH = {
    len("2026-03-01"): 86_400,
    len("2026-03-01T14:30"): 60,
    len("2026-03-01T14:30:00"): 1,
}
"""How long a time lasts, by how it is written. Any other is taken to last a microsecond."""


def _checked_text(what: str, given: str) -> str:
    try:
        return checks.text(given, 200)
    except ValueError as error:
        raise UserError(f"{what} {error}") from None


def matching(search: str) -> Where:
    """Each word must be in the id or the title."""
    columns = experiments.c.id, experiments.c.title
    return [
        or_(*(column.icontains(word, autoescape=True) for column in columns))
        for word in _checked_text("the search", search).split()
    ]


def counts(db: Connection, where: Where) -> dict[str, int]:
    """How many experiments each of the `VIEWS` has."""
    sums = (func.count(case((view, 1))) for view in VIEWS.values())
    return dict(zip(VIEWS, db.execute(select(*sums).where(*where)).one(), strict=True))


def age_units(db: Connection, names: Collection[str | None]) -> dict[str | None, str]:
    query = select(experiments.c.id, experiments.c.age_unit).where(experiments.c.id.in_(names))
    return {row.id: row.age_unit for row in db.execute(query)}


def last_entry(db: Connection, experiment: str) -> int | None:
    own = select(func.max(audit.c.position)).where(audit.c.experiment == experiment)
    position: int | None = db.scalar(own)
    return position


def mark(db: Connection, experiment: str) -> str:
    """What an action gives as `seen`. Read it in the same snapshot as what is shown."""
    position = last_entry(db, experiment) or 0
    return str(Mark.of(position, queries.hash_at(db, position) or ""))


def version(db: Connection, experiment: str) -> tuple[object, ...]:
    """Changes whenever anything about the experiment does."""
    return (
        db.scalar(select(experiments.c.updated_at).where(experiments.c.id == experiment)),
        last_entry(db, experiment),
        db.scalar(select(func.max(contacts.c.since)).where(contacts.c.experiment == experiment)),
        queries.reading_history(db, experiment, [history.CHANGED_SLOT]),
    )


def _time_bound(what: str, given: str, end: bool) -> str:
    try:
        moment = datetime.fromisoformat(given.strip())
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        if end:  # "until" a day or a minute takes in the whole of it
            length = len(given.strip().removesuffix("Z"))
            moment += timedelta(seconds=_SECONDS_BY_LENGTH.get(length, 1e-6))
        return queries.timestamp(moment.timestamp())
    except (ValueError, OverflowError, OSError):
        raise UserError(f"{what} must be a time such as 2026-03-01 or 2026-03-01T14:30") from None


def entries_of(
    kinds: Collection[str] = (), actor: str = "", since: str = "", until: str = ""
) -> Where:
    """The conditions for a search of the log. What is left empty does not narrow it."""
    if unknown := set(kinds) - set(KINDS):
        kind = checks.quoted(next(iter(unknown)))
        raise UserError(f"unknown kind {kind}: choose from {', '.join(KINDS)}")
    actor = _checked_text("the actor", actor)
    where: Where = []
    if kinds:
        where.append(audit.c.kind.in_(kinds))
    if actor:
        where.append(audit.c.actor.in_([actor, f"rig:{actor}"]))
    if since:
        where.append(audit.c.at >= _time_bound("since", since, end=False))
    if until:
        where.append(audit.c.at < _time_bound("until", until, end=True))
    return where


def newest(db: Connection, experiment: str, where: Where, before: int, limit: int) -> list[Entry]:
    """A page of the log, newest first.

    With an experiment, it has that one's entries and the daemon's own since the experiment began.
    """

    def page(*more: ColumnElement[bool]) -> Sequence[Entry]:
        query = select(audit).where(audit.c.position < before, *where, *more)
        return [
            Entry(*row) for row in db.execute(query.order_by(audit.c.position.desc()).limit(limit))
        ]

    experiment = _checked_text("the experiment", experiment)
    if not experiment:
        return list(page())
    own = audit.c.experiment == experiment
    first = db.scalar(select(func.min(audit.c.position)).where(own))
    if first is None:
        return []
    outages = page(audit.c.experiment.is_(None), audit.c.kind == "daemon", audit.c.position > first)
    return sorted([*page(own), *outages], reverse=True)[:limit]
