"""The command line in a process of its own, forked from one that has done the imports.

Those take longer than most tests. `tests.support.servers.run` starts it the ordinary way.
"""

import io
import multiprocessing
import os
import subprocess
import sys
import time

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "monitor.cli.daemon",
        "monitor.daemon",
        "alembic.ddl",
        "sqlalchemy.dialects.postgresql.psycopg",
        "sqlalchemy.dialects.sqlite",
        "uvicorn.protocols.http.auto",
    ]
)


def _main(arguments, log, environment, typed, clock):
    from monitor.cli import main

    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.stdin = io.StringIO(typed)
    true_time = time.time
    time.time = lambda: true_time() + clock.value
    main(arguments)


class Forked:
    """As much of `subprocess.Popen` as the tests use. `clock.value` shifts its wall clock."""

    def __init__(self, arguments, log, environment, typed=""):
        log.touch()
        self.clock = _CONTEXT.RawValue("d")
        self._process = _CONTEXT.Process(
            target=_main, args=(list(map(str, arguments)), log, environment, typed, self.clock)
        )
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
