"""The anytime-valid logrank test, as in the R package safestats.

At each failure age, the likelihood of who failed, given who was at risk, under a stated hazard
ratio over that under H0. The product is a martingale under H0, so by Ville's inequality it reaches
1 / alpha with probability at most alpha, however units are withdrawn.

`engine.risk_sets.sweeps` says how failures that are known only as intervals are put in order.

Ties follow Fisher's noncentral hypergeometric law. Two sides use the mean of the products for the
ratio and its inverse, and give up only when neither product can help the other to 1 / alpha, each
at its best. `size` is that without ties or withdrawals. It is exact while up to a million paths are
open and n1 n2 is up to 2,500, and otherwise comes from up to 100,000 runs.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from math import exp, lgamma, log, prod
from typing import Any

import numpy as np

from engine.core.arrays import Array
from engine.core.conditions import Endings, Observations
from engine.core.interface import (
    DecisionRules,
    Direction,
    Draw,
    Evaluation,
    Finding,
    Group,
    Progress,
    Section,
    Trace,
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
from engine.core.lives import NEVER, Bound
from engine.core.null_law import NO_LAW, NullLaw
from engine.core.request import Spec
from engine.core.shared_options import HAZARD_RATIO
from engine.core.simulator import BETTER, CANDIDATE_FAILED, OPEN, VERDICT, Simulator, StepSimulator
from engine.core.simulator import NOT_REJECTED as GIVEN_UP
from engine.core.stored_design import Size, StoredDesign, generator
from engine.errors import NeverRejectsError
from engine.risk_sets.simulated_steps import hypergeometric, simulated_steps
from engine.risk_sets.sweeps import ExtremeOrder, RiskSet, sweeps_of

_TOLERANCE = 1e-10
_EXACT_CELLS = 2_500
"""The most that n1 n2 can be for an exact size to be tried."""
_EXACT_PATHS = 1_000_000
_SIMULATED_STEPS = 40_000_000
_FIRST_LOG_ROW = 3
# Not scipy's: advice runs in the daemon's writer, which would stall while that is imported.
_lgamma_each = np.vectorize(lgamma, otypes=[float])


def _log_comb(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def _log_factor(ratio: float, a: int, b: int, of_a: int, of_b: int) -> float:
    """The log of the likelihood ratio at one age, where `of_a` fail of the a baseline units at
    risk, and `of_b` of the b candidates. Ties follow Fisher's noncentral hypergeometric law."""
    failed = of_a + of_b
    splits = range(max(failed - b, 0), min(failed, a) + 1)
    terms = [_log_comb(a, u) + _log_comb(b, failed - u) + u * log(ratio) for u in splits]
    total = largest = max(terms)
    if len(terms) > 1:
        total += log(sum(exp(term - largest) for term in terms))
    return of_a * log(ratio) + _log_comb(a + b, failed) - total


def _best_gain(ratio: float, a: Any, b: Any, log_gamma: Callable[[Any], Any] = lgamma) -> Any:
    """The most that the log can still gain: the shorter-lived group's units all fail next."""
    if ratio < 1:
        return _best_gain(1 / ratio, b, a, log_gamma)
    null = log_gamma(a + b + 1) - log_gamma(b + 1)
    return null - log_gamma(a + b / ratio + 1) + log_gamma(b / ratio + 1)


def _log_mean(logs: Sequence[Any]) -> Any:
    """The log of the mean of one or two e-values."""
    return np.logaddexp(*logs) - log(2) if len(logs) == 2 else logs[0]


class _LogrankSimulator(StepSimulator):
    """Its states end with each side's log likelihood ratio. Those that are judged together must
    all have had the same number of failures."""

    merges = False

    def __init__(self, design: "LogrankDesign") -> None:
        self.sizes, self._ratios = design.sizes, design.ratios
        self._goal, self._r = -log(design.alpha) - _TOLERANCE, design.rule["r"] or design.sizes[1]

    def start(self) -> Array:
        return np.zeros((_FIRST_LOG_ROW + len(self._ratios), 1))

    def judge(self, states: Array, group: Array) -> None:
        if not len(group):
            return
        a, b = self.on_test(states)
        baseline, logs = group == 0, states[_FIRST_LOG_ROW:]
        left, counts, best = a[0] + b[0], np.arange(a.min(), a.max() + 1), []
        for row, ratio in zip(logs, self._ratios, strict=True):
            row += baseline * log(ratio) + np.log(
                (left + 1) / (left + 1 + (ratio - 1) * (a + baseline))
            )
            best.append(row + _best_gain(ratio, counts, left - counts, _lgamma_each)[a - counts[0]])
        hopeless = (_log_mean(best) < self._goal) | (states[CANDIDATE_FAILED] >= self._r)
        otherwise = np.where(hopeless, GIVEN_UP, OPEN)
        states[VERDICT] = np.where(_log_mean(list(logs)) >= self._goal, BETTER, otherwise)

    def simulate_seen(self, seen: Observations, random: np.random.RandomState) -> Endings:
        if seen.is_exact or not seen.are_inspected_together:
            return super().simulate_seen(seen, random)
        steps = simulated_steps(seen, 0, 1, by_rig=False)
        runs = steps.end.shape[1]
        run, left = np.arange(runs), steps.units.repeat(runs, 1)
        logs, (rejected, age, stage) = np.zeros((len(self._ratios), runs)), np.zeros((3, runs))
        for step, ends in enumerate(steps.end):
            failed = steps.failed[:, step, run]
            left = left - steps.withdrawn[:, step, run]
            chances = hypergeometric(left[0], left[1], failed.sum(0))
            beyond = np.arange(len(chances))[:, None] - failed[0]
            left, best = left - failed, []
            for row, ratio in zip(logs, self._ratios, strict=True):
                row -= np.log((chances * np.exp((beyond * log(ratio)).clip(max=700))).sum(0))
                best.append(row + _best_gain(ratio, left[0], left[1], _lgamma_each))
            age[run] = ends[run]
            stage[run] += failed[1]
            rejected[run] = (_log_mean(list(logs)) >= self._goal) & (age[run] <= seen.horizon)
            goes_on = (rejected[run] == 0) & (_log_mean(best) >= self._goal)
            goes_on &= (stage[run] < self._r) & (age[run] <= seen.horizon)
            run, left, logs = run[goes_on], left[:, goes_on], logs[:, goes_on]
            if not len(run):
                break
        return seen.endings(rejected, seen.real_age(age))


def _size(simulator: _LogrankSimulator) -> Size:
    """The size without withdrawals or ties: exact where that is affordable, or else simulated."""
    exact = _exact_size(simulator) if prod(simulator.sizes) <= _EXACT_CELLS else None
    return _simulated_size(simulator) if exact is None else exact


def _exact_size(simulator: _LogrankSimulator) -> Size | None:
    """Follows every path that can still reject. None if there come to be too many.

    The likelihood ratio differs on each path, so paths do not merge into a table or a graph.
    """
    states, chance, rejected = simulator.start(), np.ones(1), 0.0
    while len(chance):
        if len(chance) > _EXACT_PATHS:
            return None
        left = simulator.on_test(states)
        group, source = left.nonzero()
        states, chance = states[:, source], (chance * left / left.sum(0))[group, source]
        verdict = simulator.step(states, group)[VERDICT]
        rejected += float(chance[verdict == BETTER].sum())
        states, chance = states.compress(verdict == OPEN, 1), chance[verdict == OPEN]
    return Size(rounded(rejected))


def _simulated_size(simulator: _LogrankSimulator) -> Size:
    runs = min(100_000, _SIMULATED_STEPS // sum(simulator.sizes))
    random, states, rejected = generator(), simulator.start().repeat(runs, 1), 0
    while open_runs := states.shape[1]:
        left = simulator.on_test(states)
        group = random.random_sample(open_runs) * left.sum(0) >= left[0]
        verdict = simulator.step(states, group)[VERDICT]
        rejected += int((verdict == BETTER).sum())
        states = states.compress(verdict == OPEN, 1)
    return Size.simulated(rejected, runs)


class LogrankDesign(StoredDesign):
    @property
    def ratios(self) -> list[float]:
        """The hazard ratio that each side bets on."""
        ratio = float(self.options.get(HAZARD_RATIO) or 1)
        return [ratio, 1 / ratio] if self.sides == 2 else [ratio]

    @classmethod
    def solve(cls, spec: Spec) -> tuple["LogrankDesign", NullLaw]:
        critical, own = [rounded(float(1 / spec.alpha))], {"r": spec.r or None}
        draft = cls.of(spec, critical, Size(0), **own)
        ratios = draft.ratios
        gains = [_best_gain(ratio, spec.n1, spec.n2) for ratio in ratios]
        if min(gains) < log(spec.sides / spec.alpha) - _TOLERANCE:
            raise NeverRejectsError(
                f"with n1 = {spec.n1} baseline and n2 = {spec.n2} candidate units, logrank against "
                f"a hazard ratio of {ratios[0]:g} can never reject at alpha = "
                f"{float(spec.alpha):g}: use more units, or a higher hazard_ratio"
            )
        return cls.of(spec, critical, _size(_LogrankSimulator(draft)), **own), NO_LAW

    def evaluate(
        self, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> Evaluation:
        return LogrankEvaluation(self, groups, rules)

    def simulator(self, decide: str) -> Simulator:
        return _LogrankSimulator(self)

    def describe(self, names: Sequence[str]) -> list[Section]:
        n1, n2 = self.sizes
        r = self.rule["r"]
        claim = (
            "either group lasts longer"
            if self.sides == 2
            else f"{names[1]} lasts longer than {names[0]}"
        )
        return [
            Section(f"logrank, n1 = {n1}, n2 = {n2}{f', r = {r}' if r else ''}"),
            Section(
                f"To show that {claim}, the likelihood ratio for a hazard ratio of "
                f"{self.ratios[0]:g} must reach {self.critical[0]:g}. The size below is for a test "
                "without withdrawals or ties. With them it is still at most alpha."
            ),
        ]


class _LikelihoodRatio:
    """The log of the likelihood ratio for each side, along one order of the failures."""

    def __init__(self, order: ExtremeOrder, ratios: Sequence[float]) -> None:
        self.order, self._ratios = order, ratios
        self.logs = [0.0] * len(ratios)

    def take(self, steps: Iterable[RiskSet]) -> None:
        for at_risk, failed in steps:
            factors = (_log_factor(ratio, *at_risk, *failed) for ratio in self._ratios)
            self.logs = [value + factor for value, factor in zip(self.logs, factors, strict=True)]

    def best(self, side: int, since: Bound) -> float:
        """The highest that one side's log can still get."""
        gain = _best_gain(self._ratios[side], *self.order.still_at_risk(since))
        return self.logs[side] + float(gain)


class LogrankEvaluation(IntervalEvaluation):
    def __init__(
        self, design: LogrankDesign, groups: Sequence[Group], rules: DecisionRules
    ) -> None:
        self._design, self._decision_rules = design, rules
        super().__init__(groups, [group.lives.each() for group in groups], rules)

    def _verdict(self, samples: Samples) -> tuple[Finding | None, list[float], list[int]]:
        """The verdict, with each side's least log and each group's failures up to it.

        It rejects only if the order least in favour of that does. It gives up only if the order
        most in favour cannot reject.
        """
        design = self._design
        sweeps = sweeps_of(samples, self._decision_rules, suspects=range(design.sides))
        lives = [life for group in samples for life in group]
        known_to = min((life.earliest for life in lives if life.state != "ended"), default=NEVER)
        goal, most = -log(design.alpha) - _TOLERANCE, design.rule["r"] or len(lives)
        # Candidates that fail early lower the first side's product, and raise the second's.
        early_groups = (1, 0) if any(sweep.overlaps for sweep in sweeps) else (1,)
        products = [
            _LikelihoodRatio(ExtremeOrder(samples, sweeps, g), design.ratios) for g in early_groups
        ]
        candidates_early, baseline_early = products[0], products[-1]
        # For each side, the order that is least in favour of rejecting, and the one that is most.
        lowest = [candidates_early, baseline_early][: design.sides]
        highest = [baseline_early, candidates_early][: design.sides]

        def logs(extremes: Sequence[_LikelihoodRatio]) -> list[float]:
            return [product.logs[side] for side, product in enumerate(extremes)]

        self._seen: list[tuple[float, float]] = [(0, 1)]
        counted = list(takewhile(lambda sweep: sweep.is_complete(known_to), sweeps))
        failed, might_have_rejected = [0, 0], False
        for sweep in counted:
            for product in products:
                product.take(product.order.before(sweep))
            is_open = lowest[0].order.failed[1] < most
            might_have_rejected |= _log_mean(logs(highest)) >= goal
            for product in products:
                product.take(product.order.at(sweep))
            failed = [failed[0] + sweep.failed[0], failed[1] + sweep.failed[1]]
            least = logs(lowest)
            self._seen.append((sum(failed), ratio_from_log(_log_mean(least))))
            if is_open and _log_mean(least) >= goal:
                direction: Direction = "better" if least[0] == max(least) else "worse"
                return Finding("reject", direction), least, failed
            might_have_rejected |= _log_mean(logs(highest)) >= goal
            if failed[1] >= most:
                break

        since = min([known_to, *(Bound(sweep.start) for sweep in sweeps[len(counted) :])])

        def is_hopeless(extremes: Sequence[_LikelihoodRatio]) -> bool:
            best = [product.best(side, since) for side, product in enumerate(extremes)]
            return bool(extremes[0].order.failed[1] >= most or _log_mean(best) < goal)

        finding = None
        if is_hopeless(lowest) and (might_have_rejected or is_hopeless(highest)):
            finding = INCONCLUSIVE if might_have_rejected else NOT_REJECTED
        return finding, logs(lowest), failed

    def judge(self, samples: Samples) -> Judgement:
        design = self._design
        finding, logs, failed = self._verdict(samples)
        value = rounded(ratio_from_log(_log_mean(logs)))
        claim = " lasts longer than ".join(
            self.names if finding == Finding("reject", "worse") else self.names[::-1]
        )
        if design.sides == 2 and not (finding and finding.direction):
            claim = "either group lasts longer"
        words = "the order in which the units had failed was enough to show it"
        if not finding:
            words = f"more failures are needed to show that {claim}"
        p_value = 1 / value if finding and finding.direction else None
        progress = Progress(failed[1], (), value, design.critical[0])
        return Judgement(finding, progress, claim, words, lambda _: p_value, {"statistic": value})

    def trace(self) -> Trace:
        self.judge(self.samples)  # `_seen` may be left from judging an earlier moment
        goal, last = 1 / self._design.alpha, max(self._seen[-1][0] * 1.2, 10)
        return Trace(
            "Failures",
            self._seen,
            [(0, goal), (last, goal)],
            name="Likelihood ratio",
            is_ratio=True,
        )
