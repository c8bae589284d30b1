"""How far a rig's messages can be trusted to have reported every failure.

How it works
------------

A message vouches for its rig's running units only if every message numbered before it has arrived,
since a missing one may hold a failure. So the clock must know which values of `seq` it has seen.

It keeps them as *spans* of consecutive numbers, so that its memory grows with the gaps and not with
the messages. After 1, 2, 3, 7 and 8 there are two spans. The first is trusted, and its highest
reach is the *floor*. When 4, 5 and 6 have come, the spans join and the floor jumps to that of 8.
A person can also waive a gap, which joins the spans without the missing messages.

A rig that reboots numbers its messages afresh. Each numbering is a *run*, with its own spans. Ages
tell the runs apart: an old number at an age that goes with it is a repeat, and an old number at a
later age begins a new run. A gap in one run holds back all the later runs too.

A message without a number counts at once, unless a gap is open. Then it waits for the gap to close.

Three things cannot be seen, which is why a restart always raises an alert:

- messages that were lost just before a reboot;
- a message from after the reboot that arrives ahead of its run's first, and happens to continue the
  old numbers;
- a repeat from the old run with the very number and age that the new run expects, on a paused rig.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from typing import Literal, NamedTuple

from msgspec import Struct

from engine.core.lives import START, Bound

_RUNS_KEPT = 8

Arrival = Literal[
    "next",  # the number after the last
    "ahead",  # the rig's first message, or one that leaves a gap behind it
    "filled",  # one that was missing
    "restart",  # the first of a new run
    "repeat",
]


class NumberedMessage(Struct, frozen=True, gc=False):
    seq: int
    age: Decimal
    """As it was sent, so that no later correction moves the message to another run."""
    reach: Bound
    """What it vouches for: no unit that is not reported failed ends before this."""
    tells_current_age: bool
    """Whether its age is the rig's own word for how far it had got."""


@dataclass(slots=True)
class _Span:
    """Messages with consecutive numbers."""

    first: NumberedMessage
    last: NumberedMessage
    highest_age: Decimal
    reach: Bound
    current: NumberedMessage | None
    """The last of them that tells the rig's current age."""

    @classmethod
    def of(cls, message: NumberedMessage) -> "_Span":
        current = message if message.tells_current_age else None
        return cls(message, message, message.age, message.reach, current)

    def join(self, later: "_Span") -> None:
        self.last = later.last
        self.current = later.current or self.current
        self.highest_age = max(self.highest_age, later.highest_age)
        self.reach = max(self.reach, later.reach)


class _WaivedGap(NamedTuple):
    first_missing: int
    followed_by: NumberedMessage


@dataclass(slots=True)
class _Run:
    """The messages between two reboots."""

    spans: list[_Span]
    highest_age: Decimal
    waived: list[_WaivedGap] = field(default_factory=list)

    @classmethod
    def of(cls, message: NumberedMessage) -> "_Run":
        return cls([_Span.of(message)], message.age)

    @property
    def first_age(self) -> Decimal:
        return self.spans[0].first.age

    @property
    def has_its_start(self) -> bool:
        """A rig may number its messages from 0 or from 1."""
        return bool(self.waived) or self.spans[0].first.seq <= 1

    @property
    def has_gap(self) -> bool:
        return len(self.spans) > 1 or not self.has_its_start

    def gaps(self) -> Iterator[tuple[int, int]]:
        if not self.has_its_start:
            yield 1, self.spans[0].first.seq - 1
        for before, after in pairwise(self.spans):
            yield before.last.seq + 1, after.first.seq - 1

    def _index_after(self, seq: int) -> int:
        """That of the first span which begins above this number."""
        return bisect_right(self.spans, seq, key=lambda span: span.first.seq)

    def _span_with(self, seq: int) -> _Span | None:
        index = self._index_after(seq) - 1
        return self.spans[index] if index >= 0 and seq <= self.spans[index].last.seq else None

    def has_seen(self, message: NumberedMessage) -> bool:
        """Whether this run has had the number, at an age that could be the message's."""
        span = self._span_with(message.seq)
        if span is None:
            return False
        if message.seq == span.first.seq:
            return message.age == span.first.age
        return span.first.age <= message.age <= span.highest_age

    def has_room_for(self, message: NumberedMessage) -> bool:
        """Whether its number is free in this run, and its age is not too late for that number."""
        if self._span_with(message.seq):
            return False
        index = self._index_after(message.seq)
        if index == len(self.spans) or message.age <= self.spans[index].first.age:
            return True
        return message.seq > 1 and message.age < self.highest_age

    def expects(self, message: NumberedMessage) -> bool:
        """Whether it is the next number or a missing one, at an age that goes on from the last."""
        index = self._index_after(message.seq)
        if index == 0 or not self.has_room_for(message):
            return False
        before = self.spans[index - 1].last
        is_missing = index < len(self.spans)
        return message.age >= before.age and (is_missing or message.seq == before.seq + 1)

    def was_waived(self, message: NumberedMessage) -> bool:
        return any(
            first_missing <= message.seq < followed_by.seq and message.age <= followed_by.age
            for first_missing, followed_by in self.waived
        )

    def waive(self) -> None:
        gaps = list(self.gaps())
        spans_after_gaps = self.spans[len(self.spans) - len(gaps) :]
        for (first_missing, _), span in zip(gaps, spans_after_gaps, strict=True):
            self.waived.append(_WaivedGap(first_missing, span.first))
        while len(self.spans) > 1:
            last = self.spans.pop()
            self.spans[-1].join(last)

    def add(self, message: NumberedMessage) -> Arrival:
        spans, index = self.spans, self._index_after(message.seq)
        arrival: Arrival = "filled"
        if index == len(spans):
            arrival = "next" if message.seq == spans[-1].last.seq + 1 else "ahead"
        spans.insert(index, _Span.of(message))
        for left in (index, index - 1):  # it may close the gap after it, and the one before it
            if 0 <= left < len(spans) - 1 and spans[left].last.seq + 1 == spans[left + 1].first.seq:
                spans[left].join(spans.pop(left + 1))
        self.highest_age = max(self.highest_age, message.age)
        return arrival

    def extend(self, message: NumberedMessage) -> None:
        """Make it the end of the last span."""
        span = self.spans[-1]
        span.last = message
        if message.tells_current_age:
            span.current = message
        if message.age > span.highest_age:
            span.highest_age = message.age
        if message.age > self.highest_age:
            self.highest_age = message.age
        if message.reach > span.reach:
            span.reach = message.reach


@dataclass(slots=True)
class Clock:
    floor: Bound = START
    """No unit that the rig has not reported ends before this."""
    has_gap: bool = False
    _runs: list[_Run] = field(default_factory=list)
    _settled_reach: Bound = START
    """Vouched for by messages without a number, and by runs that are no longer kept."""
    _unnumbered_reach: Bound = START
    """The highest of any message without a number. It is settled whenever there is no gap."""
    _forgotten_age: Decimal = Decimal(0)
    """The highest age in the runs that are no longer kept."""

    def gaps(self) -> Iterator[tuple[int, int]]:
        """The first and last missing number of each gap."""
        for run in self._runs:
            yield from run.gaps()

    def _trusted_spans(self) -> Iterator[_Span]:
        """Those that have no gap before them."""
        for run in self._runs:
            if run.has_its_start:
                yield run.spans[0]
            if run.has_gap:
                return

    @property
    def floor_beyond_doubt(self) -> Bound:
        """Lower than `floor` while the numbers prove that the rig's age has stepped backwards."""
        # A message after a gap vouches for nothing, but it can still cast doubt.
        newest_first = (span for run in reversed(self._runs) for span in reversed(run.spans))
        latest = next((span.current for span in newest_first if span.current), None)
        if latest and any(latest.age < span.reach.age for span in self._trusted_spans()):
            return latest.reach
        return self.floor

    def add_unnumbered(self, reach: Bound) -> bool:
        """Take a message without `seq`, and say whether it adds anything."""
        before = self._settled_reach, self._unnumbered_reach
        self._unnumbered_reach = max(self._unnumbered_reach, reach)
        self._update()
        return (self._settled_reach, self._unnumbered_reach) != before

    def add(self, message: NumberedMessage, is_news: bool, is_reworded: bool) -> Arrival:
        """Take a numbered message.

        One that `is_news` says something new, and so is not an old message sent again. One that
        `is_reworded` gives a unit's ending anew under the number that it had before, and so is no
        sign of a reboot.
        """
        if self.add_if_next(message):
            return "next"
        arrival = self._add_to_a_run(message, is_news, is_reworded)
        self._update()
        return arrival

    def add_if_next(self, message: NumberedMessage) -> bool:
        """Take it if it has the next number and no lower an age, as nearly all have."""
        if not self._runs:
            return False
        latest = self._runs[-1]
        if message.seq != latest.spans[-1].last.seq + 1 or message.age < latest.highest_age:
            return False
        latest.extend(message)
        if self.has_gap:
            self._update()
        elif message.reach > self.floor:  # it has lengthened a span that is trusted
            self.floor = message.reach
        return True

    def _add_to_a_run(self, message: NumberedMessage, is_news: bool, is_reworded: bool) -> Arrival:
        runs = self._runs
        if not runs:
            runs.append(_Run.of(message))
            return "ahead"
        latest = runs[-1]
        last = latest.spans[-1].last
        could_be_repeat = not (is_news or latest.expects(message))
        if could_be_repeat and self._has_seen(message):
            return "repeat"

        # It belongs to the last run that had begun by its age, or to a later one.
        own = max((k for k, run in enumerate(runs) if run.first_age <= message.age), default=0)
        for run in runs[own:]:
            if run.has_room_for(message):
                arrival = run.add(message)
                return arrival if run is latest else "filled"

        # Its number is taken. That means a reboot, unless there is a simpler explanation.
        is_rest_of_a_tie = (message.seq, message.age) == (last.seq, last.age)
        is_number_reused = message.seq > 1 and (is_reworded or message.age < latest.highest_age)
        if is_rest_of_a_tie or is_number_reused or any(run.was_waived(message) for run in runs):
            return "repeat"
        self._begin_run(message)
        return "restart"

    def _has_seen(self, message: NumberedMessage) -> bool:
        return message.age < self._forgotten_age or any(run.has_seen(message) for run in self._runs)

    def _begin_run(self, message: NumberedMessage) -> None:
        self._runs.append(_Run.of(message))
        if len(self._runs) > _RUNS_KEPT and not self._runs[0].has_gap:
            oldest = self._runs.pop(0)
            self._settled_reach = max(self._settled_reach, oldest.spans[0].reach)
            self._forgotten_age = oldest.highest_age

    def extend(self, message: NumberedMessage) -> bool:
        """Replay a run of heartbeats from the last of them, which is all that the log has.

        They came in order, so the numbers that it skips are no gap. False if it does not follow on.
        """
        latest = self._runs[-1]
        if message.seq <= latest.spans[-1].last.seq:
            return False
        latest.extend(message)
        self._update()
        return True

    def waive_gaps(self) -> None:
        for run in self._runs:
            run.waive()
        self._update()

    def _update(self) -> None:
        self.has_gap = False
        for run in self._runs:
            self.has_gap |= run.has_gap
        if self._unnumbered_reach > self._settled_reach and not self.has_gap:
            self._settled_reach = self._unnumbered_reach
        self.floor = self._settled_reach
        for span in self._trusted_spans():
            self.floor = max(self.floor, span.reach)
