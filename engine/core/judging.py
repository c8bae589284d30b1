"""What the tests off the lattice share: each judges plain lists of lives, and the rest follows.

The age of a verdict, the effect of `max_age` and the rigs to wait for all come from judging the
same lives as they were earlier, or as they would be later.
"""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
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
from engine.core.lives import NEVER, START, Bound, Life, blur, last_word
from engine.core.null_law import NullLaw

Samples = Sequence[Sequence[Life]]

INCONCLUSIVE, NOT_REJECTED = Finding("inconclusive"), Finding("not_rejected")


@dataclass(frozen=True)
class Judgement:
    finding: Finding | None
    progress: Progress
    claim: str
    words: str
    """The grounds of a rejection. While there is no verdict, what is awaited."""
    p_value: Callable[[NullLaw | None], float | None] = lambda _: None
    details: dict[str, Any] = field(default_factory=dict)


def as_of(samples: Samples, moment: Bound) -> Samples:
    """What was known when the test had reached that age."""
    past = Bound(moment.age, True)

    def then(life: Life) -> Life:
        told = life.state != "running" and last_word(life) <= past
        return life if told else Life.running(min(life.earliest, past))

    return samples if moment == NEVER else [[then(life) for life in group] for group in samples]


def caught_up(samples: Samples, moment: Bound) -> Samples:
    """What would be known if every running unit were seen to outlive that age."""
    late = Life.running(Bound(moment.age, True))
    return [[max(life, late) if life.state == "running" else life for life in g] for g in samples]


def rounded(value: float) -> float:
    """To the digits on which machines agree."""
    return float(f"{value:.10g}")


class ByIntervals(Evaluation):
    def __init__(self, groups: Sequence[Group], samples: Samples, rules: DecisionRules) -> None:
        self.names, self._horizon = [group.name for group in groups], rules.horizon
        self.samples = as_of(samples, rules.horizon)
        self.now = self.judge(self.samples)
        self.finding = self.now.finding
        open_ = (life for group in samples for life in group if life.state != "ended")
        self._timed_out = not self.finding and all(life.earliest > rules.horizon for life in open_)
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
            *earlier, last = moments = sorted(set(self.moments()))

            def settled(moment: Bound) -> bool:
                return self.judge(as_of(self.samples, moment)).finding == self.finding

            moment = moments[bisect_left(earlier, True, key=settled)]
            then = self.now if moment == last else self.judge(as_of(self.samples, moment))
        causes: tuple[str, ...] = ()
        if self.finding == INCONCLUSIVE:
            ended = [[life for life in g if life.state == "ended"] for g in self.samples]
            causes = ("max_age",) if moment == self._horizon and self._timed_out else blur(ended)
            causes = causes or ("ties",)
        p_value = None if causes else then.p_value(law)
        state, words = then.progress, (then.claim, then.words, then.details)
        return Outcome(
            self.finding, state.stage, moment.age, state.placements, p_value, causes, *words
        )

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
        lives = [life for group in self.samples for life in group]
        last = max((life.latest for life in lives if life.latest != NEVER), default=START)
        last = self._horizon if Bound(oldest) >= self._horizon else last
        if any(life.state == "running" and life.earliest <= last for life in lives):
            later = caught_up(self.samples, last)
            if found := self.judge(later).finding:
                ages = sorted({life.latest for life in lives if life.latest < last})
                enough = bisect_left(
                    ages,
                    True,
                    key=lambda age: self.judge(caught_up(self.samples, age)).finding == found,
                )
                return Outlook("", None, [*ages, last][enough].age, tuple(self.names))
            if last == self._horizon:
                return Outlook("", None, last.age, tuple(self.names))
        return Outlook(self.now.words)
