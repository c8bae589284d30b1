"""Waiting for the lease, while making sure that this daemon could serve if it had it."""

import asyncio
import time
from secrets import token_hex

import structlog

from monitor.addresses import BrokerUrl
from monitor.backoff import Backoff
from monitor.errors import BrokerError
from monitor.mqtt.session import Session
from monitor.settings import Settings
from monitor.store import lease, queries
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
        self.has_waited = False
        self.link: Session | None = None
        """Under a client id of its own. It subscribes to nothing."""
        self.key_trouble: str | None = None

    @property
    def trouble(self) -> str | None:
        return self._cut_off or self._astray

    async def until_its_turn(self, broker: BrokerUrl) -> None:
        probe = None
        try:
            while not await self._lease.acquire(by_force=await self._is_needed()):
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
        if not self.has_waited:
            return False
        try:
            served, start = await self._database.read(
                lambda db: (lease.connected(db), queries.last_note(db, *queries.STARTS))
            )
        except DATABASE_DOWN:
            self._needed_since = None
            return False
        prefix, signer = start.get("prefix", self._settings.prefix), start.get("signer")
        self._astray = self.key_trouble = None
        if prefix != self._settings.prefix:
            self._astray = f"the daemon that serves has the prefix {prefix}, and this one has not"
        if signer and signer != self._signer:
            self.key_trouble = f"the daemon that serves has another key, {signer}: copy it here"
        if self.trouble or self._settings.share in served:
            self._needed_since = None
            return False
        self._needed_since = self._needed_since or time.monotonic()
        return time.monotonic() - self._needed_since > SILENCE

    async def _stay_connected(self, broker: BrokerUrl) -> None:
        backoff = Backoff()
        while True:
            session = Session(broker, f"standby{token_hex(8)}")
            try:
                async with session.connected(expiry=0):
                    self.link, self._cut_off = session, None
                    await session.until_lost()
            except BrokerError as error:
                self._cut_off = str(error)
            finally:
                self.link, self._cut_off = None, self._cut_off or "not connected yet"
            await backoff.sleep()
