"""The actions that change a stored event: void, correct, resolve and difference.

Nothing in the log is rewritten. The action's entry spells out each change, with the original event
and what now stands in its place. A replay therefore does not depend on how the request picked out
its event.
"""

from decimal import Decimal
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from monitor.common import checks
from monitor.common.errors import ClashError
from monitor.common.models import Name, Number, RigName, Whole
from monitor.fold import wording
from monitor.fold.actions import Action, Enter, EventFields
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger
from monitor.fold.units import unit_key
from monitor.schema.events import Event, parse_event
from monitor.schema.log_entries import ActionDetails, Change, EnteredHalf
from monitor.schema.plan import Plan

_MATCHES_SHOWN = 5

Claim = tuple[str, Event]
"""A rig's name, and an event as it now counts, without its number."""
Original = tuple[str, Event]
"""An event as the log has it, with its sender: a key of `Amendments`."""


class _Edit(NamedTuple):
    original: Original
    old: Event
    new: Event | None


class _Amendment(Action):
    """Picks out an event by its rig and any of its fields. With no unit, a heartbeat."""

    rig: RigName | None = None
    group: Name | None = None
    unit: Name | None = None
    age: Number | None = None
    type: Name | None = None
    after: Number | None = None
    """Equal to the age for a failure that has none."""
    seq: Whole | None = None
    """Picks one report of an ending that came under several numbers."""

    def _claims(self, experiment: Experiment) -> dict[Claim, set[Original]]:
        """Every stored event as it now counts, with the originals behind it."""
        ledger = experiment.ledger
        claims: dict[Claim, set[Original]] = {}
        for submission in experiment.history.submissions:
            for sent in submission.events:
                if self.seq not in (None, sent.seq):
                    continue
                if (event := ledger.amended(submission.rig, sent)) is None:
                    continue
                if self.seq is not None and _came_under_several_numbers(ledger, event):
                    original = submission.rig, sent  # just this report of it
                else:
                    original = ledger.amendment_key(submission.rig, sent)
                claims.setdefault((ledger.name(submission.rig), event.claim), set()).add(original)
        return claims

    def _matches(self, ledger: Ledger, rig: str, event: Event) -> bool:
        after = event.age if event.after is None else event.after
        return (
            (event.unit == self.unit or (self.unit is None and event.type == "alive"))
            and self.group in (None, event.group)
            and (self.rig in (None, rig) or ledger.place(self.rig or "") == rig)
            and self.age in (None, event.age)
            and self.type in (None, event.type)
            and self.after in (None, after)
        )

    def _pick(self, experiment: Experiment, claims: dict[Claim, set[Original]]) -> Claim:
        """The one claim that is meant. Raises `ClashError` if none or several could be."""
        found = [claim for claim in claims if self._matches(experiment.ledger, *claim)]
        # With no unit named, prefer a whole rig's heartbeat to a unit's. With one, its ending.
        found = [(rig, event) for rig, event in found if event.unit == self.unit] or found
        found = [(rig, event) for rig, event in found if event.type != "alive"] or found
        if not found:
            hint = "look at the list of units" if self.unit else "only the latest is kept"
            raise ClashError(f"no stored {'event' if self.unit else 'heartbeat'} matches: {hint}")
        if len(found) > 1:
            shown = "; ".join(
                f"{wording.event(experiment.plan, event)} on {wording.rig(rig)}"
                for rig, event in found[-_MATCHES_SHOWN:]
            )
            raise ClashError(f"{len(found)} events match, so say more of which: {shown}")
        return found[0]

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        """Raise `UserError` if the evidence with this amendment is not what was meant."""

    def _changes(self, experiment: Experiment, edits: list[_Edit]) -> list[Change]:
        """Try the edits on a new ledger, and give them as the log entry has them."""
        history = experiment.history
        trial = history.refolded(history.amendments | {edit.original: edit.new for edit in edits})
        self._check(trial, experiment)
        return [
            {
                "rig": rig,
                "original": original.to_dict(),
                "old": old.to_dict(),
                "new": new.to_dict() if new else None,
            }
            for (rig, original), old, new in sorted(edits, key=str)  # sets have no fixed order
        ]


def _came_under_several_numbers(ledger: Ledger, event: Event) -> bool:
    return event.unit is not None and len(ledger.units.numbers(unit_key(event))) > 1


class Void(_Amendment):
    name = "void"

    def _details(self, experiment: Experiment) -> ActionDetails:
        claims = self._claims(experiment)
        rig, old = self._pick(experiment, claims)
        edits = [_Edit(original, old, None) for original in claims[rig, old]]
        return {"changes": self._changes(experiment, edits)}


class Correct(_Amendment):
    name = "correct"

    to: EventFields

    def _details(self, experiment: Experiment) -> ActionDetails:
        claims = self._claims(experiment)
        rig, old = self._pick(experiment, claims)
        new = self._corrected(old, experiment.plan)
        if new == old:
            raise ClashError(f"that changes nothing: {wording.event(experiment.plan, old)} already")
        if self.seq is None and (new.group, new.unit) != (old.group, old.unit):
            _refuse_to_rename_two_reports(experiment, old)
        edits = [_Edit(original, old, new) for original in claims[rig, old]]
        return {"changes": self._changes(experiment, edits)}

    def _corrected(self, old: Event, plan: Plan) -> Event:
        fields = {**old.to_dict(), **self.to}
        if "group" not in self.to and isinstance(plan.groups.get(old.group or ""), list):
            # Where the plan names the units, a name that is only in another group says which.
            groups = [group for group, name in plan.places if name == fields["unit"]]
            if len(groups) == 1:
                fields["group"] = groups[0]
        if old.after is not None and fields["type"] == "withdrawal":
            # A unit that failed from another cause is withdrawn as of when it last worked.
            if fields["age"] == old.age:
                fields["age"] = old.after
            if fields["after"] == old.after:
                fields["after"] = None
        return parse_event(fields)

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        if len(trial.unusable) > len(experiment.ledger.unusable):
            raise trial.unusable[-1]


def _refuse_to_rename_two_reports(experiment: Experiment, ending: Event) -> None:
    """While it may be two units under one name, renaming both reports would mend nothing."""
    is_in_doubt = any(
        alert.kind == "repeated" and (alert.group, alert.unit) == (ending.group, ending.unit)
        for alert in experiment.alerts.values()
    )
    numbers = experiment.ledger.units.numbers(unit_key(ending)) if is_in_doubt else ()
    if len(numbers) > 1:
        raise ClashError(
            f"it was reported as seq {numbers[0]} and {numbers[1]}: say which to correct "
            "with seq, or acknowledge the alert if they are one unit"
        )


class Resolve(_Amendment):
    """Keeps the chosen ending of a unit in conflict, and voids its other endings."""

    name = "resolve"

    def _details(self, experiment: Experiment) -> ActionDetails:
        claims = self._claims(experiment)
        kept_rig, kept = self._pick(experiment, claims)
        if not kept.unit or unit_key(kept) not in experiment.ledger.units.conflicts:
            raise ClashError(f"there is no conflict over {wording.event(experiment.plan, kept)}")
        edits: list[_Edit] = []
        for (rig, other), originals in claims.items():
            is_of_the_unit = (other.group, other.unit) == unit_key(kept)
            agrees = rig == kept_rig and (other == kept or other.type == "alive")
            if is_of_the_unit and not agrees:
                edits += [_Edit(original, other, None) for original in originals]
        return {"changes": self._changes(experiment, edits), "kept": kept.to_dict()}

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        if len(trial.units.conflicts) >= len(experiment.ledger.units.conflicts):
            raise ClashError(
                "the plan puts that unit on another rig: void this event, and if it is true enter "
                "it on that rig"
            )


class Difference(_Amendment):
    """Sets a pair's difference, whatever was reported. Both of its halves change at once."""

    name = "difference"

    pair: Name
    value: Annotated[Decimal, PlainValidator(checks.signed)]

    def _details(self, experiment: Experiment) -> ActionDetails:
        claims = self._claims(experiment)
        edits: list[_Edit] = []
        entered: list[EnteredHalf] = []
        voids_undone: list[Change] = []
        difference = Event("difference", self.value, unit=self.pair)
        for failure in as_failures(experiment.plan, [difference]):
            own = [(rig, old) for rig, old in claims if (old.group, old.unit) == unit_key(failure)]
            for rig, old in own:  # its heartbeats are voided, and its endings are corrected
                new = None if old.type == "alive" else failure
                edits += [_Edit(original, old, new) for original in claims[rig, old]]
            if all(old.type == "alive" for _, old in own):  # it has no ending to correct
                fields = dict(failure.to_dict())
                enter = Enter(by=self.by, reason=self.reason, event=fields, rig=self.rig)
                entry = enter.entry(experiment)
                entered.append({"rig": entry["rig"], "event": entry["event"]})
                voids_undone += entry.get("changes", ())
        return {
            "pair": self.pair,
            "value": self.value,
            "changes": self._changes(experiment, edits) + voids_undone,
            "entered": entered,
        }
