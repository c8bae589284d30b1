"""Publishing checkpoints: soon after a decision or an action, and otherwise every few minutes."""

import asyncio
from collections.abc import Callable
from pathlib import Path

import structlog

from monitor.common import codec
from monitor.common.backoff import wait_until_set
from monitor.common.errors import UnavailableError, UserError
from monitor.recording.recorder import Recorder
from monitor.review import checkpoints
from monitor.review.notary import Notary
from monitor.store.database import DATABASE_DOWN, Database, cause

log = structlog.get_logger()

_LONGEST_INTERVAL, _SHORTEST_INTERVAL = 300, 1


class Signer:
    def __init__(self, database: Database, key: Path, required: bool) -> None:
        """Without a usable key nothing is signed. If the key is `required`, that is an error."""
        self._notary, self._wake = None, asyncio.Event()
        self.trouble: str | None = None
        self.fingerprint: str | None = None
        try:
            self._notary = Notary(checkpoints.Key(key, create=True), database)
            self.fingerprint = self._notary.key.fingerprint
        except UserError as error:
            if required:
                raise
            self.trouble = f"{error}. Give --key"
            log.warning("no checkpoints will be signed", cause=self.trouble)

    @property
    def notary(self) -> Notary:
        if self._notary is None:
            raise UnavailableError(f"nothing can be signed: {self.trouble}")
        return self._notary

    def committed(self, recorder: Recorder) -> None:
        if any(e.kind in ("decision", "action", "daemon") for e in recorder.transaction.appended):
            self._wake.set()

    async def last_signed(self, database: str) -> checkpoints.Checkpoint | None:
        """The latest checkpoint of that database in the file beside the key."""
        if self._notary is None:
            return None
        return await asyncio.to_thread(self._notary.last_signed, database)

    async def checkpoint(self) -> checkpoints.Checkpoint:
        try:
            return await asyncio.to_thread(self.notary.checkpoint)
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None

    async def run(self, publish: Callable[[str], None]) -> None:
        if self._notary is None:
            return
        while True:
            self._wake.clear()
            try:
                publish(codec.dumps(await self.checkpoint()))
                self.trouble = None
            except UnavailableError:
                self._wake.set()  # so as to try again soon
            except UserError as error:
                if self.trouble != str(error):
                    log.error("no checkpoint was signed", cause=str(error))
                self.trouble = str(error)
            await asyncio.sleep(_SHORTEST_INTERVAL)
            await wait_until_set(self._wake, _LONGEST_INTERVAL)
