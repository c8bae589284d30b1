"""Computing designs without holding up events. Run as a module, it is the worker.

A design that takes more than a moment runs in a process of its own: a thread would compete with
the writer for the interpreter. The worker exits by itself, so `kill -9` leaves no pool behind.
"""

import asyncio
import os
import pickle
import sys
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from engine.catalogue import Frozen, Request, solve
from engine.errors import DesignError
from monitor.errors import UserError

Solution = tuple[Frozen, bytes]

_CACHED = 32
_T = TypeVar("_T")


def _solution(request: Request) -> Solution:
    design, law = solve(request)
    return design, law.to_bytes()


def _attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or a user's mistake as an error that can be pickled."""
    try:
        return work(*arguments)
    except (DesignError, UserError) as error:
        return UserError(str(error))


class Designer:
    def __init__(self) -> None:
        self._known: OrderedDict[Request, Solution | UserError] = OrderedDict()
        self._worker, self._other_worker = asyncio.Lock(), asyncio.Lock()

    async def solve(self, request: Request) -> Solution:
        """The design and its packed null law. Raises `UserError`."""
        found = _attempt(request.check_limits) or self._known.get(request)
        if found is None and request.is_quick:
            found = await asyncio.to_thread(_attempt, _solution, request)
        if found is None:
            async with self._worker:
                found = self._known.get(request) or await _in_worker(_solution, request)
        self._known[request] = found
        if len(self._known) > _CACHED:
            self._known.popitem(last=False)
        if isinstance(found, UserError):
            raise UserError(str(found))
        return cast(Solution, found)

    async def compute(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Other slow work. It does not hold up a design."""
        async with self._other_worker:
            found = await _in_worker(work, *arguments)
        if isinstance(found, UserError):
            raise found
        return cast(_T, found)


async def _in_worker(*call: Any) -> Any:
    # -P: a folder called `engine` where the daemon was started must not stand in for ours.
    command = sys.executable, "-P", "-m", "monitor.designer"
    pipe = asyncio.subprocess.PIPE
    worker = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    try:
        output, _ = await worker.communicate(pickle.dumps(call))
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
    if worker.returncode:
        raise RuntimeError(f"the design worker exited with {worker.returncode}")
    return pickle.loads(output)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    sys.stdout.buffer.write(pickle.dumps(_attempt(*pickle.load(sys.stdin.buffer))))
