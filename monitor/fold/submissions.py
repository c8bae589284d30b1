"""What goes into the ledger, and what it says became of that."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal

from msgspec import Struct, field

from monitor.fold.units import UnitKey
from monitor.schema.alerts import Alert
from monitor.schema.events import Event
from monitor.schema.payloads import Fate

Amendments = Mapping[tuple[str, Event], Event | None]
"""What a person has put in the place of an event, by its rig and `Event.identity`. None voids it.

A failure or withdrawal that is given with its `seq` stands for just the report under that number.
"""

Source = Literal[
    "message",  # from a rig
    "ordered",  # a message that is known to be its unit's latest, though it has no `seq`
    "heartbeats",  # the latest of a run of routine heartbeats, which stand for them all
    "person",  # an entry by hand, which speaks only for its own unit
    "person-vouching",  # one that also says that the rig's other units were working
    "round",  # all that a person found at one inspection of a rig, with the endings first
    "import",  # the rows of a file
    "waiver",  # a person says that the rig's missing messages held nothing new
    "acknowledgement",  # a person says that the backdated failure of `unit` is right
]


class Submission(Struct, frozen=True, gc=False):
    """One input to the ledger."""

    source: Source
    rig: str
    events: Sequence[Event] = ()
    unit: UnitKey | None = None
    is_acknowledged: bool = False
    """Of an entry by hand: a person has since been alerted to its unit, and let the entry stand."""

    @property
    def age(self) -> Decimal:
        """Of a round."""
        return self.events[-1].age


class Effect(Struct):
    """What one submission did."""

    fates: list[Fate] = field(default_factory=list)
    """One for each of a rig's events."""
    incidents: list[Alert] = field(default_factory=list)
    """The alerts that it calls for."""
    changed: bool = False
    """Whether it told the ledger anything new."""
    routine: bool = True
    """Whether it had only heartbeats and repeats, in order. Such a message needs no log entry."""

    def needs_an_entry(self) -> None:
        """Mark it as a change that a later heartbeat cannot stand for."""
        self.changed, self.routine = True, False
