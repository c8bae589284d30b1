"""Sparkplug B's wire format: the fields that readings need. Protobuf skips the others."""

import zlib
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

MAX_UNPACKED_BYTES = 8 << 20

_MESSAGES = {
    "Payload": "timestamp:1:uint64 metrics:2:Metric* seq:3:uint64 uuid:4:bytes body:5:bytes",
    "Metric": "name:1:bytes alias:2:uint64 timestamp:3:uint64 datatype:4:uint32 historical:5:bool "
    "null:7:bool properties:9:Properties int:10:uint32 long:11:uint64 float:12:float "
    "double:13:double boolean:14:bool string:15:bytes template:18:Template",
    "Properties": "keys:1:bytes* values:2:Property*",
    "Property": "int:3:uint32 long:4:uint64",
    "Template": "metrics:2:Metric* definition:5:bool",
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by datatype
_BOOLEAN = 11
_GOOD_QUALITY = range(192, 220)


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
        if type(self.raw) is int and (bits := _SIGNED_BITS.get(datatype)):
            return (self.raw + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
        return self.raw

    @property
    def may_be_negative(self) -> bool:
        return type(self.raw) is int and self.raw.bit_length() in _SIGNED_BITS.values()

    @property
    def fault(self) -> str | None:
        if self.quality is not None and self.quality not in _GOOD_QUALITY:
            return f"its quality is {self.quality}"
        return "it has no value" if self.raw is None else None


class Payload(NamedTuple):
    timestamp: int | None
    seq: int | None
    metrics: list[Metric]


@cache
def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for name, spelled in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for key, number, kind in (item.split(":") for item in spelled.split()):
            label = kinds.LABEL_REPEATED if kind.endswith("*") else kinds.LABEL_OPTIONAL
            entry = message.field.add(name=key, number=int(number), label=label)
            if (kind := kind.rstrip("*")) in _MESSAGES:
                entry.type, entry.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                entry.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(data: bytes) -> Payload:
    """Raises `ValueError`."""
    try:
        outer = message = _payload_class().FromString(data)
        if outer.uuid == b"SPBV1.0_COMPRESSED":
            unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)  # gzip or deflate
            unpacked = unpacker.decompress(outer.body, MAX_UNPACKED_BYTES)
            if not unpacker.eof:
                raise ValueError(f"it is cut short, or unpacks past {MAX_UNPACKED_BYTES:,} bytes")
            message = _payload_class().FromString(unpacked)
    except (DecodeError, zlib.error):
        raise ValueError("it is not a Sparkplug B payload") from None
    seq = _given(message, "seq") if message.HasField("seq") else _given(outer, "seq")
    return Payload(_given(message, "timestamp"), seq, list(_metrics(message.metrics, None)))


def _given(message: Any, *keys: str) -> Any:
    return next((getattr(message, key) for key in keys if message.HasField(key)), None)


def _metrics(messages: Sequence[Any], parent: Metric | None) -> Iterator[Metric]:
    for m in messages:
        name = m.name.decode(errors="replace") or None
        properties = dict(zip(m.properties.keys, m.properties.values, strict=False))
        quality = (
            _given(properties[b"Quality"], "int", "long") if b"Quality" in properties else None
        )
        metric = Metric(
            parent.name if parent else name,
            parent.alias if parent else _given(m, "alias"),
            f"{parent.member}/{name}" if parent else "",
            _given(m, "timestamp") or (parent.timestamp if parent else None),
            m.datatype,
            m.historical or bool(parent and parent.historical),
            None if m.null else _raw(m),
            parent.quality if parent and quality is None else quality,
        )
        if not m.HasField("template"):
            yield metric
        elif not m.template.definition:
            yield from _metrics(m.template.metrics, metric)


def _raw(metric: Any) -> Any:
    value = _given(metric, "int", "long", "float", "double", "boolean", "string")
    if isinstance(value, bytes):
        return value.decode(errors="replace")[:200]
    if isinstance(value, float):
        # The shortest decimal, or 0.8 in 32 bits would be above a limit of 0.8.
        exact = Decimal(str(np.float32(value)) if metric.HasField("float") else repr(value))
        return exact if exact.is_finite() else None
    return value


def rebirth_request(timestamp: int) -> bytes:
    message = _payload_class()(timestamp=timestamp)
    name = b"Node Control/Rebirth"
    message.metrics.add(name=name, timestamp=timestamp, datatype=_BOOLEAN, boolean=True)
    return bytes(message.SerializeToString())
