"""A pair's difference, as the two failures that would give it.

A paired test needs only the sign and the size of each difference. So a difference of 3 is stored
as the baseline unit failing at 0 and the candidate at 3, and one of -3 the other way round.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from monitor.common.errors import RefusalError
from monitor.schema.events import Event
from monitor.schema.plan import Plan


def as_failures(plan: Plan, events: Sequence[Event]) -> list[Event]:
    """The events, with two failures in the place of each difference. Raises `RefusalError`."""
    found: list[Event] = []
    for event in events:
        if event.type == "difference":
            found += _two_failures(plan, event)
        else:
            found.append(event)
    return found


def _two_failures(plan: Plan, difference: Event) -> Iterator[Event]:
    if not plan.is_paired or plan.clock != "unit":
        raise RefusalError("invalid_event", 'a difference needs a paired test with clock = "unit"')
    pair, value = difference.unit, difference.age
    for group, lead in zip(plan.order, (value.copy_negate(), value), strict=True):
        units = plan.groups[group]
        assert isinstance(units, list)
        by_pair = {str(number): name for number, name in enumerate(units, 1)}
        if pair not in by_pair:
            raise RefusalError("unknown_unit", f"pair must be from 1 to {len(units)}")
        yield Event("failure", max(Decimal(0), lead), group, by_pair[pair], seq=difference.seq)
