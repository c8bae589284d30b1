"""Things that a person should look at."""

from typing import Literal, NamedTuple

from monitor.codec import Json

Kind = Literal[
    "silent",
    "gap",
    "conflict",
    "backwards",
    "restart",
    "stray_rig",
    "refused",
    "amended",
    "reading",
    "offline",
    "restored",
]

SELF_CLEARING = ("silent", "gap", "conflict", "offline")
"""These last as long as their cause. The others last until a person acknowledges them."""

Key = tuple[str, str, str | None, str | None]


class Alert(NamedTuple):
    kind: Kind
    rig: str
    message: str
    group: str | None = None
    unit: str | None = None

    @property
    def key(self) -> Key:
        """One cause raises one alert, however often it recurs."""
        return self.kind, self.rig, self.group, self.unit

    def to_dict(self) -> Json:
        return self._asdict()

    @classmethod
    def from_dict(cls, stored: Json) -> "Alert":
        return cls(*(stored[name] for name in cls._fields))
