"""The embedded broker, which is amqtt with its faults patched. No other code reaches inside amqtt.

As it comes, amqtt acknowledges a publisher before anything is stored, and hands retained
messages to clients that never subscribed to them. `_PatchedBroker` overrides the private methods
concerned. `EmbeddedBroker` runs it, and joins it to the writer, the publisher and the listener.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Collection, Coroutine
from contextlib import suppress
from itertools import chain
from ssl import SSLContext
from typing import Any, NamedTuple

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

_LOGIN_TIMEOUT = 60
_SHUTDOWN_TIMEOUT = 2

StoreMessage = Callable[[Visitor, str, bytes, bool, int], Awaitable[Any] | None]
"""See `EmbeddedBroker._store`."""


class _Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    answer: asyncio.Future[str | None]


def _visitor_of(session: Session) -> Visitor:
    """amqtt's session has no field for this, so it is added to the object when a client logs in."""
    visitor: Visitor = vars(session)["visitor"]
    return visitor


class _PatchedBroker(Broker):
    def __init__(self, authoriser: Authoriser, store: StoreMessage) -> None:
        super().__init__(
            {"listeners": {"default": {"type": "external", "bind": ""}}, "plugins": {}}
        )
        self._authoriser, self._store = authoriser, store

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await BrokerProtocolHandler.init_from_connect(
            reader, writer, self.plugins_manager
        )
        assert isinstance(reader, BoundedReader)
        visitor = await self._authoriser.admit(
            session.username,
            session.password,
            reader.certificate_name,
            remote_address,
            reader.hang_up,
        )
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
        if not self._authoriser.may_publish(visitor, session.will_topic or ""):
            session.will_flag = False
        # amqtt never hangs up on a dead client, whose unsent messages then pile up. MQTT allows
        # a client one and a half times its keep-alive.
        session.keep_alive += (session.keep_alive + 1) // 2
        handler.handle_read_timeout = reader.hang_up  # type: ignore[method-assign]
        acknowledge = handler.handle_publish

        async def acknowledge_after(stored: Awaitable[Any] | None, packet: PublishPacket) -> None:
            if stored:
                await asyncio.shield(stored)
            with suppress(AMQTTError, OSError):  # the client has gone
                await acknowledge(packet)

        # Not a coroutine itself: amqtt cancels its tasks when a client hangs up, and a message
        # must be queued for storing even then.
        def store_then_acknowledge(packet: PublishPacket) -> Coroutine[Any, Any, None]:
            topic, payload = packet.topic_name or "", packet.data or b""
            stored = self._store(visitor, topic, payload, packet.dup_flag, packet.qos or 0)
            return acknowledge_after(stored, packet)

        handler.handle_publish = store_then_acknowledge  # type: ignore[method-assign,assignment]
        return handler, session

    async def _handle_disconnect(
        self,
        client_session: Session,
        handler: BrokerProtocolHandler,
        disconnect_waiter: asyncio.Future[Any],
    ) -> None:
        # A client that vanishes leaves its will, which may be an event or a reading.
        if client_session.will_flag and disconnect_waiter.result() is None:
            self._store(
                _visitor_of(client_session),
                client_session.will_topic or "",
                bytes(client_session.will_message or b""),
                False,
                client_session.will_qos or 0,
            )
        await super()._handle_disconnect(client_session, handler, disconnect_waiter)

    async def _authenticate(self, session: Session, _: Any) -> bool:
        return True  # the authoriser has admitted it already

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        # Never suspends: amqtt calls it while looping over subscriptions that others may change.
        if action != Action.PUBLISH or self._authoriser.may_publish(_visitor_of(session), topic):
            return True
        log.warning("dropped a publish that its client may not make", topic=topic[:200])
        return False

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # On each connection amqtt calls this for every client's subscriptions.
        topic_filter, _ = subscription
        if any(holder is session for holder, _ in self._subscriptions.get(topic_filter, ())):
            with suppress(AMQTTError, MQTTError, NoDataError):
                await super()._publish_retained_messages_for_subscription(subscription, session)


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
        self._broker = _PatchedBroker(self._authoriser, self._store)
        self._clients: set[asyncio.StreamWriter] = set()
        self._outgoing: asyncio.Queue[_Publication] = asyncio.Queue()
        self._is_taking = True

    async def run(self) -> None:
        await self._broker.start()
        self._listener.attach(self)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._deliver())
                tasks.create_task(self._authoriser.keep_watch())
                tasks.create_task(self._publisher.serve(self, self._listener.follow_all()))
                # Clients wait in the port's backlog until every decision is retained again.
                await self._publisher.live.wait()
                server = await asyncio.start_server(
                    self._serve, sock=self._port, backlog=1024, ssl=self._secure
                )
                try:
                    await asyncio.Future()  # until it is cancelled
                finally:
                    server.close()
        finally:
            for client in self._clients:
                client.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._broker.shutdown(), _SHUTDOWN_TIMEOUT)

    async def _serve(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._clients.add(client)
        bounded = BoundedReader(reader, self._writer.room, client.transport.abort)
        subject = (client.get_extra_info("peercert") or {}).get("subject", ())
        bounded.certificate_name = dict(chain(*subject)).get("commonName")

        def hang_up_unless_logged_in() -> None:
            if bounded.visitor is None:
                bounded.hang_up()

        asyncio.get_running_loop().call_later(_LOGIN_TIMEOUT, hang_up_unless_logged_in)
        try:
            await self._broker.external_connected(bounded, StreamWriterAdapter(client), "default")
        except Exception as error:  # whatever a client sends, only its own connection ends
            log.debug("client dropped", cause=repr(error))
        except asyncio.CancelledError:
            pass  # asyncio logs a traceback for a cancelled connection
        finally:
            self._authoriser.leave(bounded.visitor)
            self._clients.discard(client)
            client.close()

    def _store(
        self, visitor: Visitor, topic: str, payload: bytes, redelivered: bool, qos: int
    ) -> Awaitable[Any] | None:
        """Queue an event or a reading. Gives what its acknowledgement must wait for, if any."""
        message = self._topics.message(topic, payload, qos)
        allowed = self._authoriser.may_publish(visitor, topic)
        if not (message or (allowed and self._listener.wants(topic))):
            return None
        if not self._is_taking:  # neither stored nor acknowledged, so its rig sends it again
            return asyncio.Future()
        if message and not allowed:
            # It is kept, under the name of whoever sent it, since it may be a real failure.
            why = RefusalError(
                "not_authorised", f"{visitor.name} may not send as {quoted(message.rig)}"
            )
            reply_to = f"receipts/{visitor.name}" if message.reply_to else None
            own = message._replace(rig=visitor.name, reply_to=reply_to)
            return self._writer.submit(lambda recorder: messages.refuse(recorder, own, why), own)
        if message:
            return self._writer.receive(message)
        return self._listener.take(
            topic, bytes(payload), retained=False, redelivered=redelivered, qos=qos
        )

    async def follow(self, topics: Collection[str]) -> list[str]:
        for topic in topics:
            if kept := self._broker.retained_messages.get(topic):
                self._listener.take(
                    topic, bytes(kept.data), retained=True, redelivered=False, qos=kept.qos or 0
                )
        return []

    async def unfollow(self, topics: Collection[str]) -> None:
        pass  # it sees every message anyway, and asks the listener which are wanted

    def command(self, topic: str, payload: bytes) -> None:
        self._outgoing.put_nowait(
            _Publication(topic, payload, retain=False, answer=asyncio.Future())
        )

    def catch_up(self) -> None:
        pass  # each client's acknowledgement waits on its own message

    def stop_taking(self) -> None:
        self._is_taking = False

    def send(self, topic: str, payload: str, retain: bool) -> None:
        self.publish(topic, payload, retain)

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._outgoing.put_nowait(_Publication(topic, payload.encode(), retain, answer))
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
