"""The one writer. It runs queued work in batches, and answers only after the commit.

How it works
------------

Every change to the database is a *job*: a function that takes a `Recorder`. Jobs wait in one queue.
The writer takes all that are waiting, runs them on its own thread in one transaction, and commits.
Each experiment's jobs run in the order in which they came.
Only then does it resolve their futures and tell its owner. So an MQTT acknowledgement, a receipt or
an HTTP response can never go out for something that a crash would lose. The more that arrives
during one commit, the larger the next batch is, which is how it keeps up under load.

A job stays in the queue until it has been committed. Three things can go wrong:

- The database is down. The same batch is tried again, after a growing delay, for as long as it
  takes. When the queue is full, the sources stop reading, and senders keep their messages.
- A job meets a bug. The batch is run again one job at a time, to find it. If it is a rig's message,
  it is logged as a refusal, so that it is not lost. Any other job fails with the error.
- The answer to a commit is lost, as when the connection to Postgres breaks. Before it tries again,
  the writer asks whether that commit took effect, so that nothing is done twice.

After any failure the cache is dropped, because its experiments have taken in entries that the
database has not.
"""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, Protocol, TypeVar

import structlog
from msgspec import Struct
from sqlalchemy import Connection

from monitor.common.backoff import Backoff
from monitor.common.errors import IsolatedError, RefusalError, UnavailableError, UserError
from monitor.common.shares import ALL, Share
from monitor.recording import messages
from monitor.recording.cache import Cache
from monitor.recording.recorder import Recorder
from monitor.schema.payloads import Receipt
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.transaction import Transaction

log = structlog.get_logger()

HURRIED = 200
"""In a batch larger than this, each experiment gets only its last status."""
MAX_BACKLOG = 10_000
MAX_BACKLOG_BYTES = 32 << 20
"""Past these, sources stop reading, and the sender's window pushes back."""

_T = TypeVar("_T")
Work = Callable[[Recorder], Any]


class _Job(Struct, frozen=True):
    work: Work | None
    """None if it is only to take the message as events."""
    answer: asyncio.Future[Any] | None
    message: Message | None = None


class _Batch(NamedTuple):
    """One that has been run. Each job has a result, which may be a `UserError`."""

    recorder: Recorder
    results: list[Any]


class Store(Protocol):
    """A database, or a lease that allows writing to one only while it is held."""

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
        self._cache = Cache(share=share, is_told_of_changes=not isinstance(store, Database))
        self._jobs: deque[_Job] = deque()
        self._wake, self._room = asyncio.Event(), asyncio.Event()
        self._bytes = 0
        self._failed_attempts = 0
        """How many times the first job in the queue has met a bug."""
        self._down_since = self._busy_since = 0.0
        self._in_doubt: _Batch | None = None
        """A batch whose commit was sent and not answered. It must not be done twice."""
        self.submitted = self.finished = 0
        self.trouble: str | None = None
        """Why the last commit failed, until one succeeds."""

    def feed(self, message: Message, work: Work | None = None) -> None:
        """Queue a message without a future, which is cheaper. By default it is taken as events.

        It has been committed once `finished` reaches the value that `submitted` has now.
        """
        self._add(_Job(work, None, message))

    def receive(self, message: Message) -> asyncio.Future[Receipt]:
        """Resolves to the receipt. It waits while the database is down."""
        return self.submit(partial(messages.receive, message=message), message)

    def submit(
        self, work: Callable[[Recorder], _T], message: Message | None = None
    ) -> asyncio.Future[_T]:
        """Resolves to the work's result. If that meets a bug, `message` is kept as a refusal."""
        answer: asyncio.Future[_T] = asyncio.get_running_loop().create_future()
        self._add(_Job(work, answer, message))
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
        return len(self._jobs) < MAX_BACKLOG and self._bytes < MAX_BACKLOG_BYTES

    async def room(self) -> None:
        while not self.has_room:
            self._room.clear()
            await self._room.wait()

    async def run(self) -> None:
        try:
            await self._commit_for_ever()
        finally:
            self._thread.shutdown(wait=False)
            self._fail_unanswered_jobs()

    async def _commit_for_ever(self) -> None:
        loop, backoff = asyncio.get_running_loop(), Backoff()
        suspects = 0  # how many jobs must still be run one at a time, to find the one with a bug
        while True:
            while not self._jobs:
                self._wake.clear()
                await self._wake.wait()
            jobs = list(islice(self._jobs, 1 if suspects else MAX_BACKLOG))
            began = time.monotonic()
            try:
                batch = await loop.run_in_executor(self._thread, self._commit, jobs)
            except Exception as error:
                is_bug = not isinstance(error, DATABASE_DOWN)
                if is_bug and len(jobs) > 1:
                    suspects = len(jobs)
                elif not (is_bug and self._give_up(jobs[0], error)):
                    self._note_trouble(error)
                    await backoff.sleep()
                continue
            if self.trouble:
                self._note_recovery()
            backoff.reset()
            suspects = max(suspects - 1, 0)
            if len(jobs) <= HURRIED and not suspects:
                self._busy_since = began
            for result in batch.results:
                self._answer_first_job(result)
            self._on_commit(batch.recorder)
            self._room.set()

    def _note_trouble(self, error: Exception) -> None:
        if not self.trouble:
            self._down_since = time.monotonic()
        self.trouble = cause(error)
        log.error("cannot commit; nothing is acknowledged", cause=self.trouble)

    def _note_recovery(self) -> None:
        log.info("commits work again")
        away = f"For {time.monotonic() - self._down_since:.0f} s: {self.trouble}"
        self.submit(lambda recorder: recorder.note("the database was away", {"note": away}))
        self.trouble = None

    def _fail_unanswered_jobs(self) -> None:
        for job in self._jobs:
            if job.answer and not job.answer.done():
                job.answer.set_exception(
                    UnavailableError("it may or may not have been stored: look, and try again")
                )
                job.answer.exception()  # so that asyncio does not complain if nobody is waiting

    def _commit(self, jobs: Sequence[_Job]) -> _Batch:
        """Runs on the writer's thread."""
        if doubted := self._in_doubt:
            with self._store.writing() as db:
                later = Transaction(db, time.time())
                was_committed = doubted.recorder.transaction.was_committed(later)
            self._in_doubt = None
            if was_committed:
                return doubted
        isolated_before = dict(self._cache.isolated)
        try:
            with self._store.writing() as db:
                transaction = Transaction(db, time.time())
                recorder = Recorder(transaction, self._cache, self._settings, len(jobs) > HURRIED)
                batch = _Batch(recorder, [None] * len(jobs))
                for number in _running_order(jobs):
                    batch.results[number] = _run(jobs[number], recorder)
                recorder.finish()
                self._in_doubt = batch  # until the commit, on leaving this block, has been answered
        except BaseException:
            # The cache has taken in this batch and the database has not, so none of it is kept.
            self._cache = replace(
                self._cache,
                experiments=OrderedDict(),
                intakes={},
                turn=-1,
                isolated=isolated_before,
            )
            self._cache.refusals.end_transaction(committed=False)
            raise
        self._in_doubt = None
        self._cache.turn = transaction.turn
        self._cache.refusals.end_transaction(committed=True)
        return batch

    def _give_up(self, job: _Job, error: Exception) -> bool:
        """Deal with the first job in the queue, which has met a bug when run alone.

        A job without a message fails with the error. A message is refused instead. If that fails
        too, the fault is in its experiment, which is set aside with the next try. If even that does
        not commit, the fault is not the job's: it is put back as it was, and the answer is False.
        """
        self._failed_attempts += 1
        if self._failed_attempts == 1:
            self._original_job = job
            log.error("internal error", exc_info=error)
        if self._failed_attempts == 3:
            self._jobs[0] = self._original_job
            self._failed_attempts = 0
            return False
        if job.message:
            isolate = self._failed_attempts == 2
            refusal = partial(_refuse_for_a_bug, message=job.message, bug=error, isolate=isolate)
            self._jobs[0] = _Job(refusal, job.answer, job.message)
        else:
            self._answer_first_job(error)
        return True

    def _answer_first_job(self, result: Any) -> None:
        job = self._jobs.popleft()
        answer, message = job.answer, job.message
        self.finished += 1
        self._failed_attempts = 0
        self._bytes -= len(message.payload) if message else 0
        if answer is None or answer.cancelled():
            return
        if isinstance(result, Exception):
            answer.set_exception(result)
        else:
            answer.set_result(result)


def _running_order(jobs: Sequence[_Job]) -> Iterator[int]:
    """Messages for one experiment are run together, which keeps it in the processor's cache.

    They keep their order, and none passes a job of another kind.
    """
    waiting: dict[str, list[int]] = {}
    for number, job in enumerate(jobs):
        if job.message:
            waiting.setdefault(job.message.experiment, []).append(number)
        else:
            yield from chain(*waiting.values(), [number])
            waiting.clear()
    yield from chain(*waiting.values())


def _run(job: _Job, recorder: Recorder) -> Any:
    """The job's result. A user's error is a result too, as it has changed nothing."""
    try:
        if job.work:
            result = job.work(recorder)
        else:
            assert job.message
            result = messages.receive(recorder, job.message)
    except UserError as error:
        if job.message is None:
            return error
        if not isinstance(error, IsolatedError):
            raise  # a message must always get a receipt, so this is a bug
        return messages.refuse(recorder, job.message, error)
    return result if job.answer else None  # a large batch need not keep what nobody waits for


def _refuse_for_a_bug(
    recorder: Recorder, message: Message, bug: Exception, isolate: bool
) -> Receipt:
    if isolate:
        recorder.isolate(message.experiment, bug)
    why = RefusalError("internal_error", f"a bug in precede: {type(bug).__name__}")
    return messages.refuse(recorder, message, why)
