"""Lengths of time as people write them, in the unit of a plan's ages."""

import re
from decimal import Decimal
from fractions import Fraction

# The hours in each unit of time, by the names that it goes by.
_HOURS: dict[str, Fraction | int] = {
    "s sec second": Fraction(1, 3600),
    "min minute": Fraction(1, 60),
    "h hr hour": 1,
    "d day": 24,
    "w wk week": 168,
    "mo month": 730,
    "y yr year": 8760,
}


def _hours(unit: str) -> Fraction | int | None:
    unit = unit.strip().lower()
    for names, hours in _HOURS.items():
        if unit in names.split() or unit[:-1] in names.split():  # as in a plural
            return hours
    return None


def in_seconds(age: Decimal, age_unit: str) -> float | None:
    """None if ages are not in a unit of time."""
    hours = _hours(age_unit)
    return float(age) * float(hours * 3_600) if hours else None


def in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:  # "90 minutes" says more than "2 hours"
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:g} seconds"


def is_same_unit(one: str, other: str) -> bool:
    """Such as h and hours, or cycle and Cycles."""
    first, second = (_hours(unit) or unit.strip().lower().rstrip("s") for unit in (one, other))
    return first == second


def duration(name: str, text: str, age_unit: str) -> Decimal:
    """Such as `1000`, or `6 weeks` if ages are in a unit of time."""
    found = re.fullmatch(r"\s*(\d{1,18}(?:\.\d{1,18})?)\s*([^\d\s.,].*|)", text)
    if not found or not float(found[1]):
        raise ValueError(f"{name} must be above 0, such as 1000 or 6 weeks, not {text[:40]!r}")
    amount, unit = found.groups()
    if unit.strip() in ("", age_unit):
        return Decimal(amount)
    given, wanted = _hours(unit), _hours(age_unit)
    if not (given and wanted):
        raise ValueError(
            f"{name} is in {unit!r}, which cannot be turned into the age_unit, {age_unit!r}"
        )
    converted = Decimal(f"{float(Fraction(amount) * given / wanted):.9g}")
    return Decimal(f"{converted:f}")
