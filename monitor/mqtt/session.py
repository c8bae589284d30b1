"""One MQTT 5 connection: acknowledging only when told to, and reporting a refused publish.

The usual clients do neither, and spend more on each message than the whole of its processing. So
this is a thin transport over the `mqtt5` codec, with one write for all that a commit gives rise to.
"""

import asyncio
import re
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from secrets import token_hex
from typing import Any

import mqtt5
from mqtt5 import PublishPacket, QoS

from monitor.common import tls
from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError

SESSION_EXPIRY = 90 * 24 * 3600
MAX_PACKET_BYTES = 32 << 20
"""A broker drops anything larger, and does not send it here."""
RECEIVE_WINDOW = 10_000
_KEEPALIVE, _PATIENCE = 15, 8
_SEND_BACKLOG = 40_000
ONE_ID = "the broker gives all clients of a login one id, as with use_username_as_clientid"
# A broker may hang up on a topic with a control character or a Unicode non-character in it
# (MQTT 5.0, section 1.5.4). That would cut off every experiment, again at each connection.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_UNFIT = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_PLANE_ENDS}]")

Answer = asyncio.Future[str | None]


class Session(asyncio.Protocol):
    def __init__(self, broker: BrokerUrl, client_id: str) -> None:
        self._broker, self._client_id = broker, client_id
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._buffer, self._heard = bytearray(), time.monotonic()
        self._out: list[bytes] = []
        self._queued: deque[tuple[str, bytes, bool, Answer | None]] = deque()
        self._in_flight: dict[int, tuple[str, Answer | None]] = {}
        self._requests: dict[int, asyncio.Future[Any]] = {}
        self._last_id, self._window, self._keepalive = 0, 1, _KEEPALIVE
        self._flushing = self._paused = False
        self._collecting: dict[int, dict[str, bytes]] = {}
        self.arrived: deque[PublishPacket] = deque()
        self.arrived_bytes = 0
        self.on_change: Callable[[], None] = lambda: None
        """Called when messages have arrived, or there may be room to answer more."""
        self.on_refusal: Callable[[str], object] = lambda _: None
        self.refusal: str | None = None
        """The latest publish that the broker refused."""
        self.resumed = False
        """Whether the broker still had this client's session, and so its backlog."""
        self.ends_with_connection = False
        """Set it to have the broker forget the session when this connection is closed."""
        self.was_turned_away = False

    @asynccontextmanager
    async def connected(
        self, expiry: int = SESSION_EXPIRY, afresh: bool = False
    ) -> AsyncIterator[None]:
        broker = self._broker
        hello = mqtt5.ConnectPacket(
            self._client_id,
            username=broker.username,
            password=None if broker.password is None else broker.password.encode(),
            clean_start=afresh,
            keep_alive=_KEEPALIVE,
            session_expiry_interval=expiry,
            receive_max=RECEIVE_WINDOW,
            max_packet_size=MAX_PACKET_BYTES,
        )
        try:
            try:
                secure = tls.client(*broker.tls) if broker.tls else None
                async with asyncio.timeout(_PATIENCE):
                    await self._loop.create_connection(lambda: self, *broker.address, ssl=secure)
            except (OSError, ValueError) as error:
                refused = isinstance(error, ConnectionRefusedError) and "the connection was refused"
                raise BrokerError(refused or tls.explained(error) or "no answer") from None
            try:
                answer = await self._ask(0, hello)
            except BrokerError as error:
                raise BrokerError(tls.explained(error)) from None
            if answer.reason_code != mqtt5.ConnAckReasonCode.SUCCESS:
                self.was_turned_away = True
                raise BrokerError(
                    f"the broker refused the connection: {_named(answer.reason_code)}"
                )
            self.resumed, self._window = answer.session_present, min(answer.receive_max, 30_000)
            self._keepalive = answer.server_keep_alive or _KEEPALIVE
            yield
        finally:
            if self._transport and not self._lost.done():
                left = 0 if self.ends_with_connection else None
                self._out.append(mqtt5.DisconnectPacket(session_expiry_interval=left).write())
                self._flush()
            self.close("the connection was closed")

    @property
    def certificate(self) -> bytes | None:
        secure = self._transport.get_extra_info("ssl_object") if self._transport else None
        return secure.getpeercert(binary_form=True) if secure else None

    def close(self, why: str) -> None:
        if self._lost.done():
            return
        self._lost.set_result(why)
        if self._transport:
            self._transport.abort()
        for answer in [m[3] for m in self._queued] + [m[1] for m in self._in_flight.values()]:
            _resolve(answer, why)

    async def until_lost(self) -> None:
        """Raises when the connection ends, or the broker stops answering."""
        pause = min(self._keepalive / 3, 2)
        while not (await asyncio.wait([self._lost], timeout=pause))[0]:
            if not self._paused and time.monotonic() - self._heard > _PATIENCE + pause:
                self.close("the broker has stopped answering")
            self._send(mqtt5.PingReqPacket().write())
        raise BrokerError(self._lost.result())

    # What asyncio calls

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        self.close(f"the connection was lost{f' ({error})' if error else ''}")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        self._heard, start = time.monotonic(), 0
        with memoryview(self._buffer) as view:
            while not self._lost.done():
                try:
                    with view[start:] as rest:
                        packet, length = mqtt5.read(rest)
                except IndexError:  # the rest of it is still to come
                    break
                except ValueError as error:
                    self.close(f"the broker does not speak MQTT 5 ({error})")
                    break
                start += length
                self._handle(packet)
        del self._buffer[:start]
        self._soon()
        self.on_change()

    def _handle(self, packet: Any) -> None:
        kind = type(packet)
        if kind is PublishPacket:
            self.arrived.append(packet)
            self.arrived_bytes += len(packet.payload)
            if self._collecting and packet.retain:
                for found in self._collecting.values():
                    found[packet.topic] = packet.payload
        elif kind is mqtt5.PubAckPacket:
            self._published(packet)
        elif kind is mqtt5.PubRelPacket:
            self._send(mqtt5.PubCompPacket(packet.packet_id).write())
        elif kind is mqtt5.DisconnectPacket:
            self.close(f"the broker hung up: {_named(packet.reason_code)}")
        elif kind is not mqtt5.PingRespPacket:
            _resolve(self._requests.get(getattr(packet, "packet_id", 0)), packet)

    # Receiving

    def pause(self, paused: bool) -> None:
        if self._transport and paused != self._paused and not self._lost.done():
            self._paused, self._heard = paused, time.monotonic()
            (self._transport.pause_reading if paused else self._transport.resume_reading)()

    def acknowledge(self, packet_id: int, qos: int) -> None:
        """Call in order of arrival. After this connection ends, the broker delivers it again."""
        self._send((mqtt5.PubAckPacket if qos == 1 else mqtt5.PubRecPacket)(packet_id).write())

    async def _ask(self, packet_id: int, packet: Any) -> Any:
        self._requests[packet_id] = answer = self._loop.create_future()
        self._send(packet.write())
        try:
            await asyncio.wait(
                [answer, self._lost],
                timeout=4 * _PATIENCE if packet_id else _PATIENCE,
                return_when="FIRST_COMPLETED",
            )
        finally:
            del self._requests[packet_id]
        if not answer.done():
            raise BrokerError(
                self._lost.result() if self._lost.done() else "the broker does not answer"
            )
        return answer.result()

    async def _subscribe(self, topics: Collection[str], **options: Any) -> list[int]:
        # At QoS 2 a message arrives at the QoS it was sent at, which shows if rigs mix them.
        options = {"max_qos": QoS.EXACTLY_ONCE, "retain_as_published": False} | options
        filters, packet_id = (
            [mqtt5.TopicFilter(topic, **options) for topic in topics],
            self._new_id(),
        )
        answer = await self._ask(packet_id, mqtt5.SubscribePacket(packet_id, filters))
        return [code.value for code in answer.reason_codes]

    async def subscribe(self, topic_filter: str) -> None:
        once = mqtt5.RetainHandling.SEND_IF_SUBSCRIPTION_NOT_EXISTS
        if await self._subscribe([topic_filter], retain_handling=once) not in ([1], [2]):
            raise BrokerError(f"the broker refused the subscription to {topic_filter} at QoS 1")

    async def follow(self, topics: Collection[str]) -> list[str]:
        refused = list(filter(_is_unfit, topics))
        for batch in _batches(topics):
            refused += (
                t for t, code in zip(batch, await self._subscribe(batch), strict=True) if code > 2
            )
        return refused

    async def unfollow(self, topics: Collection[str]) -> None:
        for batch in _batches(topics):
            await self._ask(packet_id := self._new_id(), mqtt5.UnsubscribePacket(packet_id, batch))

    async def retained(self, topic_filter: str) -> dict[str, bytes]:
        # Retained messages follow the subscription, so they are in before it is undone.
        found = dict[str, bytes]()
        self._collecting[id(found)] = found
        try:
            await self._subscribe([topic_filter], max_qos=QoS.AT_MOST_ONCE)
            await self.unfollow([topic_filter])
        finally:
            del self._collecting[id(found)]
        matches = _pattern(topic_filter).fullmatch
        return {topic: payload for topic, payload in found.items() if matches(topic)}

    # Sending

    @property
    def has_room(self) -> bool:
        return len(self._queued) < _SEND_BACKLOG

    def send(self, topic: str, payload: str, retain: bool, answer: Answer | None = None) -> None:
        if self._lost.done():
            _resolve(answer, self._lost.result())
        self._queued.append((topic, payload.encode(), retain, answer))
        self._soon()

    def publish(self, topic: str, payload: str, retain: bool) -> Answer:
        self.send(topic, payload, retain, answer := self._loop.create_future())
        return answer

    def command(self, topic: str, payload: bytes) -> None:
        if not _is_unfit(topic):
            self._send(PublishPacket(topic, payload).write())

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % 65_535 + 1
            if self._last_id not in self._in_flight and self._last_id not in self._requests:
                return self._last_id

    def _send(self, data: bytes) -> None:
        self._out.append(data)
        self._soon()

    def _soon(self) -> None:
        if not self._flushing:
            self._flushing = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        """Acknowledgements go first. Some brokers hang up on a refused publish, and would deliver
        the same batch for ever."""
        out, self._out, self._flushing = self._out, [], False
        if self._transport is None or self._lost.done():
            return
        for _ in range(min(len(self._queued), self._window - len(self._in_flight))):
            topic, payload, retain, answer = self._queued.popleft()
            packet_id = self._new_id()
            try:
                if _is_unfit(topic):
                    raise ValueError(f"{topic!a} cannot be a topic")
                packet = PublishPacket(
                    topic, payload, qos=QoS.AT_LEAST_ONCE, retain=retain, packet_id=packet_id
                )
            except ValueError as error:
                _resolve(answer, str(error))
                continue
            out.append(packet.write())
            self._in_flight[packet_id] = topic, answer
        if out:
            self._transport.write(b"".join(out))

    def _published(self, packet: mqtt5.PubAckPacket) -> None:
        topic, answer = self._in_flight.pop(packet.packet_id, ("", None))
        if packet.reason_code.value < 0x80:
            _resolve(answer, None)
            return
        refusal = f"{_named(packet.reason_code)} on {topic}"
        if not self.refusal:
            self.on_refusal(refusal)
        self.refusal = refusal
        _resolve(answer, refusal)


async def keeps_ids_apart(broker: BrokerUrl) -> bool:
    """If not, any other connection with the daemon's login could discard its backlog."""
    name = f"trial{token_hex(8)}"
    async with (trial := Session(broker, name)).connected():
        if trial.resumed:
            return False
    async with Session(broker, name).connected(expiry=0, afresh=True):
        return True


def _pattern(topic_filter: str) -> re.Pattern[str]:
    """For a filter whose only wildcard is +."""
    return re.compile("[^/]*".join(map(re.escape, topic_filter.split("+"))))


def _named(code: Any) -> str:
    return str(code.name).replace("_", " ").capitalize()


def _is_unfit(topic: str) -> bool:
    return not topic.isprintable() and _UNFIT.search(topic) is not None


def _batches(topics: Collection[str]) -> list[list[str]]:
    listed = sorted(topic for topic in topics if not _is_unfit(topic))
    return [listed[start : start + 100] for start in range(0, len(listed), 100)]


def _resolve(answer: asyncio.Future[Any] | None, result: Any) -> None:
    if answer and not answer.done():
        answer.set_result(result)
