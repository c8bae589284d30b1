"""The adaptive test on many simulated experiments at once.

It follows `evidence` and `last_look` step for step, in floating point. It takes the rigs' rounds
only in their worst order, so with a margin and inspections on several rigs it ends a little early.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from engine.adaptive.claims import Claim
from engine.adaptive.evidence import CERTAIN, MANY, Strategy
from engine.adaptive.last_look import MOST_WAYS, logrank_bound
from engine.adaptive.table import table_of
from engine.core.arrays import Array
from engine.core.conditions import Endings, Observations
from engine.core.simulator import Simulator
from engine.risk_sets.simulated_steps import (
    SimulatedSteps,
    hypergeometric,
    log_factorials,
    simulated_steps,
)

_NEARLY_ONE = 1 - 1e-9


class _States(NamedTuple):
    """The last axis of each array is the experiment."""

    evidence: Array
    failures: Array
    left: Array
    """By group and stratum."""

    def where(self, chosen: Array) -> "_States":
        return _States(*(own[..., chosen] for own in self))


def _informative(left: Array) -> Array:
    return np.asarray(left * (left > 0).all(0))


def _moves(
    strategy: Strategy, states: _States, stratum: Array, failing: Array, long_off: Array
) -> tuple[Array, Array]:
    """The chance of each number of short failures, and the evidence after it: a row each."""
    table, each = table_of(strategy.recipe), np.arange(len(failing))
    own = states.left[:, stratum, each]
    chances = hypergeometric(own[0], own[1] - long_off, failing)
    x = np.arange(len(chances))[:, None]
    after = np.array([own[0] - x, own[1] - failing + x]).clip(0, own[:, None])
    others = _informative(states.left).sum(1) - _informative(own)
    short, long = others[:, None] + _informative(after)
    if strategy.depth:
        to_come, units = (strategy.depth - states.failures - failing).clip(0), short + long
        fewer = (2 * short * to_come + units) // np.maximum(2 * units, 1)
        short, long = np.where(to_come < units, [fewer, to_come - fewer], [short, long])
    last = len(table.levels) - 1
    rows, flat = table.states.rows_of(short, long) * (last + 1), table.chances.ravel()
    shifts, is_possible = table.stride * x, chances > 0

    def values(level: Array) -> Array:
        found = flat[rows + np.minimum(np.maximum(level + shifts, 0), last)] * is_possible
        for k in range(1, len(found)):
            np.maximum(found[k], found[k - 1], out=found[k])
        return np.asarray(found)

    low = np.full(len(each), -shifts[-1, 0])
    for power in reversed(range(int(last + shifts[-1, 0]).bit_length())):
        low += (1 << power) * ((chances * values(low + (1 << power))).sum(0) <= states.evidence)
    lower, upper = values(low).astype(float), values(low + 1).astype(float)
    lacking, gap = states.evidence - (chances * lower).sum(0), (chances * (upper - lower)).sum(0)
    return chances, lower + (upper - lower) * (lacking / np.maximum(gap, 1e-300))


def _settled(strategy: Strategy, states: _States) -> Array:
    """The evidence, made 1 or 0 where the test stops."""
    evidence, left = states.evidence, states.left
    logs = log_factorials(int(left.sum(0).max()))
    room = (logs[left.sum(0)] - logs[left].sum(0)).sum(0)
    is_stuck = (_informative(left).sum(1).min(0) < MANY) & (
        evidence * np.exp(room.clip(max=log(CERTAIN))) < _NEARLY_ONE
    )
    is_lost = is_stuck | (evidence < strategy.floor / CERTAIN)
    return np.where(evidence >= _NEARLY_ONE, 1.0, np.where(is_lost, 0.0, evidence))


def _stepped(
    strategy: Strategy, states: _States, stratum: Array, ended: Array, failing: Array, new: Array
) -> _States:
    """`ended` has the units of each group that failed or were withdrawn."""
    left, each = states.left.copy(), np.arange(len(new))
    telling = failing * (left[:, stratum, each] > 0).all(0)
    left[:, stratum, each] -= ended
    after = _States(new, states.failures + telling, left)
    return after._replace(evidence=_settled(strategy, after))


def _test(strategy: Strategy, steps: SimulatedSteps, horizon: float) -> tuple[Array, Array]:
    """Whether each experiment rejects, and the age at which it ends."""
    count, runs = steps.end.shape
    first = _States(
        np.full(runs, strategy.start / CERTAIN),
        np.zeros(runs, dtype=int),
        steps.units[..., None].repeat(runs, 2),
    )
    states, run, history, counted = first, np.arange(runs), [first.evidence], [first.failures]
    age, taken = np.zeros(runs), np.zeros(runs, dtype=int)
    logrank = np.zeros((3, runs))
    for step in range(count):
        age[run] = steps.end[step, run].clip(max=horizon)
        in_time = steps.end[step, run] <= horizon
        states, run = states.where(in_time), run[in_time]
        if not len(run):
            break
        failed, withdrawn = steps.failed[:, step, run], steps.withdrawn[:, step, run]
        stratum, failing = steps.stratum[step, run], failed.sum(0)
        chances, values = _moves(strategy, states, stratum, failing, withdrawn[1])
        logrank[:, run] += _logrank_terms(chances, failed[0])
        new = values[failed[0], np.arange(len(run))]
        states = _stepped(strategy, states, stratum, failed + withdrawn, failing, new)
        history.append(history[-1].copy())
        counted.append(counted[-1].copy())
        history[-1][run], counted[-1][run] = states.evidence, states.failures
        taken[run[failing > 0]] = step + 1
        is_open = (states.evidence > 0) & (states.evidence < 1)
        states, run = states.where(is_open), run[is_open]
        if not len(run):
            break
    rejected = history[-1] == 1
    may_look = ~rejected & steps.is_order_seen & (history[-1] > first.evidence * (1 + 1e-9))
    may_look &= _logrank_agrees(strategy, *logrank)
    (open_runs,) = may_look.nonzero()
    if len(open_runs):
        past = (np.array(own)[:, open_runs] for own in (history, counted))
        rejected[open_runs] = _last_look(strategy, steps, open_runs, taken[open_runs], *past)
    return rejected, age


def _logrank_terms(chances: Array, short_failed: Array) -> Array:
    """Of one step: the excess of short failures, its variance and its third moment."""
    outcomes = np.arange(len(chances))[:, None]
    expected = (chances * outcomes).sum(0)
    moments = [(chances * (outcomes - expected) ** power).sum(0) for power in (2, 3)]
    return np.array([short_failed - expected, *moments])


def _logrank_agrees(strategy: Strategy, excess: Array, variance: Array, third: Array) -> Array:
    bound = float(logrank_bound(strategy))
    excess = excess - ((bound**2 - 1) / 6 * third / np.maximum(variance, 1e-12)).clip(0)
    return np.asarray((excess > 0) & (excess**2 >= bound**2 * variance))


def _last_look(
    strategy: Strategy,
    steps: SimulatedSteps,
    runs: Array,
    taken: Array,
    history: Array,
    counted: Array,
) -> Array:
    """`taken` is the number of steps up to the last failure before the cap. `history` and `counted`
    have the evidence and the failures before each step."""
    failed, withdrawn = steps.failed[..., runs], steps.withdrawn[..., runs]
    stratum, failing, each = steps.stratum[:, runs], failed.sum(0), np.arange(len(runs))
    first, ways = taken - 1, failing[taken - 1, each] + 1
    goes_back = ~withdrawn[:, first, each].any(0)
    while goes_back.any():
        ways = np.minimum(ways * (failing[first - 1, each] + 1), MOST_WAYS + 1)
        goes_back &= (first > 0) & (ways <= MOST_WAYS) & ~withdrawn[:, first - 1, each].any(0)
        first = first - goes_back
    is_before = np.arange(len(failing))[:, None] < first
    ended = [
        ((failed + withdrawn) * (is_before & (stratum == k))).sum(1)
        for k in range(steps.units.shape[1])
    ]
    left = steps.units[..., None] - np.stack(ended, axis=1)
    states = _States(history[first, each], counted[first, each], left)

    # Each column is now one way in which the steps so far could have fallen, in one experiment.
    owner, step, chance, tail = each, first, np.ones(len(runs)), np.zeros(len(runs))
    while len(owner):
        where, k = stratum[step, owner], failing[step, owner]
        chances, values = _moves(strategy, states, where, k, withdrawn[1, step, owner])
        x, parent = chances.nonzero()
        split = np.array([x, k[parent] - x])
        states = _stepped(
            strategy, states.where(parent), where[parent], split, k[parent], values[x, parent]
        )
        owner, step, chance = owner[parent], step[parent] + 1, chance[parent] * chances[x, parent]
        is_over = (step == taken[owner]) | (states.evidence == 0) | (states.evidence == 1)
        as_much = is_over & (states.evidence >= history[-1, owner] * _NEARLY_ONE)
        tail += np.bincount(owner, chance * as_much, len(runs))
        is_over |= (tail > history[first, each])[owner]  # that experiment cannot reject
        states = states.where(~is_over)
        owner, step, chance = owner[~is_over], step[~is_over], chance[~is_over]
    return np.asarray(tail <= history[first, each])


class AdaptiveSimulator(Simulator):
    def __init__(self, sizes: tuple[int, ...], claims: Sequence[Claim], by_rig: bool) -> None:
        self.sizes, self._claims, self.compares_within_rigs = sizes, claims, by_rig

    @property
    def runs(self) -> int:
        most = 8_000 if self._claims[0].strategy.depth else 20_000  # a last look is slow
        return max(min(most, 2_000_000 // sum(self.sizes)) // len(self._claims), 1_000)

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        return self.simulate_seen(Observations.exactly(lives), random)

    def simulate_seen(self, seen: Observations, random: np.random.RandomState) -> Endings:
        shape = len(self.sizes) - 1, len(seen.groups[0].latest)
        shown_at, given_up_at = np.full(shape, np.inf), np.zeros(shape)
        for claim in self._claims:
            steps = simulated_steps(seen, claim.short, claim.long, self.compares_within_rigs)
            rejected, age = _test(claim.strategy, steps, seen.horizon)
            k = claim.candidate - 1
            shown_at[k] = np.minimum(shown_at[k], np.where(rejected, age, np.inf))
            given_up_at[k] = np.maximum(given_up_at[k], age)
        is_shown = np.isfinite(shown_at)
        age = np.where(is_shown, shown_at, given_up_at).max(0)
        return seen.endings(is_shown.mean(0), seen.real_age(age))
