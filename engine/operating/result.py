"""How a design fares under one hypothesis."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Operation:
    power: float
    """The chance of rejecting. Under H0, the size."""
    power_each: float
    """If the test judges each candidate by itself, the chance for each. Otherwise, `power`."""
    expected_stage: float | None
    """Given rejection. None if no simulated run rejected."""
    expected_last_stage: float
    """Whatever the verdict."""
    expected_time: float
    time_90: float
    """Nine tests in ten have stopped by this age."""
    units_destroyed: float
    simulation: dict[str, Any] | None = None
    """None if the figures are exact. Otherwise `runs`, `seed`, and their standard `errors`."""
