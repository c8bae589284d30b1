"""The conditions that a lab will run a test under, and what it would see of simulated lives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, log
from typing import NamedTuple

import numpy as np

from engine.core.alternatives import Alternative, Weibull
from engine.core.arrays import Array
from engine.errors import DesignError

FOR_EVER = 1e29
"""Stands for the life of a unit that never fails, where a simulator needs a finite one."""
_USUAL_FAILURES = 18.5
"""What a sequential test sees at the usual alpha and power, if the log of the gain is 1."""
_MOST_INSPECTIONS = 200
"""Past this they are so close that only those which bring news are worth looking at."""
_HAIR = 1e-9
"""The share of an age by which "just after" it differs."""


@dataclass(frozen=True)
class Conditions:
    """The default is one rig that reports exact ages, loses no unit and can run for ever."""

    rigs: tuple[tuple[int, ...], ...] = ()
    """The units of each group on each rig, if there are several."""
    inspect_every: float | None = None
    withdrawals: float = 0.0
    """The chance that a unit is due to come off, at an age spread evenly up to `withdrawals_by`."""
    withdrawals_by: float = 0.0
    max_age: float | None = None
    margin: float = 1.0
    known_failures: int | None = None
    """If the baseline's lives come from an earlier test, how many had failed when that ended."""
    lost_candidates: int = 0
    """How many units of each candidate come off at the very start."""
    life_factors: tuple[float, ...] = ()
    """How long lives are on each rig, if the rigs are not alike."""

    @property
    def is_ideal(self) -> bool:
        return replace(self, withdrawals_by=0.0) == IDEAL

    def for_a_test_of(self, gain: Weibull, sizes: Sequence[int]) -> "Conditions":
        """With the withdrawals spread over about as long as any test of that gain takes, so that
        every design meets the same losses."""
        failures = _USUAL_FAILURES / max(log(gain.strength) ** 2, 1e-6)
        length = float(gain.age(-log(1 - min(failures / sum(sizes[:2]), 0.5))))
        return replace(self, withdrawals_by=min(length, self.max_age or length))


IDEAL = Conditions()


class Endings(NamedTuple):
    """Of many experiments. All but `rejected` are NaN for one that was not followed to its stop."""

    rejected: Array
    """If the test judges each candidate by itself, the share of them for which it rejected."""
    stage: Array
    age: Array
    destroyed: Array


class Seen(NamedTuple):
    """One group in many experiments, with a row for each experiment and a column for each unit."""

    earliest: Array
    latest: Array
    """Infinite for a unit that was withdrawn."""
    rig: Array
    """By unit."""

    def as_short(self) -> Array:
        """Exact lives that are as short as they can have been."""
        return np.where(self.earliest < self.latest, self.just_after, self.earliest)

    def as_long(self) -> Array:
        return np.asarray(np.minimum(self.latest, FOR_EVER))

    @property
    def just_after(self) -> Array:
        return np.asarray(self.earliest * (1 + 100 * _HAIR) + 1e-30)

    @property
    def last_word(self) -> Array:
        """The age at which each unit was found failed, or was withdrawn."""
        return np.where(np.isinf(self.latest), self.earliest, self.latest)

    def as_of(self, reached: Array) -> "SeenSoFar":
        """`reached` has an age for each experiment."""
        is_running = self.last_word > reached[:, None] * (1 + _HAIR)
        earliest = np.where(is_running, reached[:, None], self.earliest)
        return SeenSoFar(
            Seen(earliest, np.where(is_running, np.inf, self.latest), self.rig), is_running
        )


class SeenSoFar(NamedTuple):
    """One group part of the way through. A running unit looks like one withdrawn just now."""

    seen: Seen
    is_running: Array

    def longest_short(self) -> Array:
        """The most that later news can make of `as_short`. It is less than a withdrawn unit's
        `as_long`, since a running unit does fail in the end."""
        return np.where(self.is_running, FOR_EVER / 2, self.seen.as_short())

    def shortest_long(self) -> Array:
        """The least that later news can make of `as_long`."""
        return np.where(self.is_running, self.seen.just_after, self.seen.as_long())


class Observations(NamedTuple):
    """What the lab sees. As in a live test, the baseline's ages are multiplied by the margin."""

    groups: list[Seen]
    conditions: Conditions

    @classmethod
    def exactly(cls, lives: Sequence[Array]) -> "Observations":
        return cls([Seen(own, own, np.zeros(own.shape[1], dtype=int)) for own in lives], IDEAL)

    @property
    def is_exact(self) -> bool:
        return all((group.earliest == group.latest).all() for group in self.groups)

    @property
    def are_inspected_together(self) -> bool:
        conditions = self.conditions
        has_one_calendar = conditions.margin == 1 and conditions.known_failures is None
        return has_one_calendar or conditions.inspect_every is None

    @property
    def horizon(self) -> float:
        """The last age, as the test counts ages, that every group reaches within `max_age`."""
        cap = self.conditions.max_age
        return np.inf if cap is None else cap * min(self._scales) * (1 + _HAIR)

    @property
    def _scales(self) -> list[float]:
        """What the real ages of the groups that are on the rigs have been multiplied by."""
        return [1.0, self.conditions.margin] if self.conditions.known_failures is None else [1.0]

    def where(self, chosen: Array) -> "Observations":
        """Some of the experiments."""
        groups = [Seen(own.earliest[chosen], own.latest[chosen], own.rig) for own in self.groups]
        return Observations(groups, self.conditions)

    def as_of(self, now: Array) -> list[SeenSoFar]:
        """What is known of each experiment at one of its `moments`."""
        is_known = self.conditions.known_failures is not None
        baseline, *candidates = self.groups
        reached = np.full(len(now), np.inf) if is_known else now * self.conditions.margin
        return [baseline.as_of(reached), *(own.as_of(now) for own in candidates)]

    def moments(self) -> Array:
        """For each experiment, a rising row of the real ages at which it might be decided."""
        words = np.hstack([own.last_word for own in self.groups])
        real = np.sort(np.hstack([words / scale for scale in set(self._scales)]))
        if every := self.conditions.inspect_every:
            count = min(real.max(), self.conditions.max_age or np.inf) / every + 2
            if count <= _MOST_INSPECTIONS:
                real = np.broadcast_to(np.arange(count) * every, (len(real), ceil(count)))
        return self._when_reported(real)

    def _when_reported(self, real: Array) -> Array:
        if every := self.conditions.inspect_every:
            real = np.ceil(real / every * (1 - _HAIR)) * every
        return np.asarray(np.minimum(real, self.conditions.max_age or np.inf))

    def real_age(self, age: Array) -> Array:
        """When the lab learns that every group has reached an age, as the test counts ages."""
        return self._when_reported(age / min(self._scales))

    def endings(self, rejected: Array, real: Array) -> Endings:
        """From the real ages at which the verdicts were certain."""
        by_then = (real + np.abs(real) * _HAIR)[:, None]
        baseline, *candidates = self.groups
        stage = sum((group.latest <= by_then).sum(1) for group in candidates)
        destroyed = stage
        if self.conditions.known_failures is None:
            destroyed = stage + (baseline.latest <= by_then * self.conditions.margin).sum(1)
        return Endings(rejected, np.asarray(stage), real, np.asarray(destroyed))


def observe(
    model: Alternative,
    sizes: tuple[int, ...],
    conditions: Conditions,
    runs: int,
    random: np.random.RandomState,
) -> Observations:
    """`model` is for the ages as the test counts them, but on the baseline's scale."""
    groups = []
    for group, size in enumerate(sizes):
        shares = [held[group] for held in conditions.rigs] or [size]
        rig = np.repeat(np.arange(len(shares)), shares) if sum(shares) else np.zeros(size, int)
        with np.errstate(all="ignore"):
            lives = model.draw(group > 0, (runs, size), random)
        if not (np.abs(lives) < 1e30).all():
            raise DesignError(f"{model} gives lives that are not finite, or are past 1e30")
        if conditions.life_factors:
            lives = lives * np.array(conditions.life_factors)[rig]
        if group == 0:
            earliest, latest = _baseline_seen(lives, conditions, random)
        else:
            lost = conditions.lost_candidates
            earliest, latest = _seen(lives * conditions.margin, conditions, lost, random)
        groups.append(Seen(earliest, latest, rig))
    return Observations(groups, conditions)


def _baseline_seen(
    lives: Array, conditions: Conditions, random: np.random.RandomState
) -> tuple[Array, Array]:
    if conditions.known_failures is None:
        earliest, latest = _seen(lives, conditions, 0, random)
    else:
        ended_at = np.sort(lives)[:, max(conditions.known_failures, 1) - 1, None]
        earliest, latest = np.minimum(lives, ended_at), np.where(lives <= ended_at, lives, np.inf)
    return earliest * conditions.margin, latest * conditions.margin


def _seen(
    lives: Array, conditions: Conditions, lost: int, random: np.random.RandomState
) -> tuple[Array, Array]:
    earliest = latest = lives
    if every := conditions.inspect_every:
        inspection = np.ceil(lives / every)
        earliest, latest = (inspection - 1) * every, inspection * every
        if cap := conditions.max_age:  # every unit is inspected then too
            earliest = np.where(lives > cap, np.maximum(earliest, cap), earliest)
            latest = np.where(lives > cap, latest, np.minimum(latest, cap))
    if not (conditions.withdrawals or lost):
        return earliest, latest
    is_due = random.random_sample(lives.shape) < conditions.withdrawals
    due_at = np.where(is_due, random.random_sample(lives.shape) * conditions.withdrawals_by, np.inf)
    if lost:
        due_at[:, np.linspace(0, lives.shape[1] - 1, lost).astype(int)] = 0  # across the rigs
    comes_off = due_at < lives
    return np.where(comes_off, due_at, earliest), np.where(comes_off, np.inf, latest)
