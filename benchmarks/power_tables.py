"""The papers' power tables, recomputed. It lists what differs by more than simulation error.

docs/validation.md has the results. "Reshaped beta" is Beta(1, 2) against Beta(2, 1). The tests of
Stoimenova and Balakrishnan (2016) are randomised to size 0.05, and Miller's (1972) use his own
constants.

python -m benchmarks.power_tables
"""

from itertools import groupby

from tests.support.power_tables import SOURCES

if __name__ == "__main__":
    every = sorted((f for source in SOURCES for f in source(100_000)), key=lambda f: f.table)
    for table, own in groupby(every, lambda figure: figure.table):
        figures = list(own)
        misses = [figure for figure in figures if not figure.agrees]
        print(f"{table}: {len(figures) - len(misses)} of {len(figures)} agree")
        for _, case, was, now, _ in misses:
            print(f"    {case}: printed {was}, computed {now:.4f}")
