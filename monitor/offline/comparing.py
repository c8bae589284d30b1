"""A file's units, or a live experiment's, as the table that the comparison is made from."""

from collections.abc import Sequence
from decimal import Decimal
from math import inf

from engine.comparison.lives import LifeTable, Record
from engine.core.lives import NEVER, START
from monitor.fold.ages import without_noise
from monitor.fold.experiment import Experiment
from monitor.offline import export
from monitor.schema.plan import Plan
from monitor.tables.model import UnitRecord, UnitState

_STATES: dict[str, UnitState] = {"failed": "failed", "withdrawn": "withdrawn"}


def table_of(plan: Plan, units: Sequence[UnitRecord]) -> LifeTable | None:
    """None for pairs that were sent as differences, which have no lives."""
    failed_at = [unit.age for unit in units if unit.state == "failed"]
    if plan.is_paired and failed_at and 2 * failed_at.count(Decimal(0)) >= len(failed_at):
        return None
    groups = {name: number for number, name in enumerate(plan.order)}
    strata = _strata(plan, units)
    records = []
    for unit in units:
        entry = plan.entry.get(unit.group, {}).get(unit.unit or "", unit.entry)
        age = float(without_noise(unit.age))
        working_at = age if unit.after is None else float(without_noise(unit.after))
        failed_by = age if unit.state == "failed" else inf
        stratum = strata.get(unit.rig, 0)
        record = Record(
            groups[unit.group], max(working_at, float(entry)), failed_by, float(entry), stratum
        )
        records += [record] * unit.units
    for ending in plan.known_baseline.endings() if plan.known_baseline else ():
        working_at = float(ending.age if ending.after is None else ending.after)
        records.append(
            Record(0, working_at, float(ending.age) if ending.type == "failure" else inf)
        )
    return LifeTable.of(records)


def _strata(plan: Plan, units: Sequence[UnitRecord]) -> dict[str | None, int]:
    """The number of each rig. Empty if they are to be pooled, or if none holds two groups."""
    rigs = list(dict.fromkeys(unit.rig for unit in units))
    is_pooled = plan.known_baseline or plan.test.given().get("strata") == "none"
    if is_pooled or len({(unit.rig, unit.group) for unit in units}) == len(rigs):
        return {}
    return {rig: number for number, rig in enumerate(rigs)}


def without_survivors(experiment: Experiment) -> list[str]:
    """The groups that have had failures, while none of their running units has been given an age.

    On unit clocks, a table of such a group would have every unit failed.
    """
    if experiment.plan.clock == "rig":
        return []
    return [
        name
        for name, lives, *_ in experiment.groups
        if lives.failures and lives.youngest != NEVER and lives.oldest == START
    ]


def live_table(experiment: Experiment) -> LifeTable | None:
    """From the units as an export would give them, so that `analyze` of that agrees."""
    if without_survivors(experiment):
        return None
    units = [
        UnitRecord(
            where="",
            group=row["group"],
            state=_STATES.get(row["status"], "running"),
            age=row["age"],
            after=row["after"],
            units=row["count"],
            rig=row["rig"] if experiment.plan.rigs else None,
            entry=row.get("entry", Decimal(0)),
        )
        for row in export.rows_of(experiment)
    ]
    return table_of(experiment.plan, units)
