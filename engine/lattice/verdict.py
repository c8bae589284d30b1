"""The rule for deciding: stop when every path in the corridor has the same verdict.

That verdict is the one the complete data would give, so stopping early leaves the size as it is.
On one rig with exact ages this is the anticipative rule of Balakrishnan, Gouet, López and Sanz
(2013), applied between candidate failures as well as at them.

This is the only way to a verdict that allows for ties, intervals and rigs that are behind, so it is
the definition against which `engine.lattice.simulator` and `engine.lattice.fast_path` are tested.

In these cases the search is conservative. That can delay a decision or leave it `inconclusive`, but
cannot make it wrong.

- `maximal` and `weighted-maximal` are not monotone, so every path between the corridor's edges is
  searched. Some of them cannot occur, as when one unit with a wide interval would have to be in two
  places.
- With two sides, a rejection waits until the other side cannot have been certain first, and each
  side's corridor is judged on its own.
- `inconclusive` is declared only when each verdict is out of reach on its own terms, which for
  `maximal` and for two sides can be later than necessary.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from engine.core.interface import DecisionRules, Direction, Finding, Outcome
from engine.core.lives import NEVER, START, Bound, Known, causes_of_doubt, last_word
from engine.core.null_law import NullLaw
from engine.lattice.corridor import Corridor, TieOrder, Window, placements
from engine.lattice.side import Side

_DIRECTIONS: tuple[Direction, ...] = ("better", "worse")


class SideView:
    """The evidence as one side of the test sees it."""

    def __init__(
        self, side: Side, first: Known, second: Known, ties: TieOrder, rules: DecisionRules
    ):
        self.side, self.first, self.second = side, first, second
        self.ties, self._rules = ties, rules
        self.window = Window(
            (first.earliest, first.latest),
            (second.earliest, second.latest),
            side.r,
            ties,
            rules.horizon,
        )
        self.must_reject = side.must_reject(self.window.corridor)
        self.may_reject = side.may_reject(self.window.corridor)

    @cached_property
    def narrowest(self) -> Corridor:
        """The corridor with each edge as far in as more data can bring it. They may have crossed.

        If even this has no verdict, no news can ever give one, and the test is inconclusive.
        """
        first, second = ((g.earliest_at_best, g.latest_at_best) for g in (self.first, self.second))
        return Window(first, second, self.side.r, self.ties, self._rules.horizon).corridor

    @cached_property
    def certain_at(self) -> Bound:
        """The moment at which this side's verdict became certain. It must be certain by now."""
        side = self.side

        def settled(corridor: Corridor) -> bool:
            return side.must_reject(corridor) if self.must_reject else not side.may_reject(corridor)

        def first(moments: Sequence[Bound]) -> Bound:
            at = bisect_left(moments, True, key=lambda m: settled(self.window.as_of(m)))
            return moments[at] if at < len(moments) else NEVER

        return min(first([START]), first(self.first.failures), first(self.second.failures))

    @cached_property
    def announced_at(self) -> Bound | None:
        """When the verdict is given, or None if not yet.

        With "y-failure" timing (the paper's Algorithm A.3), a rejection waits for the next
        candidate failure, and any other verdict for the r-th.
        """
        if self._rules.timing == "anticipative":
            return self.certain_at
        failures, horizon = self.second.failures, self._rules.horizon
        look = bisect_left(failures, self.certain_at)
        if not self.must_reject:
            look = max(look, self.side.r - 1)
        if look < len(failures) and failures[look] <= horizon:
            return failures[look]
        return None if self.second.open.before(Bound(horizon.age, True)) else self.certain_at

    def may_precede(self, moment: Bound) -> bool:
        """Whether, on some path, this side was already sure to reject by `moment`."""
        failed = self.first.earliest.up_to(moment)
        fewest, most = self.window.corridor
        return self.side.must_reject(Corridor([min(count, failed) for count in most], fewest))


class Evidence:
    """A design's sides and what is known of its groups. Make a new one when that changes."""

    def __init__(
        self, sides: Sequence[Side], baseline: Known, candidate: Known, rules: DecisionRules
    ) -> None:
        self.sides, self.baseline, self.candidate, self.rules = sides, baseline, candidate, rules
        ordered = rules.ties == "baseline-first"
        self.views = [
            SideView(sides[0], baseline, candidate, "first" if ordered else "either", rules)
        ]
        for side in sides[1:]:
            self.views.append(
                SideView(side, candidate, baseline, "second" if ordered else "either", rules)
            )

    @cached_property
    def finding(self) -> Finding | None:
        """The verdict, or None while the test must go on."""
        views = self.views
        if rejecting := [view for view in views if view.must_reject]:
            return self._rejecting(rejecting)
        if not any(view.may_reject for view in views):
            due = all(view.announced_at is not None for view in views)
            return Finding("not_rejected") if due else None
        # It is open. It goes on if more news could make either verdict certain.
        if any(view.side.must_reject(view.narrowest) for view in views):
            return None
        stuck = any(view.side.may_reject(view.narrowest) for view in views)
        return Finding("inconclusive") if stuck else None

    def _rejecting(self, rejecting: Sequence[SideView]) -> Finding | None:
        """On the rare path where both sides reject, the one that is certain first counts."""
        for view in rejecting:
            others = (other for other in self.views if other is not view)
            if not any(other.may_precede(view.certain_at) for other in others):
                direction = _DIRECTIONS[self.views.index(view)]
                return None if view.announced_at is None else Finding("reject", direction)
        moment = min(view.certain_at for view in rejecting)
        more_to_come = self.baseline.open.up_to(moment) or self.candidate.open.up_to(moment)
        return None if more_to_come else Finding("inconclusive")

    def outcome(self, law: NullLaw | None = None) -> Outcome | None:
        """The verdict in full. It has a p-value only if `law` is given."""
        match self.finding:
            case None:
                return None
            case Finding("reject", direction):
                return self._rejection(self.finding, _DIRECTIONS.index(direction), law)
            case Finding("not_rejected"):
                return self._non_rejection(self.finding, law)
        return self._inconclusive(self.finding)

    def _rejection(self, finding: Finding, index: int, law: NullLaw | None) -> Outcome:
        view = self.views[index]
        side, moment = view.side, view.announced_at or view.certain_at
        fewest, most = view.window.as_of(moment)

        def certain_at(stage: int) -> bool:
            return side.must_reject(Corridor([min(c, fewest[stage - 1]) for c in fewest], most))

        stage = 1 + bisect_left(range(1, side.r), True, key=certain_at)
        p_value = None
        if law and (side.formula.monotone or fewest[: stage - 1] == most[: stage - 1]):
            p_value = self._p_value([side.p_value(fewest, law.sides[index])])
        return Outcome(finding, stage, moment.age, placements(fewest[:stage]), p_value)

    def _non_rejection(self, finding: Finding, law: NullLaw | None) -> Outcome:
        moment = max(view.announced_at or view.certain_at for view in self.views)
        corridors = [view.window.as_of(moment) for view in self.views]
        p_value = None
        # A rule that gives up early puts its non-rejections in no order, so they have no p-value.
        ranked = not self.views[0].side.formula.floors
        if law and ranked and all(fewest == most for fewest, most in corridors):
            paths = zip(self.sides, corridors, law.sides, strict=True)
            p_value = self._p_value([side.p_value(c.most, tails) for side, c, tails in paths])
        most = corridors[0].most[: bisect_right(self.candidate.failures, moment)]
        return Outcome(finding, len(most), moment.age, placements(most), p_value)

    def _p_value(self, one_sided: Sequence[float]) -> float:
        return min(1.0, len(self.views) * min(one_sided))

    def _inconclusive(self, finding: Finding) -> Outcome:
        baseline, candidate, rules = self.baseline, self.candidate, self.rules
        ended = [*baseline.ended, *candidate.ended]
        causes = causes_of_doubt([baseline.ended, candidate.ended], rules.ties == "conservative")
        age = max(map(last_word, ended), default=START).age
        if rules.max_age is not None:
            unlimited = Evidence(self.sides, baseline, candidate, replace(rules, max_age=None))
            if unlimited.finding != finding or age > rules.max_age:
                causes, age = ("max_age",), rules.max_age
        fewest = self.views[0].window.corridor.fewest
        seen = fewest[: bisect_right(candidate.failures, Bound(age)) + 1]
        return Outcome(finding, len(seen), age, placements(seen), None, causes)
