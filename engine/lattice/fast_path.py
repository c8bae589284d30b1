"""A quick answer for the usual case: exact ages, no ties, and every rig past the latest failure.

The daemon evaluates a test after every event, and building the corridor is most of that cost. In
the usual case the corridor is one path, and the graph of the test's states says where it stands.
Anything else, and the full account of any verdict, comes from `CorridorEvaluation`.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate

from engine.core.interface import (
    DecisionRules,
    Evaluation,
    Finding,
    Group,
    Outcome,
    Outlook,
    Progress,
    Trace,
)
from engine.core.null_law import NullLaw
from engine.core.simulator import BETTER, NOT_REJECTED, OPEN, WORSE
from engine.core.state_graph import Graph
from engine.lattice.evaluation import CorridorEvaluation, giving_up, hint, warning
from engine.lattice.outlook import Prospect, worse_p_value
from engine.lattice.side import Side

_FINDINGS = {
    OPEN: None,
    NOT_REJECTED: Finding("not_rejected"),
    BETTER: Finding("reject", "better"),
    WORSE: Finding("reject", "worse"),
}


class PathLookup:
    """One design's graph, with caches of what has been asked of it.

    An *order* has a byte for each failure so far: 0 for the baseline, and 1 for the candidate.
    """

    def __init__(self, sides: Sequence[Side], graph: Graph) -> None:
        self.sides, self._side = sides, sides[0]
        # Memory views, since they are indexed several times faster than numpy's arrays.
        self._following = [row.data for row in graph.following]
        self._verdict = graph.verdict.data
        self._progress = lru_cache(maxsize=8_192)(self._progress_at)
        self.outlook = lru_cache(maxsize=2_048)(self._outlook)

    def follow(self, order: bytes) -> tuple[int, Finding | None]:
        state, following = 0, self._following
        for group in order:
            if not (after := following[group][state]):  # an ended state has none after it
                break
            state = after
        return state, _FINDINGS[self._verdict[state]]

    def progress(self, order: bytes) -> Progress:
        """It depends only on the runs of baseline failures up to the last stage."""
        runs = order.removesuffix(b"\1").split(b"\1", self._side.r)
        return self._progress(*runs[: self._side.r])

    def _progress_at(self, *runs: bytes) -> Progress:
        side, stage, placements = self._side, len(runs), tuple(map(len, runs))
        *_, value = side.formula.along(list(accumulate(placements)))
        return Progress(stage, placements, side.formula.from_ticks(value), side.critical[stage - 1])

    def _to_stop(self, state: int, group: int) -> int | None:
        """How many failures in a row of that group would reject. None if they would not."""
        steps = 0
        while following := self._following[group][state]:
            state, steps = following, steps + 1
        rejection = BETTER if group == 0 else WORSE
        return steps if self._verdict[state] == rejection else None

    def _outlook(self, state: int, failed: tuple[int, int], short: str, long: str) -> Outlook:
        found = Prospect(
            self._to_stop(state, 0), candidate_failures_to_stop=self._to_stop(state, 1)
        )
        return Outlook(
            hint(found, short, long) + giving_up(self._side, failed, long), found.failures_to_stop
        )


def shortcut(paths: PathLookup, groups: Sequence[Group], rules: DecisionRules) -> Evaluation | None:
    """None unless it is the usual case."""
    baseline, candidate = groups[0].lives, groups[1].lives
    if not (baseline.is_exact and candidate.is_exact):
        return None
    last = max(baseline.last_failure, candidate.last_failure)
    if not (baseline.has_outlived(last) and candidate.has_outlived(last)):
        return None
    if rules.max_age is not None and max(last, baseline.oldest, candidate.oldest) >= rules.horizon:
        return None
    of_candidate = set(candidate.rough_failures)
    ages = sorted(baseline.rough_failures + candidate.rough_failures)
    order = bytes(map(of_candidate.__contains__, ages))
    if order.count(1) > len(candidate.rough_failures):  # a baseline failure ties with one
        return None
    return _FastEvaluation(paths, order, groups, rules)


class _FastEvaluation(Evaluation):
    def __init__(
        self, paths: PathLookup, order: bytes, groups: Sequence[Group], rules: DecisionRules
    ) -> None:
        self._paths, self._order, self._groups, self._rules = paths, order, groups, rules
        self._state, self.finding = paths.follow(order)
        self.is_steady = rules.max_age is None

    @property
    def _full(self) -> CorridorEvaluation:
        return CorridorEvaluation(self._paths.sides, self._groups, self._rules, ())

    def progress(self) -> Progress:
        return self._paths.progress(self._order)

    def outlook(self, oldest: Decimal) -> Outlook:
        if self._rules.max_age is not None and oldest >= self._rules.max_age:
            return self._full.outlook(oldest)
        failed = self._order.count(0), self._order.count(1)
        return self._paths.outlook(self._state, failed, self._groups[0].name, self._groups[1].name)

    def warning(self) -> str | None:
        side, *mirror = self._paths.sides
        before = self._order.rstrip(b"\0")  # up to the latest candidate failure
        p_value = worse_p_value(side.n1, side.n2, before.count(0), before.count(1))
        return None if mirror else warning(p_value, self._groups[0].name, self._groups[1].name)

    def outcome(self, law: NullLaw | None) -> Outcome | None:
        return self._full.outcome(law)

    def trace(self) -> Trace:
        return self._full.trace()
