"""Which column is which, in a table with a row for each unit or for several alike."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, words
from monitor.tables.frame import Column
from monitor.tables.model import Hints

ROLES = ("group", "age", "start", "status", "count", "unit", "rig")


def chosen(columns: Sequence[Column], role: str, given: str) -> Column | None:
    """The column that a flag names: by its heading, or else its number or letter."""
    from openpyxl.utils import get_column_letter  # slow to import

    tests: list[Callable[[Column], bool]] = [
        lambda c: c.heading == given,
        lambda c: c.heading.casefold() == given.casefold(),
        lambda c: given.upper() in (str(c.index + 1), get_column_letter(min(c.index + 1, 18_278))),
    ]
    for test in tests:
        if found := next(filter(test, columns), None):
            return found
    if given.casefold() != "none":
        known = ", ".join(map(str, columns[:20]))
        raise UserError(f"--{role}-column {checks.quoted(given)} is not one of {known}")
    return None


def is_status(column: Column) -> bool:
    """Whether every cell is a word for failed or not failed."""
    return bool(column.given) and all(words.state(c, column.heading) for c in column.distinct)


def _is_named_status(column: Column) -> bool:
    heading = re.sub(r"\(.*?\)", "", column.heading)
    named = column.named(words.STATUS) or words.tokens(heading) in (("p", "f"), ("f", "s"))
    return named and words.only(heading, words.STATUS | words.ABOUT_STATUS)


def group_column(columns: Sequence[Column], hints: Hints) -> Column | None:
    if "group" in hints.columns:
        return chosen(columns, "group", hints.columns["group"])

    def could_be(c: Column) -> bool:
        if not c.is_numeric:
            return not (_is_named_status(c) and is_status(c)) and bool(c.given)
        counts = words.COUNT | words.FREQUENCY | words.READOUT
        other = c.named(words.AGE | words.STATUS | counts | words.START | words.END)
        return not other and (c.named(words.GROUP) or 2 * len(c.distinct) <= len(c.given))

    possible = list(filter(could_be, columns))
    holding = [c for c in possible if c.holds(hints.groups)]
    if len(holding) > 1:
        holding = [c for c in holding if c.named(words.GROUP)] or [
            c for c in holding if not c.named(words.NUMBER | words.UNIT | words.ASIDE)
        ]
        # A part number can repeat the group's name, and then either will do.
        if len({tuple(c.cells) for c in holding}) > 1:
            raise _which("group", holding)
    varied = [c for c in possible if len(c.distinct) > 1 and not is_status(c)]
    named = [c for c in varied if c.named(words.GROUP) and not _is_named_status(c)]
    others = words.RIG | words.ASIDE | words.STATUS | words.UNIT
    unnamed = [
        c
        for c in varied
        if not (c.is_numeric or c.named(others)) and len(c.distinct) < len(c.given)
    ]
    return next(iter(holding + named + unnamed), None)


def _which(role: str, columns: Iterable[Column]) -> UserError:
    return UserError(f"the {role} could be {' or '.join(map(str, columns))}: give --{role}-column")


class Roles:
    """Takes columns one role at a time, the surest first."""

    def __init__(self, columns: Sequence[Column], hints: Hints) -> None:
        self._hints, self.free = hints, list(columns)
        self.of: dict[str, Column | None] = {}
        self.counted: dict[str, Column] = {}
        """Columns that count the failed and the suspended units of each row."""
        self.aged: dict[str, Column] = {}
        """Columns with the age of a unit that failed, and of one that was suspended."""
        for role, given in hints.columns.items():
            self._take(role, chosen(columns, role, given))
        self._find("group", lambda: group_column(self.free, hints))
        if self.of["group"] is None:
            raise UserError("no column names the groups: give --group-column, or --layout")
        self._groups = self.of["group"].cells
        for role, find in (
            ("start", self._start),
            ("status", self._status),
            ("count", self._count),
            ("age", self._age),
            ("rig", lambda: next((c for c in self.free if c.named(words.RIG)), None)),
            ("unit", self._unit),
        ):
            self._find(role, find)
        if not ("status" in hints.columns or self.of["status"] or self.counted or self.aged):
            self._check_for_a_status()
        self._check_counts()

    def _take(self, role: str, column: Column | None) -> None:
        self.of[role] = column
        self.free = [c for c in self.free if c is not column]

    def _find(self, role: str, find: Callable[[], Column | None]) -> None:
        if role not in self.of:
            self._take(role, find())

    def _one(self, role: str, columns: Sequence[Column]) -> Column | None:
        if len(columns) > 1:
            raise _which(role, columns)
        return next(iter(columns), None)

    def _pair(self, columns: Sequence[Column]) -> dict[str, Column]:
        """Those of them that are named for failures alone or suspensions alone, if one each."""
        found = {}
        for state, own, other in (
            ("failed", words.FAILURE, words.TAKEN_OFF),
            ("suspended", words.TAKEN_OFF, words.FAILURE),
        ):
            if len(named := [c for c in columns if c.named(own) and not c.named(other)]) == 1:
                found[state] = named[0]
        return found

    def _repeats(self, column: Column) -> bool:
        """Whether some value comes twice within a group."""
        pairs = Counter(pair for pair in zip(self._groups, column.cells, strict=True) if pair[1])
        return max(pairs.values(), default=0) > 1

    def _is_setting(self, column: Column) -> bool:
        """Whether it is the same throughout each group, of which some have several rows."""
        pairs = set(zip(self._groups, column.cells, strict=True))
        return len(pairs) == len(set(self._groups)) < len(self._groups)

    def _has_age_besides(self, column: Column) -> bool:
        others = (c for c in self.free if c is not column and c.is_numeric)
        return "age" in self.of or any(
            c.named(words.AGE | words.END) and not c.named(words.NOT_LIFE) for c in others
        )

    def _start(self) -> Column | None:
        headings = {c.heading.casefold(): c for c in self.free}
        if {"time", "time2"} <= headings.keys():  # as R's Surv has them
            return headings["time"]
        usual = words.START | words.AGE | words.INTERVAL
        starts = [
            c
            for c in self.free
            if c.named(words.START) and words.only(c.heading, usual)
            if c.is_numeric or all(map(numbers.is_open, c.cells))
        ]
        numeric = [c for c in self.free if c not in starts and c.is_numeric]
        ends = [c for c in numeric if c.named(words.END | words.AGE | words.FAILURE)]
        if starts and "age" not in self.of and sum(c.named(words.AGE) for c in ends) > 1:
            # The readings of an hour meter, beside the life that lies between them.
            first, *rest = ([numbers.plain(cell) or 0 for cell in c.cells] for c in starts + ends)
            for life, column in zip(rest[len(starts) - 1 :], ends, strict=True):
                if any([a + b for a, b in zip(first, life, strict=True)] == end for end in rest):
                    self._take("age", column)
                    return None
            raise _which("age", ends)
        return self._one("start", starts) if "age" in self.of or ends else None

    def _status(self) -> Column | None:
        free = [c for c in self.free if c.given and not c.is_index]
        named = list(filter(_is_named_status, free))
        if codes := self._hints.failed_is:
            others = words.AGE | words.COUNT | words.NUMBER
            told = [c for c in free if c.holds(codes) and len(c.distinct) <= 12]
            told = [c for c in told if c in named] or [c for c in told if not c.named(others)]
            return self._one("status", [c for c in told if c.is_code] or told or named)
        if found := [c for c in free if is_status(c) and self._means_status(c)]:
            sure = [c for c in found if c.named(frozenset({"status", "state"}))]
            return self._one("status", sure or [c for c in found if c in named] or found)
        if counts := self._tallies(self.free):
            self.counted = counts
            self.free = [c for c in self.free if c not in counts.values()]
            return None
        named = [
            c for c in named if not c.is_numeric or len(c.distinct) <= 4 > max(c.wholes or [4])
        ]
        return self._one("status", [c for c in named if c.is_code] or named)

    def _means_status(self, column: Column) -> bool:
        """A revision can be C, a leak check Pass, and a side Left or Right."""
        if _is_named_status(column):
            return True
        states = {words.state(cell, column.heading) == "failed" for cell in column.distinct}
        other = column.named(words.ASIDE | words.UNIT | words.RIG) and not column.named(
            words.STATUS
        )
        return not other and states == {True, False}

    def _tallies(self, free: Sequence[Column]) -> dict[str, Column]:
        counting = words.COUNT | words.NUMBER | words.PLURAL
        allowed = words.FAILURE | words.TAKEN_OFF | counting
        counts = self._pair([c for c in free if c.wholes and words.only(c.heading, allowed)])
        if (failed := counts.get("failed")) is None or not self._has_age_besides(failed):
            return {}
        return counts if len(counts) == 2 or not failed.is_code or failed.named(counting) else {}

    def _count(self) -> Column | None:
        allowed = words.COUNT | words.FREQUENCY | words.NUMBER | words.PLURAL | {"state", "unit"}

        def counts(c: Column) -> bool:
            if not (c.given and words.only(c.heading, allowed)):
                return False
            if c.named(words.COUNT):
                return True
            if not c.wholes or c.is_index or not (1 in c.wholes or self._has_age_besides(c)):
                return False
            if c.named(words.FREQUENCY):  # which may be in hertz or grams
                return 1 in c.wholes or not self._is_setting(c)
            plural = c.named(words.PLURAL | {"of", "in"}) or words.tokens(c.heading) == ("n",)
            return plural or (self._repeats(c) and words.only(c.heading, words.NUMBER))

        return self._one("count", list(filter(counts, self.free)))

    def _age(self) -> Column | None:
        others = words.UNIT | words.RIG | words.ASIDE | words.GROUP
        numeric = [c for c in self.free if c.is_numeric]
        named = [c for c in numeric if c.named(words.AGE) and not c.named(words.NOT_LIFE)]
        if self.of["start"]:
            named = [c for c in numeric if c.named(words.END | words.FAILURE)] or named
        elif len(pair := self._pair(named)) == 2 and not self.of["status"]:
            self.aged = pair
            self.free = [c for c in self.free if c not in pair.values()]
            return None
        if len(named) == 2 and any("time" in c.heading.casefold() for c in named):
            named = [c for c in named if c.heading.casefold() != "age"]  # a patient's, in R's data
        if not named and (meant := [c for c in self.free if _is_named_age(c) and c.given]):
            return meant[0]  # its cells will say what is wrong with them
        found = named or [c for c in numeric if not c.named(others)]
        for unlikely in (self._is_setting, lambda c: c.is_index or c.is_code):
            found = [c for c in found if not unlikely(c)] or found
        if not found:
            raise UserError("no column holds the ages: give --age-column")
        return self._one("age", found)

    def _unit(self) -> Column | None:
        varied = [c for c in self.free if c.given and (len(c.distinct) > 1 or not self._repeats(c))]
        sure = [c for c in varied if words.only(c.heading, words.UNIT | words.NUMBER)]
        sure = [c for c in sure if c.named(words.UNIT_ONLY)]
        if sure and not self.of["count"]:  # even with repeats, which are then reported
            return min(sure, key=self._repeats)
        named = [c for c in varied if c.named(words.UNIT) or (c.index == 0 and not c.is_numeric)]
        usable = (c for c in sure + named if not (self._repeats(c) or c.named(words.ASIDE)))
        return next(usable, None)

    # To pass over a count or a status would change the data.

    def _check_counts(self) -> None:
        count, unit = self.of["count"], self.of["unit"]
        if "count" in self._hints.columns:
            return
        each_named = unit and unit.named(words.UNIT_ONLY) and len(unit.given) == len(unit.cells)
        if count and each_named and count.named(words.FREQUENCY) and set(count.wholes) != {1}:
            raise UserError(f"{count} may not count units: give --count-column, or none")
        wholes = [c for c in self.free if c.wholes and not c.is_index]
        tallies = [c for c in wholes if c.named(words.READOUT | words.FAILURE | words.SUSPENSION)]
        if (tallies and not self.of["status"] and len(self.counted) < 2) or (
            self.counted and count
        ):
            raise UserError(
                f"{count if self.counted and count else tallies[0]} looks like a tally at each "
                "readout. Give each row a start, an end, a status and a count, with one more row "
                "for each group's survivors; or give --count-column"
            )
        for c in wholes if not (count or self.counted) else ():
            mostly_ones = 0 not in c.wholes and len(c.cells) / 3 < c.wholes.count(1) < len(c.wholes)
            if mostly_ones and not c.named(words.ASIDE | words.RIG | words.UNIT | words.AGE):
                raise UserError(f"{c} may count units: give --count-column {c.index + 1}, or none")

    def _check_for_a_status(self) -> None:
        if (age := self.of["age"]) is None:
            return
        ages = [numbers.plain(cell) or 0 for cell in age.cells]
        highest = max(ages)
        oldest = [value == highest for value in ages]
        for c in self.free:
            # A mode or a date of failure that only some units have.
            partly = c.named(words.FAILURE) and 0 < len(c.given) < len(c.cells)
            if c.named(words.ASIDE | words.RIG | words.UNIT | words.AGE) and not partly:
                continue
            constant = len(set(c.cells)) == 1
            spared = any(
                words.has(cell, words.SUSPENSION) or words.state(cell) not in (None, "failed")
                for cell in c.distinct
            )
            prose = c.named(words.NOTES) or any(len(words.tokens(t)) > 2 for t in c.distinct)
            two = len({cell.casefold() for cell in c.cells}) == 2 and not self._is_setting(c)
            coded = two and not prose and (c.is_code or not c.is_numeric)
            # One remark on all the oldest units and no other, such as "end of test".
            marks = {cell for cell, top in zip(c.cells, oldest, strict=False) if top}
            ends = len(marks) == 1 and c.cells.count(min(marks)) == sum(oldest) > 1 and min(marks)
            if (spared and not (constant and age.named(words.FAILURE))) or coded or ends or partly:
                raise UserError(
                    f"{c} may say which units failed: give --status-column {c.index + 1} with "
                    "--failed-is, or --status-column none"
                )


def _is_named_age(column: Column) -> bool:
    return (
        not column.is_numeric
        and words.only(column.heading, words.AGE | words.FAILURE | {"to"})
        and column.named(words.AGE)
    )
