"""Experiments folded from their logs, and kept for the next message."""

from collections import OrderedDict
from dataclasses import dataclass, field

from sqlalchemy import Connection

from monitor import values
from monitor.fold.experiment import FOLDED_KINDS, Experiment
from monitor.readings.intake import Intake
from monitor.review.story import folded
from monitor.store import queries

_CACHED = 20_000


def load(db: Connection, name: str) -> Experiment | None:
    """Fold an experiment from its log."""
    if not values.is_id(name) or not queries.exists(db, name):
        return None
    experiment = folded(queries.entries(db, name, FOLDED_KINDS))
    experiment.resume(queries.waiting_heartbeats(db, name))
    return experiment


@dataclass
class Cache:
    """The least recently used come first. Any of them can be read from the database again."""

    experiments: OrderedDict[str, Experiment] = field(default_factory=OrderedDict)
    intakes: dict[str, Intake] = field(default_factory=dict)
    turn: int = -1

    def begin(self, turn: int) -> None:
        if turn != self.turn + 1:
            self.experiments.clear()
            self.intakes.clear()
        while len(self.experiments) > _CACHED:
            self.intakes.pop(self.experiments.popitem(last=False)[0], None)

    def find(self, db: Connection, name: str) -> Experiment | None:
        if name not in self.experiments:
            if (experiment := load(db, name)) is None:
                return None
            self.experiments[name] = experiment
        self.experiments.move_to_end(name)
        return self.experiments[name]

    def intake(self, db: Connection, experiment: Experiment) -> Intake:
        if (name := experiment.plan.id) not in self.intakes:
            self.intakes[name] = Intake(experiment, queries.reading_states(db, name))
        return self.intakes[name]
