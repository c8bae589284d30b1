"""Which experiments a daemon serves, when they are split between several."""

import re
from typing import Any, NamedTuple
from zlib import crc32

MAX_SHARES = 64


class Share(NamedTuple):
    number: int = 1
    """Counted from 1. Share 0 holds no experiment."""
    of: int = 1

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def holds(self, experiment: str) -> bool:
        if self.of == 1:
            return self.number == 1
        return crc32(experiment.encode(errors="replace")) % self.of + 1 == self.number

    def client_id(self, chosen: str | None, database: str) -> str:
        """The broker keeps a backlog under this name, so it lasts as long as the database."""
        name = chosen or f"precede{database[:16]}"
        return f"{name}-{self.number}of{self.of}" if self.of > 1 else name


ALL = Share(number=1, of=1)
NONE = Share(number=0, of=1)


def all_of(number: int) -> list[Share]:
    return [Share(k + 1, number) for k in range(number)]


def parse_share(given: Any) -> Share:
    found = re.fullmatch(r"(\d{1,3})/(\d{1,3})", str(given).strip(), re.ASCII)
    if found:
        number, of = map(int, found.groups())
        if 1 <= number <= of <= MAX_SHARES:
            return Share(number, of)
    raise ValueError(f"must be such as 2/3, for the second of three shares, up to {MAX_SHARES}")
