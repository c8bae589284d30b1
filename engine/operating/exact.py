"""Operating characteristics under `ph` and `lehmann`, from the graph of a test's states.

Power comes from the chance of reaching each state. The two ways to find the time each give its mean
and the age by which nine tests in ten have stopped. They import scipy late, as it is slow to load.
"""

from functools import cache

import numpy as np

from engine.core.alternatives import MAX_CHAIN, Weibull
from engine.core.arrays import Array
from engine.core.simulator import StepSimulator
from engine.core.state_graph import Graph, failure_rates
from engine.operating.result import Operation

MAX_STATES = 3_000_000
_MAX_TICKS = 1_500_000_000
"""States, times the ticks of the uniformised chain."""
_NEGLIGIBLE = 1e-14


class ExactAssessor:
    def __init__(self, simulator: StepSimulator, most: int = MAX_STATES) -> None:
        self._simulator = simulator
        self.graph = cache(lambda ghosts: Graph.of(simulator, most, ghosts))

    def under(self, model: Weibull) -> Operation | None:
        """None if that would take too long."""
        n1, *others = self._simulator.sizes
        lehmann = model.family == "lehmann"
        if lehmann and n1 * sum(others) > MAX_CHAIN:
            return None
        if (graph := self.graph(lehmann and self._simulator.removes)) is None:
            return None
        chances = graph.chances(model)
        visits = graph.visits(chances)
        ends = visits * ~graph.is_open
        times: tuple[float, float] | None
        if lehmann or (model.strength == 1 and not self._simulator.removes):
            times = _time_by_cell(graph, ends, model)
        else:
            times = _time_by_ticks(graph, chances, visits, model)
        if times is None:
            return None
        expected_time, time_90 = times
        rejecting = ends * (graph.verdict > 0)
        power = float(rejecting.sum())
        stage = float(rejecting @ graph.stage) / power if power else None
        return Operation(
            power=power,
            power_each=power,
            expected_stage=stage,
            expected_last_stage=float(ends @ graph.stage),
            expected_time=expected_time,
            time_90=time_90,
            units_destroyed=float(ends @ graph.destroyed),
        )


def _time_by_cell(graph: Graph, ends: Array, model: Weibull) -> tuple[float, float]:
    """Under `lehmann`, when a cell is reached does not depend on the path to it. With u the
    baseline's distribution, the density is u^(i + g j - 1) (1 - u)^a (1 - u^g)^b."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    n1, n2, g = graph.sizes[0], sum(graph.sizes[1:]), model.strength
    kept = ends > _NEGLIGIBLE
    left = graph.left[:, kept].astype(np.int64)
    cells, inverse = np.unique(left[0] * (n2 + 1) + left[1:].sum(0), return_inverse=True)
    a, b = np.divmod(cells, n2 + 1)
    # In the log of the exposure every density is a smooth bump.
    step = 0.05 / max(n1 - a.min() + max(g, 1) * (n2 - b.min()), 25) ** 0.5 if g <= 1 else 0.002
    logs = np.arange(-45 / min(g, 1) if g > 0.07 else -650, 4.5, step)
    failed, surviving, _, outlasting = model.logs(np.exp(logs))
    powers = np.array([n1 - a + g * (n2 - b) - 1, a + 1, b]).T
    density, weights = np.zeros(len(logs)), np.bincount(inverse, ends[kept])
    for part in np.array_split(np.arange(len(cells)), 1 + len(cells) * len(logs) // 2_000_000):
        own = powers[part] @ np.array([failed, surviving, outlasting]) + logs
        own = np.exp(own - own.max(1, keepdims=True))
        density += weights[part] / own.sum(1) @ own
    share = CubicSpline(logs, density / step).antiderivative()
    at = brentq(lambda at: share(at) - 0.9, logs[0], logs[-1])
    return float(density @ model.age(np.exp(logs))), float(model.age(np.exp(at)))


def _time_by_ticks(
    graph: Graph, chances: Array, visits: Array, model: Weibull
) -> tuple[float, float] | None:
    """Under `ph`, by uniformisation: a Poisson clock ticks at the first failure rate, and each tick
    is a failure or not. Given the ticks until the stop, its exposure has a gamma law."""
    from scipy import optimize, sparse, special

    (kept,) = (graph.is_open & (visits > _NEGLIGIBLE)).nonzero()
    rates = failure_rates(model, graph.left[:, kept])
    moving, place = rates / rates[0], np.full(len(visits), len(kept))
    place[kept] = own = np.arange(len(kept))
    targets = np.vstack([place[graph.following[:, kept]], own])
    flows = np.vstack([chances[:, kept] * moving, 1 - moving])
    entries = flows.ravel(), (targets.ravel(), np.tile(own, len(flows)))
    tick = sparse.csr_array(entries, shape=(len(kept) + 1,) * 2)
    here, stops, going = np.append(own == 0, 0.0), list[float](), 1.0
    while going > 1e-11:
        if len(stops) * (len(kept) + 10_000) > _MAX_TICKS:
            return None
        here = tick @ here
        stops.append(here[-1])
        going -= here[-1]
    ticks = np.arange(1, len(stops) + 1)
    mean = special.poch(ticks, 1 / model.shape) @ stops * model.age(1 / rates[0])
    at = optimize.brentq(lambda t: special.gammainc(ticks, t) @ stops - 0.9, 0, 2 * len(stops) + 9)
    return float(mean), float(model.age(at / rates[0]))
