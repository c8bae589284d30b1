"""What can be tried of Windows without it: a Python that lacks what Windows lacks.

That is the Unix modules, signals and subprocess calls. Its file locks, services and event loop
cannot be tried.
"""

import sys

from tests.support import servers
from tests.support.samples import DECISION, EVENTS, FLUID, plan

WITHOUT_UNIX = """
import asyncio, os, signal, socket, sys

def missing(*_, **__):
    raise NotImplementedError

for name in ("fcntl", "pwd", "grp", "resource"):
    sys.modules[name] = None
for name in ("dup", "fork", "nice", "killpg"):
    delattr(os, name)
del signal.SIGHUP, signal.SIGUSR1
loop = asyncio.SelectorEventLoop
loop.subprocess_exec = loop.subprocess_shell = loop.add_signal_handler = missing

from monitor.cli import main
main()
"""


def test_the_daemon_designs_and_decides(aedes, postgres, make_daemon, connect, monkeypatch):
    monkeypatch.setattr(servers, "PRECEDE", [sys.executable, "-c", WITHOUT_UNIX])
    daemon = make_daemon(aedes.start(), postgres.new_database(), forked=False).start()
    slow = {"statistic": "optimal", "alpha": 0.05, "against": "ph:4", "power": 0.7}
    assert daemon.create(plan("slow") | {"test": slow})["state"] == "running"
    daemon.create(plan())
    rig = connect(aedes.port, DECISION)
    rig.send(EVENTS, FLUID[:5])
    assert rig.hear(DECISION)["verdict"] == "reject"
    assert daemon.stop() == 0
