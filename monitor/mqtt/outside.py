"""Staying connected to an outside broker, and acknowledging what has been committed.

How it works
------------

The broker keeps a session under the daemon's client id, with every message that has not been
acknowledged. So an event survives a crash as long as it is acknowledged only after its commit.

`catch_up` runs whenever packets arrive and after every commit. It hands packets to the writer, and
notes beside each how many jobs the writer had been given by then. Jobs finish in order, so once
that many have finished, the packet is acknowledged. While the writer is full, packets wait in the
link, and if too many wait the socket is no longer read.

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
from monitor.common.loops import until_one_ends
from monitor.mqtt.connecting import connected
from monitor.mqtt.link import RECEIVE_WINDOW, Link
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.survey import CONNECTED, CONNECTED_AFRESH, Survey
from monitor.mqtt.topics import Topics
from monitor.recording.writer import MAX_BACKLOG_BYTES, Writer

log = structlog.get_logger()

_STEADY_SECONDS = 5.0
"""Seconds that a connection must last for the next attempt to come without delay."""
_BRIEF_CONNECTIONS_OF_NOTE = 3
_TAKEN_OVER = "session taken over"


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
        self.url, self._client_id, self._may_connect = url, client_id, may_connect
        self._topics, self._writer, self._publisher = topics, writer, publisher
        self._listener, self._survey, self._has_connected = listener, survey, False
        self._is_taking = True
        self._link: Link | None = None
        self._unacknowledged: deque[tuple[int, int, int]] = deque()
        """For each packet: the jobs to finish before it is acknowledged, its id and its QoS.
        These are plain tuples, as one is made for every message."""
        self.trouble: str | None = "not connected yet"

    @property
    def allows_another_connection(self) -> bool:
        return self._survey.allows_another_connection

    async def run(self) -> None:
        backoff, brief_connections = Backoff(), 0
        while True:
            began = time.monotonic()
            try:
                if self._may_connect():
                    await self._connect()
            except BrokerError as error:
                if self.trouble is None:
                    self._note_loss(error)
                link = self._link
                was_brief = link and time.monotonic() - began < _STEADY_SECONDS
                brief_connections = brief_connections + 1 if was_brief else 0
                self.trouble = _explain(error, link.refusal if link else None, brief_connections)
            self._listener.link = self._link = None
            self._unacknowledged.clear()
            if time.monotonic() - began > _STEADY_SECONDS:
                backoff.reset()
            delay, address = backoff.next(), str(self.url.address)
            log.warning("no broker", broker=address, cause=self.trouble, retry=round(delay, 1))
            await asyncio.sleep(delay)

    def _note_loss(self, error: BrokerError) -> None:
        self._writer.submit(lambda recorder: recorder.note("broker lost", {"note": str(error)}))

    async def _connect(self) -> None:
        # The broker will deliver again what was not acknowledged. The first copies are committed
        # before that, so that the order of messages is kept.
        await self._writer.flush()
        if not self._has_connected:
            await self._survey.run(self.url)
            if not self._may_connect():
                return
        async with connected(self.url, self._client_id) as link:
            if link.limits.lack:
                raise BrokerError(link.limits.lack)
            if link.limits.short_memory and not self._has_connected:
                log.warning("a long absence could lose messages", cause=link.limits.short_memory)
            self._has_connected = True
            self._listener.attach(link)
            self._link, link.on_change, link.on_refusal = link, self.catch_up, _log_refusal
            self.catch_up()
            serving = self._publisher.serve(link, self._subscribe(link))
            await until_one_ends(link.until_lost(), serving)

    async def _subscribe(self, link: Link) -> None:
        await link.subscribe(self._topics.events)
        await link.expect_back(self._topics.never_to_lose)
        await self._listener.follow_all()
        self.trouble = None
        what = CONNECTED if link.resumed else CONNECTED_AFRESH
        address = str(self.url.address)
        log.info(what, broker=address, client_id=self._client_id, protocol=link.protocol)
        self._writer.submit(lambda recorder: recorder.note(what, {"place": self._survey.place}))

    def catch_up(self) -> None:
        """Hand over what has arrived, and acknowledge what the writer has finished."""
        if (link := self._link) is None:
            return
        writer, arrived, unacknowledged = self._writer, link.arrived, self._unacknowledged
        # Each message gives rise to a receipt, so none is taken while receipts are backed up. The
        # exception is a flood at QoS 0, which the broker's window does not limit.
        while (
            arrived
            and self._is_taking
            and writer.has_room
            and (link.has_room or len(arrived) > RECEIVE_WINDOW)
        ):
            arrival = arrived.popleft()
            topic, payload, qos = arrival.topic, arrival.payload, arrival.qos
            link.arrived_bytes -= len(payload)
            if (message := self._topics.message(topic, payload, qos)) is None:
                self._listener.take(topic, payload, arrival.retain, arrival.duplicate, qos)
            elif writer.share.holds(message.experiment):
                writer.feed(message)
            if arrival.packet_id:
                unacknowledged.append((writer.submitted, arrival.packet_id, qos))
        while unacknowledged:
            jobs_to_finish, packet_id, qos = unacknowledged[0]
            if jobs_to_finish > writer.finished:
                break
            unacknowledged.popleft()
            link.acknowledge(packet_id, qos)
        full = len(arrived) > RECEIVE_WINDOW or link.arrived_bytes > MAX_BACKLOG_BYTES
        link.pause(full and not writer.has_room)

    def stop_taking(self) -> None:
        """What is not acknowledged stays with the broker for the next start."""
        self._is_taking = False


def _explain(error: BrokerError, refusal: str | None, brief_connections: int) -> str:
    causes = [str(error), refusal]
    if _TAKEN_OVER in str(error).casefold():
        causes.append("another client has this id, such as a daemon on a copy of the database")
    elif brief_connections >= _BRIEF_CONNECTIONS_OF_NOTE and not refusal:
        causes.append(f"{brief_connections} connections in a row were brief: see the broker's log")
    return "; ".join(cause for cause in causes if cause)


def _log_refusal(cause: str) -> None:
    log.error("a publish was refused", cause=cause)
