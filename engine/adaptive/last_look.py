"""The last look of a test that reaches its `max_age`, which spends what is left of alpha.

Evidence between 0 and 1 is a chance of rejecting that will now never be used. So the test goes back
over its last few steps. With their ages fixed, it tries every way in which their failures could
have fallen between the groups. They are *rare* if the chance under H0 of ending with as much
evidence as it did is no more than the evidence that it had before those steps. The ways that reach
1 are always among those, so the look and the steps together keep within alpha.

That argument exchanges the groups' labels, so the look goes back only over steps between which no
unit was withdrawn. It is not taken at all if any order was assumed, since the worst order leaves
the short group's failures at the end, where they look rare.

They are also left at the end if the long group's weak units failed first, though it is then the
worse at every age. So a logrank test of all the steps must agree, which can only take rejections
away. In that test early failures weigh at least as much as late ones, so on average it does not
favour such a group. If units enter late it can, so there is then no look either.
"""

from collections.abc import Sequence
from fractions import Fraction
from statistics import NormalDist

from msgspec.structs import replace

from engine.adaptive.evidence import CERTAIN, Strategy, moves
from engine.core.lives import Bound
from engine.risk_sets.steps import LONG, SHORT, Counts, Step, Steps

MOST_WAYS = 1_024
"""Enough for ten failures that come one at a time."""


def is_allowed(steps: Steps) -> bool:
    return steps.is_order_seen and not steps.has_late_entry


def is_rare(
    strategy: Strategy, steps: Sequence[Step], evidence: Sequence[int], since: Bound
) -> bool:
    """`evidence` has the value before each step, and then that after the last. The look goes back
    only over steps that start at `since` or later."""
    if not steps or evidence[-1] <= strategy.start:
        return False
    first = _first_step(steps, since)
    failures = sum(step.risk.telling for step in steps[:first])
    surplus = (0,) * len(steps[0].risk.left)
    tail = _chance_of_as_much(
        strategy, steps[first:], evidence[first], failures, surplus, evidence[-1]
    )
    return tail * CERTAIN <= evidence[first]


def logrank_agrees(strategy: Strategy, steps: Sequence[Step], allows_for_skew: bool = True) -> bool:
    """Whether the short group has had too many of the failures, at this claim's share of alpha.

    If that group is much the smaller, the count is skewed, and the normal law is too lenient with
    few failures. The first term of Cornish and Fisher's expansion allows for that.
    """
    excess = variance = third_moment = Fraction(0)
    for step in steps:
        (short, long), failing = step.risk.at_risk, step.risk.failing
        if short and long:
            share, units = Fraction(short, short + long), short + long
            own_variance = failing * share * (1 - share) * (units - failing) / (units - 1)
            excess += step.failed[SHORT] - failing * share
            variance += own_variance
            if short != long:
                third_moment += own_variance * (1 - 2 * share) * (units - 2 * failing) / (units - 2)
    bound = logrank_bound(strategy)
    if allows_for_skew and third_moment:
        excess -= max((bound**2 - 1) / 6 * third_moment / variance, Fraction(0))
    return excess > 0 and excess**2 >= bound**2 * variance


def logrank_bound(strategy: Strategy) -> Fraction:
    """Rounded, so that every machine has the same."""
    return -Fraction(f"{NormalDist().inv_cdf(strategy.start / CERTAIN):.3f}")


def _first_step(steps: Sequence[Step], since: Bound) -> int:
    first, ways = len(steps) - 1, steps[-1].risk.failing + 1
    while first:
        earlier = steps[first - 1]
        ways *= earlier.risk.failing + 1
        if ways > MOST_WAYS or earlier.is_reordered or since > earlier.start:
            break
        first -= 1
    return first


def _chance_of_as_much(
    strategy: Strategy,
    steps: Sequence[Step],
    evidence: int,
    failures: int,
    surplus: tuple[int, ...],
    goal: int,
) -> Fraction:
    """`surplus` is how many more short units have failed in each stratum than really did."""
    if not steps or evidence in (0, CERTAIN):
        return Fraction(evidence >= goal)
    real, k = steps[0].risk, steps[0].risk.stratum
    risk = replace(
        real,
        at_risk=_shifted(real.at_risk, surplus[k]),
        left=tuple(map(_shifted, real.left, surplus)),
    )
    chance, every_way = Fraction(0), 0
    for x, move in moves(strategy, evidence, risk, failures).items():
        more = *surplus[:k], surplus[k] + x - steps[0].failed[SHORT], *surplus[k + 1 :]
        chance += move.ways * _chance_of_as_much(
            strategy, steps[1:], move.evidence, failures + risk.telling, more, goal
        )
        every_way += move.ways
    return chance / every_way


def _shifted(counts: Counts, surplus: int) -> Counts:
    return counts[SHORT] - surplus, counts[LONG] + surplus
