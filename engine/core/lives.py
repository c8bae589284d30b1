"""What is known about the lives of one group: an interval for each unit, kept in order.

Units that share a clock form a pool, so that one step of the clock moves them all at once. The
order statistics that a test needs then cost no more with 1,000 units than with 10.
"""

from array import array
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import zip_longest
from typing import Literal, NamedTuple, Self

from msgspec import Struct


class Bound(Struct, frozen=True, order=True, gc=False):
    """An age, or with `past` the instant just after it. Bounds sort in order of time."""

    age: Decimal
    past: bool = False


START = Bound(Decimal(0))
NEVER = Bound(Decimal("Infinity"))


class Life(Struct, frozen=True, order=True, gc=False):
    """The earliest and the latest that a unit's life can end."""

    earliest: Bound
    latest: Bound
    state: Literal["running", "ended", "disputed"]
    """An ended unit will tell no more. A disputed one may yet be placed anywhere in its span."""

    @classmethod
    def running(cls, earliest: Bound) -> "Life":
        return cls(earliest, NEVER, "running")

    @classmethod
    def failed(cls, age: Decimal, earliest: Bound | None = None) -> "Life":
        latest = Bound(age)
        return cls(earliest or latest, latest, "ended")

    @classmethod
    def withdrawn(cls, earliest: Bound) -> "Life":
        return cls(earliest, NEVER, "ended")


def last_word(life: Life) -> Bound:
    """The age at which the latest news of a unit came."""
    return life.earliest if life.latest == NEVER else life.latest


def causes_of_doubt(groups: Sequence[Sequence[Life]], ties: bool = True) -> tuple[str, ...]:
    """Which of ties, inspections and withdrawals leave the order of these ended lives open."""
    ended = [life for group in groups for life in group]
    ages = [{life.latest for life in group} - {NEVER} for group in groups]
    present = {
        "ties": ties and sum(map(len, ages)) > len(set().union(*ages)),
        "inspections": any(life.latest not in (life.earliest, NEVER) for life in ended),
        "withdrawals": any(life.latest == NEVER for life in ended),
    }
    return tuple(cause for cause, found in present.items() if found)


@dataclass(slots=True)
class _Pool:
    """Bounds in order, each counted as at least `floor`, and `unheard` more at the floor itself."""

    bounds: list[Bound] = field(default_factory=list)
    floor: Bound = START
    unheard: int = 0

    @property
    def least(self) -> Bound:
        if self.unheard:
            return self.floor
        return max(self.floor, self.bounds[0]) if self.bounds else NEVER


class Ends:
    """One end of each unit's interval. A unit that is left out lives for ever."""

    def __init__(self, size: int, pools: Sequence[_Pool]) -> None:
        self.size = size
        self._pools = [pool for pool in pools if pool.bounds or pool.unheard]

    def first(self, count: int) -> list[Bound]:
        """The `count` smallest, in order. A bound below its pool's floor counts as the floor."""
        found: list[Bound] = []
        for pool in self._pools:
            raised = bisect_left(pool.bounds, pool.floor)
            found += [pool.floor] * min(count, pool.unheard + raised)
            found += pool.bounds[raised:count]
        return (sorted(found) + [NEVER] * count)[:count]

    def before(self, bound: Bound) -> int:
        """How many are strictly before the bound."""
        pools = (pool for pool in self._pools if pool.floor < bound)
        return sum(pool.unheard + bisect_left(pool.bounds, bound) for pool in pools)

    def up_to(self, bound: Bound) -> int:
        """How many are at the bound or before it."""
        if bound == NEVER:
            return self.size
        pools = (pool for pool in self._pools if pool.floor <= bound)
        return sum(pool.unheard + bisect_right(pool.bounds, bound) for pool in pools)


class Known(NamedTuple):
    """Views of one group's intervals. They hold until its `Lives` next changes."""

    earliest: Ends
    """Every life as short as it can be."""
    latest: Ends
    """Every life as long as it can be."""
    earliest_at_best: Ends
    """The furthest that more data can raise `earliest`."""
    latest_at_best: Ends
    """The furthest that more data can lower `latest`."""
    open: Ends
    """The earliest ends of the units that have more to tell."""
    failures: Sequence[Bound]
    """The age by which each failed unit is known to have failed, in order."""
    ended: Sequence[Life]


class Stratum(Struct, frozen=True):
    """A view of the units of one group that are on some of its clocks."""

    size: int
    ended: Sequence[Life]
    open_from: Bound
    """The earliest that any of the others can end."""


def _is_exact(life: Life) -> bool:
    return life.state == "ended" and life.earliest == life.latest


def _remove_sorted(bounds: list[Bound], bound: Bound) -> None:
    del bounds[bisect_left(bounds, bound)]


class Lives:
    """The lives of one group. `pools` gives the number of its units on each clock."""

    def __init__(self, pools: Mapping[Hashable, int]) -> None:
        self.size = sum(pools.values())
        self._running = {name: _Pool(unheard=size) for name, size in pools.items()}
        self._earliest = {"ended": _Pool(), "disputed": _Pool()}
        self._latest = {"ended": _Pool(), "disputed": _Pool()}
        self._ended: list[Life] = []
        self.pools = dict(pools)
        self._stopped: dict[tuple[Hashable, str], list[Life]] = {}
        """The lives that are not running, by pool and state."""
        self.rough_failures = array("d")
        """The ages of `failures` as floats. Rounding can make a tie of two, but not swap them."""
        self._inexact = 0

    @classmethod
    def of(cls, each: Collection[Life]) -> Self:
        lives = cls({None: len(each)})
        for life in each:
            lives.replace(None, None, life)
        return lives

    def vouch(self, pool: Hashable, bound: Bound) -> None:
        """Record that no running unit of the pool ends before `bound`."""
        self._running[pool].floor = bound

    def replace(self, pool: Hashable, old: Life | None, new: Life) -> None:
        """Change what is known of one unit. `old` is None for a unit not heard of before."""
        if old is None:
            self._running[pool].unheard -= 1
        else:
            self._remove(pool, old)
        if new.state == "running":
            insort(self._running[pool].bounds, new.earliest)
            return
        insort(self._earliest[new.state].bounds, new.earliest)
        if new.latest != NEVER:
            insort(self._latest[new.state].bounds, new.latest)
            insort(self.rough_failures, float(new.latest.age))
        if new.state == "ended":
            self._ended.append(new)
        self._stopped.setdefault((pool, new.state), []).append(new)
        self._inexact += not _is_exact(new)

    def _remove(self, pool: Hashable, old: Life) -> None:
        if old.state == "running":
            _remove_sorted(self._running[pool].bounds, old.earliest)
            return
        _remove_sorted(self._earliest[old.state].bounds, old.earliest)
        if old.latest != NEVER:
            _remove_sorted(self._latest[old.state].bounds, old.latest)
            self.rough_failures.remove(float(old.latest.age))
        if old.state == "ended":
            self._ended.remove(old)
        self._stopped[pool, old.state].remove(old)
        self._inexact -= not _is_exact(old)

    def floored(self, pool: Hashable, life: Life | None) -> Life:
        """A unit's life, with what its clock has vouched for."""
        if life and life.state != "running":
            return life
        return Life.running(max(self._running[pool].floor, life.earliest if life else START))

    def each(self) -> list[Life]:
        """Every unit's life, in no order. Disputed ones may have swapped ends among themselves."""
        lives = list(self._ended)
        for pool in self._running.values():
            lives += [Life.running(pool.floor)] * pool.unheard
            lives += (Life.running(max(bound, pool.floor)) for bound in pool.bounds)
        ends = zip_longest(
            self._earliest["disputed"].bounds, self._latest["disputed"].bounds, fillvalue=NEVER
        )
        return lives + [Life(earliest, latest, "disputed") for earliest, latest in ends]

    def stratum(self, pools: Collection[Hashable]) -> Stratum:
        ended: list[Life] = []
        size, open_from = 0, NEVER
        for pool in pools:
            size += self.pools[pool]
            ended += self._stopped.get((pool, "ended"), ())
            open_from = min(open_from, self._running[pool].least)
            for life in self._stopped.get((pool, "disputed"), ()):
                open_from = min(open_from, life.earliest)
        return Stratum(size, ended, open_from)

    def mapped(self, change: Callable[[Life], Life]) -> "Lives":
        """A copy in which each life has been changed."""
        copy = Lives(self.pools)
        for name, pool in self._running.items():
            copy.vouch(name, change(Life.running(pool.floor)).earliest)
            for bound in pool.bounds:
                copy.replace(name, None, change(Life.running(bound)))
        for (name, _), lives in self._stopped.items():
            for life in lives:
                copy.replace(name, None, change(life))
        return copy

    @property
    def failures(self) -> Sequence[Bound]:
        """The age by which each failed unit is known to have failed, in order."""
        ended, disputed = self._latest["ended"].bounds, self._latest["disputed"].bounds
        return sorted(ended + disputed) if disputed else ended

    @property
    def last_failure(self) -> Bound:
        failures = self.failures
        return failures[-1] if failures else START

    def has_outlived(self, bound: Bound) -> bool:
        """Whether every running unit is known to end after this."""
        for pool in self._running.values():
            if pool.floor <= bound and pool.least <= bound:
                return False
        return True

    @property
    def is_exact(self) -> bool:
        """Whether every unit that is not running failed at a known age."""
        return not self._inexact

    @property
    def youngest(self) -> Bound:
        """The least age that any running unit is known to have reached."""
        return min([pool.least for pool in self._running.values()])

    @property
    def oldest(self) -> Bound:
        """The greatest age that any running unit is known to have reached."""
        return max(max([pool.floor, *pool.bounds[-1:]]) for pool in self._running.values())

    def running_before(self, pool: Hashable, bound: Bound) -> int:
        """The running units of the pool that could still end before `bound`."""
        return Ends(self.size, [self._running[pool]]).before(bound)

    def known(self, floor: Bound = START) -> Known:
        """The group as it stands or, with `floor`, as it would if its running units got there."""
        running = [_Pool(p.bounds, max(p.floor, floor), p.unheard) for p in self._running.values()]
        return Known(
            earliest=Ends(self.size, [*self._earliest.values(), *running]),
            latest=Ends(self.size, list(self._latest.values())),
            earliest_at_best=Ends(self.size, [self._earliest["ended"], self._latest["disputed"]]),
            latest_at_best=Ends(
                self.size, [self._latest["ended"], self._earliest["disputed"], *running]
            ),
            open=Ends(self.size, [self._earliest["disputed"], *running]),
            failures=self.failures,
            ended=self._ended,
        )
