"""What some tests take beside their sizes and alpha."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple


class Options(NamedTuple):
    removals: tuple[int, ...] | None = None
    """The candidates to withdraw at each candidate failure."""
    rho: Fraction | None = None
    quantile: Fraction | None = None
    hazard_ratio: Fraction | None = None
    """The baseline's hazard over the candidate's, under the alternative."""
    beta: Fraction | None = None
    power: Fraction | None = None
    minimise: str | None = None
    reject_at: tuple[int | None, ...] | None = None
    accept_at: tuple[int | None, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        given = self._asdict().items()
        return {name: _as_json(value) for name, value in given if value is not None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Options":
        given = (name for name in cls._fields if stored.get(name) is not None)
        return cls(**{name: _from_json(stored[name]) for name in given})


def _as_json(value: Any) -> Any:
    if isinstance(value, Fraction):
        return float(value)
    return list(value) if isinstance(value, tuple) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, str):
        return value
    return tuple(value) if isinstance(value, list) else Fraction(str(value))


NO_OPTIONS = Options()
