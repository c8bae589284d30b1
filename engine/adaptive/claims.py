"""The claims that an adaptive test sets out to show, and how far the data have taken each.

There is one claim for each candidate, or two with two sides. They share alpha equally, so the
chance that any is falsely shown is at most alpha.
"""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

from engine.adaptive import last_look
from engine.adaptive.evidence import (
    CERTAIN,
    Strategy,
    informative,
    is_hopeless,
    moves,
    within_depth,
)
from engine.adaptive.table import table_of
from engine.core.interface import DecisionRules, Group, Prospect
from engine.core.lives import NEVER, START, Bound, Stratum
from engine.risk_sets.steps import LONG, SHORT, Counts, Risk, Steps, StratumSteps

_FAILURES_FORESEEN = 12


class Claim(NamedTuple):
    """That one group outlasts another. Groups are numbered from 0, which is the baseline."""

    short: int
    long: int
    strategy: Strategy

    @property
    def candidate(self) -> int:
        return max(self.short, self.long)


def steps_of(
    short: Group,
    long: Group,
    by_rig: bool,
    rules: DecisionRules,
    early: int = LONG,
    assumed: Bound = START,
) -> Steps:
    """`early` is as for `StratumSteps`. Running units are taken to have reached `assumed`."""

    def view(group: Group, pools: Sequence[Hashable]) -> Stratum:
        found = group.lives.stratum(pools)
        return found if found.open_from >= assumed else Stratum(found.size, found.ended, assumed)

    def stratum(pools: Sequence[Sequence[Hashable]], among: int = 1) -> StratumSteps:
        entries = [
            [age for pool in own for age in group.entries.get(pool, ())]
            for group, own in zip((short, long), pools, strict=True)
        ]
        groups = view(short, pools[SHORT]), view(long, pools[LONG])
        return StratumSteps(groups, entries, rules, early, among)

    if not by_rig:
        return Steps([stratum([list(short.lives.pools), list(long.lives.pools)])], rules.horizon)
    # By name, since the order of a plan's rigs is no part of what it means.
    rigs = sorted((rig for rig, units in short.lives.pools.items() if units), key=str)
    strata = [stratum([[rig], [rig]], len(rigs)) for rig in rigs if long.lives.pools.get(rig)]
    return Steps(strata, rules.horizon)


class Course:
    """One claim's test, run over the steps that are known."""

    def __init__(self, strategy: Strategy, steps: Steps, horizon: Bound) -> None:
        self.strategy, self._all_steps = strategy, steps
        self.left: tuple[Counts, ...] = ()
        self.is_timed_out = False
        self.is_steady = True
        """Whether it stays as it is while running units only grow older."""
        self.is_shown: bool | None = None
        """None while it is not settled."""
        evidence, history, age = strategy.start, [strategy.start], START.age
        failures = short_failed = long_failed = 0
        for step in steps.known:
            risk, (short, long) = step.risk, step.failed
            evidence = moves(strategy, evidence, risk, failures)[short].evidence
            history.append(evidence)
            failures += risk.telling
            short_failed += short
            long_failed += long
            if step.end > age:
                age = step.end
            if evidence in (0, CERTAIN):
                self.is_shown = evidence == CERTAIN
                break
        self.steps = steps.known[: len(history) - 1]
        self.history = history
        """The evidence before any step, and after each."""
        self.failures = failures
        """Those that told something."""
        self.failed: Counts = short_failed, long_failed
        """All that were counted."""
        self.age = age
        """By which the steps so far were known. Once it is settled, the age at which it was."""
        if self.is_shown is None:
            self._settle_without_a_failure(steps, horizon)

    @property
    def evidence(self) -> int:
        return self.history[-1]

    @property
    def reordered(self) -> int:
        """The failures so far whose place in the order nobody saw."""
        sweeps = (sweep for own in self._all_steps.strata for sweep in own.overlapping)
        return sum(sum(sweep.failed) for sweep in sweeps if sweep.start < self.age)

    @property
    def forgoes_last_look(self) -> bool:
        """Whether it has come to `max_age`, or still may, and cannot take the look there."""
        may_need_it = self.is_shown is None or self.is_timed_out
        return may_need_it and not last_look.is_allowed(self._all_steps)

    def _settle_without_a_failure(self, steps: Steps, horizon: Bound) -> None:
        """By withdrawals that leave too few units, or by reaching `max_age`."""
        self.left = steps.left()
        self.is_steady = horizon == NEVER and steps.are_all_taken()
        if is_hopeless(self.strategy, self.evidence, self.left):
            self.is_shown = False
            self.age = max(self.age, steps.last_withdrawal())
        elif horizon != NEVER and all(own.known_to > horizon for own in steps.strata):
            self.is_shown = self.passes_last_look(steps, horizon)
            self.age, self.is_timed_out = horizon.age, True

    def passes_last_look(self, steps: Steps, horizon: Bound) -> bool:
        if not (
            last_look.is_allowed(steps) and last_look.logrank_agrees(self.strategy, self.steps)
        ):
            return False
        since = max(own.unchanged_since(self.age) for own in steps.strata)
        return last_look.is_rare(self.strategy, self.steps, self.history, since)

    def failures_to_show(self) -> int | None:
        """How many more short units would show the claim if they failed next, each on the rig
        where that would tell most. None if it is more than a few."""
        return _failures_to_show(self.strategy, self.evidence, self.left, self.failures)

    def prospect(self) -> Prospect:
        if self.is_shown is not None:
            return Prospect(float(self.is_shown), 0.0)
        return _prospect(self.strategy, self.evidence, informative(self.left), self.failures)


def course_of(strategy: Strategy, steps: Steps, horizon: Bound) -> Course:
    """A claim must be shown in both orders of the rounds, and the course is that of the second if
    only the first has shown it.

    The worst order depends on which groups failed, so by itself it can exceed alpha a little. The
    order of their ends is exact, but only if each rig's groups were inspected together.
    """
    worst = Course(strategy, steps, horizon)
    if not worst.is_shown or worst.is_timed_out or len(steps.strata) == 1:
        return worst
    by_ends = Course(strategy, steps.by_ends(), horizon)
    if by_ends.is_shown and by_ends.age <= worst.age:
        return worst
    if by_ends.is_shown is False:  # that was not acted on until the first order had shown it
        by_ends.age = max(by_ends.age, worst.age)
    return by_ends


# These two are asked for every status, and heartbeats do not change their arguments.


@lru_cache(maxsize=8_192)
def _failures_to_show(
    strategy: Strategy, evidence: int, left: tuple[Counts, ...], failures: int
) -> int | None:
    for count in range(_FAILURES_FORESEEN):
        shares = [(short / (short + long), k) for k, (short, long) in enumerate(left) if short]
        if not (shares and evidence):
            return None
        _, k = min(shares)
        risk = Risk(k, left[k], 1, left)
        evidence = moves(strategy, evidence, risk, failures + count)[1].evidence
        if evidence == CERTAIN:
            return count + 1
        left = risk.left_after(1)
    return None


@lru_cache(maxsize=8_192)
def _prospect(strategy: Strategy, evidence: int, counts: Counts, failures: int) -> Prospect:
    table, share = table_of(strategy.recipe), evidence / CERTAIN
    power, _ = table.prospect(share, *within_depth(strategy, counts, failures))
    return Prospect(power, table.prospect(share, *counts).exposure)
