"""The embedded broker: amqtt, mended. The only code that reaches inside it.

As it comes, amqtt acknowledges a publisher before anything is stored, and hands retained
messages to clients that never subscribed to them.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Collection, Coroutine
from contextlib import suppress
from itertools import chain
from ssl import SSLContext
from typing import Any

import structlog
from amqtt.adapters import ReaderAdapter, StreamWriterAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError, MQTTError, NoDataError
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.publish import PublishPacket
from amqtt.session import Session

from monitor.access.gate import Gate
from monitor.common.checks import quoted
from monitor.common.errors import RefusalError
from monitor.mqtt.authoriser import Authoriser, Visitor
from monitor.mqtt.framing import BoundedReader
from monitor.mqtt.listener import Listener
from monitor.mqtt.publisher import Publisher
from monitor.mqtt.topics import Topics
from monitor.recording import messages
from monitor.recording.writer import Writer

log = structlog.get_logger()


Commit = Callable[[Visitor, str, bytes, bool, int], Awaitable[Any] | None]


class _PatchedBroker(Broker):
    def __init__(self, doorman: Authoriser, commit: Commit) -> None:
        super().__init__(
            {"listeners": {"default": {"type": "external", "bind": ""}}, "plugins": {}}
        )
        self._doorman, self._commit = doorman, commit

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await BrokerProtocolHandler.init_from_connect(
            reader, writer, self.plugins_manager
        )
        assert isinstance(reader, BoundedReader)
        login = session.username, session.password, reader.certified
        visitor = await self._doorman.admit(*login, remote_address, reader.hang_up)
        if visitor is None:
            handler.attach(session, reader, writer)
            await handler.mqtt_connack_authorize(False)
            raise AMQTTError("not authorised")
        reader.visitor = vars(session)["visitor"] = visitor
        # So that one account cannot take over another's connection.
        session.client_id = f"{visitor.name}/{session.client_id}"
        # Every session starts clean. amqtt keeps no backlog that could be relied on, and a client
        # that is told so subscribes again and gets the retained decision.
        session.clean_session = True
        await self._cleanup_session(session.client_id or "")
        if not self._doorman.may_publish(visitor, session.will_topic or ""):
            session.will_flag = False
        # amqtt never hangs up on a dead client, whose unsent messages then pile up.
        session.keep_alive += (session.keep_alive + 1) // 2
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
            topic, payload = packet.topic_name or "", packet.data or b""
            stored = self._commit(visitor, topic, payload, packet.dup_flag, packet.qos or 0)
            return after(stored, packet)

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
                vars(client_session)["visitor"],
                client_session.will_topic or "",
                bytes(client_session.will_message or b""),
                False,
                client_session.will_qos or 0,
            )
        await super()._handle_disconnect(client_session, handler, disconnect_waiter)

    async def _authenticate(self, session: Session, _: Any) -> bool:
        return True

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        # Never suspends: amqtt calls it while looping over subscriptions that others may change.
        if action != Action.PUBLISH or self._doorman.may_publish(vars(session)["visitor"], topic):
            return True
        log.warning("dropped a publish that its client may not make", topic=topic[:200])
        return False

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
        secure: SSLContext | None,
        gate: Gate,
        topics: Topics,
        writer: Writer,
        publisher: Publisher,
        listener: Listener,
    ) -> None:
        self._port, self._topics, self._listener = port, topics, listener
        self._writer, self._publisher = writer, publisher
        self._secure, self._doorman = secure, Authoriser(gate, topics)
        self._broker = _PatchedBroker(self._doorman, self._commit)
        self._clients: set[asyncio.StreamWriter] = set()
        self._outgoing: asyncio.Queue[tuple[str, bytes, bool, asyncio.Future[str | None]]]
        self._outgoing = asyncio.Queue()
        self._taking = True

    async def run(self) -> None:
        await self._broker.start()
        self._listener.attach(self)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._deliver())
                tasks.create_task(self._doorman.keep_watch())
                tasks.create_task(self._publisher.serve(self, self._listener.follow_all()))
                # Clients wait in the port's backlog until every decision is retained again.
                await self._publisher.live.wait()
                server = await asyncio.start_server(
                    self._serve, sock=self._port, backlog=1024, ssl=self._secure
                )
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
        bounded = BoundedReader(reader, self._writer.room, client.transport.abort)
        subject = (client.get_extra_info("peercert") or {}).get("subject", ())
        bounded.certified = dict(chain(*subject)).get("commonName")
        # A client that never logs in must not hold its connection for ever.
        asyncio.get_running_loop().call_later(60, lambda: bounded.visitor or bounded.hang_up())
        try:
            await self._broker.external_connected(bounded, StreamWriterAdapter(client), "default")
        except Exception as error:  # whatever a client sends, only its own connection ends
            log.debug("client dropped", cause=repr(error))
        except asyncio.CancelledError:
            pass  # asyncio logs a traceback for a cancelled connection
        finally:
            self._doorman.leave(bounded.visitor)
            self._clients.discard(client)
            client.close()

    def _commit(
        self, visitor: Visitor, topic: str, payload: bytes, redelivered: bool, qos: int
    ) -> Awaitable[Any] | None:
        message = self._topics.message(topic, payload, qos)
        allowed = self._doorman.may_publish(visitor, topic)
        if not (message or (allowed and self._listener.wants(topic))):
            return None
        if not self._taking:  # neither stored nor acknowledged, so its rig sends it again
            return asyncio.Future()
        if message and not allowed:
            # It is kept, under the name of whoever sent it, since it may be a real failure.
            why = RefusalError(
                "not_authorised", f"{visitor.name} may not send as {quoted(message.rig)}"
            )
            own = message._replace(
                rig=visitor.name, reply_to=message.reply_to and f"receipts/{visitor.name}"
            )
            return self._writer.submit(lambda recorder: messages.refuse(recorder, own, why), own)
        if message:
            return self._writer.receive(message)
        return self._listener.take(topic, bytes(payload), False, redelivered, qos)

    async def follow(self, topics: Collection[str]) -> list[str]:
        for topic in topics:
            if kept := self._broker.retained_messages.get(topic):
                self._listener.take(topic, bytes(kept.data), True, False, kept.qos or 0)
        return []

    async def unfollow(self, topics: Collection[str]) -> None:
        pass

    def command(self, topic: str, payload: bytes) -> None:
        self._outgoing.put_nowait((topic, payload, False, asyncio.Future()))

    def catch_up(self) -> None:
        pass  # each client's acknowledgement waits on its own message

    def stop_taking(self) -> None:
        self._taking = False

    def send(self, topic: str, payload: str, retain: bool) -> None:
        self.publish(topic, payload, retain)

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._outgoing.put_nowait((topic, payload.encode(), retain, answer))
        return answer

    async def _deliver(self) -> None:
        while True:
            topic, payload, retain, answer = await self._outgoing.get()
            if retain:
                await self._broker.retain_message(None, topic, payload, 1)
            if self._clients:
                await self._broker.internal_message_broadcast(topic, payload)
            if not answer.done():
                answer.set_result(None)

    async def retained(self, topic_filter: str) -> dict[str, bytes]:
        return {}  # nothing outlives this process
