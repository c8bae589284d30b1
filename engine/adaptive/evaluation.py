"""The adaptive test on what is known now: each claim's course, and the verdict that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from itertools import accumulate
from typing import Any

from msgspec import Struct

from engine.adaptive.claims import Claim, Course, course_of, steps_of
from engine.adaptive.evidence import CERTAIN
from engine.adaptive.first_version import FirstCourse
from engine.core.interface import (
    CandidateState,
    DecisionRules,
    Evaluation,
    Finding,
    Group,
    Outcome,
    Outlook,
    Progress,
    Prospect,
    Trace,
    plural,
)
from engine.core.judging import NOT_REJECTED, rounded
from engine.core.lives import NEVER, START, Bound
from engine.core.null_law import NullLaw
from engine.risk_sets.steps import LONG, SHORT

_ORDER_UNSEEN = "The inspections or the rounding leave the order of some failures unknown"
_EARLY_AGES_UNSEEN = (
    "Some units were not new when first watched, and any like them that had already failed are "
    "missing. A group with many early failures may therefore look better than it is."
)


class _Run(Struct, frozen=True):
    claim: Claim
    course: Course
    evidence: float

    def failures(self, group: int) -> int:
        return self.course.failed[SHORT if group == self.claim.short else LONG]


def _leading(runs: Sequence[_Run]) -> _Run:
    """Of one candidate's claims: the first to be shown, or else the one with most evidence."""
    if len(runs) == 1:
        return runs[0]
    if shown := [run for run in runs if run.course.is_shown]:
        return min(shown, key=lambda run: run.course.age)
    if still_open := [run for run in runs if run.course.is_shown is None]:
        return max(still_open, key=lambda run: run.course.evidence)
    return max(runs, key=lambda run: run.course.age)


def _state(runs: Sequence[_Run]) -> CandidateState:
    run = _leading(runs)
    if run.course.is_shown:
        return CandidateState("worse" if run.claim.short else "better", run.course.age, 1.0)
    if run.course.is_shown is None:
        return CandidateState("running", None, run.evidence)
    return CandidateState("out", max(run.course.age for run in runs), run.evidence)


class AdaptiveEvaluation(Evaluation):
    def __init__(
        self,
        claims: Sequence[Claim],
        groups: Sequence[Group],
        by_rig: bool,
        rules: DecisionRules,
        assumed: Bound = START,
    ) -> None:
        """Running units are taken to have reached `assumed`."""
        self._claims, self._groups, self._by_rig, self._rules = claims, groups, by_rig, rules
        self._runs: dict[str, list[_Run]] = {group.name: [] for group in groups[1:]}
        self._later: dict[Bound, AdaptiveEvaluation] = {}
        self.is_steady = True
        follow = FirstCourse if rules.adaptive_version == 1 else course_of
        for claim in claims:
            steps = steps_of(groups[claim.short], groups[claim.long], by_rig, rules, LONG, assumed)
            course = follow(claim.strategy, steps, rules.horizon)
            evidence = 1.0 if course.is_shown else rounded(course.evidence / CERTAIN)
            self._runs[groups[claim.candidate].name].append(_Run(claim, course, evidence))
            self.is_steady &= course.is_steady
        self._states = {name: _state(runs) for name, runs in self._runs.items()}
        self.finding, self._main = self._finding(), self._main_run()

    def _named(self, state: str) -> list[str]:
        return [name for name, own in self._states.items() if own.state == state]

    def _finding(self) -> Finding | None:
        if self._named("running"):
            return None
        if winners := self._named("better"):
            return Finding("reject", "better", tuple(winners) if len(self._states) > 1 else ())
        return Finding("reject", "worse") if self._named("worse") else NOT_REJECTED

    def _main_run(self) -> _Run:
        """The claim that the statistic and the words are about."""
        runs = [_leading(own) for own in self._runs.values()]
        if len(runs) == 1:
            return runs[0]
        if still_open := [run for run in runs if run.course.is_shown is None]:
            return max(still_open, key=lambda run: run.course.evidence)
        return max(runs, key=lambda run: (run.course.is_shown, not run.claim.short, run.course.age))

    def _claim_in_words(self, claim: Claim) -> str:
        return f"{self._groups[claim.long].name} lasts longer than {self._groups[claim.short].name}"

    def candidates(self) -> dict[str, CandidateState]:
        return self._states if len(self._states) > 1 else {}

    def progress(self) -> Progress:
        run = self._main
        return Progress(run.failures(run.claim.candidate), (), run.evidence, 1.0)

    def outcome(self, law: NullLaw | None) -> Outcome | None:
        if self.finding is None:
            return None
        progress = self.progress()
        details: dict[str, Any] = {"statistic": progress.statistic}
        if states := self.candidates():
            details["winners"] = list(self.finding.winners)
            details["candidates"] = {name: state._asdict() for name, state in states.items()}
        return Outcome(
            finding=self.finding,
            stage=progress.stage,
            age=max(state.age or Decimal(0) for state in self._states.values()),
            placements=(),
            claim=self._shown(),
            grounds=self._grounds(),
            details=details,
        )

    def _shown(self) -> str:
        """What was shown, or could not be."""
        baseline, *others = (group.name for group in self._groups)
        parts = []
        if better := self._named("better"):
            verb = "lasts" if len(better) == 1 else "last"
            parts.append(f"{' and '.join(better)} {verb} longer than {baseline}")
        if worse := self._named("worse"):
            parts.append(f"{baseline} lasts longer than {' and '.join(worse)}")
        if parts:
            return ", and ".join(parts)
        if len(self._claims) > len(others):
            return "the groups differ in life"
        return f"{' or '.join(others)} lasts longer than {baseline}"

    def _grounds(self) -> str:
        how = ", at the last look," if self._main.course.is_timed_out else ""
        return f"the order in which the units had failed was{how} enough to show it"

    def _caught_up(self, oldest: Decimal) -> "AdaptiveEvaluation":
        """As it would be if the units that are behind caught up without a failure."""
        if self.is_steady:
            return self
        last = (own[-1].age for group in self._groups if (own := group.lives.failures))
        reached = Bound(min(max([oldest, *last]), self._rules.horizon.age), True)
        if all(group.lives.youngest >= reached for group in self._groups):
            return self
        if reached not in self._later:
            self._later[reached] = AdaptiveEvaluation(
                self._claims, self._groups, self._by_rig, self._rules, reached
            )
        return self._later[reached]

    def outlook(self, oldest: Decimal) -> Outlook:
        later = self._caught_up(oldest)
        if outcome := later.outcome(None):
            awaited = self._groups[0].name, *self._named("running")
            return Outlook(awaited_age=outcome.age, awaited_groups=awaited)
        return later._hint

    @cached_property
    def _hint(self) -> Outlook:
        run = self._main
        short, long = self._groups[run.claim.short].name, self._groups[run.claim.long].name
        claim = self._claim_in_words(run.claim)
        if (needed := run.course.failures_to_show()) is None:
            return Outlook(f"it will take many more failures to show that {claim}")
        more = f"{needed} more {'failure' if needed == 1 else 'failures'} of {short}"
        return Outlook(
            f"{more}, with none of {long}, could show that {claim}",
            needed if len(self._named("running")) == 1 else None,
        )

    def prospect(self) -> Prospect | None:
        return self._caught_up(START.age)._main.course.prospect()

    def caveats(self) -> list[str]:
        runs = [_leading(own) for own in self._runs.values()]
        found = [sentence for run in runs for sentence in self._cost_of_inspections(run)]
        has_used_units = any(any(group.entries.values()) for group in self._groups)
        if has_used_units:
            found.append(_EARLY_AGES_UNSEEN)
        has_a_look = self._rules.max_age is not None and self._rules.adaptive_version > 1
        if has_a_look and any(run.course.forgoes_last_look for run in runs):
            cause = "Some units were not new" if has_used_units else _ORDER_UNSEEN
            found.append(
                f"{cause}, so this test has no last look at max_age. That makes it likelier to "
                "miss a real gain."
            )
        return found

    def _cost_of_inspections(self, run: _Run) -> Iterator[str]:
        reordered = run.course.reordered
        if not reordered:
            return
        short, long = self._groups[run.claim.short], self._groups[run.claim.long]
        so_far = replace(self._rules, max_age=run.course.age)
        steps = steps_of(short, long, self._by_rig, so_far, SHORT)
        at_best = Course(run.claim.strategy, steps, NEVER).evidence / CERTAIN
        if at_best > run.course.evidence / CERTAIN:
            yield (
                f"The groups were not inspected together, so {plural(reordered, 'failure')} had to "
                f"be put in the order that is worst for {long.name}. So the evidence is "
                f"{run.course.evidence / CERTAIN:.2g}, where the best order would give "
                f"{at_best:.2g}."
            )

    def trace(self) -> Trace:
        runs = [run for own in self._runs.values() for run in own]
        lines = {self._line_name(run.claim): self._line(run) for run in runs}
        end = max(points[-1][0] for points in lines.values())
        floor = runs[0].claim.strategy.floor / CERTAIN
        (name, values), *more = lines.items()
        return Trace(
            "Age",
            values,
            [(0, 1), (end, 1)],
            [(0, floor), (end, floor)],
            name=name,
            is_ratio=True,
            more=dict(more),
        )

    def _line_name(self, claim: Claim) -> str:
        name = self._groups[claim.candidate].name
        return f"Evidence {'against' if claim.short else 'for'} {name}"

    def _line(self, run: _Run) -> list[tuple[float, float]]:
        """The corners of its evidence against age. One that has given up ends at the floor."""
        course, strategy = run.course, run.claim.strategy
        values = [max(evidence, strategy.floor) / CERTAIN for evidence in course.history]
        points = [(0.0, values[0])]
        ages = accumulate((float(step.end) for step in course.steps), max)
        for age, value in dict(zip(ages, values[1:], strict=True)).items():  # the last at each age
            points += [(age, points[-1][1]), (age, value)]
        now = course.age
        if course.is_shown is None:
            pair = self._groups[run.claim.short], self._groups[run.claim.long]
            youngest = min(group.lives.youngest for group in pair)
            now = now if youngest == NEVER else max(now, youngest.age)
        points.append((float(now), points[-1][1]))
        return [*points, (float(now), 1.0)] if course.is_shown else points
