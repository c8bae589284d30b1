"""A long run of the model of a lab in tests/support/model.

It draws true lives for seven tests of four families, and has a model lab report them to the real
recorder and database. The lab sends events, records inspection rounds, enters failures by hand,
scans sweeps, or publishes readings or states. It starts under a wrong plan, mistypes ages and
names, overlooks failures, loses, repeats and garbles messages, and reboots. A person mends each
mistake later, by correcting, voiding, entering, undoing or replacing. The daemon's state is rebuilt
from the log at random moments, and groups, rigs and units are named after precede's own keys.

The run fails unless all of these hold:

- Each mistake has an alert that names it, from the moment that the evidence shows it.
- Each stop is the verdict of the true lives, or lists such an alert, or comes before anything could
  show the mistake.
- No wrong stop is made while a contradiction shows.
- When every mistake is mended, the stop in force is the true one, and the log verifies.
- The stop's figures, the status, the units, the export and the data behind the fits and plots are
  then those of a twin that was told only the truth. In one lab of a hundred, so is the report.

A lab takes about 40 ms. It can stop more than once, as a correction may withdraw a stop.

python -m benchmarks.model [LABS] [FIRST_SEED]
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.model.runs import run

LABS_IN_A_DATABASE = 250


def in_a_new_database(seeds):
    with tempfile.TemporaryDirectory() as folder:
        return run(Path(folder) / "model.db", seeds)


if __name__ == "__main__":
    labs = int(sys.argv[1]) if sys.argv[1:] else 20_000
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    seeds = range(first, first + labs)
    batches = [seeds[k : k + LABS_IN_A_DATABASE] for k in range(0, labs, LABS_IN_A_DATABASE)]
    with ProcessPoolExecutor() as pool:
        tally = sum(pool.map(in_a_new_database, batches), Counter())
    print(f"{labs:,} labs passed")
    for (kind, name), times in sorted(tally.items()):
        print(f"{times:>9,}  {kind}{name and ': '}{name}")
