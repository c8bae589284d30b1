"""Inspection rounds: a person looks at every unit on a rig, and says which failed or came off.

A round is one action, so no verdict is ever drawn from half of it. Its entry holds the events that
it comes to: each failure, dated from when its unit was last seen working, each withdrawal, and the
age at which the rest were working. Undoing a round takes it out of the history whole.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from engine.core.lives import NEVER
from engine.core.request import MAX_UNITS
from monitor.common import checks
from monitor.common.errors import ClashError, UserError
from monitor.common.models import Number, RigName
from monitor.fold import decisions, lag, wording
from monitor.fold.actions import Action, place_of
from monitor.fold.ages import EXACT
from monitor.fold.experiment import Experiment
from monitor.fold.units import UnitKey, unit_key
from monitor.schema.events import Event, parse_event
from monitor.schema.log_entries import ActionDetails
from monitor.schema.payloads import RoundPreview

FATES = ("failed", "withdrawn", "other_cause")
"""The fields of a round that list units."""

_JUMP = 4
"""A round is queried if it comes this many times as long after the last as is usual. A long
weekend between daily rounds is not, and a digit too many is."""


def _unit(given: Any) -> tuple[str | None, str]:
    """Its group, if that is given, and its name."""
    if isinstance(given, dict) and given.keys() == {"group", "unit"}:
        return checks.name(given["group"]), checks.name(given["unit"])
    return None, checks.name(given)


NamedUnit = Annotated[tuple[str | None, str], PlainValidator(_unit)]
OptionalReason = Annotated[str, PlainValidator(lambda given: checks.text(given or "", 1_000))]


def running_units(experiment: Experiment, place: str) -> list[UnitKey]:
    """Those on the rig that have a name, and that have neither failed nor come off."""
    units, plan = experiment.ledger.units, experiment.plan
    found = [key for key, unit in units.items() if unit.rig == place and not unit.ending]
    # A plan can list a group's units without saying which rig has each.
    with_room = {group for rig, group in units.unnamed if rig == place}
    return found + [key for key in plan.places if key[0] in with_room and not units.get(key)]


def last_seen(experiment: Experiment, place: str) -> Decimal:
    """The rig's age when a person last saw all of its units. It is 0 before the first round."""
    ledger = experiment.ledger
    sent = (event for one in experiment.history.rounds(place) for event in one.events)
    seen = ((event, ledger.amended(place, event)) for event in sent if event.type == "alive")
    ages = (ledger.age_seen(amended, event) for event, amended in seen if amended)
    return max([ledger.vouched_by_hand(place), *ages])


class Round(Action):
    name = "round"

    reason: OptionalReason = ""
    rig: RigName | None = None
    age: Number
    failed: list[NamedUnit] = Field(default_factory=list, max_length=2 * MAX_UNITS)
    withdrawn: list[NamedUnit] = Field(default_factory=list, max_length=2 * MAX_UNITS)
    other_cause: list[NamedUnit] = Field(default_factory=list, max_length=2 * MAX_UNITS)
    """Found dead from a cause that is not under test, so withdrawn as of when they last worked."""
    confirm: bool = False
    """The person has been asked about the age, and says that it is right."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        plan, ledger = experiment.plan, experiment.ledger
        place = place_of(experiment, self.rig)
        if plan.entry:
            raise UserError("these units have ages of their own, so enter each failure by itself")
        since = last_seen(experiment, place)
        if self.age <= since:
            raise ClashError(wording.round_not_later(plan, ledger.name(place), self.age, since))
        endings = list(self._endings(experiment, place, since))
        events = [*endings, *self._still_working(experiment, place, endings)]
        if not events:
            raise ClashError("no unit is left on that rig")
        ledger.units.check(place, events)
        for event in events:
            if ledger.amended(place, event) != event:
                raise ClashError(
                    f"{wording.event(plan, event)} has been voided or corrected before: enter that "
                    "by itself, or check the age"
                )
        if not self.confirm and (query := self.query(experiment)):
            raise ClashError(f"{query} If it is right, confirm it.")
        found = [event.to_dict() for event in events]
        return {"rig": place, "age": self.age, "after": since, "events": {place: found}}

    def _endings(self, experiment: Experiment, place: str, since: Decimal) -> Iterator[Event]:
        plan, units = experiment.plan, experiment.ledger.units
        names = _Names(experiment, place)
        given = self.failed, self.withdrawn, self.other_cause
        failed, withdrawn, lost = (list(map(names.find, own)) for own in given)
        for key, times in Counter([*failed, *withdrawn, *lost]).items():
            if times > 1:
                raise UserError(f"{key[1]} of {key[0]} is in this round twice")
            unit = units.get(key)
            if unit and unit.rig != place:
                raise ClashError(f"{key[1]} of {key[0]} is on {unit.rig}")
            if unit and unit.ending:
                raise ClashError(f"{wording.event(plan, unit.ending)} already")

        def last_worked(key: UnitKey) -> Decimal:
            seen = experiment.ledger.seen_by_hand(place, key)
            return seen if seen < self.age else min(seen, since)

        yield from (Event("withdrawal", last_worked(key), *key) for key in lost)
        yield from (Event("failure", self.age, *key, last_worked(key)) for key in failed)
        yield from (Event("withdrawal", self.age, *key) for key in withdrawn)

    def _still_working(
        self, experiment: Experiment, place: str, endings: Sequence[Event]
    ) -> list[Event]:
        if experiment.plan.clock == "rig":
            return [Event("alive", self.age)]
        if any(rig == place for rig, _ in experiment.ledger.units.unnamed):
            raise UserError('with clock = "unit", a round needs the plan to list the units')
        ended = set(map(unit_key, endings))
        rest = (key for key in running_units(experiment, place) if key not in ended)
        return [Event("alive", self.age, *key) for key in rest]

    def query(self, experiment: Experiment) -> str | None:
        """A question about an age that may be mistyped."""
        plan, place = experiment.plan, place_of(experiment, self.rig)
        since = last_seen(experiment, place)
        ages = [Decimal(0), *experiment.history.round_ages(place)]
        gaps = [EXACT.subtract(later, earlier) for earlier, later in pairwise(ages)]
        usual, gap = plan.inspect_every or max(gaps, default=None), EXACT.subtract(self.age, since)
        if usual and gap > _JUMP * usual:
            return wording.round_jumps(plan, self.age, gap, usual)
        if plan.clock == "unit":
            units = (experiment.ledger.units.get(key) for key in running_units(experiment, place))
            if len({unit.alive for unit in units if unit}) > 1:
                return wording.round_of_unequal_ages(plan, self.age)
            if behind := lag.left_behind(experiment, place, usual):
                return wording.round_of_units_behind(plan, self.age, behind)
        return None


def preview(experiment: Experiment, action: Round) -> RoundPreview:
    """It tries the round on the experiment, which must be a copy. Raises `UserError`."""
    plan, entry = experiment.plan, action.model_copy(update={"confirm": True}).entry(experiment)
    place, query = entry["rig"], action.query(experiment)
    events = [parse_event(event) for event in entry["events"][place]]
    lines = [f"{wording.event(plan, event)}." for event in events if event.type != "alive"]
    for k in range(len(action.other_cause)):  # those come first
        lines[k] = f"{lines[k][:-1]}, when it last worked, as it died from another cause."
    lives = experiment.ledger.units.lives.values()
    rest = sum(own.running_before(place, NEVER) for own in lives) - len(lines)
    where = f"on {wording.rig(experiment.ledger.name(place))}"
    if rest:
        which = f"The other {rest}" if lines else f"Nothing failed. All {rest}"
        units = f"{which} units {where} were" if rest > 1 else f"The last unit {where} was"
        lines.append(f"{units} working at {plan.at(action.age)}.")
    if signers := [signed["by"] for signed in experiment.sign_offs]:
        lines.append(f"The test is signed off, so {' and '.join(signers)} will have to sign again.")
    was_running = experiment.stop_in_force is None
    experiment.take_action(entry)
    ends_the_test = was_running and decisions.finding(experiment) is not None
    return {"lines": lines, "query": query, "ends_the_test": ends_the_test}


class _Names:
    """Finds the unit that a person means by "A5", or by "old/A5"."""

    def __init__(self, experiment: Experiment, place: str) -> None:
        plan, units = experiment.plan, experiment.ledger.units
        self._groups = plan.groups_on_test
        self._known = {*plan.places, *(key for key, _ in units.items())}
        self._here = set(running_units(experiment, place))
        self._with_room = [
            group
            for rig, group in units.unnamed
            if rig == place and not isinstance(plan.groups[group], list)
        ]

    def find(self, given: tuple[str | None, str]) -> UnitKey:
        group, name = given
        if group:
            return group, name
        found = [(group, name) for group in self._groups if (group, name) in self._known]
        for group in self._groups:
            if not found and name.startswith(f"{group}/"):
                return group, checks.name(name.removeprefix(f"{group}/"))
        if len(found) > 1:
            found = [key for key in found if key in self._here] or found
        if len(found) == 1:
            return found[0]
        if groups := [group for group, _ in found] or self._with_room:
            spellings = " or ".join(f"{group}/{name}" for group in groups)
            raise UserError(f"say which group {name} is in, as {spellings}")
        by_case = {own.casefold(): own for _, own in self._here}
        guesses = get_close_matches(name.casefold(), by_case, n=1)
        hint = f": did you mean {by_case[guesses[0]]}?" if guesses else ""
        raise UserError(f"there is no unit {checks.quoted(name)} in this test{hint}")


class UndoRound(Action):
    name = "undo-round"

    reason: OptionalReason = ""
    rig: RigName | None = None
    age: Number | None = None
    """That of the round which is meant, so that a second tap does not undo the one before."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        place = place_of(experiment, self.rig)
        rig, rounds = wording.rig(experiment.ledger.name(place)), experiment.history.rounds(place)
        if not rounds:
            raise ClashError(f"{rig} has had no round")
        last = rounds[-1]
        if self.age not in (None, last.age):
            raise ClashError(
                f"only the last round can be undone, and on {rig} that is the one at "
                f"{experiment.plan.at(last.age)}"
            )
        if experiment.history.has_been_amended(last):
            raise ClashError(
                "that round has been corrected since, so it cannot be undone whole: correct or "
                "void its entries one by one"
            )
        undone = [event.to_dict() for event in last.events]
        return {"rig": place, "age": last.age, "events": {place: undone}}
