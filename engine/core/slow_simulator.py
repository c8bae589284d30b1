"""The simulator that a test gets if it has none of its own: it asks the live rule, run by run."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from math import isinf

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Endings, Observations, SeenSoFar
from engine.core.interface import DecisionRules, Draw, Group, Outcome, Procedure
from engine.core.lives import Bound, Life, Lives
from engine.core.simulator import Simulator


class SlowSimulator(Simulator):
    is_slow = True

    def __init__(
        self, test: Procedure, sizes: tuple[int, ...], rules: DecisionRules | None = None
    ) -> None:
        self._test, self.sizes, self._rules = test, sizes, rules or DecisionRules()

    @property
    def runs(self) -> int:
        return max(100, 20_000 // sum(self.sizes))

    def simulate(self, lives: Sequence[Array], random: np.random.RandomState) -> Endings:
        return self.simulate_seen(Observations.exactly(lives), random)

    def simulate_seen(self, seen: Observations, random: np.random.RandomState) -> Endings:
        rules = self._rules
        if not isinf(seen.horizon):
            rules = replace(rules, max_age=Decimal(f"{seen.horizon:.8g}"))
        rejected, stage, real = np.zeros((3, len(seen.groups[0].latest)))
        for run in range(len(real)):
            one = seen.where(np.array([run]))
            outcome, draws = self._outcome(_groups_as_of(one, np.inf), rules, random)
            rejected[run], stage[run] = outcome.finding.verdict == "reject", outcome.stage
            if states := outcome.details.get("candidates"):
                rejected[run] = np.mean([state["state"] != "out" for state in states.values()])
            # An inconclusive outcome has the age of the last data, not that of the stop.
            if outcome.finding.verdict == "inconclusive" or not seen.are_inspected_together:
                real[run] = self._stopped_at(one, rules, draws)
            else:
                real[run] = one.real_age(np.array(float(outcome.age)))
        return seen.endings(rejected, real)._replace(stage=stage)

    def _outcome(
        self, groups: Sequence[Group], rules: DecisionRules, random: np.random.RandomState
    ) -> tuple[Outcome, list[Draw]]:
        draws: list[Draw] = []
        while due := (evaluation := self._test.evaluate(groups, rules, draws)).due_draw:
            drawn = random.permutation(due.among)[: due.size].tolist()
            draws.append(Draw(due.stage, due.age, tuple(drawn)))
        outcome = evaluation.outcome(None)
        assert outcome, "a test must have a verdict once every unit has ended"
        return outcome, draws

    def _stopped_at(self, one: Observations, rules: DecisionRules, draws: Sequence[Draw]) -> float:
        def had_stopped(now: float) -> bool:
            return self._test.evaluate(_groups_as_of(one, now), rules, draws).finding is not None

        moments: list[float] = one.moments()[0].tolist()
        return moments[bisect_left(moments[:-1], True, key=had_stopped)]


def _groups_as_of(one: Observations, now: float) -> list[Group]:
    return [_group(f"group {k}", own) for k, own in enumerate(one.as_of(np.array([now])), 1)]


def _exactly(age: float) -> Decimal:
    """Without a float's last digits, or inspections that coincide on two calendars would not."""
    return Decimal(f"{age:.12g}")


def _group(name: str, so_far: SeenSoFar) -> Group:
    seen, rigs = so_far.seen, so_far.seen.rig.tolist()
    lives, units = Lives({rig: rigs.count(rig) for rig in set(rigs)}), {}
    columns = (own[0].tolist() for own in (seen.earliest, seen.latest, so_far.is_running))
    for number, (rig, earliest, latest, is_running) in enumerate(
        zip(rigs, *columns, strict=True), 1
    ):
        start = Bound(_exactly(earliest), earliest < latest)
        life = Life.withdrawn(start) if isinf(latest) else Life.failed(_exactly(latest), start)
        units[str(number)] = Life.running(start) if is_running else life
        lives.replace(rig, None, units[str(number)])
    return Group(name, lives, units.copy)
