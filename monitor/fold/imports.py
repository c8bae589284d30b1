"""The events that an experiment starts with, when it was under way before it had a plan."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.common.models import Model, Name, Number, Whole
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger
from monitor.fold.submissions import Submission
from monitor.schema.events import parse_event
from monitor.schema.log_entries import ActionDetails, PastDrawEntry
from monitor.schema.plan import Plan

MAX_IMPORT_BYTES = 8 << 20


class SourceFile(Model):
    name: Annotated[str, PlainValidator(lambda given: checks.text(given, 255))]
    sha256: Annotated[str, PlainValidator(lambda given: checks.text(given, 64))]


class PastDraw(Model):
    stage: Whole
    age: Number
    units: list[Name]

    def fits(self, plan: Plan, ledger: Ledger) -> bool:
        """Whether it takes as many known candidates as the plan removes at its stage."""
        scheme = plan.test.removals or []
        is_right_size = 1 <= self.stage <= len(scheme) and scheme[self.stage - 1] == len(
            set(self.units)
        )
        return is_right_size and all(
            ledger.units.get((plan.candidate, unit)) for unit in self.units
        )

    def entry(self) -> PastDrawEntry:
        return {"stage": self.stage, "age": self.age, "units": self.units}


class Import(Action):
    name = "import"

    events: dict[str, list[Any]]
    """By rig, with "" for the one rig of a plan without `[rigs]`."""
    file: SourceFile | None = None
    draws: list[PastDraw] = Field(default_factory=list)
    """The planned withdrawals so far."""

    def _details(self, experiment: Experiment) -> ActionDetails:
        plan = experiment.plan
        trial = experiment.rulebook.ledger(plan, {})
        details: ActionDetails = {"file": self.file.given() if self.file else None, "events": {}}
        for rig, sent in self.events.items():
            if rig not in plan.layout:
                known = ", ".join(map(repr, plan.layout))
                raise UserError(f"events: {checks.quoted(rig)} is not one of the rigs: {known}")
            events = [parse_event(event).claim for event in sent]
            trial.units.check(rig, events)
            trial.apply(Submission("import", rig, events))
            details["events"][rig] = [event.to_dict() for event in events]
        if doubts := trial.conditions():
            raise UserError(doubts[0].message)
        for draw in self.draws:
            if not draw.fits(plan, trial):
                raise UserError(f"draws: that of stage {draw.stage} does not fit the plan")
        if self.draws:
            details["draws"] = [draw.entry() for draw in self.draws]
        return details
