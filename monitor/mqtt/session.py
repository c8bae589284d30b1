"""The link for MQTT 5 over TCP: a thin transport over the `mqtt5` codec.

aiomqtt spends more on each message than the whole of its processing. This makes one write for all
that a commit gives rise to.
"""

import asyncio
import time
from collections.abc import Collection
from typing import Any

import mqtt5
from mqtt5 import PublishPacket, QoS

from monitor.common import tls
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError
from monitor.mqtt.link import (
    ANSWER_TIMEOUT,
    FIRST_FAILURE_CODE,
    KEEPALIVE,
    MAX_PACKET_BYTES,
    RECEIVE_WINDOW,
    Arrival,
    Limits,
    Link,
    OtherVersionError,
    TurnedAwayError,
    UnansweredError,
    resolve,
)

_MAX_PACKET_ID = 65_535
_CONNECT_ID = 0
"""A CONNECT and its answer have no packet id, so they go by one that no other packet can have."""
_BY_NUMBER = (QoS.AT_MOST_ONCE, QoS.AT_LEAST_ONCE, QoS.EXACTLY_ONCE)
_NOT_VERSION_5 = "the broker does not speak MQTT 5"


class Session(Link, asyncio.Protocol):
    def __init__(self, broker: BrokerUrl, client_id: str) -> None:
        super().__init__(broker, client_id)
        self._transport: asyncio.Transport | None = None
        self._buffer, self._unwritten = bytearray(), list[bytes]()
        self._requests: dict[int, asyncio.Future[Any]] = {}
        self._last_id = 0

    async def open(self, expiry: int, afresh: bool) -> None:
        broker = self._broker
        hello = mqtt5.ConnectPacket(
            self._client_id,
            username=broker.username,
            password=None if broker.password is None else broker.password.encode(),
            clean_start=afresh,
            keep_alive=KEEPALIVE,
            session_expiry_interval=expiry,
            receive_max=RECEIVE_WINDOW,
            max_packet_size=MAX_PACKET_BYTES,
        )
        try:
            secure = tls.client(*broker.tls) if broker.tls else None
            async with asyncio.timeout(ANSWER_TIMEOUT):
                await self._loop.create_connection(lambda: self, *broker.address, ssl=secure)
        except ConnectionRefusedError:
            raise BrokerError("the connection was refused") from None
        except (OSError, ValueError) as error:
            raise BrokerError(tls.explained(error) or "no answer") from None
        try:
            answer = await self._request(_CONNECT_ID, hello)
        except BrokerError as error:
            kind = OtherVersionError if _NOT_VERSION_5 in str(error) else UnansweredError
            raise kind(tls.explained(error)) from None
        if answer.reason_code == mqtt5.ConnAckReasonCode.UNSUPPORTED_PROTOCOL_VERSION:
            raise OtherVersionError(_NOT_VERSION_5)
        if answer.reason_code != mqtt5.ConnAckReasonCode.SUCCESS:
            why = _in_words(answer.reason_code)
            raise TurnedAwayError(f"the broker refused the connection: {why}")
        self.resumed = answer.session_present
        self.limits = Limits(
            packet_bytes=answer.max_packet_size,
            session_seconds=answer.session_expiry_interval,
            in_flight=answer.receive_max,
            keep_alive=answer.server_keep_alive,
            qos=answer.max_qos.value,
            retains=answer.retain_available,
            has_wildcards=answer.wildcard_subscription_available,
        )

    async def leave(self) -> None:
        new_expiry = 0 if self.ends_with_connection else None
        self._flush()
        if self._transport and not self._lost.done():
            self._transport.write(
                mqtt5.DisconnectPacket(session_expiry_interval=new_expiry).write()
            )
        self.close("the connection was closed")

    @property
    def certificate(self) -> bytes | None:
        secure = self._transport.get_extra_info("ssl_object") if self._transport else None
        return secure.getpeercert(binary_form=True) if secure else None

    def _cut(self) -> None:
        if self._transport:
            self._transport.abort()

    def _ping(self) -> None:
        self._write(mqtt5.PingReqPacket().write())

    # What asyncio calls

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.close(f"the connection was lost ({error})" if error else "the connection was lost")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        self._last_heard, start = time.monotonic(), 0
        with memoryview(self._buffer) as view:
            while not self._lost.done():
                try:
                    packet, length = mqtt5.read(view[start:])
                except IndexError:  # the rest of it is still to come
                    break
                except ValueError as error:
                    self.close(f"{_NOT_VERSION_5} ({error})")
                    break
                start += length
                self._handle(packet)
        del self._buffer[:start]
        self._flush_soon()
        self.on_change()

    def _handle(self, packet: Any) -> None:
        kind = type(packet)
        if kind is PublishPacket:
            flags = packet.qos.value, packet.retain, packet.duplicate
            self._receive(Arrival(packet.topic, packet.payload, *flags, packet.packet_id))
        elif kind is mqtt5.PubAckPacket:
            code = packet.reason_code
            is_refused = code.value >= FIRST_FAILURE_CODE
            self._take_puback(packet.packet_id, _in_words(code) if is_refused else None)
        elif kind is mqtt5.PubRelPacket:
            self._write(mqtt5.PubCompPacket(packet.packet_id).write())
        elif kind is mqtt5.DisconnectPacket:
            self.close(f"the broker hung up: {_in_words(packet.reason_code)}")
        elif kind is not mqtt5.PingRespPacket:
            resolve(self._requests.get(getattr(packet, "packet_id", _CONNECT_ID)), packet)

    # Receiving

    def _set_reading(self, is_reading: bool) -> None:
        assert self._transport
        if is_reading:
            self._transport.resume_reading()
        else:
            self._transport.pause_reading()

    def acknowledge(self, packet_id: int, qos: int) -> None:
        packet = mqtt5.PubAckPacket(packet_id) if qos == 1 else mqtt5.PubRecPacket(packet_id)
        self._write(packet.write())

    async def _request(self, packet_id: int, packet: Any) -> Any:
        """Send a packet, and give the broker's answer to it."""
        self._requests[packet_id] = answer = self._loop.create_future()
        self._write(packet.write())
        try:
            if packet_id == _CONNECT_ID:
                return await self._answer_to(answer, ANSWER_TIMEOUT)
            return await self._answer_to(answer)
        finally:
            del self._requests[packet_id]

    async def _subscribe(self, topics: list[str], qos: int, retained_once: bool) -> list[int]:
        options: dict[str, Any] = {"max_qos": _BY_NUMBER[qos], "retain_as_published": False}
        if retained_once:
            options["retain_handling"] = mqtt5.RetainHandling.SEND_IF_SUBSCRIPTION_NOT_EXISTS
        filters = [mqtt5.TopicFilter(topic, **options) for topic in topics]
        packet_id = self._new_id()
        answer = await self._request(packet_id, mqtt5.SubscribePacket(packet_id, filters))
        return [code.value for code in answer.reason_codes]

    async def _unsubscribe(self, topics: list[str]) -> None:
        packet_id = self._new_id()
        await self._request(packet_id, mqtt5.UnsubscribePacket(packet_id, topics))

    # Sending

    async def expect_back(self, filters: Collection[str]) -> None:
        pass  # MQTT 5 reports a refusal

    def _write_publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        packet_id = self._new_id() if qos else None
        packet = PublishPacket(
            topic, payload, qos=_BY_NUMBER[qos], retain=retain, packet_id=packet_id
        )
        self._unwritten.append(packet.write())
        return packet_id or 0

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % _MAX_PACKET_ID + 1
            if self._last_id not in self._in_flight and self._last_id not in self._requests:
                return self._last_id

    def _write(self, data: bytes) -> None:
        self._unwritten.append(data)
        self._flush_soon()

    def _flush(self) -> None:
        super()._flush()
        unwritten, self._unwritten = self._unwritten, []
        if unwritten and self._transport and not self._lost.done():
            self._transport.write(b"".join(unwritten))


def _in_words(code: Any) -> str:
    return str(code.name).replace("_", " ").capitalize()
