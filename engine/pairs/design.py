"""A paired test's constant, and its verdict while differences are known only as intervals.

Both statistics rise with each difference. So the lowest and the highest differences that are still
possible settle the test. That stops it while the longer-lived unit of a pair is still running, and
it includes Miller's early acceptance.

Each constant is the least, in thousandths, that keeps the size within alpha. The size is exact up
to 20 pairs, and beyond that comes from 100,000 runs, with a margin of 3.1 standard errors.

The likelihood ratio of `signed-rank-lr` is (2B / (1 + B))^n n! / product(neg_i + B pos_i). B is 1 /
`hazard_ratio`, and neg_i and pos_i count the negative and positive differences that are at least as
large in size as the i-th.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Context, Decimal
from fractions import Fraction
from functools import cached_property, partial
from math import ceil
from typing import NamedTuple

from engine.core.interface import (
    DecisionRules,
    Draw,
    Evaluation,
    Finding,
    Group,
    Progress,
    Section,
    Trace,
    plural,
)
from engine.core.judging import (
    INCONCLUSIVE,
    NOT_REJECTED,
    IntervalEvaluation,
    Judgement,
    Samples,
    ratio_from_log,
    rounded,
)
from engine.core.lives import NEVER, Bound, Life
from engine.core.null_law import NO_LAW, NullLaw
from engine.core.request import Spec
from engine.core.simulator import Simulator
from engine.core.stored_design import Size, StoredDesign, most_hits
from engine.errors import NeverRejectsError, TooLargeError
from engine.pairs import walks
from engine.pairs.barriers import Barrier
from engine.pairs.simulator import PairsSimulator

_GRID = 1_000
"""Constants are whole numbers of thousandths."""
_EXACT = Context(prec=1_000)


class PairsDesign(StoredDesign):
    @cached_property
    def barrier(self) -> Barrier:
        alpha, constant = (Fraction(str(number)) for number in (self.alpha, self.rule["constant"]))
        return Barrier(self.statistic, self.sizes[0], alpha, self.sides, self.options, constant)

    @classmethod
    def solve(cls, spec: Spec) -> tuple["PairsDesign", NullLaw]:
        """With the least constant that keeps the size within alpha."""
        base = Barrier(spec.statistic, spec.n1, spec.alpha, spec.sides, spec.options, Fraction(1))
        exact = spec.n1 <= walks.EXACT_PAIRS
        if exact:
            spending = partial(walks.exact_spending, list(base.walk.of_all(spec.n1)))
            allowed = spec.alpha
        else:
            spending = partial(walks.simulated_spending, walks.simulated_values(base.walk, spec.n1))
            allowed = Fraction(most_hits(walks.RUNS, spec.alpha), walks.RUNS)
        known: dict[tuple[float | None, ...], list[Fraction]] = {}

        def tried(step: int) -> tuple[Barrier, list[Fraction]]:
            barrier = replace(base, constant=Fraction(step, _GRID))
            if barrier.critical not in known:
                known[barrier.critical] = spending(barrier.exits)
            return barrier, known[barrier.critical]

        steps = range(ceil(base.highest * _GRID))
        first = _GRID + 1 if base.is_ratio else 0

        def fits(step: int) -> bool:
            _, spent = tried(step)
            return spent[-1] <= allowed

        barrier, spent = tried(bisect_left(steps, True, first, key=fits))
        if allowed <= 0 and not base.is_ratio:
            raise TooLargeError(
                f"beyond {walks.EXACT_PAIRS} pairs the size is simulated, which cannot show an "
                f"alpha as small as {float(spec.alpha):g}"
            )
        if not any(barrier.critical):
            raise NeverRejectsError(
                f"with {plural(spec.n1, 'pair')}, {spec.statistic} can never reject at alpha = "
                f"{float(spec.alpha):g}: use more pairs, or raise alpha"
            )
        hits = int(spent[-1] * walks.RUNS)
        size = Size(float(spent[-1])) if exact else Size.simulated(hits, walks.RUNS)
        own = {"constant": float(barrier.constant), "spent": list(map(float, spent))}
        accepts = {"accept_at": rounded(barrier.acceptance)} if base.is_ratio else {}
        return cls.of(spec, barrier.critical, size, **own, **accepts), NO_LAW

    def claim(self, names: Sequence[str], worse: bool = False) -> str:
        return " lasts longer than ".join(names if worse else names[::-1])

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return _PairsEvaluation(self, groups, rules)

    def simulator(self, decide: str) -> Simulator:
        return PairsSimulator(self.barrier)

    def describe(self, names: Sequence[str]) -> list[Section]:
        constant = self.rule["constant"]
        rule = {
            "signed-rank-linear": f"the signed-rank sum must pass {constant:g} n",
            "signed-rank-sqrt": f"the signed-rank sum must pass {constant:g} standard deviations",
            "signed-rank-lr": f"the likelihood ratio must reach {constant:g} before it falls to "
            f"{self.barrier.acceptance:.4g}",
        }[self.statistic]
        either = ", or as far the other way" if self.sides == 2 else ""
        stages = enumerate(zip(self.critical, self.rule["spent"], strict=True), 1)
        rows = [(n, least, f"{spent:.6f}") for n, (least, spent) in stages if least]
        return [
            Section(f"{self.statistic}, {plural(self.sizes[0], 'pair')}"),
            Section(
                f"To show that {self.claim(names)}, {rule}{either}:",
                ["Pairs", "Rejects at or above", "Alpha spent"],
                rows,
            ),
        ]


class _Edge(NamedTuple):
    """The statistic after each pair, at one extreme, and where it first leaves the barriers."""

    values: list[float]
    stage: int
    side: int
    """1 above, -1 below, 0 if it never does."""


def _lowest(short: Bound, long: Bound, rounding: Decimal) -> tuple[Decimal, int, bool]:
    """The lowest that `long` less `short` can be, as a key that sorts differences by their size.

    The key is the size; then -1, 0 or 1 for just under it, exactly it or just over it; and then
    whether the difference is negative. A zero counts as negative, and a negative difference ranks
    above a positive one of the same size, so that ties never help a rejection.

    The difference of two rounded ages is less than one step of `rounding` from the true one.
    """
    if short == NEVER:
        return NEVER.age, 0, True
    if rounding:
        long = Bound(_EXACT.subtract(long.age, rounding), True)
    difference = _EXACT.subtract(long.age, short.age)
    negative = difference < 0 or (difference == 0 and not long.past)
    return difference.copy_abs(), -long.past if negative else int(long.past), negative


def _narrowest(life: Life) -> Life:
    """Its ends as far as more news can move them, which for an open life is past each other."""
    return life if life.state == "ended" else Life(life.latest, life.earliest, life.state)


class _PairsEvaluation(IntervalEvaluation):
    def __init__(self, design: PairsDesign, groups: Sequence[Group], rules: DecisionRules) -> None:
        self._design, self._barrier = design, design.barrier
        self._rounding = rules.resolution or Decimal(0)
        super().__init__(groups, [list(group.units().values()) for group in groups], rules)

    def _edge(self, shorts: Iterable[Life], longs: Iterable[Life], sign: int) -> _Edge:
        barrier, values = self._barrier, []
        ranked: list[tuple[Decimal, int, bool]] = []
        for short, long in zip(shorts, longs, strict=True):
            insort(ranked, _lowest(short.latest, long.earliest, self._rounding))
            values.append(
                barrier.walk.of([-sign if negative else sign for _, _, negative in ranked])
            )
        for n, value in enumerate(values, 1):
            if side := barrier.high(n, value) - barrier.low(n, value):
                return _Edge(values, n, side)
        return _Edge(values, len(values), 0)

    def _edges(self, baseline: Sequence[Life], candidate: Sequence[Life]) -> tuple[_Edge, _Edge]:
        return self._edge(baseline, candidate, 1), self._edge(candidate, baseline, -1)

    def _finding(self, lower: _Edge, upper: _Edge) -> Finding | None:
        """The edges may have crossed, as those of the narrowest lives do. That is safe, because
        each comparison here can change only one way as the edges close in."""
        barrier = self._barrier
        if lower.side == 1:
            return Finding("reject", "better")
        if barrier.sides == 1:
            return NOT_REJECTED if upper.side != 1 else None
        if upper.side == -1:
            return Finding("reject", "worse")
        reached = (
            barrier.low(n, low) or barrier.high(n, high)
            for n, (low, high) in enumerate(zip(lower.values, upper.values, strict=True), 1)
        )
        return None if any(reached) else NOT_REJECTED

    def judge(self, samples: Samples) -> Judgement:
        design = self._design
        baseline, candidate = samples
        lower, upper = self._edges(baseline, candidate)
        finding = self._finding(lower, upper)
        if not finding:
            closest = self._edges(list(map(_narrowest, baseline)), list(map(_narrowest, candidate)))
            if not self._finding(*closest):  # so no more news can settle it
                finding = INCONCLUSIVE
        ends = (x.state == y.state == "ended" for x, y in zip(baseline, candidate, strict=True))
        stage = next((n for n, ended in enumerate(ends) if not ended), len(baseline))
        rejected, worse = bool(finding and finding.direction), finding == Finding("reject", "worse")
        edge = upper if worse or finding == NOT_REJECTED else lower
        if rejected or (finding == NOT_REJECTED and edge.side):
            stage = edge.stage
        value = edge.values[stage - 1] if stage else 0
        if self._barrier.is_ratio:
            value = rounded(ratio_from_log(value))
        claim = design.claim(self.names, worse)
        if design.sides == 2 and not rejected:
            claim = "either group lasts longer"
        words = f"the first {plural(stage, 'pair')} leant far enough that way"
        if not finding:
            words = f"more pairs are needed, and {stage} of {len(baseline)} are complete"
        p_value = design.rule["spent"][stage - 1] + design.size_error if rejected else None
        progress = Progress(stage, (), value, design.critical[stage - 1] if stage else None)
        return Judgement(finding, progress, claim, words, lambda _: p_value, {"statistic": value})

    def trace(self) -> Trace:
        barrier = self._barrier
        lower, upper = self._edges(*self.samples)
        rejects = [(n, bound) for n, bound in enumerate(barrier.critical, 1) if bound is not None]
        edge = upper if self.finding in (NOT_REJECTED, Finding("reject", "worse")) else lower
        values = list(enumerate(edge.values[: self.now.progress.stage], 1))
        if barrier.is_ratio:
            ratios = [(n, ratio_from_log(value)) for n, value in values]
            low = [(n, barrier.acceptance) for n in (1, barrier.pairs)]
            return Trace("Pairs", ratios, rejects, low, name="Likelihood ratio", is_ratio=True)
        worse = [(n, -bound) for n, bound in rejects] if barrier.sides == 2 else []
        return Trace(
            "Pairs", [(0, 0), *values], rejects, worse, "Shown to be worse", "Signed-rank sum"
        )

    def moments(self) -> Iterator[Bound]:
        """Also when a running unit's lead over its partner passes another pair's difference."""
        yield from super().moments()
        failed = [
            [life.latest.age for life in pair if life.latest != NEVER]
            for pair in zip(*self.samples, strict=True)
        ]
        gaps = {_EXACT.subtract(max(ages), min(ages)) for ages in failed if len(ages) == 2}
        if self._rounding:
            gaps = {_EXACT.add(gap, k * self._rounding) for gap in gaps for k in range(4)}
        last = max(super().moments())
        sums = (Bound(_EXACT.add(min(ages), gap)) for ages in failed if ages for gap in gaps)
        yield from (moment for moment in sums if moment < last)
