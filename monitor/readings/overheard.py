"""A bounded sample of what is published, taken before any plan says how to read it."""

from dataclasses import dataclass, field
from typing import Any

from monitor.common import codec
from monitor.readings import plain, protobuf
from monitor.schema.mapping import SPARKPLUG, Device

MAX_TOPICS = 200
_MAX_MESSAGES = 20_000
_MAX_KEPT_BYTES = 2_000_000
_MAX_PAYLOAD_BYTES = 100_000
_MAX_TOPIC_LENGTH = 500
_PAYLOADS_KEPT = 20
"""For each topic. Several units may take turns on one."""
_MAX_SHOWN_LENGTH = 300

UNREADABLE: Any = object()


@dataclass
class OverheardTopic:
    count: int = 0
    retained_count: int = 0
    payloads: list[bytes] = field(default_factory=list)
    """The first few, without any that were too large."""


class Overheard:
    def __init__(self) -> None:
        self.topics: dict[str, OverheardTopic] = {}
        self.has_more_topics = False
        self._count = self._kept_bytes = 0

    @property
    def is_full(self) -> bool:
        """If so, listening on would only take time from other work."""
        return self._count >= _MAX_MESSAGES

    def add(self, topic: str, payload: bytes, retained: bool) -> None:
        self._count += 1
        if not payload or len(topic) > _MAX_TOPIC_LENGTH:  # an empty one clears what is retained
            return
        if topic not in self.topics and len(self.topics) >= MAX_TOPICS:
            self.has_more_topics = True
            return
        heard = self.topics.setdefault(topic, OverheardTopic())
        heard.count += 1
        heard.retained_count += retained
        room = min(_MAX_KEPT_BYTES - self._kept_bytes, _MAX_PAYLOAD_BYTES)
        if len(heard.payloads) < _PAYLOADS_KEPT and len(payload) <= room:
            heard.payloads.append(payload)
            self._kept_bytes += len(payload)

    def documents(self, topic: str) -> list[Any]:
        """Its payloads, decoded. A Sparkplug one becomes a table of its metrics, by name."""
        payloads = self.topics[topic].payloads
        if not is_sparkplug(topic):
            return list(map(_plain_document, payloads))
        declared = self._declared_metrics(Device.of(topic))
        return [_sparkplug_document(payload, declared) for payload in payloads]

    def _declared_metrics(self, device: Device) -> dict[tuple[int | None, str], protobuf.Metric]:
        """By alias and member, those of any birth that was heard."""
        kind = "DBIRTH" if device.name else "NBIRTH"
        levels = SPARKPLUG, device.group, kind, device.node, device.name
        births = self.topics.get("/".join(filter(None, levels)), OverheardTopic())
        metrics = (metric for birth in births.payloads[-1:] for metric in _metrics(birth) or ())
        return {(m.alias, m.member): m for m in metrics if m.alias is not None}

    def texts(self, topic: str, most: int) -> list[str]:
        """Its first payloads, short and safe to print."""
        payloads = self.topics[topic].payloads[:most]
        documents = self.documents(topic) if is_sparkplug(topic) else [UNREADABLE] * len(payloads)
        texts = (
            _as_text(payload) if document is UNREADABLE else codec.dumps(document)
            for payload, document in zip(payloads, documents, strict=False)
        )
        return [
            printable(text[:_MAX_SHOWN_LENGTH]) + "…" * (len(text) > _MAX_SHOWN_LENGTH)
            for text in texts
        ]


UNNAMED_METRIC = "alias "
"""Begins what stands for the name of a Sparkplug metric whose birth was not heard."""


def is_sparkplug(topic: str) -> bool:
    try:
        return bool(Device.of(topic))
    except ValueError:
        return False


def printable(text: str) -> str:
    """With an escape for each control character, which could otherwise drive a terminal."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def _as_text(payload: bytes) -> str:
    try:
        return " ".join(line.strip() for line in payload.decode("utf-8-sig").splitlines())
    except UnicodeDecodeError:
        return f"{len(payload):,} bytes that are not text: {payload[:24].hex(' ')}"


def _plain_document(payload: bytes) -> Any:
    try:
        return plain.decode(payload)
    except ValueError:
        return UNREADABLE


def _metrics(payload: bytes) -> list[protobuf.Metric] | None:
    try:
        return protobuf.decode(payload).metrics
    except ValueError:
        return None


def _sparkplug_document(
    payload: bytes, declared: dict[tuple[int | None, str], protobuf.Metric]
) -> Any:
    if (metrics := _metrics(payload)) is None:
        return UNREADABLE
    document = {}
    for metric in metrics:
        at_birth = declared.get((metric.alias, metric.member), metric)
        name = metric.name or at_birth.name or f"{UNNAMED_METRIC}{metric.alias}"
        document[name + metric.member] = metric.value(metric.datatype or at_birth.datatype)
    return document
