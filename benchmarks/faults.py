"""The long fault campaign. It stops at the first broken promise.

It deals seeded faults to real processes, while two rigs for each experiment report and send again
until they hold a receipt. The test suite deals each fault once.

- A crash is `kill -9` of a daemon, of Mosquitto (at times with its file deleted), or of every
  Postgres process. A freeze is SIGSTOP to a daemon.
- A relay before the broker or Postgres cuts or stalls a connection.
- A full disk is a file size limit of 0 on the daemon, or on Postgres a trigger that raises
  `disk_full`. A database is locked by another connection that holds the write lock.
- A clock jump moves the daemon's `time.time` by up to 400 days, either way.
- A flood is 1,000 malformed or oversized messages from one rig.

A quarter of the faults that last do so for up to 13 seconds, which is past every timeout.
Afterwards each failure must be in the log once, each verdict must equal both that of `precede
analyze` and an independent enumeration, no rig may have heard any other decision, and the log must
verify.

docs/validation.md reports `--seed 5 --faults 45`, on seven labs: the embedded broker and Mosquitto,
each on SQLite and on Postgres; Mosquitto over WebSockets; aedes; and a daemon with a standby.

python -m benchmarks.faults [LAB ...] [--seed 1] [--faults 130]
"""

import argparse
import os
import shutil
import tempfile
from collections import Counter
from pathlib import Path

from tests.support import campaign
from tests.support.servers import Postgres

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("labs", nargs="*", default=campaign.LABS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=130, help="for each lab")
    given, total = parser.parse_args(), Counter()
    for kind in given.labs:
        folder = os.environ["XDG_STATE_HOME"] = tempfile.mkdtemp(prefix="precede-faults-")
        print(f"{kind}: the logs are in {folder} until it passes", flush=True)
        with Postgres() as postgres:
            dealt, messages, decisions = campaign.run(
                kind, given.seed, given.faults, Path(folder), postgres, longest=13
            )
        shutil.rmtree(folder)
        print(f"{kind}: {dealt.total()} faults, {messages:,} messages, {decisions} decisions")
        total += dealt
    print(dict(total))
