"""What people can do to an experiment. Each action is checked, and becomes one `action` entry.

An entry spells out its changes, so replay does not depend on how a request picked its event.
"""

from decimal import Decimal
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import ClashError, UserError
from monitor.common.models import Model, Name, Number, RigName, Whole
from monitor.fold import wording
from monitor.fold.differences import as_failures
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger
from monitor.fold.units import key
from monitor.schema.alerts import SELF_CLEARING, Alert, Kind
from monitor.schema.events import Event, parse_event
from monitor.schema.plan import SOLE_RIG

_FIELDS = ("type", "group", "unit", "age", "after")

Claim = tuple[str, Event]
"""A rig and what it is now taken to have said."""


def _reason(given: Any) -> str:
    if not (reason := checks.text(given, 1_000)):
        raise ValueError("must say why")
    return reason


def _event_fields(given: Any) -> Json:
    if not isinstance(given, dict) or not given or not given.keys() <= set(_FIELDS):
        raise ValueError(f"must be an object with some of the keys {', '.join(_FIELDS)}")
    return given


EventFields = Annotated[Json, PlainValidator(_event_fields)]


class Action(Model):
    name: ClassVar[str]
    role: ClassVar[str] = "operator"

    by: Name
    reason: Annotated[str, PlainValidator(_reason)]

    def entry(self, experiment: Experiment) -> Json:
        """The body of the log entry. Changes nothing, and raises `UserError` if it cannot be."""
        if experiment.archived and self.role == "operator":
            raise ClashError(f"{experiment.plan.id} is archived")
        return {"action": self.name, "reason": self.reason} | self._details(experiment)

    def _details(self, experiment: Experiment) -> Json:
        raise NotImplementedError


class Enter(Action):
    name = "enter"

    event: EventFields
    rig: RigName | None = None
    vouch: bool = False
    """The person also saw that every other unit on the rig was working at that age."""

    def _details(self, experiment: Experiment) -> Json:
        plan, ledger = experiment.plan, experiment.ledger
        event = parse_event({"type": "failure"} | self.event)
        unit = ledger.units.get(key(event)) if event.unit else None
        place = ledger.place(self.rig) if self.rig else unit.rig if unit else ledger.place(SOLE_RIG)
        if place is None:
            rigs = ", ".join(plan.rigs) or ledger.sole_rig
            raise UserError(f"name the rig, as one of: {rigs}")
        if self.vouch and plan.clock == "unit":
            raise UserError('with clock = "unit" an event can vouch only for its own unit')
        if not (event.unit or self.vouch):
            raise UserError("a heartbeat without a unit says nothing unless it vouches")
        ledger.units.check(place, [event])
        if unit and unit.rig != place:
            raise ClashError(f"{event.unit} of {event.group} is on {unit.rig}")
        if unit and unit.ending:
            raise ClashError(f"{wording.event(plan, unit.ending)} already: correct or void that")
        # People's entries on the one rig go under no name, so the rig's own voids leave them be.
        details = {"rig": place, "event": event.to_dict(), "vouch": self.vouch}
        if ledger.amended(place, event) != event:
            same = event.to_dict()
            details["changes"] = [{"rig": place, "original": same, "old": None, "new": same}]
        return details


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

    def _claims(self, experiment: Experiment) -> dict[Claim, set[Claim]]:
        """Every stored event as it now stands, with the originals behind it."""
        ledger = experiment.ledger
        claims: dict[Claim, set[Claim]] = {}
        for record in experiment.records:
            for event in record.events:
                if self.seq in (None, event.seq) and (now := ledger.amended(record.rig, event)):
                    claim = ledger.name(record.rig), now.claim
                    alone = self.seq is not None and self._has_other_numbers(experiment, now)
                    original = (record.rig, event) if alone else ledger.original(record.rig, event)
                    claims.setdefault(claim, set()).add(original)
        return claims

    @staticmethod
    def _has_other_numbers(experiment: Experiment, event: Event) -> bool:
        return event.unit is not None and len(experiment.ledger.units.numbers(key(event))) > 1

    def _pick(self, experiment: Experiment, claims: dict[Claim, set[Claim]]) -> Claim:
        found = [
            (rig, event)
            for rig, event in claims
            if (event.unit == self.unit or (self.unit is None and event.type == "alive"))
            and self.group in (None, event.group)
            and (self.rig in (None, rig) or experiment.ledger.place(self.rig or "") == rig)
            and self.age in (None, event.age)
            and self.type in (None, event.type)
            and self.after in (None, event.age if event.after is None else event.after)
        ]
        found = [claim for claim in found if claim[1].unit == self.unit] or found
        found = [claim for claim in found if claim[1].type != "alive"] or found
        if not found:
            hint = "see `precede status ID --units`" if self.unit else "only the latest is kept"
            raise ClashError(f"no stored {'event' if self.unit else 'heartbeat'} matches: {hint}")
        if len(found) > 1:
            shown = (
                f"{wording.event(experiment.plan, e)} on {wording.rig(r)}" for r, e in found[-5:]
            )
            raise ClashError(f"{len(found)} events match, so say more of which: {'; '.join(shown)}")
        return found[0]

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        """Raise `UserError` if the evidence with this amendment is not what was meant."""

    def _amend(
        self, experiment: Experiment, changes: list[tuple[Claim, Event, Event | None]]
    ) -> Json:
        trial = experiment.refolded(experiment.amendments | {c: new for c, _, new in changes})
        self._check(trial, experiment)
        return {
            "changes": [
                {
                    "rig": rig,
                    "original": original.to_dict(),
                    "old": old.to_dict(),
                    "new": new and new.to_dict(),
                }
                for (rig, original), old, new in sorted(changes, key=str)
            ]
        }


class Void(_Amendment):
    name = "void"

    def _details(self, experiment: Experiment) -> Json:
        claims = self._claims(experiment)
        claim = self._pick(experiment, claims)
        return self._amend(experiment, [(original, claim[1], None) for original in claims[claim]])


class Correct(_Amendment):
    name = "correct"

    to: EventFields

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        if len(trial.unusable) > len(experiment.ledger.unusable):
            raise trial.unusable[-1]

    def _corrected(self, old: Event) -> Event:
        """A unit that failed from another cause is withdrawn as of when it last worked."""
        fields = old.to_dict() | self.to
        if old.after is not None and fields["type"] == "withdrawal":
            fields |= {"age": old.after} if fields["age"] == old.age else {}
            fields |= {"after": None} if fields["after"] == old.after else {}
        return parse_event(fields)

    def _details(self, experiment: Experiment) -> Json:
        claims = self._claims(experiment)
        _, old = claim = self._pick(experiment, claims)
        if (new := self._corrected(old)) == old:
            raise ClashError(f"that changes nothing: {wording.event(experiment.plan, old)} already")
        about = old.group, old.unit
        repeated = (a for a in experiment.alerts.values() if a.kind == "repeated")
        is_in_doubt = any((alert.group, alert.unit) == about for alert in repeated)
        if is_in_doubt and self.seq is None and (new.group, new.unit) != about:
            numbers = experiment.ledger.units.numbers(key(old))
            if len(numbers) > 1:
                raise ClashError(
                    f"it was reported as seq {numbers[0]} and {numbers[1]}: say which to correct "
                    "with seq, or acknowledge the alert if they are one unit"
                )
        return self._amend(experiment, [(original, old, new) for original in claims[claim]])


class Resolve(_Amendment):
    """Keeps the chosen ending of a unit in conflict, and voids its other endings."""

    name = "resolve"

    def _check(self, trial: Ledger, experiment: Experiment) -> None:
        if len(trial.units.conflicts) >= len(experiment.ledger.units.conflicts):
            raise ClashError(
                "the plan puts that unit on another rig: void this event, and if it is true enter "
                "it on that rig"
            )

    def _details(self, experiment: Experiment) -> Json:
        claims = self._claims(experiment)
        _, event = kept = self._pick(experiment, claims)
        if not event.unit or key(event) not in experiment.ledger.units.conflicts:
            raise ClashError(f"there is no conflict over {wording.event(experiment.plan, event)}")
        changes: list[tuple[Claim, Event, Event | None]] = [
            (original, other, None)
            for (rig, other), originals in claims.items()
            if (other.group, other.unit) == key(event)
            and (rig, other) != kept
            and (other.type != "alive" or rig != kept[0])
            for original in originals
        ]
        return self._amend(experiment, changes) | {"kept": event.to_dict()}


class Difference(_Amendment):
    """Sets a pair's difference, whatever was reported. Both of its halves change at once."""

    name = "difference"

    pair: Name
    value: Annotated[Decimal, PlainValidator(checks.signed)]

    def _details(self, experiment: Experiment) -> Json:
        claims, entered = self._claims(experiment), list[Json]()
        changes: list[tuple[Claim, Event, Event | None]] = []
        for new in as_failures(experiment.plan, [Event("difference", self.value, unit=self.pair)]):
            own = [claim for claim in claims if claim[1].unit and key(claim[1]) == key(new)]
            for claim in own:
                right = None if claim[1].type == "alive" else new
                changes += [(original, claim[1], right) for original in claims[claim]]
            if all(event.type == "alive" for _, event in own):
                entry = Enter(by=self.by, reason=self.reason, event=new.to_dict(), rig=self.rig)
                entered.append(entry.entry(experiment))
        revived = [change for half in entered for change in half.get("changes", ())]
        return {
            "pair": self.pair,
            "value": self.value,
            "changes": self._amend(experiment, changes)["changes"] + revived,
            "entered": [{"rig": half["rig"], "event": half["event"]} for half in entered],
        }


class Waive(Action):
    """Declares that the messages missing from a rig held nothing that is not otherwise known."""

    name = "waive"

    rig: RigName

    def _details(self, experiment: Experiment) -> Json:
        rig = experiment.ledger.rigs.get(self.rig)
        if not rig or not rig.clock.has_gap:
            raise ClashError(f"{self.rig} has no gap in seq")
        return {"rig": self.rig, "missing": [list(gap) for gap in rig.clock.gaps()]}


def _holds(alert: Alert) -> bool:
    return alert.holds or alert.kind == "restored"


class Acknowledge(Action):
    name = "acknowledge"

    rig: RigName | None = None
    kind: Kind | None = None
    unit: Name | None = None

    def alerts(self, experiment: Experiment) -> list[Alert]:
        return [
            alert
            for alert in experiment.alerts.values()
            if alert.kind not in SELF_CLEARING
            and self.rig in (None, alert.rig)
            and self.unit in (None, alert.unit)
            # One that can release a stop must be named, so that it is meant.
            and (self.kind == alert.kind or not (self.kind or _holds(alert)))
        ]

    def _details(self, experiment: Experiment) -> Json:
        if not (alerts := self.alerts(experiment)):
            raise ClashError(
                f"there is no such alert to acknowledge ({', '.join(SELF_CLEARING)} clear when "
                "their cause does, and one that holds a stop must be named as the kind)"
            )
        return {"alerts": [alert.to_dict() for alert in alerts]}


class Abort(Action):
    name = "abort"

    def _details(self, experiment: Experiment) -> Json:
        if experiment.published:
            raise ClashError(f"{experiment.plan.id} has already stopped")
        return {}


class Archive(Action):
    name = "archive"

    def _details(self, experiment: Experiment) -> Json:
        if not experiment.published:
            raise ClashError(f"{experiment.plan.id} is still running: abort it first")
        return {}


class Restore(Action):
    """Holds any new stop or draw, as what came after the backup may be missing."""

    name = "restore"

    revision: Whole
    """Above any that can have been published."""
    superseded: bool = False
    """Whether a stop in force is known to have had a later revision."""

    def _details(self, experiment: Experiment) -> Json:
        details: Json = {"revision": max(self.revision, experiment.last_revision)}
        if experiment.published and not experiment.aborted:
            details["stop"] = "superseded" if self.superseded else "unconfirmed"
        return details


class SignOff(Action):
    name, role = "sign-off", "reviewer"

    revision: Whole
    """The one that was reviewed, so that a decision which has just changed is not signed."""
    amendments: Whole | None = None
    """Likewise, how many there had been since that decision."""

    def _details(self, experiment: Experiment) -> Json:
        if not (experiment.published and (decision := experiment.decision)):
            raise ClashError(f"{experiment.plan.id} has no decision to sign off")
        if self.revision != decision["revision"]:
            raise ClashError(f"revision {decision['revision']} is in force, not {self.revision}")
        if self.amendments not in (None, experiment.amended_since):
            raise ClashError("the data have been amended since you looked: review them again")
        if any(signed["by"] == self.by for signed in experiment.sign_offs):
            raise ClashError(f"{self.by} has signed it off already")
        return {"by": self.by, "revision": self.revision, "verdict": decision["verdict"]}


_ACTIONS = {
    a.name: a
    for a in (
        Enter,
        Correct,
        Void,
        Resolve,
        Difference,
        Waive,
        Acknowledge,
        Abort,
        Archive,
        SignOff,
    )
}


def parse_action(given: Any) -> Action:
    name = given.get("action") if isinstance(given, dict) else None
    if not isinstance(name, str) or name not in _ACTIONS:
        raise UserError(f"action must be one of {', '.join(_ACTIONS)}")
    return _ACTIONS[name].parse({key: value for key, value in given.items() if key != "action"})
