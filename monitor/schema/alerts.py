"""Things that a person should look at."""

from decimal import Decimal
from typing import NamedTuple

from monitor.schema.payloads import AlertKind, AlertPayload

SELF_CLEARING = ("silent", "gap", "conflict", "offline", "settled")
"""These last as long as their cause. The others are for a person to acknowledge."""

AlertKey = tuple[str, str, str | None, str | None, bool]


class Alert(NamedTuple):
    kind: AlertKind
    rig: str
    message: str
    group: str | None = None
    unit: str | None = None
    holds: bool = False
    """Whether no new stop is published while it is open."""
    age: Decimal | None = None
    """That of the ending which an `uncounted` alert is about, if it is known."""
    seq: int | None = None
    """The number under which its rig may send that ending again, corrected."""

    @property
    def key(self) -> AlertKey:
        """All but the wording, so that one cause raises one alert however often it recurs."""
        return self.kind, self.rig, self.group, self.unit, self.holds

    def to_dict(self) -> AlertPayload:
        payload: AlertPayload = {
            "kind": self.kind,
            "rig": self.rig,
            "message": self.message,
            "group": self.group,
            "unit": self.unit,
        }
        if self.holds:
            payload["holds"] = True
        if self.age is not None:
            payload["age"] = self.age
        if self.seq is not None:
            payload["seq"] = self.seq
        return payload

    @classmethod
    def from_dict(cls, stored: AlertPayload) -> "Alert":
        return cls(
            kind=stored["kind"],
            rig=stored["rig"],
            message=stored["message"],
            group=stored.get("group"),
            unit=stored.get("unit"),
            holds=stored.get("holds", False),
            age=stored.get("age"),
            seq=stored.get("seq"),
        )
