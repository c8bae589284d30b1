"""The claims that an adaptive test sets out to show, and how far the data have taken each.

There is one claim for each candidate, or two with two sides. They share alpha equally, so the
chance that any is falsely shown is at most alpha.
"""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import NamedTuple

from engine.adaptive import last_look
from engine.adaptive.evidence import CERTAIN, Strategy, is_hopeless, moves
from engine.core.interface import DecisionRules, Group
from engine.core.lives import NEVER, START, Bound, Stratum
from engine.risk_sets.steps import LONG, SHORT, Counts, Risk, Step, Steps, StratumSteps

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
        return found if found.open_from >= assumed else found._replace(open_from=assumed)

    def stratum(pools: Sequence[Sequence[Hashable]]) -> StratumSteps:
        entries = [
            [age for pool in own for age in group.entries.get(pool, ())]
            for group, own in zip((short, long), pools, strict=True)
        ]
        groups = view(short, pools[SHORT]), view(long, pools[LONG])
        return StratumSteps(groups, entries, rules, early)

    if not by_rig:
        return Steps([stratum([list(short.lives.pools), list(long.lives.pools)])], rules)
    # By name, since the order of a plan's rigs is no part of what it means.
    rigs = sorted((rig for rig, units in short.lives.pools.items() if units), key=str)
    strata = [stratum([[rig], [rig]]) for rig in rigs if long.lives.pools.get(rig)]
    return Steps(strata, rules)


class Course:
    """One claim's test, run over the steps that are known."""

    def __init__(self, strategy: Strategy, steps: Steps, horizon: Bound) -> None:
        self.strategy, self._strata = strategy, steps.strata
        self.steps: list[Step] = []
        self.history = [strategy.start]
        """The evidence before any step, and after each."""
        self.failures = 0
        self.age = Decimal(0)
        """By which the steps so far were known. Once it is settled, the age at which it was."""
        self.left: tuple[Counts, ...] = ()
        self.is_timed_out = False
        self.is_steady = True
        """Whether it stays as it is while running units only grow older."""
        self.is_shown: bool | None = None
        """None while it is not settled."""
        for step in steps:
            move = moves(strategy, self.evidence, step.risk, self.failures)[step.failed[SHORT]]
            self.steps.append(step)
            self.history.append(move.evidence)
            self.failures += step.risk.telling
            self.age = max(self.age, step.end)
            if move.evidence in (0, CERTAIN):
                self.is_shown = move.evidence == CERTAIN
                return
        self._settle_without_a_failure(steps, horizon)

    @property
    def evidence(self) -> int:
        return self.history[-1]

    @property
    def reordered(self) -> int:
        """The failures so far whose place in the order nobody saw."""
        sweeps = (sweep for own in self._strata for sweep in own.overlapping)
        return sum(sum(sweep.failed) for sweep in sweeps if sweep.start < self.age)

    def _settle_without_a_failure(self, steps: Steps, horizon: Bound) -> None:
        """By withdrawals that leave too few units, or by reaching `max_age`."""
        self.left = steps.left_after(self.steps)
        self.is_steady = horizon == NEVER and steps.are_all_taken(self.steps)
        if is_hopeless(self.strategy, self.evidence, self.left):
            self.is_shown = False
            self.age = max(self.age, steps.last_withdrawal(self.steps))
        elif horizon != NEVER and all(own.known_to > horizon for own in steps.strata):
            changes = [change for own in steps.strata for change in own.changes]
            self.is_shown = last_look.rejects(self.strategy, self.steps, self.history, changes)
            self.age, self.is_timed_out = horizon.age, True

    def failures_to_show(self) -> int | None:
        """How many more short units would show the claim if they failed next, each on the rig
        where that would tell most. None if it is more than a few."""
        evidence, left = self.evidence, self.left
        for count in range(_FAILURES_FORESEEN):
            shares = [(short / (short + long), k) for k, (short, long) in enumerate(left) if short]
            if not (shares and evidence):
                return None
            _, k = min(shares)
            risk = Risk(k, left[k], 1, left)
            evidence = moves(self.strategy, evidence, risk, self.failures + count)[1].evidence
            if evidence == CERTAIN:
                return count + 1
            left = risk.left_after(1)
        return None
