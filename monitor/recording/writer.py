"""The one writer. It runs queued work in order, in batches, and answers only after the commit.

Whatever waits for an answer here (an MQTT acknowledgement, a receipt, an HTTP response) therefore
cannot go out for something that a crash would lose.
"""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import methodcaller
from typing import Any, NamedTuple, Protocol, TypeVar

import structlog
from sqlalchemy import Connection

from monitor.common.backoff import Backoff
from monitor.common.codec import Json
from monitor.common.errors import IsolatedError, RefusalError, UnavailableError, UserError
from monitor.common.shares import ALL, Share
from monitor.recording.cache import Cache
from monitor.recording.recorder import Recorder
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.transaction import Transaction

log = structlog.get_logger()

BATCH = 5_000
HURRIED = 200
"""In a batch larger than this, each experiment gets only its last status."""
BACKLOG, BACKLOG_BYTES = 10_000, 32 << 20
"""Past these, sources stop reading, and the sender's window pushes back."""

_T = TypeVar("_T")
Work = Callable[[Recorder], Any]


class _Job(NamedTuple):
    work: Work
    answer: asyncio.Future[Any] | None
    message: Message | None = None


class Store(Protocol):
    def writing(self) -> AbstractContextManager[Connection]: ...


class Writer:
    def __init__(
        self,
        store: Store,
        on_commit: Callable[[Recorder], None],
        settings: Settings,
        share: Share = ALL,
    ) -> None:
        self._store, self._on_commit, self._settings, self.share = store, on_commit, settings, share
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="writer")
        self._cache = Cache(share=share, is_told=not isinstance(store, Database))
        self._jobs: deque[_Job] = deque()
        self._wake, self._room = asyncio.Event(), asyncio.Event()
        self._bytes = self._attempts = 0
        self._down_since = self._busy_since = 0.0
        self._in_doubt: tuple[Recorder, list[Any]] | None = None
        """Work that failed only at its commit, and must not be done twice."""
        self.submitted = self.finished = 0
        self.trouble: str | None = None
        """Why the last commit failed, until one succeeds."""

    def feed(self, message: Message) -> None:
        """Receive a message. It is committed when `finished` gets to `submitted` as it is now."""
        self._add(_Job(methodcaller("receive", message), None, message))

    def receive(self, message: Message) -> asyncio.Future[Json]:
        """Resolves to the receipt. It waits while the database is down."""
        return self.submit(methodcaller("receive", message), message)

    def submit(
        self, work: Callable[[Recorder], _T], message: Message | None = None
    ) -> asyncio.Future[_T]:
        """If the work meets a bug, its `message` is kept as a refusal."""
        self._add(_Job(work, answer := asyncio.get_running_loop().create_future(), message))
        return answer

    async def submit_for(self, name: str, work: Callable[[Recorder], object]) -> None:
        """Do the daemon's own work on an experiment. If that meets a bug, set it aside."""
        try:
            await self.submit(work)
        except UserError:
            pass  # it is set aside already, or the daemon is stopping
        except Exception as error:
            bug = error
            await self.submit(lambda recorder: recorder.isolate(name, bug))

    async def flush(self) -> None:
        """Make a commit, after all that has been submitted."""
        await self.submit(lambda _: None)

    def _add(self, job: _Job) -> None:
        if not self._jobs:
            self._busy_since = time.monotonic()
            self._wake.set()
        self._jobs.append(job)
        self.submitted += 1
        self._bytes += len(job.message.payload) if job.message else 0

    @property
    def backlog(self) -> int:
        return len(self._jobs)

    @property
    def lag(self) -> float:
        """Seconds since it last kept up. A backlog at the broker keeps the batches large."""
        return time.monotonic() - self._busy_since if self._jobs else 0.0

    @property
    def has_room(self) -> bool:
        return len(self._jobs) < BACKLOG and self._bytes < BACKLOG_BYTES

    async def room(self) -> None:
        while not self.has_room:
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
                began = time.monotonic()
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
                if len(batch) <= HURRIED and not singly:
                    self._busy_since = began
                self._finish(recorder, results)
        finally:
            self._thread.shutdown(wait=False)
            for answer in (job.answer for job in self._jobs):
                if answer and not answer.done():
                    answer.set_exception(
                        UnavailableError("it may or may not have been stored: look, and try again")
                    )
                    answer.exception()  # nobody may be waiting

    def _commit(self, batch: Sequence[_Job]) -> tuple[Recorder, list[Any]]:
        if doubted := self._in_doubt:
            with self._store.writing() as db:
                done = doubted[0].transaction.was_committed(Transaction(db, time.time()))
            self._in_doubt = None
            if done:
                return doubted
        results: list[Any] = []
        isolated = dict(self._cache.isolated)
        try:
            with self._store.writing() as db:
                transaction, hurried = Transaction(db, time.time()), len(batch) > HURRIED
                recorder = Recorder(transaction, self._cache, self._settings, hurried)
                for work, answer, message in batch:
                    try:
                        result = work(recorder)
                        results.append(answer and result)
                    except UserError as error:
                        if message is None:
                            results.append(error)
                        elif isinstance(error, IsolatedError):
                            results.append(recorder.refuse(message, error))
                        else:
                            raise
                recorder.finish()
                self._in_doubt = recorder, results
        except BaseException:
            # The cache has taken in this batch and the database has not, so none of it is kept.
            self._cache = replace(
                self._cache, experiments=OrderedDict(), intakes={}, turn=-1, isolated=isolated
            )
            self._cache.refusals.settle(kept=False)
            raise
        self._cache.turn, self._in_doubt = transaction.turn, None
        self._cache.refusals.settle(kept=True)
        return recorder, results

    def _give_up(self, job: _Job, error: Exception) -> bool:
        """Fail a job, or keep its message as a refusal. False if even that does not commit: then
        the fault is not the job's, and it starts again."""
        self._attempts += 1
        if self._attempts == 1:
            self._suspect = job
            log.error("internal error", exc_info=error)
        if self._attempts == 3:
            self._jobs[0], self._attempts = self._suspect, 0
            return False
        if message := job.message:
            # If the refusal fails too, the fault is in the experiment and not in the message.
            self._jobs[0] = job._replace(work=partial(_refuse, message, error, self._attempts > 1))
        else:
            self._answer(error)
        return True

    def _answer(self, result: Any) -> None:
        _, answer, message = self._jobs.popleft()
        self.finished, self._attempts = self.finished + 1, 0
        self._bytes -= len(message.payload) if message else 0
        if answer and not answer.cancelled():
            (answer.set_exception if isinstance(result, Exception) else answer.set_result)(result)

    def _finish(self, recorder: Recorder, results: Sequence[Any]) -> None:
        for result in results:
            self._answer(result)
        self._on_commit(recorder)
        self._room.set()


def _refuse(message: Message, bug: Exception, isolate: bool, recorder: Recorder) -> Json:
    if isolate:
        recorder.isolate(message.experiment, bug)
    why = RefusalError("internal_error", f"a bug in precede: {type(bug).__name__}")
    return recorder.refuse(message, why)
