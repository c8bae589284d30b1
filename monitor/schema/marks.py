"""How far an experiment's log had got when somebody looked at it."""

import re
from typing import Any, NamedTuple

from monitor.common import checks

_HASH_LENGTH = 6
_WRITTEN = re.compile(rf"([1-9][0-9]{{0,17}})-([0-9a-f]{{{_HASH_LENGTH}}})")


class Mark(NamedTuple):
    position: int
    """That of the experiment's last entry."""
    hash_begins: str
    """After a restore, the same position can hold another entry."""

    @classmethod
    def of(cls, position: int, entry_hash: str) -> "Mark":
        return cls(position, entry_hash[:_HASH_LENGTH])

    @classmethod
    def parse(cls, given: Any) -> "Mark":
        if not (found := isinstance(given, str) and _WRITTEN.fullmatch(given)):
            raise ValueError(
                f"must be as the experiment gave it, such as 57-a3f9c1, not {checks.quoted(given)}"
            )
        return cls(int(found[1]), found[2])

    def __str__(self) -> str:
        return f"{self.position}-{self.hash_begins}"
