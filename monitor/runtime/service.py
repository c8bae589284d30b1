"""What the web server calls. It works whether or not this daemon serves the experiment."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from operator import methodcaller
from typing import TypeVar

from sqlalchemy import Connection

from monitor.access.gate import Gate
from monitor.common import checks, shares
from monitor.common.codec import Json
from monitor.common.errors import BrokerError, NotFoundError, UnavailableError, UserError
from monitor.fold import status, wording
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.mqtt.topics import Topics
from monitor.readings.roster import latest
from monitor.recording.cache import load
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.review.checkpoints import key_path
from monitor.runtime import logs
from monitor.runtime.metrics import Metrics
from monitor.runtime.serving import Serving
from monitor.runtime.signer import Signer
from monitor.runtime.standby import Standby
from monitor.runtime.worker import Designer, Worker
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.schema.settings import Settings
from monitor.store import lease, queries
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.lease import Lease
from monitor.store.transaction import Transaction

_PATIENCE = 10
"""Seconds that a request waits for the broker or the database."""
MAX_LAG = 30
"""Seconds behind, past which the daemon is not ready."""

_T = TypeVar("_T")


class Service:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings, self._designer = database, settings, Designer()
        self.compute, self.topics = Worker().run, Topics(settings.prefix)
        self.gate = Gate(self.read, settings.web_exposed, settings.broker_exposed)
        self.signer = Signer(database, key_path(settings.key), required=bool(settings.key))
        self.metrics = Metrics()
        self.lease = self.standby = None
        if not database.is_sqlite:
            self.lease = Lease(database, settings.share, sole=not settings.broker)
        if self.lease and settings.broker:
            self.standby = Standby(database, self.lease, settings, self.signer.fingerprint)
        self.duty: Serving | None = None
        self.guest = Writer(database, self.committed, settings, shares.NONE)
        """Writes while the daemon stands by, and hands what it changes to the one that serves."""

    @property
    def writer(self) -> Writer:
        return self.duty.writer if self.duty else self.guest

    @property
    def _unwritable(self) -> str | None:
        return self.writer.trouble or (self.lease.trouble if self.lease else None)

    def committed(self, recorder: Recorder) -> None:
        self.signer.committed(recorder)
        self.metrics.committed(recorder)
        logs.committed(recorder.transaction.appended)

    async def read(self, query: Callable[[Connection], _T]) -> _T:
        try:
            return await self.database.read(query)
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None

    async def _written(self, work: Callable[[Recorder], _T], message: Message | None = None) -> _T:
        writer = self.writer
        if trouble := self._unwritable:
            raise UnavailableError(f"the database cannot be written: {trouble}")
        try:
            async with asyncio.timeout(3 * _PATIENCE):
                await writer.room()
                return await writer.submit(work, message)
        except TimeoutError:
            raise UnavailableError(
                "the database is not answering: the request may yet be applied"
            ) from None

    async def write(self, work: Callable[[Transaction], _T]) -> _T:
        return await self._written(lambda recorder: work(recorder.transaction))

    async def details(self, experiment: str) -> Json:
        found = None
        if checks.is_id(experiment):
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
            raise UserError(f"readings: {checks.quoted(topic)} is one of the daemon's own topics")
        design, law = await self._designer.solve(plan.request)
        await self._until_listening(plan.id)
        if plan.test.removals and not await self.read(lambda db: queries.exists(db, plan.id)):
            await self._clear_commands(plan.id)
        duty = self.duty
        work = methodcaller("start", plan, design, law, by, replace)
        if past:
            trial = Experiment.unstored(plan.to_dict(), design)
            await asyncio.to_thread(past.entry, trial)
            work = methodcaller("take_over", plan, design, law, past)
        new = await self._written(work)
        ours = duty and duty.share.holds(plan.id)
        warnings = (
            await duty.listen(plan.id) if duty and ours else await self._until_served(plan.id)
        )
        if new and (
            early := await self.read(lambda db: queries.count_entries(db, plan.id, "refusal"))
        ):
            warnings.append(
                f"{wording.plural(early, 'message')} came for {plan.id} before this plan and did "
                "not count: have the rig send them again"
            )
        details = await self.details(plan.id)
        held = (alert["message"] for alert in details["alerts"] if alert["kind"] == "restored")
        return new, details | {"warnings": [*plan.caveats, *held, *warnings]}

    async def _clear_commands(self, name: str) -> None:
        """Those of an earlier experiment with this id."""
        if link := (self.duty.publisher.link if self.duty else self.standby and self.standby.link):
            with suppress(BrokerError):
                for topic in await link.retained(self.topics.of(name, "commands/+")):
                    await link.publish(topic, "", retain=True)

    async def _is_listened_for(self, name: str) -> bool:
        if self.duty and self.duty.share.holds(name):
            return self.duty.publisher.live.is_set()
        return bool(self.lease) and any(s.holds(name) for s in await self.read(lease.connected))

    async def _until_listening(self, name: str) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                while not await self._is_listened_for(name):
                    await asyncio.sleep(0.05)
                return
        share = next(s for s in shares.all_of(self.settings.share.of) if s.holds(name))
        troubles = (await self.troubles()).items()
        why = "; ".join(f"{part}: {trouble}" for part, trouble in troubles if trouble)
        why = why or f"no daemon for the share {share} is connected to the broker"
        raise UnavailableError(f"not started, as its events could be lost ({why})")

    async def _until_served(self, name: str) -> list[str]:
        for _ in range(4 * _PATIENCE):
            waiting = name in await self.read(queries.handed_over)
            await asyncio.sleep(0.3)  # by then that daemon has subscribed, too
            if not waiting:
                return []
        return ["no daemon has taken it up yet: is the one for its share running?"]

    async def receive(self, message: Message) -> Json:
        receipt: Json = await self._written(methodcaller("receive", message), message)
        return receipt

    async def act(self, experiment: str, action: Action) -> Json:
        await self._written(methodcaller("act", experiment, action))
        if self.duty:
            with suppress(BrokerError):  # a subscription that is left over does no harm
                await self.duty.listener.update()
        return await self.details(experiment)

    @property
    def is_serving(self) -> bool:
        return self.duty is not None and (self.lease is None or self.lease.is_held)

    async def troubles(self) -> dict[str, str | None]:
        """What stands between an event and its decision, by part. All None when ready."""
        duty, database = self.duty, self._unwritable
        if duty and not self.is_serving:
            database = database or "waiting to have its lock again"
        try:
            await asyncio.wait_for(self.read(queries.read_head), 3)
        except (UnavailableError, TimeoutError) as error:
            database = str(error) or "not answering"
        broker = self.standby.trouble if self.standby else "not connected"
        if duty:
            starting = None if duty.publisher.live.is_set() else "publishing retained messages"
            broker = duty.broker.trouble or duty.listener.trouble or starting
        lag = self.writer.lag
        return {
            "database": database,
            "broker": broker,
            "outbox": duty.publisher.trouble if duty else None,
            "lag": f"{lag:.0f} s behind, with {self.writer.backlog:,} waiting"
            if lag > MAX_LAG
            else None,
        }

    async def warnings(self) -> dict[str, str | None]:
        """For people: also what does not hold up a decision."""
        other_key = self.standby.key_trouble if self.standby and not self.duty else None
        return await self.troubles() | {"checkpoints": self.signer.trouble or other_key}

    async def measured(self) -> bytes:
        troubles, stored, served = await self.warnings(), None, None
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(3):
                stored = await self.read(queries.totals)
                served = await self.read(lease.connected) if self.standby else None
        self.metrics.set_stored(stored, [target.name for target in self.settings.notify])
        self.metrics.set_served(self.settings.share, self.is_serving, served)
        return self.metrics.render(troubles, self.writer)
