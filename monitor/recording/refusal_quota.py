"""A bound on what refused messages add to the log, so that one bad rig cannot fill the disk."""

import time
from collections import Counter
from typing import Literal

BYTES_FOR_EACH_SENDER = 16 << 20
BYTES_FOR_ALL = 64 << 20
PERIOD = 3_600
"""The seconds after which the quota starts afresh."""
MOST_LAST_WORDS = 1_000
"""For how many unknown experiments an ending is logged in each period, though past the quota."""
_BYTES_AROUND_A_PAYLOAD = 400

Sender = tuple[str, str]
"""An experiment and a rig."""


class RefusalQuota:
    def __init__(self) -> None:
        self._period_began = time.monotonic()
        self._total = 0
        self._spent = Counter[Sender]()
        self._uncommitted = Counter[Sender]()
        """The part of `_spent` that the present transaction has added."""
        self._unlogged = 0
        """The refusals that have been left out since the last one that was logged."""
        self._unlogged_at_last_commit = 0
        self._last_words: set[str] = set()

    def spend(self, sender: Sender, size: int) -> int | None:
        """Ask to log a refusal with this many bytes of payload.

        Gives None if it must be left out, and otherwise how many were left out just before it.
        """
        if time.monotonic() - self._period_began > PERIOD:
            self._period_began, self._total = time.monotonic(), 0
            self._spent.clear()
            self._uncommitted.clear()
            self._last_words.clear()
        if self._total > BYTES_FOR_ALL or self._spent[sender] > BYTES_FOR_EACH_SENDER:
            self._unlogged += 1
            return None
        cost = size + _BYTES_AROUND_A_PAYLOAD
        self._total += cost
        self._spent[sender] += cost
        self._uncommitted[sender] += cost
        unlogged, self._unlogged = self._unlogged, 0
        return unlogged

    def last_word(self, experiment: str) -> Literal["message", "note"] | None:
        """What may be logged of an ending that was left out, for a plan that may yet be started.

        It is the first such message for each experiment, or when those run out, one note for all.
        """
        if experiment in self._last_words or len(self._last_words) > MOST_LAST_WORDS:
            return None
        self._last_words.add(experiment)
        return "message" if len(self._last_words) <= MOST_LAST_WORDS else "note"

    def end_transaction(self, committed: bool) -> None:
        """A transaction that failed has added nothing to the log, so its bytes are given back."""
        if not committed:
            self._spent.subtract(self._uncommitted)
            self._total -= self._uncommitted.total()
            self._unlogged = self._unlogged_at_last_commit
            self._last_words.clear()
        self._unlogged_at_last_commit = self._unlogged
        self._uncommitted.clear()
