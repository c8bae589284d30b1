"""Experiments folded from their logs, and kept for the next message."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from engine.core.null_law import NullLaw
from monitor.common import checks
from monitor.common.errors import IsolatedError
from monitor.common.shares import ALL, Share
from monitor.fold.experiment import FOLDED_KINDS, Experiment
from monitor.fold.restating import LawSource
from monitor.readings.intake import Intake
from monitor.recording.refusal_quota import RefusalQuota
from monitor.store import queries
from monitor.store.folding import folded
from monitor.store.transaction import Transaction

_EXPERIMENTS_KEPT = 20_000
_NULL_LAWS_KEPT = 8


def load(db: Connection, name: str) -> Experiment | None:
    """Fold an experiment from its log. Raises `IsolatedError` if that cannot be done."""
    if not checks.is_id(name) or not queries.exists(db, name):
        return None
    with _blamed_on(name):
        experiment = folded(queries.entries(db, name, FOLDED_KINDS))
        experiment.resume(queries.waiting_heartbeats(db, name))
    return experiment


def stored_law(db: Connection, digest: str) -> NullLaw | None:
    data = queries.law(db, digest)
    return NullLaw.from_bytes(data) if data else None


def law_source(db: Connection, experiment: Experiment) -> LawSource:
    return partial(stored_law, db, experiment.plan_entry["law"])


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """Any error but the database's own comes from what is stored of this one experiment."""
    try:
        yield
    except SQLAlchemyError:
        raise
    except Exception as error:
        raise IsolatedError(name, error) from error


@dataclass
class Cache:
    """The least recently used come first. Any of them can be read from the database again."""

    experiments: OrderedDict[str, Experiment] = field(default_factory=OrderedDict)
    intakes: dict[str, Intake] = field(default_factory=dict)
    laws: dict[str, NullLaw | None] = field(default_factory=dict)
    turn: int = -1
    """The number of the last transaction that it has seen. A jump means another writer's work."""
    share: Share = ALL
    is_told_of_changes: bool = False
    """Whether other writers list the experiments that they change, as daemons on Postgres do. If
    not, any write of theirs empties the cache."""
    refusals: RefusalQuota = field(default_factory=RefusalQuota)
    isolated: dict[str, Exception] = field(default_factory=dict)
    """The experiments that are set aside until the daemon restarts, each with the cause."""

    def begin(self, transaction: Transaction) -> list[str]:
        """Forget what other writers have changed, and give the names that they have listed."""
        changed = []
        if transaction.turn != self.turn + 1:
            changed = list(filter(self.share.holds, queries.handed_over(transaction.db)))
            transaction.caught_up(changed)
            self.forget(changed if self.is_told_of_changes else list(self.experiments))
        surplus = max(len(self.experiments) - _EXPERIMENTS_KEPT, 0)
        self.forget(list(islice(self.experiments, surplus)))
        return changed

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self.experiments.pop(name, None)
            self.intakes.pop(name, None)

    def find(self, db: Connection, name: str) -> Experiment | None:
        if name not in self.experiments:
            if (experiment := load(db, name)) is None:
                return None
            self.experiments[name] = experiment
        self.experiments.move_to_end(name)
        return self.experiments[name]

    def law(self, db: Connection, digest: str) -> NullLaw | None:
        if digest not in self.laws:
            self.laws[digest] = stored_law(db, digest)
            if len(self.laws) > _NULL_LAWS_KEPT:
                oldest = next(iter(self.laws))
                del self.laws[oldest]
        return self.laws[digest]

    def intake(self, db: Connection, experiment: Experiment) -> Intake:
        if (name := experiment.plan.id) not in self.intakes:
            with _blamed_on(name):
                stored = queries.reading_states(db, name), queries.reading_history(db, name)
                self.intakes[name] = Intake(experiment, *stored)
        return self.intakes[name]
