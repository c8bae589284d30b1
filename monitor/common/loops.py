"""Running a coroutine on the kind of event loop that it needs."""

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
