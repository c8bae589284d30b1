"""A look at an outside broker before the daemon takes its session there.

Taking the session takes the lab's events. So this uses a client id of its own to find out two
things: whether this database is a copy of one that is being served, and whether it is behind.
"""

import asyncio
import json
from collections.abc import Container
from contextlib import suppress
from functools import partial
from hashlib import sha256
from itertools import count, islice
from secrets import token_hex
from socket import gethostname
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.common import codec
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError, UserError
from monitor.mqtt.connecting import connected, has_login
from monitor.mqtt.link import Link, TurnedAwayError
from monitor.mqtt.topics import Topics
from monitor.recording import recovery
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.schema.settings import Settings
from monitor.store import notes, queries
from monitor.store.database import Database

log = structlog.get_logger()

CONNECTED, CONNECTED_AFRESH = "broker connected", "broker connected, with no backlog kept"

_PINGS, _BETWEEN_PINGS = 10, 0.4
_NOTES_READ = 200
_IS_A_COPY = (
    "this database is a copy, and another daemon is serving the lab on this broker. It would take "
    "that daemon's events. To rehearse a restore, use --listen. To replace it, stop it first"
)


class Survey:
    def __init__(
        self, database: Database, writer: Writer, settings: Settings, has_stood_by: bool
    ) -> None:
        """One that `has_stood_by` has seen the other daemon serve this very database."""
        self._writer, self._settings, self._has_stood_by = writer, settings, has_stood_by
        self._topics = Topics(settings.prefix)
        host = gethostname() if database.is_sqlite else ""
        whereabouts = f"{host}\n{database.location}".encode(errors="replace")
        self.place = sha256(whereabouts).hexdigest()[:16]
        """Where the database is. It is logged with each connection, so that a copy can tell."""
        self.allows_another_connection = False
        """Whether it is known that another client with this login leaves the daemon's alone."""

    async def run(self, broker: BrokerUrl) -> None:
        """Raises `UserError` if this daemon must not serve, and `BrokerError` to be tried again."""
        prefixes = await self._writer.submit(lambda r: self._prefixes_to_ask(r.transaction.db))
        try:
            async with connected(broker, f"survey{token_hex(8)}") as link:
                # If it was resumed, the broker has given it the lab's own session.
                link.ends_with_connection = not link.resumed
                if link.limits.lack:
                    raise UserError(link.limits.lack)
                if prefixes and await self._is_served(link, prefixes):
                    raise UserError(_IS_A_COPY)
                await self._hold_if_behind(link)
                self.allows_another_connection = await _allows_another(broker, link)
        except TurnedAwayError as error:
            log.warning("the broker was not checked for a newer database", cause=str(error))

    def _prefixes_to_ask(self, db: Connection) -> set[str]:
        """The prefixes under which the original's daemon would answer, if this is a copy.

        Empty unless the database is in a new place, and no restore or move explains that.
        """
        last = notes.last(db, CONNECTED, CONNECTED_AFRESH, "restored", "moved")
        if self._has_stood_by or not last or last.get("place") == self.place:
            return set()
        # Under another prefix, the same client id still takes the session.
        recent = islice(notes.newest_first(db), _NOTES_READ)
        own = (note for note in recent if note.get("client_id") == self._settings.client_id)
        earlier = (note.get("prefix") for note in own)
        return {self._settings.prefix, *(prefix for prefix in earlier if prefix is not None)}

    async def _is_served(self, link: Link, prefixes: set[str]) -> bool:
        """Whether another daemon answers a ping under any of the prefixes."""
        # This connection has taken the lab's session. A daemon that it has cut off will come
        # straight back, and so cut off this one.
        if link.resumed:
            try:
                await asyncio.wait_for(link.until_lost(), _PINGS * _BETWEEN_PINGS)
            except TimeoutError:
                return False
            except BrokerError:
                return True
        # Only the daemon of an experiment's share answers, so the made-up id must be in this share.
        names = (f"precede-copy-{number}" for number in count(1))
        name, rig = next(filter(self._settings.share.holds, names)), token_hex(8)
        asked = [Topics(prefix) for prefix in prefixes]
        await link.follow([topics.of(name, f"receipts/{rig}") for topics in asked])
        for _ in range(_PINGS):
            for topics in asked:  # at QoS 0, which does not wait in the lab's session
                link.command(topics.of(name, f"events/{rig}"), b'{"type":"ping"}')
            await asyncio.sleep(_BETWEEN_PINGS)
            if link.arrived:
                return True
        return False

    async def _hold_if_behind(self, link: Link) -> None:
        """Hold every stop if the broker retains a checkpoint or a decision that the log lacks."""
        topics, submit = self._topics, self._writer.submit
        for payload in (await link.retained(topics.checkpoint)).values():
            with suppress(ValueError):
                await submit(partial(recovery.hold_if_behind, checkpoint=codec.parse(payload)))
        names = await submit(lambda recorder: queries.unarchived(recorder.transaction.db))
        decisions = await link.retained(topics.of("+", "decision"), names)
        heard = {
            topics.experiment_of(topic): _field(payload, "revision")
            for topic, payload in decisions.items()
        }
        stored = await submit(partial(_stored_revisions, heard)) if heard else {}
        ahead = {}
        for name in filter(self._settings.share.holds, stored):
            if isinstance(heard[name], int) and heard[name] > stored[name]:
                # Only the status says whether it is this experiment's, or an earlier one's.
                for status in (await link.retained(topics.of(name, "status"))).values():
                    ahead[name] = _field(status, "instance"), heard[name]
        if ahead:
            await submit(partial(recovery.hold_if_outrun, retained=ahead))


async def _allows_another(broker: BrokerUrl, link: Link) -> bool:
    """Try a second connection now, while there is no session of the daemon's for it to take."""
    if link.resumed or not has_login(broker):
        return not link.resumed
    try:
        async with connected(broker, f"survey{token_hex(8)}") as second:
            second.ends_with_connection = True
            return not second.resumed
    except BrokerError:
        return False


def _field(payload: bytes | str | None, key: str) -> Any:
    """None if it is not there, as anybody may have published the payload."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        return json.loads(payload or "")[key]
    return None


def _stored_revisions(names: Container[str], recorder: Recorder) -> dict[str, int]:
    """0 for an experiment without a decision."""
    rows = queries.decisions(recorder.transaction.db)
    return {row.id: _field(row.decision, "revision") or 0 for row in rows if row.id in names}
