"""Publishing what has been committed: receipts and statuses at once, the outbox until it is taken.

One task sends decisions, in order, and a new decision removes an unsent older one. So the retained
decision never goes back to an earlier revision.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import structlog
from sqlalchemy import Connection

from monitor.common.backoff import Backoff, woken
from monitor.mqtt.topics import RETAINED, Topics
from monitor.recording.notices import Notice, is_withheld, stored_notices
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.queries import Parcel

log = structlog.get_logger()

_PAGE = 2_500
_CHECKPOINT_RETRY = 600
_T = TypeVar("_T")


class PublishingLink(Protocol):
    """One connection to a broker. Messages go out in the order of the calls."""

    def send(self, topic: str, payload: str, retain: bool) -> None: ...

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        """Resolves to None, or why it was refused."""

    async def retained(self, topic_filter: str) -> dict[str, bytes]:
        """By topic, the matching messages retained from before this daemon connected."""


class Publisher:
    def __init__(self, database: Database, writer: Writer, topics: Topics) -> None:
        self._database, self._writer, self._topics = database, writer, topics
        self.link: PublishingLink | None = None
        self._wake, self._turn = asyncio.Event(), asyncio.Lock()
        self._fresh: set[tuple[str, str]] | None = None
        """While what is retained is being sent again: the topics that have had something newer."""
        self._posted: list[Parcel] | None = None
        """What has been committed since the outbox was last empty. None if it must be read."""
        self._checkpoint, self._checkpoint_refused = "", -float(_CHECKPOINT_RETRY)
        self.live = asyncio.Event()
        """Set while connected, subscribed, and past the first pass over what is retained."""
        self.listening_since: float | None = None
        self.trouble: str | None = None
        """Why the outbox is not getting through."""

    def committed(self, recorder: Recorder) -> None:
        if link := self.link:
            prefix = self._topics.prefix
            for name, channel, payload in recorder.notices:
                link.send(f"{prefix}/{name}/{channel}", payload, channel.startswith(RETAINED))
        if self._fresh is not None:
            self._fresh |= {notice[:2] for notice in recorder.notices}
        must_read_outbox = recorder.handed_over or recorder.transaction.reposted
        if must_read_outbox:
            self._posted = None
        if self._posted is not None:
            self._posted += filter(self._is_for_us, recorder.transaction.posted)
        if recorder.transaction.posted or must_read_outbox:
            self._wake.set()

    def _is_for_us(self, parcel: Parcel) -> bool:
        return self._writer.share.holds(parcel.experiment) and not parcel.channel.startswith(
            "notify/"
        )

    def checkpoint(self, payload: str) -> None:
        """Some brokers hang up on a refused publish, so after one it is left for a while."""
        self._checkpoint = payload

        def answered(answer: asyncio.Future[str | None]) -> None:
            if not answer.cancelled() and self._topics.checkpoint in (answer.result() or ""):
                self._checkpoint_refused = time.monotonic()

        if (
            self.link
            and payload
            and time.monotonic() - self._checkpoint_refused >= _CHECKPOINT_RETRY
        ):
            self.link.publish(self._topics.checkpoint, payload, True).add_done_callback(answered)

    async def _send(
        self, link: PublishingLink, items: Sequence[Notice | Parcel]
    ) -> list[str | None]:
        answers = [
            link.publish(
                self._topics.of(item.experiment, item.channel),
                item.payload,
                item.channel.startswith(RETAINED),
            )
            for item in items
        ]
        return [await answer for answer in answers]

    async def _read(self, query: Callable[[Connection], _T]) -> _T:
        backoff = Backoff()
        while True:
            try:
                return await self._database.read(query)
            except DATABASE_DOWN as error:
                self.trouble = f"cannot read the database: {cause(error)}"
                await backoff.sleep()

    async def serve(self, link: PublishingLink, subscribing: Coroutine[Any, Any, None]) -> None:
        """Runs until it is cancelled, which is when the connection ends."""
        self.link, self._fresh, self._posted = link, set(), None
        try:
            await subscribing
            self.listening_since = time.time()
            await self.clear_stale("+")
            await self._republish(link, await self._drained())
            self._fresh = None
            self.checkpoint(self._checkpoint)
            self.live.set()
            backoff = Backoff()
            while True:
                self._wake.clear()
                await self._drained()
                if not self.trouble:
                    backoff.reset()
                await woken(self._wake, backoff.next() if self.trouble else None)
        finally:
            self.link = self.listening_since = self._fresh = self._posted = None
            self.live.clear()

    async def drain(self) -> None:
        """Send the whole outbox once, and record that."""
        await self._drained()
        await self._writer.flush()

    async def _drained(self) -> set[int]:
        """Gives the positions that were sent."""
        async with self._turn:
            if (link := self.link) is None:
                return set()
            page, self._posted, after = self._posted, [], 0
            sent, trouble, reading = set[int](), None, page is None
            if reading:  # so that what was sent before is marked
                await self._writer.flush()
            while (
                page := await self._read(partial(queries.parcels, after=after, limit=_PAGE))
                if reading
                else page
            ):
                own, after = list(filter(self._is_for_us, page)), page[-1].position
                refusals = await self._send(link, own)
                if taken := [p for p, refusal in zip(own, refusals, strict=True) if not refusal]:
                    self._writer.submit(partial(_mark_sent, taken))
                sent |= {parcel.position for parcel in own}
                trouble, page = next(filter(None, refusals), trouble), None
            # Whatever was committed meanwhile, up to `after`, has been read or was superseded.
            later = self._posted and [parcel for parcel in self._posted if parcel.position > after]
            self._posted = None if trouble else later
            self.trouble = trouble and f"the broker refuses it: {trouble}"
            return sent

    async def _republish(self, link: PublishingLink, sent: set[int]) -> None:
        """Every decision and status, in case the broker has lost them."""
        after, holds = "", self._writer.share.holds
        while True:
            async with self._turn:
                page = await self._read(partial(queries.retained, after=after, limit=_PAGE))
                if not page:
                    return
                self._posted = None  # it may hold a revision older than one in this page
                own, after, fresh = (
                    [row for row in page if holds(row.id)],
                    page[-1].id,
                    self._fresh or (),
                )
                damaged = []
                for row in own:
                    if not (notices := stored_notices(row.id, row.status)):
                        damaged.append(row.id)
                    for notice in (notice for notice in notices if notice[:2] not in fresh):
                        link.send(self._topics.of(*notice[:2]), notice.payload, True)
                again = [
                    Notice(r.id, "decision", r.decision)
                    for r in own
                    if r.decision and r.decided not in sent and not is_withheld(r.status)
                ]
                for notice, refusal in zip(again, await self._send(link, again), strict=True):
                    if refusal:
                        self._writer.submit(partial(_repost, notice.experiment))
            for name in damaged:
                await self._writer.submit_for(name, partial(_mend, name))
            if self._wake.is_set():  # a new decision does not wait for the rest
                self._wake.clear()
                sent |= await self._drained()

    async def clear_stale(self, experiment: str) -> None:
        """Remove a retained decision that this database did not make, such as a "stop" left by an
        earlier experiment with the same id."""
        async with self._turn:
            if (link := self.link) is None:
                return
            found = {
                self._topics.split(t)[0]
                for t in await link.retained(self._topics.of(experiment, "decision"))
            }
            undecided: Collection[str] = await self._read(queries.undecided) if found else ()
            for name in filter(self._writer.share.holds, found.intersection(undecided)):
                log.warning("clearing a retained decision that is not ours", experiment=name)
                await link.publish(self._topics.of(name, "decision"), "", retain=True)


def _mark_sent(parcels: Sequence[Parcel], recorder: Recorder) -> None:
    recorder.transaction.mark_sent(parcels)


def _repost(experiment: str, recorder: Recorder) -> None:
    recorder.transaction.repost_decision(experiment)


def _mend(experiment: str, recorder: Recorder) -> None:
    recorder.refresh(experiment)
    if (found := recorder.find(experiment)) and not found.stop_in_doubt:
        recorder.transaction.repost_decision(experiment)
