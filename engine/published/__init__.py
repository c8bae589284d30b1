"""Published figures, and their recomputation: what `precede validate` reports.

Where a figure is misprinted, its check expects the value from a full enumeration, and says so.
"""

from collections.abc import Iterator

from engine.published import bounds, others, sequential, sidak, slides
from engine.published.check import Check


def checks() -> Iterator[Check]:
    for paper in (sequential, slides, sidak, bounds, others):
        yield from paper.checks()
