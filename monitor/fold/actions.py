"""What people can do to an experiment. Each action is checked, and becomes one `action` entry.

The actions that change a stored event are in `amendments`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import ClashError, RefusalError, UserError
from monitor.common.models import Model, Name, RigName, Whole
from monitor.fold import wording
from monitor.fold.experiment import Experiment
from monitor.fold.units import unit_key
from monitor.schema.alerts import SELF_CLEARING, Alert, AlertKey
from monitor.schema.events import Event, parse_event
from monitor.schema.log_entries import ActionDetails, ActionEntry
from monitor.schema.marks import Mark
from monitor.schema.payloads import AlertKind
from monitor.schema.plan import SOLE_RIG

_FIELDS = ("type", "group", "unit", "age", "after")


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
    """The role that an account needs for it."""

    by: Name
    reason: Annotated[str, PlainValidator(_reason)]
    seen: Annotated[Mark, PlainValidator(Mark.parse)] | None = None
    """How far the log had got when the person looked. The recorder checks what came since."""

    def entry(self, experiment: Experiment) -> ActionEntry:
        """The body of the log entry. Changes nothing, and raises `UserError` if it cannot be."""
        if experiment.archived and self.role == "operator":
            raise ClashError(f"{experiment.plan.id} is archived")
        return {"action": self.name, "reason": self.reason, **self._details(experiment)}

    def _details(self, experiment: Experiment) -> ActionDetails:
        raise NotImplementedError


def place_of(experiment: Experiment, rig: str | None) -> str:
    """The rig's key in `Plan.layout`. It need not be named if there is only one."""
    plan, ledger = experiment.plan, experiment.ledger
    place = ledger.place(rig or (next(iter(plan.layout)) if len(plan.layout) == 1 else SOLE_RIG))
    if place is None:
        rigs = ", ".join(plan.rigs) or ledger.sole_rig
        fault = f"there is no rig {checks.quoted(rig)}: " if rig else ""
        raise UserError(f"{fault}name the rig, as one of: {rigs}")
    return place


class Enter(Action):
    name = "enter"

    event: EventFields
    rig: RigName | None = None
    vouch: bool = False
    """The person also saw that every other unit on the rig was working at that age."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        plan, ledger = experiment.plan, experiment.ledger
        event = parse_event({"type": "failure"} | self.event)
        unit = ledger.units.get(unit_key(event)) if event.unit else None
        if event.unit and not unit:
            _check_may_be_new(experiment, event)
        place = unit.rig if unit and not self.rig else place_of(experiment, self.rig)
        if self.vouch and plan.clock == "unit":
            raise UserError('with clock = "unit", an entry speaks only for its own unit')
        if not (event.unit or self.vouch):
            raise UserError(
                "name the unit, or say that you saw all the rig's units working (vouch)"
            )
        ledger.units.check(place, [event])
        if unit and unit.rig != place:
            raise ClashError(f"{event.unit} of {event.group} is on {unit.rig}")
        if unit and unit.ending:
            raise ClashError(f"{wording.event(plan, unit.ending)} already: correct or void that")
        # In a plan without `[rigs]` the entry goes under the place, not the rig's name. A void of
        # what the rig sent does not also void the same event when a person enters it.
        details: ActionDetails = {"rig": place, "event": event.to_dict(), "vouch": self.vouch}
        if ledger.amended(place, event) != event:  # it was entered and voided before: undo that
            same = event.to_dict()
            details["changes"] = [{"rig": place, "original": same, "old": None, "new": same}]
        return details


def _check_may_be_new(experiment: Experiment, event: Event) -> None:
    """A name that no rig has room for is a typing mistake, whichever rig is meant."""
    units = experiment.ledger.units
    with_room = (rig for rig, group in units.unnamed if group == event.group)
    try:
        units.check(next(with_room, next(iter(experiment.plan.layout))), [event])
    except RefusalError as refusal:
        if refusal.code != "unknown_unit":
            return
        homes = [group for (group, name), _ in units.items() if name == event.unit]
        hint = f": it is in {homes[0]}" if homes else ""
        raise UserError(f"unknown unit {event.unit!r}: not in {event.group}{hint}") from None


class Waive(Action):
    """Declares that the messages missing from a rig held nothing that is not otherwise known."""

    name = "waive"

    rig: RigName

    def _details(self, experiment: Experiment) -> ActionDetails:
        rig = experiment.ledger.rigs.get(self.rig)
        if not rig or not rig.clock.has_gap:
            raise ClashError(f"{self.rig} has no gap in seq")
        return {"rig": self.rig, "missing": [list(gap) for gap in rig.clock.gaps()]}


class Acknowledge(Action):
    name = "acknowledge"

    rig: RigName | None = None
    kind: AlertKind | None = None
    unit: Name | None = None
    message: str | None = None
    """Picks one alert by its wording, as several can have the same kind, rig and unit."""

    def alerts(self, experiment: Experiment) -> list[Alert]:
        """The open ones that it picks. Failing that, those that went with their cause, since
        a program may correct an event and then acknowledge its alert."""
        return self._among(experiment.alerts) or self._among(experiment.unacknowledged)

    def _among(self, alerts: Mapping[AlertKey, Alert]) -> list[Alert]:
        covered = filter(self._covers, alerts.values())
        return [alert for alert in covered if self.message in (None, alert.message)]

    def _covers(self, alert: Alert) -> bool:
        if alert.kind in SELF_CLEARING:
            return False
        if self.rig not in (None, alert.rig) or self.unit not in (None, alert.unit):
            return False
        if self.kind:
            return self.kind == alert.kind
        # An alert that holds a stop is cleared only by name, so that nobody releases it unawares.
        return not (alert.holds or alert.kind == "restored")

    def _details(self, experiment: Experiment) -> ActionDetails:
        if not (alerts := self.alerts(experiment)):
            raise ClashError(
                f"there is no such alert to acknowledge ({', '.join(SELF_CLEARING)} clear when "
                "their cause does, and one that holds a stop must be named as the kind)"
            )
        return {"alerts": [alert.to_dict() for alert in alerts]}


class Abort(Action):
    name = "abort"

    def _details(self, experiment: Experiment) -> ActionDetails:
        if experiment.stop_in_force:
            raise ClashError(f"{experiment.plan.id} has already stopped")
        return {}


class Archive(Action):
    name = "archive"

    def _details(self, experiment: Experiment) -> ActionDetails:
        if not experiment.stop_in_force:
            raise ClashError(f"{experiment.plan.id} is still running: abort it first")
        return {}


class Restore(Action):
    """Holds any new stop or draw, as what came after the backup may be missing."""

    name = "restore"

    revision: Whole
    """A number above that of any revision that the lost entries can have held."""
    superseded: bool = False
    """Whether a stop in force is known to have had a later revision."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        details: ActionDetails = {"revision": max(self.revision, experiment.last_revision)}
        if experiment.stop_in_force and not experiment.aborted:
            details["stop"] = "superseded" if self.superseded else "unconfirmed"
        return details


class SignOff(Action):
    name = "sign-off"
    role = "reviewer"

    revision: Whole
    """The one that was reviewed, so that a decision which has just changed is not signed."""
    amendments: Whole | None = None
    """Likewise, how many there had been since that decision."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        decision = experiment.decision
        if not (experiment.stop_in_force and decision):
            raise ClashError(f"{experiment.plan.id} has no decision to sign off")
        if self.revision != decision["revision"]:
            raise ClashError(f"revision {decision['revision']} is in force, not {self.revision}")
        if self.amendments not in (None, experiment.amended_since):
            raise ClashError("the data have been amended since you looked: review them again")
        if any(one["by"] == self.by and "later" not in one for one in experiment.sign_offs):
            raise ClashError(f"{self.by} has signed it off already")
        return {"by": self.by, "revision": self.revision, "verdict": decision["verdict"]}
