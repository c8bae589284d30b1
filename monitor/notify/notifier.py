"""Working through each target's backlog. A target that hangs holds up nothing but itself."""

import asyncio
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

import structlog

from monitor.common import codec
from monitor.common.backoff import Backoff, woken
from monitor.notify.senders import Notification, Sender, sender
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.schema.targets import Target
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database
from monitor.store.queries import Parcel

log = structlog.get_logger()

_FAILURES_IN_A_PASS = 3


class Notifier:
    def __init__(
        self, database: Database, writer: Writer, targets: Sequence[Target], shared: bool
    ) -> None:
        """If the database is `shared`, other daemons add to the backlog too."""
        self._look_every = 2 if shared else None
        self._database, self._writer = database, writer
        self._senders = {target.name: sender(target) for target in targets}
        self._wake = {name: asyncio.Event() for name in self._senders}

    def committed(self, recorder: Recorder) -> None:
        for name in recorder.consequences.notified:
            self._wake[name].set()

    async def run(self) -> None:
        waiting = await self._writer.submit(
            lambda r: queries.notifications_waiting(r.transaction.db)
        )
        for name in waiting.keys() - self._senders.keys():
            log.warning(
                "notifications wait for a target that is not set", target=name, count=waiting[name]
            )
        await asyncio.gather(*map(self._serve, self._senders))

    async def _serve(self, name: str) -> None:
        backoff, wake = Backoff(first=1, longest=300), self._wake[name]
        tried: set[int] = set()
        while True:
            wake.clear()
            try:
                trouble = await self._pass(name, tried)
            except DATABASE_DOWN:
                trouble = "the database cannot be read"
            if trouble is None:
                backoff.reset()
                await woken(wake, self._look_every)
                continue
            delay = backoff.next()
            log.warning("cannot notify", target=name, cause=trouble, retry=round(delay, 1))
            await asyncio.sleep(min(delay, 5))
            await woken(wake, max(delay - 5, 0))  # news is worth an early try

    async def _pass(self, name: str, tried: set[int]) -> str | None:
        """Those `tried` wait for the next round, so one that is never taken blocks nothing."""
        troubles: list[str] = []
        while len(troubles) < _FAILURES_IN_A_PASS:
            query = partial(queries.next_notification, name=name, but=set(tried))
            if (found := await self._database.read(query)) is None:
                again = tried and not troubles
                tried.clear()
                if again:
                    continue
                return next(iter(troubles), None)
            parcel, at = found
            if trouble := await _in_background(self._senders[name], parcel, at):
                troubles.append(trouble)
                tried.add(parcel.position)
            else:
                await self._writer.submit(partial(_mark_sent, parcel))
                log.info(
                    "notified", target=name, experiment=parcel.experiment, entry=parcel.position
                )
        if len(tried) > 1_000:
            tried.clear()
        return troubles[0]


def _mark_sent(parcel: Parcel, recorder: Recorder) -> None:
    recorder.transaction.mark_sent([parcel])


async def _in_background(send: Sender, parcel: Parcel, at: str) -> str | None:
    """On a thread that the daemon does not wait for when it stops, unlike those of a pool."""
    answer: Future[str | None] = Future()
    answer.set_running_or_notify_cancel()

    def attempt() -> None:
        try:
            kind, body = parcel.channel.rpartition("/")[2], codec.loads(parcel.payload)
            told = Notification(kind, parcel.experiment, parcel.position, at, body)
            answer.set_result(send(told))
        except Exception as error:  # its text could hold the URL
            answer.set_result(type(error).__name__)

    threading.Thread(target=attempt, daemon=True).start()
    return await asyncio.wrap_future(answer)
