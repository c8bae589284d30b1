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
        given = {key: value for key, value in self._asdict().items() if value is not None}
        return {k: list(v) if isinstance(v, tuple) else float(v) for k, v in given.items()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Options":
        given = {key: stored[key] for key in cls._fields if stored.get(key) is not None}
        parts: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else Fraction(str(v)) for k, v in given.items()
        }
        return cls(**parts)


NO_OPTIONS = Options()
