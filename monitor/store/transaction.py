"""Everything that is written to the database. A batch of messages shares one transaction.

A transaction begins by updating the one row of `head`, which locks it. So writers take turns, and
the log's positions are in the order of the commits. That row also tells a writer when another has
been there. A daemon that changes an experiment that it does not serve names it in `handovers`.

Most methods only collect rows, keyed so that a later one replaces an earlier one, and `flush`
writes them in a few statements. A query does not see them until then, so a method that depends on
them flushes first. A collected row has the form that `bulk` takes: for an update, the new values
and then the key.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from hashlib import sha256
from typing import Any, Literal, overload

from msgspec.structs import astuple
from sqlalchemy import Connection, select

from monitor.common import codec
from monitor.common.codec import Json
from monitor.schema.events import Event
from monitor.schema.log_entries import (
    AccountEntry,
    ActionEntry,
    AlertEntry,
    DaemonEntry,
    DrawEntry,
    EntryKind,
    EvaluationEntry,
    EventEntry,
    HeartbeatsEntry,
    PlanEntry,
    RefusalEntry,
    RulesEntry,
)
from monitor.schema.payloads import Decision, ExperimentState
from monitor.store import bulk, queries
from monitor.store.chain import Entry, digest
from monitor.store.queries import Parcel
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

_Row = tuple[Any, ...]
_BY_ID = ("id",)
_BY_EXPERIMENT = ("experiment",)


@lru_cache(maxsize=4_096)
def _slot_key(rig: str, slot: Event) -> str:
    """Hashed, as Postgres limits the length of a key. Fractions make 1.5 and 1.50 one slot."""
    parts = [str(Fraction(part)) if isinstance(part, Decimal) else part for part in astuple(slot)]
    return sha256(codec.dumps([rig, *parts]).encode()).hexdigest()


class Transaction:
    def __init__(self, db: Connection, now: float) -> None:
        self.db, self.now, self._at = db, now, queries.timestamp(now)
        # This holds the lock on the chain until the commit.
        xid = "NULL" if db.dialect.name == "sqlite" else "pg_current_xact_id()::text"
        taken = db.exec_driver_sql(
            f"UPDATE head SET turn = turn + 1 RETURNING id, turn, position, hash, {xid}"
        )
        self._position: int
        self._database_id, self.turn, self._position, self._hash, self._xid = taken.one()
        self.appended: list[Entry] = []
        self.posted: list[Parcel] = []
        self.reposted = False
        """Whether the outbox has gained a parcel that is not in `posted`."""
        self.rerouted: dict[str, list[str]] = {}
        self._flushed = 0
        """How many of `appended` have been written."""
        self._clear_pending()

    def _clear_pending(self) -> None:
        self._statuses: dict[str, _Row] = {}
        self._decisions: dict[str, _Row] = {}
        self._states: dict[str, _Row] = {}
        self._heartbeats: dict[str, dict[str, tuple[str, Event]]] = {}
        self._dropped_heartbeats: set[_Row] = set()
        self._contacts: dict[tuple[str, str], _Row] = {}
        self._watched: dict[tuple[str, str], _Row] = {}
        self._readings: defaultdict[str, Json] = defaultdict(dict)
        self._parcels: dict[tuple[str, str], list[Parcel]] = {}
        self._superseded: set[_Row] = set()

    def was_committed(self, later: "Transaction") -> bool:
        """Whether Postgres committed this transaction, though its answer was lost.

        After a crash Postgres can give the same id to another transaction, so the log must agree.
        """
        if not self._xid:  # on SQLite no answer is ever lost
            return False
        if later.turn <= self.turn or int(later._xid) <= int(self._xid):
            return False
        state = later.db.exec_driver_sql("SELECT pg_xact_status(%s::xid8)", (self._xid,)).scalar()
        return state == "committed" and queries.hash_at(later.db, self._position) == self._hash

    # These overloads let mypy check that each kind of entry gets its own kind of body.
    @overload
    def append(
        self, experiment: str, kind: Literal["plan"], actor: str, body: PlanEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["event"], actor: str, body: EventEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["heartbeats"], actor: str, body: HeartbeatsEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str | None, kind: Literal["refusal"], actor: str, body: RefusalEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["evaluation"], actor: str, body: EvaluationEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["decision"], actor: str, body: Decision
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["action"], actor: str, body: ActionEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["draw"], actor: str, body: DrawEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["alert"], actor: str, body: AlertEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: str, kind: Literal["rules"], actor: str, body: RulesEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: None, kind: Literal["daemon"], actor: str, body: DaemonEntry
    ) -> int: ...
    @overload
    def append(
        self, experiment: None, kind: Literal["account"], actor: str, body: AccountEntry
    ) -> int: ...
    def append(self, experiment: str | None, kind: EntryKind, actor: str, body: object) -> int:
        """Add an entry to the audit log, and give its position."""
        position, text = self._position + 1, codec.dumps(body)
        chained = digest(self._hash, position, self._at, experiment, kind, actor, text)
        self.appended.append(Entry(position, self._at, experiment, kind, actor, text, chained))
        self._position, self._hash = position, chained
        return position

    def flush(self) -> None:
        self._flush_log()
        self._flush_experiments()
        self._flush_rigs()
        self._flush_readings()
        self._flush_outbox()
        self._clear_pending()

    def _flush_log(self) -> None:
        if fresh := self.appended[self._flushed :]:
            bulk.insert(self.db, audit, fresh)
            new_head = self._position, self._hash, self._database_id
            bulk.update(self.db, head, ("position", "hash"), _BY_ID, [new_head])
        self._flushed = len(self.appended)

    def _flush_experiments(self) -> None:
        db, status_columns = self.db, ("status", "attention", "updated_at")
        bulk.update(db, experiments, status_columns, _BY_ID, self._statuses.values())
        bulk.update(db, experiments, ("decided", "decision"), _BY_ID, self._decisions.values())
        bulk.update(db, experiments, ("state",), _BY_ID, self._states.values())

    def _flush_rigs(self) -> None:
        db = self.db
        bulk.delete(db, heartbeats, _BY_EXPERIMENT, self._dropped_heartbeats)
        rows = [
            (experiment, slot, rig, codec.dumps(event.to_dict()))
            for experiment, by_slot in self._heartbeats.items()
            for slot, (rig, event) in by_slot.items()
        ]
        bulk.insert(db, heartbeats, rows, replace=True)
        bulk.insert(db, contacts, self._contacts.values(), replace=True)
        bulk.update(db, contacts, ("watched",), ("experiment", "rig"), self._watched.values())

    def _flush_readings(self) -> None:
        kept, forgotten = [], []
        for experiment, states in self._readings.items():
            for slot, state in states.items():
                if state is None:
                    forgotten.append((experiment, slot))
                else:
                    kept.append((experiment, slot, codec.dumps(state)))
        bulk.insert(self.db, readings, kept, replace=True)
        bulk.delete(self.db, readings, ("experiment", "slot"), forgotten)

    def _flush_outbox(self) -> None:
        bulk.delete(self.db, outbox, ("experiment", "channel"), self._superseded)
        bulk.insert(self.db, outbox, [parcel for own in self._parcels.values() for parcel in own])

    # Experiments

    def put_law(self, data: bytes) -> str:
        """Gives the digest by which it is found again."""
        key = sha256(data).hexdigest()
        if not self.db.scalar(select(laws.c.digest).where(laws.c.digest == key)):
            bulk.insert(self.db, laws, [(key, data)])
        return key

    def put_experiment(self, experiment: str, planned: int, title: str, age_unit: str) -> None:
        """Make its row afresh: running, with no status or decision, and no rig heard."""
        self.flush()
        row = {
            "id": experiment,
            "planned": planned,
            "decided": None,
            "state": "running",
            "title": title,
            "age_unit": age_unit,
            "status": "",
            "decision": None,
            "updated_at": self._at,
            "attention": False,
        }
        self.db.execute(experiments.delete().where(experiments.c.id == experiment))
        self.db.execute(experiments.insert(), row)
        bulk.delete(self.db, contacts, _BY_EXPERIMENT, [(experiment,)])

    def set_status(self, experiment: str, status: str, attention: bool) -> None:
        self._statuses[experiment] = status, attention, self._at, experiment

    def set_state(self, experiment: str, state: ExperimentState) -> None:
        self._states[experiment] = state, experiment

    def set_decision(self, experiment: str, position: int, decision: str) -> None:
        self._decisions[experiment] = position, decision, experiment

    def hand_over(self, names: Iterable[str]) -> None:
        """Tell the daemons that serve these experiments that another has changed them."""
        bulk.insert(self.db, handovers, [(name,) for name in names], replace=True)

    def caught_up(self, names: Iterable[str]) -> None:
        bulk.delete(self.db, handovers, _BY_EXPERIMENT, [(name,) for name in names])

    # Rigs

    def keep_heartbeat(self, experiment: str, rig: str, slot: Event, event: Event) -> None:
        self._heartbeats.setdefault(experiment, {})[_slot_key(rig, slot)] = rig, event

    def drop_heartbeats(self, experiment: str) -> None:
        self._heartbeats.pop(experiment, None)
        self._dropped_heartbeats.add((experiment,))

    def set_contact(
        self, experiment: str, rig: str, heard: bool, watched: bool, patience: float | None
    ) -> None:
        self._contacts[experiment, rig] = experiment, rig, float(self.now), heard, watched, patience
        self._watched.pop((experiment, rig), None)

    def watch(self, experiment: str, rigs: Iterable[str], watched: bool) -> None:
        """Say whether the silence of these rigs matters."""
        self._watched |= {(experiment, rig): (watched, experiment, rig) for rig in rigs}

    # Readings

    def restart_readings(self, experiment: str, topics: list[str]) -> None:
        """Listen on these topics from now on, and forget the readings so far."""
        self.flush()
        bulk.delete(self.db, readings, _BY_EXPERIMENT, [(experiment,)])
        self.set_routes(experiment, topics)

    def set_routes(self, experiment: str, topics: list[str]) -> None:
        bulk.delete(self.db, routes, _BY_EXPERIMENT, [(experiment,)])
        bulk.insert(self.db, routes, [(experiment, codec.dumps(topics))] if topics else [])
        self.rerouted[experiment] = topics

    def keep_readings(self, experiment: str, states: Json) -> None:
        """By slot. Each is written as it stands at the next flush, and None is deleted."""
        self._readings[experiment] |= states

    # The outbox

    def post(self, parcel: Parcel, supersedes: bool) -> None:
        """A retained message supersedes those before it, which then must never go out after it."""
        key = parcel.experiment, parcel.channel
        if supersedes:
            self._superseded.add(key)
            self._parcels.pop(key, None)
        self._parcels.setdefault(key, []).append(parcel)
        self.posted.append(parcel)

    def repost_decision(self, experiment: str) -> None:
        """Queue the decision in force again."""
        self.flush()
        found = queries.retained(self.db, only=[experiment])
        rows = [(r.decided, "decision", experiment, r.decision) for r in found if r.decision]
        bulk.insert(self.db, outbox, rows, replace=True)
        self.reposted = True

    def unpost_decision(self, experiment: str) -> None:
        """Take an experiment's decision out of the outbox, for the broker and for every target."""
        self.flush()
        own = outbox.c.experiment == experiment, outbox.c.channel.endswith("decision")
        self.db.execute(outbox.delete().where(*own))

    def mark_sent(self, parcels: Sequence[Parcel]) -> None:
        keys = [(parcel.position, parcel.channel) for parcel in parcels]
        bulk.delete(self.db, outbox, ("position", "channel"), keys)
