"""Matching the units in a file to a plan, or making a plan for them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from difflib import get_close_matches

from engine.core.request import MAX_UNITS
from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.fold.ages import without_noise
from monitor.schema.plan import SOLE_RIG, Plan, count
from monitor.tables import words
from monitor.tables.model import LifeData, UnitRecord
from monitor.tables.numbers import plain

_GROUPS_SHOWN = 20
_TYPES = {"failed": "failure", "withdrawn": "withdrawal", "running": "alive"}


def event(unit: UnitRecord) -> Json:
    """The unit must have a name, and a state other than suspended."""
    about = {"type": _TYPES[unit.state], "group": unit.group, "unit": unit.unit, "age": unit.age}
    return about if unit.after is None else about | {"after": unit.after}


def listed(groups: Sequence[str]) -> str:
    shown, more = ", ".join(groups[:_GROUPS_SHOWN]), len(groups) - _GROUPS_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown


def find_group(data: LifeData, given: str) -> str | None:
    """The file's name for a group, if just one matches exactly or else loosely."""
    found = [group for group in data.groups if group == given]
    if not found:
        found = [group for group in data.groups if words.same_name(given, group)]
    return found[0] if len(found) == 1 else None


def chosen_groups(
    data: LifeData, baseline: str | None, candidates: Sequence[str], several: bool
) -> list[str]:
    """The baseline first. A test of `several` takes all the others, unless some are named."""

    def pick(flag: str, given: str | None, among: list[str]) -> str:
        if given is None and len(among) != 1:
            rows = Counter(entry.group for entry in data.entries)
            where = {e.group: f" (only {e.where})" for e in data.entries if rows[e.group] == 1}
            shown = listed([group + where.get(group, "") for group in among])
            raise UserError(f"say which group is the {flag}, with --{flag}: {shown}")
        found = among[0] if given is None else find_group(data, given)
        if found not in among:
            raise UserError(f"--{flag} {checks.quoted(given)} is not one of {listed(among)}")
        return str(found)

    if len(data.groups) < 2:
        raise UserError(f"the file has one group, {data.groups[0]}, and a test needs two")
    groups = [pick("baseline", baseline, data.groups)]
    if several and not candidates:
        return [*groups, *(group for group in data.groups if group not in groups)]
    wanted: Sequence[str | None] = candidates or [None]  # None is the only group that is left
    for given in wanted:
        groups.append(pick("candidate", given, [g for g in data.groups if g not in groups]))
    return groups


def misspelt(data: LifeData, groups: Sequence[str]) -> Iterator[str]:
    """Rows that are alone in a group whose name is nearly one of these."""
    rows = Counter(entry.group for entry in data.entries)
    for entry in (e for e in data.entries if rows[e.group] == 1 and e.group not in groups):
        for group in (group for group in groups if rows[group] > 1):
            if plain(group) is not None and plain(entry.group) is not None:
                continue  # two levels of stress
            if group in entry.group or get_close_matches(entry.group, [group], cutoff=0.65):
                yield f"{entry.where} is left out as the group {entry.group!r}: is it {group}?"


def each_unit(data: LifeData, groups: Sequence[str], running: bool) -> list[UnitRecord]:
    """An entry for each unit of these groups, under these names for them."""
    names = {found: group for group in groups if (found := find_group(data, group))}
    others = [group for group in data.groups if group not in names]
    if others and len(names) < len(groups):
        missing = next(group for group in groups if group not in names.values())
        raise UserError(f"the file has no group {missing}, but has {listed(others)}")
    sizes: Counter[str] = Counter()
    for entry in (entry for entry in data.entries if entry.group in names):
        sizes[entry.group] += entry.units
        if sizes[entry.group] > MAX_UNITS:
            raise UserError(
                f"{entry.where}: {entry.group} is past the limit of {MAX_UNITS:,} units"
            )
    units = []
    for entry in (entry for entry in data.entries if entry.group in names):
        unit = _without_noise(entry)._replace(group=names[entry.group], units=1)
        if unit.state == "suspended":
            unit = unit._replace(state="running" if running else "withdrawn")
        units += [unit] * entry.units
    return units


def _without_noise(entry: UnitRecord) -> UnitRecord:
    """Round away floating-point noise now, since it could change the order of the file's ages."""
    age = without_noise(entry.age)
    after = None if entry.after is None else without_noise(entry.after)
    return entry._replace(age=age, after=None if after == age else after)


def plan_for(units: Sequence[UnitRecord], groups: Sequence[str], fields: Json, live: bool) -> Plan:
    """A `live` one also takes the file's names and rigs, and the clock that suits its ages."""

    def share(some: Sequence[UnitRecord]) -> int | list[str]:
        named = live and some and all(unit.unit for unit in some)
        return [str(unit.unit) for unit in some] if named else len(some)

    def shares(some: Sequence[UnitRecord]) -> Json:
        return {group: share([u for u in some if u.group == group]) for group in groups}

    plan: Json = {"baseline": groups[0], "groups": shares(units)} | fields
    rigs = dict.fromkeys(unit.rig for unit in units)
    if live and len(rigs) > 1 and None not in rigs:
        plan["rigs"] = {rig: shares([u for u in units if u.rig == rig]) for rig in rigs}
    else:
        units = [unit._replace(rig=SOLE_RIG) for unit in units]
    removing = bool(fields["test"].get("removals"))
    if removing and not live:  # removals need named units, and any names will do
        plan["groups"][groups[1]] = list(range(plan["groups"][groups[1]]))
    every_rig_is_planned = len(rigs) == 1 or "rigs" in plan
    shared = live and every_rig_is_planned and not against_rig_clock(units)
    if live and (late := [unit for unit in units if unit.entry]):
        if unnamed := next((unit for unit in units if not unit.unit), None):
            raise UserError(
                f"{unnamed.where}: with entry ages, units need names: give --unit-column"
            )
        plan["entry"] = {g: {u.unit: u.entry for u in late if u.group == g} for g in groups}
        shared = False
    return Plan.parse({"clock": "rig" if shared or removing else "unit"} | plan)


def check_entries(units: Sequence[UnitRecord], plan: Plan) -> None:
    """A live experiment knows only the entry ages in its plan."""
    for unit in units:
        if unit.entry and unit.entry != plan.entry.get(unit.group, {}).get(unit.unit or ""):
            raise UserError(
                f"{unit.where} entered at {unit.entry}, but not in the plan: list it under "
                "[entry], with the adaptive test"
            )


def against_rig_clock(units: Sequence[UnitRecord]) -> str | None:
    """Why the units of a rig cannot all have one age, if they cannot."""
    oldest = {unit.rig: unit for unit in sorted(units, key=lambda unit: unit.age)}
    for unit in units:
        if unit.state == "running" and unit.age < (other := oldest[unit.rig]).age:
            return f"{unit.where} is running at {unit.age}, but {other.where} is at {other.age}"
    return None


def placed(units: Sequence[UnitRecord], plan: Plan) -> list[UnitRecord]:
    """Each with its rig as in `Plan.layout`. Raises `UserError` if they do not fit the plan."""
    if not plan.rigs and plan.clock == "rig" and len({u.rig for u in units} - {None}) > 1:
        raise UserError(
            'the file has several rigs: list them in the plan, or set clock = "unit", or give '
            "--rig-column none"
        )
    held: Counter[tuple[str, str]] = Counter()
    result = []
    for unit in units:
        rig = _place(unit, plan)
        share, whole = plan.layout[rig][unit.group], plan.groups[unit.group]
        named = isinstance(share, list) or isinstance(whole, list)
        if unit.unit and named and (unit.group, unit.unit) not in plan.places:
            raise UserError(f"{unit.where}: the plan has no unit {unit.unit!r} in {unit.group}")
        held[rig, unit.group] += 1
        if held[rig, unit.group] > count(share):
            where = f" on {rig}" if rig else ""
            raise UserError(
                f"{unit.where}: the plan has only {count(share)} units of {unit.group}{where}"
            )
        result.append(unit._replace(rig=rig))
    return result


def _place(unit: UnitRecord, plan: Plan) -> str:
    if not plan.rigs:
        return SOLE_RIG
    possible = [rig for rig, held in plan.layout.items() if count(held[unit.group])]
    planned = plan.places.get((unit.group, unit.unit or ""))
    rig = unit.rig or planned or (possible[0] if len(possible) == 1 else None)
    if rig is None:
        raise UserError(f"{unit.where}: the plan has several rigs, so the file must say which")
    if rig not in plan.rigs or planned not in (None, rig):
        raise UserError(f"{unit.where}: in the plan this unit cannot be on {rig!r}")
    return rig


def unlisted(units: Sequence[UnitRecord], plan: Plan) -> Iterator[UnitRecord]:
    """The plan's other units. On a rig's clock, they have outlived what it has reported."""
    held = Counter((unit.rig, unit.group) for unit in units)
    for rig, shares in plan.layout.items():
        own = [unit for unit in units if unit.rig == rig and plan.clock == "rig"]
        oldest = max((unit.age for unit in own), default=Decimal(0))
        age = min((unit.age for unit in own if unit.state == "running"), default=oldest)
        for group, share in shares.items():
            absent = UnitRecord("not in the file", group, "running", age, rig=rig)
            yield from [absent] * (count(share) - held[rig, group])


def named(units: Sequence[UnitRecord], plan: Plan) -> list[UnitRecord]:
    """Gives each placed unit that has no name a spare one of the plan's, or else its row's."""
    used = {(unit.group, unit.unit) for unit in units}
    spare: dict[tuple[str, str | None], list[str]] = {}
    for (group, planned), rig in reversed(plan.places.items()):
        if (group, planned) not in used:
            spare.setdefault((group, rig), []).append(planned)
    result, seen = [], Counter[str]()
    for unit in units:
        name, row = unit.unit, unit.where.partition(",")[0]
        if not name:
            names = spare.get((unit.group, unit.rig)) or spare.get((unit.group, None))
            if names:
                name = names.pop()
        while not name or (not unit.unit and (unit.group, name) in used):
            seen[row] += 1
            name = row if seen[row] == 1 else f"{row}.{seen[row]}"
        result.append(unit._replace(unit=name))
    return result
