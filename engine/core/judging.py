"""What the tests off the lattice share: each judges plain lists of lives, and the rest follows.

The age of a verdict, the effect of `max_age` and the rigs to wait for all come from judging the
same lives as they were earlier, or as they would be later.
"""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from math import exp
from typing import Any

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
from engine.core.lives import NEVER, START, Bound, Life, causes_of_doubt, last_word
from engine.core.null_law import NullLaw

Samples = Sequence[Sequence[Life]]
"""The lives of each group, with the baseline first."""

INCONCLUSIVE, NOT_REJECTED = Finding("inconclusive"), Finding("not_rejected")


@dataclass(frozen=True)
class Judgement:
    """What a test makes of one set of lives."""

    finding: Finding | None
    """None while the test must go on. If no life is still open, that becomes `inconclusive`."""
    progress: Progress
    claim: str
    """What a rejection shows, such as "new lasts longer than old"."""
    words: str
    """The grounds of a rejection. While there is no verdict, what is awaited."""
    p_value: Callable[[NullLaw | None], float | None] = lambda _: None
    details: dict[str, Any] = field(default_factory=dict)


def as_of(samples: Samples, moment: Bound) -> Samples:
    """What was known when the test had reached that age."""
    if moment == NEVER:
        return samples
    return [[life_as_of(life, moment) for life in group] for group in samples]


def life_as_of(life: Life, moment: Bound) -> Life:
    past = Bound(moment.age, past=True)
    had_ended = life.state != "running" and last_word(life) <= past
    return life if had_ended else Life.running(min(life.earliest, past))


def caught_up(samples: Samples, moment: Bound) -> Samples:
    """What would be known if every running unit were seen to outlive that age."""
    late = Life.running(Bound(moment.age, True))
    return [[max(life, late) if life.state == "running" else life for life in g] for g in samples]


def rounded(value: float) -> float:
    """To ten digits, so that a decision has the same bytes on every machine."""
    return float(f"{value:.10g}")


def ratio_from_log(log_ratio: float) -> float:
    """Capped, since a float overflows a little past exp(700)."""
    return exp(min(log_ratio, 700))


class IntervalEvaluation(Evaluation):
    """A subclass writes `judge`, and the rest of an `Evaluation` is derived from it."""

    def __init__(self, groups: Sequence[Group], samples: Samples, rules: DecisionRules) -> None:
        self.names, self._horizon = [group.name for group in groups], rules.horizon
        self.samples = as_of(samples, rules.horizon)
        self.now = self.judge(self.samples)
        self.finding = self.now.finding
        still_open = (life for group in samples for life in group if life.state != "ended")
        # With no open lives this also holds, so a test that can learn no more is inconclusive.
        self._timed_out = not self.finding and all(
            life.earliest > rules.horizon for life in still_open
        )
        if self._timed_out:
            self.finding = INCONCLUSIVE

    @abstractmethod
    def judge(self, samples: Samples) -> Judgement: ...

    def moments(self) -> Iterable[Bound]:
        """The ages at which the verdict can have become certain."""
        return (Bound(last_word(life).age) for group in self.samples for life in group)

    def outcome(self, law: NullLaw | None) -> Outcome | None:
        if self.finding is None:
            return None
        then, moment = self.now, self._horizon
        if not self._timed_out or moment == NEVER:
            moments = sorted(set(self.moments()))

            def settled(moment: Bound) -> bool:
                return self.judge(as_of(self.samples, moment)).finding == self.finding

            moment = moments[bisect_left(moments[:-1], True, key=settled)]
            if moment != moments[-1]:
                then = self.judge(as_of(self.samples, moment))
        causes = self._causes(moment) if self.finding == INCONCLUSIVE else ()
        return Outcome(
            finding=self.finding,
            stage=then.progress.stage,
            age=moment.age,
            placements=then.progress.placements,
            p_value=None if causes else then.p_value(law),
            causes=causes,
            claim=then.claim,
            grounds=then.words,
            details=then.details,
        )

    def _causes(self, moment: Bound) -> tuple[str, ...]:
        """Why the test was inconclusive at that moment."""
        if self._timed_out and moment == self._horizon:
            return ("max_age",)
        ended = [[life for life in group if life.state == "ended"] for group in self.samples]
        return causes_of_doubt(ended) or ("ties",)

    def progress(self) -> Progress:
        return self.now.progress

    def trace(self) -> Trace:
        """As it was at a few of the failures so far."""
        ages = sorted({life.latest for group in self.samples for life in group} - {NEVER})
        moments = [START, *ages[:: 1 + len(ages) // 12], *ages[-1:]]
        values, critical = [], self.now.progress.critical or 0
        for then in (self.judge(as_of(self.samples, moment)) for moment in moments):
            values.append((then.progress.stage, then.progress.statistic))
            if then.finding:
                break
        bound = [(0, critical), (max(values[-1][0] + 1, 5), critical)]
        return Trace("Failures towards the threshold", values, bound)

    def outlook(self, oldest: Decimal) -> Outlook:
        """If the verdict waits only for rigs that are behind, finds the least age to wait for."""
        lives = [life for group in self.samples for life in group]
        last = max((life.latest for life in lives if life.latest != NEVER), default=START)
        if Bound(oldest) >= self._horizon:
            last = self._horizon
        if any(life.state == "running" and life.earliest <= last for life in lives):
            later = caught_up(self.samples, last)
            if found := self.judge(later).finding:
                ages = sorted({life.latest for life in lives if life.latest < last})
                enough = bisect_left(
                    ages,
                    True,
                    key=lambda age: self.judge(caught_up(self.samples, age)).finding == found,
                )
                awaited = [*ages, last][enough]
                return Outlook(awaited_age=awaited.age, awaited_groups=tuple(self.names))
            if last == self._horizon:
                return Outlook(awaited_age=last.age, awaited_groups=tuple(self.names))
        return Outlook(self.now.words)
