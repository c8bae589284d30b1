"""A bound on what refused messages add to the log, so that one bad rig cannot fill the disk."""

import time
from collections import Counter

EACH, ALL, PERIOD = 16 << 20, 64 << 20, 3_600
_OVERHEAD = 400


class RefusalQuota:
    """In bytes an hour, for each sender and for all of them."""

    def __init__(self) -> None:
        self._began, self._total = time.monotonic(), 0
        self._spent = Counter[tuple[str, str]]()
        self._unlogged = self._settled = 0
        self._unsettled = Counter[tuple[str, str]]()

    def spend(self, sender: tuple[str, str], size: int) -> int | None:
        """None if it is past the limit. Otherwise, how many were since the last that was not."""
        if time.monotonic() - self._began > PERIOD:
            self._began, self._total, self._spent = time.monotonic(), 0, Counter()
            self._unsettled.clear()
        if self._total > ALL or self._spent[sender] > EACH:
            self._unlogged += 1
            return None
        self._total += size + _OVERHEAD
        self._spent[sender] += size + _OVERHEAD
        self._unsettled[sender] += size + _OVERHEAD
        unlogged, self._unlogged = self._unlogged, 0
        return unlogged

    def settle(self, kept: bool) -> None:
        """After each transaction. One that failed has added nothing to the log."""
        if not kept:
            self._spent.subtract(self._unsettled)
            self._total, self._unlogged = self._total - self._unsettled.total(), self._settled
        self._settled = self._unlogged
        self._unsettled.clear()
