"""The K-group tests that have one statistic.

The size is exact while the recursion takes up to 1.5 million steps, and otherwise comes from
400,000 runs with the seed 20130101. `size_error` is then 3.1 standard errors, and a critical value
is taken only if it fits with that margin added.

While counts are uncertain, each one's range is taken on its own, though they share a threshold.
That can delay a decision, but cannot make it wrong.
"""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from engine.core import simulator as verdicts
from engine.core.interface import DecisionRules, Draw, Evaluation, Finding, Group, Progress, Section
from engine.core.judging import (
    INCONCLUSIVE,
    NOT_REJECTED,
    IntervalEvaluation,
    Judgement,
    Samples,
    rounded,
)
from engine.core.null_law import NullLaw, Tail
from engine.core.request import Spec
from engine.core.shared_options import QUANTILE
from engine.core.simulator import Simulator
from engine.core.stored_design import Size, StoredDesign, most_hits
from engine.errors import NeverRejectsError
from engine.groups import boxes
from engine.groups.scores import RUNS, SCORES, Box, Score
from engine.groups.simulator import GroupsSimulator

_KEPT_VALUES = 20_000


def never_rejects(spec: Spec) -> NeverRejectsError:
    return NeverRejectsError(
        f"with {', '.join(map(str, spec.sizes))} units, {spec.statistic} can never reject at alpha "
        f"= {float(spec.alpha):g}: use more units, or another quantile"
    )


def shown(value: Fraction) -> float:
    return int(value) if value.denominator == 1 else rounded(float(value))


class GroupsDesign(StoredDesign):
    @cached_property
    def score(self) -> Score:
        return SCORES[self.statistic](self.sizes, self.options[QUANTILE])

    @classmethod
    def solve(cls, spec: Spec) -> tuple["GroupsDesign", NullLaw]:
        score = SCORES[spec.statistic](spec.sizes, spec.options[QUANTILE])
        if not score.rank:
            raise never_rejects(spec)
        exact = score.exact_law()
        law = exact or score.simulated_law()
        values, total = sorted(law, reverse=True), law.total()
        from_top = list(accumulate(law[value] for value in values))
        allowed = spec.alpha * total if exact else most_hits(RUNS, spec.alpha)
        fitting = bisect_right(from_top, allowed)
        if not fitting:
            raise never_rejects(spec)
        least, hits = values[fitting - 1], from_top[fitting - 1]
        size = Size(hits / total) if exact else Size.simulated(hits, RUNS)
        design = cls.of(spec, [shown(score.statistic(least))], size, rank=score.rank, score=least)
        # Where there are very many values, p-values round up to those that are kept.
        stride = 1 + len(values) // _KEPT_VALUES
        kept = sorted({*range(len(values) - 1, -1, -stride), fitting - 1}, reverse=True)
        tail = Tail(
            np.array([values[k] for k in kept], float),
            np.array([from_top[k] / total for k in kept]),
        )
        return design, NullLaw(((tail,),))

    def claim(self, names: Sequence[str]) -> str:
        if not self.score.falls:
            return "the groups differ"
        if self.statistic == "chakraborti-desu":
            return f"the candidates together last longer than {names[0]}"
        return f"life rises in the order {', '.join(names)}"

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return _GroupsEvaluation(self, groups, rules)

    def simulator(self, decide: str) -> Simulator:
        def verdict(box: Box) -> int:
            least, greatest = self.score.span(box)
            if least >= self.rule["score"]:
                return verdicts.BETTER
            return verdicts.NOT_REJECTED if greatest < self.rule["score"] else verdicts.OPEN

        return GroupsSimulator(
            self.score, verdict, lambda v: self.score.of(list(v)) >= self.rule["score"]
        )

    def describe(self, names: Sequence[str]) -> list[Section]:
        beyond = "below" if self.score.falls else "above"
        return [
            *super().describe(names),
            Section(
                f"To show that {self.claim(names)}, the statistic must be {self.critical[0]:g} or "
                f"{beyond} at {boxes.threshold(self.score, names[0])}."
            ),
        ]


class _GroupsEvaluation(IntervalEvaluation):
    def __init__(self, design: GroupsDesign, groups: Sequence[Group], rules: DecisionRules) -> None:
        self._design = design
        super().__init__(groups, [group.lives.each() for group in groups], rules)

    def judge(self, samples: Samples) -> Judgement:
        design, score = self._design, self._design.score
        box, final, failures = boxes.counts(score, samples)
        least, greatest = score.span(box)
        finding = INCONCLUSIVE if final else None
        if least >= design.rule["score"]:
            finding = Finding("reject", "better" if score.falls else None)
        elif greatest < design.rule["score"]:
            finding = NOT_REJECTED
        value = shown(score.statistic(greatest if finding == NOT_REJECTED else least))
        counted = {self.names[g]: low for g, (low, _) in zip(score.counted, box, strict=True)}
        threshold = boxes.threshold(score, self.names[0])
        words = f"the verdict comes by {threshold}, of which {failures} have come"
        if finding:
            before = ", ".join(f"{name} {low}" for name, low in counted.items())
            words = f"the failures that came before {threshold} ({before}) were enough to show it"

        def p_value(law: NullLaw | None) -> float | None:
            known = finding != NOT_REJECTED or least == greatest
            return (
                min(1.0, law.sides[0][0].at(least) + design.size_error) if law and known else None
            )

        progress = Progress(failures, tuple(counted.values()), value, design.critical[0])
        details = {"statistic": value, "counts": counted}
        return Judgement(finding, progress, design.claim(self.names), words, p_value, details)

    def complete(self, law: NullLaw | None) -> dict[str, Any] | None:
        least, greatest = self._design.score.span(
            boxes.counts(self._design.score, self.samples).box
        )
        if least != greatest:
            return None
        return {"statistic": self.now.progress.statistic, "p_value": self.now.p_value(law)}
