"""What a column of starts means: a counter's reading, the last inspection, or the age of entry.

The three give quite different lives from the same numbers. Inspections are taken for granted only
if the heading or the numbers show them, and otherwise the user is asked.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import permutations

from monitor.common.errors import UserError
from monitor.tables import age_units, numbers, spans, statuses, words
from monitor.tables.column import Column
from monitor.tables.model import Hints

MEANINGS = ("counter", "inspection", "entry")

_MOST_COLUMNS_PAIRED = 12
_EARLIER = frozenset({"lower", "lo", "low", "l", "last", "after", "previous"})
_SURELY_INSPECTIONS = _EARLIER | (words.INTERVAL - {"point", "state", "value"})
_INTERVAL_STATUSES = frozenset({"interval", "left"})
_NOT_A_COUNTER = words.INCIDENTAL | words.GROUP | (words.NOT_LIFE - words.START)


def question(start: Column, end: Column, is_headed: bool = False) -> str:
    """Each answer has all the flags that it needs. Headings may have shown the columns already."""
    columns = "" if is_headed else f"--start-column {start.index + 1} --age-column {end.index + 1} "
    return (
        f"If the age is {end} less {start}, as on a counter, give {columns}--start-is counter. If "
        f"the unit failed between them, give {columns}--start-is inspection. If it was first "
        f"watched at {start}, give {columns}--start-is entry"
    )


def ordered_pairs(columns: Sequence[Column]) -> Iterator[tuple[Column, Column]]:
    """Those that could be a start and an end, as the first never exceeds the second."""
    for start, end in permutations(columns[:_MOST_COLUMNS_PAIRED], 2):
        if age_units.differ(*(age_units.beyond_doubt(c.heading) for c in (start, end))):
            continue
        if _is_ever_below(start, end) and not _is_ever_below(end, start):
            yield start, end


def _is_ever_below(one: Column, other: Column) -> bool:
    rows = zip(one.values, other.values, strict=True)
    return any(a is not None and b is not None and a < b for a, b in rows)


@dataclass
class Judge:
    """Its checks raise `UserError` with a question, or give warnings."""

    hints: Hints
    status: Column | None
    count: Column | None

    def start_and_end(self, free: Sequence[Column], age: Column | None) -> tuple[Column, Column]:
        """For a user who has said what the start means, where no heading shows which it is."""
        numeric = [c for c in free if c.is_numeric and not (c.is_index or c.is_code)]
        pairs = list(ordered_pairs([age, *numeric] if age else numeric))
        pairs = [(start, end) for start, end in pairs if age in (None, end)]
        pairs = [pair for pair in pairs if self._is_a_reloaded_machine(*pair)] or pairs
        if len(pairs) != 1 or "start" in self.hints.columns:
            raise UserError(
                "--start-is needs a start and an end: give --start-column and --age-column"
            )
        return pairs[0]

    def check_is_inspection(self, start: Column, end: Column) -> list[str]:
        if not self._may_be_no_inspection(start, end):
            return []
        if "start" not in self.hints.columns:
            raise UserError(
                f"{start} can be read in three ways. {question(start, end, is_headed=True)}"
            )
        return [
            f"{start} is taken as the last inspection that each unit passed. To confirm that, give "
            f"--start-is inspection. If the age is {end} less it, give --start-is counter"
        ]

    def _may_be_no_inspection(self, start: Column, end: Column) -> bool:
        cells = self.status.distinct if self.status else ()
        if start.named(_SURELY_INSPECTIONS) or any(words.has(c, _INTERVAL_STATUSES) for c in cells):
            return False
        rows = zip(start.cells, end.cells, strict=True)
        if any(a.isdecimal() and b.isdecimal() and Decimal(a) > Decimal(b) for a, b in rows):
            return False  # that is an error whatever the start means, and is reported with its row
        if self.status and words.tokens(end.heading)[:1] == ("stop",):
            return True  # R heads the ages of entry and exit so
        own = self._spans(start, end)
        return spans.straddle(own) or spans.may_be_a_counter(own)

    def check_none_is_missed(
        self, age: Column, entry: Column | None, free: Sequence[Column]
    ) -> list[str]:
        """For a table with no start, in which the ages may yet be one of a counter's readings."""
        warnings = []
        others = [column for column in (entry, *free) if column and column.is_numeric]
        for start, end in ordered_pairs([age, *others]):
            last_start = max(filter(None, start.values), default=0)
            if age not in (start, end) or last_start < min(filter(None, end.values), default=0):
                continue  # a counter would show some unit starting after another had ended
            if self._is_a_reloaded_machine(start, end):
                raise UserError(
                    f"{start} and {end} look like a counter's readings. {question(start, end)}. "
                    "Otherwise give --start-column none"
                )
            other = end if start is age else start
            may_be_counter = other is not entry and not other.named(_NOT_A_COUNTER)
            if may_be_counter and spans.some_begin_after_others_end(self._spans(start, end)):
                warnings.append(f"{other} is not used. {question(start, end)}")
        return warnings

    def _is_a_reloaded_machine(self, start: Column, end: Column) -> bool:
        own = self._spans(start, end)
        return spans.follow_one_another(own) and spans.may_be_a_counter(own)

    def _spans(self, start: Column, end: Column) -> list[spans.Span]:
        found = []
        for row, ends in enumerate(zip(start.values, end.values, strict=True)):
            units = numbers.whole(self.count.cells[row]) if self.count else None
            found.append(spans.Span(*ends, self._may_have_failed(row), units or 1))
        return found

    def _may_have_failed(self, row: int) -> bool:
        if self.status is None:
            return True
        return statuses.may_mean_failed(self.status.cells[row], self.status.heading, self.hints)
