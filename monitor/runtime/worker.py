"""Slow work, in a process of its own. Run as a module, this is that process.

A thread would compete with the writer for the interpreter, and could not be stopped. The process
does one job and exits, so `kill -9` of the daemon leaves no pool behind.
"""

import asyncio
import os
import pickle
import subprocess
import sys
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, cast

from engine.errors import DesignError
from engine.registry import FrozenDesign, Request, solve
from monitor.common.errors import UnavailableError, UserError

Solution = tuple[FrozenDesign, bytes]

TIME_LIMIT = 300
"""Seconds for one job. The largest designs take a tenth of that."""

_CACHED_DESIGNS = 32
_T = TypeVar("_T")


class Worker:
    """Runs one job at a time. Those who ask for a job that is in hand share its result."""

    def __init__(self, time_limit: float = TIME_LIMIT) -> None:
        self._time_limit, self._turn = time_limit, asyncio.Lock()
        self._in_hand: dict[bytes, asyncio.Task[Any]] = {}

    async def run(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work` must be a module's own function. Raises `UserError`."""
        job = pickle.dumps((work, *arguments))
        if job not in self._in_hand:
            self._in_hand[job] = task = asyncio.create_task(self._run_in_turn(job))
            task.add_done_callback(lambda _: self._in_hand.pop(job))
        # One who gives up waiting must not end it for the others.
        return cast(_T, _unless_error(await asyncio.shield(self._in_hand[job])))

    async def _run_in_turn(self, job: bytes) -> Any:
        # -P: a folder called `engine` where the daemon was started must not stand in for ours.
        command = sys.executable, "-P", "-m", "monitor.runtime.worker"
        async with self._turn:
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            try:
                output, _ = await asyncio.to_thread(process.communicate, job, self._time_limit)
            except subprocess.TimeoutExpired:
                return UnavailableError(f"it was not done within the limit of {self._time_limit} s")
            finally:
                process.kill()
                process.wait()
        if process.returncode:
            return UnavailableError(
                f"the worker failed ({process.returncode}): see the daemon's log"
            )
        return pickle.loads(output)


class Designer:
    """Computes designs, with a worker of its own so that no report holds up a start."""

    def __init__(self) -> None:
        self._known: OrderedDict[Request, Solution] = OrderedDict()
        self._worker = Worker()

    async def solve(self, request: Request) -> Solution:
        """The design and its packed null law. Raises `UserError`."""
        _unless_error(_attempt(request.check_limits))
        if (found := self._known.get(request)) is None:
            if request.is_quick:
                found = _unless_error(await asyncio.to_thread(_attempt, _solution, request))
            else:
                found = await self._worker.run(_solution, request)
        self._known[request] = found
        if len(self._known) > _CACHED_DESIGNS:
            self._known.popitem(last=False)
        return found


def _solution(request: Request) -> Solution:
    design, law = solve(request)
    return design, law.to_bytes()


def _attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the user's mistake that prevents one."""
    try:
        return work(*arguments)
    except DesignError as error:
        return UserError(str(error))
    except UserError as error:
        return error


def _unless_error(result: Any) -> Any:
    if isinstance(result, UserError):
        raise result
    return result


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    sys.stdout.buffer.write(pickle.dumps(_attempt(*pickle.load(sys.stdin.buffer))))
