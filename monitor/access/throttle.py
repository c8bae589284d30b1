"""Slowing down the guessing of passwords.

The counts are in memory, so a restart forgets them.
"""

from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

_KEYS_KEPT = 10_000
_FIRST_WAIT, _LONGEST_WAIT = 15, 900.0
_MOST_DOUBLINGS = 10
"""More than enough to reach the longest wait. It keeps the power from overflowing."""
_FORGOTTEN_AFTER = 3_600.0


class _Failures(NamedTuple):
    number: int
    last_at: float


class Throttle:
    """After `free` failures, each one doubles the wait, from 15 seconds up to 15 minutes."""

    def __init__(self, free: int) -> None:
        self._free = free
        self._failures: OrderedDict[Hashable, _Failures] = OrderedDict()

    def wait(self, key: Hashable, now: float) -> float:
        """The seconds until this key may try again."""
        number, last_at = self._failures.get(key, _Failures(0, 0.0))
        if number < self._free:
            return 0
        doublings = min(number - self._free, _MOST_DOUBLINGS)
        delay = min(_FIRST_WAIT * 2.0**doublings, _LONGEST_WAIT)
        return max(last_at + delay - now, 0)

    def failed(self, key: Hashable, now: float) -> None:
        number, last_at = self._failures.pop(key, _Failures(0, now))
        if now - last_at >= _FORGOTTEN_AFTER:
            number = 0
        self._failures[key] = _Failures(number + 1, now)
        if len(self._failures) > _KEYS_KEPT:
            self._failures.popitem(last=False)

    def passed(self, key: Hashable) -> None:
        self._failures.pop(key, None)
