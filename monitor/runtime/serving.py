"""Serving experiments: the parts that only one daemon at a time may run for them."""

import asyncio
import socket
import time
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import suppress
from functools import partial
from ssl import SSLContext
from typing import Any, NamedTuple, Protocol

from monitor.common.errors import BrokerError, UnavailableError
from monitor.mqtt.embedded.broker import EmbeddedBroker
from monitor.mqtt.listener import Listener
from monitor.mqtt.outside import OutsideBroker
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.survey import Survey
from monitor.notify.notifier import Notifier
from monitor.recording import messages, recovery
from monitor.recording.recorder import Recorder
from monitor.recording.writer import Writer
from monitor.runtime.parts import Parts
from monitor.store import queries

_CLOCK_STEP = 5
"""Seconds by which the wall clock must jump to be noted."""
_REFRESHED_TOGETHER = 50


class Port(NamedTuple):
    """Where the embedded broker listens."""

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

    def __init__(self, parts: Parts, client_id: str, port: Port | None) -> None:
        database, settings, lease = parts.database, parts.settings, parts.lease
        self._parts, self.share = parts, settings.share
        self.writer = Writer(lease or database, self._committed, settings, self.share)
        self.publisher = Publisher(database, self.writer, parts.topics)
        self.listener = Listener(self.writer)
        self._notifier = Notifier(database, self.writer, settings.notify, shared=bool(lease))
        self._handed_over = asyncio.Queue[str]()
        shared = parts.topics, self.writer, self.publisher, self.listener
        self.broker: Broker
        if port:
            self.broker = EmbeddedBroker(port.listening, port.secure, parts.gate, *shared)
        else:
            assert settings.broker
            has_stood_by = bool(parts.standby and parts.standby.has_waited)
            survey = Survey(database, self.writer, settings, has_stood_by)
            self.broker = OutsideBroker(
                settings.broker, client_id, lambda: not lease or lease.is_held, *shared, survey
            )

    def is_connected(self) -> bool:
        return self.publisher.link is not None

    def _committed(self, recorder: Recorder) -> None:
        self.broker.catch_up()
        self.publisher.committed(recorder)
        self.listener.committed(recorder)
        self._notifier.committed(recorder)
        self._parts.committed(recorder)
        for name in recorder.handed_over:
            self._handed_over.put_nowait(name)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.writer.run())
            head = await self.writer.submit(
                lambda recorder: queries.read_head(recorder.transaction.db)
            )
            if signed := await self._parts.signer.last_signed(head.id):
                await self.writer.submit(partial(recovery.hold_if_behind, checkpoint=signed))
            routes = await self.writer.submit(
                lambda recorder: queries.all_routes(recorder.transaction.db)
            )
            self.listener.reroute(routes)
            # A row of routes is empty only if it is damaged. A refresh writes it again.
            await self._refresh(name for name, topics in routes.items() if not topics)
            for task in self._tasks():
                tasks.create_task(task)

    async def _refresh(self, names: Iterable[str]) -> None:
        own = filter(self.share.holds, names)
        await asyncio.gather(
            *(self.writer.submit_for(name, partial(Recorder.refresh, name=name)) for name in own)
        )

    async def _refresh_after_upgrade(self) -> None:
        """A few at a time, so that events do not wait long behind them."""
        names = await self.writer.submit(
            lambda recorder: queries.unrefreshed(recorder.transaction.db)
        )
        for start in range(0, len(names), _REFRESHED_TOGETHER):
            await self._refresh(names[start : start + _REFRESHED_TOGETHER])

    def _tasks(self) -> Iterator[Coroutine[Any, Any, None]]:
        yield self.broker.run()
        yield self._refresh_after_upgrade()
        yield self._watch_for_silence()
        if self.share.number == 1:  # these are for the whole database
            yield self._notifier.run()
            yield self._parts.signer.run(self.publisher.checkpoint)
        if self._parts.lease:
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
            await self.publisher.clear_stale_decisions(name)
        except BrokerError as error:
            warnings.append(f"the broker was not checked for an old retained decision: {error}")
        return [*warnings, *filter(None, [self.listener.trouble])]

    async def _watch_for_handovers(self) -> None:
        """Take up the experiments that another daemon has started or changed for this one.

        Any commit catches up with them, so an empty one is made in case there is no other.
        """
        while True:
            await asyncio.sleep(0.25)
            with suppress(UnavailableError):
                if any(map(self.share.holds, await self._parts.read(queries.handed_over))):
                    await self.writer.flush()
            while not self._handed_over.empty():
                await self.listen(self._handed_over.get_nowait())

    async def _watch_for_silence(self) -> None:
        clock_offset = time.time() - time.monotonic()
        while True:
            await asyncio.sleep(1)
            jump = time.time() - time.monotonic() - clock_offset
            clock_offset += jump
            if abs(jump) > _CLOCK_STEP:
                self._note_clock_jump(jump)
            with suppress(UnavailableError):
                await self._notice_silence(self._parts.settings.silent_after)

    def _note_clock_jump(self, seconds: float) -> None:
        """Silence is counted afresh, or a jump forwards would make every rig seem silent."""
        note = f"By {seconds:+,.0f} s"
        self.writer.submit(lambda recorder: recorder.note("the clock jumped", {"note": note}))
        if self.publisher.listening_since is not None:
            self.publisher.listening_since = time.time()

    async def _notice_silence(self, patience: float) -> None:
        # A rig is not blamed for the time in which nobody was listening.
        since, now = self.publisher.listening_since, time.time()
        if since is None:
            return
        silent = await self._parts.read(lambda db: queries.silent_rigs(db, now, since, patience))
        alerts = [
            self.writer.submit_for(
                name, partial(messages.notice_silence, name=name, rig=rig, seconds=seconds)
            )
            for name, rig, seconds in silent
            if self.share.holds(name)
        ]
        await asyncio.gather(*alerts)
