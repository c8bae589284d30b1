"""Checks on single values that a caller gave. Each raises `DesignError`, naming the value."""

from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from fractions import Fraction
from typing import Any

import numpy as np

from engine.errors import DesignError

Number = int | float | str | Decimal | Fraction


def whole(name: str, given: Any, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < least:
        raise DesignError(f"{name} must be a whole number, at least {least}, not {given!r}")
    return int(given)


def check_name(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        shown = str(name)[:40]
        close = get_close_matches(shown.lower(), known, 1)
        guess = f" (did you mean {close[0]}?)" if close else ""
        raise DesignError(f"unknown {what} {shown!r}{guess}: choose from {', '.join(known)}")


def exact(what: str, number: Number) -> Fraction:
    """A number as the decimal that it prints as: the float 0.05 is exactly 1/20."""
    if isinstance(number, Fraction):
        return number
    try:
        decimal = Decimal(str(number))
    except InvalidOperation:
        raise DesignError(f"{what} must be a number, not {str(number)[:40]!r}") from None
    # 1e-999999999 would take gigabytes as a fraction.
    if not decimal.is_finite() or abs(decimal.adjusted()) > 60 or len(str(decimal)) > 60:
        raise DesignError(f"{what} must be a finite number of at most 60 digits")
    return Fraction(decimal)
