"""What is wrong with the daemon, if anything: for `/readyz`, `/metrics` and the pages."""

import asyncio
from contextlib import suppress

from monitor.common.errors import UnavailableError
from monitor.runtime.parts import Parts
from monitor.runtime.role import Role
from monitor.store import lease, queries

MAX_LAG = 30
"""Seconds behind, past which the daemon is not ready."""
_QUERY_TIMEOUT = 3

Troubles = dict[str, str | None]
"""By part, what is wrong with it. None means that it works."""


class Health:
    def __init__(self, parts: Parts, role: Role) -> None:
        self._parts, self._role = parts, role

    async def troubles(self) -> Troubles:
        """What stands between an event and its decision."""
        serving = self._role.serving
        return {
            "database": await self._database_trouble(),
            "broker": self._broker_trouble(),
            "outbox": serving.publisher.trouble if serving else None,
            "lag": self._lag_trouble(),
        }

    async def _database_trouble(self) -> str | None:
        trouble = self._role.write_trouble
        if self._role.serving and not self._role.is_serving:
            trouble = trouble or "waiting to have its lock again"
        try:
            await asyncio.wait_for(self._parts.read(queries.read_head), _QUERY_TIMEOUT)
        except (UnavailableError, TimeoutError) as error:
            return str(error) or "not answering"
        return trouble

    def _broker_trouble(self) -> str | None:
        serving, standby = self._role.serving, self._parts.standby
        if serving is None:
            return standby.trouble if standby else "not connected"
        if trouble := serving.broker.trouble or serving.listener.trouble:
            return trouble
        return None if serving.publisher.live.is_set() else "publishing retained messages"

    def _lag_trouble(self) -> str | None:
        writer = self._role.writer
        if writer.lag <= MAX_LAG:
            return None
        return f"{writer.lag:.0f} s behind, with {writer.backlog:,} waiting"

    async def warnings(self) -> Troubles:
        """For people: the troubles, and also what does not hold up a decision."""
        standby = self._parts.standby
        key_trouble = standby.key_trouble if standby and not self._role.serving else None
        return await self.troubles() | {"checkpoints": self._parts.signer.trouble or key_trouble}

    async def metrics(self) -> bytes:
        """In the text format of Prometheus."""
        parts, troubles = self._parts, await self.warnings()
        totals = connected_shares = None
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_QUERY_TIMEOUT):
                totals = await parts.read(queries.totals)
                connected_shares = (
                    await parts.read(lease.connected_shares) if parts.standby else None
                )
        parts.metrics.set_stored(totals, [target.name for target in parts.settings.notify])
        parts.metrics.set_served(parts.settings.share, self._role.is_serving, connected_shares)
        return parts.metrics.render(troubles, self._role.writer)
