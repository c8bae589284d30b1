"""The result of checking a log."""

from dataclasses import dataclass, field
from typing import TypedDict

from monitor.fold.wording import plural
from monitor.store.chain import GENESIS


class Problem(TypedDict):
    entry: int | None
    experiment: str | None
    problem: str


class OutdatedStop(TypedDict):
    entry: int | None
    experiment: str
    warning: str


@dataclass
class Verification:
    entries: int = 0
    experiments: int = 0
    decisions: int = 0
    head: str = GENESIS
    problems: list[Problem] = field(default_factory=list)
    warnings: list[OutdatedStop] = field(default_factory=list)
    """About stops that are in order, but that today's rules would not make."""
    signers: list[str] = field(default_factory=list)
    """The fingerprints of the keys of the checkpoints that were used."""

    @property
    def summary(self) -> str:
        return (
            f"{self.entries:,} entries are chained, and {plural(self.decisions, 'decision')} in "
            f"{plural(self.experiments, 'experiment')} recomputed from the events."
        )

    def add(self, entry: int | None, experiment: str | None, problem: str) -> None:
        self.problems.append({"entry": entry, "experiment": experiment, "problem": problem})
