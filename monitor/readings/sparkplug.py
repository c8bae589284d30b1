"""A Sparkplug B edge node as its host sees it: births, aliases, sequence and death.

A node sends a metric only when it changes. So silence about a metric means something only while
the sequence is unbroken, and an alias only while no birth can have been missed.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.readings.protobuf import Metric, Payload

_NUMBERED = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH")
KINDS = (*_NUMBERED, "NDEATH")
UNTYPED = "without a birth, it is not known whether its integer is signed"


class Value(NamedTuple):
    """Stored as a list while it is held, so fields may be added only at the end."""

    order: int
    """When it was true, in milliseconds. Those that belong together have the same."""
    timestamp: int | None
    device: str
    name: str
    value: Any
    fault: str | None
    kind: str
    """birth, live or historical."""
    message: int


@dataclass
class Heard:
    values: list[Value] = field(default_factory=list)
    broken: str | None = None
    """Why what was known of the whole node no longer stands."""
    unknown: bool = False
    """Whether a birth is needed to understand it."""


@dataclass
class Node:
    """Stored, so fields may be added but not renamed."""

    seq: int | None = None
    mark: str = ""
    birth: Any = None
    """The bdSeq of its session."""
    aliases: dict[str, dict[str, str | None]] = field(default_factory=dict)
    """By device, with "" for the node, for the metrics that the plan uses."""
    types: dict[str, dict[str, int]] = field(default_factory=dict)
    messages: int = 0
    counted_to: dict[str, int] = field(default_factory=dict)
    """By device, the latest `Value.order` that has been counted."""
    held: int = 0
    """Messages that wait for backfill to end."""
    wake: int = 0

    def hear(
        self, kind: str, device: str, payload: Payload, mark: str, wanted: Collection[str]
    ) -> Heard | None:
        """None for a repeat, or for the death of an earlier session."""
        heard = Heard()
        session = next((m.raw for m in payload.metrics if m.name == "bdSeq"), None)
        if kind == "NDEATH":
            if None not in (session, self.birth) and session != self.birth:
                return None
            self.seq, self.aliases = None, {}
            return Heard(broken="it has gone offline")
        if mark == self.mark and self.seq is not None:
            return None
        if kind == "NBIRTH":
            self.birth, self.aliases = session, {}
        elif self.seq is not None and payload.seq != (self.seq + 1) % 256:
            heard.broken = f"messages are missing: seq {payload.seq} came after {self.seq}"
            heard.unknown, self.aliases = True, {}
        self.seq, self.mark = payload.seq, mark
        self.messages += 1
        if kind == "DDEATH":
            self.aliases.pop(device, None)
        elif wanted:
            if kind.endswith("BIRTH"):
                self._declare(device, payload.metrics, wanted)
            heard.unknown |= device not in self.aliases
            heard.values = self._values(kind, device, payload, wanted)
        return heard

    def _declare(self, device: str, metrics: list[Metric], wanted: Collection[str]) -> None:
        used = [m for m in metrics if f"{m.name}{m.member}" in wanted]
        self.aliases[device] = {str(m.alias): m.name for m in used if m.alias is not None}
        self.types[device] = {f"{m.name}{m.member}": m.datatype for m in used}

    def _values(
        self, kind: str, device: str, payload: Payload, wanted: Collection[str]
    ) -> list[Value]:
        aliases, types = self.aliases.get(device, {}), self.types.get(device, {})
        named = [
            (name, m)
            for m in payload.metrics
            if (name := f"{m.name or aliases.get(str(m.alias))}{m.member}") in wanted
        ]
        # A gateway reads the age and the value a moment apart, and means them together.
        series = max(Counter((n, m.historical) for n, m in named).values(), default=0) > 1
        latest = {
            old: max((m.timestamp or 0 for _, m in named if m.historical == old), default=0)
            for old in (False, True)
        }
        values = []
        for name, m in named:
            role = "historical" if m.historical else "birth" if "BIRTH" in kind else "live"
            # A birth's metrics are dated from their last change, but are true as it is sent.
            own = None if role == "birth" else m.timestamp
            order = own if series else latest[m.historical] if own else None
            value = m.value(datatype := m.datatype or types.get(name, 0))
            fault = m.fault or (UNTYPED if not datatype and m.may_be_negative else None)
            timestamp = own or payload.timestamp or m.timestamp
            when = order or timestamp or 0, timestamp
            values.append(Value(*when, device, name, value, fault, role, self.messages))
        return values
