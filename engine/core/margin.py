"""Comparing groups whose ages are not on one calendar: with a margin, or a known baseline.

To ask whether the candidate lasts more than m times as long, the baseline's ages are multiplied by
m. Under the H0 of that question the groups then have one distribution, so any test keeps its size.

But ages that were rounded alike, or found at the same inspections, no longer are. Nor are those of
a baseline from an earlier test. So a rounded age is first widened to all that it could have been.
A failure that was found at an inspection must give its interval, which the monitor sees to.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal
from functools import partial
from itertools import pairwise
from typing import Any

from engine.core.interface import (
    CandidateState,
    DecisionRules,
    Draw,
    Evaluation,
    Group,
    Outcome,
    Outlook,
    Procedure,
    Progress,
    Prospect,
    Trace,
)
from engine.core.lives import START, Bound, Life, last_word
from engine.core.null_law import NullLaw

_EXACT = Context(prec=1_000)
_ROUNDED_UP = Context(prec=9, rounding=ROUND_CEILING)


def evaluate(
    test: Procedure, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
) -> Evaluation:
    """As `Procedure.evaluate`, but with the rules' margin."""
    if rules.has_one_calendar:
        return test.evaluate(groups, rules, draws)
    return _OnOneScale(test, groups, rules, draws)


def on_one_scale(groups: Sequence[Group], rules: DecisionRules) -> list[Group]:
    """The groups as the test compares them."""
    if rules.has_one_calendar:
        return list(groups)
    baseline, *candidates = groups
    widened = partial(_widened, step=rules.resolution)
    unrounded = _unrounding(baseline) if rules.is_baseline_known else lambda life: life

    def scaled(life: Life) -> Life:
        life, margin = widened(unrounded(life)), rules.margin
        return Life(_times(life.earliest, margin), _times(life.latest, margin), life.state)

    entries = {
        pool: [_EXACT.multiply(age, rules.margin) for age in ages]
        for pool, ages in baseline.entries.items()
    }
    return [
        baseline.mapped(scaled)._replace(entries=entries),
        *(group.mapped(widened) for group in candidates),
    ]


def _times(bound: Bound, factor: Decimal) -> Bound:
    return Bound(_EXACT.multiply(bound.age, factor), bound.past)


def _widened(life: Life, step: Decimal | None) -> Life:
    """Rounding may have moved an age either way."""
    if not step:
        return life
    earliest = max(Bound(_EXACT.subtract(life.earliest.age, step), True), START)
    return Life(earliest, Bound(_EXACT.add(life.latest.age, step)), life.state)


def _unrounding(known: Group) -> Callable[[Life], Life]:
    """Failures that share an age show that a known baseline's ages were rounded or inspected. The
    step was then no more than the least gap between two of them."""
    ended = known.lives.known().ended
    failures = Counter(life.latest.age for life in ended if life.earliest == life.latest)
    if len(failures) == failures.total():
        return lambda life: life
    ages = sorted({START.age, *failures})
    step = min((later - earlier for earlier, later in pairwise(ages)), default=None)
    before = {later: Bound(earlier, True) for earlier, later in pairwise(ages)}

    def unrounded(life: Life) -> Life:
        if life.earliest != life.latest:
            return life
        widened, age = _widened(life, step), life.latest.age
        if failures[age] > 1:
            return Life(before.get(age, START), widened.latest, widened.state)
        return widened

    return unrounded


class _OnOneScale(Evaluation):
    """Runs a test on the scaled lives, and gives its ages back as those of the rigs."""

    def __init__(
        self, test: Procedure, groups: Sequence[Group], rules: DecisionRules, draws: Sequence[Draw]
    ) -> None:
        self._groups, self._rules, self._pace = groups, rules, rules.pace
        cap = None if rules.max_age is None else _EXACT.multiply(rules.max_age, self._pace)
        if cap and rules.resolution:  # a unit seen at the cap is now known only to a step before
            cap -= rules.resolution
        scaled_rules = replace(rules, max_age=cap, resolution=None)
        if rules.resolution:  # widened intervals fit no planned one
            scaled_rules = replace(scaled_rules, inspect_every=None)
        self._inner = test.evaluate(on_one_scale(groups, rules), scaled_rules, draws)
        self.finding = self._inner.finding
        self.due_draw, self.draws = self._inner.due_draw, self._inner.draws

    def _real(self, age: Decimal) -> Decimal:
        real = age if self._pace == 1 else _ROUNDED_UP.divide(age, self._pace)
        return Decimal(f"{real.normalize(_EXACT):f}")

    def _reached(self, age: Decimal) -> Decimal:
        """The real age of a verdict, which is never past the last age that was reported."""
        on_rigs = self._groups[self._rules.is_baseline_known :]
        oldest = max(last_word(life) for group in on_rigs for life in group.lives.each())
        return min(self._real(age), oldest.age, self._rules.horizon.age)

    def _reworded(self, text: str) -> str:
        if self._rules.margin == 1:
            return text
        baseline, more = self._groups[0].name, f"more than {self._rules.margin:f} times as long as"
        text = text.replace(f"lasts longer than {baseline}", f"lasts {more} {baseline}")
        return text.replace(f"last longer than {baseline}", f"last {more} {baseline}")

    def outcome(self, law: NullLaw | None) -> Outcome | None:
        if (found := self._inner.outcome(law)) is None:
            return None
        details = dict(found.details)
        if states := self.candidates():
            details["candidates"] = {name: state._asdict() for name, state in states.items()}
        age, claim = self._reached(found.age), self._reworded(found.claim)
        return replace(found, age=age, claim=claim, details=details)

    def candidates(self) -> dict[str, CandidateState]:
        return {
            name: state._replace(age=state.age and self._reached(state.age))
            for name, state in self._inner.candidates().items()
        }

    def outlook(self, oldest: Decimal) -> Outlook:
        found = self._inner.outlook(_EXACT.multiply(oldest, self._pace))
        awaited = found.awaited_age and self._real(found.awaited_age)
        return replace(found, hint=self._reworded(found.hint), awaited_age=awaited)

    def trace(self) -> Trace:
        found = self._inner.trace()
        if found.along != "Age":
            return found

        def real(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
            return [(age / float(self._pace), value) for age, value in points]

        return found._replace(
            values=real(found.values),
            rejects=real(found.rejects),
            other=real(found.other),
            name=self._reworded(found.name),
            more={self._reworded(name): real(points) for name, points in found.more.items()},
        )

    def caveats(self) -> list[str]:
        return self._inner.caveats()

    def progress(self) -> Progress:
        return self._inner.progress()

    def prospect(self) -> Prospect | None:
        return self._inner.prospect()

    def warning(self) -> str | None:
        return self._inner.warning()

    def complete(self, law: NullLaw | None) -> dict[str, Any] | None:
        return self._inner.complete(law)
