"""Waiting between attempts."""

import asyncio
import random
from contextlib import suppress


class Backoff:
    """Doubles up to a ceiling, with jitter so that daemons do not retry in step."""

    def __init__(self, first: float = 0.1, longest: float = 5) -> None:
        self._first, self._longest = first, longest
        self.reset()

    def reset(self) -> None:
        self._delay = self._first

    def next(self) -> float:
        delay, self._delay = self._delay, min(2 * self._delay, self._longest)
        return delay * random.uniform(0.5, 1)

    async def sleep(self) -> None:
        await asyncio.sleep(self.next())


async def wait_until_set(wake: asyncio.Event, patience: float | None) -> None:
    """Returns when `wake` is set, or after `patience` seconds if that is not None."""
    with suppress(TimeoutError):
        async with asyncio.timeout(patience):
            await wake.wait()
