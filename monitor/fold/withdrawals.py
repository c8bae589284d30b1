"""Planned withdrawals: the draws in the log, and what the rigs have still to do about them."""

from collections.abc import Sequence

from engine.core.interface import Draw, DueDraw
from monitor.common import checks
from monitor.fold.ledger import Ledger
from monitor.fold.units import Unit
from monitor.schema.log_entries import DrawEntry, PastDrawEntry
from monitor.schema.payloads import Removal, RemovalState, WithdrawCommand


def parse_draw(entry: PastDrawEntry) -> Draw:
    return Draw(entry["stage"], checks.number(entry["age"]), tuple(entry["units"]))


def draw_entry(due: DueDraw, drawn: Sequence[str]) -> DrawEntry:
    """The units are listed in the plan's order, whatever order they were drawn in."""
    return {
        "stage": due.stage,
        "age": due.age,
        "units": [unit for unit in due.among if unit in drawn],
        "among": list(due.among),
    }


def removals(ledger: Ledger, group: str, draws: Sequence[Draw]) -> list[Removal]:
    """Every unit in these draws, and what has become of it."""
    found: list[Removal] = []
    for draw in draws:
        for name in draw.units:
            unit = ledger.units.get((group, name))
            assert unit is not None
            found.append(
                {
                    "stage": draw.stage,
                    "age": draw.age,
                    "group": group,
                    "unit": name,
                    "rig": ledger.name(unit.rig),
                    "state": _removal_state(unit),
                }
            )
    return found


def _removal_state(unit: Unit) -> RemovalState:
    if unit.ending is None:
        return "pending"
    return "confirmed" if unit.ending.type == "withdrawal" else "failed"


def commands(
    experiment: str, instance: str, removals: Sequence[Removal]
) -> dict[str, WithdrawCommand]:
    """By rig: every unit that it has still to take off, with the latest draw among them."""
    found: dict[str, WithdrawCommand] = {}
    for removal in removals:
        if removal["state"] != "pending":
            continue
        rig = removal["rig"]
        earlier_units = found[rig]["units"] if rig in found else []
        found[rig] = {
            "experiment": experiment,
            "instance": instance,
            "action": "withdraw",
            "stage": removal["stage"],
            "age": removal["age"],
            "group": removal["group"],
            "units": [*earlier_units, removal["unit"]],
        }
    return found
