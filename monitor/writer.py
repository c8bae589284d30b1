"""The one writer. It runs queued work in order, in batches, and answers only after the commit.

Whatever waits for an answer here (an MQTT acknowledgement, a receipt, an HTTP response) therefore
cannot go out for something that a crash would lose.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from operator import methodcaller
from typing import Any, NamedTuple, TypeVar

import structlog

from monitor.backoff import Backoff
from monitor.cache import Cache
from monitor.codec import Json
from monitor.errors import RefusalError, UserError
from monitor.notify.targets import Target
from monitor.receipts import Message
from monitor.recorder import Recorder
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.transaction import Transaction

log = structlog.get_logger()

BATCH = 200
BACKLOG = 2_000
"""Past this many queued jobs, sources stop reading, and the sender's window pushes back."""

_T = TypeVar("_T")
Work = Callable[[Recorder], Any]


class _Job(NamedTuple):
    work: Work
    answer: asyncio.Future[Any]
    message: Message | None = None
    failures: int = 0


class Writer:
    def __init__(
        self,
        database: Database,
        on_commit: Callable[[Recorder], None],
        targets: Sequence[Target] = (),
    ) -> None:
        self._database, self._on_commit, self._targets = database, on_commit, targets
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="writer")
        self._cache = Cache()
        self._jobs: deque[_Job] = deque()
        self._wake, self._room = asyncio.Event(), asyncio.Event()
        self._down_since = 0.0
        self.trouble: str | None = None
        """Why the last commit failed, until one succeeds."""

    def receive(self, message: Message) -> asyncio.Future[Json]:
        """Resolves to the receipt. It never fails, but waits while the database is down."""
        return self.submit(lambda recorder: recorder.receive(message), message)

    def submit(
        self, work: Callable[[Recorder], _T], message: Message | None = None
    ) -> asyncio.Future[_T]:
        """If the work meets a bug, its `message` is kept as a refusal."""
        job = _Job(work, asyncio.get_running_loop().create_future(), message)
        self._jobs.append(job)
        self._wake.set()
        return job.answer

    @property
    def backlog(self) -> int:
        return len(self._jobs)

    async def room(self) -> None:
        while len(self._jobs) > BACKLOG:
            self._room.clear()
            await self._room.wait()

    async def run(self) -> None:
        loop, backoff, singly = asyncio.get_running_loop(), Backoff(), 0
        try:
            while True:
                while not self._jobs:
                    self._wake.clear()
                    await self._wake.wait()
                batch = list(islice(self._jobs, 1 if singly else BATCH))
                try:
                    recorder, results = await loop.run_in_executor(
                        self._thread, self._commit, batch
                    )
                except Exception as error:
                    # A bug in one job must not block the rest: find it by going one at a time.
                    ours = not isinstance(error, DATABASE_DOWN)
                    if ours and len(batch) > 1:
                        singly = len(batch)
                    elif not (ours and self._give_up(batch[0], error)):
                        self._down_since = self._down_since if self.trouble else time.monotonic()
                        self.trouble = cause(error)
                        log.error("cannot commit; nothing is acknowledged", cause=self.trouble)
                        await backoff.sleep()
                    continue
                if self.trouble:
                    log.info("commits work again")
                    away = f"For {time.monotonic() - self._down_since:.0f} s: {self.trouble}"
                    self.submit(methodcaller("note", "the database was away", away))
                    self.trouble = None
                backoff.reset()
                singly = max(singly - 1, 0)
                self._finish(batch, recorder, results)
        finally:
            self._thread.shutdown(wait=False)

    def _commit(self, batch: Sequence[_Job]) -> tuple[Recorder, list[Any]]:
        results: list[Any] = []
        try:
            with self._database.writing() as db:
                recorder = Recorder(Transaction(db, time.time()), self._cache, self._targets)
                for job in batch:
                    try:
                        results.append(job.work(recorder))
                    except UserError as error:
                        if job.message:
                            raise
                        results.append(error)
                recorder.transaction.flush()
        except BaseException:
            self._cache = Cache()  # it has seen what the database has not
            raise
        self._cache.turn = recorder.transaction.turn
        return recorder, results

    def _give_up(self, job: _Job, error: Exception) -> bool:
        """Fail a job, or keep its message as a refusal. False if even that does not commit."""
        if job.failures == 2:
            return False
        log.error("internal error", exc_info=error)
        if message := job.message:
            why = RefusalError("internal_error", f"a bug in precede: {type(error).__name__}")
            # The alert needs the experiment, which may be just what cannot be handled.
            refuse = partial(Recorder.refuse, message=message, why=why, alert=not job.failures)
            self._jobs[0] = job._replace(work=refuse, failures=job.failures + 1)
        else:
            self._jobs.popleft()
            if not job.answer.cancelled():
                job.answer.set_exception(error)
        return True

    def _finish(self, batch: Sequence[_Job], recorder: Recorder, results: Sequence[Any]) -> None:
        for job, result in zip(batch, results, strict=True):
            self._jobs.popleft()
            if job.answer.cancelled():
                continue
            if isinstance(result, UserError):
                job.answer.set_exception(result)
            else:
                job.answer.set_result(result)
        self._on_commit(recorder)
        self._room.set()
