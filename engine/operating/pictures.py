"""The figures behind a design's two pictures: where it stops, and its power curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.core.alternatives import Weibull
from engine.core.arrays import Array
from engine.core.interface import Procedure
from engine.core.simulator import NOT_REJECTED, OPEN, StepSimulator
from engine.core.state_graph import Graph
from engine.core.stored_design import SEED
from engine.operating.simulation import simulate

_MAX_STATES = 400_000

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


def power_curve(test: Procedure, against: Weibull) -> list[tuple[Weibull, float]]:
    """From no gain to twice the stated one. For a large design it is simulated, to about 0.01."""
    graph, ratio = _graph(test, "anticipative"), against.strength ** (1 / against.shape)
    curve = []
    for step in range(17):
        strength = min((1 + (ratio - 1) * step / 8) ** against.shape, 1e6)
        model = replace(against, strength=strength)
        if graph:
            power = float(graph.visits(graph.chances(model)) @ (graph.verdict > 0))
        else:
            simulator = test.simulator("anticipative")
            power = simulate(simulator, model, min(2_500, simulator.runs), SEED).power
        curve.append((model, power))
    return curve
