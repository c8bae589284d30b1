"""One MQTT 5 connection: acknowledging only when told to, and reporting a refused publish.

The usual clients do neither, and spend more on each message than the whole of its processing. So
this is a thin transport over the `mqtt5` codec, with one write for all that a commit gives rise to.

Nothing is written at once. Packets gather, and `_flush` writes them on the next turn of the event
loop. A publish also waits until the broker's window has room for it. A `Session` is used for one
connection only: when that ends, every publish that still waits is answered with the cause.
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
"""How many unacknowledged messages the broker may have sent here."""
_MAX_SEND_WINDOW = 30_000
"""Far enough below `_MAX_PACKET_ID` that a free id is always found."""
_MAX_PACKET_ID = 65_535
_MAX_QUEUED = 40_000
_KEEPALIVE = 15
_ANSWER_TIMEOUT = 8
_TOPICS_PER_REQUEST = 100
_CONNECT_ID = 0
"""A CONNECT and its answer have no packet id, so they go by one that no other packet can have."""
_FIRST_FAILURE_CODE = 0x80
_GRANTED_QOS_1, _GRANTED_QOS_2 = 1, 2
SHARED_CLIENT_ID = (
    "the broker gives all clients of a login one id, as with use_username_as_clientid"
)
# A broker may hang up on a topic with a control character or a Unicode non-character in it
# (MQTT 5.0, section 1.5.4). That would cut off every experiment, again at each connection.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_FORBIDDEN_IN_TOPIC = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_PLANE_ENDS}]")

Answer = asyncio.Future[str | None]
"""Resolves to None when the broker takes a publish, or else to why it did not."""


class Session(asyncio.Protocol):
    def __init__(self, broker: BrokerUrl, client_id: str) -> None:
        self._broker, self._client_id = broker, client_id
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._buffer, self._last_heard = bytearray(), time.monotonic()
        self._unwritten: list[bytes] = []
        # These two hold plain tuples, as one is made for every receipt and status.
        self._queued: deque[tuple[str, bytes, bool, Answer | None]] = deque()
        """The topic, payload, retain flag and answer of each publish that is still to be sent."""
        self._in_flight: dict[int, tuple[str, Answer | None]] = {}
        """By packet id, the topic and answer of each publish that is sent and not acknowledged."""
        self._requests: dict[int, asyncio.Future[Any]] = {}
        self._last_id, self._send_window, self._keepalive = 0, 1, _KEEPALIVE
        self._is_flush_due = self._is_paused = False
        self._collecting: dict[int, dict[str, bytes]] = {}
        """What each call of `retained` that is under way has found so far."""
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
        """Raises `BrokerError`. The broker keeps the session for `expiry` seconds afterwards.

        With `afresh`, it first discards any session that it has under this client id.
        """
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
                async with asyncio.timeout(_ANSWER_TIMEOUT):
                    await self._loop.create_connection(lambda: self, *broker.address, ssl=secure)
            except ConnectionRefusedError:
                raise BrokerError("the connection was refused") from None
            except (OSError, ValueError) as error:
                raise BrokerError(tls.explained(error) or "no answer") from None
            try:
                answer = await self._request(_CONNECT_ID, hello)
            except BrokerError as error:
                raise BrokerError(tls.explained(error)) from None
            if answer.reason_code != mqtt5.ConnAckReasonCode.SUCCESS:
                self.was_turned_away = True
                raise BrokerError(
                    f"the broker refused the connection: {_in_words(answer.reason_code)}"
                )
            self.resumed = answer.session_present
            self._send_window = min(answer.receive_max, _MAX_SEND_WINDOW)
            self._keepalive = answer.server_keep_alive or _KEEPALIVE
            yield
        finally:
            if self._transport and not self._lost.done():
                new_expiry = 0 if self.ends_with_connection else None
                goodbye = mqtt5.DisconnectPacket(session_expiry_interval=new_expiry)
                self._unwritten.append(goodbye.write())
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
        for _, _, _, answer in self._queued:
            _resolve(answer, why)
        for _, answer in self._in_flight.values():
            _resolve(answer, why)

    async def until_lost(self) -> None:
        """Raises when the connection ends, or the broker stops answering."""
        ping_interval = min(self._keepalive / 3, 2)
        while True:
            is_lost, _ = await asyncio.wait([self._lost], timeout=ping_interval)
            if is_lost:
                break
            silence = time.monotonic() - self._last_heard
            if not self._is_paused and silence > _ANSWER_TIMEOUT + ping_interval:
                self.close("the broker has stopped answering")
            self._write(mqtt5.PingReqPacket().write())
        raise BrokerError(self._lost.result())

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
        self._flush_soon()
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
            self._handle_puback(packet)
        elif kind is mqtt5.PubRelPacket:
            self._write(mqtt5.PubCompPacket(packet.packet_id).write())
        elif kind is mqtt5.DisconnectPacket:
            self.close(f"the broker hung up: {_in_words(packet.reason_code)}")
        elif kind is not mqtt5.PingRespPacket:
            _resolve(self._requests.get(getattr(packet, "packet_id", _CONNECT_ID)), packet)

    # Receiving

    def pause(self, paused: bool) -> None:
        if self._transport and paused != self._is_paused and not self._lost.done():
            self._is_paused, self._last_heard = paused, time.monotonic()
            if paused:
                self._transport.pause_reading()
            else:
                self._transport.resume_reading()

    def acknowledge(self, packet_id: int, qos: int) -> None:
        """Call in order of arrival. After this connection ends, the broker delivers it again."""
        packet = mqtt5.PubAckPacket(packet_id) if qos == 1 else mqtt5.PubRecPacket(packet_id)
        self._write(packet.write())

    async def _request(self, packet_id: int, packet: Any) -> Any:
        """Send a packet, and give the broker's answer to it."""
        timeout = _ANSWER_TIMEOUT if packet_id == _CONNECT_ID else 4 * _ANSWER_TIMEOUT
        self._requests[packet_id] = answer = self._loop.create_future()
        self._write(packet.write())
        try:
            await asyncio.wait([answer, self._lost], timeout=timeout, return_when="FIRST_COMPLETED")
        finally:
            del self._requests[packet_id]
        if not answer.done():
            raise BrokerError(
                self._lost.result() if self._lost.done() else "the broker does not answer"
            )
        return answer.result()

    async def _subscribe(self, topics: Collection[str], **options: Any) -> list[int]:
        """The broker's code for each topic: the QoS that it grants, or a failure."""
        # At QoS 2 a message arrives at the QoS it was sent at, which shows if rigs mix them.
        options = {"max_qos": QoS.EXACTLY_ONCE, "retain_as_published": False} | options
        filters = [mqtt5.TopicFilter(topic, **options) for topic in topics]
        packet_id = self._new_id()
        answer = await self._request(packet_id, mqtt5.SubscribePacket(packet_id, filters))
        return [code.value for code in answer.reason_codes]

    async def subscribe(self, topic_filter: str) -> None:
        once = mqtt5.RetainHandling.SEND_IF_SUBSCRIPTION_NOT_EXISTS
        codes = await self._subscribe([topic_filter], retain_handling=once)
        if codes not in ([_GRANTED_QOS_1], [_GRANTED_QOS_2]):
            raise BrokerError(f"the broker refused the subscription to {topic_filter} at QoS 1")

    async def follow(self, topics: Collection[str]) -> list[str]:
        refused = list(filter(_is_forbidden, topics))
        for batch in _batches(topics):
            codes = await self._subscribe(batch)
            for topic, code in zip(batch, codes, strict=True):
                if code > _GRANTED_QOS_2:
                    refused.append(topic)
        return refused

    async def unfollow(self, topics: Collection[str]) -> None:
        for batch in _batches(topics):
            packet_id = self._new_id()
            await self._request(packet_id, mqtt5.UnsubscribePacket(packet_id, batch))

    async def retained(self, topic_filter: str) -> dict[str, bytes]:
        # Retained messages follow the subscription, so they are in before it is undone.
        found = dict[str, bytes]()
        self._collecting[id(found)] = found
        try:
            await self._subscribe([topic_filter], max_qos=QoS.AT_MOST_ONCE)
            await self.unfollow([topic_filter])
        finally:
            del self._collecting[id(found)]
        matches = _filter_pattern(topic_filter).fullmatch
        return {topic: payload for topic, payload in found.items() if matches(topic)}

    # Sending

    @property
    def has_room(self) -> bool:
        return len(self._queued) < _MAX_QUEUED

    def send(self, topic: str, payload: str, retain: bool, answer: Answer | None = None) -> None:
        if self._lost.done():
            _resolve(answer, self._lost.result())
        self._queued.append((topic, payload.encode(), retain, answer))
        self._flush_soon()

    def publish(self, topic: str, payload: str, retain: bool) -> Answer:
        answer: Answer = self._loop.create_future()
        self.send(topic, payload, retain, answer)
        return answer

    def command(self, topic: str, payload: bytes) -> None:
        if not _is_forbidden(topic):
            self._write(PublishPacket(topic, payload).write())

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % _MAX_PACKET_ID + 1
            if self._last_id not in self._in_flight and self._last_id not in self._requests:
                return self._last_id

    def _write(self, data: bytes) -> None:
        self._unwritten.append(data)
        self._flush_soon()

    def _flush_soon(self) -> None:
        if not self._is_flush_due:
            self._is_flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        """Acknowledgements go first. Some brokers hang up on a refused publish, and would deliver
        the same batch for ever."""
        out, self._unwritten = self._unwritten, []
        self._is_flush_due = False
        if self._transport is None or self._lost.done():
            return
        for _ in range(min(len(self._queued), self._send_window - len(self._in_flight))):
            topic, payload, retain, answer = self._queued.popleft()
            packet_id = self._new_id()
            try:
                if _is_forbidden(topic):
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

    def _handle_puback(self, packet: mqtt5.PubAckPacket) -> None:
        topic, answer = self._in_flight.pop(packet.packet_id, ("", None))
        if packet.reason_code.value < _FIRST_FAILURE_CODE:
            _resolve(answer, None)
            return
        refusal = f"{_in_words(packet.reason_code)} on {topic}"
        if not self.refusal:
            self.on_refusal(refusal)
        self.refusal = refusal
        _resolve(answer, refusal)


async def keeps_ids_apart(broker: BrokerUrl) -> bool:
    """Whether the broker gives each client id a session of its own.

    If not, any other connection with the daemon's login could discard its backlog.
    """
    name = f"trial{token_hex(8)}"
    trial = Session(broker, name)
    async with trial.connected():
        if trial.resumed:
            return False
    async with Session(broker, name).connected(expiry=0, afresh=True):  # ends the trial's session
        return True


def _filter_pattern(topic_filter: str) -> re.Pattern[str]:
    """For a filter whose only wildcard is +."""
    return re.compile("[^/]*".join(map(re.escape, topic_filter.split("+"))))


def _in_words(code: Any) -> str:
    return str(code.name).replace("_", " ").capitalize()


def _is_forbidden(topic: str) -> bool:
    return not topic.isprintable() and _FORBIDDEN_IN_TOPIC.search(topic) is not None


def _batches(topics: Collection[str]) -> list[list[str]]:
    listed = sorted(topic for topic in topics if not _is_forbidden(topic))
    starts = range(0, len(listed), _TOPICS_PER_REQUEST)
    return [listed[start : start + _TOPICS_PER_REQUEST] for start in starts]


def _resolve(answer: asyncio.Future[Any] | None, result: Any) -> None:
    if answer and not answer.done():
        answer.set_result(result)
