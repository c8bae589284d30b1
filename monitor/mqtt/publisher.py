"""Publishing what has been committed: receipts and statuses at once, the outbox until it is taken.

How it works
------------

A *notice* (a receipt, a status or a command) is sent straight after its commit, and not tracked.
If it is lost, the rig sends its event again, or the next connection publishes the status again.

A *parcel* (a decision or an alert) is committed to the outbox with its log entry, and deleted only
once the broker has taken it. Usually the parcels of a commit are simply kept in memory and sent.
The outbox is read whenever memory may lack some: on a new connection, after a refusal, or when
another daemon has written.

On each connection `serve` clears retained decisions that this database never made, sends the
outbox, publishes every status and decision again in case the broker has lost them, and then sends
parcels as they come.

The retained decision must never go back to an earlier revision. So decisions are sent in order,
under one lock, and a new decision removes an unsent older one from the outbox.

A decision that the broker refuses, or that is too large for it, shows in `/readyz` and is retried.
MQTT 3.1.1 cannot report a refusal, so there a parcel counts as taken only when the daemon hears it
come back.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Sequence
from functools import partial
from typing import Any, Protocol, TypeVar

import structlog
from sqlalchemy import Connection, Row

from monitor.common.backoff import Backoff, wait_until_set
from monitor.mqtt.topics import RETAINED, Topics
from monitor.recording.notices import Notice, is_withheld, stored_notices
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.schema import receipts
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.queries import Parcel

log = structlog.get_logger()

_PAGE_SIZE = 2_500
_CHECKPOINT_RETRY_SECONDS = 600
_SHORT_RECEIPT = 512
_T = TypeVar("_T")


class PublishingLink(Protocol):
    """One connection to a broker. Messages go out in the order of the calls."""

    def send(self, topic: str, payload: str, retain: bool) -> None: ...

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        """Resolves to None, or why it was refused."""

    def is_surely_small(self, topic: str, payload: str) -> bool:
        """Whether the broker will take a message of this size."""

    async def retained(self, topic_filter: str, names: Collection[str] = ()) -> dict[str, bytes]:
        """By topic, the matching messages retained from before this daemon connected."""


class Publisher:
    def __init__(self, database: Database, writer: Writer, topics: Topics) -> None:
        self._database, self._writer, self._topics = database, writer, topics
        self.link: PublishingLink | None = None
        self._wake, self._sending = asyncio.Event(), asyncio.Lock()
        self._newer: set[tuple[str, str]] | None = None
        """Until `_republish` is done: each experiment and channel that has had a notice on this
        connection. What was read from the database may be older, and must not replace it."""
        self._posted: list[Parcel] | None = None
        """What has been committed since the outbox was last empty. None if it must be read."""
        self._checkpoint, self._checkpoint_refused_at = "", -float(_CHECKPOINT_RETRY_SECONDS)
        self.live = asyncio.Event()
        """Set while connected, subscribed, and past the first pass over what is retained."""
        self.listening_since: float | None = None
        self.trouble: str | None = None
        """Why the outbox is not getting through."""

    def committed(self, recorder: Recorder) -> None:
        if link := self.link:
            prefix = self._topics.prefix
            for notice in recorder.notices:
                topic, payload = f"{prefix}/{notice.experiment}/{notice.channel}", notice.payload
                retain = notice.channel.startswith(RETAINED)
                is_long_receipt = not retain and len(payload) > _SHORT_RECEIPT
                if is_long_receipt and not link.is_surely_small(topic, payload):
                    payload = receipts.without_events(payload)
                link.send(topic, payload, retain)
        if self._newer is not None:
            self._newer |= {(notice.experiment, notice.channel) for notice in recorder.notices}
        must_read_outbox = recorder.handed_over or recorder.transaction.reposted
        if must_read_outbox:
            self._posted = None
        if self._posted is not None:
            self._posted += filter(self._is_for_us, recorder.transaction.posted)
        if recorder.transaction.posted or must_read_outbox:
            self._wake.set()

    def _is_for_us(self, parcel: Parcel) -> bool:
        is_for_broker = not parcel.channel.startswith("notify/")
        return is_for_broker and self._writer.share.holds(parcel.experiment)

    def checkpoint(self, payload: str) -> None:
        """Some brokers hang up on a refused publish, so after one it is left for a while."""
        self._checkpoint = payload

        def answered(answer: asyncio.Future[str | None]) -> None:
            if not answer.cancelled() and self._topics.checkpoint in (answer.result() or ""):
                self._checkpoint_refused_at = time.monotonic()

        may_try = time.monotonic() - self._checkpoint_refused_at >= _CHECKPOINT_RETRY_SECONDS
        if self.link and payload and may_try:
            self.link.publish(self._topics.checkpoint, payload, True).add_done_callback(answered)

    async def _send(
        self, link: PublishingLink, items: Sequence[Notice | Parcel]
    ) -> list[str | None]:
        """For each item, None if the broker took it, or else why not."""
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
        """It waits out an outage of the database."""
        backoff = Backoff()
        while True:
            try:
                return await self._database.read(query)
            except DATABASE_DOWN as error:
                self.trouble = f"cannot read the database: {cause(error)}"
                await backoff.sleep()

    async def serve(self, link: PublishingLink, subscribing: Coroutine[Any, Any, None]) -> None:
        """Runs until it is cancelled, which is when the connection ends."""
        self.link, self._newer, self._posted = link, set(), None
        try:
            await subscribing
            self.listening_since = time.time()
            await self.clear_stale_decisions("+")
            sent = await self._send_outbox()
            await self._republish(link, sent)
            self._newer = None
            self.checkpoint(self._checkpoint)
            self.live.set()
            backoff = Backoff()
            while True:
                self._wake.clear()
                await self._send_outbox()
                if not self.trouble:
                    backoff.reset()
                await wait_until_set(self._wake, backoff.next() if self.trouble else None)
        finally:
            self.link = self.listening_since = self._newer = self._posted = None
            self.live.clear()

    async def drain(self) -> None:
        """Send the whole outbox once, and record that."""
        await self._send_outbox()
        await self._writer.flush()

    async def _send_outbox(self) -> set[int]:
        """Gives the positions that were sent."""
        async with self._sending:
            if (link := self.link) is None:
                return set()
            page, self._posted = self._posted, []
            must_read = page is None
            if must_read:  # first, so that parcels which have been sent are out of the outbox
                await self._writer.flush()
            sent: set[int] = set()
            last_position, refusal = 0, None
            while True:
                if must_read:
                    query = partial(queries.parcels, after=last_position, limit=_PAGE_SIZE)
                    page = await self._read(query)
                if not page:
                    break
                last_position = page[-1].position
                own = [parcel for parcel in page if self._is_for_us(parcel)]
                refusal = await self._send_parcels(link, own) or refusal
                sent.update(parcel.position for parcel in own)
                page = None
            if refusal:
                self._posted = None  # what was refused is now only in the outbox
            elif self._posted:
                # Of what was committed meanwhile, the earlier part has been read or superseded.
                self._posted = [p for p in self._posted if p.position > last_position]
            self.trouble = f"the broker refuses it: {refusal}" if refusal else None
            return sent

    async def _send_parcels(self, link: PublishingLink, parcels: Sequence[Parcel]) -> str | None:
        """Those that the broker takes leave the outbox. Gives the first refusal, if any."""
        refusals = await self._send(link, parcels)
        taken = [parcel for parcel, refusal in zip(parcels, refusals, strict=True) if not refusal]
        if taken:
            self._writer.submit(partial(_mark_sent, taken))
        return next((refusal for refusal in refusals if refusal), None)

    async def _republish(self, link: PublishingLink, sent: set[int]) -> None:
        """Every decision and status, in case the broker has lost them."""
        after = ""
        while True:
            async with self._sending:
                page = await self._read(partial(queries.retained, after=after, limit=_PAGE_SIZE))
                if not page:
                    return
                # A parcel in memory may be a revision older than one in this page.
                self._posted = None
                after = page[-1].id
                own = [row for row in page if self._writer.share.holds(row.id)]
                damaged = self._republish_statuses(link, own)
                await self._republish_decisions(link, own, sent)
            for name in damaged:
                await self._writer.submit_for(name, partial(_mend_status, name))
            if self._wake.is_set():  # a new decision does not wait for the rest
                self._wake.clear()
                sent |= await self._send_outbox()

    def _republish_statuses(self, link: PublishingLink, rows: Sequence[Row[Any]]) -> list[str]:
        """Gives the experiments whose stored status is damaged."""
        damaged, newer = [], self._newer or ()
        for row in rows:
            notices = stored_notices(row.id, row.status)
            if not notices:
                damaged.append(row.id)
            for notice in notices:
                if (row.id, notice.channel) not in newer:
                    link.send(self._topics.of(row.id, notice.channel), notice.payload, retain=True)
        return damaged

    async def _republish_decisions(
        self, link: PublishingLink, rows: Sequence[Row[Any]], sent: Collection[int]
    ) -> None:
        """All but those just `sent`. One that is refused goes into the outbox, to be retried."""
        decisions = [
            Notice(row.id, "decision", row.decision)
            for row in rows
            if row.decision and row.decided not in sent and not is_withheld(row.status)
        ]
        refusals = await self._send(link, decisions)
        for decision, refusal in zip(decisions, refusals, strict=True):
            if refusal:
                self._writer.submit(partial(_repost, decision.experiment))

    async def clear_stale_decisions(self, experiment: str) -> None:
        """Remove a retained decision that this database did not make, such as a "stop" left by an
        earlier experiment with the same id."""
        async with self._sending:
            if (link := self.link) is None:
                return
            names = await self._read(queries.undecided) if experiment == "+" else ()
            retained = await link.retained(self._topics.of(experiment, "decision"), names)
            found = {self._topics.experiment_of(topic) for topic in retained}
            # It is read again, as an experiment may have been decided while the broker answered.
            undecided: Collection[str] = await self._read(queries.undecided) if found else ()
            for name in filter(self._writer.share.holds, found.intersection(undecided)):
                log.warning("clearing a retained decision that is not ours", experiment=name)
                await link.publish(self._topics.of(name, "decision"), "", retain=True)


def _mark_sent(parcels: Sequence[Parcel], recorder: Recorder) -> None:
    recorder.transaction.mark_sent(parcels)


def _repost(experiment: str, recorder: Recorder) -> None:
    recorder.transaction.repost_decision(experiment)


def _mend_status(experiment: str, recorder: Recorder) -> None:
    recorder.refresh(experiment)
    if (found := recorder.find(experiment)) and not found.stop_in_doubt:
        recorder.transaction.repost_decision(experiment)
