"""Any test, shown its units' lives as a live experiment would show them."""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import ceil

from engine.core.interface import DecisionRules, Group
from engine.core.lives import Bound, Life, Lives
from engine.registry import Request, solve, spec_of


@cache
def solved(statistic, sizes, alpha, sides=1, r=None, spending=None, **options):
    spec = spec_of(statistic, sizes[0], sizes[1:], r, alpha, spending, sides, **options)
    frozen, law = solve(Request(spec))
    return frozen.test, law


def running(age):
    return Life.running(Bound(Decimal(age), True))


def groups_of(*samples):
    """They are called g0, g1 and so on."""
    each = enumerate(samples)
    return [Group(f"g{k}", Lives.of(lives), dict(enumerate(lives)).copy) for k, lives in each]


def evaluate(test, *samples):
    return test.evaluate(groups_of(*samples), DecisionRules(), ())


def after(test, order, seen=None):
    """The k-th unit of the order fails at age k, and `seen` of them have."""
    seen = len(order) if seen is None else seen
    lives = [
        Life.failed(Decimal(k)) if k <= seen else running(seen) for k in range(1, len(order) + 1)
    ]
    pairs = list(zip(order, lives, strict=True))
    return evaluate(
        test, *([life for g, life in pairs if g == group] for group in sorted(set(order)))
    )


def upper_tail(values, alpha):
    """Of equally likely values: the least that rejects, and the size."""
    values = list(values)
    tails = ((c, Fraction(sum(v >= c for v in values), len(values))) for c in sorted(set(values)))
    return next((c, size) for c, size in tails if size <= Fraction(alpha))


def check_timing(test, verdicts, stride=1, late=()):
    """Each verdict comes with the first failure after which all orders agree, and not before."""
    possible = {}
    for order, verdict in verdicts.items():
        for k in range(len(order) + 1):
            possible.setdefault(order[:k], set()).add(verdict)
    for order in list(verdicts)[::stride]:
        certain = next(k for k in range(len(order) + 1) if len(possible[order[:k]]) == 1)
        assert after(test, order, certain - 1).finding is None, order
        outcome = after(test, order).outcome(None)
        assert outcome.finding == verdicts[order], order
        if outcome.finding not in late:
            assert (after(test, order, certain).finding, outcome.age) == (outcome.finding, certain)


def inspected(life, offset, period):
    """Read at offset + period, offset + 2 period and so on."""
    found = offset + period * max(ceil((Decimal(life) - offset) / period), 1)
    seen = found - period if found > offset + period else Decimal(0)
    return Life.failed(found, Bound(seen, True))
