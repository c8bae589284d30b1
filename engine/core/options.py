"""What some tests take beside their sizes and alpha, such as `quantile` or `removals`.

An option is declared once, as an `Option`, and listed in the `Definition` of each test that takes
it. Its key in a plan, its command-line flag, its field in the web form, its check and its place in
a design's description and stored form all follow from that. `Options` holds the values that one
request gave.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Generic, Literal, TypeVar

from engine.core.alternatives import Alternative
from engine.core.checks import check_name, exact, whole
from engine.errors import DesignError

_Value = TypeVar("_Value")

Notation = Literal["number", "whole", "text", "counts", "counts or nulls"]
"""How a value is written in a plan."""


@dataclass(frozen=True, kw_only=True)
class Option(ABC, Generic[_Value]):
    notation: ClassVar[Notation]

    name: str
    """The key in a plan. The flag is the same, with hyphens for underscores."""
    help: str | None
    """The help text of its flag. None for an option that only a plan can give."""
    default: str | None = None
    """Written into each plan that leaves it out, so a later default cannot change an old plan."""
    assumed: str | None = None
    """For an option without a default, what the help says that its test assumes."""
    metavar: str = "NUMBER"
    other_flags: tuple[str, ...] = ()
    from_gain: Callable[[Alternative | None], str | None] | None = None
    """If the gain that matters implies a value, this finds it. It comes before the default."""
    goes_with_gain: bool = False
    """Whether plans and the help list it after the keys of the gain that matters."""
    position: int = 100
    """Its order among the options, in stored plans and in the help. Leave it for a new option."""
    why_unsuited: str = ""
    """A clause for the error that a test which does not take it gives."""

    @abstractmethod
    def check(self, given: Any) -> _Value:
        """The value as the engine holds it. Raises `DesignError`."""

    def from_json(self, stored: Any) -> Any:
        return tuple(stored) if isinstance(stored, list) else stored

    def describe(self, stored: Any) -> str | None:
        """For the title of a design. Lists are left to its tables."""
        return None if isinstance(stored, list) else f"{self.name} = {stored}"


@dataclass(frozen=True, kw_only=True)
class NumberOption(Option[Fraction]):
    """A decimal between `low` and `high`."""

    notation = "number"

    low: int = 0
    high: int = 1
    may_equal_low: bool = False

    def check(self, given: Any) -> Fraction:
        number = exact(self.name, given)
        if not (self.low < number < self.high or (self.may_equal_low and number == self.low)):
            edge = "at least" if self.may_equal_low else "above"
            raise DesignError(
                f"{self.name} must be {edge} {self.low} and below {self.high}, not {given}"
            )
        # A design stores it as a float, from which it must come back unchanged.
        if Fraction(str(float(number))) != number:
            raise DesignError(f"{self.name} must be a decimal of at most 15 digits")
        return number

    def from_json(self, stored: Any) -> Fraction:
        return Fraction(str(stored))

    def describe(self, stored: Any) -> str:
        return f"{self.name} = {stored:g}"


@dataclass(frozen=True, kw_only=True)
class WholeOption(Option[int]):
    notation = "whole"

    least: int = 1

    def check(self, given: Any) -> int:
        is_digits = isinstance(given, str) and given.isdecimal()  # as a default is
        return whole(self.name, int(given) if is_digits else given, self.least)


@dataclass(frozen=True, kw_only=True)
class ChoiceOption(Option[str]):
    notation = "text"

    choices: tuple[str, ...]

    def check(self, given: Any) -> str:
        check_name(self.name, given, self.choices)
        return str(given)


@dataclass(frozen=True, kw_only=True)
class CountsOption(Option[tuple[int, ...]]):
    """A list of whole numbers."""

    notation = "counts"

    each: str
    """What an error calls one of them."""

    def check(self, given: Any) -> tuple[int, ...]:
        return tuple(whole(self.each, count, 0) for count in given)


@dataclass(frozen=True, kw_only=True)
class BoundaryOption(Option[tuple[int | None, ...]]):
    """A count for each stage, or None where there is none. TOML has no null, so -1 is None too."""

    notation = "counts or nulls"

    def check(self, given: Any) -> tuple[int | None, ...]:
        each = f"each of {self.name}"
        return tuple(None if count in (None, -1) else whole(each, count, 0) for count in given)


class Options:
    """The checked values of one test's options. It never changes, so it can key a cache."""

    def __init__(self, **values: Any) -> None:
        self._values = {name: value for name, value in values.items() if value is not None}

    def get(self, option: Option[_Value]) -> _Value | None:
        return self._values.get(option.name)

    def __getitem__(self, option: Option[_Value]) -> _Value:
        """For an option that the test needs. Raises `DesignError` if it has no value."""
        if option.name not in self._values:
            raise DesignError(f"this test needs {option.name}")
        value: _Value = self._values[option.name]
        return value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self._values == other._values

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return f"Options({', '.join(f'{key}={value!r}' for key, value in self._values.items())})"

    def to_dict(self) -> dict[str, Any]:
        return {name: _as_json(value) for name, value in self._values.items()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], declared: Iterable[Option[Any]]) -> "Options":
        """The declared options, from among the other keys of a stored design."""
        present = (option for option in declared if stored.get(option.name) is not None)
        return cls(**{option.name: option.from_json(stored[option.name]) for option in present})


def _as_json(value: Any) -> Any:
    if isinstance(value, Fraction):
        return float(value)
    return list(value) if isinstance(value, tuple) else value


NO_OPTIONS = Options()
