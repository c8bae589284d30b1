"""Many simulated experiments as steps, each with the units at risk and those that failed.

This is what `engine.risk_sets.steps` does for a live test, done on arrays.
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Observations, Seen


class SimulatedSteps(NamedTuple):
    """Each array is indexed by step and then by experiment, after the group if it has that too.

    The first group is the one that should fail sooner. An experiment that has fewer steps than
    another ends with empty ones.
    """

    failed: Array
    withdrawn: Array
    """During the step."""
    stratum: Array
    end: Array
    units: Array
    """At the start, by group and stratum."""
    is_order_seen: Array
    """By experiment alone."""


def simulated_steps(seen: Observations, short: int, long: int, by_rig: bool) -> SimulatedSteps:
    pair, lab = [seen.groups[short], seen.groups[long]], seen.conditions
    has_failed = np.isfinite(np.hstack([group.latest for group in pair]))
    group = np.repeat([0, 1], [len(own.rig) for own in pair])
    stratum = np.concatenate([own.rig * by_rig for own in pair])
    runs, strata = len(has_failed), int(stratum.max()) + 1

    # A known baseline is put in the candidate's intervals. Only a margin leaves two calendars.
    has_two_calendars = not seen.are_inspected_together and lab.known_failures is None
    overlaps = np.zeros(has_failed.shape, dtype=bool)
    is_off_the_grid: Array = np.zeros(has_failed.shape, dtype=bool)
    if lab.inspect_every and not has_two_calendars:
        start, end = _intervals(pair, lab.inspect_every, seen.horizon)
    else:
        start, end = _worst_order(pair)
    if has_two_calendars:
        overlaps = _overlapping(pair, stratum)
        # The grid is the shorter of the two, so each failure on the longer one crosses it.
        coarser = seen.groups[max(short, long) if lab.margin < 1 else 0]
        is_off_the_grid = np.isfinite(coarser.latest) & (coarser.just_after < seen.horizon)

    by_stratum = stratum.argsort(kind="stable")
    order = by_stratum[start[:, by_stratum].argsort(kind="stable" if strata > 1 else None)]
    run = np.arange(runs)[:, None]
    start, end, has_failed, overlaps = (a[run, order] for a in (start, end, has_failed, overlaps))
    is_new = np.ones(start.shape, dtype=bool)
    if lab.inspect_every:
        is_new[:, 1:] = (np.diff(start) > 0) | (np.diff(stratum[order]) != 0) | overlaps[:, 1:]
    if has_two_calendars:
        end = _counted_at(start, end, has_failed, stratum[order])
    step = is_new.cumsum(1) - 1
    steps = int(step.max()) + 1

    def by_step(values: Array) -> Array:
        found = np.zeros((steps, runs), dtype=values.dtype)
        found[step, run] = values
        return found

    kind = 2 * ~has_failed + group[order]
    counts = np.bincount(((kind * steps + step) * runs + run).ravel(), minlength=4 * steps * runs)
    failed, withdrawn = counts.reshape(2, 2, steps, runs)
    units = np.bincount(group * strata + stratum, minlength=2 * strata).reshape(2, strata)
    ends = np.maximum.accumulate(by_step(end))
    is_order_seen = np.asarray(~is_off_the_grid.any(1))
    return SimulatedSteps(failed, withdrawn, by_step(stratum[order]), ends, units, is_order_seen)


def _intervals(pair: list[Seen], every: float, horizon: float) -> tuple[Array, Array]:
    """The inspections between which each unit ended. There is one at `max_age` too."""
    cell = np.hstack([_inspection_before(group, every) for group in pair])
    start, end = cell * every, (cell + 1) * every
    outlived_the_cap = np.hstack([group.just_after for group in pair]) > horizon
    start = np.where(outlived_the_cap, np.maximum(start, horizon), start)
    return start, np.where(outlived_the_cap, end, np.minimum(end, horizon))


def _worst_order(pair: list[Seen]) -> tuple[Array, Array]:
    """Where each unit goes, and when that is known. An unknown order counts against the second."""
    short, long = pair
    last_word = np.where(np.isinf(short.latest), short.just_after, short.latest)
    return np.hstack([last_word, long.as_short()]), np.hstack([last_word, long.last_word])


def _overlapping(pair: list[Seen], stratum: Array) -> Array:
    """Whether each failure's interval reaches back before the end of an earlier one."""
    earliest = np.hstack([group.earliest for group in pair]).astype(np.float32)
    latest = np.hstack([group.latest for group in pair]).astype(np.float32)
    found, run = np.zeros(latest.shape, dtype=bool), np.arange(len(latest))[:, None]
    for k in range(int(stratum.max()) + 1):
        (own,) = (stratum == k).nonzero()
        order = own[np.lexsort((-earliest[:, own], latest[:, own]))]
        start, end = earliest[run, order], latest[run, order]
        is_new = (start[:, 1:] != start[:, :-1]) | (end[:, 1:] != end[:, :-1])
        end_before = np.maximum.accumulate(np.where(is_new, end[:, :-1], -np.inf), 1)
        found[run, order[:, 1:]] = (start[:, 1:] < end_before) & np.isfinite(end[:, 1:])
    return found


def _counted_at(start: Array, end: Array, has_failed: Array, stratum: Array) -> Array:
    """A failure that is moved back to its start is counted with the first that it overtakes. The
    strata of one round wait for each other."""
    counted = end.copy()
    for k in range(int(stratum.max()) + 1):
        is_own = has_failed & (stratum == k)
        counted[is_own] = _least_to_come(np.where(is_own, end, np.inf))[is_own]
    ends_a_round = np.diff(start, append=np.inf) > 0
    return _least_to_come(np.where(ends_a_round, np.maximum.accumulate(counted, 1), np.inf))


def _least_to_come(rows: Array) -> Array:
    return np.minimum.accumulate(rows[:, ::-1], 1)[:, ::-1]


def _inspection_before(group: Seen, every: float) -> Array:
    """The number of the last inspection at which each unit was seen working."""
    cell = np.floor(group.earliest / every + 1e-9)
    return np.asarray(cell - (np.isinf(group.latest) & (group.earliest == 0)))  # never on test


def hypergeometric(short: Array, long: Array, failed: Array) -> Array:
    """Under H0, the chance that 0, 1, 2 ... of the failures are the short group's: a row each."""
    x = np.arange(int(failed.max()) + 1)[:, None]
    if len(x) == 2:
        share = failed * short / np.maximum(short + long, 1)
        return np.array([1 - share, share])
    possible = (x <= np.minimum(short, failed)) & (failed - x <= long)
    most = max(int(short.max()), int(long.max()), len(x))
    log_factorial = log_factorials(most)
    terms = (x, short - x, failed - x, long - failed + x)
    logs = np.where(possible, -sum(log_factorial[term.clip(0, most)] for term in terms), -np.inf)
    chances = np.exp(logs - logs.max(0))
    return np.asarray(chances / chances.sum(0))


def log_factorials(most: int) -> Array:
    return np.append(0, np.log(np.arange(1, most + 1)).cumsum())
