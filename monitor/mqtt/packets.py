"""The bytes of MQTT 3.1.1 that a broker reads and writes. Section numbers are the standard's."""

import re
from typing import NamedTuple

CONNECT, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 1, 3, 4, 5, 6, 7
SUBSCRIBE, UNSUBSCRIBE, UNSUBACK, PINGREQ, DISCONNECT = 8, 10, 11, 12, 14

ACCEPTED, NOT_AUTHORISED = b"\x20\x02\x00\x00", b"\x20\x02\x00\x05"
OTHER_VERSION, NOT_VERSION_5 = b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00"
PINGRESP = b"\xd0\x00"
REFUSED_FILTER = 0x80

_VERSIONS = {("MQTT", 4), ("MQIsdp", 3)}
_FROM_A_BRIDGE = 0x80
"""Mosquitto sets this bit of the version."""
_MOST_LEVELS = 100
_FILTER = re.compile(r"(?:(?:[^/+#\x00]*|\+)/)*(?:[^/+#\x00]*|\+|#)")
# A length has up to four bytes, lowest first. Each has seven bits of the number, and a top bit that
# says whether another follows (2.2.3).
_LENGTH_BITS, _MORE_FOLLOWS = 0x7F, 0x80


class MalformedError(ValueError):
    """It says what is wrong with the packet."""


class VersionError(Exception):
    def __init__(self, version: int) -> None:
        self.version = version


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    duplicate: bool = False


class Hello(NamedTuple):
    """What a CONNECT says."""

    client_id: str
    keep_alive: int
    will: Publication | None
    username: str | None
    password: str | None


def extent(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends. None if its length has not come."""
    length, at = 0, start + 1
    for shift in (0, 7, 14, 21):
        if at >= len(data):
            return None
        digit, at = data[at], at + 1
        length |= (digit & _LENGTH_BITS) << shift
        if not digit & _MORE_FOLLOWS:
            return at, at + length
    raise MalformedError("a packet's length has more than four bytes")


class _Fields:
    """Reads a body from left to right."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    @property
    def has_more(self) -> bool:
        return self._at < len(self._body)

    def take(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._body):
            raise MalformedError("a packet ends too soon")
        return self._body[self._at - count : self._at]

    def number(self, size: int = 2) -> int:
        return int.from_bytes(self.take(size))

    def binary(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        return self.binary().decode(errors="replace")


def read_hello(body: bytes) -> Hello:
    """Section 3.1. Raises `VersionError` or `MalformedError`."""
    fields = _Fields(body)
    protocol, version = fields.text(), fields.number(1) & ~_FROM_A_BRIDGE
    if (protocol, version) not in _VERSIONS:
        raise VersionError(version)
    flags, keep_alive, client_id = fields.number(1), fields.number(), fields.text()
    has_username, has_password, has_will = flags & 0x80, flags & 0x40, flags & 0x04
    will = None
    if has_will:
        qos, retain = min(flags >> 3 & 3, 2), bool(flags & 0x20)
        will = Publication(_topic(fields.binary()), fields.binary(), qos, retain)
    username = fields.text() if has_username else None
    return Hello(client_id, keep_alive, will, username, fields.text() if has_password else None)


def read_publication(header: int, body: bytes) -> tuple[Publication, bytes]:
    """Section 3.3. With it comes the packet's id, which is empty at QoS 0."""
    qos, topic_end = header >> 1 & 3, 2 + int.from_bytes(body[:2])
    payload_start = topic_end + 2 if qos else topic_end
    if qos == 3 or payload_start > len(body):
        raise MalformedError("a publish is malformed")
    topic, retain, duplicate = _topic(body[2:topic_end]), bool(header & 1), bool(header & 8)
    publication = Publication(topic, body[payload_start:], qos, retain, duplicate)
    return publication, body[topic_end:payload_start]


def _topic(written: bytes) -> str:
    try:
        topic = written.decode()
    except UnicodeDecodeError:
        raise MalformedError("a topic is not UTF-8") from None
    if not topic or "+" in topic or "#" in topic or "\x00" in topic:
        raise MalformedError("a topic is empty, or has a wildcard or a NUL in it")
    return topic


def read_filters(body: bytes, with_qos: bool) -> list[tuple[str, int]]:
    """Those of a SUBSCRIBE (3.8), or without their QoS those of an UNSUBSCRIBE (3.10)."""
    fields, filters = _Fields(body), []
    fields.number()
    while fields.has_more:
        filters.append((fields.text(), fields.number(1) if with_qos else 0))
    return filters


def is_filter(text: str) -> bool:
    return bool(text) and text.count("/") < _MOST_LEVELS and _FILTER.fullmatch(text) is not None


def _packet(header: int, body: bytes) -> bytes:
    start, length = bytearray([header]), len(body)
    while length > _LENGTH_BITS:
        start.append(length & _LENGTH_BITS | _MORE_FOLLOWS)
        length >>= 7
    start.append(length)
    return bytes(start) + body


def answer(kind: int, packet_id: bytes) -> bytes:
    """For the kinds of packet that hold only an id."""
    return bytes((kind << 4, 2)) + packet_id


def subscribed(packet_id: bytes, granted: list[int]) -> bytes:
    return _packet(0x90, packet_id + bytes(granted))


def published(topic: str, payload: bytes, packet_id: int, retain: bool) -> bytes:
    """At QoS 1, or at QoS 0 if the id is 0."""
    name, number = topic.encode(), packet_id.to_bytes(2) if packet_id else b""
    header = PUBLISH << 4 | bool(packet_id) << 1 | retain
    return _packet(header, b"".join((len(name).to_bytes(2), name, number, payload)))
