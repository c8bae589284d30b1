"""Publishing what has been committed: receipts and statuses at once, the outbox until it is taken.

One task sends the outbox, in order, and a new decision removes an unsent older one. So the
retained decision never goes back to an earlier revision.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar

import structlog
from sqlalchemy import Connection

from monitor import codec
from monitor.backoff import Backoff
from monitor.mqtt.topics import RETAINED, Topics
from monitor.recorder import Notice, Recorder, command_notices
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.queries import Parcel
from monitor.writer import Writer

log = structlog.get_logger()

_PAGE = 200
_T = TypeVar("_T")


class Link(Protocol):
    """One connection to a broker."""

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        """Messages go out in the order of the calls. Resolves to None, or why it was refused."""

    async def retained(self, topic_filter: str) -> list[str]:
        """The matching topics that hold a retained message from before this daemon connected."""


class Publisher:
    def __init__(self, database: Database, writer: Writer, topics: Topics) -> None:
        self._database, self._writer, self._topics = database, writer, topics
        self._link: Link | None = None
        self._wake, self._turn = asyncio.Event(), asyncio.Lock()
        self._fresh: set[str] = set()
        self._commanded: set[str] = set()
        self._checkpoint = ""
        self.live = asyncio.Event()
        """Set while connected, subscribed, and past the first pass over what is retained."""
        self.listening_since: float | None = None
        self.trouble: str | None = None
        """Why the outbox is not getting through."""

    def committed(self, recorder: Recorder) -> None:
        for notice in recorder.notices:
            self._send(notice)
            if notice.channel == "status":
                self._fresh.add(notice.experiment)
            elif notice.channel.startswith("commands/"):
                self._commanded.add(notice.experiment)
        if recorder.transaction.posted:
            self._wake.set()

    def checkpoint(self, payload: str) -> None:
        self._checkpoint = payload
        if self._link and payload:
            self._link.publish(self._topics.checkpoint, payload, retain=True)

    def _send(self, item: Notice | Parcel) -> asyncio.Future[str | None] | None:
        topic = self._topics.of(item.experiment, item.channel)
        retain = item.channel.startswith(RETAINED)
        return self._link.publish(topic, item.payload, retain) if self._link else None

    async def _read(self, query: Callable[[Connection], _T]) -> _T:
        backoff = Backoff()
        while True:
            try:
                return await self._database.read(query)
            except DATABASE_DOWN as error:
                self.trouble = f"cannot read the database: {cause(error)}"
                await backoff.sleep()

    async def serve(self, link: Link) -> None:
        """Runs until it is cancelled, which is when the connection ends."""
        self._link, self._fresh, self.listening_since = link, set(), time.time()
        self._commanded = set()
        try:
            await self._writer.submit(lambda recorder: recorder.transaction.repost_decisions())
            await self.drain()
            await self.clear_stale("+")
            await self._republish_statuses()
            self.checkpoint(self._checkpoint)
            self.live.set()
            backoff = Backoff()
            while True:
                self._wake.clear()
                if await self.drain():
                    backoff.reset()
                with suppress(TimeoutError):
                    async with asyncio.timeout(backoff.next() if self.trouble else None):
                        await self._wake.wait()
        finally:
            self._link = self.listening_since = None
            self.live.clear()

    async def drain(self) -> bool:
        """Send the whole outbox once. False if some of it must be tried again."""
        async with self._turn:
            after, trouble = 0, None
            while page := await self._read(partial(queries.parcels, after=after, limit=_PAGE)):
                sending = [future for parcel in page if (future := self._send(parcel))]
                if not sending:
                    return False
                refusals = await asyncio.gather(*sending)
                if sent := [p for p, refusal in zip(page, refusals, strict=True) if not refusal]:
                    await self._writer.submit(partial(_mark_sent, sent))
                trouble = next(filter(None, refusals), trouble)
                after = page[-1].position
            self.trouble = trouble and f"the broker refuses it: {trouble}"
            return trouble is None

    async def _republish_statuses(self) -> None:
        after = ""
        while page := await self._read(partial(queries.statuses, after=after, limit=_PAGE)):
            stale = [Notice(name, "status", text) for name, text in page if name not in self._fresh]
            for name, text in page:
                if '"commands":{"' in text and name not in self._commanded:
                    stale += command_notices(codec.loads(text))
            await asyncio.gather(*filter(None, map(self._send, stale)))
            after = page[-1][0]
            if self._wake.is_set():  # a new decision does not wait for the rest
                self._wake.clear()
                await self.drain()

    async def clear_stale(self, experiment: str) -> None:
        """Remove a retained decision that this database did not make, such as a "stop" left by an
        earlier experiment with the same id."""
        async with self._turn:
            if (link := self._link) is None:
                return
            if found := await link.retained(self._topics.of(experiment, "decision")):
                undecided = await self._read(queries.undecided)
                for topic in (t for t in found if self._topics.split(t)[0] in undecided):
                    log.warning("clearing a retained decision that is not ours", topic=topic)
                    await link.publish(topic, "", retain=True)

    async def clear_commands(self, experiment: str) -> None:
        """Before a new experiment starts, remove those of an earlier one with its id."""
        async with self._turn:
            if link := self._link:
                for topic in await link.retained(self._topics.of(experiment, "commands/+")):
                    await link.publish(topic, "", retain=True)


def _mark_sent(parcels: Sequence[Parcel], recorder: Recorder) -> None:
    recorder.transaction.mark_sent(parcels)
