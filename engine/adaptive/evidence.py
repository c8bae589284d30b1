"""The evidence, and how each step moves it.

How it works
------------

The *evidence* is the chance under H0 that the test will go on to reject. It starts at alpha. The
test rejects when it reaches 1, and gives up when it falls to about 0. This is the conditional error
principle of adaptive clinical trials (Proschan and Hunsberger 1995; Müller and Schäfer 2001).

In a step, some units of one stratum fail together. Under H0, the number of them that are of the
short group is hypergeometric. Before looking at that number, the test fixes a new evidence for each
value that it could take, in such a way that the mean of the new evidence is the old. So under H0
the evidence is a martingale between 0 and 1, and it reaches 1 with a chance of at most alpha.

That holds however the new values are chosen. They are read from `engine.adaptive.table`, which
makes the test as quick as it can be: each is the table's chance at the counts that the step would
leave, and at a level that is higher the more short units fail. The level is moved until the mean is
right. The values also rise with the short failures, so the size also holds when the long group
has the higher hazard at every age.

The arithmetic is in whole numbers, rounded down, so it is exact and the same on every machine.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import comb, lcm, prod
from operator import mul
from typing import NamedTuple

from engine.adaptive.table import Recipe, table_of
from engine.risk_sets.steps import LONG, SHORT, Counts, Risk

CERTAIN = 1_000 * lcm(*range(1, 31))
"""An evidence of 1. Its many factors keep a third exact, which rounded down would be hopeless when
one order in three could still reject."""
MANY = 24
"""With so many units of each group left, some outcome can always bring the evidence to 1."""


class Strategy(NamedTuple):
    """A test of one claim: that one group outlasts another."""

    recipe: Recipe
    start: int
    """The evidence before any failure: this claim's share of alpha."""
    floor: int
    """It gives up below this."""
    depth: int
    """The failures within which to settle the claim, if `max_age` will allow no more. Or 0."""


def informative(left: Sequence[Counts]) -> Counts:
    """The totals over the strata that still hold both groups."""
    short = long = 0
    for own in left:
        if own[SHORT] and own[LONG]:
            short, long = short + own[SHORT], long + own[LONG]
    return short, long


def within_depth(strategy: Strategy, totals: Counts, failures: int) -> Counts:
    """The counts to look up: as if the units that will not fail in time had been withdrawn."""
    to_come, units = max(strategy.depth - failures, 0), sum(totals)
    if not strategy.depth or to_come >= units:
        return totals
    short = (2 * totals[SHORT] * to_come + units) // (2 * units)
    return short, to_come - short


def is_hopeless(strategy: Strategy, evidence: int, left: Sequence[Counts]) -> bool:
    """Whether it is below the floor, or would not reach 1 even if every short unit failed next."""
    if evidence < strategy.floor:
        return True
    if min(informative(left)) >= MANY:
        return False
    return evidence * prod(comb(short + long, short) for short, long in left) < CERTAIN


class Move(NamedTuple):
    """One way in which a step's failures could have fallen between the groups."""

    ways: int
    """In proportion to its chance under H0."""
    evidence: int
    """0 if the test then gives up."""


@lru_cache(maxsize=8_192)
def moves(strategy: Strategy, evidence: int, risk: Risk, failures: int) -> dict[int, Move]:
    """By the number of short failures. `failures` counts those of the steps before this one."""
    table, (short, long), failing = table_of(strategy.recipe), risk.at_risk, risk.failing
    splits = range(max(failing - long, 0), min(failing, short) + 1)
    ways = _ways(short, long, failing, splits)
    lefts = [risk.left_after(x) for x in splits]
    counts = (within_depth(strategy, informative(left), failures + failing) for left in lefts)
    rows = [table.chances[table.states.row(*own)] for own in counts]
    shifts, last = [table.stride * k for k in range(len(splits))], len(table.levels) - 1

    def values(level: int) -> list[int]:
        chances = (
            row.item(min(max(level + shift, 0), last))
            for row, shift in zip(rows, shifts, strict=True)
        )
        return [int(chance * CERTAIN) for chance in accumulate(chances, max)]

    goal, low, high = evidence * sum(ways), -shifts[-1], last
    while high - low > 1:
        middle = (low + high) // 2
        if sum(map(mul, ways, values(middle))) <= goal:
            low = middle
        else:
            high = middle
    # The mean is right somewhere between two levels, so mix their values.
    lower, upper = values(low), values(high)
    reached = sum(map(mul, ways, lower))
    lacking, gap = goal - reached, sum(map(mul, ways, upper)) - reached
    found = {}
    for k, x in enumerate(splits):
        mixed = lower[k] + (upper[k] - lower[k]) * lacking // gap
        is_lost = mixed < CERTAIN and is_hopeless(strategy, mixed, lefts[k])
        found[x] = Move(ways[k], 0 if is_lost else mixed)
    return found


def _ways(short: int, long: int, failing: int, splits: range) -> list[int]:
    """How many sets of failing units have each number of short ones."""
    ways = [comb(short, splits[0]) * comb(long, failing - splits[0])]
    for x in splits[:-1]:
        more, fewer = (short - x) * (failing - x), (x + 1) * (long - failing + x + 1)
        ways.append(ways[-1] * more // fewer)
    return ways
