"""Slow work, in a process of its own. Run as a module, this is that process.

A thread would compete with the writer for the interpreter, and could not be stopped. The process
does one job and exits, so `kill -9` of the daemon leaves no pool behind.

Requests for the same thing share one job.
"""

import asyncio
import os
import pickle
import subprocess
import sys
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from engine.errors import DesignError
from engine.registry import FrozenDesign, Request, solve
from monitor.common.errors import UnavailableError, UserError

Solution = tuple[FrozenDesign, bytes]

TIME_LIMIT = 300
"""Seconds for one job. The largest designs take a tenth of that."""

_CACHED_DESIGNS = 32
_T = TypeVar("_T")


class Worker:
    """Runs one job at a time. Those who ask for a job that is under way share its result."""

    def __init__(self, time_limit: float = TIME_LIMIT) -> None:
        self._time_limit, self._one_at_a_time = time_limit, asyncio.Lock()
        self._under_way: dict[bytes, asyncio.Task[Any]] = {}

    async def run(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work` is pickled, so it must be a top-level function. Raises `UserError`."""
        job = pickle.dumps((work, *arguments))
        if job not in self._under_way:
            self._under_way[job] = task = asyncio.create_task(self._run_in_turn(job))
            task.add_done_callback(lambda _: self._under_way.pop(job))
        # One who gives up waiting must not end it for the others.
        result: _T = _raise_if_error(await asyncio.shield(self._under_way[job]))
        return result

    async def _run_in_turn(self, job: bytes) -> Any:
        """The job's result, or a `UserError` for `run` to raise in each caller."""
        # -P: a folder called `engine` where the daemon was started must not stand in for ours.
        command = sys.executable, "-P", "-m", "monitor.runtime.worker"
        async with self._one_at_a_time:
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
        self._cache: OrderedDict[Request, Solution] = OrderedDict()
        self._worker = Worker()

    async def solve(self, request: Request) -> Solution:
        """The design and its packed null law. Raises `UserError`."""
        _raise_if_error(_attempt(request.check_limits))
        found = self._cache.get(request)
        if found is None:
            if request.is_quick:
                found = _raise_if_error(await asyncio.to_thread(_attempt, _solution, request))
            else:
                found = await self._worker.run(_solution, request)
        self._cache[request] = found
        if len(self._cache) > _CACHED_DESIGNS:
            self._cache.popitem(last=False)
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


def _raise_if_error(result: Any) -> Any:
    if isinstance(result, UserError):
        raise result
    return result


def _do_one_job() -> None:
    if hasattr(os, "nice"):  # Windows lacks it
        os.nice(10)
    work, *arguments = pickle.load(sys.stdin.buffer)
    sys.stdout.buffer.write(pickle.dumps(_attempt(work, *arguments)))


if __name__ == "__main__":
    _do_one_job()
