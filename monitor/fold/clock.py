"""How far a rig's messages can be trusted to have reported every failure.

A message vouches for the rig only if every message numbered before it has arrived. Numbers are
kept as spans, so memory follows the gaps and not the messages. A rig that reboots starts a new
run of numbers, and ages tell the runs apart.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from typing import Literal, NamedTuple

from engine.core.lives import START, Bound

_RUNS_KEPT = 8

Arrival = Literal["next", "ahead", "filled", "restart", "repeat"]


class Mark(NamedTuple):
    """One numbered message. Its place depends only on what was sent, not on later amendments."""

    seq: int
    age: Decimal
    reach: Bound
    """What it vouches for: no unit that is not reported failed ends before this."""
    current: bool
    """Whether its age is the rig's own word for how far it had got."""


@dataclass(slots=True)
class _Span:
    first: Mark
    last: Mark
    highest: Decimal
    reach: Bound
    current: Mark | None

    def join(self, later: "_Span") -> None:
        self.last, self.current = later.last, later.current or self.current
        self.highest, self.reach = max(self.highest, later.highest), max(self.reach, later.reach)


def _span(mark: Mark) -> _Span:
    return _Span(mark, mark, mark.age, mark.reach, mark if mark.current else None)


@dataclass(slots=True)
class _Run:
    spans: list[_Span]
    highest: Decimal
    waived: list[tuple[int, Mark]] = field(default_factory=list)
    """Gaps that a person has closed: the first number of each, and the message after it."""

    @property
    def start(self) -> Decimal:
        return self.spans[0].first.age

    @property
    def whole_at_start(self) -> bool:
        return bool(self.waived) or self.spans[0].first.seq <= 1

    @property
    def has_gap(self) -> bool:
        return len(self.spans) > 1 or not self.whole_at_start

    def gaps(self) -> Iterator[tuple[int, int]]:
        if not self.whole_at_start:
            yield 1, self.spans[0].first.seq - 1
        for before, after in pairwise(self.spans):
            yield before.last.seq + 1, after.first.seq - 1

    def _following(self, seq: int) -> int:
        return bisect_right(self.spans, seq, key=lambda span: span.first.seq)

    def holder(self, seq: int) -> _Span | None:
        index = self._following(seq) - 1
        return self.spans[index] if index >= 0 and seq <= self.spans[index].last.seq else None

    def has_seen(self, mark: Mark) -> bool:
        if (span := self.holder(mark.seq)) is None:
            return False
        if mark.seq == span.first.seq:
            return mark.age == span.first.age
        return span.first.age <= mark.age <= span.highest

    def has_room(self, mark: Mark) -> bool:
        if self.holder(mark.seq):
            return False
        index = self._following(mark.seq)
        if index == len(self.spans):
            return True
        return mark.age <= self.spans[index].first.age or (mark.seq > 1 and mark.age < self.highest)

    def expects(self, mark: Mark) -> bool:
        """Whether it is the next number or a missing one, at an age that goes on from the last."""
        index = self._following(mark.seq)
        if not index or not self.has_room(mark):
            return False
        before = self.spans[index - 1].last
        return mark.age >= before.age and (index < len(self.spans) or mark.seq == before.seq + 1)

    def was_waived(self, mark: Mark) -> bool:
        return any(a <= mark.seq < after.seq and mark.age <= after.age for a, after in self.waived)

    def waive(self) -> None:
        gaps = list(self.gaps())
        following = self.spans[len(self.spans) - len(gaps) :]
        self.waived += [(a, span.first) for (a, _), span in zip(gaps, following, strict=True)]
        while len(self.spans) > 1:
            self.spans[-2].join(self.spans.pop())

    def add(self, mark: Mark) -> Arrival:
        spans, index = self.spans, self._following(mark.seq)
        arrival: Arrival = "filled"
        if index == len(spans):
            arrival = "next" if mark.seq == spans[-1].last.seq + 1 else "ahead"
        spans.insert(index, _span(mark))
        for left in (index, index - 1):
            if 0 <= left < len(spans) - 1 and spans[left].last.seq + 1 == spans[left + 1].first.seq:
                spans[left].join(spans.pop(left + 1))
        self.highest = max(self.highest, mark.age)
        return arrival


@dataclass(slots=True)
class Clock:
    _runs: list[_Run] = field(default_factory=list)
    _settled: Bound = START
    """Vouched for by messages without a number, and by runs that are no longer kept."""
    _held: Bound = START
    """Messages without a number that came during a gap."""
    _forgotten: Decimal = Decimal(0)
    floor: Bound = START
    """No unit that the rig has not reported ends before this."""
    has_gap: bool = False

    def gaps(self) -> Iterator[tuple[int, int]]:
        """The first and last missing number of each gap."""
        for run in self._runs:
            yield from run.gaps()

    def _trusted(self) -> Iterator[_Span]:
        for run in self._runs:
            if run.whole_at_start:
                yield run.spans[0]
            if run.has_gap:
                return

    @property
    def wary_floor(self) -> Bound:
        """Lower than `floor` while the numbers prove that the rig's age has stepped backwards."""
        # A message after a gap vouches for nothing, but it can still cast doubt.
        spans = (span for run in reversed(self._runs) for span in reversed(run.spans))
        latest = next((span.current for span in spans if span.current), None)
        if latest and any(latest.age < span.reach.age for span in self._trusted()):
            return latest.reach
        return self.floor

    def add_unnumbered(self, reach: Bound) -> bool:
        """Whether it adds anything."""
        before = self._settled, self._held
        self._held = max(self._held, reach)
        self._update()
        return (self._settled, self._held) != before

    def add(self, mark: Mark, news: bool, reworded: bool) -> Arrival:
        """A message with `news` cannot be a repeat. A `reworded` one gives a unit's ending anew
        under the number it had before, and so is no sign of a reboot."""
        arrival = self._place(mark, news, reworded)
        self._update()
        return arrival

    def _place(self, mark: Mark, news: bool, reworded: bool) -> Arrival:
        runs = self._runs
        if not runs:
            runs.append(_Run([_span(mark)], mark.age))
            return "ahead"
        latest = runs[-1]
        span = latest.spans[-1]
        if mark.seq == span.last.seq + 1 and mark.age >= latest.highest:  # nearly always
            span.join(_span(mark))
            latest.highest = mark.age
            return "next"
        if not (news or latest.expects(mark)) and (
            mark.age < self._forgotten or any(run.has_seen(mark) for run in runs)
        ):
            return "repeat"
        own = max((k for k, run in enumerate(runs) if run.start <= mark.age), default=0)
        for run in runs[own:]:
            if run.has_room(mark):
                arrival = run.add(mark)
                return arrival if run is latest else "filled"
        shared = mark[:2] == latest.spans[-1].last[:2]  # the rest of a tie, under one number
        reused = mark.seq > 1 and (reworded or mark.age < latest.highest)
        if shared or reused or any(run.was_waived(mark) for run in runs):
            return "repeat"
        runs.append(_Run([_span(mark)], mark.age))
        if len(runs) > _RUNS_KEPT and not runs[0].has_gap:
            oldest = runs.pop(0)
            self._settled = max(self._settled, oldest.spans[0].reach)
            self._forgotten = oldest.highest
        return "restart"

    def extend(self, mark: Mark) -> bool:
        """Replay heartbeats that came in order, from the last of them, if they can follow on."""
        latest = self._runs[-1]
        if mark.seq <= latest.spans[-1].last.seq:
            return False
        latest.spans[-1].join(_span(mark))
        latest.highest = max(latest.highest, mark.age)
        self._update()
        return True

    def waive_gaps(self) -> None:
        for run in self._runs:
            run.waive()
        self._update()

    def _update(self) -> None:
        self.has_gap = any(run.has_gap for run in self._runs)
        if self._held > self._settled and not self.has_gap:
            self._settled = self._held
        self.floor = self._settled
        for span in self._trusted():
            self.floor = max(self.floor, span.reach)
