"""Things that a person should look at."""

from typing import Literal, NamedTuple

from monitor.common.codec import Json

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
    "isolated",
    "voided",
    "repeated",
    "lookalike",
    "delivery",
]

SELF_CLEARING = ("silent", "gap", "conflict", "offline")
"""These last as long as their cause. The others last until a person acknowledges them."""

Key = tuple[str, str, str | None, str | None, bool]


class Alert(NamedTuple):
    kind: Kind
    rig: str
    message: str
    group: str | None = None
    unit: str | None = None
    holds: bool = False
    """Whether no new stop is published while it is open."""

    @property
    def key(self) -> Key:
        """One cause raises one alert, however often it recurs."""
        return self.kind, self.rig, self.group, self.unit, self.holds

    def to_dict(self) -> Json:
        fields = self._asdict()
        if not self.holds:
            del fields["holds"]
        return fields

    @classmethod
    def from_dict(cls, stored: Json) -> "Alert":
        return cls(**{name: stored[name] for name in cls._fields if name in stored})
