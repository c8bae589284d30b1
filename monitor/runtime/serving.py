"""Serving experiments: the parts that only one daemon at a time may run for them."""

import asyncio
import socket
import time
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import suppress
from functools import partial
from operator import methodcaller
from ssl import SSLContext
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from monitor.common.errors import BrokerError, UnavailableError
from monitor.mqtt.listener import Listener
from monitor.mqtt.outside import OutsideBroker
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.survey import Survey
from monitor.notify.notifier import Notifier
from monitor.recording import recovery
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.store import queries

if TYPE_CHECKING:
    from monitor.runtime.service import Service

_CLOCK_STEP = 5
"""Seconds by which the wall clock must jump to be noted."""
_REFRESHED_TOGETHER = 50


class Port(NamedTuple):
    """The embedded broker's."""

    listening: socket.socket
    secure: SSLContext | None


class Broker(Protocol):
    trouble: str | None

    async def run(self) -> None: ...

    def catch_up(self) -> None:
        """Called after each commit."""

    def stop_taking(self) -> None: ...


class Serving:
    """It is made afresh each time that the daemon comes to serve, so nothing stale survives."""

    def __init__(self, service: "Service", client_id: str, port: Port | None) -> None:
        database, settings, lease = service.database, service.settings, service.lease
        self._service, self.share = service, settings.share
        self.writer = Writer(lease or database, self._committed, settings, self.share)
        self.publisher = Publisher(database, self.writer, service.topics)
        self.listener = Listener(self.writer)
        self._notifier = Notifier(database, self.writer, settings.notify, shared=bool(lease))
        self._handed_over = asyncio.Queue[str]()
        parts = service.topics, self.writer, self.publisher, self.listener
        self.broker: Broker
        if port:
            from monitor.mqtt.embedded import EmbeddedBroker

            self.broker = EmbeddedBroker(port.listening, port.secure, service.gate, *parts)
        else:
            assert settings.broker
            has_stood_by = bool(service.standby and service.standby.has_waited)
            survey = Survey(database, self.writer, settings, has_stood_by)
            self.broker = OutsideBroker(
                settings.broker, client_id, lambda: not lease or lease.is_held, *parts, survey
            )

    def is_connected(self) -> bool:
        return self.publisher.link is not None

    def _committed(self, recorder: Recorder) -> None:
        self.broker.catch_up()
        self.publisher.committed(recorder)
        self.listener.committed(recorder)
        self._notifier.committed(recorder)
        self._service.committed(recorder)
        for name in recorder.handed_over:
            self._handed_over.put_nowait(name)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.writer.run())
            head = await self.writer.submit(lambda r: queries.read_head(r.transaction.db))
            if signed := await self._service.signer.last_signed(head.id):
                await self.writer.submit(partial(recovery.hold_if_behind, checkpoint=signed))
            routes = await self.writer.submit(lambda r: queries.all_routes(r.transaction.db))
            self.listener.reroute(routes)
            await self._refresh(name for name, topics in routes.items() if not topics)
            for part in self._parts():
                tasks.create_task(part)

    async def _refresh(self, names: Iterable[str]) -> None:
        own = filter(self.share.holds, names)
        await asyncio.gather(*(self.writer.submit_for(n, methodcaller("refresh", n)) for n in own))

    async def _refresh_after_upgrade(self) -> None:
        """A few at a time, so that events do not wait long behind them."""
        names = await self.writer.submit(lambda r: queries.unrefreshed(r.transaction.db))
        for start in range(0, len(names), _REFRESHED_TOGETHER):
            await self._refresh(names[start : start + _REFRESHED_TOGETHER])

    def _parts(self) -> Iterator[Coroutine[Any, Any, None]]:
        yield self.broker.run()
        yield self._refresh_after_upgrade()
        yield self._watch_for_silence()
        if self.share.number == 1:  # these are for the whole database
            yield self._notifier.run()
            yield self._service.signer.run(self.publisher.checkpoint)
        if self._service.lease:
            yield self._watch_for_handovers()

    async def listen(self, name: str) -> list[str]:
        """Subscribe to a new plan's readings, and clear an old stop. Gives warnings."""
        warnings = []
        try:
            await self.listener.update(name)
        except BrokerError as error:
            warnings.append(f"its readings may be missed until the broker is back: {error}")
        if others := self.listener.sharing(name):
            warnings.append(
                f"some of its topics are also read by {', '.join(others[:5])}: if that test's "
                "units are off the rig, archive it"
            )
        try:
            await self.publisher.clear_stale(name)
        except BrokerError as error:
            warnings.append(f"the broker was not checked for an old retained decision: {error}")
        return [*warnings, *filter(None, [self.listener.trouble])]

    async def _watch_for_handovers(self) -> None:
        """Any commit catches up with them, so one is made if there is no other."""
        while True:
            await asyncio.sleep(0.25)
            with suppress(UnavailableError):
                if any(map(self.share.holds, await self._service.read(queries.handed_over))):
                    await self.writer.flush()
            while not self._handed_over.empty():
                await self.listen(self._handed_over.get_nowait())

    async def _watch_for_silence(self) -> None:
        offset = time.time() - time.monotonic()
        while True:
            await asyncio.sleep(1)
            before, offset = offset, time.time() - time.monotonic()
            if abs(offset - before) > _CLOCK_STEP:
                self.writer.submit(
                    methodcaller("note", "the clock jumped", f"By {offset - before:+,.0f} s")
                )
                self.publisher.listening_since = self.publisher.listening_since and time.time()
            with suppress(UnavailableError):
                await self._notice_silence(self._service.settings.silent_after)

    async def _notice_silence(self, patience: float) -> None:
        # A rig is not blamed for the time in which nobody was listening.
        since, now = self.publisher.listening_since, time.time()
        if since is None:
            return
        silent = await self._service.read(lambda db: queries.silent_rigs(db, now, since, patience))
        silent = [rig for rig in silent if self.share.holds(rig[0])]
        await asyncio.gather(
            *(
                self.writer.submit_for(rig[0], methodcaller("notice_silence", *rig))
                for rig in silent
            )
        )
