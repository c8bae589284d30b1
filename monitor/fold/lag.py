"""Units that are so far behind that nothing may be supposed of them.

A forecast supposes that every running unit has reached the highest age reported, and a round says
that they all have reached its age. Neither is safe for a unit that may not even be loaded.
"""

from collections.abc import Iterable
from decimal import Decimal

from engine.core.lives import Bound
from monitor.fold.experiment import Experiment

_NEARLY = Decimal("0.75")
"""A unit that has reached this share of an age has nearly reached that age."""


def far_behind(
    experiment: Experiment, place: str, age: Decimal, groups: Iterable[str] | None = None
) -> int:
    """How many of the rig's running units, in these groups or in all, are far short of the age."""
    plan, lives = experiment.plan, experiment.ledger.units.lives
    least = _NEARLY * age
    if plan.clock == "rig" and plan.inspect_every:  # the rigs are inspected one after another
        least -= plan.inspect_every
    if least <= 0:
        return 0
    return sum(lives[group].running_before(place, Bound(least)) for group in groups or lives)


def left_behind(experiment: Experiment, place: str, usual_gap: Decimal | None) -> int:
    """How many of the rig's units, on clocks of their own, have not kept up with its oldest.

    One that has been seen may be behind by the usual time between rounds.
    """
    units = [unit for _, unit in experiment.ledger.units.items() if unit.rig == place]
    ages = ((unit.ending or unit.alive).age for unit in units)
    oldest = max(ages, default=Decimal(0))
    if not oldest:
        return 0
    never_seen = sum(1 for unit in units if not (unit.ending or unit.alive.age))
    return max(never_seen, far_behind(experiment, place, oldest - (usual_gap or 0)))
