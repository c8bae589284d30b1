"""The units of an experiment: which rig holds each, and what has been claimed about its life."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property, lru_cache, partial

from msgspec import Struct, field

from engine.core.interface import Group
from engine.core.lives import NEVER, START, Bound, Life, Lives
from monitor.common.errors import RefusalError
from monitor.fold.ages import Ages
from monitor.schema.events import Event, located
from monitor.schema.plan import Plan, count

UnitKey = tuple[str, str]
"""A group and a unit's name in it."""


class Unit(Struct, gc=False):
    rig: str
    alive: Bound = START
    """How far its own heartbeats show it to have lasted."""
    ending: Event | None = None
    """The first failure or withdrawal that its rig reported. It stands until a person acts."""
    conflicting: dict[tuple[str, Event], None] = field(default_factory=dict)
    """Endings that conflict with that, each with the rig that claimed it."""
    life: Life | None = None
    """Its interval, apart from its rig's floor. None until something is reported of it."""
    numbers: tuple[int, ...] = ()
    """The first two values of `seq` under which its ending came."""

    @property
    def outlived_its_failure(self) -> bool:
        """Whether it has been reported working at a later age than it failed."""
        return self.life is not None and self.life.latest.age < self.alive.age


def unit_key(event: Event) -> UnitKey:
    assert event.group is not None and event.unit is not None
    return event.group, event.unit


@lru_cache(maxsize=4_096)
def _spelling(name: str) -> tuple[str, ...]:
    """The same for A2, a2, A-2 and A02."""
    runs = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())
    return tuple(run.lstrip("0") for run in runs) or (name,)


def _by_name(group: str, name: str) -> tuple[str, int, str]:
    """A2 comes before A10."""
    return group, len(name), name


def _on(rig: str) -> str:
    return f" on {rig}" if rig else ""


class Units:
    """Every unit of an experiment. A rig is named here by its place: its key in `Plan.layout`.

    A plan either lists a group's units or gives only their number. In that case a unit gets its
    name, and its rig, from the first event about it.
    """

    def __init__(self, plan: Plan, ages: Ages) -> None:
        self._plan, self._ages = plan, ages
        self._units: dict[UnitKey, Unit] = {}
        self._unnamed: Counter[tuple[str, str]] = Counter()
        for rig, held in plan.layout.items():
            for group, units in held.items():
                if isinstance(units, int):
                    self._unnamed[rig, group] = units
                else:
                    self._units |= {(group, unit): Unit(rig) for unit in units}
        self._listed_names = {
            g: set(units) for g, units in plan.groups.items() if isinstance(units, list)
        }
        self._spellings = {
            (group, _spelling(name)): name
            for group, name in self._units
            if group not in self._listed_names
        }
        self.lives = {
            group: Lives({rig: count(held[group]) for rig, held in plan.layout.items()})
            for group in plan.groups
        }
        self.ended: Counter[tuple[str, str]] = Counter()
        """By the type of event and the group."""
        if plan.known_baseline:
            self._take_known_baseline(list(plan.known_baseline.endings()))
        for group, entered in plan.entry.items():  # each is known to have lasted until it entered
            for name, age in entered.items():
                unit = self._units[group, name]
                unit.alive = ages.outlived(age) if age else START
                self._set(group, unit, Life.running(unit.alive))
        self.conflicts: dict[UnitKey, Unit] = {}
        self.stepped_back: dict[UnitKey, tuple[Unit, Bound]] = {}
        """Running units whose latest heartbeat is below an earlier one, and its age."""
        self.backdated: dict[UnitKey, Unit] = {}
        """Units reported failed at an age that they had been vouched to outlive, until a person
        has acknowledged that."""

    @cached_property
    def groups(self) -> Sequence[Group]:
        """For the engine, with the baseline first. They follow the units as those change."""
        entries = self._plan.entry_ages
        return tuple(
            Group(name, self.lives[name], partial(self.lives_by_name, name), entries[name])
            for name in self._plan.order
        )

    def _take_known_baseline(self, endings: Sequence[Event]) -> None:
        """Its units are on no rig, so no event can reach them."""
        group = self._plan.baseline
        self.lives[group] = Lives({None: len(endings), **dict.fromkeys(self._plan.layout, 0)})
        for ending in endings:
            self.lives[group].replace(None, None, self._life(ending))
            self.ended[ending.type, group] += 1

    def items(self) -> list[tuple[UnitKey, Unit]]:
        return list(self._units.items())

    def in_order(self) -> list[tuple[UnitKey, Unit]]:
        """As the plan lists them, and then by name, whatever order they were reported in."""
        listed = [(key, self._units[key]) for key in self._plan.places if key in self._units]
        others = [item for item in self._units.items() if item[0] not in self._plan.places]
        return listed + sorted(others, key=lambda item: _by_name(*item[0]))

    @property
    def unnamed(self) -> Counter[tuple[str, str]]:
        """How many units have no name yet, by rig and group."""
        return Counter({where: units for where, units in self._unnamed.items() if units > 0})

    def lives_by_name(self, group: str) -> dict[str, Life]:
        """The lives of a group's units that the plan names, in its order."""
        lives, found = self.lives[group], {}
        rigs = [rig for rig, own in self.unnamed if own == group]
        for name in (name for own, name in self._plan.places if own == group):
            if unit := self._units.get((group, name)):
                found[name] = lives.floored(unit.rig, unit.life)
            else:  # it is on one of the rigs that have room
                found[name] = min(lives.floored(rig, None) for rig in rigs)
        return found

    def get(self, unit: UnitKey) -> Unit | None:
        return self._units.get(unit)

    def numbers(self, unit: UnitKey) -> tuple[int, ...]:
        return self._units[unit].numbers if unit in self._units else ()

    def lookalike(self, unit: UnitKey) -> str | None:
        """Note a name. Gives an earlier one in its group that is spelt nearly the same."""
        group, name = unit
        if unit in self._units or group in self._listed_names:
            return None
        earlier = self._spellings.setdefault((group, _spelling(name)), name)
        return None if earlier == name else earlier

    def is_fresh(self, rig: str, key: UnitKey) -> bool:
        """Whether nothing has been said of this unit, and its rig and its name raise no doubt.

        A new name is noted, as by `lookalike`.
        """
        if unit := self._units.get(key):
            return unit.life is None and unit.rig == rig
        return self.lookalike(key) is None

    def check(self, rig: str, events: Sequence[Event]) -> None:
        """Raise `RefusalError` unless all of them can be taken together."""
        newly_named: dict[str, set[str]] = {}
        for index, event in enumerate(events):
            try:
                if event.unit is not None:
                    self._check(rig, event, newly_named)
            except RefusalError as refusal:
                raise located(refusal, index, len(events)) from None

    def _check(self, rig: str, event: Event, newly_named: dict[str, set[str]]) -> None:
        plan, (group, name) = self._plan, unit_key(event)
        if group not in self.lives:
            known = " and ".join(self.lives)
            raise RefusalError("unknown_group", f"unknown group {group!r}: the plan has {known}")
        if plan.known_baseline and group == plan.baseline:
            raise RefusalError("unknown_unit", f"{group} is not on test: its lives are in the plan")
        if plan.entry:
            self._check_entered(event, plan.entry.get(group, {}).get(name))
        if unit := self._units.get((group, name)):
            if unit.rig != rig and event.type == "alive":
                raise RefusalError("wrong_rig", f"unit {name!r} of {group} is on {unit.rig}")
            return
        held, listed = plan.layout[rig][group], self._listed_names.get(group)
        if isinstance(held, list) or (listed is not None and name not in listed):
            hint = "".join(
                f" (it is in {other})"
                for other in self.lives
                if other != group and self._is_named(other, name)
            )
            raise RefusalError(
                "unknown_unit", f"unknown unit {name!r}: not in {group}{_on(rig)}{hint}"
            )
        names = newly_named.setdefault(group, set())
        names.add(name)
        if len(names) > self._unnamed[rig, group]:
            raise RefusalError(
                "too_many_units",
                f"unit {name!r} would make more units than the {held} that {group} has{_on(rig)}",
            )

    def _check_entered(self, event: Event, entered: Decimal | None) -> None:
        if not entered:
            return
        is_failure = event.type == "failure"
        first_age = event.after if is_failure and event.after is not None else event.age
        if first_age < entered or (is_failure and event.age == entered):
            raise RefusalError(
                "invalid_age",
                f"unit {event.unit!r} entered the test at {self._plan.at(entered)}, so its ages "
                "count on from that",
            )

    def _is_named(self, group: str, name: str) -> bool:
        return (group, name) in self._units or name in self._listed_names.get(group, ())

    def take(self, rig: str, event: Event) -> tuple[Unit, bool]:
        """Record a checked event about one unit. Gives the unit, and whether this was news."""
        group, _ = key = unit_key(event)
        if (unit := self._units.get(key)) is None:
            self._unnamed[rig, group] -= 1
            unit = self._units[key] = Unit(rig)
        if event.type == "alive":
            outlived = self._ages.outlived(event.age)
            if outlived <= unit.alive and unit.life:
                return unit, False
            unit.alive = outlived
        elif unit.ending is None and rig == unit.rig:
            unit.ending = event.claim
            self.stepped_back.pop(key, None)
            self.ended[event.type, group] += 1
        elif (claim := (rig, event.claim)) in unit.conflicting or claim == (unit.rig, unit.ending):
            return unit, False
        else:
            unit.conflicting[claim] = None
            self.conflicts[key] = unit
        self._set(group, unit, self._life(unit.ending) if unit.ending else Life.running(unit.alive))
        return unit, True

    def heard_in_order(self, event: Event) -> bool:
        """Note an event that is its unit's latest. True if that changes a doubt about the unit."""
        if not (event.unit and event.type == "alive"):
            return False
        key, age = unit_key(event), self._ages.outlived(event.age)
        unit = self._units[key]
        _, doubted_age = self.stepped_back.pop(key, (unit, None))
        if age < unit.alive and not unit.ending:
            self.stepped_back[key] = unit, age
            return age != doubted_age
        return doubted_age is not None

    def _life(self, ending: Event) -> Life:
        ages = self._ages
        if ending.type == "withdrawal":
            return Life.withdrawn(ages.outlived(ending.age))
        age = ages.of_failure(ending.age)
        if ending.after is None:
            return Life.failed(age)
        return Life.failed(age, min(ages.outlived(ending.after), Bound(age)))

    def _set(self, group: str, unit: Unit, life: Life) -> None:
        if life != unit.life:
            self.lives[group].replace(unit.rig, unit.life, life)
            unit.life = life

    def vouch(self, rig: str, floor: Bound) -> None:
        for lives in self.lives.values():
            lives.vouch(rig, floor)

    @contextmanager
    def disputed(self, ceilings: Mapping[str, Bound]) -> Iterator[None]:
        """For a while, let each unit in doubt end anywhere that any of its claims allows.

        `ceilings` has the rigs whose age is in doubt. No unit is believed to have outlived those.
        """
        widened = self._widened_lives(ceilings)
        standing = {key: self._units[key].life for key in widened}
        self._set_all(widened)
        try:
            yield
        finally:
            self._set_all(standing)

    def _set_all(self, lives: Mapping[UnitKey, Life | None]) -> None:
        for (group, name), life in lives.items():
            assert life is not None
            self._set(group, self._units[group, name], life)

    def _widened_lives(self, ceilings: Mapping[str, Bound]) -> dict[UnitKey, Life]:
        """Each kind of doubt widens what the kinds before it have left."""
        widened = {key: Life.running(age) for key, (_, age) in self.stepped_back.items()}
        for key, unit in self.conflicts.items():
            claims = [self._life(claim) for _, claim in unit.conflicting]
            if own := widened.get(key, unit.life):
                claims.insert(0, own)
            earliest = min(claim.earliest for claim in claims)
            widened[key] = Life(earliest, max(claim.latest for claim in claims), "disputed")
        for key, unit in self.backdated.items():  # its true age may be any later one
            life = widened.get(key, unit.life)
            widened[key] = Life(life.earliest if life else START, NEVER, "disputed")
        if not ceilings:
            return widened
        for key, unit in self._units.items():
            life, ceiling = widened.get(key, unit.life), ceilings.get(unit.rig, NEVER)
            if life is None or ceiling >= life.earliest:
                continue
            if life.state == "running":
                widened[key] = Life.running(ceiling)
            elif self._ages.is_well_before(ceiling.age, life.earliest.age):
                # It may be this age that was mistyped, and nothing else tells of the true one.
                widened[key] = Life(START, life.latest, "disputed")
        return widened
