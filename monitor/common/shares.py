"""Which experiments a daemon serves, when they are split between several."""

import re
from typing import Any, NamedTuple
from zlib import crc32

MAX_SHARES = 64


class Share(NamedTuple):
    number: int = 1
    """From 1. 0 holds nothing."""
    of: int = 1

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def holds(self, experiment: str) -> bool:
        if self.of == 1:
            return self.number == 1
        return crc32(experiment.encode(errors="replace")) % self.of + 1 == self.number

    def client_id(self, chosen: str | None, database: str) -> str:
        """The broker keeps a backlog under this name, so it lasts as long as the database."""
        return (chosen or f"precede{database[:16]}") + f"-{self.number}of{self.of}" * (self.of > 1)


ALL, NONE = Share(), Share(0)


def all_of(number: int) -> list[Share]:
    return [Share(k + 1, number) for k in range(number)]


def parse_share(given: Any) -> Share:
    found = re.fullmatch(r"(\d{1,3})/(\d{1,3})", str(given).strip(), re.ASCII)
    if not (found and 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARES):
        raise ValueError(f"must be such as 2/3, for the second of three shares, up to {MAX_SHARES}")
    return Share(int(found[1]), int(found[2]))
