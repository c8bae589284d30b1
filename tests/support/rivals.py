"""The logrank tests that a statistician would use instead of `adaptive`, on many runs at once.

Each is a function of its settings and of the runs' `Paths`, and gives their `Stops`. Its first two
settings move its size and power, and `benchmarks.tuning` finds them all.
"""

from typing import NamedTuple

import numpy as np


class Paths(NamedTuple):
    """The stratified logrank test on all that is known once 1, 2, 3 ... units have been found
    failed: a row for each number, and a column for each run.

    Failures found at one inspection count together. A path stands still, with its age, once no rig
    has both groups left, so no rival waits for failures that can tell it nothing.
    """

    score: np.ndarray
    """The baseline's failures, less those expected if the groups are alike."""
    variance: np.ndarray
    age: np.ndarray

    def at(self, rows):
        return Paths(*(own[rows] for own in self))

    def after(self, failures):
        """At 21.3 failures, three runs in ten wait for the 22nd, so that any power can be met."""
        rows, runs = self.age.shape
        row, share = divmod(min(max(failures, 1), rows) - 1, 1)
        waiting = round(share * runs)
        later = self.at((min(int(row) + 1, rows - 1), slice(waiting)))
        sooner = self.at((int(row), slice(waiting, None)))
        return Paths(*map(np.concatenate, zip(later, sooner, strict=True)))

    @property
    def z(self):
        return self.score / np.sqrt(self.variance.clip(1e-9))


class Stops(NamedTuple):
    claims: np.ndarray
    age: np.ndarray


def logrank_paths(baseline, candidate):
    """From what the lab sees of each group, as `engine.core.conditions.Seen`."""
    failed_at = np.hstack([baseline.latest, candidate.latest])
    last_word = np.hstack([baseline.last_word, candidate.last_word])
    rig = np.concatenate([baseline.rig, candidate.rig])
    is_baseline = np.arange(len(rig)) < len(baseline.rig)

    score = np.zeros(failed_at.shape)
    variance = np.zeros(failed_at.shape)
    for unit, age in enumerate(failed_at.T):
        beside = rig == rig[unit]
        is_at_risk = last_word[:, beside] >= age[:, None]
        at_risk = is_at_risk.sum(1)
        share = is_at_risk[:, is_baseline[beside]].sum(1) / at_risk.clip(1)
        tied = (failed_at[:, beside] == age[:, None]).sum(1)
        score[:, unit] = np.where(np.isfinite(age), is_baseline[unit] - share, 0)
        variance[:, unit] = share * (1 - share) * (at_risk - tied) / (at_risk - 1).clip(1)

    order = failed_at.argsort(1)
    ages = np.take_along_axis(failed_at, order, 1)
    last_of_tie = np.column_stack([(ages <= age[:, None]).sum(1) - 1 for age in ages.T])

    def so_far(terms):
        sums = np.take_along_axis(terms, order, 1).cumsum(1)
        return np.take_along_axis(sums, last_of_tie, 1)

    ages = np.minimum(ages, _end_of_comparison(last_word, rig, is_baseline)[:, None])
    columns = so_far(score), so_far(variance), ages
    return Paths(*(np.ascontiguousarray(own.T, dtype=np.float32) for own in columns))


def _end_of_comparison(last_word, rig, is_baseline):
    def last_of(units):
        return last_word[:, units].max(1)

    rigs = [rig == name for name in np.unique(rig)]
    ends = [np.minimum(last_of(own & is_baseline), last_of(own & ~is_baseline)) for own in rigs]
    return np.max(ends, 0)


def first_crossing(claims, gives_up, ages):
    """Each has a row for each look. A run that comes to the last look without a claim gives up."""
    is_open = np.ones(ages.shape[1], dtype=bool)
    has_claimed = ~is_open
    look = np.zeros(len(is_open), dtype=np.int8)
    for claim, give_up in zip(claims[:-1], gives_up[:-1], strict=True):
        has_claimed |= is_open & claim
        is_open &= ~(claim | give_up)
        look += is_open
    has_claimed |= is_open & claims[-1]
    return Stops(has_claimed, ages[look, np.arange(len(look))])


def fixed(settings, paths):
    """One look."""
    critical, failures = settings
    seen = paths.after(failures)
    return Stops(seen.z >= critical, seen.age)


def five_looks(settings, paths):
    """A group sequential test. The failures between its looks, and each bound on z, are free.

    `delay` puts off every look but the first. After it come the first four upper bounds less the
    last, the four lower bounds, and the five numbers of failures.
    """
    last_upper, delay = settings[:2]
    upper = last_upper + np.array([*settings[2:6], 0])
    lower = np.array([*settings[6:10], np.inf])
    failures = np.cumsum(np.round(settings[10:])) + delay * (np.arange(5) > 0)
    looks = [paths.after(count) for count in np.maximum.accumulate(failures)]
    z = np.array([look.z for look in looks])
    ages = np.array([look.age for look in looks])
    return first_crossing(z >= upper[:, None], z <= lower[:, None], ages)


def triangular(settings, paths):
    """It looks at every failure, and stops once the score crosses either of two straight lines in
    its variance, which close in on each other as in Whitehead's test. After `most` failures it
    claims the gain if the score is over `last_share` of the way up from one line to the other."""
    upper, lower, slope, most, last_share, closing = map(float, settings)
    seen = paths.at(slice(round(most)))
    over_upper = seen.score - (upper + (slope - closing) * seen.variance)
    over_lower = seen.score - (lower + (slope + closing) * seen.variance)
    claims = over_upper >= 0
    claims[-1] = last_share * over_upper[-1] + (1 - last_share) * over_lower[-1] >= 0
    return first_crossing(claims, over_lower <= 0, seen.age)


def wald(settings, paths):
    """Wald's test, truncated: the lines are parallel. For a log hazard ratio of twice the slope,
    they are fixed bounds on the likelihood ratio that the normal approximation gives."""
    return triangular([*settings, 0], paths)
