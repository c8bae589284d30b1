"""How much of a rig's age is beyond doubt, when what was said of it contradicts itself.

The rig's `Clock` knows what its numbered messages prove. This holds the rest: what people have
entered, and the contradictions that need no numbers. A doubt ends with new evidence, when the rig
or a person vouches for the higher age again, or when the wrong entry is voided.

An ending that a person enters late contradicts every report since its age. If there is only one
such report, that may be a typing mistake. If there is a second, or the entry gives the very age of
the first, no mistyped age explains it: the ending was overlooked. Once a person has acknowledged
such an entry, it casts no doubt on the rig's age.
"""

from dataclasses import dataclass, field
from decimal import Decimal

from engine.core.lives import NEVER, START, Bound


@dataclass(slots=True)
class Trust:
    by_hand: Bound = START
    """The most that a person has vouched for."""
    entered: Decimal = Decimal(0)
    """The highest age that a person has entered without vouching."""
    is_overtaken: bool = False
    """Whether the rig has since been reported at a lower age than that."""
    _uncontradicted: list[Bound] = field(default_factory=list)
    """What people have vouched for and nothing has contradicted since, in rising order."""
    setback: Bound = NEVER
    """The rig's own word is believed only this far."""
    _floor: Bound = START
    _floor_before: Bound = START
    """What the rig's floor was until its last rise."""

    @property
    def has_setback(self) -> bool:
        return self.setback != NEVER

    @property
    def doubts(self) -> tuple[Bound, int, bool]:
        """A summary to compare before and after an event: it changes whenever a doubt does."""
        return self.setback, len(self._uncontradicted), self.is_overtaken

    def vouch(self, reach: Bound, is_contradicted: bool) -> None:
        """A person says that the rig's other units outlived `reach`."""
        self.by_hand = max(self.by_hand, reach)
        if not is_contradicted and reach > self._highest_uncontradicted:
            self._uncontradicted.append(reach)

    def contradict(self, trusted: Bound) -> None:
        """An event shows that whoever vouched for more than `trusted` may have been wrong."""
        while self._uncontradicted and self._uncontradicted[-1] > trusted:
            self._uncontradicted.pop()
        self.setback = trusted

    def confirm(self, reach: Bound, floor: Bound) -> None:
        """The rig has vouched for `reach`, with no contradiction. `floor` is its clock's."""
        self.setback = NEVER if reach >= floor else max(self.setback, reach)

    def note_floor(self, floor: Bound) -> None:
        if floor > self._floor:
            self._floor_before = self._floor
            self._floor = floor

    def was_reached_twice(self, age: Decimal) -> bool:
        """Whether two reports have the rig at this age or past it, if an entry at it is one."""
        return age <= self._floor_before.age or age == self._floor.age

    def beyond_doubt(self, clock: Bound) -> Bound:
        """The floor that nothing contradicts, given how far the rig's own clock is beyond doubt."""
        return max(min(clock, self.setback), self._highest_uncontradicted)

    @property
    def _highest_uncontradicted(self) -> Bound:
        return self._uncontradicted[-1] if self._uncontradicted else START
