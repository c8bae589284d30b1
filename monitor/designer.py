"""Computing designs without holding up events. Run as a module, it is the worker.

A design that takes more than a moment runs in a process of its own: a thread would compete with
the writer for the interpreter. The worker exits by itself, so `kill -9` leaves no pool behind.
"""

import asyncio
import os
import pickle
import sys
from collections import OrderedDict
from contextlib import suppress

from engine.catalogue import Frozen, Request, solve
from engine.errors import DesignError

Solution = tuple[Frozen, bytes]

_CACHED = 32


def _attempt(request: Request) -> Solution | DesignError:
    try:
        design, law = solve(request)
    except DesignError as error:
        return error
    return design, law.to_bytes()


class Designer:
    def __init__(self) -> None:
        self._known: OrderedDict[Request, Solution | DesignError] = OrderedDict()
        self._worker = asyncio.Lock()

    async def solve(self, request: Request) -> Solution:
        """The design and its packed null law. Raises `DesignError`."""
        request.check_limits()
        found = self._known.get(request)
        if found is None and request.is_quick:
            found = await asyncio.to_thread(_attempt, request)
        if found is None:
            async with self._worker:
                found = self._known.get(request) or await _in_worker(request)
        self._known[request] = found
        if len(self._known) > _CACHED:
            self._known.popitem(last=False)
        if isinstance(found, DesignError):
            raise DesignError(str(found))
        return found


async def _in_worker(request: Request) -> Solution | DesignError:
    # -P: a folder called `engine` where the daemon was started must not stand in for ours.
    command = sys.executable, "-P", "-m", "monitor.designer"
    pipe = asyncio.subprocess.PIPE
    worker = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    try:
        output, _ = await worker.communicate(pickle.dumps(request))
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
    if worker.returncode:
        raise RuntimeError(f"the design worker exited with {worker.returncode}")
    found: Solution | DesignError = pickle.loads(output)
    return found


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    sys.stdout.buffer.write(pickle.dumps(_attempt(pickle.load(sys.stdin.buffer))))
