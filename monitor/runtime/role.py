"""Whether this daemon is serving or standing by, and so which writer takes its requests."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from monitor.common import shares
from monitor.common.errors import UnavailableError
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.runtime.parts import Parts
from monitor.runtime.serving import Serving
from monitor.schema.receipts import Message

_COMMIT_TIMEOUT = 30
"""The seconds that a request waits for its commit."""

_T = TypeVar("_T")


class Role:
    def __init__(self, parts: Parts) -> None:
        self._lease = parts.lease
        self.serving: Serving | None = None
        """None while it stands by."""
        self.standby_writer = Writer(parts.database, parts.committed, parts.settings, shares.NONE)
        """Writes while the daemon stands by, and hands what it changes to the one that serves."""

    @property
    def is_serving(self) -> bool:
        return self.serving is not None and (self._lease is None or self._lease.is_held)

    def serving_of(self, experiment: str) -> Serving | None:
        """None if another daemon serves that experiment."""
        return self.serving if self.serving and self.serving.share.holds(experiment) else None

    @property
    def writer(self) -> Writer:
        return self.serving.writer if self.serving else self.standby_writer

    @property
    def write_trouble(self) -> str | None:
        """Why nothing can be written just now."""
        return self.writer.trouble or (self._lease.trouble if self._lease else None)

    async def write(self, work: Callable[[Recorder], _T], message: Message | None = None) -> _T:
        """Give the work's result once it is committed. A request does not wait out an outage."""
        writer = self.writer
        if trouble := self.write_trouble:
            raise UnavailableError(f"the database cannot be written: {trouble}")
        try:
            async with asyncio.timeout(_COMMIT_TIMEOUT):
                await writer.room()
                return await writer.submit(work, message)
        except TimeoutError:
            raise UnavailableError(
                "the database is not answering: the request may yet be applied"
            ) from None
