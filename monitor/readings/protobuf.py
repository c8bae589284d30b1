"""Sparkplug B's wire format.

Only the fields that readings need are declared, since protobuf skips the others. They are declared
here at run time, so there is no generated code to keep in step with the protobuf library.
"""

import zlib
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from monitor.schema.scalars import OPC_GOOD_QUALITY

MAX_UNPACKED_BYTES = 8 << 20

_MAX_TEXT_LENGTH = 200
_GZIP_OR_DEFLATE = zlib.MAX_WBITS | 32

# Sparkplug's numbers for its datatypes
_BITS_OF_SIGNED_DATATYPE = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN_DATATYPE = 11

_Proto = descriptor_pb2.FieldDescriptorProto


class _WireField(NamedTuple):
    name: str
    number: int
    type: Any
    """One of protobuf's scalar types, or the name of a message."""
    repeated: bool = False


_MESSAGES = {
    "Payload": [
        _WireField("timestamp", 1, _Proto.TYPE_UINT64),
        _WireField("metrics", 2, "Metric", repeated=True),
        _WireField("seq", 3, _Proto.TYPE_UINT64),
        _WireField("uuid", 4, _Proto.TYPE_BYTES),
        _WireField("body", 5, _Proto.TYPE_BYTES),
    ],
    "Metric": [
        _WireField("name", 1, _Proto.TYPE_BYTES),
        _WireField("alias", 2, _Proto.TYPE_UINT64),
        _WireField("timestamp", 3, _Proto.TYPE_UINT64),
        _WireField("datatype", 4, _Proto.TYPE_UINT32),
        _WireField("historical", 5, _Proto.TYPE_BOOL),
        _WireField("null", 7, _Proto.TYPE_BOOL),
        _WireField("properties", 9, "Properties"),
        _WireField("int", 10, _Proto.TYPE_UINT32),
        _WireField("long", 11, _Proto.TYPE_UINT64),
        _WireField("float", 12, _Proto.TYPE_FLOAT),
        _WireField("double", 13, _Proto.TYPE_DOUBLE),
        _WireField("boolean", 14, _Proto.TYPE_BOOL),
        _WireField("string", 15, _Proto.TYPE_BYTES),
        _WireField("template", 18, "Template"),
    ],
    "Properties": [
        _WireField("keys", 1, _Proto.TYPE_BYTES, repeated=True),
        _WireField("values", 2, "Property", repeated=True),
    ],
    "Property": [
        _WireField("int", 3, _Proto.TYPE_UINT32),
        _WireField("long", 4, _Proto.TYPE_UINT64),
    ],
    "Template": [
        _WireField("metrics", 2, "Metric", repeated=True),
        _WireField("definition", 5, _Proto.TYPE_BOOL),
    ],
}


class Metric(NamedTuple):
    name: str | None
    alias: int | None
    member: str
    """Its path within a template, from a slash. Empty for an ordinary metric."""
    timestamp: int | None
    datatype: int
    historical: bool
    raw: Any
    quality: int | None

    def value(self, datatype: int) -> Any:
        """A data message leaves out the datatype, and signed integers travel as unsigned."""
        bits = _BITS_OF_SIGNED_DATATYPE.get(datatype)
        if bits and type(self.raw) is int:
            half = 1 << (bits - 1)
            return (self.raw + half) % (2 * half) - half  # two's complement
        return self.raw

    @property
    def may_be_negative(self) -> bool:
        """Whether its highest bit would be the sign of some signed datatype."""
        return type(self.raw) is int and self.raw.bit_length() in _BITS_OF_SIGNED_DATATYPE.values()

    @property
    def fault(self) -> str | None:
        if self.quality is not None and self.quality not in OPC_GOOD_QUALITY:
            return f"its quality is {self.quality}"
        return "it has no value" if self.raw is None else None


class Payload(NamedTuple):
    timestamp: int | None
    seq: int | None
    metrics: list[Metric]


@cache
def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field in fields:
            label = _Proto.LABEL_REPEATED if field.repeated else _Proto.LABEL_OPTIONAL
            declared = message.field.add(name=field.name, number=field.number, label=label)
            if isinstance(field.type, str):
                declared.type = _Proto.TYPE_MESSAGE
                declared.type_name = f".{field.type}"
            else:
                declared.type = field.type
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(data: bytes) -> Payload:
    """Raises `ValueError`."""
    try:
        outer = message = _payload_class().FromString(data)
        if outer.uuid == b"SPBV1.0_COMPRESSED":
            unpacker = zlib.decompressobj(_GZIP_OR_DEFLATE)
            unpacked = unpacker.decompress(outer.body, MAX_UNPACKED_BYTES)
            if not unpacker.eof:
                raise ValueError(f"it is cut short, or unpacks past {MAX_UNPACKED_BYTES:,} bytes")
            message = _payload_class().FromString(unpacked)
    except (DecodeError, zlib.error):
        raise ValueError("it is not a Sparkplug B payload") from None
    # A compressed payload may have its sequence number inside or outside.
    numbered = message if message.HasField("seq") else outer
    return Payload(
        timestamp=message.timestamp if message.HasField("timestamp") else None,
        seq=numbered.seq if numbered.HasField("seq") else None,
        metrics=list(_metrics(message.metrics, parent=None)),
    )


def _metrics(messages: Sequence[Any], parent: Metric | None) -> Iterator[Metric]:
    """The metrics, with each instance of a template replaced by its members."""
    for message in messages:
        metric = Metric(
            name=message.name.decode(errors="replace") or None,
            alias=message.alias if message.HasField("alias") else None,
            member="",
            timestamp=message.timestamp or None,
            datatype=message.datatype,
            historical=message.historical,
            raw=None if message.null else _raw_value(message),
            quality=_quality(message),
        )
        if parent:
            metric = _as_member(metric, parent)
        if not message.HasField("template"):
            yield metric
        elif not message.template.definition:
            yield from _metrics(message.template.metrics, parent=metric)


def _as_member(metric: Metric, parent: Metric) -> Metric:
    """A member goes by its template's name and alias, and inherits what it does not state."""
    return Metric(
        name=parent.name,
        alias=parent.alias,
        member=f"{parent.member}/{metric.name}",
        timestamp=metric.timestamp or parent.timestamp,
        datatype=metric.datatype,
        historical=metric.historical or parent.historical,
        raw=metric.raw,
        quality=parent.quality if metric.quality is None else metric.quality,
    )


def _quality(metric: Any) -> int | None:
    properties = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
    return _integer(properties[b"Quality"]) if b"Quality" in properties else None


def _integer(message: Any) -> int | None:
    if message.HasField("int"):
        return int(message.int)
    return int(message.long) if message.HasField("long") else None


def _raw_value(metric: Any) -> Any:
    if (integer := _integer(metric)) is not None:
        return integer
    if metric.HasField("float"):
        # The shortest decimal for 32 bits. Otherwise 0.8 would be above a limit of 0.8.
        return _finite(str(np.float32(metric.float)))
    if metric.HasField("double"):
        return _finite(repr(metric.double))
    if metric.HasField("boolean"):
        return metric.boolean
    if metric.HasField("string"):
        return metric.string.decode(errors="replace")[:_MAX_TEXT_LENGTH]
    return None


def _finite(digits: str) -> Decimal | None:
    number = Decimal(digits)
    return number if number.is_finite() else None


def rebirth_request(timestamp: int) -> bytes:
    message = _payload_class()(timestamp=timestamp)
    name = b"Node Control/Rebirth"
    message.metrics.add(name=name, timestamp=timestamp, datatype=_BOOLEAN_DATATYPE, boolean=True)
    return bytes(message.SerializeToString())
