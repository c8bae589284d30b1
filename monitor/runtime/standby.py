"""Waiting for the lease, while making sure that this daemon could serve if it had it."""

import asyncio
import time
from secrets import token_hex

import structlog

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import Backoff
from monitor.common.errors import BrokerError
from monitor.mqtt.session import ONE_ID, Session
from monitor.schema.settings import Settings
from monitor.store import lease, notes
from monitor.store.database import DATABASE_DOWN, Database
from monitor.store.lease import SILENCE, Lease

log = structlog.get_logger()


class Standby:
    def __init__(
        self, database: Database, lease: Lease, settings: Settings, signer: str | None
    ) -> None:
        self._database, self._lease = database, lease
        self._settings, self._signer = settings, signer
        self._cut_off: str | None = "not connected yet"
        self._astray: str | None = None
        self._needed_since: float | None = None
        self._patience = SILENCE
        self.has_waited = False
        self.link: Session | None = None
        """Under a client id of its own. It subscribes to nothing."""
        self.key_trouble: str | None = None

    @property
    def trouble(self) -> str | None:
        return self._cut_off or self._astray

    async def until_its_turn(self, broker: BrokerUrl) -> None:
        probe, self._cut_off = None, "not connected yet"
        try:
            while True:
                by_force = self.has_waited and await self._is_needed()
                if not self._astray and await self._lease.acquire(by_force):
                    # So that two that both cannot connect do not keep taking turns.
                    self._patience = min(2 * self._patience, 600) if by_force else SILENCE
                    return
                probe = probe or asyncio.create_task(self._stay_connected(broker))
                if not (self.has_waited or self._lease.trouble):
                    log.info("standing by", share=str(self._settings.share))
                    self.has_waited = True
                await asyncio.sleep(0.5)
        finally:
            self._needed_since = None
            if probe:
                probe.cancel()

    async def _is_needed(self) -> bool:
        """Whether this daemon has had the broker for a while, and the one that serves has not."""
        try:
            served, start = await self._database.read(
                lambda db: (lease.connected(db), notes.last(db, *notes.STARTS))
            )
        except DATABASE_DOWN:
            self._needed_since = None
            return False
        self._astray, self.key_trouble = self._settings.departure_from(start), None
        if (signer := start.get("signer")) and signer != self._signer:
            self.key_trouble = f"the daemon that serves has another key, {signer}: copy it here"
        if self._settings.share in served:
            self._needed_since, self._patience = None, SILENCE
        elif not self.link:
            self._needed_since = None
        else:
            self._needed_since = self._needed_since or time.monotonic()
            return time.monotonic() - self._needed_since > self._patience
        return False

    async def _stay_connected(self, broker: BrokerUrl) -> None:
        backoff = Backoff()
        while True:
            session = Session(broker, f"standby{token_hex(8)}")
            try:
                # With an expiry, in case the broker gives it the session of the one that serves.
                async with session.connected(expiry=3_600):
                    self._cut_off = None
                    if session.resumed:
                        log.warning("not watching the broker", cause=ONE_ID)
                        return
                    self.link = session
                    await session.until_lost()
            except BrokerError as error:
                self._cut_off = str(error)
            finally:
                self.link = None
            await backoff.sleep()
