"""What the rows' starts and ends look like: inspections, or the readings of a counter."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple


class Span(NamedTuple):
    """A row's start and end. Each is None if it is not a number."""

    start: Decimal | None
    end: Decimal | None
    has_failed: bool = True
    units: int = 1


def _intervals(spans: Sequence[Span]) -> list[tuple[Decimal, Decimal]]:
    """The distinct ones that have a length, in order."""
    return sorted(
        {(s.start, s.end) for s in spans if s.start is not None and s.end and s.start < s.end}
    )


def straddle(spans: Sequence[Span]) -> bool:
    """Inspections do not fall inside one another's intervals, apart from a logger's scan."""
    intervals = _intervals(spans)
    ends = sorted(end for _, end in intervals)
    straddling = 0
    for start, end in intervals:
        scan = (end - start) / 20
        straddling += bisect_left(ends, end - scan) > bisect_right(ends, start + scan)
    return straddling > 2 and 2 * straddling > len(intervals)


def may_be_a_counter(spans: Sequence[Span]) -> bool:
    """Unless they show a schedule of inspections, or lives that no counter would give."""
    failures = _intervals([span for span in spans if span.has_failed])
    if not failures or 5 * _units_like_inspected(spans) >= sum(span.units for span in spans):
        return False
    lengths = [end - start for start, end in failures]
    is_regular = len(lengths) > 1 and 2 * len(set(lengths)) <= len(lengths) + 1
    # A logger finds each failure within a scan, so its intervals cover little of the test.
    whole_test = max(end for _, end in failures) - failures[0][0]
    is_logged = 10 * sum(lengths) <= whole_test and 4 * _handovers(failures) < len(failures)
    return not (is_regular or is_logged)


def _handovers(intervals: Sequence[tuple[Decimal, Decimal]]) -> int:
    """How many begin just where another ends."""
    return len({start for start, _ in intervals} & {end for _, end in intervals})


def _units_like_inspected(spans: Sequence[Span]) -> int:
    """Those with no start, with no length, or that were found in the same state together."""
    together = Counter[tuple[Decimal | None, Decimal | None]]()
    alone = 0
    for span in spans:
        if span.start is None or span.start == span.end:
            alone += span.units
        elif span.has_failed or span.end is None:
            together[span.start, span.end] += span.units
    return alone + sum(units for units in together.values() if units > 1)


def follow_one_another(spans: Sequence[Span]) -> bool:
    """Whether units begin where others end, or soon after, as on a machine that is reloaded."""
    intervals = _intervals(spans)
    handovers = _handovers(intervals)
    if handovers > 1 and 3 * handovers >= len(intervals):
        return True
    pauses = [later[0] - earlier[1] for earlier, later in pairwise(intervals)]
    running = sum(end - start for start, end in intervals)
    return len(intervals) > 3 and min(pauses) >= 0 and sum(pauses) < running


def some_begin_after_others_end(spans: Sequence[Span]) -> bool:
    """A weaker sign, as when a machine with several stations takes one batch after another."""
    intervals = _intervals(spans)
    last_start = max((start for start, _ in intervals), default=0)
    return 4 * sum(end <= last_start for _, end in intervals) >= len(intervals) > 0
