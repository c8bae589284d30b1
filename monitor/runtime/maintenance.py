"""Restoring, moving and splitting a lab's database, while no daemon serves it."""

import time
from collections.abc import Iterable

from monitor import __version__
from monitor.common import loops
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError, UserError
from monitor.common.shares import all_of
from monitor.fold.wording import plural
from monitor.mqtt.connecting import SHARED_CLIENT_ID, connected, keeps_ids_apart
from monitor.mqtt.topics import Topics
from monitor.recording import recovery
from monitor.recording.cache import Cache
from monitor.recording.recorder import Recorder
from monitor.review.verification import Verification
from monitor.runtime.copying import copy, unserved
from monitor.schema.log_entries import DaemonEntry
from monitor.schema.settings import Settings
from monitor.store import fitness, notes, queries
from monitor.store.database import Database
from monitor.store.transaction import Transaction


def _note(
    transaction: Transaction, by: str, event: str, note: str, shares: int | None = None
) -> None:
    entry: DaemonEntry = {"event": event, "version": __version__, "note": note}
    if shares is not None:
        entry["shares"] = shares
    transaction.append(None, "daemon", by, entry)
    transaction.flush()


def restore(
    backup: Database, name: str, target: Database, settings: Settings, by: str
) -> Verification:
    """Copy a backup, and hold every stop in it, as the log may lack later events."""

    def hold(transaction: Transaction) -> None:
        recorder = Recorder(transaction, Cache(), settings)
        recovery.hold_everything(recorder, by, f"From {name}. Later entries are lost")
        recorder.finish()

    with unserved(target):
        return copy(backup, target, hold)


def move(source: Database, target: Database, by: str) -> Verification:
    """Copy the database, and mark the original so that no daemon serves it again."""
    with source.reading() as db:
        fitness.check_in_use(db)
    origin = f"From {'SQLite' if source.is_sqlite else 'Postgres'}"
    with unserved(target):
        report = copy(source, target, lambda new: _note(new, by, "moved", origin))
    with source.writing() as db:
        _note(Transaction(db, time.time()), by, fitness.MOVED_AWAY, f"It is {target.location}")
    return report


def split(database: Database, shares: int, settings: Settings, by: str) -> bool:
    """False if it is split so already."""
    if shares > 1 and (database.is_sqlite or not settings.broker):
        raise UserError("shares need Postgres and an outside broker")
    with unserved(database):
        with database.reading() as db:
            fitness.check_in_use(db)
            before, database_id = notes.shares(db), queries.read_head(db).id
            if departure := settings.session_mismatch(notes.last(db, *notes.STARTS)):
                raise UserError(departure)
        if before == shares:
            return False
        if not settings.broker:
            raise UserError("give the broker that the shares have used, as --broker")
        old = [share.client_id(settings.client_id, database_id) for share in all_of(before)]
        new = [share.client_id(settings.client_id, database_id) for share in all_of(shares)]
        try:
            loops.run(_swap_sessions(settings.broker, Topics(settings.prefix), old, new))
        except BrokerError as error:
            raise UserError(f"the split is unchanged, as the broker failed: {error}") from None
        with database.writing() as db:
            into = f"Into {plural(shares, 'share')}"
            _note(Transaction(db, time.time()), by, "split", into, shares=shares)
    return True


async def _swap_sessions(
    broker: BrokerUrl, topics: Topics, old: Iterable[str], new: Iterable[str]
) -> None:
    """Open the new shares' sessions at the broker, and end the old ones.

    An old session would go on filling, and a return to it would replay stale readings.
    """
    if not await keeps_ids_apart(broker):
        raise BrokerError(SHARED_CLIENT_ID)
    for client_id in new:
        async with connected(broker, client_id, afresh=True) as link:
            await link.subscribe(topics.events)
    for client_id in old:
        async with connected(broker, client_id, expiry=0, afresh=True):
            pass
