"""Entries of the audit log, and the hash that ties each to all those before it."""

from hashlib import sha256
from typing import NamedTuple, get_args

from monitor.common import codec
from monitor.common.codec import Json
from monitor.schema.log_entries import EntryKind

GENESIS = "0" * 64
"""Stands for the hash before the first entry."""
KINDS: tuple[EntryKind, ...] = get_args(EntryKind)


def digest(
    previous: str, position: int, at: str, experiment: str | None, kind: str, actor: str, body: str
) -> str:
    """No field can hold a line break, so joining by one is unambiguous."""
    text = f"{previous}\n{position}\n{at}\n{experiment or ''}\n{kind}\n{actor}\n{body}"
    return sha256(text.encode()).hexdigest()


class Entry(NamedTuple):
    position: int
    at: str
    experiment: str | None
    kind: str
    actor: str
    body: str
    hash: str = ""

    def digest(self, previous: str) -> str:
        return digest(
            previous, self.position, self.at, self.experiment, self.kind, self.actor, self.body
        )

    def to_dict(self) -> Json:
        return self._asdict() | {"body": codec.loads(self.body)}
