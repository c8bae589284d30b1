"""The rule for deciding: stop when every path in the corridor has the same verdict.

That verdict is the one the complete data would give, so stopping early leaves the size as it is.
On one rig with exact ages this is the anticipative rule of Balakrishnan, Gouet, López and Sanz
(2013), applied between candidate failures as well as at them.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from engine.corridor import Corridor, Ties, placements, possibly_before, surely_before
from engine.designs import Design
from engine.lives import NEVER, START, Bound, Lives

Verdict = Literal["reject", "not_rejected", "inconclusive"]
Timing = Literal["anticipative", "y-failure"]


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    stage: int
    """The candidate failure that has just come or is awaited: the paper's stopping time."""
    age: Decimal
    """The age by which the verdict was certain."""
    placements: tuple[int, ...]
    """Where the order is in doubt, those of the path least favourable to the verdict."""
    causes: tuple[str, ...] = ()
    """For `inconclusive`, what hides the order: "ties", "inspections" or "withdrawals"."""


@dataclass(frozen=True)
class Progress:
    """The test on the failures reported so far, taken at their stated ages."""

    stage: int
    placements: tuple[int, ...]
    statistic: float
    critical: float | None


class Evidence:
    """A design and the lives of its two groups, as they stand. Make a new one when they change."""

    def __init__(
        self,
        design: Design,
        baseline: Lives,
        candidate: Lives,
        ties: Ties = "conservative",
        timing: Timing = "anticipative",
    ) -> None:
        self._design, self._ties, self._timing = design, ties, timing
        self._baseline, self._candidate = baseline, candidate
        self._candidate_latest = candidate.latest().first(design.r)
        self.corridor = Corridor(
            surely_before(baseline.latest(), candidate.earliest().first(design.r), ties),
            possibly_before(baseline.earliest(), self._candidate_latest),
        )

    def verdict(self) -> Verdict | None:
        """The verdict, or None while the test must go on."""
        design = self._design
        if design.must_reject(self.corridor):
            return "reject" if self._released(design.must_reject) else None
        if not design.may_reject(self.corridor):
            return "not_rejected" if self._released(None) else None
        hope = self._narrowest()
        return "inconclusive" if design.may_reject(hope) and not design.must_reject(hope) else None

    def outcome(self) -> Outcome | None:
        """The verdict, with the stage and age at which it became certain."""
        match self.verdict():
            case "reject":
                return self._rejection()
            case "not_rejected":
                return self._non_rejection()
            case "inconclusive":
                return self._deadlock()
        return None

    def progress(self) -> Progress:
        design, baseline, candidate = self._design, self._baseline, self._candidate
        failed = candidate.failures
        just_failed = bool(failed) and (
            not baseline.failures or baseline.failures[-1] <= failed[-1]
        )
        stage = min(design.r, len(failed) + (0 if just_failed else 1))
        counts = surely_before(baseline.latest(), self._candidate_latest[:stage], self._ties)
        value = design.values(counts)[-1]
        return Progress(stage, placements(counts), value, design.critical[stage - 1])

    def _as_of(self, moment: Bound) -> Corridor:
        """The corridor, had the test been watched only up to `moment`."""
        failed = bisect_right(self._baseline.failures, moment)
        stages = bisect_right(self._candidate_latest, moment)
        return Corridor(
            [min(count, failed) for count in self.corridor.fewest],
            [*self.corridor.most[:stages], *[self._design.n1] * (self._design.r - stages)],
        )

    def _narrowest(self) -> Corridor:
        """Each edge as far in as more data can bring it. The two may well have crossed."""
        baseline, candidate, r = self._baseline, self._candidate, self._design.r
        return Corridor(
            surely_before(
                baseline.latest_at_best(), candidate.earliest_at_best().first(r), self._ties
            ),
            possibly_before(baseline.earliest_at_best(), candidate.latest_at_best().first(r)),
        )

    def _released(self, settled: Callable[[Corridor], bool] | None) -> bool:
        """Algorithm A.3 rejects only at a candidate failure, and otherwise waits for the r-th."""
        if self._timing == "anticipative" or not self._candidate.running:
            return True
        failed = self._candidate.failures
        if len(failed) >= self._design.r:
            return True
        return bool(settled and failed and settled(self._as_of(failed[-1])))

    def _first_moment(self, settled: Callable[[Corridor], bool], looks: Sequence[Bound]) -> Bound:
        """The first of the `looks` that settles it or, failing those, the first failure."""
        everything = sorted([START, *self._baseline.failures, *self._candidate.failures])
        moments = looks if looks and settled(self._as_of(looks[-1])) else everything
        return moments[bisect_left(moments, True, key=lambda m: settled(self._as_of(m)))]

    def _rejection(self) -> Outcome:
        design = self._design
        looks = self._candidate.failures if self._timing == "y-failure" else []
        moment = self._first_moment(design.must_reject, looks)
        fewest, most = self._as_of(moment)

        def certain_at(stage: int) -> bool:
            return design.must_reject(Corridor([min(c, fewest[stage - 1]) for c in fewest], most))

        stage = 1 + bisect_left(range(1, design.r), True, key=certain_at)
        return Outcome("reject", stage, moment.age, placements(fewest[:stage]))

    def _non_rejection(self) -> Outcome:
        design = self._design
        failed = self._candidate.failures[: design.r]
        looks = failed[-1:] if self._timing == "y-failure" else []
        moment = self._first_moment(lambda corridor: not design.may_reject(corridor), looks)
        stage = bisect_right(failed, moment)
        return Outcome("not_rejected", stage, moment.age, placements(self.corridor.most[:stage]))

    def _deadlock(self) -> Outcome:
        ended = self._baseline.ended + self._candidate.ended
        present = {
            "ties": self._ties == "conservative"
            and not set(self._baseline.failures).isdisjoint(self._candidate.failures),
            "inspections": any(life.earliest != life.latest != NEVER for life in ended),
            "withdrawals": any(life.latest == NEVER for life in ended),
        }
        age = max((life.earliest if life.latest == NEVER else life.latest).age for life in ended)
        stage = self.progress().stage
        causes = tuple(cause for cause, found in present.items() if found)
        return Outcome("inconclusive", stage, age, placements(self.corridor.fewest[:stage]), causes)
