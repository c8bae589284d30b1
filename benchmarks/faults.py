"""The long fault campaign. It stops at the first broken promise.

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
