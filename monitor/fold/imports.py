"""The events that an experiment starts with, when it was under way before it had a plan."""

from typing import Annotated, Any

from pydantic import PlainValidator

from monitor import values
from monitor.codec import Json
from monitor.errors import UserError
from monitor.events import parse_event
from monitor.fold.actions import Action
from monitor.fold.experiment import Experiment
from monitor.fold.ledger import Ledger, Record
from monitor.models import Model

MAX_IMPORT_BYTES = 8 << 20


class File(Model):
    name: Annotated[str, PlainValidator(lambda given: values.text(given, 255))]
    sha256: Annotated[str, PlainValidator(lambda given: values.text(given, 64))]


class Import(Action):
    name = "import"

    events: dict[str, list[Any]]
    """By rig, with "" for the one rig of a plan without `[rigs]`."""
    file: File | None = None

    def _details(self, experiment: Experiment) -> Json:
        trial, rigs = Ledger(experiment.plan, {}), {}
        for rig, sent in self.events.items():
            if rig not in experiment.plan.layout:
                known = ", ".join(map(repr, experiment.plan.layout))
                raise UserError(f"events: {values.quoted(rig)} is not one of the rigs: {known}")
            events = [parse_event(event).claim for event in sent]
            trial.units.check(rig, events)
            trial.apply(Record("import", rig, events))
            rigs[rig] = [event.to_dict() for event in events]
        for alert in trial.conditions():
            raise UserError(alert.message)
        return {"file": self.file and self.file.model_dump(), "events": rigs}
