"""The plan of an experiment: its groups, its rigs and its test."""

from collections import Counter
from collections.abc import Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, create_model, model_validator

from engine.core.alternatives import is_weibull
from engine.core.conditions import Conditions
from engine.core.family import Family
from engine.core.interface import DecisionRules
from engine.core.options import Notation
from engine.core.request import ALTERNATIVE_KEYS, MAX_UNITS
from engine.registry import CATALOGUE, Request, spec_of
from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.models import Model, Name, Number, RigName, Whole, unquoted
from monitor.schema import caveats
from monitor.schema.known_baseline import KnownBaseline
from monitor.schema.mapping import Channel, Source, channels, route_of

MAX_RIGS = 100
MAX_SOURCES = 200

SOLE_RIG = ""
"""Stands for the one rig of a plan without `[rigs]`, whatever it calls itself."""


def _units(given: Any) -> int | list[str]:
    count = len(given) if isinstance(given, list) else unquoted(given)
    if type(count) is not int or count < 0:
        raise ValueError(
            f"must be a number of units or a list of their names, not {checks.quoted(given)}"
        )
    if count > MAX_UNITS:
        raise ValueError(f"{count:,} units are past the limit of {MAX_UNITS:,} a group")
    if not isinstance(given, list):
        return count
    try:
        names = [checks.name(unit) for unit in given]
    except ValueError as error:
        raise ValueError(f"a unit's name {error}") from None
    _no_repeats(names, "the unit {} is listed twice")
    return names


def _no_repeats(names: list[str], complaint: str) -> None:
    counts = Counter(names)
    if len(counts) < len(names):
        commonest = max(counts, key=lambda name: counts[name])
        raise ValueError(complaint.format(repr(commonest)))


def _spending(given: Any) -> str | list[Decimal]:
    if isinstance(given, list):
        return [checks.number(unquoted(share)) for share in given]
    return checks.text(given, checks.MAX_NAME)


Units = Annotated[int | list[str], PlainValidator(_units)]


def count(units: int | list[str]) -> int:
    return units if isinstance(units, int) else len(units)


class _CommonKeys(Model):
    """The keys that every test has. `Test` adds the options and the gain that matters."""

    statistic: str
    r: Whole | None = None
    alpha: Number
    spending: Annotated[str | list[Decimal], PlainValidator(_spending)] | None = None
    ties: Literal["conservative", "baseline-first"] = "conservative"
    decide: Literal["anticipative", "y-failure"] = "anticipative"
    sides: Whole = 1

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Any) -> Any:
        if (family := _family_of(given)) is None:
            return given
        given = {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}
        return family.plan_defaults(given["statistic"], given) | given


def _family_of(test: Any) -> Family | None:
    """Of a test that has not been checked yet. None unless it names a known statistic."""
    name = test.get("statistic") if isinstance(test, dict) else None
    return CATALOGUE.families.get(name) if isinstance(name, str) else None


_OPTION_TYPES: dict[Notation, Any] = {
    "number": Number,
    "whole": Whole,
    "text": str,
    "counts": list[Whole],
    "counts or nulls": list[Whole | None],
}
_GAIN_TYPES: dict[str, Any] = {
    "against": Annotated[str, PlainValidator(lambda given: checks.text(given, 400))],
    "life_ratio": Number,
    "shape": Number,
    "scale": Number,
    "margin": Number,
}


def _optional_keys() -> dict[str, Any]:
    """The type and default of each option and key of the gain, in the order of a stored plan."""
    before, after = {}, {}
    for option in CATALOGUE.options:
        if option.goes_with_gain:
            after[option.name] = _OPTION_TYPES[option.notation]
        else:
            before[option.name] = _OPTION_TYPES[option.notation]
    return {name: (type_ | None, None) for name, type_ in (before | _GAIN_TYPES | after).items()}


if TYPE_CHECKING:
    # mypy cannot see keys that are made from the engine's declarations, so it is shown the two
    # that the monitor reads itself.
    class Test(_CommonKeys):
        removals: list[int] | None = None
        against: str | None = None

else:
    Test = create_model("Test", __base__=_CommonKeys, __module__=__name__, **_optional_keys())

_ENGINE_KEYS = (*(option.name for option in CATALOGUE.options), *ALTERNATIVE_KEYS, "margin")


# Asks for confidence bounds on how much longer the candidate lasts.
class Estimate(Model):
    confidence: Number = Decimal("0.95")
    sides: Whole = 1
    within: Whole | None = None
    lower: list[Whole] | None = None
    upper: list[Whole] | None = None


def request_for(
    sizes: Sequence[int], test: Test, estimate: Estimate | None, max_age: Decimal | None = None
) -> Request:
    """Raises `DesignError`."""
    values = vars(test)
    options = {name: values[name] for name in _ENGINE_KEYS}
    spec = spec_of(
        test.statistic,
        sizes[0],
        sizes[1:],
        test.r,
        test.alpha,
        test.spending,
        test.sides,
        max_age=max_age,
        **options,
    )
    request = Request(spec)
    return request.with_estimate(**estimate.given()) if estimate else request


class Plan(Model):
    id: Annotated[str, PlainValidator(checks.experiment_id)]
    title: Annotated[str, PlainValidator(lambda given: checks.text(given, 200))] = ""
    age_unit: Annotated[str, PlainValidator(lambda given: checks.text(given, 20))] = ""
    baseline: Name
    clock: Literal["rig", "unit"] = "rig"
    resolution: Number | None = None
    max_age: Number | None = None
    silent_after: Number | None = None
    inspect_every: Number | None = None
    withdrawals: Number | None = None
    groups: dict[Name, Units]
    test: Test
    estimate: Estimate | None = None
    rigs: dict[RigName, dict[Name, Units]] = Field(default_factory=dict, max_length=MAX_RIGS)
    readings: list[Source] = Field(default_factory=list, max_length=MAX_SOURCES)
    entry: dict[Name, dict[Name, Number]] = Field(default_factory=dict)
    known_baseline: KnownBaseline | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_baseline_is_on_no_rig(cls, given: Any) -> Any:
        family = _family_of(given.get("test")) if isinstance(given, dict) else None
        if not (family and given.get("known_baseline")):
            return given
        if not CATALOGUE.tests[given["test"]["statistic"]].takes("strata"):
            return given
        return given | {"test": {"strata": "none"} | given["test"]}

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
    def _pairs_have_names(cls, given: Any) -> Any:
        """Pairs that are only counted are called 1, 2 and so on, and have clocks of their own."""
        family = _family_of(given.get("test")) if isinstance(given, dict) else None
        if not (family and family.groups == "pairs" and isinstance(given.get("groups"), dict)):
            return given
        sizes = {group: unquoted(units) for group, units in given["groups"].items()}
        if not all(type(size) is int and 0 < size <= MAX_UNITS for size in sizes.values()):
            return given
        numbered = {group: list(range(1, size + 1)) for group, size in sizes.items()}
        return {"clock": "unit"} | given | {"groups": numbered}

    @model_validator(mode="before")
    @classmethod
    def _keys_under_test(cls, given: Any) -> Any:
        """`max_age` is as much part of the test as of the experiment, so both places work."""
        test = given.get("test") if isinstance(given, dict) else None
        if isinstance(test, dict):
            misplaced = test.keys() & (cls.model_fields.keys() - {"max_age"})
            if misplaced:
                key = next(iter(misplaced))
                raise ValueError(f"{key} is under [test], but belongs above the first table")
        if isinstance(test, dict) and "max_age" in test:
            if "max_age" in given:
                raise ValueError("max_age is given twice")
            rest = {key: value for key, value in test.items() if key != "max_age"}
            return given | {"test": rest, "max_age": test["max_age"]}
        return given

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if len(self.groups) < 2:
            raise ValueError(f"groups must hold at least two groups, not {len(self.groups)}")
        if self.baseline not in self.groups:
            raise ValueError(
                f"baseline {self.baseline!r} is not one of the groups: {', '.join(self.groups)}"
            )
        for group, units in self.groups.items():
            if not count(units):
                raise ValueError(f"groups.{group} must have at least one unit")
        if self.max_age == 0:
            raise ValueError("max_age must be above 0")
        if self.inspect_every == 0:
            raise ValueError("inspect_every must be above 0")
        if self.withdrawals is not None and self.withdrawals >= 1:
            raise ValueError("withdrawals must be a share below 1, such as 0.1 for a tenth")
        if self.known_baseline:
            self._check_known_baseline(self.known_baseline)
        if self.rigs:
            self._check_rigs()
        if self.entry:
            self._check_entry()
        if self.readings:
            self._check_readings()
        if self.test.against is not None and not is_weibull(self.test.against):
            raise ValueError("a plan's against must be ph:H, or with optimal lehmann:G")
        self.request.check_rules(self.rules)
        self.family.check_rigs(self.request.spec, self._units_by_rig)
        if self.is_paired and not all(isinstance(units, list) for units in self.groups.values()):
            raise ValueError("list both groups' units in the order of their pairs, or neither")
        if self.test.removals:
            self._check_removals()
        return self

    def _check_rigs(self) -> None:
        for rig, held in self.rigs.items():
            if unknown := held.keys() - self.groups.keys():
                group = next(iter(unknown))
                raise ValueError(f"rigs.{rig} holds {group!r}, which is not one of the groups")
        for group, units in self._groups_on_rigs.items():
            shares = [held[group] for held in self.rigs.values() if group in held]
            if (total := sum(map(count, shares))) != count(units):
                raise ValueError(
                    f"the rigs hold {total} units of {group}, which has {count(units)}"
                )
            named = [unit for share in shares if isinstance(share, list) for unit in share]
            _no_repeats(named, "the unit {} is on two rigs")
            if isinstance(units, list) and (strangers := set(named) - set(units)):
                raise ValueError(f"a rig holds {min(strangers)!r}, which is not a unit of {group}")

    def _check_known_baseline(self, known: KnownBaseline) -> None:
        if self.groups[self.baseline] != known.size:
            raise ValueError(
                f"groups.{self.baseline} must be {known.size}, the number of known_baseline's lives"
            )
        if self.is_paired or self.family.compares_within_rigs(self.request.spec.options):
            raise ValueError(
                "a known baseline is on no rig and in no pair: it needs a test of whole groups, "
                'with strata = "none"'
            )

    def _check_entry(self) -> None:
        if not self.family.accepts_late_entry:
            able = (
                name for name, family in CATALOGUE.families.items() if family.accepts_late_entry
            )
            raise ValueError(
                f"{self.test.statistic} cannot allow for units that were first watched at an age "
                f"above 0: use {' or '.join(able)}"
            )
        if self.clock != "unit":
            raise ValueError('entry needs clock = "unit", since such units have ages of their own')
        for group, ages in self.entry.items():
            for unit in ages:
                if self.places.get((group, unit)) is None:
                    where = " on a rig" if self.rigs else ""
                    raise ValueError(f"entry: the plan does not list {unit!r} of {group}{where}")

    def _check_removals(self) -> None:
        if self.clock != "rig":
            raise ValueError(
                'removals need clock = "rig": units with clocks of their own cannot be taken off '
                "at the age at which another failed"
            )
        placed = (rig is not None for (g, _), rig in self.places.items() if g == self.candidate)
        if sum(placed) < count(self.groups[self.candidate]):
            raise ValueError(
                f"removals need the units of {self.candidate} listed by name"
                f"{' on each rig' if self.rigs else ''}, to say which to withdraw"
            )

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

    @property
    def unmapped_count(self) -> int:
        """How many units have no readings, and so need a rig or a person to report them."""
        return sum(map(count, self.groups.values())) - len(self.channels)

    @cached_property
    def routes(self) -> list[str]:
        """The subscriptions that its readings need."""
        topics = (topic for c in self.channels for topic in (c.topic, c.age_topic) if topic)
        return sorted(set(map(route_of, topics)))

    @cached_property
    def order(self) -> list[str]:
        """The groups, with the baseline first."""
        return sorted(self.groups, key=lambda group: group != self.baseline)

    @property
    def candidate(self) -> str:
        return self.order[1]

    @property
    def family(self) -> Family:
        """Says what the plan's test can do."""
        return CATALOGUE.families[self.test.statistic]

    @property
    def is_paired(self) -> bool:
        return self.family.groups == "pairs"

    @property
    def groups_on_test(self) -> list[str]:
        """All of them in order, but for a baseline that is known already."""
        return self.order[1:] if self.known_baseline else self.order

    @property
    def _groups_on_rigs(self) -> dict[str, int | list[str]]:
        return self.groups | ({self.baseline: 0} if self.known_baseline else {})

    @property
    def _units_by_rig(self) -> tuple[tuple[int, ...], ...]:
        """The number of each group, with the baseline first."""
        return tuple(tuple(count(held[g]) for g in self.order) for held in self.layout.values())

    @cached_property
    def entry_ages(self) -> dict[str, dict[Hashable, list[Decimal]]]:
        """By group and rig, the ages at which the units that were not new were first watched."""
        found: dict[str, dict[Hashable, list[Decimal]]] = {group: {} for group in self.groups}
        for group, ages in self.entry.items():
            for unit, age in ages.items():
                if age:
                    found[group].setdefault(self.places[group, unit], []).append(age)
        return found

    @cached_property
    def layout(self) -> dict[str, dict[str, int | list[str]]]:
        """The units of every group on every rig."""
        rigs = self.rigs or {SOLE_RIG: self._groups_on_rigs}
        return {rig: {g: held.get(g, 0) for g in self.groups} for rig, held in rigs.items()}

    @cached_property
    def request(self) -> Request:
        sizes = [count(self.groups[group]) for group in self.order]
        return request_for(sizes, self.test, self.estimate, self.max_age)

    @cached_property
    def rules(self) -> DecisionRules:
        return DecisionRules(
            ties=self.test.ties,
            timing=self.test.decide,
            max_age=self.max_age,
            resolution=self.resolution,
            margin=self.request.spec.margin,
            is_baseline_known=self.known_baseline is not None,
            inspect_every=self.inspect_every,
        )

    @property
    def conditions(self) -> Conditions:
        """What its power and times allow for. Without a scale, that cannot include any age."""
        gain, known = self.request.advised, self.known_baseline
        ages = [self.inspect_every, self.max_age] if gain.scale else [None, None]
        inspect_every, max_age = (None if age is None else float(age) for age in ages)
        return Conditions(
            rigs=self._units_by_rig if len(self.rigs) > 1 else (),
            inspect_every=inspect_every,
            withdrawals=float(self.withdrawals or 0),
            max_age=max_age,
            margin=float(self.rules.margin),
            known_failures=len(known.failed) if known else None,
        ).for_a_test_of(gain, self.request.spec.sizes)

    @cached_property
    def caveats(self) -> list[str]:
        """The reasons why the chance of a false claim may be above the design's size."""
        shares = {rig: {g: count(n) for g, n in held.items()} for rig, held in self.layout.items()}
        found = list(caveats.judged_differently(self.channels))
        if self.known_baseline:
            found.insert(0, caveats.not_run_alongside(self.baseline, self.known_baseline.source))
        elif not self.family.compares_within_rigs(self.request.spec.options):
            found[:0] = caveats.unbalanced(shares)
        if self.is_paired and len(self.rigs) > 1:
            rigs = zip(self._rigs_of(self.baseline), self._rigs_of(self.candidate), strict=True)
            found += caveats.pairs_by_rig(list(rigs))
        if self.is_paired and not self.resolution and any(c.age_topic for c in self.channels):
            found.append(caveats.PAIRS_ON_A_COUNTER)
        if self.test.ties == "baseline-first":
            found.append(caveats.TIES_FAVOUR_THE_CANDIDATE)
        return found

    def _rigs_of(self, group: str) -> list[str | None]:
        """The rig of each of a group's named units, in order."""
        return [rig for (own, _), rig in self.places.items() if own == group]

    def to_dict(self) -> Json:
        """With the defaults written out, so that a stored plan never takes on newer ones."""
        fields = {key: vars(self)[key] for key in type(self).model_fields}
        # These are there only if they are used.
        del fields["readings"], fields["estimate"], fields["known_baseline"]
        for key in ("inspect_every", "withdrawals", "entry"):
            if not fields[key]:
                del fields[key]
        if self.known_baseline:
            fields["known_baseline"] = self.known_baseline.given()
        if self.readings:
            fields["readings"] = [source.given() for source in self.readings]
        if self.estimate:
            fields["estimate"] = self.estimate.given()
        return fields | {"test": self.test.given()}

    def at(self, age: Decimal) -> str:
        """An age as people read it."""
        return f"{age:f} {self.age_unit}".rstrip()
