"""One MQTT 5 connection with manual acknowledgement. The only code that reaches inside aiomqtt.

aiomqtt acknowledges a message as it arrives, and reports a refused publish as a success. The
paho client beneath it can do both properly.
"""

import asyncio
import socket
from collections import deque
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Any

import aiomqtt
import structlog
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from monitor import tls
from monitor.addresses import BrokerUrl

log = structlog.get_logger()

SESSION_EXPIRY = 90 * 24 * 3600
_RECEIVE_WINDOW = 1_000
_SEND_WINDOW = 100
_SEND_BACKLOG = 2_000


class Session:
    def __init__(self, broker: BrokerUrl, client_id: str) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        # A backlog is kept only with both an expiry and clean_start=False.
        properties.SessionExpiryInterval = SESSION_EXPIRY
        properties.ReceiveMaximum = _RECEIVE_WINDOW
        # The incoming queue stays unbounded: a full one drops messages for good.
        self._client = aiomqtt.Client(
            *broker.address,
            username=broker.username,
            password=broker.password,
            identifier=client_id,
            protocol=aiomqtt.ProtocolVersion.V5,
            clean_start=False,
            properties=properties,
            tls_context=tls.client(*broker.tls) if broker.tls else None,
            keepalive=15,
            timeout=5,
            max_inflight_messages=_SEND_WINDOW,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._paho = self._client._client
        self._paho.manual_ack_set(True)
        self._paho.on_publish = self._on_publish
        self._paho.on_connect = self._on_connect
        self._paho.on_message = self._on_message
        self._redelivered: deque[bool] = deque()
        self._window = _SEND_WINDOW
        self._queued: deque[tuple[str, str, bool, asyncio.Future[str | None]]] = deque()
        self._in_flight: dict[int, tuple[str, asyncio.Future[str | None]]] = {}
        self._room = asyncio.Event()
        self._open = False
        self.refusal: str | None = None
        """The latest publish that the broker refused."""
        self.resumed = False
        """Whether the broker still had this client's session, and so its backlog."""

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        try:
            async with self._client:
                # aiomqtt defers this, by which time the socket may be closed and its number reused.
                self._paho.on_socket_register_write = lambda paho, _, sock: loop.add_writer(
                    sock, paho.loop_write
                )
                self._open = True
                try:
                    yield
                finally:
                    self._open = False
        finally:
            # aiomqtt leaves the socket open when connecting times out or is cancelled.
            self._paho._sock_close()
            for answer in [m[3] for m in self._queued] + [m[1] for m in self._in_flight.values()]:
                _resolve(answer, "the connection was lost")

    def _on_connect(self, client: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        self.resumed = flags.session_present
        self._window = min(_SEND_WINDOW, getattr(properties, "ReceiveMaximum", _SEND_WINDOW))
        self._client._on_connect(client, data, flags, code, properties)

    # Receiving

    async def subscribe(self, topic_filter: str) -> None:
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        (granted,) = await self._client.subscribe(topic_filter, options=options)
        if granted != 1:
            raise aiomqtt.MqttError(f"the broker refused {topic_filter} at QoS 1: {granted}")

    async def follow(self, topics: Collection[str]) -> list[str]:
        refused: list[str] = []
        for batch in _batches(topics):
            codes = await self._client.subscribe([(topic, 1) for topic in batch])
            refused += (t for t, code in zip(batch, codes, strict=True) if code not in (0, 1))
        return refused

    async def unfollow(self, topics: Collection[str]) -> None:
        for batch in _batches(topics):
            await self._client.unsubscribe(batch)

    def is_redelivered(self) -> bool:
        """Call once for each message, in order. aiomqtt drops the flag."""
        return self._redelivered.popleft()

    def _on_message(self, client: Any, data: Any, message: MQTTMessage) -> None:
        self._redelivered.append(bool(message.dup))
        self._client._on_message(client, data, message)

    @property
    def messages(self) -> AsyncIterator[aiomqtt.Message]:
        return self._client.messages

    def acknowledge(self, message: aiomqtt.Message) -> None:
        """Call in order of arrival. After this connection ends, the broker delivers it again."""
        if self._open and self._paho.socket():
            self._paho.ack(message.mid, message.qos)

    async def until_lost(self) -> None:
        """Raises when the connection ends, even while nobody is reading messages."""
        await asyncio.wait([self._client._disconnected])
        self._client._disconnected.exception()  # always "unspecified error", but must be fetched
        raise aiomqtt.MqttError("the connection was lost")

    async def retained(self, topic_filter: str) -> list[str]:
        found: list[str] = []

        def collect(client: Any, data: Any, message: MQTTMessage) -> None:
            if message.retain:
                found.append(message.topic)

        # Retained messages follow the subscription, so they are in before it is undone.
        self._paho.message_callback_add(topic_filter, collect)
        try:
            await self._client.subscribe(topic_filter, qos=0)
            await self._client.unsubscribe(topic_filter)
        finally:
            self._paho.message_callback_remove(topic_filter)
        return found

    # Sending

    def publish(self, topic: str, payload: str, retain: bool) -> asyncio.Future[str | None]:
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._queued.append((topic, payload, retain, answer))
        # Not at once, so that the batch's acknowledgements go first. Some brokers hang up on a
        # refused publish, and would deliver the same batch for ever.
        if len(self._queued) == 1:
            answer.get_loop().call_soon(self._pump)
        return answer

    def command(self, topic: str, payload: bytes) -> None:
        if self._open and self._paho.socket():
            self._paho.publish(topic, payload, 0)

    async def room(self) -> None:
        while len(self._queued) > _SEND_BACKLOG:
            self._room.clear()
            await self._room.wait()

    def _pump(self) -> None:
        while self._queued and len(self._in_flight) < self._window and self._paho.socket():
            topic, payload, retain, answer = self._queued.popleft()
            self._in_flight[self._paho.publish(topic, payload, 1, retain).mid] = topic, answer
        self._room.set()

    def _on_publish(self, client: Any, data: Any, mid: int, code: ReasonCode, _: Any) -> None:
        if mid not in self._in_flight:  # a command
            return
        topic, answer = self._in_flight.pop(mid)
        refusal = f"{code} on {topic}" if code.is_failure else None
        if refusal and not self.refusal:
            log.error("the broker refused a publish; check its ACL", cause=refusal)
        self.refusal = refusal or self.refusal
        _resolve(answer, refusal)
        # paho holds a lock during this callback that publishing needs.
        answer.get_loop().call_soon(self._pump)


def _batches(topics: Collection[str]) -> list[list[str]]:
    listed = sorted(topics)
    return [listed[start : start + 100] for start in range(0, len(listed), 100)]


def _resolve(answer: asyncio.Future[str | None], refusal: str | None) -> None:
    if not answer.done():
        answer.set_result(refusal)
