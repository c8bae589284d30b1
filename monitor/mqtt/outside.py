"""Staying connected to an outside broker."""

import asyncio
import time
from functools import partial
from typing import Any

import aiomqtt
import structlog

from monitor.addresses import BrokerUrl
from monitor.backoff import Backoff
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.session import Session
from monitor.mqtt.topics import Topics
from monitor.writer import Writer

log = structlog.get_logger()

_STEADY = 5.0
"""Seconds that a connection must last for the next attempt to come without delay."""


class OutsideBroker:
    def __init__(
        self,
        url: BrokerUrl,
        client_id: str,
        topics: Topics,
        writer: Writer,
        publisher: Publisher,
        listener: Listener,
    ) -> None:
        self._url, self._client_id = url, client_id
        self._topics, self._writer, self._publisher = topics, writer, publisher
        self._listener = listener
        self._taking = True
        self.address = url.address
        self.trouble: str | None = "not connected yet"

    async def run(self) -> None:
        backoff = Backoff()
        while True:
            began = time.monotonic()
            # A new client each time: a reused one keeps messages that it cannot acknowledge.
            session = Session(self._url, self._client_id)
            try:
                await self._connect(session)
            except* (aiomqtt.MqttError, OSError) as errors:
                if self.trouble is None:
                    self._writer.submit(lambda recorder: recorder.note("broker lost"))
                self.trouble = "; ".join(filter(None, [str(errors.exceptions[0]), session.refusal]))
            self._listener.link = None
            if time.monotonic() - began > _STEADY:
                backoff.reset()
            delay = backoff.next()
            log.warning(
                "no broker", broker=str(self.address), cause=self.trouble, retry=round(delay, 1)
            )
            await asyncio.sleep(delay)

    async def _connect(self, session: Session) -> None:
        async with session.connected():
            await session.subscribe(self._topics.events)
            await self._listener.connect(session)
            self.trouble = None
            what = "broker connected" + ("" if session.resumed else ", with no backlog kept")
            log.info(what, broker=str(self.address), client_id=self._client_id)
            self._writer.submit(lambda recorder: recorder.note(what))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.until_lost())
                tasks.create_task(self._take(session))
                tasks.create_task(self._publisher.serve(session))

    async def _take(self, session: Session) -> None:
        async for arrived in session.messages:
            if not self._taking:
                return
            topic, redelivered = arrived.topic.value, session.is_redelivered()
            done: asyncio.Future[Any] | None
            if message := self._topics.message(topic, arrived.payload):
                done = self._writer.receive(message)
            else:
                done = self._listener.take(topic, arrived.payload, arrived.retain, redelivered)
            # The writer answers in order, so the acknowledgements go out in order.
            done = done or self._writer.submit(lambda _: None)
            done.add_done_callback(partial(_acknowledge, session, arrived))
            await self._writer.room()
            await session.room()

    def stop_taking(self) -> None:
        """What is not acknowledged stays with the broker for the next start."""
        self._taking = False


def _acknowledge(session: Session, message: aiomqtt.Message, _: Any) -> None:
    session.acknowledge(message)
