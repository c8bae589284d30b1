"""Slowing down the guessing of passwords."""

from collections import OrderedDict
from collections.abc import Hashable

_KEPT = 10_000
_LONGEST = 900.0
_FORGOTTEN = 3_600.0


class Throttle:
    """After `free` failures, each one doubles the wait, from 15 seconds up to 15 minutes."""

    def __init__(self, free: int) -> None:
        self._free = free
        self._failures: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()

    def wait(self, key: Hashable, now: float) -> float:
        count, last = self._failures.get(key, (0, 0.0))
        delay = min(15 * 2.0 ** min(count - self._free, 10), _LONGEST)
        return max(last + delay - now, 0) if count >= self._free else 0

    def failed(self, key: Hashable, now: float) -> None:
        count, last = self._failures.pop(key, (0, now))
        self._failures[key] = count * (now - last < _FORGOTTEN) + 1, now
        if len(self._failures) > _KEPT:
            self._failures.popitem(last=False)

    def passed(self, key: Hashable) -> None:
        self._failures.pop(key, None)
