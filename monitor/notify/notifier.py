"""Working through each target's backlog. A target that hangs holds up nothing but itself.

A notification is committed to the outbox with its cause, so it outlasts a restart. Decisions go
before alerts, and a new revision replaces one that has not gone yet. A failing target does not show
in `/readyz`.
"""

import asyncio
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

import structlog

from monitor.common import codec
from monitor.common.backoff import Backoff, wait_until_set
from monitor.notify.senders import Notification, Sender, sender
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.schema.targets import Target
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database
from monitor.store.queries import Parcel

log = structlog.get_logger()

_FAILURES_PER_PASS = 3
_MOST_FAILED_REMEMBERED = 1_000
_POLL_INTERVAL = 2
_UNINTERRUPTED_WAIT = 5
"""After a failure, the seconds for which not even a new notification brings another try."""


class Notifier:
    def __init__(
        self, database: Database, writer: Writer, targets: Sequence[Target], shared: bool
    ) -> None:
        """If the database is `shared`, other daemons add to the backlog too."""
        self._poll_interval = _POLL_INTERVAL if shared else None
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
        failed: set[int] = set()
        while True:
            wake.clear()
            try:
                trouble = await self._send_backlog(name, failed)
            except DATABASE_DOWN:
                trouble = "the database cannot be read"
            if trouble is None:
                backoff.reset()
                await wait_until_set(wake, self._poll_interval)
                continue
            delay = backoff.next()
            log.warning("cannot notify", target=name, cause=trouble, retry=round(delay, 1))
            await asyncio.sleep(min(delay, _UNINTERRUPTED_WAIT))
            await wait_until_set(wake, max(delay - _UNINTERRUPTED_WAIT, 0))

    async def _send_backlog(self, name: str, failed: set[int]) -> str | None:
        """Send until nothing waits, or a few have failed. Gives the first trouble, if any.

        `failed` has the positions of those that failed, and lasts from one pass to the next. They
        are skipped until all the others have had a turn, so one that always fails blocks nothing.
        """
        troubles: list[str] = []
        while len(troubles) < _FAILURES_PER_PASS:
            query = partial(queries.next_notification, name=name, skipping=set(failed))
            found = await self._database.read(query)
            if found is None:
                may_retry_at_once = bool(failed) and not troubles
                failed.clear()
                if may_retry_at_once:
                    continue
                return troubles[0] if troubles else None
            parcel, at = found
            if trouble := await _send_on_a_thread(self._senders[name], parcel, at):
                troubles.append(trouble)
                failed.add(parcel.position)
            else:
                await self._writer.submit(partial(_mark_sent, parcel))
                log.info(
                    "notified", target=name, experiment=parcel.experiment, entry=parcel.position
                )
        if len(failed) > _MOST_FAILED_REMEMBERED:
            failed.clear()
        return troubles[0]


def _mark_sent(parcel: Parcel, recorder: Recorder) -> None:
    recorder.transaction.mark_sent([parcel])


async def _send_on_a_thread(send: Sender, parcel: Parcel, at: str) -> str | None:
    """On a thread that the daemon does not wait for when it stops, unlike those of a pool."""
    answer: Future[str | None] = Future()
    answer.set_running_or_notify_cancel()

    def attempt() -> None:
        try:
            _, _, kind = parcel.channel.rpartition("/")
            body = codec.loads(parcel.payload)
            notification = Notification(kind, parcel.experiment, parcel.position, at, body)
            answer.set_result(send(notification))
        except Exception as error:  # only its type is told, as its text could hold the URL
            answer.set_result(type(error).__name__)

    threading.Thread(target=attempt, daemon=True).start()
    return await asyncio.wrap_future(answer)
