"""Slivka's (1970) test: which candidates outlast the baseline?

A candidate wins if few of its units fail before the baseline's k-th. The cuts hold the chance of
any false winner within alpha, whichever of the others really are better. With unequal groups, each
cut has the same level on its own.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from engine.core import precedences
from engine.core import simulator as verdicts
from engine.core.arrays import Array
from engine.core.interface import DecisionRules, Draw, Evaluation, Finding, Group, Progress, Section
from engine.core.judging import INCONCLUSIVE, NOT_REJECTED, IntervalEvaluation, Judgement, Samples
from engine.core.null_law import NO_LAW, NullLaw
from engine.core.request import Spec
from engine.core.shared_options import QUANTILE
from engine.core.simulator import Simulator
from engine.core.stored_design import Size, StoredDesign
from engine.groups import boxes
from engine.groups.design import never_rejects
from engine.groups.scores import Box, Score
from engine.groups.simulator import GroupsSimulator


class _CandidateLevels(Score):
    """The null law of each candidate's count, and of all of them together."""

    @cached_property
    def levels(self) -> list[list[Fraction]]:
        """For each candidate and count, the chance of no more failures than that."""
        n1 = self.sizes[0]
        return [[*precedences.chances(n1, n, self.rank), Fraction(1)] for n in self.sizes[1:]]

    def cuts(self, level: Fraction) -> list[int]:
        """For each candidate, the most failures with which it wins. -1 if it cannot win."""
        return [bisect_right(levels, level) - 1 for levels in self.levels]

    def error(self, level: Fraction) -> Fraction:
        """The chance under H0 that some candidate wins."""
        losing: Array = np.ones(1, dtype=np.object_)
        for size, cut in zip(self.sizes[1:], self.cuts(level), strict=True):
            ways = [comb(size, count) if count > cut else 0 for count in range(size + 1)]
            losing = np.convolve(losing, np.array(ways, dtype=np.object_))
        weights, others = self.weights(), self.units - self.sizes[0]
        every = sum(weight * comb(others, total) for total, weight in enumerate(weights))
        return 1 - Fraction(losing.dot(np.array(weights, dtype=np.object_)), every)


class SlivkaDesign(StoredDesign):
    @cached_property
    def candidates(self) -> _CandidateLevels:
        return _CandidateLevels(self.sizes, self.options[QUANTILE])

    @classmethod
    def solve(cls, spec: Spec) -> tuple["SlivkaDesign", NullLaw]:
        candidates = _CandidateLevels(spec.sizes, spec.options[QUANTILE])
        levels = sorted(
            {level for own in candidates.levels for level in own if level <= spec.alpha}
        )
        # Up to alpha / (K - 1) every level fits, by Bonferroni's inequality.
        sure = bisect_right(levels, spec.alpha / len(candidates.levels))
        fitting = bisect_left(
            levels, True, sure, key=lambda level: candidates.error(level) > spec.alpha
        )
        if not fitting:
            raise never_rejects(spec)
        critical = [None if cut < 0 else cut for cut in candidates.cuts(levels[fitting - 1])]
        size = Size(float(candidates.error(levels[fitting - 1])))
        return cls.of(spec, critical, size, rank=candidates.rank), NO_LAW

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return _SlivkaEvaluation(self, groups, rules)

    @property
    def cuts(self) -> list[int]:
        return [-1 if cut is None else int(cut) for cut in self.critical]

    def simulator(self, decide: str) -> Simulator:
        def verdict(box: Box) -> int:
            each = list(zip(box, self.cuts, strict=True))
            if any(least <= cut < most for (least, most), cut in each):
                return verdicts.OPEN
            has_winner = any(most <= cut for (_, most), cut in each)
            return verdicts.BETTER if has_winner else verdicts.NOT_REJECTED

        return GroupsSimulator(self.candidates, verdict, lambda v: (self.cuts >= v.T).any(1))

    def describe(self, names: Sequence[str]) -> list[Section]:
        before = boxes.threshold(self.candidates, names[0])
        rows = list(zip(names[1:], self.sizes[1:], self.critical, strict=True))
        return [
            *super().describe(names),
            Section(
                f"A candidate wins if few of its units fail before {before}:",
                ["Candidate", "Units", "Wins at or below"],
                rows,
            ),
        ]


class _SlivkaEvaluation(IntervalEvaluation):
    def __init__(self, design: SlivkaDesign, groups: Sequence[Group], rules: DecisionRules) -> None:
        self._design = design
        super().__init__(groups, [group.lives.each() for group in groups], rules)

    def judge(self, samples: Samples) -> Judgement:
        """The list of winners is part of the verdict, so it waits for each candidate."""
        candidates = self._design.candidates
        baseline, *names = self.names
        box, final, failures = boxes.counts(candidates, samples)
        cuts = self._design.cuts
        each = list(zip(names, box, cuts, strict=True))
        winners = tuple(name for name, (_, most), cut in each if most <= cut)
        undecided = [name for name, (least, most), cut in each if least <= cut < most]
        finding = None
        if final or not undecided:
            if winners:
                finding = Finding("reject", "better", winners)
            else:
                finding = INCONCLUSIVE if undecided else NOT_REJECTED
        threshold, claim = (
            boxes.threshold(candidates, baseline),
            f"any candidate lasts longer than {baseline}",
        )
        words = (
            f"{', '.join(undecided)} can still win at {threshold}, of which {failures} have come"
        )
        if finding and winners:
            verb = "last longer than" if len(winners) > 1 else "lasts longer than"
            claim = f"{' and '.join(winners)} {verb} {baseline}"
            few = ", ".join(f"{most} of {name}" for name, (_, most), _ in each if name in winners)
            words = f"at most {few} had failed before {threshold}"

        def p_value(_: NullLaw | None) -> float | None:
            if not winners and any(least < most for least, most in box):
                return None
            pairs = zip(candidates.levels, box, strict=True)
            return float(candidates.error(min(levels[most] for levels, (_, most) in pairs)))

        counted = {name: least for name, (least, _), _ in each}
        progress = Progress(failures, tuple(counted.values()), min(counted.values()), max(cuts))
        details = {"winners": list(winners), "undecided": undecided, "counts": counted}
        return Judgement(finding, progress, claim, words, p_value, details)

    def complete(self, law: NullLaw | None) -> dict[str, Any] | None:
        if any(
            least < most for least, most in boxes.counts(self._design.candidates, self.samples).box
        ):
            return None
        return {"statistic": self.now.progress.statistic, "p_value": self.now.p_value(law)}
