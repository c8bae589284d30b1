"""How long a command takes, against a Python that imports only typer and httpx.

python -m benchmarks.commands
"""

import subprocess
import sys
import time
from statistics import median

from benchmarks import loads
from benchmarks.daemon import bench
from tests.support.servers import PRECEDE, environment

if __name__ == "__main__":
    with bench(embedded=True) as daemon:
        loads.prepare(daemon.db, loads.names(10))
        commands = {
            "baseline": [sys.executable, "-c", "import typer, httpx"],
            "--version": [*PRECEDE, "--version"],
            "status": [*PRECEDE, "status", "--url", daemon.start().url],
        }
        times = {name: [] for name in commands}
        for _ in range(11):
            for name, command in commands.items():
                began = time.perf_counter()
                subprocess.run(command, check=True, capture_output=True, env=environment())
                times[name].append(time.perf_counter() - began)
    baseline = median(times.pop("baseline"))
    for name, taken in times.items():
        print(f"precede {name}: {median(taken) / baseline:.2f} times {baseline * 1e3:.0f} ms")
