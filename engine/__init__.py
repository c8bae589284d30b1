"""Exact distribution-free sequential life tests. Pure mathematics: no I/O and no clock.

The names here are the public interface. The modules behind them may change.
"""

from engine.designs import Design, design
from engine.errors import DesignError, NeverRejectsError, TooLargeError
from engine.spending import SPENDINGS
from engine.statistics import STATISTICS as _FORMULAS

STATISTICS = tuple(_FORMULAS)

__all__ = [
    "SPENDINGS",
    "STATISTICS",
    "Design",
    "DesignError",
    "NeverRejectsError",
    "TooLargeError",
    "design",
]
