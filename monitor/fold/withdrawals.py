"""Planned withdrawals: the draws in the log, and what the rigs have still to do about them."""

from collections.abc import Iterator, Sequence

from engine.core.interface import Draw, DueDraw
from monitor.common import checks
from monitor.common.codec import Json
from monitor.fold.ledger import Ledger


def parse_draw(body: Json) -> Draw:
    return Draw(body["stage"], checks.number(body["age"]), tuple(body["units"]))


def draw_entry(due_draw: DueDraw, units: Sequence[str]) -> Json:
    """The units are listed in the plan's order."""
    drawn = [unit for unit in due_draw.among if unit in units]
    return {
        "stage": due_draw.stage,
        "age": due_draw.age,
        "units": drawn,
        "among": list(due_draw.among),
    }


def each(ledger: Ledger, group: str, draws: Sequence[Draw]) -> Iterator[Json]:
    for draw in draws:
        for name in draw.units:
            unit = ledger.units.get((group, name))
            assert unit is not None
            yield {
                "stage": draw.stage,
                "age": draw.age,
                "group": group,
                "unit": name,
                "rig": ledger.name(unit.rig),
                "state": _STATES[unit.ending.type] if unit.ending else "pending",
            }


_STATES = {"withdrawal": "confirmed", "failure": "failed"}


def commands(experiment: str, instance: str, removals: Sequence[Json]) -> dict[str, Json]:
    """By rig: every unit that it has still to take off, with the latest draw among them."""
    found: dict[str, Json] = {}
    for removal in (removal for removal in removals if removal["state"] == "pending"):
        earlier = found.get(removal["rig"], {"units": []})["units"]
        found[removal["rig"]] = {
            "experiment": experiment,
            "instance": instance,
            "action": "withdraw",
            **{key: removal[key] for key in ("stage", "age", "group")},
            "units": [*earlier, removal["unit"]],
        }
    return found
