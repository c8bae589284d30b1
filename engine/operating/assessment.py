"""Operating characteristics: how likely a design is to reject, how soon, and at what cost.

Exact figures follow every state of the test, removals included, and are good to about seven digits.
`adaptive`, pairs and tests with more than 3 million states are simulated instead. All units start
together, and a margin and a `max_age` are allowed for. In a large K-group design, the times come
from a part of the runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from engine.core.alternatives import Alternative, Weibull, alternative
from engine.core.checks import whole
from engine.core.conditions import IDEAL, Conditions
from engine.core.interface import DecisionRules, Procedure, Timing
from engine.core.simulator import NeedsLiveRuleError, Simulator, StepSimulator
from engine.core.slow_simulator import SlowSimulator
from engine.core.stored_design import SEED
from engine.errors import DesignError
from engine.operating.exact import ExactAssessor
from engine.operating.result import Operation
from engine.operating.simulation import MAX_RUNS, simulate

_RUNS_WITH_LOSSES = 10_000
_SLOWER_BY = 20


@dataclass(frozen=True)
class Characteristics:
    null: Operation
    alternative: Operation

    def to_dict(self) -> dict[str, Any]:
        gained = self.alternative
        return {"power": gained.power, "expected_stage": gained.expected_stage} | asdict(self)


class Assessor:
    """Finds how one design fares, exactly where it can and otherwise by simulation."""

    def __init__(
        self,
        test: Procedure,
        decide: Timing = "anticipative",
        runs: int | None = None,
        seed: int = SEED,
        most_runs: int = MAX_RUNS,
    ) -> None:
        """With `runs` it always simulates. `most_runs` only makes a simulation quicker."""
        self._simulator = simulator = test.simulator(decide)
        self._slow = SlowSimulator(test, simulator.sizes, DecisionRules(timing=decide))
        self._runs, self._seed, self._most_runs = runs, seed, most_runs
        self._exact: ExactAssessor | None = None
        if isinstance(simulator, StepSimulator) and not runs:
            self._exact = ExactAssessor(simulator)

    def under(
        self,
        model: Alternative,
        conditions: Conditions = IDEAL,
        progress: Callable[[float], None] = lambda _: None,
    ) -> Operation:
        if not self._simulator.compares_within_rigs and not conditions.life_factors:
            conditions = replace(conditions, rigs=())
        exact = self._exact if conditions.is_ideal else None
        if exact and isinstance(model, Weibull) and (found := exact.under(model)):
            return found
        return self.simulated(model, conditions, progress)

    def simulated(
        self,
        model: Alternative,
        conditions: Conditions,
        progress: Callable[[float], None] = lambda _: None,
        most_runs: int = MAX_RUNS,
    ) -> Operation:
        def by(simulator: Simulator) -> Operation:
            most = min(most_runs, self._most_runs) // (_SLOWER_BY if simulator.is_slow else 1)
            runs = self._runs or min(simulator.runs, max(most, 100))
            return simulate(simulator, model, runs, self._seed, progress, conditions)

        try:
            return by(self._simulator)
        except NeedsLiveRuleError:
            return by(self._slow)

    def power_if_two_are_lost(self, model: Alternative, conditions: Conditions) -> float:
        """If two units of each candidate come off at the very start."""
        lost = replace(conditions, lost_candidates=2)
        return self.simulated(model, lost, most_runs=_RUNS_WITH_LOSSES).power_each


def assess(
    test: Procedure,
    against: Alternative,
    decide: str = "anticipative",
    runs: int | None = None,
    seed: int = SEED,
    progress: Callable[[float], None] = lambda _: None,
    conditions: Conditions = IDEAL,
) -> Characteristics:
    """As `characteristics`, for an alternative that has already been checked."""
    if runs is not None and not 100 <= whole("runs", runs) <= MAX_RUNS:
        raise DesignError(f"runs must be from 100 to {MAX_RUNS:,}")
    if whole("seed", seed, 0) >= 2**32:
        raise DesignError("seed must be below 2^32")
    if decide not in ("anticipative", "y-failure"):
        raise DesignError("decide must be anticipative or y-failure")
    assessor = Assessor(test, "y-failure" if decide == "y-failure" else "anticipative", runs, seed)
    return Characteristics(
        assessor.under(against.null, conditions, lambda share: progress(share / 2)),
        assessor.under(against, conditions, lambda share: progress((1 + share) / 2)),
    )


def characteristics(
    design: Procedure,
    against: str | Sequence[Any] | None = None,
    *,
    life_ratio: float | None = None,
    shape: float | None = None,
    scale: float | None = None,
    decide: str = "anticipative",
    runs: int | None = None,
    seed: int = SEED,
    progress: Callable[[float], None] = lambda _: None,
) -> Characteristics:
    """Find how likely a design is to reject, how soon it stops, and how many units it destroys.

    The figures are for one rig with exact ages. They are exact under `ph` and `lehmann` if the
    design is small enough. Otherwise they are simulated, and each result's `simulation` says so.

    Parameters
    ----------
    design
        From `engine.design`.
    against : str or pair of frozen scipy distributions, optional
        The alternative: "ph:H" for a candidate with 1 / H of the baseline's hazard, "lehmann:G"
        for one whose distribution function is the baseline's to the power G, or the two groups'
        distributions, such as "norm(10,2):norm(11,2)". Give either this or `life_ratio`.
    life_ratio : float, optional
        The candidate's life over the baseline's. It needs `shape`.
    shape, scale : float, optional
        Of the baseline's Weibull distribution. Without a scale, times are in its mean lives.
    decide : {"anticipative", "y-failure"}, default "anticipative"
        Whether the test stops as soon as its verdict is certain, or at a candidate failure.
    runs : int, optional
        Simulate this many experiments, even if the figures could be exact.
    seed : int, optional
        For the simulation.
    progress : callable, optional
        Called with the share of a simulation that is done.

    Returns
    -------
    Characteristics
        `null` is for groups that are alike, and `alternative` for the stated gain. Each has
        `power`, `power_each`, `expected_stage`, `expected_last_stage`,
        `expected_time`, `time_90`,
        `units_destroyed` and `simulation`.

    Raises
    ------
    DesignError
        If the alternative, `decide`, `runs` or `seed` is not valid.

    References
    ----------
    Balakrishnan, Gouet, López and Sanz (2013) compare their tests by power and expected stage.

    Examples
    --------
    >>> import engine
    >>> test = engine.design("precedence", n1=15, n2=20, r=5, alpha=0.05, spending="constant")
    >>> found = characteristics(test, "lehmann:3")
    >>> round(found.null.power, 3), found.null.simulation
    (0.044, None)
    >>> round(found.alternative.power, 3)
    0.832
    """
    model = alternative(against, life_ratio, shape, scale)
    return assess(design, model, decide, runs, seed, progress)
