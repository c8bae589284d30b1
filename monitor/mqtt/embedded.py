"""The embedded broker: amqtt, mended. The only code that reaches inside it.

As it comes, amqtt acknowledges a publisher before anything is stored, and hands retained
messages to clients that never subscribed to them.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Collection, Coroutine
from contextlib import suppress
from typing import Any

import structlog
from amqtt.adapters import ReaderAdapter, StreamWriterAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError, MQTTError, NoDataError
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.publish import PublishPacket
from amqtt.session import Session

from monitor.addresses import Address
from monitor.mqtt.framing import BoundedReader
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.topics import Topics
from monitor.writer import Writer

log = structlog.get_logger()


class _Broker(Broker):
    def __init__(self, topics: Topics, commit: Callable[[str, bytes, bool], Awaitable[Any] | None]):
        super().__init__(
            {"listeners": {"default": {"type": "external", "bind": ""}}, "plugins": {}}
        )
        self._topics, self._commit = topics, commit

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await BrokerProtocolHandler.init_from_connect(
            reader, writer, self.plugins_manager
        )
        # Every session starts clean. amqtt keeps no backlog that could be relied on, and a client
        # that is told so subscribes again and gets the retained decision.
        session.clean_session = True
        await self._cleanup_session(session.client_id or "")
        if self._topics.is_ours(session.will_topic or ""):
            session.will_flag = False
        # amqtt never hangs up on a dead client, whose unsent messages then pile up.
        session.keep_alive += (session.keep_alive + 1) // 2
        assert isinstance(reader, BoundedReader)
        handler.handle_read_timeout = reader.hang_up  # type: ignore[method-assign]
        acknowledge = handler.handle_publish

        async def after(stored: Awaitable[Any] | None, packet: PublishPacket) -> None:
            if stored:
                await asyncio.shield(stored)
            with suppress(AMQTTError, OSError):  # the client has gone
                await acknowledge(packet)

        # Not a coroutine itself: amqtt cancels its tasks when a client hangs up, and a message
        # must be queued for storing even then.
        def commit_first(packet: PublishPacket) -> Coroutine[Any, Any, None]:
            return after(
                self._commit(packet.topic_name or "", packet.data or b"", packet.dup_flag), packet
            )

        handler.handle_publish = commit_first  # type: ignore[method-assign,assignment]
        return handler, session

    async def _handle_disconnect(
        self,
        client_session: Session,
        handler: BrokerProtocolHandler,
        disconnect_waiter: asyncio.Future[Any],
    ) -> None:
        if client_session.will_flag and disconnect_waiter.result() is None:
            self._commit(
                client_session.will_topic or "", bytes(client_session.will_message or b""), False
            )
        await super()._handle_disconnect(client_session, handler, disconnect_waiter)

    async def _authenticate(self, session: Session, _: Any) -> bool:
        return True

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        # Never suspends: amqtt calls it while looping over subscriptions that others may change.
        if action == Action.PUBLISH and self._topics.is_ours(topic):
            log.warning("dropped a client's publish on the daemon's own topic", topic=topic[:200])
            return False
        return True

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # On each connection amqtt calls this for every client's subscriptions.
        if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
            with suppress(AMQTTError, MQTTError, NoDataError):
                await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    trouble: str | None = None

    def __init__(
        self,
        port: socket.socket,
        topics: Topics,
        writer: Writer,
        publisher: Publisher,
        listener: Listener,
    ) -> None:
        self._port, self._topics, self._listener = port, topics, listener
        self._writer, self._publisher = writer, publisher
        self._broker = _Broker(topics, self._commit)
        self._clients: set[asyncio.StreamWriter] = set()
        self._outgoing: asyncio.Queue[tuple[str, bytes, bool, asyncio.Future[str | None]]]
        self._outgoing = asyncio.Queue()
        self._taking = True
        self.address = Address(*port.getsockname()[:2])

    async def run(self) -> None:
        await self._broker.start()
        await self._listener.connect(self)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._deliver())
                tasks.create_task(self._publisher.serve(self))
                # Clients wait in the port's backlog until every decision is retained again.
                await self._publisher.live.wait()
                server = await asyncio.start_server(self._serve, sock=self._port, backlog=1024)
                try:
                    await asyncio.Future()
                finally:
                    server.close()
        finally:
            for client in self._clients:
                client.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._broker.shutdown(), 2)

    async def _serve(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._clients.add(client)
        try:
            bounded = BoundedReader(reader, self._writer.room, client.transport.abort)
            await self._broker.external_connected(bounded, StreamWriterAdapter(client), "default")
        except Exception as error:  # whatever a client sends, only its own connection ends
            log.debug("client dropped", cause=repr(error))
        except asyncio.CancelledError:
            pass  # asyncio logs a traceback for a cancelled connection
        finally:
            self._clients.discard(client)
            client.close()

    def _commit(self, topic: str, payload: bytes, redelivered: bool) -> Awaitable[Any] | None:
        message = self._topics.message(topic, payload)
        if not (message or self._listener.wants(topic)):
            return None
        if not self._taking:  # neither stored nor acknowledged, so its rig sends it again
            return asyncio.Future()
        if message:
            return self._writer.receive(message)
        return self._listener.take(topic, bytes(payload), False, redelivered)

    async def follow(self, topics: Collection[str]) -> list[str]:
        for topic in topics:
            if kept := self._broker.retained_messages.get(topic):
                self._listener.take(topic, bytes(kept.data), True, False)
        return []

    async def unfollow(self, topics: Collection[str]) -> None:
        pass

    def command(self, topic: str, payload: bytes) -> None:
        self._outgoing.put_nowait((topic, payload, False, asyncio.Future()))

    def stop_taking(self) -> None:
        self._taking = False

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._outgoing.put_nowait((topic, payload.encode(), retain, answer))
        return answer

    async def _deliver(self) -> None:
        while True:
            topic, payload, retain, answer = await self._outgoing.get()
            if retain:
                await self._broker.retain_message(None, topic, payload, 1)
            await self._broker.internal_message_broadcast(topic, payload)
            if not answer.done():
                answer.set_result(None)

    async def retained(self, topic_filter: str) -> list[str]:
        return []  # nothing outlives this process
