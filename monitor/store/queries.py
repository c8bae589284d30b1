"""What the daemon reads from the database. Searches for people are in `browsing`."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, cast

import msgspec
from sqlalchemy import ColumnElement, Connection, Row, func, select

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import IsolatedError
from monitor.fold.status import read_status, unreadable_status
from monitor.readings import history
from monitor.schema.events import Event, parse_event
from monitor.schema.payloads import Decision, Details, Status, Summary
from monitor.store.chain import GENESIS, Entry
from monitor.store.schema import (
    audit,
    contacts,
    experiments,
    handovers,
    head,
    heartbeats,
    laws,
    outbox,
    readings,
    routes,
)

_PAGE_SIZE = 2_000
_BEYOND_ANY_POSITION = 2**62
"""A position that a user gives is cut to this, as a larger one could overflow the column."""

_IS_NOTIFICATION = outbox.c.channel.startswith("notify/")
# A database that is only read may have an older schema, without `attention`.
_SUMMARY = experiments.c["id", "title", "age_unit", "state", "status", "decision", "updated_at"]


class Head(NamedTuple):
    """The end of the audit log."""

    id: str
    """Names this database, for good."""
    turn: int
    """Counts transactions. A jump shows that some other process has written."""
    position: int
    hash: str


class Parcel(NamedTuple):
    """A row of the outbox. `position` is that of the entry which gave rise to it."""

    position: int
    channel: str
    experiment: str
    payload: str


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def read_head(db: Connection) -> Head:
    return Head(*db.execute(select(head)).one())


def entries(
    db: Connection,
    experiment: str | None = None,
    kinds: Collection[str] = (),
    after: int = 0,
    limit: int | None = None,
    where: Sequence[ColumnElement[bool]] = (),
) -> Iterator[Entry]:
    """In order, read a page at a time so that a long log is never all in memory."""
    query = select(audit).where(*where).order_by(audit.c.position)
    if experiment is not None:
        query = query.where(audit.c.experiment == experiment)
    if kinds:
        query = query.where(audit.c.kind.in_(kinds))
    page = min(limit or _PAGE_SIZE, _PAGE_SIZE)
    while limit is None or limit > 0:
        rows = db.execute(query.where(audit.c.position > after).limit(page)).all()
        yield from (Entry(*row) for row in rows[:limit])
        if len(rows) < page:
            return
        after = rows[-1].position
        if limit is not None:
            limit -= page


def hash_at(db: Connection, position: int) -> str | None:
    at_position = audit.c.position == min(position, _BEYOND_ANY_POSITION)
    found = db.scalar(select(audit.c.hash).where(at_position))
    return found if position else GENESIS


def count_entries(db: Connection, experiment: str, kind: str) -> int:
    matching = (audit.c.experiment == experiment) & (audit.c.kind == kind)
    return db.execute(select(func.count()).where(matching)).scalar_one()


def exists(db: Connection, experiment: str) -> bool:
    return db.scalar(select(experiments.c.id).where(experiments.c.id == experiment)) is not None


def summaries(
    db: Connection,
    only: str | None = None,
    archived: bool = True,
    limit: int | None = None,
    offset: int = 0,
    where: Sequence[ColumnElement[bool]] = (),
) -> list[Summary]:
    """The status of each experiment with its decision, newest first."""
    query = select(*_SUMMARY).where(*where).order_by(experiments.c.planned.desc())
    query = query.limit(limit).offset(offset)
    if only is not None:
        query = query.where(experiments.c.id == only)
    if not archived:
        query = query.where(experiments.c.state != "archived")
    return [_summary(row) for row in db.execute(query)]


def _summary(row: Row[Any]) -> Summary:
    status, decision = _status_and_decision(row)
    return {
        "id": row.id,
        "title": row.title,
        "age_unit": row.age_unit,
        **status,
        "decision": decision,
        "updated_at": row.updated_at,
    }


def _status_and_decision(row: Row[Any]) -> tuple[Status, Decision | None]:
    """A row that is damaged gets a status that says so, and thus hides no other row."""
    try:
        decision = cast(Decision, {**codec.loads(row.decision)}) if row.decision else None
        return read_status(row.status), decision
    except (ValueError, TypeError):
        return unreadable_status(row.id), None


def stored_status(db: Connection, experiment: str) -> Status | None:
    row = db.execute(select(*_SUMMARY).where(experiments.c.id == experiment)).first()
    if row is None:
        return None
    status, _ = _status_and_decision(row)
    return status


def add_contacts(db: Connection, found: Sequence[Summary]) -> None:
    """Give each rig in these summaries its `last_contact`."""
    own = contacts.c.experiment.in_([summary["id"] for summary in found])
    rows = db.execute(select(contacts).where(own, contacts.c.heard))
    since = {(row.experiment, row.rig): timestamp(row.since) for row in rows}
    for summary in found:
        for name, rig in summary["rigs"].items():
            rig["last_contact"] = since.get((summary["id"], name))


def details(db: Connection, experiment: str) -> Details | None:
    """Its summary, with the plan, the design and when each rig was last heard."""
    if not (found := summaries(db, only=experiment)):
        return None
    planned = select(experiments.c.planned).where(experiments.c.id == experiment).scalar_subquery()
    row = db.execute(select(audit.c.at, audit.c.body).where(audit.c.position == planned)).one()
    add_contacts(db, found)
    try:
        entry = codec.loads(row.body)
        frozen = {"plan": entry["plan"], "design": entry["design"], "started_at": row.at}
        return cast(Details, {**found[0], **frozen})
    except (ValueError, LookupError, TypeError) as error:
        raise IsolatedError(experiment, error) from error


def states(db: Connection) -> dict[str, int]:
    """How many experiments are in each state."""
    query = select(experiments.c.state, func.count().label("experiments")).group_by(
        experiments.c.state
    )
    return {row.state: row.experiments for row in db.execute(query)}


def retained(
    db: Connection, after: str = "", limit: int | None = None, only: Collection[str] | None = None
) -> Sequence[Row[Any]]:
    """By id: the `status` and `decision` as published, for experiments that are not archived."""
    query = select(*experiments.c["id", "status", "decided", "decision"]).order_by(experiments.c.id)
    query = query.where(experiments.c.id > after, experiments.c.state != "archived").limit(limit)
    if only is not None:
        query = query.where(experiments.c.id.in_(only))
    return db.execute(query).all()


def decisions(db: Connection) -> Sequence[Row[Any]]:
    """The id and the decision, or None, of each experiment that is not archived."""
    query = select(*experiments.c["id", "decision"])
    return db.execute(query.where(experiments.c.state != "archived")).all()


def count_running(db: Connection) -> int:
    return db.execute(select(func.count()).where(experiments.c.state == "running")).scalar_one()


def unarchived(db: Connection) -> list[str]:
    return list(db.scalars(select(experiments.c.id).where(experiments.c.state != "archived")))


def unrefreshed(db: Connection) -> list[str]:
    """The experiments whose status was last written by an earlier release."""
    stale = experiments.c.state != "archived", experiments.c.attention.is_(None)
    return list(db.scalars(select(experiments.c.id).where(*stale)))


def handed_over(db: Connection) -> list[str]:
    return list(db.scalars(select(handovers)))


class Totals(NamedTuple):
    states: dict[str, int]
    outbox: int
    outbox_since: str | None
    notifications: Counter[str]


def totals(db: Connection) -> Totals:
    count, first = db.execute(
        select(func.count(), func.min(outbox.c.position)).where(~_IS_NOTIFICATION)
    ).one()
    since = db.scalar(select(audit.c.at).where(audit.c.position == first)) if first else None
    return Totals(states(db), count, since, notifications_waiting(db))


def undecided(db: Connection) -> set[str]:
    return set(
        db.scalars(
            select(experiments.c.id).where(
                experiments.c.state == "running", experiments.c.decided.is_(None)
            )
        )
    )


def law(db: Connection, digest: str) -> bytes | None:
    data: bytes | None = db.scalar(select(laws.c.data).where(laws.c.digest == digest))
    return data


def waiting_heartbeats(db: Connection, experiment: str) -> list[tuple[str, Event]]:
    rows = db.execute(select(heartbeats).where(heartbeats.c.experiment == experiment))
    return [(row.rig, parse_event(codec.loads(row.event))) for row in rows]


def all_routes(db: Connection) -> dict[str, list[str]]:
    """Each experiment's subscriptions. They are empty for a row that is damaged."""
    return {row.experiment: _topics(row.topics) for row in db.execute(select(routes))}


def _topics(stored: str) -> list[str]:
    try:
        return msgspec.json.decode(stored, type=list[str])
    except (msgspec.DecodeError, TypeError):
        return []


def unheard_routes(db: Connection) -> dict[str, list[str]]:
    """Those of the running experiments in which no rig has been heard."""
    heard = select(contacts.c.experiment).where(contacts.c.heard)
    unheard = select(experiments.c.id).where(
        experiments.c.state == "running", experiments.c.id.not_in(heard)
    )
    rows = db.execute(select(routes).where(routes.c.experiment.in_(unheard)))
    return {row.experiment: _topics(row.topics) for row in rows}


def reading_states(db: Connection, experiment: str) -> Json:
    """By slot, without the history."""
    own = readings.c.experiment == experiment
    rows = db.execute(select(readings).where(own, ~readings.c.slot.startswith(history.PREFIX)))
    return {row.slot: codec.loads(row.state) for row in rows}


def reading_history(db: Connection, experiment: str, slots: Collection[str] | None = None) -> Json:
    """By slot: these, or all of it."""
    slot = readings.c.slot
    wanted = slot.startswith(history.PREFIX) if slots is None else slot.in_(slots)
    return _undamaged_readings(db, experiment, wanted)


def topics_heard(db: Connection, experiment: str) -> Json:
    """The part of the history that says when each topic was heard, by slot."""
    return _undamaged_readings(db, experiment, readings.c.slot.startswith(history.HEARD_PREFIX))


def _undamaged_readings(db: Connection, experiment: str, wanted: ColumnElement[bool]) -> Json:
    """The history is only for people to see, so damage to it must not set an experiment aside."""
    found = {}
    for row in db.execute(select(readings).where(readings.c.experiment == experiment, wanted)):
        with suppress(ValueError, TypeError):
            found[row.slot] = codec.loads(row.state)
    return found


def silent_rigs(
    db: Connection, now: float, listening_since: float, patience: float
) -> list[tuple[str, str, float]]:
    """The experiment, name and patience of each watched rig that has been silent for that long.

    Only time in which the daemon was listening counts. `patience` is for rigs without their own.
    """
    allowed = func.coalesce(contacts.c.patience, patience)
    query = select(contacts.c.experiment, contacts.c.rig, allowed.label("patience")).where(
        contacts.c.watched,
        allowed > 0,
        allowed < now - listening_since,
        contacts.c.since + allowed < now,
    )
    return [(row.experiment, row.rig, row.patience) for row in db.execute(query)]


def is_watched(db: Connection, experiment: str, rig: str, unheard_since: float) -> bool:
    """Whether the rig's silence matters, and it has not been heard since that time."""
    same = (contacts.c.experiment == experiment) & (contacts.c.rig == rig)
    return bool(db.scalar(select(contacts.c.watched).where(same, contacts.c.since < unheard_since)))


def parcels(db: Connection, after: int, limit: int) -> list[Parcel]:
    """A page of what is for the broker, with all the parcels of its last entry."""
    query = select(outbox).where(~_IS_NOTIFICATION).order_by(outbox.c.position)
    page = query.with_only_columns(outbox.c.position).where(outbox.c.position > after).limit(limit)
    rows = db.execute(query.where(outbox.c.position.in_(page.correlate(None).scalar_subquery())))
    return [Parcel(*row) for row in rows]


def notification_channel(name: str, kind: str) -> str:
    return f"notify/{name}/{kind}"


def next_notification(
    db: Connection, name: str, skipping: Collection[int]
) -> tuple[Parcel, str] | None:
    """A target's oldest decision, or else its oldest alert, with the time of its entry."""
    query = select(outbox, audit.c.at).join(audit, audit.c.position == outbox.c.position)
    query = query.where(outbox.c.position.not_in(skipping)).order_by(outbox.c.position).limit(1)
    for channel in (notification_channel(name, kind) for kind in ("decision", "alert")):
        if row := db.execute(query.where(outbox.c.channel == channel)).first():
            return Parcel(row.position, row.channel, row.experiment, row.payload), row.at
    return None


def notifications_waiting(db: Connection) -> Counter[str]:
    query = select(outbox.c.channel, func.count()).where(_IS_NOTIFICATION)
    waiting: Counter[str] = Counter()
    for channel, count in db.execute(query.group_by(outbox.c.channel)):
        _, target, *_ = channel.split("/")
        waiting[target] += count
    return waiting


def forged_parcels(db: Connection) -> list[tuple[int, str]]:
    """Unsent decisions that differ from the entry that they came from."""
    entry = select(audit.c.body).where(audit.c.position == outbox.c.position).scalar_subquery()
    query = select(outbox.c.position, outbox.c.experiment).where(
        outbox.c.channel.endswith("decision"),
        outbox.c.payload != "",
        outbox.c.payload.is_distinct_from(entry),
    )
    return [(row.position, row.experiment) for row in db.execute(query)]
