"""A Sparkplug B edge node as its host sees it: births, aliases, sequence and death.

How it works
------------
A *node* is a gateway, which may have *devices* behind it. Each begins with a *birth* message
(NBIRTH or DBIRTH) that lists its metrics, with their values, datatypes and numeric *aliases*. Data
messages (NDATA, DDATA) then carry only the metrics that have changed, often by alias alone. A
*death* (NDEATH, DDEATH) says that it has gone offline.

All of a node's messages but NDEATH share one sequence number, `seq`. Silence about a metric shows
that it has not changed only while that sequence is unbroken. After a gap a birth may have been
missed too, so the aliases are forgotten until the next one.

The broker sends NDEATH on the node's behalf, perhaps after the node has connected again. The metric
`bdSeq` numbers the node's sessions, so that such a late death can be ignored.

`Node.take` applies these rules to one message, and gives the values that the plan uses. `host`
decides when they are counted.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypedDict

from monitor.readings.protobuf import Metric, Payload

MESSAGE_TYPES = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH", "NDEATH")
BIRTHS = ("NBIRTH", "DBIRTH")
WITH_VALUES = (*BIRTHS, "NDATA", "DDATA")
UNKNOWN_SIGN = "without a birth, it is not known whether its integer is signed"

_SEQ_MODULUS = 256

Origin = Literal["birth", "live", "historical"]
"""A historical value is backfill: the node stored it during an outage."""


class MetricValue(NamedTuple):
    """It is stored as a list while it is held, so fields may be added only at the end."""

    moment: int
    """When it was true, in milliseconds, for sorting. Values that belong together share one."""
    timestamp: int | None
    device: str
    name: str
    value: Any
    fault: str | None
    origin: Origin
    message_number: int


@dataclass
class NodeUpdate:
    """What one message means."""

    values: list[MetricValue] = field(default_factory=list)
    interruption: str | None = None
    """Why what was known of the whole node no longer stands."""
    needs_birth: bool = False


class StoredNode(TypedDict):
    """A released format, so no key may be renamed. `Node.to_stored` shows what each holds."""

    seq: int | None
    mark: str
    birth: Any
    aliases: dict[str, dict[str, str | None]]
    types: dict[str, dict[str, int]]
    messages: int
    counted_to: dict[str, int]
    held: int
    wake: int


@dataclass
class Node:
    """What is known of a node. Its tables are by device, with "" for the node itself."""

    seq: int | None = None
    last_fingerprint: str = ""
    session: Any = None
    """The bdSeq of its latest birth."""
    aliases: dict[str, dict[str, str | None]] = field(default_factory=dict)
    """Names by alias, for the metrics that the plan uses."""
    datatypes: dict[str, dict[str, int]] = field(default_factory=dict)
    message_count: int = 0
    counted_to: dict[str, int] = field(default_factory=dict)
    """The latest `MetricValue.moment` that has been counted."""
    held_count: int = 0
    """How many messages are waiting for backfill to end."""
    wake_ticket: int = 0
    """The number of the latest request to be woken."""

    def to_stored(self) -> StoredNode:
        return {
            "seq": self.seq,
            "mark": self.last_fingerprint,
            "birth": self.session,
            "aliases": self.aliases,
            "types": self.datatypes,
            "messages": self.message_count,
            "counted_to": self.counted_to,
            "held": self.held_count,
            "wake": self.wake_ticket,
        }

    @classmethod
    def from_stored(cls, given: StoredNode) -> Self:
        """A key that an earlier release did not store takes its default."""
        defaults = cls().to_stored()
        if unknown := given.keys() - defaults.keys():
            raise TypeError(f"unknown keys in a node's state: {sorted(unknown)}")
        stored = defaults | given
        return cls(
            seq=stored["seq"],
            last_fingerprint=stored["mark"],
            session=stored["birth"],
            aliases=stored["aliases"],
            datatypes=stored["types"],
            message_count=stored["messages"],
            counted_to=stored["counted_to"],
            held_count=stored["held"],
            wake_ticket=stored["wake"],
        )

    def take(
        self,
        message_type: str,
        device: str,
        payload: Payload,
        fingerprint: str,
        wanted: Collection[str],
    ) -> NodeUpdate | None:
        """`wanted` names the device's metrics that the plan uses.

        Returns None for a repeat, or for the death of an earlier session.
        """
        session = next((metric.raw for metric in payload.metrics if metric.name == "bdSeq"), None)
        if message_type == "NDEATH":
            if session is not None and self.session is not None and session != self.session:
                return None
            self.seq = None
            self.aliases = {}
            return NodeUpdate(interruption="it has gone offline")
        if fingerprint == self.last_fingerprint and self.seq is not None:
            return None
        update = NodeUpdate()
        if message_type == "NBIRTH":
            self.session = session
            self.aliases = {}
        elif self.seq is not None and payload.seq != (self.seq + 1) % _SEQ_MODULUS:
            update.interruption = f"messages are missing: seq {payload.seq} came after {self.seq}"
            update.needs_birth = True
            self.aliases = {}
        self.seq = payload.seq
        self.last_fingerprint = fingerprint
        self.message_count += 1
        if message_type == "DDEATH":
            self.aliases.pop(device, None)
        elif wanted:
            is_birth = message_type in BIRTHS
            if is_birth:
                self._declare(device, payload.metrics, wanted)
            if device not in self.aliases:
                update.needs_birth = True
            update.values = self._values(is_birth, device, payload, wanted)
        return update

    def _declare(self, device: str, metrics: list[Metric], wanted: Collection[str]) -> None:
        aliases: dict[str, str | None] = {}
        datatypes: dict[str, int] = {}
        for metric in metrics:
            name = f"{metric.name}{metric.member}"
            if name in wanted:
                datatypes[name] = metric.datatype
                if metric.alias is not None:
                    aliases[str(metric.alias)] = metric.name
        self.aliases[device] = aliases
        self.datatypes[device] = datatypes

    def _values(
        self, is_birth: bool, device: str, payload: Payload, wanted: Collection[str]
    ) -> list[MetricValue]:
        aliases, datatypes = self.aliases.get(device, {}), self.datatypes.get(device, {})
        named: list[tuple[str, Metric]] = []
        for metric in payload.metrics:
            name = f"{metric.name or aliases.get(str(metric.alias))}{metric.member}"
            if name in wanted:
                named.append((name, metric))

        # A gateway reads the age and the value a moment apart, and means them together. So they
        # all take the latest of their timestamps, with backfill apart from the rest. But a message
        # that has one metric several times is a series, in which each keeps its own timestamp.
        occurrences = Counter((name, metric.historical) for name, metric in named)
        is_series = len(occurrences) < len(named)
        latest_by_historical = {False: 0, True: 0}
        for _, metric in named:
            so_far = latest_by_historical[metric.historical]
            latest_by_historical[metric.historical] = max(so_far, metric.timestamp or 0)

        values = []
        for name, metric in named:
            origin = _origin(metric, is_birth)
            # A birth's metrics are dated from their last change, but are true as it is sent.
            if origin == "birth" or not metric.timestamp:
                timestamp = payload.timestamp or metric.timestamp
                moment = timestamp or 0
            else:
                timestamp = metric.timestamp
                moment = timestamp if is_series else latest_by_historical[metric.historical]
            datatype = metric.datatype or datatypes.get(name, 0)
            fault = metric.fault
            if not fault and not datatype and metric.may_be_negative:
                fault = UNKNOWN_SIGN
            value = metric.value(datatype)
            values.append(
                MetricValue(
                    moment, timestamp, device, name, value, fault, origin, self.message_count
                )
            )
        return values


def _origin(metric: Metric, is_birth: bool) -> Origin:
    if metric.historical:
        return "historical"
    return "birth" if is_birth else "live"
