"""The events that an experiment starts with, when it was under way before it had a plan."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.models import Model, Name, Number, Whole
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Submission
from monitor.schema.events import parse_event

MAX_IMPORT_BYTES = 8 << 20


class File(Model):
    name: Annotated[str, PlainValidator(lambda given: checks.text(given, 255))]
    sha256: Annotated[str, PlainValidator(lambda given: checks.text(given, 64))]


class PastDraw(Model):
    stage: Whole
    age: Number
    units: list[Name]


class Import(Action):
    name = "import"

    events: dict[str, list[Any]]
    """By rig, with "" for the one rig of a plan without `[rigs]`."""
    file: File | None = None
    draws: list[PastDraw] = Field(default_factory=list)
    """The planned withdrawals so far."""

    def _details(self, experiment: Experiment) -> Json:
        trial, rigs = experiment.rulebook.ledger(experiment.plan, {}), {}
        for rig, sent in self.events.items():
            if rig not in experiment.plan.layout:
                known = ", ".join(map(repr, experiment.plan.layout))
                raise UserError(f"events: {checks.quoted(rig)} is not one of the rigs: {known}")
            events = [parse_event(event).claim for event in sent]
            trial.units.check(rig, events)
            trial.apply(Submission("import", rig, events))
            rigs[rig] = [event.to_dict() for event in events]
        for alert in trial.conditions():
            raise UserError(alert.message)
        scheme = experiment.plan.test.removals or []
        for draw in self.draws:
            held = all(trial.units.get((experiment.plan.candidate, unit)) for unit in draw.units)
            if not (held and scheme[draw.stage - 1 : draw.stage] == [len(set(draw.units))]):
                raise UserError(f"draws: that of stage {draw.stage} does not fit the plan")
        draws = {"draws": [draw.given() for draw in self.draws]} if self.draws else {}
        return {"file": self.file and self.file.given(), "events": rigs} | draws
