"""A plan's `[[readings]]`: where each unit's readings are, and what counts as failure.

Each `[[readings]]` table is a `Source`, which may cover many units. `channels` expands the sources
into one `Channel` for each unit, which is what `monitor.readings` works with. docs/readings.md
describes the keys.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import Field, PlainValidator, model_validator

from monitor.common import checks
from monitor.common.models import Model, Number, RigName, Whole
from monitor.schema import scalars

SPARKPLUG = "spBv1.0"
"""The first level of every Sparkplug B topic."""
ANY_OTHER = "*"
"""In `works_when`, any state that is not in `fails_when`."""

_MAX_TEXT_LENGTH = 500
_MAX_TOPIC_BYTES = 500
_MAX_BACKFILL_SECONDS = 3_600

_T = TypeVar("_T")


def _text(given: Any) -> str:
    if not (text := checks.text(given, _MAX_TEXT_LENGTH)):
        raise ValueError("must not be empty")
    return text


def _table(given: Any, check: Callable[[Any], _T]) -> dict[str, _T]:
    if not isinstance(given, dict):
        raise ValueError(f"must be a table, not {checks.quoted(given)}")
    return {checks.name(key): check(value) for key, value in given.items()}


def _one_or_by_unit(check: Callable[[Any], Any]) -> PlainValidator:
    """For a key that takes one value for all units, or a table with a value for each."""

    def validate(given: Any) -> Any:
        return _table(given, check) if isinstance(given, dict) else check(given)

    return PlainValidator(validate)


def _units(given: Any) -> dict[str, str]:
    """By unit, the label that stands for `{unit}`."""
    if isinstance(given, list):
        return {name: name for name in map(checks.name, given)}
    return _table(given, lambda label: _text(str(label) if type(label) is int else label))


def _states(given: Any) -> list[str]:
    listed = given if isinstance(given, list) else [given]
    if not listed:
        raise ValueError("must not be empty")
    return [scalars.state(state) for state in listed]


def _limit(given: Any) -> Decimal | str:
    """A number, or a share of the first reading as text such as "80%"."""
    if isinstance(given, str) and given.strip().endswith("%"):
        percent = checks.number(scalars.number(given.strip().removesuffix("%")))
        return f"{percent:f}%"
    return scalars.number(given)


def _positive(given: Any) -> Decimal:
    if (found := scalars.number(given)) <= 0:
        raise ValueError("must be above 0")
    return found


def _match(given: Any) -> dict[str, str]:
    """Text is kept as it is, since `{unit}` and `{group}` have yet to be filled in."""
    return _table(given, lambda value: value if isinstance(value, str) else scalars.state(value))


Text = Annotated[str, PlainValidator(_text)]
States = Annotated[list[str], PlainValidator(_states)]
Limit = Annotated[Decimal | str, PlainValidator(_limit)]


class Source(Model):
    topic: Text
    value: Text | None = None
    age: Text | None = None
    age_topic: Text | None = None
    start: Annotated[Any, _one_or_by_unit(scalars.start)] = None
    units: Annotated[dict[str, str], PlainValidator(_units)] | None = None
    rig: RigName | None = None
    each: Text | None = None
    match: Annotated[dict[str, str], PlainValidator(_match)] | None = None
    quality: Text | None = None
    good: States | None = None
    fails_below: Limit | None = None
    fails_above: Limit | None = None
    first: Annotated[Any, _one_or_by_unit(_positive)] = None
    fails_when: States | None = None
    works_when: States | None = None
    hold: Whole = Field(default=1, ge=1, le=1_000)
    judge_from: Number = Decimal(0)
    on_change: bool = False
    rebirth: bool = True
    backfill: Number = Decimal(3)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self._check_rule()
        if self.backfill > _MAX_BACKFILL_SECONDS:
            raise ValueError(f"backfill must be at most {_MAX_BACKFILL_SECONDS} seconds")
        if self.is_sparkplug:
            self._check_sparkplug()
        elif not (self.age or self.age_topic):
            raise ValueError("say where the age is: give age, or age_topic")
        return self

    def _check_rule(self) -> None:
        has_limit = self.fails_below is not None or self.fails_above is not None
        if has_limit == bool(self.fails_when):
            raise ValueError("give either fails_below and fails_above (one or both), or fails_when")
        if self.works_when and has_limit:
            raise ValueError("works_when goes with fails_when")
        if self.fails_when and not self.working_states:
            raise ValueError(
                'give works_when too, so that an unforeseen state cannot pass for working ("*" is '
                "any other)"
            )
        if in_both := set(self.fails_when or ()) & self.working_states:
            raise ValueError(f"{in_both.pop()!r} is in both fails_when and works_when")
        if self.first is not None and not self.is_relative:
            raise ValueError('first goes with a limit such as "80%"')

    def _check_sparkplug(self) -> None:
        for_json = {
            "each": self.each,
            "match": self.match,
            "quality": self.quality,
            "good": self.good,
        }
        for key, given in for_json.items():
            if given:
                raise ValueError(f"{key} is for JSON payloads, not for Sparkplug")
        if not self.value:
            raise ValueError("value must name the Sparkplug metric")
        uses_timestamps = self.start is not None and not self.age_topic
        if not (self.age or uses_timestamps):
            raise ValueError("say where the age is: give age, or start, to use timestamps")

    @cached_property
    def is_sparkplug(self) -> bool:
        return self.topic.startswith(f"{SPARKPLUG}/")

    @cached_property
    def is_relative(self) -> bool:
        """Whether a limit is a share of the first reading."""
        return isinstance(self.fails_below, str) or isinstance(self.fails_above, str)

    @cached_property
    def working_states(self) -> set[str]:
        """If failure is just true or just false, the other one means working."""
        if not self.works_when and self.fails_when in (["0"], ["1"]):
            return {"0", "1"} - set(self.fails_when)
        return set(self.works_when or ())


class Channel(NamedTuple):
    """One unit's part of a source, with `{unit}` and `{group}` filled in."""

    source: Source
    group: str
    unit: str
    place: str
    """Its rig, as in `Plan.layout`."""
    topic: str
    age_topic: str | None
    value: str | None
    """This and the next three are paths in a JSON payload, or names of Sparkplug metrics."""
    age: str | None
    each: str | None
    quality: str | None
    match: tuple[tuple[str, str], ...]
    start: Decimal
    """The counter's value at the start, or the time of the start in seconds since 1970."""
    seconds_per_age_unit: Decimal | None
    """None if the age is a counter, and is not reckoned from times."""
    first: Decimal | None

    @classmethod
    def of_file(cls, source: Source, group: str, unit: str, first: Decimal | None) -> "Channel":
        """For readings that come from a table, each with its age."""
        return cls(
            source=source,
            group=group,
            unit=unit,
            place="",
            topic=source.topic,
            age_topic=None,
            value=None,
            age=source.age,
            each=None,
            quality=None,
            match=(),
            start=Decimal(0),
            seconds_per_age_unit=None,
            first=first,
        )

    @property
    def on_change(self) -> bool:
        """Whether a value stands until the next one, while the age moves on."""
        return bool(self.age) if self.source.is_sparkplug else self.source.on_change

    @property
    def is_on_two_topics(self) -> bool:
        """If so, MQTT does not promise that its ages and values arrive in the order they left."""
        return self.age_topic is not None and not self.source.is_sparkplug

    def age_of(self, given: Any) -> Decimal:
        """Below 0 for a reading from before the start."""
        if self.seconds_per_age_unit is None:
            age = scalars.number(given) - self.start
        else:
            age = (scalars.instant(given) - self.start) / self.seconds_per_age_unit
            age = Decimal(f"{age:.9f}".rstrip("0").rstrip("."))
        return age if age < 0 else checks.number(age)


class Device(NamedTuple):
    """A Sparkplug edge node, or with `name` one of its devices."""

    group: str
    node: str
    name: str = ""

    @classmethod
    def of(cls, topic: str) -> "Device":
        levels = topic.split("/")
        if levels[0] != SPARKPLUG or len(levels) not in (4, 5) or "" in levels:
            raise ValueError(
                f"{checks.quoted(topic)} must be {SPARKPLUG}/GROUP/DDATA/NODE/DEVICE or "
                f"{SPARKPLUG}/GROUP/NDATA/NODE"
            )
        _namespace, group, _message_type, node, *device = levels
        return cls(group, node, device[0] if device else "")

    @property
    def route(self) -> str:
        """All of its node's topics, since they share one sequence."""
        return f"{SPARKPLUG}/{self.group}/+/{self.node}/#"

    def __str__(self) -> str:
        return "/".join(filter(None, self))


def route_of(topic: str) -> str:
    """The subscription that brings messages on this topic."""
    if not topic.startswith(SPARKPLUG):
        return topic
    try:
        return Device.of(topic).route
    except ValueError:
        return topic


def channels(
    sources: Sequence[Source], places: Mapping[tuple[str, str], str | None], age_unit: str
) -> list[Channel]:
    """`places` has each named unit, with its rig if the plan says. Raises `ValueError`."""
    found: dict[tuple[str, str], Channel] = {}
    addresses: dict[tuple[Any, ...], Channel] = {}
    for source in sources:
        for channel in _expand(source, places, age_unit):
            if (channel.group, channel.unit) in found:
                raise ValueError(f"{channel.unit} is in two sources: list each one's `units`")
            found[channel.group, channel.unit] = channel
            address = channel.topic, channel.each, channel.value, channel.match
            other = addresses.setdefault(address, channel)
            if other is not channel:
                raise ValueError(
                    f"{other.unit} of {other.group} and {channel.unit} of {channel.group} would "
                    "get the same readings: put {unit} or {group} in topic, value or match"
                )
    return list(found.values())


def _expand(
    source: Source, places: Mapping[tuple[str, str], str | None], age_unit: str
) -> Iterator[Channel]:
    names = {unit for _, unit in places}
    for table in (source.units, source.start, source.first):
        if isinstance(table, dict) and (unknown := table.keys() - names):
            raise ValueError(f"{unknown.pop()!r} is not one of the plan's units")
    chosen = [
        (group, unit, place)
        for (group, unit), place in places.items()
        if _covers(source, unit, place)
    ]
    if not chosen:
        raise ValueError("the plan must list its units by name, under [groups] or [rigs]")
    for group, unit, place in chosen:
        if place is None and source.rig is None:
            raise ValueError(f"say which rig holds {unit}: give rig, or list it under [rigs]")
        if place and source.rig not in (None, place):
            raise ValueError(f"{unit} is on {place}, not {source.rig}")
        if place is None:
            place = source.rig or ""
        yield _channel(source, group, unit, place, age_unit)


def _covers(source: Source, unit: str, place: str | None) -> bool:
    """A source that does not list its units covers all that are not on some other rig."""
    if source.units:
        return unit in source.units
    return not place or source.rig in (None, place)


def _channel(source: Source, group: str, unit: str, place: str, age_unit: str) -> Channel:
    label = (source.units or {}).get(unit, unit)

    def fill(text: str) -> str:
        # In one pass, so that a name which itself holds "{unit}" or "{group}" is left alone.
        return label.join(part.replace("{group}", group) for part in text.split("{unit}"))

    def fill_if_given(text: str | None) -> str | None:
        return fill(text) if text else None

    topic, age_topic = fill(source.topic), fill_if_given(source.age_topic)
    _check_topics(source, topic, age_topic)
    start = _for_unit(unit, "start", source.start) or Decimal(0)
    seconds_per_age_unit = None
    if isinstance(start, str):
        seconds_per_age_unit = scalars.SECONDS_PER_UNIT.get(age_unit.casefold())
        if seconds_per_age_unit is None:
            raise ValueError("when start is a time, age_unit must be s, min, h or d")
        start = scalars.instant(start)
    elif source.is_sparkplug and not source.age:
        raise ValueError("without an age metric, start must be a date and time")
    match = source.match or {}
    return Channel(
        source=source,
        group=group,
        unit=unit,
        place=place,
        topic=topic,
        age_topic=age_topic,
        value=fill_if_given(source.value),
        age=fill_if_given(source.age),
        each=fill_if_given(source.each),
        quality=fill_if_given(source.quality),
        match=tuple((key, scalars.state(fill(wanted))) for key, wanted in match.items()),
        start=start,
        seconds_per_age_unit=seconds_per_age_unit,
        first=_for_unit(unit, "first", source.first),
    )


def _for_unit(unit: str, key: str, given: Any) -> Any:
    """This unit's value of a key that may be a table by unit."""
    if not isinstance(given, dict):
        return given
    if unit not in given:
        raise ValueError(f"{key} has no entry for {unit}")
    return given[unit]


def _check_topics(source: Source, topic: str, age_topic: str | None) -> None:
    for text in filter(None, (topic, age_topic)):
        if set(text) & set("+#{}") or text.startswith("$share/"):
            raise ValueError(
                f"{checks.quoted(text)} must be one topic: write {{unit}} for what varies"
            )
        if len(text.encode()) > _MAX_TOPIC_BYTES:
            raise ValueError(f"a topic must be at most {_MAX_TOPIC_BYTES} bytes long")
        if source.is_sparkplug and Device.of(text).route != Device.of(topic).route:
            raise ValueError("age_topic must be on the same Sparkplug node as topic")
        if not source.is_sparkplug and text.startswith(f"{SPARKPLUG}/"):
            raise ValueError("age_topic can be a Sparkplug topic only if topic is")
    if age_topic == topic and not source.is_sparkplug:
        raise ValueError("age_topic is the same as topic: leave it out")
