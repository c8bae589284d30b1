"""The conditional power and the time still to go, on the failures reported so far.

It supposes that the planned alternative is true, and that every other unit has reached the highest
age reported. No verdict depends on it.

It runs after each event, so it takes the cheapest way that the design allows. Some tests know their
own prospect. A small design looks its state up in a graph. A larger one simulates the failures to
come, step by step. One whose steps are slow, or that has none, simulates the remaining lives whole.

A design is small if it has up to 30,000 states. There is no advice for a large design that may run
past 400 failures, nor with a known baseline for any test but `adaptive`. The time to go and its
scale are null under `lehmann`, and until the first failure if the plan has no scale. Only the
conditional power of `adaptive` allows for a `max_age`, and it does so roughly.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, lru_cache
from heapq import merge
from itertools import islice, repeat
from math import exp, inf, lgamma, log
from typing import Any

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.arrays import Array
from engine.core.interface import Group, Procedure, Prospect
from engine.core.simulator import OPEN, Simulator, StepSimulator
from engine.core.state_graph import SMALL, Graph, failure_rates, next_failure
from engine.core.stored_design import SEED, generator

_MAX_FAILURES = 400
_RUNS = 400

Ahead = tuple[float, float, float]
"""The chance of rejecting, and the mean and the variance of the exposure still to come."""


class Adviser:
    def __init__(self, simulator: Simulator, against: Weibull) -> None:
        self._simulator, self._against = simulator, against
        self._cached_steps = lru_cache(maxsize=64)(self._simulate_steps)
        self._cached_lives = lru_cache(maxsize=64)(self._simulate_lives)

    def advise(
        self,
        groups: Sequence[Group],
        oldest: float,
        max_age: Decimal | None,
        prospect: Prospect | None = None,
    ) -> dict[str, Any] | None:
        """None for a test so long that advice would hold up its events."""
        if self._simulator.is_slow:
            return None
        against, graph, simulator = self._against, self._graph, self._simulator
        ages = [group.lives.rough_failures for group in groups]
        scale = against.scale or self._fitted_scale(groups, oldest)
        if prospect:
            exposure = prospect.exposure + (_exposure(against, oldest, scale) if scale else 0)
            power, end = prospect.power, replace(against, scale=scale).age(exposure)
        elif graph or (isinstance(simulator, StepSimulator) and simulator.effort == 1):
            order = (k for _, k in merge(*(zip(own, repeat(k)) for k, own in enumerate(ages))))
            if graph:
                power, mean, variance = self._look_up(graph, order)
            elif self._is_short and (
                ahead := self._cached_steps(bytes(islice(order, _MAX_FAILURES)))
            ):
                power, mean, variance = ahead
            else:
                return None
            exposure = mean + (_exposure(against, oldest, scale) if scale else 0)
            end = _mean_age(replace(against, scale=scale), exposure, variance)
        else:
            last = max((own[-1] for own in ages if own), default=0.0)
            known = [
                [*own, *[inf] * (n - len(own))]
                for own, n in zip(ages, simulator.sizes, strict=True)
            ]
            if not isinstance(simulator, StepSimulator):  # pairs are in the plan's order
                known = [[float(life.latest.age) for life in g.units().values()] for g in groups]
            fitted = against.scale or self._fitted_scale(groups, last) or 1.0
            power, end = self._cached_lives(tuple(map(tuple, known)), last, fitted)
        end = min(end, float(max_age or inf))
        timed = scale and against.family == "ph"
        return {
            "against": str(against),
            "conditional_power": round(power, 4),
            "time_to_go": float(f"{max(end - oldest, 0):.3g}") if timed else None,
            "scale": float(f"{scale:.4g}") if timed else None,
            "at_most": max_age is not None and not prospect,
            "simulation": None if graph or prospect else {"runs": self._runs, "seed": SEED},
        }

    def _fitted_scale(self, groups: Sequence[Group], now: float) -> float | None:
        """The baseline's scale, by maximum likelihood. Failures at age 0 are left out, since a
        pair that is sent as a difference is stored with its first failure there."""
        shape, exposure = self._against.shape, 0.0
        ages = [group.lives.rough_failures for group in groups]
        failures = sum(bisect_right(own, now) - bisect_right(own, 0) for own in ages)
        if not failures or not now:
            return None
        for k, (group, own) in enumerate(zip(groups, ages, strict=True)):
            earlier = own[: bisect_left(own, now)]
            if len(earlier) < 30:  # where numpy's overhead is the larger cost
                total = sum((age / now) ** shape for age in earlier)
            else:
                total = ((np.frombuffer(earlier) / now) ** shape).sum()
            total += group.lives.size - len(earlier)
            exposure += total / (self._against.strength if k else 1)
        return float(now * (exposure / failures) ** (1 / shape))

    @cached_property
    def _graph(self) -> Graph | None:
        return (
            Graph.of(self._simulator, SMALL) if isinstance(self._simulator, StepSimulator) else None
        )

    @property
    def _runs(self) -> int:
        return min(_RUNS, max(self._simulator.runs // 25, 25))

    @cached_property
    def _ahead(self) -> Array:
        """A row for each state of the graph, as in `Ahead`."""
        graph = self._graph
        assert graph
        chances = graph.chances(self._against)
        stay = graph.is_open / np.maximum(failure_rates(self._against, graph.left), 1e-9)
        mean = graph.to_come(chances, stay)
        variance = graph.to_come(chances, 2 * stay * mean) - mean**2
        return np.array([graph.to_come(chances, graph.verdict > 0), mean, variance]).T

    def _look_up(self, graph: Graph, order: Iterable[int]) -> Ahead:
        state = 0
        for group in order:
            if not (following := graph.following[group, state]):
                break
            state = following
        power, mean, variance = self._ahead[state].tolist()
        return power, mean, variance

    @cached_property
    def _is_short(self) -> bool:
        """Whether simulated tests end within `_MAX_FAILURES` from the very start."""
        return self._cached_steps(b"") is not None

    def _simulate_steps(self, order: bytes) -> Ahead | None:
        simulator, against = self._simulator, self._against
        assert isinstance(simulator, StepSimulator)
        states, random = simulator.start(), generator()
        for group in order:
            if states[0, 0] == OPEN:
                simulator.step(states, np.array([group]))
        states, run = states.repeat(self._runs, 1), np.arange(self._runs)
        rejections, exposure = 0, np.zeros(self._runs)
        for _ in range(len(order), _MAX_FAILURES + 1):
            rejections += int((states[0] > 0).sum())
            states, run = states[:, states[0] == OPEN], run[states[0] == OPEN]
            if not len(run):
                return rejections / self._runs, float(exposure.mean()), float(exposure.var())
            left = simulator.on_test(states)
            exposure[run] += random.standard_exponential(len(run)) / failure_rates(against, left)
            shares = next_failure(against, simulator.sizes, left).cumsum(0)
            simulator.step(states, (shares < shares[-1] * random.random_sample(len(run))).sum(0))
        return None

    def _simulate_lives(
        self, known: Sequence[Sequence[float]], now: float, scale: float
    ) -> tuple[float, float]:
        """The chance of rejecting, and the mean age at the stop, as of the latest failure."""
        model, random, lives = replace(self._against, scale=scale), generator(), []
        for k, own in enumerate(known):
            strength = model.strength if k else 1
            more = random.standard_exponential((self._runs, len(own))) * strength
            later = model.age(_exposure(model, now, scale) + more).clip(max=1e30)
            lives.append(np.where(np.isfinite(own), own, later))
            if isinstance(self._simulator, StepSimulator):  # it cannot take ties, so break them
                lives[-1] = lives[-1] + (now or 1) * 1e-12 * random.random_sample(later.shape)
        ended = self._simulator.simulate(lives, random)
        return float(ended.rejected.mean()), float(np.nanmean(ended.age))


@dataclass(frozen=True)
class DesignKey:
    """A design as the key of a cache."""

    text: str
    test: Procedure = field(compare=False)

    @classmethod
    def of(cls, test: Procedure) -> "DesignKey":
        return cls(repr(test), test)


@lru_cache(maxsize=256)
def _shared(design: DesignKey, against: Weibull, decide: str) -> Adviser:
    return Adviser(design.test.simulator(decide), against)


def adviser(test: Procedure, against: Weibull, decide: str) -> Adviser:
    """Experiments with one design and alternative share their tables."""
    return _shared(DesignKey.of(test), against, decide)


def _exposure(model: Weibull, age: float, scale: float) -> float:
    """Bounded, since a plan's scale can be far out."""
    return float(min(age / scale, 1e6) ** model.shape)


def _mean_age(model: Weibull, exposure: float, variance: float) -> float:
    """Taking the exposure to have a gamma law, which is exact for a shape of 1."""
    if not variance > 1e-9 * exposure * exposure:
        return float(model.age(exposure))
    steps, power = exposure * exposure / variance, 1 / model.shape
    return float(model.age(exposure)) * exp(
        lgamma(steps + power) - lgamma(steps) - power * log(steps)
    )
