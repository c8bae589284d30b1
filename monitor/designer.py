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

from engine.designs import Design, solve
from engine.errors import DesignError
from engine.spec import Spec

Solution = tuple[Design, bytes]

_CACHED = 32


def _is_small(spec: Spec) -> bool:
    """Done in milliseconds. A tiny alpha could mean a long search for sizes that can reject."""
    return spec.r <= 12 and (spec.n1 + spec.n2) ** 2 * spec.r <= 100_000 and spec.alpha * 100 >= 1


def _attempt(spec: Spec) -> Solution | DesignError:
    try:
        design, law = solve(spec)
    except DesignError as error:
        return error
    return design, law.to_bytes()


class Designer:
    def __init__(self) -> None:
        self._known: OrderedDict[Spec, Solution | DesignError] = OrderedDict()
        self._worker = asyncio.Lock()

    async def solve(self, spec: Spec) -> Solution:
        """The design and its packed null law. Raises `DesignError`."""
        spec.check_limits()
        found = self._known.get(spec)
        if found is None and _is_small(spec):
            found = await asyncio.to_thread(_attempt, spec)
        if found is None:
            async with self._worker:
                found = self._known.get(spec) or await _in_worker(spec)
        self._known[spec] = found
        if len(self._known) > _CACHED:
            self._known.popitem(last=False)
        if isinstance(found, DesignError):
            raise DesignError(str(found))
        return found


async def _in_worker(spec: Spec) -> Solution | DesignError:
    # -P: a folder called `engine` where the daemon was started must not stand in for ours.
    command = sys.executable, "-P", "-m", "monitor.designer"
    pipe = asyncio.subprocess.PIPE
    worker = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    try:
        output, _ = await worker.communicate(pickle.dumps(spec))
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
