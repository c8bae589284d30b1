"""A long run of the model of a lab in tests/support/model.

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
