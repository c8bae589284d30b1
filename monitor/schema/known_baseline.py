"""A baseline whose lives are known from an earlier test, as a plan gives it."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from engine.core.request import MAX_UNITS
from monitor.common import checks
from monitor.common.models import Model, Number, unquoted
from monitor.schema.events import Event


def _failure(given: Any) -> Decimal | list[Decimal]:
    if not isinstance(given, list):
        return checks.number(unquoted(given))
    ages = [checks.number(unquoted(age)) for age in given]
    if len(ages) != 2 or ages[0] >= ages[1]:
        raise ValueError("an interval must be two ages, with the lower first")
    return ages


class KnownBaseline(Model):
    source: Annotated[str, PlainValidator(lambda given: checks.text(given, 255))] = ""
    failed: list[Annotated[Decimal | list[Decimal], PlainValidator(_failure)]] = Field(
        min_length=1, max_length=MAX_UNITS
    )
    """Each is an age, or the two inspections between which the unit failed."""
    suspended: list[Number] = Field(default_factory=list, max_length=MAX_UNITS)

    @property
    def size(self) -> int:
        return len(self.failed) + len(self.suspended)

    @property
    def is_exact(self) -> bool:
        """Failures that share an age must have been rounded, or found at an inspection."""
        return len({age for age in self.failed if isinstance(age, Decimal)}) == len(self.failed)

    def endings(self) -> Iterator[Event]:
        for failure in self.failed:
            if isinstance(failure, list):
                yield Event("failure", failure[1], after=failure[0])
            else:
                yield Event("failure", failure)
        yield from (Event("withdrawal", age) for age in self.suspended)
