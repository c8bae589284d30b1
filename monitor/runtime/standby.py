"""Waiting for the lease, while making sure that this daemon could serve if it had it.

A standby tries for the lease every half second, and meanwhile keeps a connection of its own to the
broker. If it has the broker and the daemon that serves does not, it takes the lease by force after
a while. It never takes the lease if its settings would give it another session at the broker.

The daemons never talk to each other. They use one MQTT client id, so the broker hands over the
session, with every message that was not acknowledged, and hangs up on the old daemon. A standby is
ready only while it can reach the broker. A plan or an action that is given to it is committed
there, and published by the other daemon within a second. A plan is refused while no daemon is
listening for it.

Each daemon counts wrong passwords, and keeps its file of checkpoints, by itself. One with the
embedded broker can have no standby, and exits if another has served its database while it was
frozen.
"""

import asyncio
import time
from secrets import token_hex

import structlog

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import Backoff
from monitor.common.errors import BrokerError
from monitor.mqtt.connecting import SHARED_CLIENT_ID, connected
from monitor.mqtt.link import Link
from monitor.schema.settings import Settings
from monitor.store import lease, notes
from monitor.store.database import DATABASE_DOWN, Database
from monitor.store.lease import SILENCE, Lease

log = structlog.get_logger()

_TRY_INTERVAL = 0.5
_LONGEST_PATIENCE = 600


class Standby:
    def __init__(
        self, database: Database, lease: Lease, settings: Settings, signer: str | None
    ) -> None:
        self._database, self._lease = database, lease
        self._settings, self._signer = settings, signer
        self._broker_trouble: str | None = "not connected yet"
        self._settings_trouble: str | None = None
        self._unserved_since: float | None = None
        """Since when this daemon has had the broker, and the one that serves has not."""
        self._patience = SILENCE
        """The seconds for which that must last before the lease is taken by force."""
        self._has_served = False
        self.has_waited = False
        self.link: Link | None = None
        """Under a client id of its own. It subscribes to nothing."""
        self.key_trouble: str | None = None

    @property
    def trouble(self) -> str | None:
        return self._broker_trouble or self._settings_trouble

    async def wait_for_lease(self, broker: BrokerUrl) -> None:
        """Returns when this daemon has the lease."""
        self._broker_trouble = "not connected yet"
        probe = None
        if self._has_served:
            # Another daemon may have just ended this one's session, and be about to take the lease.
            await asyncio.sleep(_TRY_INTERVAL)
        try:
            while True:
                by_force = self.has_waited and await self._should_take_by_force()
                if not self._settings_trouble and await self._lease.acquire(by_force):
                    # The wait doubles, or two daemons that both fail to serve would keep swapping.
                    doubled = min(2 * self._patience, _LONGEST_PATIENCE)
                    self._patience = doubled if by_force else SILENCE
                    self._has_served = True
                    return
                if probe is None:
                    probe = asyncio.create_task(self._stay_connected(broker))
                if not (self.has_waited or self._lease.trouble):
                    log.info("standing by", share=str(self._settings.share))
                    self.has_waited = True
                await asyncio.sleep(_TRY_INTERVAL)
        finally:
            self._unserved_since = None
            if probe:
                probe.cancel()

    async def _should_take_by_force(self) -> bool:
        """It also compares this daemon's settings and key with those of the last to start."""
        try:
            served, start = await self._database.read(
                lambda db: (lease.connected_shares(db), notes.last(db, *notes.STARTS))
            )
        except DATABASE_DOWN:
            self._unserved_since = None
            return False
        self._settings_trouble, self.key_trouble = self._settings.session_mismatch(start), None
        signer = start.get("signer")
        if signer and signer != self._signer:
            self.key_trouble = f"the daemon that serves has another key, {signer}: copy it here"
        if self._settings.share in served:
            self._unserved_since, self._patience = None, SILENCE
        elif not self.link:
            self._unserved_since = None
        else:
            self._unserved_since = self._unserved_since or time.monotonic()
            return time.monotonic() - self._unserved_since > self._patience
        return False

    async def _stay_connected(self, broker: BrokerUrl) -> None:
        backoff = Backoff()
        while True:
            client_id = f"standby{token_hex(8)}"
            try:
                # With an expiry, in case the broker gives it the session of the one that serves.
                async with connected(broker, client_id, expiry=3_600) as link:
                    self._broker_trouble = None
                    if link.resumed:
                        log.warning("not watching the broker", cause=SHARED_CLIENT_ID)
                        return
                    self.link = link
                    await link.until_lost()
            except BrokerError as error:
                self._broker_trouble = str(error)
            finally:
                self.link = None
            await backoff.sleep()
