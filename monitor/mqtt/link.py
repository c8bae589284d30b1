"""One connection to an outside broker: what `Session` and `LibraryLink` have in common.

A link acknowledges a message only when it is told to, and says whether each publish was taken.
Publishes gather, and go out on the next turn of the event loop, as far as the broker's window has
room. A link is used for one connection only: when that ends, every publish that still waits is
answered with the cause.
"""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from monitor.common.addresses import BrokerUrl
from monitor.common.errors import BrokerError

SESSION_EXPIRY = 90 * 24 * 3600
MAX_PACKET_BYTES = 32 << 20
"""An MQTT 5 broker drops anything larger, and does not send it here."""
RECEIVE_WINDOW = 10_000
"""How many unacknowledged messages an MQTT 5 broker may have sent here."""
KEEPALIVE = 15
ANSWER_TIMEOUT = 8
FIRST_FAILURE_CODE = 0x80

_MAX_SEND_WINDOW = 30_000
"""Far enough below the number of packet ids that a free one is always found."""
_MAX_QUEUED = 40_000
_PACKET_OVERHEAD = 10
# AWS IoT has the least of the brokers that are known, and MQTT has no way to announce the first.
_TOPICS_PER_REQUEST, _LEAST_PACKET_LIMIT = 8, 128 << 10
_REQUESTS_AT_ONCE = 25
# A broker may hang up on a topic with a control character or a Unicode non-character in it
# (MQTT 5.0, section 1.5.4). That would cut off every experiment, again at each connection.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_FORBIDDEN_IN_TOPIC = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_PLANE_ENDS}]")

_T = TypeVar("_T")
Answer = asyncio.Future[str | None]
"""Resolves to None when the broker takes a publish, or else to why it did not."""


class TurnedAwayError(BrokerError):
    """The broker has understood the request to connect, and refused it."""


class OtherVersionError(BrokerError):
    """The broker says that it does not speak this version of MQTT."""


class UnansweredError(BrokerError):
    """Something took the connection, but gave no answer to the request to connect."""


class Arrival(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    duplicate: bool
    packet_id: int | None


class Limits(NamedTuple):
    """What the broker has announced. MQTT 3.1.1 announces nothing."""

    packet_bytes: int | None = None
    session_seconds: int | None = None
    in_flight: int = 1_000
    keep_alive: int | None = None
    qos: int = 2
    retains: bool = True
    has_wildcards: bool = True

    @property
    def lack(self) -> str | None:
        """Why the daemon cannot work with this broker, if it cannot."""
        if not self.retains:
            return (
                "the broker does not retain messages, so a rig that connects late would miss a "
                "stop. For Mosquitto, set retain_available true"
            )
        if not self.qos:
            return "the broker allows only QoS 0, at which events can be lost: allow QoS 1"
        if not self.has_wildcards:
            return "the broker allows no wildcard in a subscription, which events need"
        return None

    @property
    def short_memory(self) -> str | None:
        """A warning, if it keeps the backlog for less time than the daemon asks."""
        if self.session_seconds is None or self.session_seconds >= SESSION_EXPIRY:
            return None
        return (
            f"the broker keeps the daemon's backlog for only {self.session_seconds / 3_600:.3g} h. "
            "After a longer absence, only what rigs send again is received"
        )


class Link(ABC):
    def __init__(self, broker: BrokerUrl, client_id: str, is_version_5: bool = True) -> None:
        self._broker, self._client_id, self.is_version_5 = broker, client_id, is_version_5
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._last_heard = time.monotonic()
        # These two hold plain tuples, as one is made for every receipt and status.
        self._queued: deque[tuple[str, bytes, bool, Answer | None]] = deque()
        """The topic, payload, retain flag and answer of each publish that is still to be sent."""
        self._in_flight: dict[int, tuple[str, Answer | None]] = {}
        """By packet id, the topic and answer of each publish that is sent and not acknowledged."""
        self._is_flush_due = self._is_paused = False
        self._collecting: dict[int, dict[str, bytes]] = {}
        """What each call of `retained` that is under way has found so far."""
        self.limits = Limits()
        self.arrived: deque[Arrival] = deque()
        self.arrived_bytes = 0
        self.on_change: Callable[[], None] = lambda: None
        """Called when messages have arrived, or there may be room to answer more."""
        self.on_refusal: Callable[[str], object] = lambda _: None
        self.refusal: str | None = None
        """The latest publish that was refused."""
        self.resumed = False
        """Whether the broker still had this client's session, and so its backlog."""
        self.ends_with_connection = False
        """Set it to have the broker forget the session when this link leaves."""

    # What each kind of link does in its own way

    @abstractmethod
    async def open(self, expiry: int, afresh: bool) -> None:
        """Raises `BrokerError`."""

    @abstractmethod
    async def leave(self) -> None:
        """Say goodbye if that is still possible, and close."""

    @property
    @abstractmethod
    def certificate(self) -> bytes | None: ...

    @abstractmethod
    def acknowledge(self, packet_id: int, qos: int) -> None:
        """Call in order of arrival. After this connection ends, the broker delivers it again."""

    @abstractmethod
    async def expect_back(self, filters: Collection[str]) -> None:
        """If the broker cannot report a refusal, `publish` on these waits to hear its message."""

    @abstractmethod
    def _cut(self) -> None: ...

    @abstractmethod
    def _ping(self) -> None: ...

    @abstractmethod
    def _set_reading(self, is_reading: bool) -> None: ...

    @abstractmethod
    def _write_publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Gives its packet id. Raises `ValueError`."""

    @abstractmethod
    async def _subscribe(self, topics: list[str], qos: int, retained_once: bool) -> list[int]:
        """The broker's code for each topic: the QoS that it grants, or a failure."""

    @abstractmethod
    async def _unsubscribe(self, topics: list[str]) -> None: ...

    # The connection

    @property
    def protocol(self) -> str:
        version = "MQTT 5" if self.is_version_5 else "MQTT 3.1.1"
        return f"{version} over WebSockets" if self._broker.websocket_path else version

    def close(self, why: str) -> None:
        if self._lost.done():
            return
        self._lost.set_result(why)
        self._cut()
        for _, _, _, answer in self._queued:
            resolve(answer, why)
        for _, answer in self._in_flight.values():
            resolve(answer, why)

    async def until_lost(self) -> None:
        """Raises when the connection ends, or the broker stops answering."""
        ping_interval = min((self.limits.keep_alive or KEEPALIVE) / 3, 2)
        while True:
            is_lost, _ = await asyncio.wait([self._lost], timeout=ping_interval)
            if is_lost:
                raise BrokerError(self._lost.result())
            silence = time.monotonic() - self._last_heard
            if not self._is_paused and silence > ANSWER_TIMEOUT + ping_interval:
                self.close("the broker has stopped answering")
            else:
                self._ping()

    async def _answer_to(
        self, asked: asyncio.Future[_T], patience: float = 4 * ANSWER_TIMEOUT
    ) -> _T:
        """Raises `BrokerError` if the connection ends first, or the answer does not come."""
        either: list[asyncio.Future[Any]] = [asked, self._lost]
        await asyncio.wait(either, timeout=patience, return_when="FIRST_COMPLETED")
        if asked.done():
            return asked.result()
        raise BrokerError(
            self._lost.result() if self._lost.done() else "the broker does not answer"
        )

    # Receiving

    def _receive(self, arrival: Arrival) -> None:
        self.arrived.append(arrival)
        self.arrived_bytes += len(arrival.payload)
        if self._collecting and arrival.retain:
            for found in self._collecting.values():
                found[arrival.topic] = arrival.payload

    def pause(self, paused: bool) -> None:
        if paused != self._is_paused and not self._lost.done():
            self._is_paused, self._last_heard = paused, time.monotonic()
            self._set_reading(not paused)

    async def subscribe(self, topic_filter: str) -> None:
        # At QoS 2 a message arrives at the QoS it was sent at, which shows if rigs mix them.
        codes = await self._subscribe([topic_filter], self.limits.qos, retained_once=True)
        if codes not in ([1], [2]):
            raise BrokerError(f"the broker refused the subscription to {topic_filter} at QoS 1")

    async def follow(self, topics: Collection[str], qos: int = 2) -> list[str]:
        """Subscribe, and have what is retained delivered. Gives the topics that were refused."""

        async def refused_of(batch: list[str]) -> list[str]:
            codes = await self._subscribe(batch, min(qos, self.limits.qos), retained_once=False)
            return [t for t, code in zip(batch, codes, strict=False) if code >= FIRST_FAILURE_CODE]

        return [*filter(_is_forbidden, topics), *chain(*await _in_batches(refused_of, topics))]

    async def unfollow(self, topics: Collection[str]) -> None:
        await _in_batches(self._unsubscribe, topics)

    async def retained(self, topic_filter: str, names: Collection[str] = ()) -> dict[str, bytes]:
        """By topic, what is retained under a filter whose only wildcard is +.

        RabbitMQ sends nothing for a wildcard. So if nothing comes, each of `names` is tried for it.
        """
        found = await self._collect([topic_filter])
        if not found and "+" in topic_filter and names:
            found = await self._collect([topic_filter.replace("+", name) for name in names])
        matches = filter_pattern(topic_filter).fullmatch
        return {topic: payload for topic, payload in found.items() if matches(topic)}

    async def _collect(self, filters: list[str]) -> dict[str, bytes]:
        found = dict[str, bytes]()
        self._collecting[id(found)] = found
        try:
            await self.follow(filters, qos=0)
            await self._end_collecting(filters, found)
        finally:
            del self._collecting[id(found)]
        return found

    async def _end_collecting(self, filters: list[str], found: Collection[str]) -> None:
        # Retained messages follow the subscription, so they are in before it is undone.
        await self.unfollow(filters)

    # Sending

    @property
    def has_room(self) -> bool:
        return len(self._queued) < _MAX_QUEUED

    def is_surely_small(self, topic: str, payload: str) -> bool:
        """Whether it is within the broker's limit, or any that it may have and cannot announce."""
        limit = self.limits.packet_bytes if self.is_version_5 else _LEAST_PACKET_LIMIT
        return limit is None or _size(topic, payload.encode()) <= limit

    def send(self, topic: str, payload: str, retain: bool, answer: Answer | None = None) -> None:
        if self._lost.done():
            resolve(answer, self._lost.result())
        self._queued.append((topic, payload.encode(), retain, answer))
        self._flush_soon()

    def publish(self, topic: str, payload: str, retain: bool) -> Answer:
        answer: Answer = self._loop.create_future()
        self.send(topic, payload, retain, answer)
        return answer

    def command(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0."""
        if not (_is_forbidden(topic) or self._lost.done()):
            self._write_publish(topic, payload, 0, False)
            self._flush_soon()

    def _flush_soon(self) -> None:
        if not self._is_flush_due:
            self._is_flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        """Acknowledgements are already on their way. Some brokers hang up on a refused publish, and
        would otherwise deliver the same batch for ever."""
        self._is_flush_due = False
        window, limit = min(self.limits.in_flight, _MAX_SEND_WINDOW), self.limits.packet_bytes
        while self._queued and len(self._in_flight) < window and not self._lost.done():
            topic, payload, retain, answer = self._queued.popleft()
            if limit and _size(topic, payload) > limit:
                self._refuse(answer, f"Past the broker's limit of {limit:,} bytes on {topic}")
                continue
            try:
                if _is_forbidden(topic):
                    raise ValueError(f"{topic!a} cannot be a topic")
                self._in_flight[self._write_publish(topic, payload, 1, retain)] = topic, answer
            except ValueError as error:
                resolve(answer, str(error))

    def _take_puback(self, packet_id: int, refusal: str | None) -> None:
        topic, answer = self._in_flight.pop(packet_id, ("", None))
        if refusal:
            self._refuse(answer, f"{refusal} on {topic}")
        elif answer:
            resolve(answer, None)

    def _refuse(self, answer: Answer | None, refusal: str) -> None:
        if not self.refusal:
            self.on_refusal(refusal)
        self.refusal = refusal
        resolve(answer, refusal)


def filter_pattern(*filters: str) -> re.Pattern[str]:
    """For any of these, whose only wildcard is +."""
    return re.compile("|".join("[^/]*".join(map(re.escape, one.split("+"))) for one in filters))


def resolve(answer: asyncio.Future[Any] | None, result: Any) -> None:
    if answer and not answer.done():
        answer.set_result(result)


def _size(topic: str, payload: bytes) -> int:
    return len(topic.encode()) + len(payload) + _PACKET_OVERHEAD


def _is_forbidden(topic: str) -> bool:
    return not topic.isprintable() and _FORBIDDEN_IN_TOPIC.search(topic) is not None


async def _in_batches(
    ask: Callable[[list[str]], Awaitable[_T]], topics: Collection[str]
) -> list[_T]:
    listed = sorted(topic for topic in topics if not _is_forbidden(topic))
    starts, answers = range(0, len(listed), _TOPICS_PER_REQUEST), []
    for first in range(0, len(starts), _REQUESTS_AT_ONCE):
        together = starts[first : first + _REQUESTS_AT_ONCE]
        batches = (listed[start : start + _TOPICS_PER_REQUEST] for start in together)
        answers += await asyncio.gather(*map(ask, batches))
    return answers
