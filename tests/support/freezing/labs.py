"""A lab with seeded lives: its plan, and the reports that it makes."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from math import ceil, inf
from typing import NamedTuple

GROUPS = {"old": "A", "new": "B", "alt": "C", "far": "D"}
"""Each with the letter that begins its units' names."""
SCALE = 1_000
ADAPTIVE = {"statistic": "adaptive", "life_ratio": 2, "shape": 2}


@dataclass(frozen=True)
class Setting:
    test: dict
    sizes: tuple = (10, 10)
    plan: dict = field(default_factory=dict)
    """Its other keys."""
    rigs: int = 1
    gains: tuple = (1, 2)
    """Each candidate's life ratio is one of these."""
    shape: float = 2
    defective: float = 0
    """The share of units that fail very early."""
    lost: float = 0
    """The share of units that are taken off."""
    every: tuple = ()
    """By rig, the time between inspections. Without any, ages are exact."""
    slower: int = 1
    """The candidates are read at one inspection in so many."""
    scan: float = 0
    """The time that it takes to read all the units."""
    known: str = ""
    """For a known baseline, whether its ages are "exact", "rounded" or "inspected"."""
    entered: float = 0
    """The share of units that are already used."""

    @property
    def has_unit_clock(self):
        return bool(
            self.slower > 1 or self.scan or self.entered or self.plan.get("clock") == "unit"
        )


class Unit(NamedTuple):
    group: str
    name: str
    rig: str
    entry: Decimal
    end: Decimal
    fails: bool

    def event(self, kind, age, **more):
        return {"type": kind, "group": self.group, "unit": self.name, "age": age} | more


class Report(NamedTuple):
    """All that a rig has to say at one time."""

    time: Decimal
    rig: str
    events: list


def tenths(number):
    return Decimal(f"{number:.1f}")


class Lab:
    def __init__(self, setting, rng):
        self.setting = setting
        self.rigs = [f"oven-{number + 1}" for number in range(setting.rigs)]
        self.groups = dict(zip(GROUPS, setting.sizes, strict=False))
        units = [unit for group in self.groups for unit in self._drawn(group, rng)]
        self.known = [unit for unit in units if setting.known and unit.group == "old"]
        self.units = [unit for unit in units if unit not in self.known]

    def _drawn(self, group, rng):
        setting = self.setting
        gain = 1 if group == "old" else rng.choice(setting.gains)
        for number in range(self.groups[group]):
            life = rng.weibullvariate(SCALE * gain, setting.shape)
            if rng.random() < setting.defective:
                life /= 20
            entry = life * rng.uniform(0, 0.8) if rng.random() < setting.entered else 0
            fails = rng.random() >= setting.lost
            end = life if fails else rng.uniform(entry, life)
            name = f"{GROUPS[group]}{number + 1}"
            rig = self.rigs[number % setting.rigs]
            yield Unit(group, name, rig, Decimal(int(entry)), tenths(end + 1), fails)

    @property
    def plan(self):
        setting = self.setting
        plan = {"baseline": "old", "age_unit": "h", "groups": _names(self.units)}
        plan["test"] = {"alpha": 0.05} | setting.test
        plan["clock"] = "unit" if setting.has_unit_clock else "rig"
        if len(self.rigs) > 1:
            plan["rigs"] = {rig: _names(self.on(rig)) for rig in self.rigs}
        if self.known:
            plan["groups"] = {"old": len(self.known)} | plan["groups"]
            plan["known_baseline"] = {
                "failed": [self._as_known(unit.end) for unit in self.known if unit.fails],
                "suspended": [unit.end for unit in self.known if not unit.fails],
            }
        for unit in (unit for unit in self.units if unit.entry):
            plan.setdefault("entry", {}).setdefault(unit.group, {})[unit.name] = unit.entry
        return plan | setting.plan

    def _as_known(self, life):
        found = ceil(life / 100) * 100
        return {"exact": life, "rounded": found, "inspected": [found - 100, found]}[
            self.setting.known
        ]

    def on(self, rig):
        return [unit for unit in self.units if unit.rig == rig]

    @property
    def reports(self):
        """In order of time, to just past `max_age`."""
        told = self._inspections if self.setting.every else self._exact_ages
        return sorted((report for rig in self.rigs for report in told(rig)), key=lambda r: r[:2])

    def _exact_ages(self, rig):
        cap = self.setting.plan.get("max_age", inf)
        step = self.setting.plan.get("resolution", 0)
        units = self.on(rig)
        for time in sorted({unit.end for unit in units if unit.end <= cap}):
            age = round(time / step) * step if step else time
            ended = [unit for unit in units if unit.end == time]
            events = [unit.event("failure" if unit.fails else "withdrawal", age) for unit in ended]
            yield Report(time, rig, events + self._heartbeats(units, time))
        last = cap + step if cap < inf else max(unit.end for unit in self.units) * 2
        heartbeats = self._heartbeats(units, last)
        if not self.setting.has_unit_clock:
            heartbeats = [{"type": "alive", "age": last}]
        if heartbeats:
            yield Report(last, rig, heartbeats)

    def _heartbeats(self, units, time):
        if not self.setting.has_unit_clock:
            return []
        return [unit.event("alive", time) for unit in units if unit.entry < time < unit.end]

    def _inspections(self, rig):
        setting = self.setting
        every = setting.every[self.rigs.index(rig) % len(setting.every)]
        last = setting.plan.get("max_age") or max(unit.end for unit in self.on(rig))
        seen = {unit: unit.entry for unit in self.on(rig)}
        for number in range(1, ceil(last / every) + setting.slower + 1):
            time = Decimal(number * every)
            events = []
            for unit, before in list(seen.items()):
                age = time + tenths(setting.scan * self.units.index(unit) / len(self.units))
                if age <= unit.entry or (unit.group != "old" and number % setting.slower):
                    continue
                if unit.end > age:
                    seen[unit] = age
                    events += [unit.event("alive", age)] * setting.has_unit_clock
                    continue
                del seen[unit]
                if unit.fails:
                    events.append(unit.event("failure", age, after=before))
                else:
                    events.append(unit.event("withdrawal", age))
            if not setting.has_unit_clock:
                events.append({"type": "alive", "age": time})
            if events:
                yield Report(time, rig, events)


def _names(units):
    found = defaultdict(list)
    for unit in units:
        found[unit.group].append(unit.name)
    return dict(found)
