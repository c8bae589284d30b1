"""The simulator that a test gets if it has none of its own: it asks the live rule, run by run."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from engine.core.arrays import Array
from engine.core.interface import DecisionRules, Group, Procedure
from engine.core.lives import Life, Lives
from engine.core.simulator import Endings, Simulator


class SlowSimulator(Simulator):
    is_slow = True

    def __init__(self, test: Procedure, sizes: tuple[int, ...]) -> None:
        self._test, self.sizes = test, sizes

    @property
    def runs(self) -> int:
        return max(100, 20_000 // sum(self.sizes))

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        ended = Endings(*np.zeros((4, len(lives[0]))))
        for run, ages in enumerate(zip(*lives, strict=True)):
            groups = [_failed_at(f"group {k}", own) for k, own in enumerate(ages, 1)]
            outcome = self._test.evaluate(groups, DecisionRules(), ()).outcome(None)
            assert outcome, "a test must have a verdict once every unit has failed"
            age = float(outcome.age)
            ended.rejected[run] = outcome.finding.verdict == "reject"
            ended.stage[run] = outcome.stage
            ended.age[run] = age
            ended.destroyed[run] = sum((own <= age).sum() for own in ages)
        return ended


def _failed_at(name: str, ages: Array) -> Group:
    units = {str(k): Life.failed(Decimal(age)) for k, age in enumerate(ages.tolist(), 1)}
    return Group(name, Lives.of(units.values()), units.copy)
