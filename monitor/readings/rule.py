"""Whether one reading shows a unit failing.

`first` is the unit's first reading, which is 100% for a limit such as "80%".
"""

from decimal import Decimal
from typing import Any

from monitor.common import checks
from monitor.schema import scalars
from monitor.schema.mapping import ANY_OTHER, Source

_NOISE = Decimal("0.1")
"""How far noise alone might take a reading, as a share of the limit."""


def _absolute(limit: Decimal | str, first: Decimal | None) -> Decimal:
    if isinstance(limit, Decimal):
        return limit
    assert first is not None
    return (Decimal(limit.removesuffix("%")) * first).scaleb(-2).normalize()


def is_failing(source: Source, value: Any, first: Decimal | None) -> bool:
    """A reading at the limit itself is working. Raises `ValueError` if it cannot be judged."""
    if source.fails_when:
        state = scalars.state(value)
        if state in source.fails_when:
            return True
        if state in source.working_states or ANY_OTHER in source.working_states:
            return False
        raise ValueError(
            f"the state {checks.quoted(value)} is in neither fails_when nor works_when"
        )
    try:
        number = scalars.number(value)
    except ValueError as error:
        raise ValueError(f"the value {error}") from None
    if source.is_relative and first is None:
        if number <= 0:
            raise ValueError(f"{number} cannot be the first reading that is 100%")
        first = number
    low, high = source.fails_below, source.fails_above
    return (low is not None and number < _absolute(low, first)) or (
        high is not None and number > _absolute(high, first)
    )


def is_clearly_working(source: Source, value: Any, first: Decimal | None) -> bool:
    """For a working reading: whether it is further from the limits than noise would take it."""
    if source.fails_when:
        return True
    number = scalars.number(value)
    limits = (limit for limit in (source.fails_below, source.fails_above) if limit is not None)
    levels = (_absolute(limit, first or number) for limit in limits)
    return all(abs(number - level) > _NOISE * abs(level) for level in levels)


def describe(source: Source, first: Decimal | None) -> str:
    def limit(given: Decimal | str) -> str:
        if isinstance(given, Decimal):
            return f"{given:f}"
        if first is None:
            return f"{given} of the first reading"
        return f"{_absolute(given, first):f} ({given} of {first:f})"

    sides = {"below": source.fails_below, "above": source.fails_above}
    ways = [f"{side} {limit(given)}" for side, given in sides.items() if given is not None]
    ways += [f"is {state}" for state in source.fails_when or ()]
    held = f", for {source.hold} readings in a row" if source.hold > 1 else ""
    return " or ".join(ways) + held
