"""A long run of the model of a lab in tests/support/model.

It draws true lives for seven tests of four families, and has a model lab report them to the real
recorder and database. The lab sends events, enters rounds by hand, scans sweeps, or publishes
readings or states. It mistypes ages and names, loses, repeats and garbles messages, reboots, and
voids failures. A person mends each mistake a few messages later. The daemon's state is rebuilt from
the log at random moments, and groups, rigs and units are named after precede's own keys.

The run fails unless all of these hold:

- Each mistake has an alert that names it, from the moment that the evidence shows it.
- Each stop is the verdict of the true lives, or lists such an alert, or comes before anything could
  show the mistake.
- No wrong stop is made while a contradiction shows.
- When every mistake is mended, the stop in force is the true one, and the log verifies.

The run of 100,000 labs in docs/validation.md had 46,219 restarts, and took about half an hour on
two cores. A lab can stop more than once, as a correction may withdraw a stop.

python -m benchmarks.model [LABS] [FIRST_SEED]
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.model.stories import run

LABS_IN_A_DATABASE = 250


def in_a_new_database(seeds):
    with tempfile.TemporaryDirectory() as folder:
        return run(Path(folder) / "model.db", seeds)


if __name__ == "__main__":
    labs = int(sys.argv[1]) if sys.argv[1:] else 100_000
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    seeds = range(first, first + labs)
    batches = [seeds[k : k + LABS_IN_A_DATABASE] for k in range(0, labs, LABS_IN_A_DATABASE)]
    with ProcessPoolExecutor() as pool:
        tally = sum(pool.map(in_a_new_database, batches), Counter())
    print(f"{labs:,} labs passed")
    for (kind, name), times in sorted(tally.items()):
        print(f"{times:>9,}  {kind}{name and ': '}{name}")
