"""Exact distribution-free sequential life tests. Pure mathematics: no I/O and no clock.

The names here are the public interface. The modules behind them may change.
"""

from engine.core.kinds import KINDS as _KINDS
from engine.core.spending import SPENDINGS
from engine.errors import DesignError, NeverRejectsError, TooLargeError, UnreachableError
from engine.lattice.design import Design
from engine.lattice.statistics.staged import STATISTICS as _FORMULAS
from engine.operating.assessment import characteristics
from engine.registry import design

STATISTICS = tuple(_FORMULAS)
"""Those that take r and a spending sequence."""
TESTS = tuple(_KINDS)

__all__ = [
    "SPENDINGS",
    "STATISTICS",
    "TESTS",
    "Design",
    "DesignError",
    "NeverRejectsError",
    "TooLargeError",
    "UnreachableError",
    "characteristics",
    "design",
]
