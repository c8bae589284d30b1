"""The link for MQTT 3.1.1 and for WebSockets, through aiomqtt.

aiomqtt acknowledges a message as it arrives, and hides what the broker says of a connection or a
publish. `_Client` mends that through the private parts of aiomqtt and paho, which no other code
touches.

MQTT 3.1.1 acknowledges a publish even when it refuses it. So the link subscribes to what must not
be lost, and counts such a publish as taken only when it comes back.
"""

import asyncio
import socket
import time
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from math import inf
from ssl import SSLSocket
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from monitor.common import tls
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError
from monitor.mqtt import packets
from monitor.mqtt.link import (
    ANSWER_TIMEOUT,
    KEEPALIVE,
    MAX_PACKET_BYTES,
    RECEIVE_WINDOW,
    Answer,
    Arrival,
    Limits,
    Link,
    OtherVersionError,
    TurnedAwayError,
    UnansweredError,
    filter_pattern,
    resolve,
)

_ECHO_SECONDS = 5
_GOODBYE_SECONDS = 2
_QUIET_SECONDS = 0.1
"""aedes sends retained messages in its own time. After this long without one, they are all in."""
_UNSUPPORTED_VERSION = 0x84
_NEVER_SUBSCRIBED = "precede-nothing"

_T = TypeVar("_T")


def _drop_properties(header: int, body: bytearray) -> None:
    """paho hangs up on some valid properties, and the broker would send that message for ever."""
    has_id = bool(header & 0b110)
    start = 2 + int.from_bytes(body[:2]) + 2 * has_id
    if extent := packets.extent(body, start - 1):
        body[start : extent[1]] = b"\x00"


class _Client(aiomqtt.Client):
    """aiomqtt's client, which tells `link` of everything and acknowledges nothing by itself."""

    def attach(self, link: "LibraryLink") -> None:
        self._link, paho = link, self._client
        self.send_puback, self.send_pubrec = paho._send_puback, paho._send_pubrec
        handle_packet = paho._packet_handle

        def handle_and_tell() -> MQTTErrorCode:
            if link.is_version_5 and paho._in_packet["command"] >> 4 == packets.PUBLISH:
                _drop_properties(paho._in_packet["command"], paho._in_packet["packet"])
            code = handle_packet()
            # paho would hold a message at QoS 2 until the broker has released it, and forgotten it.
            while paho._in_messages:
                link.take_message(paho._in_messages.popitem()[1])
            link.note_packet()
            return code

        vars(paho).update(
            _send_puback=lambda _: MQTTErrorCode.MQTT_ERR_SUCCESS,
            _send_pubrec=lambda _: MQTTErrorCode.MQTT_ERR_SUCCESS,
            _packet_handle=handle_and_tell,
            _check_keepalive=lambda: None,  # the link pings, and allows for its own pauses
        )
        paho.disable_logger()
        paho.on_message = lambda _client, _data, message: link.take_message(message)
        paho.on_publish = lambda _client, _data, mid, code, _: link.take_puback(mid, code)
        self._disconnected.add_done_callback(self._tell_of_fault)

    def _on_connect(self, client: Any, data: Any, flags: Any, code: Any, said: Any = None) -> None:
        self._link.take_connack(flags.session_present, code, said)
        super()._on_connect(client, data, flags, code, said)

    def _on_disconnect(
        self, client: Any, data: Any, flags: Any, code: Any, said: Any = None
    ) -> None:
        super()._on_disconnect(client, data, flags, code, said)
        is_explained = flags.is_disconnect_packet_from_server
        why = f"the broker hung up: {code}" if is_explained else "the connection was lost"
        self._loop.call_soon_threadsafe(self._link.close, why)

    def _on_socket_register_write(self, client: Any, data: Any, connection: Any) -> None:
        """aiomqtt's own would watch a socket that has closed in the meantime."""

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                self._link.close(f"the connection was lost ({error})")

        def watch() -> None:
            if client.socket() is connection:
                self._loop.add_writer(connection.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _tell_of_fault(self, ended: asyncio.Future[None]) -> None:
        error = None if ended.cancelled() else ended.exception()
        if error and not isinstance(error, aiomqtt.MqttError):
            self._link.close(f"the connection was lost ({error})")

    def write_publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        return self._client.publish(topic, payload, qos, retain).mid

    def ping(self) -> None:
        self._client._send_pingreq()

    def set_reading(self, is_reading: bool) -> None:
        if connection := self._client.socket():
            switch = self._on_socket_open if is_reading else self._on_socket_close
            switch(self._client, None, connection)

    def cut(self) -> None:
        self._client._sock_close()

    @property
    def certificate(self) -> bytes | None:
        connection = getattr(self._client.socket(), "_socket", self._client.socket())
        return connection.getpeercert(True) if isinstance(connection, SSLSocket) else None


class LibraryLink(Link):
    def __init__(self, broker: BrokerUrl, client_id: str, is_version_5: bool) -> None:
        super().__init__(broker, client_id, is_version_5)
        self._client: _Client
        self._opening: asyncio.Task[Any] | None = None
        self._refused_with: Any = None
        self._echoed: Collection[str] = ()
        self._is_echoed: Callable[[str], object] = lambda _: False
        self._unheard: dict[tuple[str, bytes], Answer] = {}
        """By topic and payload, the publishes that have still to come back."""
        self._is_change_due = False

    async def open(self, expiry: int, afresh: bool) -> None:
        self._client = self._new_client(expiry, afresh)
        self._client.attach(self)
        # It connects on a thread, which cannot be cancelled. So it is cut once it has finished.
        self._opening = opening = asyncio.create_task(self._client.__aenter__())
        opening.add_done_callback(self._cut_if_unwanted)
        try:
            await self._answer_to(opening, 2 * ANSWER_TIMEOUT)
        except (BrokerError, aiomqtt.MqttError, OSError, ValueError) as error:
            raise self._failure_to_connect(error) from None
        # In MQTT 3.1.1 a session is either kept for ever, or is not resumed.
        self.ends_with_connection = not (expiry or afresh or self.is_version_5)

    def _new_client(self, expiry: int, afresh: bool) -> _Client:
        broker = self._broker
        session: dict[str, Any] = {"clean_session": afresh and not expiry}
        if self.is_version_5:
            wanted = Properties(PacketTypes.CONNECT)
            wanted.SessionExpiryInterval, wanted.ReceiveMaximum = expiry, RECEIVE_WINDOW
            wanted.MaximumPacketSize = MAX_PACKET_BYTES
            session = {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": afresh}
            session["properties"] = wanted
        client = _Client(
            *broker.address,
            identifier=self._client_id,
            username=broker.username,
            password=broker.password,
            transport="websockets" if broker.websocket_path else "tcp",
            websocket_path=broker.websocket_path,
            tls_context=tls.client(*broker.tls) if broker.tls else None,
            keepalive=KEEPALIVE,
            timeout=ANSWER_TIMEOUT,
            max_inflight_messages=0,  # the link keeps to the broker's window itself
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **session,
        )
        client.pending_calls_threshold = RECEIVE_WINDOW
        return client

    def _failure_to_connect(self, error: Exception) -> BrokerError:
        if (code := self._refused_with) is not None:
            kind = OtherVersionError if code.value == _UNSUPPORTED_VERSION else TurnedAwayError
            return kind(f"the broker refused the connection: {code}")
        if "refused" in str(error):
            return BrokerError("the connection was refused")
        if self._lost.done() or "timed out" in str(error):
            return UnansweredError(tls.explained(error))
        return BrokerError(tls.explained(error))

    async def leave(self) -> None:
        opening = self._opening
        try:
            if opening and opening.done() and not (self._lost.done() or opening.exception()):
                self.pause(False)
                self._flush()
                with suppress(aiomqtt.MqttError, OSError, TimeoutError):
                    async with asyncio.timeout(_GOODBYE_SECONDS):
                        await self._client.__aexit__(None, None, None)
        finally:
            self.close("the connection was closed")

    def _cut(self) -> None:
        if self._opening and self._opening.done():
            self._client.cut()
        for answer in self._unheard.values():
            resolve(answer, self._lost.result())

    def _cut_if_unwanted(self, opening: asyncio.Task[Any]) -> None:
        if opening.cancelled() or opening.exception() or self._lost.done():
            self._client.cut()

    @property
    def certificate(self) -> bytes | None:
        return self._client.certificate

    def _ping(self) -> None:
        self._client.ping()

    # What the client calls

    def take_connack(self, is_resumed: bool, code: Any, said: Any) -> None:
        self.resumed, self._refused_with = is_resumed, code if code.is_failure else None
        self.limits = Limits(
            packet_bytes=getattr(said, "MaximumPacketSize", None),
            session_seconds=getattr(said, "SessionExpiryInterval", None),
            in_flight=getattr(said, "ReceiveMaximum", self.limits.in_flight),
            keep_alive=getattr(said, "ServerKeepAlive", None),
            qos=getattr(said, "MaximumQoS", 2),
            retains=bool(getattr(said, "RetainAvailable", True)),
            has_wildcards=bool(getattr(said, "WildcardSubscriptionAvailable", True)),
        )

    def take_message(self, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:  # a lax broker has let it through, and it must be acknowledged
            topic = ""
        payload = bytes(message.payload)
        if self._unheard:
            resolve(self._unheard.pop((topic, payload), None), None)
        flags = message.qos, bool(message.retain), bool(message.dup)
        self._receive(Arrival(topic, payload, *flags, message.mid if message.qos else None))

    def take_puback(self, packet_id: int, code: Any) -> None:
        self._take_puback(packet_id, str(code) if code.is_failure else None)
        if self._queued:
            self._flush_soon()

    def note_packet(self) -> None:
        self._last_heard = time.monotonic()
        if not self._is_change_due:
            self._is_change_due = True
            self._loop.call_soon(self._tell_of_change)

    def _tell_of_change(self) -> None:
        self._is_change_due = False
        self.on_change()

    # Receiving

    def _set_reading(self, is_reading: bool) -> None:
        self._client.set_reading(is_reading)

    def acknowledge(self, packet_id: int, qos: int) -> None:
        if not self._lost.done():
            (self._client.send_puback if qos == 1 else self._client.send_pubrec)(packet_id)

    async def _ask(self, request: Coroutine[Any, Any, _T]) -> _T:
        asked = asyncio.create_task(request)
        try:
            return await self._answer_to(asked)
        except aiomqtt.MqttError:
            raise BrokerError("the connection was lost") from None
        finally:
            asked.cancel()

    async def _subscribe(self, topics: list[str], qos: int, retained_once: bool) -> list[int]:
        options: Any = qos
        if self.is_version_5:
            options = SubscribeOptions(qos, retainHandling=int(retained_once))
        request = self._client.subscribe([(topic, options) for topic in topics], timeout=inf)
        return [code if isinstance(code, int) else code.value for code in await self._ask(request)]

    async def _unsubscribe(self, topics: list[str]) -> None:
        await self._ask(self._client.unsubscribe(topics, timeout=inf))

    async def _end_collecting(self, filters: list[str], found: Collection[str]) -> None:
        # The round trip is made even if every filter must stay, since it marks the end.
        await self.unfollow([f for f in filters if f not in self._echoed] or [_NEVER_SUBSCRIBED])
        so_far = -1
        while len(found) > so_far:
            so_far = len(found)
            await asyncio.sleep(_QUIET_SECONDS)

    # Sending

    async def expect_back(self, filters: Collection[str]) -> None:
        if self.is_version_5:
            return
        self._echoed, self._is_echoed = filters, filter_pattern(*filters).fullmatch
        if refused := await self.follow(filters, qos=0):
            raise BrokerError(f"the broker refused the subscription to {refused[0]}")

    def _write_publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        return self._client.write_publish(topic, payload, qos, retain)

    def publish(self, topic: str, payload: str, retain: bool) -> Answer:
        taken = super().publish(topic, payload, retain)
        if not self._is_echoed(topic):
            return taken
        key = topic, payload.encode()
        heard = self._unheard.get(key)
        if heard is None or heard.done():
            heard = self._unheard[key] = self._loop.create_future()

        def give_up(why: str) -> None:
            if not heard.done():
                self._refuse(heard, why)
            if self._unheard.get(key) is heard:
                del self._unheard[key]

        def wait_for_echo(_: Answer) -> None:
            if refusal := taken.result():
                resolve(heard, refusal)
            why = f"It did not come back on {topic}, as when an ACL forbids that"
            self._loop.call_later(_ECHO_SECONDS, give_up, why)

        taken.add_done_callback(wait_for_echo)
        return heard
