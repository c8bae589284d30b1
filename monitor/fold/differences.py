"""A pair's difference, as the two failures that give it: aged from the first of them."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from monitor.common.errors import RefusalError
from monitor.schema.events import Event
from monitor.schema.plan import Plan


def as_failures(plan: Plan, events: Sequence[Event]) -> list[Event]:
    """Raises `RefusalError`."""
    return [
        one
        for event in events
        for one in (_pair(plan, event) if event.type == "difference" else [event])
    ]


def _pair(plan: Plan, event: Event) -> Iterator[Event]:
    if not plan.is_paired or plan.clock != "unit":
        raise RefusalError("invalid_event", 'a difference needs a paired test with clock = "unit"')
    for group, age in zip(plan.order, (event.age.copy_negate(), event.age), strict=True):
        units = plan.groups[group]
        assert isinstance(units, list)
        if (
            unit := {str(k): name for k, name in enumerate(units, 1)}.get(event.unit or "")
        ) is None:
            raise RefusalError("unknown_unit", f"pair must be from 1 to {len(units)}")
        yield Event("failure", max(Decimal(0), age), group, unit, seq=event.seq)
