"""The last look of a test that reaches its `max_age`, which spends what is left of alpha.

Evidence between 0 and 1 is a chance of rejecting that will now never be used. So the test goes back
over its last few steps. With their ages fixed, it tries every way in which their failures could
have fallen between the groups. It rejects if the chance under H0 of ending with as much evidence
as it did is no more than the evidence that it had before those steps. The ways that reach 1 are
always among those that reject, so the look and the steps together keep within alpha.

It goes back only over steps between which no unit was withdrawn or entered, since it is only there
that the groups' labels can be exchanged.

Rounds of different strata that overlap in age were put in order by their groups, which leaves too
many failures of the short group at the end. The look is then taken on the rounds in the order of
their ends. That is fair only if each stratum's groups were inspected together, which the data may
not show. So a logrank test, to which the order of the strata is nothing, must also agree.

The look is worth much under a tight cap. For a life ratio of 2 at shape 2, with 14 + 16 units and a
cap of one mean life, the power is 0.67, where `optimal` has 0.49.
"""

from collections.abc import Sequence
from fractions import Fraction
from statistics import NormalDist

from msgspec.structs import replace

from engine.adaptive.evidence import CERTAIN, Strategy, moves
from engine.core.lives import Bound
from engine.risk_sets.steps import LONG, SHORT, Counts, Step

MOST_WAYS = 1_024
"""Enough for ten failures that come one at a time."""


def rejects(
    strategy: Strategy, steps: Sequence[Step], evidence: Sequence[int], changes: Sequence[Bound]
) -> bool:
    """`evidence` has the value before each step, and then that after the last."""
    if not steps or evidence[-1] <= strategy.start or steps[-1].is_reordered:
        return False
    first = _first_step(steps, changes)
    failures = sum(step.risk.telling for step in steps[:first])
    surplus = (0,) * len(steps[0].risk.left)
    tail = _chance_of_as_much(
        strategy, steps[first:], evidence[first], failures, surplus, evidence[-1]
    )
    return tail * CERTAIN <= evidence[first]


def logrank_agrees(strategy: Strategy, steps: Sequence[Step]) -> bool:
    """Whether the short group has had too many of the failures, at this claim's share of alpha."""
    excess = variance = Fraction(0)
    for step in steps:
        (short, long), failing = step.risk.at_risk, step.risk.failing
        if short and long:
            share, units = Fraction(short, short + long), short + long
            excess += step.failed[SHORT] - failing * share
            variance += failing * share * (1 - share) * (units - failing) / (units - 1)
    # Rounded, so that every machine has the same bound.
    bound = Fraction(f"{NormalDist().inv_cdf(strategy.start / CERTAIN):.3f}")
    return excess > 0 and excess**2 >= bound**2 * variance


def _first_step(steps: Sequence[Step], changes: Sequence[Bound]) -> int:
    end = Bound(max(step.end for step in steps))
    changed = max((change for change in changes if change < end), default=None)
    first, ways = len(steps) - 1, steps[-1].risk.failing + 1
    while first:
        earlier = steps[first - 1]
        ways *= earlier.risk.failing + 1
        if ways > MOST_WAYS or earlier.is_reordered or (changed and changed > earlier.start):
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
