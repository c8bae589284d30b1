"""Exact distribution-free sequential life tests. Pure mathematics: no I/O and no clock.

The names here are the public interface. The modules behind them may change.
"""

from engine.core.spending import SPENDINGS
from engine.errors import DesignError, NeverRejectsError, TooLargeError, UnreachableError
from engine.lattice.design import Design
from engine.operating.assessment import characteristics
from engine.registry import CATALOGUE as _CATALOGUE
from engine.registry import design

STATISTICS = tuple(name for name, family in _CATALOGUE.families.items() if family.has_stages)
"""The tests that take r and a spending sequence."""
TESTS = tuple(_CATALOGUE.tests)
"""The name of every test."""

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
