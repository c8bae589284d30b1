"""One client's connection to the embedded broker.

How it works
------------

Bytes gather in a buffer, and `take_packets` handles the whole packets in it up to a message
for which the writer has no room. Then the socket is no longer read, and the client keeps the rest.

A message is passed to subscribers at once. Its acknowledgement waits in a queue, with the number of
jobs that the writer must finish first. So acknowledgements follow the commit, and are in order.

Nothing is sent twice, since a session ends with its connection. So a client's acknowledgements of
what it was sent need no action.
"""

import asyncio
import time
from collections import deque
from ssl import SSLContext
from typing import Any, Protocol

from monitor.mqtt import packets
from monitor.mqtt.embedded.authoriser import Visitor
from monitor.mqtt.embedded.exchange import Exchange
from monitor.mqtt.packets import Hello, MalformedError, Publication, VersionError

MAX_PACKET_BYTES = 1 << 20
"""Well above the limit on messages, so that a packet cut to this is still seen to be too large."""
NOT_MQTT = "it does not speak MQTT"

_MAX_UNSENT_BYTES = 64 << 20
_LOGIN_SECONDS = 60
_KEEP_ALIVE_GRACE = 1.5
_MAX_PACKET_ID = 65_535
_TLS_HANDSHAKE = 0x16
_NO_WEBSOCKETS = "it uses WebSockets, but the embedded broker needs mqtt:// or mqtts://"


class Host(Protocol):
    """What a connection needs of the broker."""

    exchange: Exchange

    @property
    def has_room(self) -> bool: ...

    async def admit(self, client: "Client", hello: Hello) -> Visitor | None: ...

    def take(self, visitor: Visitor, publication: Publication, is_whole: bool = True) -> int:
        """Gives the number of jobs that must finish before it is acknowledged."""

    def arrive(self, client: "Client") -> None: ...

    def wake_after_commit(self, client: "Client") -> None: ...

    def leave(self, client: "Client", fault: str | None) -> None: ...


class Client(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, host: Host, secure: SSLContext | None) -> None:
        self._host, self._secure = host, secure
        self._buffer, self._unwritten = bytearray(), list[bytes]()
        self._to_discard = 0
        """The bytes still to come of a packet that was too large."""
        self._unacknowledged: deque[tuple[int, bytes]] = deque()
        """For each message: the jobs to finish first, and its acknowledgement."""
        self._unreleased: set[bytes] = set()
        """The ids of messages at QoS 2 that have been taken, and may be sent again."""
        self._waiting_on: asyncio.Task[None] | None = None
        """The TLS handshake or the login, during which no packet is handled."""
        self._patience: float = _LOGIN_SECONDS
        self._last_heard, self._last_id = time.monotonic(), 0
        self._will: Publication | None = None
        self._has_said_all = self._has_ended = False
        self.is_held_back = False
        """Whether its next message waits for room in the writer."""
        self.address = self.client_id = ""
        self.visitor: Visitor | None = None

    @property
    def certificate_name(self) -> str | None:
        subject = (self._transport.get_extra_info("peercert") or {}).get("subject", ())
        return next((v for part in subject for key, v in part if key == "commonName"), None)

    # What asyncio calls

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self.address = (transport.get_extra_info("peername") or ("",))[0]
        self._host.arrive(self)
        if self._secure and not self._has_ended:
            transport.pause_reading()
            self._waiting_on = asyncio.create_task(self._start_tls(self._secure))

    def data_received(self, data: bytes) -> None:
        if self.visitor:
            self._last_heard = time.monotonic()
        skipped = min(self._to_discard, len(data))
        self._to_discard -= skipped
        self._buffer += data[skipped:]
        self.take_packets()

    def eof_received(self) -> bool:
        """True keeps the connection open for the acknowledgements that are still to come."""
        self._has_said_all = True
        if self._secure:  # TLS cannot be half closed
            return False
        self.take_packets()
        return True

    def connection_lost(self, error: Exception | None) -> None:
        if self._waiting_on is None:  # which otherwise finds that it has gone
            self.take_packets(is_last_chance=True)
            self.end()

    # Beginning and ending

    async def _start_tls(self, secure: SSLContext) -> None:
        """Done here, since asyncio's server would not say why a handshake failed."""
        loop = asyncio.get_running_loop()
        try:
            transport = await loop.start_tls(self._transport, self, secure, server_side=True)
        except OSError as error:
            reason = getattr(error, "reason", None)  # there is none if it only hung up
            self.end(reason and f"its TLS handshake failed ({reason})")
            return
        if transport is None:
            self.end()
        else:
            self._transport = transport
            self._carry_on()

    async def _log_in(self, hello: Hello) -> None:
        self.visitor = await self._host.admit(self, hello)
        if self.visitor is None:
            self.end("it has no valid login", packets.NOT_AUTHORISED)
        elif self._has_ended:
            self._host.leave(self, None)
        else:
            self._will, self._patience = hello.will, _KEEP_ALIVE_GRACE * hello.keep_alive
            self._last_heard = time.monotonic()
            self._write(packets.ACCEPTED)
            self._carry_on()

    def _carry_on(self) -> None:
        self._waiting_on = None
        if self._transport.is_closing():
            self.connection_lost(None)
        else:
            self.take_packets()

    def end(self, fault: str | None = None, last_words: bytes = b"") -> None:
        """Hang up. A `fault` is logged."""
        if self._has_ended:
            return
        self._has_ended = True
        if not self._transport.is_closing():
            self._transport.write(b"".join(self._unwritten) + last_words)
        if self._transport.get_write_buffer_size():
            self._transport.abort()  # it is not reading, so a close would never finish
        else:
            self._transport.close()
        self._host.leave(self, fault)
        if self._will and self.visitor:
            self._host.take(self.visitor, self._will)

    def check_alive(self, now: float) -> None:
        if self.visitor and not self._transport.is_reading():
            self._last_heard = now  # it is this broker that is not listening
        elif self._patience and now - self._last_heard > self._patience:
            self.end()

    # Receiving

    def take_packets(self, is_last_chance: bool = False) -> None:
        if self._waiting_on is None:
            try:
                self._handle_buffer(is_last_chance)
            except MalformedError as error:
                self.end(str(error) if self.visitor else NOT_MQTT)
            except VersionError as error:
                refusal = packets.NOT_VERSION_5 if error.version == 5 else packets.OTHER_VERSION
                self.end(f"it asked for MQTT {error.version}: set it to 3.1.1", refusal)
        if self._has_ended or self._transport.is_closing():
            return
        if self._has_said_all and not (
            self.is_held_back or self._unacknowledged or self._waiting_on
        ):
            self.end()
        elif self.is_held_back or (self._waiting_on and len(self._buffer) > MAX_PACKET_BYTES):
            self._transport.pause_reading()
        elif self._waiting_on is None and not self._has_said_all:
            self._transport.resume_reading()
        if self.is_held_back or self._unacknowledged:
            self._host.wake_after_commit(self)

    def _handle_buffer(self, is_last_chance: bool) -> None:
        buffer, host, start = self._buffer, self._host, 0
        self.is_held_back = False
        if buffer and not self.visitor and buffer[0] != packets.CONNECT << 4:
            self._turn_away_other_protocol()
        while not (self._has_ended or self._waiting_on):
            if (extent := packets.extent(buffer, start)) is None:
                break
            if buffer[start] >> 4 == packets.PUBLISH and not (is_last_chance or host.has_room):
                self.is_held_back = True
                break
            body_start, end = extent
            kept_end = min(end, body_start + MAX_PACKET_BYTES)
            if kept_end > len(buffer):
                break
            header, body = buffer[start], bytes(buffer[body_start:kept_end])
            start, self._to_discard = min(end, len(buffer)), max(end - len(buffer), 0)
            self._handle(header, body, is_whole=kept_end == end)
        del buffer[:start]

    def _turn_away_other_protocol(self) -> None:
        if self._buffer[0] == _TLS_HANDSHAKE:
            self.end("it uses TLS, but the daemon has no --tls-cert")
        elif b"websocket" in self._buffer[:4_096].lower():
            answer = f"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n{_NO_WEBSOCKETS}\n"
            self.end(_NO_WEBSOCKETS, answer.encode())
        else:
            self.end(NOT_MQTT)

    def _handle(self, header: int, body: bytes, is_whole: bool) -> None:
        kind, packet_id = header >> 4, body[:2]
        if self.visitor is None:
            hello = packets.read_hello(body)
            self.client_id = hello.client_id
            self._waiting_on = asyncio.create_task(self._log_in(hello))
        elif kind == packets.PUBLISH:
            self._take(self.visitor, *packets.read_publication(header, body), is_whole)
        elif kind == packets.PUBACK:
            pass
        elif kind == packets.PUBREL:
            self._unreleased.discard(packet_id)
            self._write(packets.answer(packets.PUBCOMP, packet_id))
        elif kind == packets.SUBSCRIBE:
            self._subscribe(packet_id, packets.read_filters(body, with_qos=True))
        elif kind == packets.UNSUBSCRIBE:
            for topic_filter, _ in packets.read_filters(body, with_qos=False):
                self._host.exchange.unsubscribe(self, topic_filter)
            self._write(packets.answer(packets.UNSUBACK, packet_id))
        elif kind == packets.PINGREQ:
            self._write(packets.PINGRESP)
        elif kind == packets.DISCONNECT:
            self._will = None
            self.end()
        else:
            raise MalformedError(f"it sent a packet of type {kind} out of turn")

    def _take(
        self, visitor: Visitor, publication: Publication, packet_id: bytes, is_whole: bool
    ) -> None:
        jobs_to_finish = 0
        if publication.qos < 2 or packet_id not in self._unreleased:
            jobs_to_finish = self._host.take(visitor, publication, is_whole)
        if not publication.qos:
            return
        if publication.qos == 2:
            self._unreleased.add(packet_id)
        kind = packets.PUBACK if publication.qos == 1 else packets.PUBREC
        if jobs_to_finish or self._unacknowledged:
            self._unacknowledged.append((jobs_to_finish, packets.answer(kind, packet_id)))
        else:
            self._write(packets.answer(kind, packet_id))

    def _subscribe(self, packet_id: bytes, filters: list[tuple[str, int]]) -> None:
        refused = packets.REFUSED_FILTER
        granted = [min(qos, 1) if packets.is_filter(text) else refused for text, qos in filters]
        self._write(packets.subscribed(packet_id, granted))
        for (topic_filter, _), qos in zip(filters, granted, strict=True):
            if qos != refused:
                self._host.exchange.subscribe(self, topic_filter, qos)

    # Sending

    def catch_up(self, jobs_finished: int) -> None:
        """Acknowledge what has been committed, and take what had to wait."""
        waiting = self._unacknowledged
        while waiting and waiting[0][0] <= jobs_finished:
            self._write(waiting.popleft()[1])
        self.take_packets()

    def deliver(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        self._last_id = self._last_id % _MAX_PACKET_ID + 1
        self._write(packets.published(topic, payload, self._last_id if qos else 0, retain))

    def _write(self, data: bytes) -> None:
        """Packets gather, so that all that one commit gives rise to is one write."""
        if not self._unwritten:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unwritten.append(data)

    def _flush(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        if self._transport.is_closing():
            return
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self.end("it does not read the messages that it has subscribed to")
        else:
            self._transport.write(b"".join(unwritten))
