"""The figures behind a design's two pictures: where it stops, and its power curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.arrays import Array
from engine.core.conditions import Conditions
from engine.core.interface import Procedure
from engine.core.simulator import NOT_REJECTED, OPEN, StepSimulator
from engine.core.state_graph import Graph
from engine.operating.assessment import Assessor

_MAX_STATES = 400_000
_LIVES_A_POINT = 200_000

Cell = tuple[int, int]
"""The baseline's failures, and the candidate's."""


class Cells(NamedTuple):
    """A cell is in several of these if it matters which path led there."""

    going: set[Cell]
    rejecting: set[Cell]
    giving_up: set[Cell]


def _graph(test: Procedure, decide: str) -> Graph | None:
    simulator = test.simulator(decide)
    return Graph.of(simulator, _MAX_STATES) if isinstance(simulator, StepSimulator) else None


def cells(test: Procedure, decide: str = "anticipative") -> Cells | None:
    """None unless it has two groups and is small enough."""
    if (graph := _graph(test, decide)) is None or len(graph.sizes) > 2:
        return None
    baseline = graph.sizes[0] - graph.left[0]
    every = np.array([baseline, graph.destroyed - baseline]).T

    def where(chosen: Array) -> set[Cell]:
        return {(i, j) for i, j in np.unique(every[chosen], axis=0).tolist()}

    return Cells(
        going=where(graph.verdict == OPEN),
        rejecting=where(graph.verdict > 0),
        giving_up=where(graph.verdict == NOT_REJECTED),
    )


def power_curve(
    test: Procedure, against: Weibull, conditions: Conditions, power: float
) -> list[tuple[Weibull, float]]:
    """From no gain to twice the stated one, at which the power is known already.

    Where it cannot be exact it is simulated, to about 0.02. Each model includes the margin.
    """
    graph = _graph(test, "anticipative") if conditions.is_ideal else None
    runs = min(2_000, 200 + _LIVES_A_POINT // sum(test.simulator("anticipative").sizes))
    assessor, ratio = Assessor(test, most_runs=runs), against.strength ** (1 / against.shape)
    curve, points = [], 16 if graph else 8
    for step in range(points + 1):
        strength = min((1 + (ratio - 1) * 2 * step / points) ** against.shape, 1e6)
        model = replace(against, strength=strength)
        if 2 * step == points:
            chance = power
        elif graph:
            chance = float(graph.visits(graph.chances(model)) @ (graph.verdict > 0))
        else:
            chance = assessor.simulated(model, conditions).power_each
        if step == 0:  # a simulation may stray above what is known exactly
            chance = min(chance, test.size)
        curve.append((model.longer_by(conditions.margin), chance))
    return curve
