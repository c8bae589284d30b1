"""The embedded broker, joined to the writer, the publisher and the listener.

A broker that acknowledges only after the daemon's commit has to be part of the daemon, so this is
the daemon's own and not a library's.

It reads only the first 1 MiB of a packet, so the size and hash that are logged for a larger one are
of that part. A client that it turns away is logged once an hour.
"""

import asyncio
import socket
import time
from collections.abc import Collection
from ssl import SSLContext

import structlog
from msgspec.structs import replace

from monitor.access.gate import Gate
from monitor.common.checks import quoted
from monitor.common.errors import RefusalError
from monitor.mqtt.embedded.authoriser import Authoriser, Visitor
from monitor.mqtt.embedded.client import NOT_MQTT, Client
from monitor.mqtt.embedded.exchange import Exchange
from monitor.mqtt.listener import Listener
from monitor.mqtt.packets import Hello, Publication
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.topics import Topics
from monitor.recording import messages
from monitor.recording.writer import Writer
from monitor.schema.receipts import Message

log = structlog.get_logger()

_SECONDS_BETWEEN_REPEATS = 3_600
_MOST_COMPLAINTS = 1_000
"""In that time, so that clients cannot fill the log."""
_LONGEST_LOGGED = 200
_MOST_HELD_BACK = 500
"""In a long outage, clients that keep reconnecting must not use up the daemon's open files."""


class EmbeddedBroker:
    """It is its own connection: the publisher's `PublishingLink`, the listener's `Subscriber`."""

    trouble: str | None = None

    def __init__(
        self,
        port: socket.socket,
        secure: SSLContext | None,
        gate: Gate,
        topics: Topics,
        writer: Writer,
        publisher: Publisher,
        listener: Listener,
    ) -> None:
        self._port, self._topics, self._listener = port, topics, listener
        self._writer, self._publisher = writer, publisher
        self._secure, self._authoriser = secure, Authoriser(gate, topics)
        self.exchange = Exchange()
        self._clients: set[Client] = set()
        self._waiting: dict[Client, None] = {}
        """Those with something to do after the next commit. It is a set that keeps its order."""
        self._by_id: dict[tuple[str, str], Client] = {}
        """By account and client id, so that one account cannot take over another's connection."""
        self._complaints: set[tuple[str, ...]] = set()
        self._is_taking = True

    async def run(self) -> None:
        self._listener.attach(self)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._authoriser.keep_watch())
            tasks.create_task(self._publisher.serve(self, self._listener.follow_all()))
            # Clients wait in the port's backlog until every decision is retained again.
            await self._publisher.live.wait()
            server = await asyncio.get_running_loop().create_server(
                lambda: Client(self, self._secure), sock=self._port, backlog=1024
            )
            try:
                await self._keep_house()
            finally:
                server.close()
                self.stop_taking()
                for client in list(self._clients):
                    client.end()

    async def _keep_house(self) -> None:
        while True:
            for _ in range(_SECONDS_BETWEEN_REPEATS):
                await asyncio.sleep(1)
                now = time.monotonic()
                for client in list(self._clients):
                    client.check_alive(now)
            self._complaints.clear()

    def _is_new_complaint(self, *complaint: str) -> bool:
        """A client that is refused usually tries again every second or so."""
        is_new = complaint not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS
        if is_new:
            self._complaints.add(complaint)
        return is_new

    # For its clients

    @property
    def has_room(self) -> bool:
        return self._is_taking and self._writer.has_room

    def arrive(self, client: Client) -> None:
        self._clients.add(client)
        if not self.has_room and len(self._waiting) >= _MOST_HELD_BACK:
            client.end("the daemon cannot store messages just now, and too many clients wait")

    async def admit(self, client: Client, hello: Hello) -> Visitor | None:
        visitor = await self._authoriser.admit(
            hello.username, hello.password, client.certificate_name, client.address, client.end
        )
        if visitor and hello.client_id:
            earlier = self._by_id.get((visitor.name, hello.client_id))
            if earlier and not earlier.is_held_back:  # or what it has sent would be lost
                earlier.end(f"another connection has its client id, {quoted(hello.client_id)}")
            self._by_id[visitor.name, hello.client_id] = client
        return visitor

    def leave(self, client: Client, fault: str | None) -> None:
        self._clients.discard(client)
        self._waiting.pop(client, None)
        self.exchange.leave(client)
        self._authoriser.leave(client.visitor)
        if client.visitor and self._by_id.get((client.visitor.name, client.client_id)) is client:
            del self._by_id[client.visitor.name, client.client_id]
        if fault and self._is_new_complaint(client.address, fault):
            # Any port is scanned now and then, which is no cause for a warning.
            say = log.info if fault == NOT_MQTT else log.warning
            say("a client was turned away", address=client.address, cause=fault)

    def wake_after_commit(self, client: Client) -> None:
        self._waiting[client] = None

    def take(self, visitor: Visitor, publication: Publication, is_whole: bool = True) -> int:
        """Store it if it is an event or a reading, and pass it on."""
        if not self._is_taking:  # its connection is ending, so it will not be acknowledged
            return self._writer.submitted + 1
        topic, payload, qos, _, duplicate = publication
        message, before = self._topics.message(topic, payload, qos), self._writer.submitted
        if not self._authoriser.may_publish(visitor, topic):
            self._refuse(visitor, publication, message)
        else:
            if message:
                self._writer.feed(message)
            else:
                self._listener.take(topic, payload, False, duplicate, qos)
            if is_whole:
                self.exchange.publish(publication)
            elif self._is_new_complaint("too large", topic[:_LONGEST_LOGGED]):
                log.warning("a message over 1 MiB was not passed on", topic=topic[:_LONGEST_LOGGED])
        return self._writer.submitted if self._writer.submitted > before else 0

    def _refuse(self, visitor: Visitor, publication: Publication, message: Message | None) -> None:
        topic = publication.topic
        is_rig = visitor.account is not None and visitor.account.is_rig
        if self._is_new_complaint(visitor.name, topic[:_LONGEST_LOGGED]):
            log.warning(
                "dropped a publish that its client may not make", topic=topic[:_LONGEST_LOGGED]
            )
        if message:
            # It is kept, under the name of whoever sent it, since it may be a real failure.
            why = RefusalError(
                "not_authorised", f"{visitor.name} may not send as {quoted(message.rig)}"
            )
            reply_to = f"receipts/{visitor.name}" if message.reply_to else None
            own = replace(message, rig=visitor.name, reply_to=reply_to)
            self._writer.feed(
                own, lambda recorder: messages.refuse(recorder, own, why, may_hold_a_stop=is_rig)
            )
        elif is_rig:  # it may be a failing reading
            why = RefusalError("not_authorised", f"{visitor.name} may not send on {quoted(topic)}")
            self._listener.refuse(visitor.name, topic, publication.payload, why)

    # For the daemon

    def catch_up(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for client in waiting:
            client.catch_up(self._writer.finished)

    def stop_taking(self) -> None:
        self._is_taking = False

    async def follow(self, topics: Collection[str]) -> list[str]:
        for topic in topics:
            if kept := self.exchange.retained.get(topic):
                self._listener.take(
                    topic, kept.payload, retained=True, redelivered=False, qos=kept.qos
                )
        return []

    async def unfollow(self, topics: Collection[str]) -> None:
        pass  # it sees every message anyway, and asks the listener which are wanted

    def command(self, topic: str, payload: bytes) -> None:
        self.exchange.publish(Publication(topic, payload, qos=0, retain=False))

    def is_surely_small(self, topic: str, payload: str) -> bool:
        return True

    def send(self, topic: str, payload: str, retain: bool) -> None:
        self.exchange.publish(Publication(topic, payload.encode(), 1, retain))

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        self.send(topic, payload, retain)
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        answer.set_result(None)
        return answer

    async def retained(self, topic_filter: str, names: Collection[str] = ()) -> dict[str, bytes]:
        return {}  # nothing outlives this process
