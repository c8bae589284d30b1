"""The simulator that a test gets if it has none of its own: it asks the live rule, run by run."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from math import isinf

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Endings, Observations, Seen
from engine.core.interface import DecisionRules, Draw, Group, Outcome, Procedure
from engine.core.judging import life_as_of
from engine.core.lives import Bound, Life, Lives, last_word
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
            rules = replace(rules, max_age=Decimal(seen.horizon))
        rejected, stage, age = np.zeros((3, len(seen.groups[0].latest)))
        for run in range(len(age)):
            groups = [_group(f"group {k}", own, run) for k, own in enumerate(seen.groups, 1)]
            outcome = self._outcome(groups, rules, random)
            rejected[run] = outcome.finding.verdict == "reject"
            if states := outcome.details.get("candidates"):
                shown = [state["state"] != "out" for state in states.values()]
                rejected[run] = np.mean(shown)
            stage[run], age[run] = outcome.stage, outcome.age
        return seen.endings(rejected, age)._replace(stage=stage)

    def _outcome(
        self, groups: Sequence[Group], rules: DecisionRules, random: np.random.RandomState
    ) -> Outcome:
        draws: list[Draw] = []
        while due := (evaluation := self._test.evaluate(groups, rules, draws)).due_draw:
            drawn = random.permutation(due.among)[: due.size].tolist()
            draws.append(Draw(due.stage, due.age, tuple(drawn)))
        outcome = evaluation.outcome(None)
        assert outcome, "a test must have a verdict once every unit has ended"
        if outcome.finding.verdict != "inconclusive":
            return outcome

        # Such an outcome has the age of the last data, but a live test would have stopped sooner.
        def had_stopped(moment: Bound) -> bool:
            then = [group.mapped(partial(life_as_of, moment=moment)) for group in groups]
            return self._test.evaluate(then, rules, draws).finding is not None

        moments = sorted({last_word(life) for group in groups for life in group.lives.each()})
        return replace(outcome, age=moments[bisect_left(moments[:-1], True, key=had_stopped)].age)


def _group(name: str, seen: Seen, run: int) -> Group:
    rigs = seen.rig.tolist()
    lives, units = Lives({rig: rigs.count(rig) for rig in set(rigs)}), {}
    spans = zip(seen.earliest[run].tolist(), seen.latest[run].tolist(), rigs, strict=True)
    for number, (earliest, latest, rig) in enumerate(spans, 1):
        start = Bound(Decimal(earliest), earliest < latest)
        life = Life.withdrawn(start) if isinf(latest) else Life.failed(Decimal(latest), start)
        lives.replace(rig, None, life)
        units[str(number)] = life
    return Group(name, lives, units.copy)
