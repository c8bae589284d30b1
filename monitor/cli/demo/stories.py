"""The demo's experiments."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from monitor.cli.client import Client
from monitor.cli.demo.rig import SimulatedRig
from monitor.common.addresses import Address
from monitor.common.codec import Json
from monitor.present.phrases import grounds, per_group, stop_line
from monitor.schema.payloads import Decision


class _Breakdown(NamedTuple):
    age: Decimal
    group: str
    unit: str


# Minutes to breakdown of an insulating fluid: Nelson (1982), Applied Life Data Analysis.
_NELSON = {
    ("old", "A"): "0.49 0.64 0.82 0.93 1.08 1.99 2.06 2.15 2.57 4.75",
    ("new", "B"): "1.34 1.49 1.56 2.10 2.12 3.83 3.97 5.13 7.21 8.71",
}
_FLUID = sorted(
    _Breakdown(Decimal(age), group, f"{letter}{number}")
    for (group, letter), ages in _NELSON.items()
    for number, age in enumerate(ages.split(), 1)
)
_PLAN: Json = {
    "age_unit": "min",
    "baseline": "old",
    "silent_after": 0,
    "groups": {"old": 10, "new": 10},
    "test": {"statistic": "wilcoxon-min", "r": 6, "alpha": 0.05, "spending": "extremes"},
}


@dataclass
class Narrator:
    """Starts the experiments of the stories, and prints what happens in them."""

    client: Client
    broker: Address
    tell: Callable[[str], None]
    pause: float

    async def start(self, plan: Json) -> None:
        await asyncio.to_thread(self.client.call, "/api/experiments", _PLAN | plan, by="demo")

    async def step(self, text: str) -> None:
        self.tell(f"   {text}")
        await asyncio.sleep(self.pause)

    def stopped(self, listeners: str, decision: Decision, age_unit: str) -> None:
        self.tell(f"   {listeners}, at {decision['age']} {age_unit}. {stop_line(decision)}")
        self.tell(f"   {grounds(decision)}")
        self.tell(f"   Units not destroyed: {per_group(decision['units_not_destroyed'])}.")


async def fluid(narrator: Narrator) -> Decision:
    narrator.tell("1. fluid: Nelson's insulating fluid, 10 old units against 10 new, on one rig")
    narrator.tell("   wilcoxon-min with extremes spending, r = 6, alpha = 0.05")
    await narrator.start({"id": "fluid", "title": "Insulating fluid (Nelson 1982)"})
    async with SimulatedRig.connect(narrator.broker, "fluid", "rig-1") as rig:
        for age, group, unit in _FLUID:
            decision = await rig.report("failure", age, group=group, unit=unit)
            waiting = "" if decision else f"; {rig.status['waiting_for']}"
            await narrator.step(f"{age} min  {group} {unit} fails{waiting}")
            if decision:
                break
    assert decision is not None
    narrator.stopped("The rig hears it and stops", decision, "min")
    ages_of_new = [breakdown.age for breakdown in _FLUID if breakdown.group == "new"]
    sixth = ages_of_new[_PLAN["test"]["r"] - 1]
    narrator.tell(f"   Running to the sixth failure of new would have taken {sixth} min.")
    return decision


async def two_ovens(narrator: Narrator) -> Decision:
    narrator.tell("2. two-ovens: the same test on made-up lives, with one oven started late")
    rigs = {name: {"old": 5, "new": 5} for name in ("oven-1", "oven-2")}
    await narrator.start({"id": "two-ovens", "title": "Two ovens", "age_unit": "h", "rigs": rigs})
    async with (
        SimulatedRig.connect(narrator.broker, "two-ovens", "oven-1") as fast,
        SimulatedRig.connect(narrator.broker, "two-ovens", "oven-2") as slow,
    ):
        # Each line has an oven, an age, and the old unit that fails or None for a heartbeat.
        script = [
            (fast, 188, "A1"),
            (fast, 265, "A2"),
            (slow, 143, "A6"),
            (fast, 371, "A3"),
            (slow, 310, None),
            (fast, 412, "A4"),
            (slow, 380, None),
            (slow, 412, None),
        ]
        for rig, age, unit in script:
            if unit:
                decision = await rig.report("failure", Decimal(age), group="old", unit=unit)
            else:
                decision = await rig.report("alive", Decimal(age))
            held = f"; held: {rig.status['waiting_for']}" if rig.status["lagging"] else ""
            name = "oven-1" if rig is fast else "oven-2"
            what = f"old {unit} fails" if unit else "heartbeat"
            await narrator.step(f"{name}  {age} h  {what}{held}")
        decision = await fast.decision()
        assert decision == await slow.decision()
    narrator.stopped("Both ovens hear it and stop", decision, "h")
    return decision


_DAY = 24
_OVENS = {"oven-1": range(1, 9), "oven-2": range(9, 17)}
"""The numbers of the units of each group in each."""
_FOUND_FAILED = {
    ("oven-1", 6): ["A3"],
    ("oven-1", 8): ["A7", "B2"],
    ("oven-1", 9): ["A1"],
    ("oven-2", 10): ["A12"],
    ("oven-1", 11): ["A4", "A6"],
    ("oven-2", 12): ["A9"],
    ("oven-1", 13): ["A8"],
    ("oven-2", 14): ["A14", "A15"],
}
"""By oven and day. The lives are made up, and oven-1 runs hotter."""
_LOST = {("oven-2", 3): ["B11"]}


def _inspection(oven: str, day: int) -> list[Json]:
    def about(unit: str) -> Json:
        return {"group": "old" if unit.startswith("A") else "new", "unit": unit, "age": day * _DAY}

    since = {"after": (day - 1) * _DAY}
    events = [{"type": "failure"} | about(u) | since for u in _FOUND_FAILED.get((oven, day), ())]
    events += [{"type": "withdrawal"} | about(unit) for unit in _LOST.get((oven, day), ())]
    return events or [{"type": "alive", "age": day * _DAY}]


async def real_lab(narrator: Narrator) -> Decision:
    narrator.tell("3. real-lab: adaptive, on two unequal ovens that are inspected once a day")
    rigs = {
        oven: {"old": [f"A{k}" for k in numbers], "new": [f"B{k}" for k in numbers]}
        for oven, numbers in _OVENS.items()
    }
    test = {"statistic": "adaptive", "alpha": 0.05, "life_ratio": 2, "shape": 2}
    plan = {"id": "real-lab", "title": "Daily inspections and a lost unit", "age_unit": "h"}
    groups = {"old": 16, "new": 16}
    await narrator.start(
        plan | {"inspect_every": _DAY, "groups": groups, "rigs": rigs, "test": test}
    )
    async with (
        SimulatedRig.connect(narrator.broker, "real-lab", "oven-1") as first,
        SimulatedRig.connect(narrator.broker, "real-lab", "oven-2") as second,
    ):
        for day, (oven, rig) in product(range(1, 15), [("oven-1", first), ("oven-2", second)]):
            decision = await rig.send(_inspection(oven, day))
            failed, lost = _FOUND_FAILED.get((oven, day)), _LOST.get((oven, day))
            if failed or lost:
                what = f"{' and '.join(failed)} found failed" if failed else ""
                what += f"{' and '.join(lost)} comes off, as its fixture broke" if lost else ""
                evidence = f"evidence {rig.status['statistic']:.2f}"
                await narrator.step(f"{oven}  day {day}  {what}; {evidence}")
            if decision:
                break
        decision = await first.decision()
        assert decision == await second.decision()
    narrator.stopped("Both ovens hear it and stop", decision, "h")
    return decision


async def your_turn(narrator: Narrator) -> None:
    await narrator.start({"id": "try", "title": "One failure from stopping"})
    async with SimulatedRig.connect(narrator.broker, "try", "rig-1") as rig:
        for age, group, unit in _FLUID[:4]:  # the fifth failure stops the test
            await rig.report("failure", age, group=group, unit=unit)
    at = f"-h {narrator.broker.host} -p {narrator.broker.port}"
    event = '{"type":"failure","group":"old","unit":"A5","age":1.08}'
    narrator.tell("Your turn: `try` is one failure from stopping. In another terminal:")
    narrator.tell(f"   mosquitto_pub {at} -q 1 -t precede/try/events/rig-1 -m '{event}'")
    narrator.tell(f"   mosquitto_sub {at} -C 1 -t precede/try/decision")
