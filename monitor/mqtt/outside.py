"""Staying connected to an outside broker, and acknowledging what has been committed.

How it works
------------

The broker keeps a session under the daemon's client id, with every message that has not been
acknowledged. So an event survives a crash as long as it is acknowledged only after its commit.

`catch_up` runs whenever packets arrive and after every commit. It hands packets to the writer, and
notes beside each how many jobs the writer had been given by then. Jobs finish in order, so once
that many have finished, the packet is acknowledged. While the writer is full, packets wait in the
session, and if too many wait the socket is no longer read.

When a connection ends, what was not acknowledged is forgotten here, as the broker sends it again.
`run` reconnects for ever, with a growing delay. Before the first connection, a `Survey` makes sure
that this daemon is not about to take the session of another.
"""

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

_STEADY_SECONDS = 5.0
"""Seconds that a connection must last for the next attempt to come without delay."""
_RIVAL_HINT = "it keeps ending: is a daemon on a copy of this database using the same client id?"
_BRIEF_CONNECTIONS_OF_A_RIVAL = 3
"""Two daemons with one client id keep cutting each other off. This many in a row suggest that."""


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
        self._is_taking = True
        self._session: Session | None = None
        self._unacknowledged: deque[tuple[int, int, int]] = deque()
        """For each packet: the jobs to finish before it is acknowledged, its id and its QoS.
        These are plain tuples, as one is made for every message."""
        self.trouble: str | None = "not connected yet"

    async def run(self) -> None:
        backoff, brief_connections = Backoff(), 0
        while True:
            began = time.monotonic()
            session = Session(self._url, self._client_id)
            session.on_refusal = _log_refusal
            try:
                if self._may_connect():
                    await self._connect(session)
            except BrokerError as error:
                if self.trouble is None:
                    self._writer.submit(lambda recorder: recorder.note("broker lost"))
                was_brief = self._session and time.monotonic() - began < _STEADY_SECONDS
                brief_connections = brief_connections + 1 if was_brief else 0
                self.trouble = _explain(error, session.refusal, brief_connections)
            self._listener.link = self._session = None
            self._unacknowledged.clear()
            if time.monotonic() - began > _STEADY_SECONDS:
                backoff.reset()
            delay, address = backoff.next(), str(self._url.address)
            log.warning("no broker", broker=address, cause=self.trouble, retry=round(delay, 1))
            await asyncio.sleep(delay)

    async def _connect(self, session: Session) -> None:
        # The broker will deliver again what was not acknowledged. The first copies are committed
        # before that, so that the order of messages is kept.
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
        writer, arrived, unacknowledged = self._writer, session.arrived, self._unacknowledged
        # Each message gives rise to a receipt, so none is taken while receipts are backed up. The
        # exception is a flood at QoS 0, which the broker's window does not limit.
        while (
            arrived
            and self._is_taking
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
                unacknowledged.append((writer.submitted, packet_id, qos))
        while unacknowledged:
            jobs_to_finish, packet_id, qos = unacknowledged[0]
            if jobs_to_finish > writer.finished:
                break
            unacknowledged.popleft()
            session.acknowledge(packet_id, qos)
        full = len(arrived) > RECEIVE_WINDOW or session.arrived_bytes > MAX_BACKLOG_BYTES
        session.pause(full and not writer.has_room)

    def stop_taking(self) -> None:
        """What is not acknowledged stays with the broker for the next start."""
        self._is_taking = False


def _explain(error: BrokerError, refusal: str | None, brief_connections: int) -> str:
    causes = [str(error)]
    if refusal:
        causes.append(refusal)
    elif brief_connections >= _BRIEF_CONNECTIONS_OF_A_RIVAL:
        causes.append(_RIVAL_HINT)
    return "; ".join(cause for cause in causes if cause)


def _log_refusal(cause: str) -> None:
    log.error("the broker refused a publish; check its ACL", cause=cause)
