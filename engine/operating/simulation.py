"""Operating characteristics for any lives, by simulating many experiments at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.core.alternatives import Alternative
from engine.core.arrays import Array
from engine.core.conditions import IDEAL, Conditions, Endings, observe
from engine.core.simulator import Simulator
from engine.operating.result import Operation

MAX_RUNS = 10_000_000
_LIVES_AT_ONCE = 500_000


def simulate(
    simulator: Simulator,
    model: Alternative,
    runs: int | None,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
    conditions: Conditions = IDEAL,
) -> Operation:
    """Raises `NeedsLiveRuleError` if the simulator cannot follow a test under these conditions."""
    runs, random, parts = runs or simulator.runs, np.random.RandomState(seed), []
    chunk = min(max(_LIVES_AT_ONCE // sum(simulator.sizes), 100), max(simulator.runs // 4, 100))
    for done in range(0, runs, chunk):
        seen = observe(model, simulator.sizes, conditions, min(chunk, runs - done), random)
        parts.append(np.array(simulator.simulate_seen(seen, random), dtype=float))
        progress(min(done + chunk, runs) / runs)
    rows = np.hstack(parts)
    ended = Endings._make(rows[:, ~np.isnan(Endings._make(rows).age)])  # followed to their stop
    every = Endings._make(rows) if conditions.max_age is None else ended
    # A quantile's error is the spread of the order statistics one binomial deviation either side.
    spread = np.array([-0.3, 0, 0.3]) / len(ended.age) ** 0.5
    below, time_90, above = np.quantile(ended.age, (0.9 + spread).clip(0, 1))
    stages = ended.stage[ended.rejected > 0]
    figures = {
        "power": _mean_and_error(every.rejected > 0),
        "power_each": _mean_and_error(every.rejected),
        "expected_stage": _mean_and_error(stages) if len(stages) else (None, None),
        "expected_last_stage": _mean_and_error(ended.stage),
        "expected_time": _mean_and_error(ended.age),
        "time_90": (float(time_90), float(above - below) / 2),
        "units_destroyed": _mean_and_error(ended.destroyed),
    }
    errors = {name: error for name, (_, error) in figures.items()}
    values: dict[str, Any] = {name: value for name, (value, _) in figures.items()}
    return Operation(**values, simulation={"runs": runs, "seed": seed, "errors": errors})


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std() / len(values) ** 0.5)
