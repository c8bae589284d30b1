"""The comparisons of live experiments, which are worked out only while somebody is looking.

The fits need scipy, so they run in a worker of their own. A page does not wait for one: it shows
the last, and a later poll brings the new one.

So the comparison is not in the status on MQTT, and a page can be half a minute behind while units
only grow older.
"""

import asyncio
import time
from collections import OrderedDict
from contextlib import suppress
from typing import NamedTuple

from engine.comparison.comparison import Comparison, compare
from engine.comparison.lives import LifeTable
from monitor.common.errors import UserError
from monitor.runtime.worker import Worker

_KEPT = 64
_SECONDS_TO_WAIT = 0.5
_SECONDS_BEHIND = 30
"""How long a page may go without a new comparison, while running units only grow older."""


class _Kept(NamedTuple):
    comparison: Comparison
    made_at: float


def _as_key(table: LifeTable) -> list[bytes]:
    return [column.tobytes() for column in table]


def _failures(table: LifeTable) -> list[bytes]:
    return _as_key(table.where(table.has_failed))


class Comparisons:
    def __init__(self) -> None:
        self._worker = Worker()
        self._kept: OrderedDict[str, _Kept] = OrderedDict()
        self._under_way: dict[str, asyncio.Task[None]] = {}

    def latest(self, name: str) -> Comparison | None:
        kept = self._kept.get(name)
        return kept and kept.comparison

    def version(self, name: str) -> float | None:
        kept = self._kept.get(name)
        return kept and kept.made_at

    async def current(self, name: str, table: LifeTable, groups: list[str]) -> Comparison:
        """Raises `UserError` if the worker fails."""
        found = self.latest(name)
        if found and (_as_key(found.table), list(found.units)) == (_as_key(table), groups):
            return found
        if table.failures:
            found = await self._worker.run(compare, table, groups)
        else:  # there is nothing to fit
            found = compare(table, groups)
        self._kept[name] = _Kept(found, time.monotonic())
        self._kept.move_to_end(name)
        if len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return found

    def _with_the_same_failures(self, name: str, table: LifeTable) -> _Kept | None:
        kept = self._kept.get(name)
        return kept if kept and _failures(kept.comparison.table) == _failures(table) else None

    async def for_page(self, name: str, table: LifeTable, groups: list[str]) -> Comparison | None:
        """One that has today's failures, so that the page agrees with itself, or None if that
        would be slow. A new one is started unless the last is recent."""
        kept = self._with_the_same_failures(name, table)
        if kept and time.monotonic() < kept.made_at + _SECONDS_BEHIND:
            return kept.comparison
        if name not in self._under_way:
            self._under_way[name] = asyncio.create_task(self._in_background(name, table, groups))
        if kept is None:
            await asyncio.wait([self._under_way[name]], timeout=_SECONDS_TO_WAIT)
            kept = self._with_the_same_failures(name, table)
        return kept and kept.comparison

    async def _in_background(self, name: str, table: LifeTable, groups: list[str]) -> None:
        try:
            with suppress(UserError):  # the worker has logged it, and the page tries again
                await self.current(name, table, groups)
        finally:
            del self._under_way[name]
