"""Everything that is written to the database. A batch of messages shares one transaction."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, Table, bindparam, delete, insert, literal, select, update
from sqlalchemy.dialects import postgresql, sqlite

from monitor import codec
from monitor.codec import Json
from monitor.events import Event
from monitor.store import queries
from monitor.store.chain import Entry
from monitor.store.queries import Parcel
from monitor.store.schema import (
    audit,
    contacts,
    experiments,
    head,
    heartbeats,
    laws,
    outbox,
    readings,
    routes,
)

_TAKE_TURN = update(head).values(turn=head.c.turn + 1)
_UPDATE_EXPERIMENT = update(experiments).where(experiments.c.id == bindparam("key"))


class Transaction:
    """The frequent writes are collected, and go out in a few statements at `flush`."""

    def __init__(self, db: Connection, now: float) -> None:
        self.db, self.now, self._at = db, now, queries.timestamp(now)
        db.execute(_TAKE_TURN)  # holds the lock on the chain until the commit
        _, self.turn, self._position, self._hash = queries.read_head(db)
        self.appended: list[Entry] = []
        self.posted = False
        self.rerouted: dict[str, list[str]] = {}
        self._flushed = 0
        self._readings: dict[tuple[str, str], Any] = {}
        self._statuses: dict[str, Json] = {}
        self._heartbeats: dict[str, dict[str, Json]] = {}
        self._contacts: dict[tuple[str, str], Json] = {}

    def append(self, experiment: str | None, kind: str, actor: str, body: Json) -> int:
        """Add an entry to the audit log, and give its position."""
        self._position += 1
        entry = Entry(self._position, self._at, experiment, kind, actor, codec.dumps(body))
        self._hash = entry.digest(self._hash)
        self.appended.append(entry._replace(hash=self._hash))
        return self._position

    def flush(self) -> None:
        if fresh := self.appended[self._flushed :]:
            self.db.execute(insert(audit), [entry._asdict() for entry in fresh])
            self.db.execute(update(head), {"position": self._position, "hash": self._hash})
        if self._statuses:
            self.db.execute(_UPDATE_EXPERIMENT, list(self._statuses.values()))
        self._upsert(heartbeats, [r for rows in self._heartbeats.values() for r in rows.values()])
        self._upsert(contacts, list(self._contacts.values()))
        self._flush_readings()
        self._flushed = len(self.appended)
        self._statuses, self._heartbeats, self._contacts = {}, {}, {}

    def _insert(self, table: Table) -> postgresql.Insert | sqlite.Insert:
        return (sqlite.insert if self.db.dialect.name == "sqlite" else postgresql.insert)(table)

    def _upsert(self, table: Table, rows: Sequence[Json]) -> None:
        if rows:
            statement = self._insert(table)
            keys = table.primary_key.columns
            changes = {name: statement.excluded[name] for name in rows[0] if name not in keys}
            self.db.execute(
                statement.on_conflict_do_update(index_elements=keys, set_=changes), rows
            )

    # Experiments

    def put_law(self, data: bytes) -> str:
        digest = sha256(data).hexdigest()
        self.db.execute(
            self._insert(laws).on_conflict_do_nothing(), {"digest": digest, "data": data}
        )
        return digest

    def put_experiment(self, experiment: str, planned: int, title: str, age_unit: str) -> None:
        row = {"id": experiment, "planned": planned, "title": title, "age_unit": age_unit}
        self._upsert(
            experiments, [row | {"state": "running", "status": "", "updated_at": self._at}]
        )
        self.flush()
        self.db.execute(delete(contacts).where(contacts.c.experiment == experiment))

    def set_status(self, experiment: str, state: str, status: str) -> None:
        row = {"key": experiment, "state": state, "status": status, "updated_at": self._at}
        self._statuses[experiment] = row

    def set_decision(self, experiment: str, position: int, decision: str) -> None:
        self.db.execute(
            _UPDATE_EXPERIMENT, {"key": experiment, "decided": position, "decision": decision}
        )

    # Rigs

    def keep_heartbeat(self, experiment: str, rig: str, slot: Event, event: Event) -> None:
        # Hashed, as Postgres limits the length of a key. Fractions make 1.5 and 1.50 one slot.
        parts = [str(Fraction(part)) if isinstance(part, Decimal) else part for part in slot]
        key = sha256(codec.dumps([rig, *parts]).encode()).hexdigest()
        row = {
            "experiment": experiment,
            "slot": key,
            "rig": rig,
            "event": codec.dumps(event.to_dict()),
        }
        self._heartbeats.setdefault(experiment, {})[key] = row

    def drop_heartbeats(self, experiment: str) -> None:
        self._heartbeats.pop(experiment, None)
        self.db.execute(delete(heartbeats).where(heartbeats.c.experiment == experiment))

    def set_contact(
        self, experiment: str, rig: str, heard: bool, watched: bool, patience: float | None
    ) -> None:
        row = {"since": self.now, "heard": heard, "watched": watched, "patience": patience}
        self._contacts[experiment, rig] = {"experiment": experiment, "rig": rig} | row

    def watch(self, experiment: str, rigs: Iterable[str], watched: bool) -> None:
        """Say whether the silence of these rigs matters."""
        self.flush()
        chosen = (contacts.c.experiment == experiment) & contacts.c.rig.in_(list(rigs))
        self.db.execute(update(contacts).where(chosen).values(watched=watched))

    # Readings

    def route(self, experiment: str, topics: list[str]) -> None:
        """Listen on these topics from now on, and forget the readings so far."""
        self.flush()
        for table in (routes, readings):
            self.db.execute(delete(table).where(table.c.experiment == experiment))
        if topics:
            self.db.execute(
                insert(routes), {"experiment": experiment, "topics": codec.dumps(topics)}
            )
        self.rerouted[experiment] = topics

    def keep_readings(self, experiment: str, states: Json) -> None:
        self._readings |= {(experiment, slot): state for slot, state in states.items()}

    def _flush_readings(self) -> None:
        kept, gone = [], []
        for (experiment, slot), state in self._readings.items():
            if state is None:
                gone.append({"of": experiment, "at": slot})
            else:
                kept.append({"experiment": experiment, "slot": slot, "state": codec.dumps(state)})
        self._upsert(readings, kept)
        if gone:
            same = (readings.c.experiment == bindparam("of")) & (readings.c.slot == bindparam("at"))
            self.db.execute(delete(readings).where(same), gone)
        self._readings = {}

    # The outbox

    def post(self, parcel: Parcel, supersedes: bool) -> None:
        """A retained message supersedes those before it, which then must never go out."""
        if supersedes:
            same = (outbox.c.experiment == parcel.experiment) & (outbox.c.channel == parcel.channel)
            self.db.execute(delete(outbox).where(same))
        self.db.execute(insert(outbox), parcel._asdict())
        self.posted = True

    def repost_decisions(self) -> None:
        """Queue the decision in force for every experiment, in case the broker has lost it."""
        current = select(
            experiments.c.decided, literal("decision"), experiments.c.id, experiments.c.decision
        ).where(experiments.c.decision.is_not(None), experiments.c.state != "archived")
        statement = self._insert(outbox).from_select(Parcel._fields, current)
        self.db.execute(statement.on_conflict_do_nothing())

    def mark_sent(self, parcels: Sequence[Parcel]) -> None:
        same = (outbox.c.position == bindparam("at")) & (outbox.c.channel == bindparam("on"))
        keys = [{"at": parcel.position, "on": parcel.channel} for parcel in parcels]
        self.db.execute(delete(outbox).where(same), keys)
