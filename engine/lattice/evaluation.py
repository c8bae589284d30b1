"""A lattice test's evidence, behind the interface that all tests share.

`engine.lattice.verdict` decides. This adds the planned removals before it, and the words after it.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate
from typing import Any

from engine.core.interface import (
    DecisionRules,
    Draw,
    Evaluation,
    Group,
    Outcome,
    Outlook,
    Progress,
    Trace,
    plural,
)
from engine.core.null_law import NullLaw
from engine.lattice.outlook import Prospect, doing_worse, progress, prospect
from engine.lattice.removals import thin
from engine.lattice.side import Side
from engine.lattice.verdict import Evidence


class CorridorEvaluation(Evaluation):
    def __init__(
        self,
        sides: Sequence[Side],
        groups: Sequence[Group],
        rules: DecisionRules,
        drawn: Sequence[Draw],
    ) -> None:
        first, second = groups
        self._baseline_name, self._candidate_name = first.name, second.name
        baseline, candidate = first.lives, second.lives
        self._side = sides[0]
        if removals := self._side.removals:
            candidate, self.draws, self.due_draw = thin(second.units(), removals, drawn)
        self._lives = baseline, candidate
        self._failed = len(baseline.failures), len(candidate.failures)
        self._evidence = Evidence(sides, baseline.known(), candidate.known(), rules)
        self.finding = self._evidence.finding

    def outcome(self, law: NullLaw | None) -> Outcome | None:
        if (found := self._evidence.outcome(law)) is None:
            return None
        verdict, is_worse = found.finding.verdict, found.finding.direction == "worse"
        short, long = self._baseline_name, self._candidate_name
        if is_worse:
            short, long = long, short
        claim = f"{long} lasts longer than {short}"
        if verdict != "reject" and len(self._evidence.views) == 2:
            claim = "either group lasts longer"
        others = f"only {found.stage - 1}" if found.stage > 1 else "none"
        grounds = (
            f"{plural(sum(found.placements), 'unit')} of {short} had failed while {others} of "
            f"{long} had"
        )
        details = {}
        if self._side.formula.one_look and verdict == "reject":
            formula = self._evidence.sides[1 if is_worse else 0].formula
            *_, least = formula.along(list(accumulate(found.placements)))
            details = {"statistic": formula.from_ticks(least)}
        return replace(found, claim=claim, grounds=grounds, details=details)

    def progress(self) -> Progress:
        return progress(self._evidence)

    def trace(self) -> Trace:
        side, formula = self._side, self._side.formula
        counts, critical = list(accumulate(self.progress().placements)), side.critical
        values = list(formula.along(counts))
        if formula.one_look:
            stages = range(1, len(counts) + 1)
            values = [next(formula.along(counts[:k])) for k in stages]
            critical = critical[-1:] * side.r
        return Trace(
            f"Stage (failure of {self._candidate_name})",
            list(enumerate(map(formula.from_ticks, values), 1)),
            [(stage, bound) for stage, bound in enumerate(critical, 1) if bound is not None],
            [(stage, low) for stage, low in enumerate(formula.floors[:-1]) if low >= 0],
            name="Least that it can come to" if formula.one_look else "Statistic",
        )

    def outlook(self, oldest: Decimal) -> Outlook:
        found = prospect(self._evidence, *self._lives, oldest)
        names = {"baseline": self._baseline_name, "candidate": self._candidate_name}
        awaited = tuple(names[role] for role in found.awaited_roles)
        if found.awaited_age is None and self.due_draw is None and self._draw_waits():
            why = (
                f"the draw waits for the other units of {self._candidate_name} to be seen to "
                "outlive it"
            )
            return Outlook(why, found.failures_to_stop)
        return Outlook(
            hint(found, self._baseline_name, self._candidate_name)
            + giving_up(self._side, self._failed, self._candidate_name),
            found.failures_to_stop,
            found.awaited_age,
            awaited,
        )

    def _draw_waits(self) -> bool:
        """Whether a candidate failure that calls for removals has not had its draw yet."""
        due = self._side.removals[:-1][: len(self._evidence.candidate.failures)]
        return sum(map(bool, due)) > len(self.draws)

    def warning(self) -> str | None:
        if len(self._evidence.views) == 2 or self._side.removals:
            return None
        return warning(doing_worse(self._evidence), self._baseline_name, self._candidate_name)

    def complete(self, law: NullLaw | None) -> dict[str, Any] | None:
        if not (law and self._side.formula.one_look):
            return None
        results = []
        for view, tails in zip(self._evidence.views, law.sides, strict=True):
            formula, (fewest, most) = view.side.formula, view.window.corridor
            (*_, least), (*_, greatest) = formula.along(fewest), formula.along(most)
            if least != greatest:
                return None
            results.append((view.side.p_value(fewest, tails), formula.from_ticks(least)))
        p_value, statistic = min(results)
        return {"statistic": statistic, "p_value": min(1.0, len(results) * p_value)}


def hint(found: Prospect, baseline: str, candidate: str) -> str:
    ways = [
        (found.failures_to_stop, baseline, candidate),
        (found.candidate_failures_to_stop, candidate, baseline),
    ]
    if not (open_ways := [(n, short, long) for n, short, long in ways if n is not None]):
        return f"the verdict needs more failures, and those of {baseline} alone cannot give it"
    needed, short, long = min(open_ways, key=lambda way: way[0])
    if not needed:
        return f"the gain is certain, and the stop is held for the next failure of {long}"
    more = plural(needed, "more failure")
    return f"{more} of {short} before the next of {long} would stop the test"


def giving_up(side: Side, failed: tuple[int, int], candidate: str) -> str:
    """A clause to follow `hint`, if the rule can give up early. `failed` is by group."""
    baseline_failed, candidate_failed = failed
    floors = side.formula.floors[candidate_failed:]
    more = next((k for k, floor in enumerate(floors) if baseline_failed <= floor), 0)
    if not more:
        return ""
    return f", and {more} more of {candidate} first would end it with no gain shown"


def warning(p_value: float | None, baseline: str, candidate: str) -> str | None:
    if p_value is None:
        return None
    return (
        f"{candidate} is failing clearly sooner than {baseline} (p = {p_value:.2g}, "
        "as a hint only); this one-sided test cannot give that verdict."
    )
