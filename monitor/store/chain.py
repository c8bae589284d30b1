"""Entries of the audit log, and the hash that ties each to all those before it."""

from hashlib import sha256
from typing import NamedTuple

from monitor import codec
from monitor.codec import Json

GENESIS = "0" * 64
KINDS = (
    "plan",
    "event",
    "heartbeats",
    "refusal",
    "evaluation",
    "decision",
    "action",
    "draw",
    "alert",
    "daemon",
    "account",
)


class Entry(NamedTuple):
    position: int
    at: str
    experiment: str | None
    kind: str
    actor: str
    body: str
    hash: str = ""

    def digest(self, previous: str) -> str:
        """No field can hold a line break, so joining by one is unambiguous."""
        fields = previous, self.position, self.at, self.experiment or "", self.kind, self.actor
        return sha256("\n".join(map(str, (*fields, self.body))).encode()).hexdigest()

    def to_dict(self) -> Json:
        return self._asdict() | {"body": codec.loads(self.body)}
