"""The daemon's parts, joined: what the web server and the brokers call."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import methodcaller
from typing import Protocol, TypeVar

import aiomqtt
from sqlalchemy import Connection

from monitor import logs, values
from monitor.access.gate import Gate
from monitor.addresses import Address
from monitor.cache import load
from monitor.codec import Json
from monitor.designer import Designer
from monitor.errors import NotFoundError, UnavailableError, UserError
from monitor.fold import status, wording
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.metrics import Metrics
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.topics import Topics
from monitor.notify.notifier import Notifier
from monitor.plan import Plan
from monitor.readings.roster import latest
from monitor.receipts import Message
from monitor.recorder import Recorder
from monitor.review.checkpoints import key_path
from monitor.review.signer import Signer
from monitor.settings import Settings
from monitor.store import queries
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.transaction import Transaction
from monitor.writer import Writer

_PATIENCE = 10
"""Seconds that a request waits for the broker or the database."""

_T = TypeVar("_T")


class Broker(Protocol):
    address: Address
    trouble: str | None

    async def run(self) -> None: ...

    def stop_taking(self) -> None: ...


class Service:
    broker: Broker

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._designer = database, Designer()
        self.compute, targets = self._designer.compute, settings.notify
        self.topics = topics = Topics(settings.prefix)
        self.gate = Gate(self.read, settings.web_exposed, settings.broker_exposed)
        self.signer = Signer(database, key_path(settings.key), required=bool(settings.key))
        self.metrics = Metrics()
        self.writer = Writer(database, self._committed, targets)
        self.notifier = Notifier(database, self.writer, targets)
        self.publisher = Publisher(database, self.writer, topics)
        self.listener = Listener(self.writer)

    def _committed(self, recorder: Recorder) -> None:
        self.publisher.committed(recorder)
        self.listener.committed(recorder)
        self.notifier.committed(recorder)
        self.signer.committed(recorder)
        self.metrics.committed(recorder)
        for entry in recorder.transaction.appended:
            logs.committed(entry)

    async def read(self, query: Callable[[Connection], _T]) -> _T:
        try:
            return await self._database.read(query)
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None

    async def _written(self, submit: Callable[[], asyncio.Future[_T]]) -> _T:
        if self.writer.trouble:
            raise UnavailableError(f"the database cannot be written: {self.writer.trouble}")
        try:
            return await asyncio.wait_for(submit(), 3 * _PATIENCE)
        except TimeoutError:
            raise UnavailableError(
                "the database is not answering: the request stays queued, and may yet be applied"
            ) from None

    async def write(self, work: Callable[[Transaction], _T]) -> _T:
        return await self._written(lambda: self.writer.submit(lambda r: work(r.transaction)))

    async def details(self, experiment: str) -> Json:
        found = None
        if values.is_id(experiment):
            found = await self.read(lambda db: queries.details(db, experiment))
        if not found:
            raise NotFoundError(experiment)
        topics = {"events": "events/RIG", "decision": "decision"}
        return found | {"topics": {k: self.topics.of(experiment, v) for k, v in topics.items()}}

    async def folded(self, name: str) -> Experiment:
        if (experiment := await self.read(lambda db: load(db, name))) is None:
            raise NotFoundError(name)
        return experiment

    async def units(self, name: str) -> list[Json]:
        experiment = await self.folded(name)
        states = await self.read(lambda db: queries.reading_states(db, name))
        units = {(unit["group"], unit["unit"]): unit for unit in status.units(experiment)}
        for key in ((channel.group, channel.unit) for channel in experiment.plan.channels):
            if key in units and not experiment.archived:
                units[key]["reading"] = latest(states, *key)
        return list(units.values())

    async def start(
        self, plan: Plan, by: str, replace: bool = False, past: Import | None = None
    ) -> tuple[bool, Json]:
        """Whether it is new, and its details. By then its events are being listened for."""
        for topic in filter(self.topics.is_reserved, plan.routes):
            raise UserError(f"readings: {values.quoted(topic)} is one of the daemon's own topics")
        try:
            design, law = await self._designer.solve(plan.request)
            await asyncio.wait_for(self.publisher.live.wait(), _PATIENCE)
        except TimeoutError:
            troubles = (await self.troubles()).items()
            why = "; ".join(f"{part}: {trouble}" for part, trouble in troubles if trouble)
            raise UnavailableError(f"not started, as its events could be lost ({why})") from None
        if plan.test.removals and not await self.read(lambda db: queries.exists(db, plan.id)):
            with suppress(aiomqtt.MqttError):
                await self.publisher.clear_commands(plan.id)
        work = methodcaller("start", plan, design, law, by, replace)
        if past:
            trial = Experiment({"plan": plan.to_dict(), "design": design.to_dict()})
            await asyncio.to_thread(past.entry, trial)
            work = methodcaller("take_over", plan, design, law, past)
        new = await self._written(lambda: self.writer.submit(work))
        warnings = await self._listen(plan.id)
        try:
            await self.publisher.clear_stale(plan.id)
        except aiomqtt.MqttError as error:
            warnings.append(f"the broker was not checked for an old retained decision: {error}")
        if new and (
            early := await self.read(lambda db: queries.count_entries(db, plan.id, "refusal"))
        ):
            warnings.append(
                f"{wording.plural(early, 'message')} came for {plan.id} before this plan and did "
                "not count: have the rig send them again"
            )
        return new, await self.details(plan.id) | {"warnings": warnings}

    async def _listen(self, name: str) -> list[str]:
        """Subscribe to a new plan's readings. Gives warnings."""
        warnings = []
        try:
            await self.listener.update(name)
        except aiomqtt.MqttError as error:
            warnings.append(f"its readings may be missed until the broker is back: {error}")
        if others := self.listener.sharing(name):
            warnings.append(
                f"some of its topics are also read by {', '.join(others[:5])}: if that test's "
                "units are off the rig, archive it"
            )
        return [*warnings, *filter(None, [self.listener.trouble])]

    async def receive(self, message: Message) -> Json:
        return await self._written(lambda: self.writer.receive(message))

    async def act(self, experiment: str, action: Action) -> Json:
        await self._written(lambda: self.writer.submit(lambda r: r.act(experiment, action)))
        with suppress(aiomqtt.MqttError):  # a subscription that is left over does no harm
            await self.listener.update()
        return await self.details(experiment)

    async def troubles(self) -> dict[str, str | None]:
        """What stands between an event and its decision, by part. All None when ready."""
        database = self.writer.trouble
        try:
            await asyncio.wait_for(self.read(queries.read_head), _PATIENCE)
        except (UnavailableError, TimeoutError) as error:
            database = str(error) or "not answering"
        starting = None if self.publisher.live.is_set() else "publishing retained messages"
        broker = self.broker.trouble or self.listener.trouble or starting
        return {"database": database, "broker": broker, "outbox": self.publisher.trouble}

    async def warnings(self) -> dict[str, str | None]:
        """For people: also what does not hold up a decision."""
        return await self.troubles() | {"checkpoints": self.signer.trouble}

    async def measured(self) -> bytes:
        troubles = await self.warnings()
        with suppress(UnavailableError):
            stored = await self.read(lambda db: (queries.states(db), queries.outbox_size(db)))
            unsent = await self.read(queries.notifications_waiting)
            self.metrics.set_stored(*stored, dict.fromkeys(self.notifier.names, 0) | unsent)
        return self.metrics.render(troubles, self.writer.backlog)

    async def watch_for_silence(self, patience: float) -> None:
        while True:
            await asyncio.sleep(1)
            with suppress(UnavailableError):
                await self._notice_silence(patience)

    async def _notice_silence(self, patience: float) -> None:
        # A rig is not blamed for the time in which nobody was listening.
        since, now = self.publisher.listening_since, time.time()
        if since is None:
            return
        silent = await self.read(lambda db: queries.silent_rigs(db, now, since, patience))
        noticing = (self.writer.submit(methodcaller("notice_silence", *rig)) for rig in silent)
        results = await asyncio.gather(*noticing, return_exceptions=True)
        for (name, rig, _), result in zip(silent, results, strict=True):
            if isinstance(result, Exception):  # the writer has logged the bug; once is enough
                self.writer.submit(partial(_unwatch, name, rig))


def _unwatch(experiment: str, rig: str, recorder: Recorder) -> None:
    recorder.transaction.watch(experiment, [rig], False)
