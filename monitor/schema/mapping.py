"""A plan's `[[readings]]`: where each unit's readings are, and what counts as failure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import Field, PlainValidator, model_validator

from monitor.common import checks
from monitor.common.models import Model, Number, RigName, Whole
from monitor.schema import scalars

SPARKPLUG = "spBv1.0"
ANY_OTHER = "*"

_T = TypeVar("_T")


def _text(given: Any) -> str:
    if not (text := checks.text(given, 500)):
        raise ValueError("must not be empty")
    return text


def _table(given: Any, check: Callable[[Any], _T]) -> dict[str, _T]:
    if not isinstance(given, dict):
        raise ValueError(f"must be a table, not {checks.quoted(given)}")
    return {checks.name(key): check(value) for key, value in given.items()}


def _for_each_unit(check: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda v: _table(v, check) if isinstance(v, dict) else check(v))


def _units(given: Any) -> dict[str, str]:
    if isinstance(given, list):
        return {name: name for name in map(checks.name, given)}
    return _table(given, lambda label: _text(str(label) if type(label) is int else label))


def _states(given: Any) -> list[str]:
    if not (found := [scalars.state(v) for v in (given if isinstance(given, list) else [given])]):
        raise ValueError("must not be empty")
    return found


def _limit(given: Any) -> Decimal | str:
    if isinstance(given, str) and given.strip().endswith("%"):
        return f"{checks.number(scalars.number(given.strip()[:-1])):f}%"
    return scalars.number(given)


def _positive(given: Any) -> Decimal:
    if (found := scalars.number(given)) <= 0:
        raise ValueError("must be above 0")
    return found


def _wanted(given: Any) -> str:
    return given if isinstance(given, str) else scalars.state(given)


Text = Annotated[str, PlainValidator(_text)]
States = Annotated[list[str], PlainValidator(_states)]
Limit = Annotated[Decimal | str, PlainValidator(_limit)]


class Source(Model):
    topic: Text
    value: Text | None = None
    age: Text | None = None
    age_topic: Text | None = None
    start: Annotated[Any, _for_each_unit(scalars.start)] = None
    units: Annotated[dict[str, str], PlainValidator(_units)] | None = None
    rig: RigName | None = None
    each: Text | None = None
    match: Annotated[dict[str, str], PlainValidator(lambda v: _table(v, _wanted))] | None = None
    quality: Text | None = None
    good: States | None = None
    fails_below: Limit | None = None
    fails_above: Limit | None = None
    first: Annotated[Any, _for_each_unit(_positive)] = None
    fails_when: States | None = None
    works_when: States | None = None
    hold: Whole = Field(default=1, ge=1, le=1_000)
    judge_from: Number = Decimal(0)
    on_change: bool = False
    rebirth: bool = True
    backfill: Number = Decimal(3)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        limited = self.fails_below is not None or self.fails_above is not None
        if limited == bool(self.fails_when):
            raise ValueError("give either fails_below and fails_above (one or both), or fails_when")
        if self.works_when and limited:
            raise ValueError("works_when goes with fails_when")
        if self.fails_when and not self.working:
            raise ValueError(
                'give works_when too, so that an unforeseen state cannot pass for working ("*" is '
                "any other)"
            )
        for both in set(self.fails_when or ()) & self.working:
            raise ValueError(f"{both!r} is in both fails_when and works_when")
        if self.first is not None and not self.is_relative:
            raise ValueError('first goes with a limit such as "80%"')
        if self.backfill > 3_600:
            raise ValueError("backfill must be at most 3600 seconds")
        if self.is_sparkplug:
            for key in ("each", "match", "quality", "good"):
                if getattr(self, key):
                    raise ValueError(f"{key} is for JSON payloads, not for Sparkplug")
            if not self.value:
                raise ValueError("value must name the Sparkplug metric")
        timed = self.is_sparkplug and self.start is not None and not self.age_topic
        if not (self.age or timed or (self.age_topic and not self.is_sparkplug)):
            other = "start, to use timestamps" if self.is_sparkplug else "age_topic"
            raise ValueError(f"say where the age is: give age, or {other}")
        return self

    @property
    def is_sparkplug(self) -> bool:
        return self.topic.startswith(f"{SPARKPLUG}/")

    @cached_property
    def is_relative(self) -> bool:
        return isinstance(self.fails_below, str) or isinstance(self.fails_above, str)

    @cached_property
    def working(self) -> set[str]:
        if not self.works_when and self.fails_when in (["0"], ["1"]):
            return {"0", "1"} - set(self.fails_when)
        return set(self.works_when or ())


class Channel(NamedTuple):
    """One unit's share of a source, with `{unit}` and `{group}` filled in."""

    source: Source
    group: str
    unit: str
    place: str
    """Its rig, as in `Plan.layout`."""
    topic: str
    age_topic: str | None
    value: str | None
    age: str | None
    each: str | None
    quality: str | None
    match: tuple[tuple[str, str], ...]
    start: Decimal
    seconds: Decimal | None
    """If ages are reckoned from times, the seconds in one unit of age."""
    first: Decimal | None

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
        if self.seconds is None:
            age = scalars.number(given) - self.start
        else:
            age = (scalars.instant(given) - self.start) / self.seconds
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
        return cls(levels[1], *levels[3:])

    @property
    def route(self) -> str:
        """All of its node's topics, since they share one sequence."""
        return f"{SPARKPLUG}/{self.group}/+/{self.node}/#"

    def __str__(self) -> str:
        return "/".join(filter(None, self))


def route_of(topic: str) -> str:
    """The subscription that brings messages on this topic."""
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
            if found.setdefault((channel.group, channel.unit), channel) is not channel:
                raise ValueError(f"{channel.unit} is in two sources: list each one's `units`")
            address = channel.topic, channel.each, channel.value, channel.match
            if (other := addresses.setdefault(address, channel)) is not channel:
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
        for stranger in table.keys() - names if isinstance(table, dict) else ():
            raise ValueError(f"{stranger!r} is not one of the plan's units")
    chosen = [
        (group, unit, place)
        for (group, unit), place in places.items()
        if (unit in source.units if source.units else not place or source.rig in (None, place))
    ]
    if not chosen:
        raise ValueError("the plan must list its units by name, under [groups] or [rigs]")
    for group, unit, place in chosen:
        if place is None and source.rig is None:
            raise ValueError(f"say which rig holds {unit}: give rig, or list it under [rigs]")
        if place and source.rig not in (None, place):
            raise ValueError(f"{unit} is on {place}, not {source.rig}")
        yield _channel(
            source, group, unit, (source.rig or "") if place is None else place, age_unit
        )


def _channel(source: Source, group: str, unit: str, place: str, age_unit: str) -> Channel:
    label = (source.units or {}).get(unit, unit)

    def fill(text: str) -> str:
        return label.join(part.replace("{group}", group) for part in text.split("{unit}"))

    def own(key: str) -> Any:
        if not isinstance(given := getattr(source, key), dict):
            return given
        if unit not in given:
            raise ValueError(f"{key} has no entry for {unit}")
        return given[unit]

    topic, age_topic = fill(source.topic), source.age_topic and fill(source.age_topic)
    for text in filter(None, (topic, age_topic)):
        if set(text) & set("+#{}") or text.startswith("$share/"):
            raise ValueError(
                f"{checks.quoted(text)} must be one topic: write {{unit}} for what varies"
            )
        if len(text.encode()) > 500:
            raise ValueError("a topic must be at most 500 bytes long")
        if source.is_sparkplug and Device.of(text).route != Device.of(topic).route:
            raise ValueError("age_topic must be on the same Sparkplug node as topic")
        if not source.is_sparkplug and text.startswith(f"{SPARKPLUG}/"):
            raise ValueError("age_topic can be a Sparkplug topic only if topic is")
    if age_topic == topic and not source.is_sparkplug:
        raise ValueError("age_topic is the same as topic: leave it out")
    start, seconds = own("start") or Decimal(0), None
    if isinstance(start, str):
        if (seconds := scalars.SECONDS.get(age_unit.casefold())) is None:
            raise ValueError("when start is a time, age_unit must be s, min, h or d")
        start = scalars.instant(start)
    elif source.is_sparkplug and not source.age:
        raise ValueError("without an age metric, start must be a date and time")
    value, age, each, quality = (
        path and fill(path) for path in (source.value, source.age, source.each, source.quality)
    )
    match = tuple((key, scalars.state(fill(v))) for key, v in (source.match or {}).items())
    where = topic, age_topic, value, age, each, quality, match
    return Channel(source, group, unit, place, *where, start, seconds, own("first"))
