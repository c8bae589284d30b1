"""Waiting between attempts."""

import asyncio
import random

_FIRST, _LONGEST = 0.1, 5.0


class Backoff:
    """Doubles up to a ceiling, with jitter so that daemons do not retry in step."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._delay = _FIRST

    def next(self) -> float:
        delay, self._delay = self._delay, min(2 * self._delay, _LONGEST)
        return delay * random.uniform(0.5, 1)

    async def sleep(self) -> None:
        await asyncio.sleep(self.next())
