"""A bound on what one client can make the embedded broker hold."""

import asyncio
from collections.abc import Awaitable, Callable
from io import BytesIO

from amqtt.adapters import ReaderAdapter

from monitor.mqtt.authoriser import Visitor

MAX_PACKET_BYTES = 1 << 20
"""Well above the limit on messages, so that a packet cut to this is still seen to be too large."""

# MQTT gives a packet's length in up to four bytes, lowest first. Each has seven bits of the number,
# and a top bit that says whether another follows.
_LENGTH_BITS = 0x7F
_MORE_FOLLOWS = 0x80


class BoundedReader(ReaderAdapter):
    """Hands amqtt whole packets, each cut to `MAX_PACKET_BYTES`, and only when there is room.

    amqtt would otherwise buffer the 256 MiB that MQTT allows, and read on while the disk is full.
    """

    def __init__(
        self,
        stream: asyncio.StreamReader,
        wait_for_room: Callable[[], Awaitable[None]],
        hang_up: Callable[[], None],
    ) -> None:
        self._stream, self._wait_for_room, self.hang_up = stream, wait_for_room, hang_up
        self._packet = BytesIO()
        self._unread = 0
        self.certificate_name: str | None = None
        """The common name in the client's certificate."""
        self.visitor: Visitor | None = None
        self._reading: asyncio.Task[bytes] | None = None

    async def read(self, n: int = -1) -> bytes:
        if n and not self._unread:
            # amqtt cancels a read that outlasts the keep-alive. The packet must survive that.
            self._reading = self._reading or asyncio.create_task(self._read_packet())
            packet = await asyncio.shield(self._reading)
            self._packet, self._unread, self._reading = BytesIO(packet), len(packet), None
        data = self._packet.read(n)
        self._unread -= len(data)
        if len(data) < n:
            raise asyncio.IncompleteReadError(data, n)
        return data

    async def _read_packet(self) -> bytes:
        """Empty when the client has gone, or has sent something that is not MQTT."""
        await self._wait_for_room()
        try:
            kind, length = await self._stream.readexactly(1), 0
            for shift in (0, 7, 14, 21):
                (digit,) = await self._stream.readexactly(1)
                length |= (digit & _LENGTH_BITS) << shift
                if not digit & _MORE_FOLLOWS:
                    break
            else:
                return b""
            body = await self._stream.readexactly(min(length, MAX_PACKET_BYTES))
            for start in range(len(body), length, MAX_PACKET_BYTES):  # discard the rest
                await self._stream.readexactly(min(length - start, MAX_PACKET_BYTES))
        except (asyncio.IncompleteReadError, OSError):
            return b""
        return kind + _encode_length(len(body)) + body

    def feed_eof(self) -> None:
        self._stream.feed_eof()


def _encode_length(length: int) -> bytes:
    digit, rest = length & _LENGTH_BITS, length >> 7
    if not rest:
        return bytes([digit])
    return bytes([digit | _MORE_FOLLOWS]) + _encode_length(rest)
