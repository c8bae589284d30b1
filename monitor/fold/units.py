"""The units of an experiment: which rig holds each, and what has been claimed about its life."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Context, Decimal

from engine.lives import START, Bound, Life, Lives
from monitor.errors import RefusalError
from monitor.events import Event, located
from monitor.plan import Plan, count

EXACT = Context(prec=1_000)
"""Enough digits for any sum of two ages."""

Key = tuple[str, str]
"""A group and a unit's name in it."""


@dataclass(slots=True)
class Unit:
    rig: str
    alive: Bound = START
    ending: Event | None = None
    """The first failure or withdrawal that its rig reported. It stands until a person acts."""
    rivals: dict[tuple[str, Event], None] = field(default_factory=dict)
    """Endings that conflict with that, each with the rig that claimed it."""
    life: Life | None = None

    @property
    def outlived_ending(self) -> Event | None:
        """Its failure, if it has also been reported working after that."""
        failure = self.ending if self.ending and self.ending.type == "failure" else None
        return failure if failure and Bound(failure.age) < self.alive else None


def key(event: Event) -> Key:
    assert event.group is not None and event.unit is not None
    return event.group, event.unit


class Units:
    """Rigs are named here as in `Plan.layout`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._units: dict[Key, Unit] = {}
        self._free: Counter[tuple[str, str]] = Counter()
        for rig, held in plan.layout.items():
            for group, units in held.items():
                if isinstance(units, int):
                    self._free[rig, group] = units
                else:
                    self._units |= {(group, unit): Unit(rig) for unit in units}
        self._names = {g: set(units) for g, units in plan.groups.items() if isinstance(units, list)}
        self.lives = {
            group: Lives({rig: count(held[group]) for rig, held in plan.layout.items()})
            for group in plan.groups
        }
        self.ended: Counter[tuple[str, str]] = Counter()
        """By the type of event and the group."""
        self.conflicts: dict[Key, Unit] = {}
        self.stepped_back: dict[Key, tuple[Unit, Bound]] = {}
        """Running units whose latest numbered heartbeat is below an earlier one, and its age."""

    def items(self) -> list[tuple[Key, Unit]]:
        return list(self._units.items())

    @property
    def unnamed(self) -> Counter[tuple[str, str]]:
        """How many units have no name yet, by rig and group."""
        return +self._free

    def each(self, group: str) -> dict[str, Life]:
        """The lives of a group's units that the plan names, in its order."""
        lives, found = self.lives[group], {}
        rigs = [rig for rig, own in self.unnamed if own == group]
        for name in (name for own, name in self._plan.places if own == group):
            if unit := self._units.get((group, name)):
                found[name] = lives.floored(unit.rig, unit.life)
            else:  # it is on one of the rigs that have room
                found[name] = min(lives.floored(rig, None) for rig in rigs)
        return found

    def get(self, unit: Key) -> Unit | None:
        return self._units.get(unit)

    def outlived(self, age: Decimal) -> Bound:
        """Seen working at a rounded age, a unit may still fail at that same rounded age. The age
        is rounded down here too, as a rig may round its failures but not its heartbeats."""
        if step := self._plan.resolution:
            return Bound(EXACT.subtract(age, EXACT.remainder(age, step)))
        return Bound(age, True)

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` unless all of them can be taken together."""
        new: dict[str, set[str]] = {}
        for index, event in enumerate(events):
            try:
                if event.unit is not None:
                    self._check(rig, event, new)
            except RefusalError as refusal:
                raise located(refusal, index, len(events)) from None

    def _check(self, rig: str, event: Event, new: dict[str, set[str]]) -> None:
        group, name = key(event)
        if group not in self.lives:
            known = " and ".join(self.lives)
            raise RefusalError("unknown_group", f"unknown group {group!r}: the plan has {known}")
        if unit := self._units.get((group, name)):
            if unit.rig != rig and event.type == "alive":
                raise RefusalError("wrong_rig", f"unit {name!r} of {group} is on {unit.rig}")
            return
        held, where = self._plan.layout[rig][group], f" on {rig}" if rig else ""
        if isinstance(held, list) or name not in self._names.get(group, (name,)):
            others = (
                g for g in self.lives if (g, name) in self._units or name in self._names.get(g, ())
            )
            hint = "".join(f" (it is in {other})" for other in others if other != group)
            raise RefusalError(
                "unknown_unit", f"unknown unit {name!r}: not in {group}{where}{hint}"
            )
        new.setdefault(group, set()).add(name)
        if len(new[group]) > self._free[rig, group]:
            raise RefusalError(
                "too_many_units",
                f"unit {name!r} would make more units than the {held} that {group} has{where}",
            )

    def take(self, rig: str, event: Event) -> tuple[Unit, bool]:
        """Record a checked event about one unit. Gives the unit, and whether this was news."""
        group, _ = name = key(event)
        if name not in self._units:
            self._free[rig, group] -= 1
            self._units[name] = Unit(rig)
        unit, claim = self._units[name], event.claim
        if event.type == "alive":
            if self.outlived(event.age) <= unit.alive and unit.life:
                return unit, False
            unit.alive = self.outlived(event.age)
        elif (rig, claim) in unit.rivals or (rig, claim) == (unit.rig, unit.ending):
            return unit, False
        elif unit.ending or rig != unit.rig:
            unit.rivals[rig, claim] = None
            self.conflicts[name] = unit
        else:
            unit.ending = claim
            self.stepped_back.pop(name, None)
            self.ended[event.type, group] += 1
        self._set(group, unit, self._life(unit.ending) if unit.ending else Life.running(unit.alive))
        return unit, True

    def heard_in_order(self, event: Event | None) -> None:
        """Note an event that `seq` shows to be its rig's latest."""
        if event and event.unit and event.type == "alive":
            unit, age = self._units[key(event)], self.outlived(event.age)
            self.stepped_back.pop(key(event), None)
            if age < unit.alive and not unit.ending:
                self.stepped_back[key(event)] = unit, age

    def _life(self, ending: Event) -> Life:
        if ending.type == "withdrawal":
            return Life.withdrawn(self.outlived(ending.age))
        return Life.failed(
            ending.age, None if ending.after is None else self.outlived(ending.after)
        )

    def _set(self, group: str, unit: Unit, life: Life) -> None:
        if life != unit.life:
            self.lives[group].replace(unit.rig, unit.life, life)
            unit.life = life

    def vouch(self, rig: str, floor: Bound) -> None:
        for lives in self.lives.values():
            lives.vouch(rig, floor)

    @contextmanager
    def disputed(self) -> Iterator[None]:
        """For a while, let each unit in doubt end anywhere that any of its claims allows."""
        doubts = {
            name: (unit, Life.running(age)) for name, (unit, age) in self.stepped_back.items()
        }
        for name, unit in self.conflicts.items():
            own = doubts[name][1] if name in doubts else unit.life
            claims = list(filter(None, [own, *(self._life(rival) for _, rival in unit.rivals)]))
            earliest, latest = min(c.earliest for c in claims), max(c.latest for c in claims)
            doubts[name] = unit, Life(earliest, latest, "disputed")
        standing = [(group, unit, unit.life) for (group, _), (unit, _) in doubts.items()]
        for (group, _), (unit, life) in doubts.items():
            self._set(group, unit, life)
        try:
            yield
        finally:
            for group, unit, before in standing:
                assert before is not None
                self._set(group, unit, before)
