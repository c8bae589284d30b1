"""What the web server calls. It works whether or not this daemon serves the experiment."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from engine.comparison.comparison import Comparison
from monitor.common import checks
from monitor.common.errors import BrokerError, NotFoundError
from monitor.fold import rounds, status
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.offline.comparing import live_table
from monitor.readings.roster import latest
from monitor.recording import messages, people
from monitor.recording.cache import load
from monitor.runtime.comparisons import Comparisons
from monitor.runtime.health import Health
from monitor.runtime.listening import Listeners
from monitor.runtime.mapped_topics import mapped_topics
from monitor.runtime.parts import Parts
from monitor.runtime.role import Role
from monitor.runtime.starter import Starter
from monitor.runtime.worker import Worker
from monitor.schema.marks import Mark
from monitor.schema.payloads import Details, MappedTopics, Receipt, RoundPreview, UnitStatus
from monitor.schema.plan import Plan
from monitor.schema.receipts import Message
from monitor.store import browsing, queries
from monitor.store.transaction import Transaction

_T = TypeVar("_T")


class Service:
    def __init__(self, parts: Parts, role: Role) -> None:
        self.settings, self.topics = parts.settings, parts.topics
        self.gate, self.signer = parts.gate, parts.signer
        self.role = role
        self.health = Health(parts, role)
        self.read = parts.read
        self.compute = Worker().run
        """Runs slow work in another process, with a time limit."""
        self.comparisons = Comparisons()
        self.listeners = Listeners(role, parts.topics)
        self._starter = Starter(parts, role, self.health)

    # Reading

    async def _with_mark(
        self, name: str, query: Callable[[Connection, str], _T | None]
    ) -> tuple[_T, str]:
        """What the query finds of an experiment, and the mark of its log at that very moment."""

        def read(db: Connection) -> tuple[_T, str]:
            found = query(db, name) if checks.is_id(name) else None
            if found is None:
                raise NotFoundError(name)
            return found, browsing.mark(db, name)

        return await self.read(read)

    async def details(self, name: str) -> Details:
        found, seen = await self._with_mark(name, queries.details)
        found["seen"] = seen
        found["topics"] = {
            "events": self.topics.of(name, "events/RIG"),
            "decision": self.topics.of(name, "decision"),
        }
        return found

    async def folded(self, name: str) -> Experiment:
        """The experiment as its log gives it. The caller has this copy to itself."""
        experiment = await self.read(lambda db: load(db, name))
        if experiment is None:
            raise NotFoundError(name)
        return experiment

    async def comparison(self, name: str) -> tuple[Experiment, Comparison | None]:
        experiment = await self.folded(name)
        table = await asyncio.to_thread(live_table, experiment)
        if table is None:
            return experiment, None
        return experiment, await self.comparisons.current(name, table, experiment.plan.order)

    async def units(self, name: str) -> list[UnitStatus]:
        experiment = await self.folded(name)
        states = await self.read(lambda db: queries.reading_states(db, name))
        units = {(unit["group"], unit["unit"]): unit for unit in status.units(experiment)}
        if not experiment.archived:
            for channel in experiment.plan.channels:
                if unit := units.get((channel.group, channel.unit)):
                    unit["reading"] = latest(states, channel.group, channel.unit)
        return list(units.values())

    async def preview(self, name: str, action: rounds.Round) -> RoundPreview:
        experiment, seen = await self._with_mark(name, load)
        preview = await asyncio.to_thread(rounds.preview, experiment, action)
        preview["seen"] = seen
        return preview

    async def mapped_topics(self, name: str) -> MappedTopics:
        experiment = await self.folded(name)
        return await self.read(
            lambda db: mapped_topics(db, experiment, queries.reading_states(db, name))
        )

    # Writing

    async def write(self, work: Callable[[Transaction], _T]) -> _T:
        """For changes that concern no experiment, such as a login."""
        return await self.role.write(lambda recorder: work(recorder.transaction))

    async def start(
        self,
        plan: Plan,
        by: str,
        replace: bool = False,
        past: Import | None = None,
        seen: Mark | None = None,
    ) -> tuple[bool, Details]:
        """Whether it is new, and its details. By then its events are being listened for."""
        started = await self._starter.start(plan, by, replace, past, seen)
        details = await self.details(plan.id)
        holds = [alert["message"] for alert in details["alerts"] if alert["kind"] == "restored"]
        details["warnings"] = [*plan.caveats, *holds, *started.warnings]
        return started.is_new, details

    async def receive(self, message: Message) -> Receipt:
        return await self.role.write(partial(messages.receive, message=message), message)

    async def act(self, name: str, action: Action) -> Details:
        await self.role.write(partial(people.act, name=name, action=action))
        if serving := self.role.serving:
            with suppress(BrokerError):  # a subscription that is left over does no harm
                await serving.listener.update()
        return await self.details(name)
