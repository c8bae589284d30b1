"""The command line in a process of its own, forked from one that has done the imports.

A forked daemon's workers are forked too. `tests.support.servers.run`, and a `Daemon` with
`forked=False`, start everything the ordinary way.
"""

import asyncio
import io
import multiprocessing
import os
import pickle
import socket
import subprocess
import sys
import time
from functools import cache, partialmethod
from multiprocessing.connection import arbitrary_address
from socketserver import ForkingMixIn, StreamRequestHandler, UnixStreamServer

from monitor.runtime import worker

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class _Workers(ForkingMixIn, UnixStreamServer):
    """A daemon has threads, so it cannot safely fork its own."""


class _Job(StreamRequestHandler):
    def handle(self):
        sys.stdin, sys.stdout = io.TextIOWrapper(self.rfile), io.TextIOWrapper(self.wfile)
        worker._do_one_job()


@cache
def _address_of_workers():
    with socket.create_server(arbitrary_address("AF_UNIX"), family=socket.AF_UNIX) as listening:
        _CONTEXT.Process(target=_serve_jobs, args=(listening,), daemon=True).start()
        return listening.getsockname()


def _serve_jobs(listening):
    server = _Workers(None, _Job, bind_and_activate=False)
    server.socket = listening
    server.serve_forever()


async def _run_in_a_fork(self, address, job):
    async with self._one_at_a_time:
        results, jobs = await asyncio.open_unix_connection(address)
        jobs.write(job)
        result = await results.read()
        jobs.close()
    return pickle.loads(result)


def _main(arguments, log, environment, typed, clock, workers):
    from monitor.cli import main

    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.stdin = io.StringIO(typed)
    true_time = time.time
    time.time = lambda: true_time() + clock.value
    worker.Worker._run_in_turn = partialmethod(_run_in_a_fork, workers)
    main(arguments)


class Forked:
    """As much of `subprocess.Popen` as the tests use. `clock.value` shifts its wall clock."""

    def __init__(self, arguments, log, environment, typed=""):
        log.touch()
        self.clock = _CONTEXT.RawValue("d")
        given = list(map(str, arguments)), log, environment, typed, self.clock
        self._process = _CONTEXT.Process(target=_main, args=(*given, _address_of_workers()))
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("precede", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
