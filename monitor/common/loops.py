"""Running coroutines: on the kind of event loop that they need, and side by side."""

import asyncio
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")


def run(main: Coroutine[Any, Any, _T], uses_aiomqtt: bool = True) -> _T:
    """On Windows, aiomqtt needs a selector loop, which can hold only 512 sockets there."""
    factory = asyncio.SelectorEventLoop if uses_aiomqtt and sys.platform == "win32" else None
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


async def until_one_ends(*parts: Coroutine[Any, Any, None]) -> None:
    """Run them together. When one returns or raises, cancel the others, and do as it did.

    A task group will not do: it forgets being cancelled if a task fails at the same moment, which
    is just what happens when a frozen daemon wakes to find itself replaced.
    """
    tasks = list(map(asyncio.create_task, parts))
    try:
        ended, _ = await asyncio.wait(tasks, return_when="FIRST_COMPLETED")
        ended.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
