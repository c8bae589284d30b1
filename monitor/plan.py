"""The plan of an experiment: its groups, its rigs and its test."""

from collections import Counter
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from engine.spec import MAX_UNITS, Spec
from engine.verdict import Rules
from monitor import values
from monitor.codec import Json
from monitor.models import Model, Name, Number, RigName, Whole, unquoted
from monitor.readings.source import Channel, Source, channels, route_of

MAX_RIGS = 100
MAX_SOURCES = 200

SOLE_RIG = ""
"""Stands for the one rig of a plan without `[rigs]`, whatever it calls itself."""


def _units(given: Any) -> int | list[str]:
    count = len(given) if isinstance(given, list) else unquoted(given)
    if type(count) is not int or count < 0:
        raise ValueError(
            f"must be a number of units or a list of their names, not {values.quoted(given)}"
        )
    if count > MAX_UNITS:
        raise ValueError(f"{count:,} units are past the limit of {MAX_UNITS:,} a group")
    if not isinstance(given, list):
        return count
    try:
        names = [values.name(unit) for unit in given]
    except ValueError as error:
        raise ValueError(f"a unit's name {error}") from None
    _no_repeats(names, "the unit {} is listed twice")
    return names


def _no_repeats(names: list[str], complaint: str) -> None:
    for unit, times in Counter(names).most_common(1):
        if times > 1:
            raise ValueError(complaint.format(repr(unit)))


def _spending(given: Any) -> str | list[Decimal]:
    if isinstance(given, list):
        return [values.number(unquoted(share)) for share in given]
    return values.text(given, values.MAX_NAME)


Units = Annotated[int | list[str], PlainValidator(_units)]


def count(units: int | list[str]) -> int:
    return units if isinstance(units, int) else len(units)


class Test(Model):
    statistic: str
    r: Whole
    alpha: Number
    spending: Annotated[str | list[Decimal], PlainValidator(_spending)] = "best"
    ties: Literal["conservative", "baseline-first"] = "conservative"
    decide: Literal["anticipative", "y-failure"] = "anticipative"
    sides: Whole = 1


class Plan(Model):
    id: Annotated[str, PlainValidator(values.experiment_id)]
    title: Annotated[str, PlainValidator(lambda given: values.text(given, 200))] = ""
    age_unit: Annotated[str, PlainValidator(lambda given: values.text(given, 20))] = ""
    baseline: Name
    clock: Literal["rig", "unit"] = "rig"
    resolution: Number | None = None
    max_age: Number | None = None
    silent_after: Number | None = None
    groups: dict[Name, Units]
    test: Test
    rigs: dict[RigName, dict[Name, Units]] = Field(default_factory=dict, max_length=MAX_RIGS)
    readings: list[Source] = Field(default_factory=list, max_length=MAX_SOURCES)

    @model_validator(mode="before")
    @classmethod
    def _readings_have_unit_clocks(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not (sources := given.get("readings")):
            return given
        if given.get("clock") == "rig":
            raise ValueError('with readings, clock must be "unit": each speaks only for its own')
        listed = [sources] if isinstance(sources, dict) else sources
        return {"clock": "unit"} | given | {"readings": listed}

    @model_validator(mode="before")
    @classmethod
    def _keys_under_test(cls, given: Any) -> Any:
        """`max_age` is as much part of the test as of the experiment, so both places work."""
        test = given.get("test") if isinstance(given, dict) else None
        if isinstance(test, dict):
            for key in test.keys() & cls.model_fields.keys() - {"max_age"}:
                raise ValueError(f"{key} is under [test], but belongs above the first table")
        if isinstance(test, dict) and "max_age" in test:
            if "max_age" in given:
                raise ValueError("max_age is given twice")
            rest = {key: value for key, value in test.items() if key != "max_age"}
            return given | {"test": rest, "max_age": test["max_age"]}
        return given

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if len(self.groups) != 2:
            raise ValueError(f"groups must hold two groups, not {len(self.groups)}")
        if self.baseline not in self.groups:
            raise ValueError(
                f"baseline {self.baseline!r} is not one of the groups: {', '.join(self.groups)}"
            )
        for group, units in self.groups.items():
            if not count(units):
                raise ValueError(f"groups.{group} must have at least one unit")
        if self.max_age == 0:
            raise ValueError("max_age must be above 0")
        if self.rigs:
            self._check_rigs()
        if self.readings:
            self._check_readings()
        _ = self.spec
        return self

    def _check_rigs(self) -> None:
        for rig, held in self.rigs.items():
            for group in held.keys() - self.groups.keys():
                raise ValueError(f"rigs.{rig} holds {group!r}, which is not one of the groups")
        for group, units in self.groups.items():
            shares = [held[group] for held in self.rigs.values() if group in held]
            if (total := sum(map(count, shares))) != count(units):
                raise ValueError(
                    f"the rigs hold {total} units of {group}, which has {count(units)}"
                )
            named = [unit for share in shares if isinstance(share, list) for unit in share]
            _no_repeats(named, "the unit {} is on two rigs")
            if isinstance(units, list) and (strangers := set(named) - set(units)):
                raise ValueError(f"a rig holds {min(strangers)!r}, which is not a unit of {group}")

    def _check_readings(self) -> None:
        try:
            mapped = Counter((channel.place, channel.group) for channel in self.channels)
        except ValueError as error:
            raise ValueError(f"readings: {error}") from None
        for (rig, group), units in mapped.items():
            if rig not in self.layout:
                raise ValueError(f"readings: {rig!r} is not one of the rigs")
            if units > (held := count(self.layout[rig][group])):
                raise ValueError(f"readings: {rig} holds {held} units of {group}, not {units}")

    @cached_property
    def places(self) -> dict[tuple[str, str], str | None]:
        """Each unit that has a name, by its group too, with its rig if the plan says which."""
        shares = [(None, self.groups), *self.layout.items()]
        return {
            (group, unit): rig
            for rig, held in shares
            for group, units in held.items()
            for unit in (units if isinstance(units, list) else ())
        }

    @cached_property
    def channels(self) -> list[Channel]:
        return channels(self.readings, self.places, self.age_unit)

    @cached_property
    def routes(self) -> list[str]:
        """The subscriptions that its readings need."""
        topics = (topic for c in self.channels for topic in (c.topic, c.age_topic) if topic)
        return sorted(set(map(route_of, topics)))

    @cached_property
    def candidate(self) -> str:
        return next(group for group in self.groups if group != self.baseline)

    @cached_property
    def layout(self) -> dict[str, dict[str, int | list[str]]]:
        """The units of every group on every rig."""
        rigs = self.rigs or {SOLE_RIG: self.groups}
        return {rig: {g: held.get(g, 0) for g in self.groups} for rig, held in rigs.items()}

    @cached_property
    def spec(self) -> Spec:
        test = self.test
        n1, n2 = count(self.groups[self.baseline]), count(self.groups[self.candidate])
        return Spec.of(test.statistic, n1, n2, test.r, test.alpha, test.spending, test.sides)

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.test.ties, self.test.decide, self.max_age)

    def to_dict(self) -> Json:
        """With the defaults written out, so that a stored plan never takes on newer ones."""
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        if sources := fields.pop("readings"):
            fields["readings"] = [source.to_dict() for source in sources]
        return fields | {"test": {key: getattr(self.test, key) for key in Test.model_fields}}

    def at(self, age: Decimal) -> str:
        """An age as people read it."""
        return f"{age:f} {self.age_unit}".rstrip()
