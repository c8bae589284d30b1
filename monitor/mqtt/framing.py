"""A bound on what one client can make the embedded broker hold."""

import asyncio
from collections.abc import Awaitable, Callable
from io import BytesIO

from amqtt.adapters import ReaderAdapter

from monitor.mqtt.authoriser import Visitor

MAX_PACKET_BYTES = 1 << 20
"""Well above the limit on messages, so that a packet cut to this is still seen to be too large."""


class BoundedReader(ReaderAdapter):
    """Hands amqtt whole packets, each cut to `MAX_PACKET_BYTES`, and only when there is room.

    amqtt would otherwise buffer the 256 MiB that MQTT allows, and read on while the disk is full.
    """

    def __init__(
        self,
        stream: asyncio.StreamReader,
        room: Callable[[], Awaitable[None]],
        hang_up: Callable[[], None],
    ) -> None:
        self._stream, self._room, self.hang_up = stream, room, hang_up
        self._packet = BytesIO()
        self._left = 0
        self.certified: str | None = None
        """The common name in the client's certificate."""
        self.visitor: Visitor | None = None
        self._next: asyncio.Task[bytes] | None = None

    async def read(self, n: int = -1) -> bytes:
        if n and not self._left:
            # amqtt cancels a read that outlasts the keep-alive. The packet must survive that.
            self._next = self._next or asyncio.create_task(self._read_packet())
            packet = await asyncio.shield(self._next)
            self._packet, self._left, self._next = BytesIO(packet), len(packet), None
        data = self._packet.read(n)
        self._left -= len(data)
        if len(data) < n:
            raise asyncio.IncompleteReadError(data, n)
        return data

    async def _read_packet(self) -> bytes:
        """Empty when the client has gone, or has sent something that is not MQTT."""
        await self._room()
        try:
            kind, length = await self._stream.readexactly(1), 0
            for shift in (0, 7, 14, 21):
                (digit,) = await self._stream.readexactly(1)
                length |= (digit & 0x7F) << shift
                if digit < 0x80:
                    break
            else:
                return b""
            body = await self._stream.readexactly(min(length, MAX_PACKET_BYTES))
            for start in range(len(body), length, MAX_PACKET_BYTES):
                await self._stream.readexactly(min(length - start, MAX_PACKET_BYTES))
        except (asyncio.IncompleteReadError, OSError):
            return b""
        return kind + _remaining_length(len(body)) + body

    def feed_eof(self) -> None:
        self._stream.feed_eof()


def _remaining_length(length: int) -> bytes:
    rest, digit = divmod(length, 0x80)
    return bytes([digit | 0x80]) + _remaining_length(rest) if rest else bytes([digit])
