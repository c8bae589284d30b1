"""Where a running test stands. This is advice for people, and no verdict depends on it."""

from bisect import bisect_left
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from math import exp, lgamma
from typing import Literal

from engine.core.interface import Progress
from engine.core.lives import START, Bound, Lives
from engine.lattice.corridor import Corridor, placements, surely_before
from engine.lattice.verdict import Evidence, SideView

CLEARLY_WORSE = 0.05
"""The one-sided p-value at or below which the candidate is said to be doing worse."""

Role = Literal["baseline", "candidate"]


@dataclass(frozen=True)
class Prospect:
    """What would end the test, if no running unit turns out to have failed already."""

    failures_to_stop: int | None
    """More baseline failures that would make rejection certain. None if no number would."""
    awaited_age: Decimal | None = None
    """Set if the verdict only waits for running units to be known to have outlived this age."""
    awaited_roles: tuple[Role, ...] = ()
    """The groups whose running units that applies to."""
    candidate_failures_to_stop: int | None = None
    """As `failures_to_stop`, for the second side of a two-sided test."""


def progress(evidence: Evidence) -> Progress:
    view = evidence.views[0]
    side, baseline, candidate = view.side, view.first.failures, view.second.failures
    just_failed = bool(candidate) and (not baseline or baseline[-1] <= candidate[-1])
    stage = min(side.r, len(candidate) + (0 if just_failed else 1))
    counts = surely_before(view.first.latest, view.second.latest.first(stage), view.ties)
    value = side.formula.from_ticks(list(side.formula.along(counts))[-1])
    critical = side.critical[-1 if side.formula.one_look else stage - 1]
    return Progress(stage, placements(counts), value, critical)


def prospect(evidence: Evidence, baseline: Lives, candidate: Lives, oldest: Decimal) -> Prospect:
    """For a test that has no verdict yet. `oldest` is the highest age that has been reported."""
    groups = evidence.baseline, evidence.candidate
    last = max((group.failures[-1] for group in groups if group.failures), default=START)
    if Bound(oldest) >= evidence.rules.horizon:
        last = evidence.rules.horizon
    now = Bound(last.age, True)
    if any(group.open.before(now) for group in groups):
        caught_up = baseline.known(now), candidate.known(now)
        evidence = Evidence(evidence.sides, *caught_up, evidence.rules)
        if outcome := evidence.outcome():
            roles: tuple[Role, ...] = ("baseline", "candidate")
            if len(evidence.views) == 1 and evidence.views[0].side.formula.monotone:
                # Each verdict then rests on one edge, which only one group's ages can move.
                if outcome.finding.verdict == "reject":
                    roles = ("candidate",)
                elif outcome.finding.verdict == "not_rejected":
                    roles = ("baseline",)
            rejecting = outcome.finding.direction == "better"
            return Prospect(0 if rejecting else None, outcome.age, roles)

    better, *worse = (_failures_to_stop(view, now) for view in evidence.views)
    return Prospect(better, candidate_failures_to_stop=worse[0] if worse else None)


def _failures_to_stop(view: SideView, now: Bound) -> int | None:
    fewest, most = view.window.corridor
    passed = view.second.earliest.before(now)

    def stops(more: int) -> bool:
        raised = [*fewest[:passed], *(count + more for count in fewest[passed:])]
        return view.side.must_reject(Corridor(raised, most))

    possible = range(view.side.n1 - len(view.first.ended) + 1)
    needed = bisect_left(possible, True, key=stops)
    return needed if needed in possible else None


def doing_worse(evidence: Evidence) -> float | None:
    """The p-value of a precedence test the other way, at the latest candidate failure, if small.

    It is looked at again and again, so it is a hint and not a test.
    """
    baseline, candidate = evidence.baseline, evidence.candidate
    if not candidate.failures:
        return None
    n1, n2, j = baseline.latest.size, candidate.latest.size, len(candidate.failures)
    return worse_p_value(n1, n2, baseline.earliest.up_to(candidate.failures[-1]), j)


@lru_cache(maxsize=4_096)
def worse_p_value(n1: int, n2: int, i: int, j: int) -> float | None:
    """With i baseline failures by the j-th of the candidate."""
    if i * n2 >= j * n1:
        return None
    # Hypergeometric: at most i baseline units among the first i + j failures.
    term = exp(_log_comb(n1, i) + _log_comb(n2, j) - _log_comb(n1 + n2, i + j))
    p_value = 0.0
    while term > 1e-12 * p_value:
        p_value += term
        term *= i * (n2 - j) / ((n1 - i + 1) * (j + 1))
        i, j = i - 1, j + 1
    return p_value if p_value <= CLEARLY_WORSE * (1 + 1e-9) else None


def _log_comb(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
