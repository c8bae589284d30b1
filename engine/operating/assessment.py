"""Operating characteristics: how likely a design is to reject, how soon, and at what cost."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from engine.core.alternatives import Alternative, Weibull, alternative
from engine.core.checks import whole
from engine.core.interface import Procedure
from engine.core.simulator import Walker
from engine.core.stored_design import SEED
from engine.errors import DesignError
from engine.operating.exact import Exact
from engine.operating.result import Operation
from engine.operating.simulation import MAX_RUNS, simulate


@dataclass(frozen=True)
class Characteristics:
    null: Operation
    alternative: Operation

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self.alternative, key) for key in ("power", "expected_stage")}
        return own | asdict(self)


def assess(
    test: Procedure,
    against: Alternative,
    decide: str = "anticipative",
    runs: int | None = None,
    seed: int = SEED,
    progress: Callable[[float], None] = lambda _: None,
) -> Characteristics:
    if runs is not None and not 100 <= whole("runs", runs) <= MAX_RUNS:
        raise DesignError(f"runs must be from 100 to {MAX_RUNS:,}")
    if whole("seed", seed, 0) >> 32:
        raise DesignError("seed must be below 2^32")
    if decide not in ("anticipative", "y-failure"):
        raise DesignError("decide must be anticipative or y-failure")
    player = test.player(decide)
    exact = Exact(player) if isinstance(player, Walker) and not runs else None

    def under(model: Alternative, done: int) -> Operation:
        found = exact.under(model) if exact and isinstance(model, Weibull) else None
        return found or simulate(player, model, runs, seed, lambda s: progress((done + s) / 2))

    return Characteristics(under(against.null, 0), under(against, 1))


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
    """How a design fares under H0 and under an alternative: exactly where that can be done, unless
    `runs` is given. `progress` is called with the share of a simulation that is done."""
    model = alternative(against, life_ratio, shape, scale)
    return assess(design, model, decide, runs, seed, progress)
