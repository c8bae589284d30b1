"""What is known about the lives of one group: an interval for each unit, kept in order.

Units that share a clock form a pool, so that one step of the clock moves them all at once. The
order statistics that a test needs then cost no more with 1,000 units than with 10.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple


class Bound(NamedTuple):
    """An age, or with `past` the instant just after it. Bounds sort in order of time."""

    age: Decimal
    past: bool = False


START = Bound(Decimal(0))
NEVER = Bound(Decimal("Infinity"))


class Life(NamedTuple):
    """The earliest and the latest that a unit's life can end."""

    earliest: Bound
    latest: Bound
    state: Literal["running", "ended", "disputed"]
    """An ended unit will tell no more. A disputed one may yet be placed anywhere in its span."""

    @classmethod
    def running(cls, earliest: Bound) -> "Life":
        return cls(earliest, NEVER, "running")

    @classmethod
    def failed(cls, age: Decimal, after: Decimal | None = None) -> "Life":
        return cls(Bound(age) if after is None else Bound(after, True), Bound(age), "ended")

    @classmethod
    def withdrawn(cls, age: Decimal) -> "Life":
        return cls(Bound(age, True), NEVER, "ended")


@dataclass
class _Pool:
    """Bounds in order, none below `floor`, with `unheard` more units at the floor itself."""

    bounds: list[Bound] = field(default_factory=list)
    floor: Bound = START
    unheard: int = 0


class Ends:
    """One end of each unit's interval. A unit that is left out lives for ever."""

    def __init__(self, size: int, pools: Sequence[_Pool]) -> None:
        self.size = size
        self._pools = [pool for pool in pools if pool.bounds or pool.unheard]

    def first(self, count: int) -> list[Bound]:
        """The `count` smallest, in order."""
        found: list[Bound] = []
        for pool in self._pools:
            raised = bisect_left(pool.bounds, pool.floor)
            found += [pool.floor] * min(count, pool.unheard + raised)
            found += pool.bounds[raised:count]
        return (sorted(found) + [NEVER] * count)[:count]

    def before(self, bound: Bound) -> int:
        pools = (pool for pool in self._pools if pool.floor < bound)
        return sum(pool.unheard + bisect_left(pool.bounds, bound) for pool in pools)

    def up_to(self, bound: Bound) -> int:
        if bound == NEVER:
            return self.size
        pools = (pool for pool in self._pools if pool.floor <= bound)
        return sum(pool.unheard + bisect_right(pool.bounds, bound) for pool in pools)


class Lives:
    """The lives of one group. `pools` gives the number of its units on each clock."""

    def __init__(self, pools: Mapping[Hashable, int]) -> None:
        self.size = sum(pools.values())
        self._running = {name: _Pool(unheard=size) for name, size in pools.items()}
        self._earliest = {"ended": _Pool(), "disputed": _Pool()}
        self._latest = {"ended": _Pool(), "disputed": _Pool()}
        self.ended: list[Life] = []

    def vouch(self, pool: Hashable, bound: Bound) -> None:
        """No running unit of the pool ends before `bound`."""
        self._running[pool].floor = bound

    def replace(self, pool: Hashable, old: Life | None, new: Life) -> None:
        """Change what is known of one unit. `old` is None for a unit not heard of before."""
        if old is None:
            self._running[pool].unheard -= 1
        else:
            for bounds, bound in self._places(pool, old):
                del bounds[bisect_left(bounds, bound)]
            if old.state == "ended":
                self.ended.remove(old)
        for bounds, bound in self._places(pool, new):
            insort(bounds, bound)
        if new.state == "ended":
            self.ended.append(new)

    def _places(self, pool: Hashable, life: Life) -> list[tuple[list[Bound], Bound]]:
        if life.state == "running":
            return [(self._running[pool].bounds, life.earliest)]
        places = [(self._earliest[life.state].bounds, life.earliest)]
        if life.latest != NEVER:
            places.append((self._latest[life.state].bounds, life.latest))
        return places

    @property
    def running(self) -> int:
        return sum(pool.unheard + len(pool.bounds) for pool in self._running.values())

    @property
    def failures(self) -> list[Bound]:
        """The age by which each failed unit is known to have failed, in order."""
        ended, disputed = self._latest["ended"].bounds, self._latest["disputed"].bounds
        return sorted(ended + disputed) if disputed else ended

    def earliest(self) -> Ends:
        """Every life as short as it can be."""
        return Ends(self.size, [*self._earliest.values(), *self._running.values()])

    def latest(self) -> Ends:
        """Every life as long as it can be."""
        return Ends(self.size, list(self._latest.values()))

    def earliest_at_best(self) -> Ends:
        """The furthest that more data can raise `earliest`."""
        return Ends(self.size, [self._earliest["ended"], self._latest["disputed"]])

    def latest_at_best(self) -> Ends:
        """The furthest that more data can lower `latest`."""
        open_ends = [self._earliest["disputed"], *self._running.values()]
        return Ends(self.size, [self._latest["ended"], *open_ends])
