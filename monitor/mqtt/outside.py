"""Staying connected to an outside broker, and acknowledging what has been committed."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

import structlog

from monitor.common.addresses import BrokerUrl
from monitor.common.backoff import Backoff
from monitor.common.errors import BrokerError
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.session import RECEIVE_WINDOW, Session
from monitor.mqtt.survey import CONNECTED, CONNECTED_AFRESH, Survey
from monitor.mqtt.topics import Topics
from monitor.recording.writer import MAX_BACKLOG_BYTES, Writer

log = structlog.get_logger()

_STEADY = 5.0
"""Seconds that a connection must last for the next attempt to come without delay."""
_RIVAL = "it keeps ending: is a daemon on a copy of this database using the same client id?"


class OutsideBroker:
    def __init__(
        self,
        url: BrokerUrl,
        client_id: str,
        may_connect: Callable[[], bool],
        topics: Topics,
        writer: Writer,
        publisher: Publisher,
        listener: Listener,
        survey: Survey,
    ) -> None:
        """Connecting takes the session from any other daemon, so `may_connect` is asked first."""
        self._url, self._client_id, self._may_connect = url, client_id, may_connect
        self._topics, self._writer, self._publisher = topics, writer, publisher
        self._listener, self._survey, self._has_connected = listener, survey, False
        self._taking = True
        self._session: Session | None = None
        self._unanswered: deque[tuple[int, int, int]] = deque()
        """For each packet: the jobs to finish before it is acknowledged, its id and its QoS."""
        self.trouble: str | None = "not connected yet"

    async def run(self) -> None:
        backoff, brief = Backoff(), 0
        while True:
            began = time.monotonic()
            session = Session(self._url, self._client_id)
            session.on_refusal = _tell_of_refusal
            try:
                if self._may_connect():
                    await self._connect(session)
            except BrokerError as error:
                if self.trouble is None:
                    self._writer.submit(lambda recorder: recorder.note("broker lost"))
                brief = brief + 1 if self._session and time.monotonic() - began < _STEADY else 0
                rival = _RIVAL if brief > 2 and not session.refusal else None
                self.trouble = "; ".join(filter(None, [str(error), session.refusal, rival]))
            self._listener.link = self._session = None
            self._unanswered.clear()
            if time.monotonic() - began > _STEADY:
                backoff.reset()
            delay, address = backoff.next(), str(self._url.address)
            log.warning("no broker", broker=address, cause=self.trouble, retry=round(delay, 1))
            await asyncio.sleep(delay)

    async def _connect(self, session: Session) -> None:
        # What the last connection delivered comes again, and must not overtake itself.
        await self._writer.flush()
        if not self._has_connected:
            await self._survey.run(self._url)
            if not self._may_connect():
                return
        async with session.connected():
            self._has_connected = True
            self._listener.attach(session)
            self._session, session.on_change = session, self.catch_up
            # Not a task group: that forgets being cancelled if a task fails at the same moment,
            # which is just what happens when a frozen daemon wakes to find itself replaced.
            parts = session.until_lost(), self._publisher.serve(session, self._subscribe(session))
            tasks = list(map(asyncio.create_task, parts))
            try:
                self.catch_up()
                ended, _ = await asyncio.wait(tasks, return_when="FIRST_COMPLETED")
                ended.pop().result()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _subscribe(self, session: Session) -> None:
        await session.subscribe(self._topics.events)
        await self._listener.follow_all()
        self.trouble = None
        what = CONNECTED if session.resumed else CONNECTED_AFRESH
        log.info(what, broker=str(self._url.address), client_id=self._client_id)
        self._writer.submit(lambda recorder: recorder.note(what, {"place": self._survey.place}))

    def catch_up(self) -> None:
        """Hand over what has arrived, and acknowledge what the writer has finished."""
        if (session := self._session) is None:
            return
        writer, arrived, unanswered = self._writer, session.arrived, self._unanswered
        # The broker's window limits what comes at QoS 1. Only pausing limits the rest.
        while (
            arrived
            and self._taking
            and writer.has_room
            and (session.has_room or len(arrived) > RECEIVE_WINDOW)
        ):
            packet = arrived.popleft()
            topic, payload, qos = packet.topic, packet.payload, packet.qos.value
            session.arrived_bytes -= len(payload)
            if (message := self._topics.message(topic, payload, qos)) is None:
                self._listener.take(topic, payload, packet.retain, packet.duplicate, qos)
            elif writer.share.holds(message.experiment):
                writer.feed(message)
            if packet_id := packet.packet_id:
                unanswered.append((writer.submitted, packet_id, qos))
        while unanswered and unanswered[0][0] <= writer.finished:
            session.acknowledge(*unanswered.popleft()[1:])
        full = len(arrived) > RECEIVE_WINDOW or session.arrived_bytes > MAX_BACKLOG_BYTES
        session.pause(full and not writer.has_room)

    def stop_taking(self) -> None:
        """What is not acknowledged stays with the broker for the next start."""
        self._taking = False


def _tell_of_refusal(cause: str) -> None:
    log.error("the broker refused a publish; check its ACL", cause=cause)
