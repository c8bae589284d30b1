"""Which column is which, in a table with a row for each unit or for several alike.

A column's *role* is one of `ROLES`. The user's flags assign theirs first. The other roles are then
filled one at a time from the columns that are still free, by their headings and their contents. Two
columns that fit one role equally are an error. So is a column left over that may be a count or a
status, since to pass over either would change the data.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, starts, statuses, words
from monitor.tables.column import Column, crossed
from monitor.tables.model import Hints

ROLES = ("group", "age", "start", "status", "count", "unit", "rig", "entry", "stratum")

_AT = frozenset({"at"})
"""As in "Failed at", which heads ages and not counts."""
_MAX_DISTINCT_STATUSES = 12
_MAX_STATUS_CODE = 3
_STATUS_ITSELF = frozenset({"status", "state"})
_ABOUT_AGES = words.AGE | words.FAILURE | words.START | words.END | {"thousands", "millions"}
_NEITHER_COUNT_NOR_STATUS = words.INCIDENTAL | words.RIG | words.UNIT | words.AGE


def column_for_flag(columns: Sequence[Column], role: str, given: str) -> Column | None:
    """The column that a flag names: by its heading, or else its number or letter."""
    for column in columns:
        if column.heading == given:
            return column
    for column in columns:
        if column.heading.casefold() == given.casefold():
            return column
    for column in columns:
        number = column.index + 1
        if given.upper() in (str(number), _letters(number)):
            return column
    if given.casefold() != "none":
        known = ", ".join(map(str, columns[:20]))
        raise UserError(f"--{role}-column {checks.quoted(given)} is not one of {known}")
    return None


def flagged(columns: Sequence[Column], hints: Hints, role: str) -> Column | None:
    given = hints.columns.get(role)
    return column_for_flag(columns, role, given) if given else None


def stratum_columns(columns: Sequence[Column], hints: Hints) -> list[Column]:
    """Those that the user has named to compare within."""
    given = [hints.columns["stratum"], *hints.more_strata] if "stratum" in hints.columns else []
    found = (column_for_flag(columns, "stratum", name) for name in given)
    return list(dict.fromkeys(filter(None, found)))


def _letters(number: int) -> str:
    """A spreadsheet's name for a column: A to Z, and then AA."""
    return _letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def holds_statuses(column: Column) -> bool:
    """Whether every cell is a word for failed or not failed."""
    return bool(column.filled) and all(words.state(c, column.heading) for c in column.distinct)


def may_hold_statuses(column: Column) -> bool:
    return _is_headed_status(column) or (holds_statuses(column) and _is_meant_as_status(column))


def _is_headed_status(column: Column) -> bool:
    heading = re.sub(r"\(.*?\)", "", column.heading)  # without a key, such as "(1 = failed)"
    is_initials = words.tokens(heading) in (("p", "f"), ("f", "s"))  # pass/fail, failed/suspended
    if not (column.named(words.STATUS) or is_initials):
        return False
    return words.only(heading, words.STATUS | words.ABOUT_STATUS)


def group_column(columns: Sequence[Column], hints: Hints) -> Column | None:
    """The one that holds a group that the user named, or is headed so, or has repeating words."""
    if "group" in hints.columns:
        return column_for_flag(columns, "group", hints.columns["group"])
    possible = [c for c in columns if _could_be_group(c)]
    holding = [c for c in possible if c.holds(hints.groups)]
    if len(holding) > 1:
        headed = [c for c in holding if c.named(words.GROUP)]
        unlikely = words.NUMBER | words.UNIT | words.INCIDENTAL
        holding = headed or [c for c in holding if not c.named(unlikely)]
        # A part number can repeat the group's name, and then either will do.
        if len({tuple(c.cells) for c in holding}) > 1:
            raise _ambiguous("group", holding)
    if holding:
        return holding[0]
    varied = [c for c in possible if len(c.distinct) > 1 and not holds_statuses(c)]
    for column in varied:
        if column.named(words.GROUP) and not _is_headed_status(column):
            return column
    other_roles = words.RIG | words.INCIDENTAL | words.STATUS | words.UNIT
    for column in varied:
        if column.has_repeats and not column.is_numeric and not column.named(other_roles):
            return column
    # Beside a column that surely holds the ages, a number that repeats is a level of stress.
    levels = [c for c in varied if c.is_numeric and not (c.is_code or c.named(words.ENTRY))]
    has_ages = any(
        c.is_numeric and c.named_only(_ABOUT_AGES) and c.named(words.AGE) for c in columns
    )
    return levels[0] if len(levels) == 1 and has_ages else None


def _could_be_group(column: Column) -> bool:
    if not column.is_numeric:
        return bool(column.filled) and not (_is_headed_status(column) and holds_statuses(column))
    counts = words.COUNT | words.FREQUENCY | words.READOUT
    if column.named(words.AGE | words.STATUS | counts | words.START | words.END):
        return False
    return column.named(words.GROUP) or 2 * len(column.distinct) <= len(column.filled)


def _ambiguous(role: str, columns: Iterable[Column]) -> UserError:
    return UserError(f"the {role} could be {' or '.join(map(str, columns))}: give --{role}-column")


def at_most_one(role: str, columns: Sequence[Column]) -> Column | None:
    if len(columns) > 1:
        raise _ambiguous(role, columns)
    return columns[0] if columns else None


def _by_state(columns: Sequence[Column]) -> dict[str, Column]:
    """The one column named for failures alone, and the one for suspensions alone, if any."""
    failed = [c for c in columns if c.named(words.FAILURE) and not c.named(words.TAKEN_OFF)]
    suspended = [c for c in columns if c.named(words.TAKEN_OFF) and not c.named(words.FAILURE)]
    found = {}
    if len(failed) == 1:
        found["failed"] = failed[0]
    if len(suspended) == 1:
        found["suspended"] = suspended[0]
    return found


class ColumnRoles:
    """Making one assigns the roles, or raises `UserError`."""

    def __init__(self, columns: Sequence[Column], hints: Hints) -> None:
        self._hints = hints
        self.free = list(columns)
        """The columns that have no role."""
        self.by_role: dict[str, Column | None] = {}
        """A role is missing until it is settled. None means that no column has it."""
        self.counts_by_state: dict[str, Column] = {}
        """In place of a status: columns that count each row's failed and suspended units."""
        self.ages_by_state: dict[str, Column] = {}
        """In place of an age and a status: a column for ages of failure, and one of suspension."""
        self.warnings: list[str] = []
        for role, given in hints.columns.items():
            self._assign(role, column_for_flag(columns, role, given))
        if strata := stratum_columns(columns, hints):
            self.by_role["stratum"] = crossed(strata)
            self.free = [c for c in self.free if c not in strata]
        self._settle("entry", self._find_entry)
        self._settle("group", lambda: group_column(self.free, hints))
        group = self.by_role["group"]
        if group is None:
            raise UserError("no column names the groups: give --group-column, or --layout")
        self._groups = group.cells
        # The surest go first, since each leaves fewer columns for the others to choose from.
        self._settle("start", self._find_start)
        self._settle("status", self._find_status)
        self._settle("count", self._find_count)
        if hints.start_is and not self.by_role["start"]:
            self._assign_start_and_end()
        self._settle("age", self._find_age)
        if self.by_role.get("stratum") is None:
            self._settle("rig", self._find_rig)
        self._settle("unit", self._find_unit)
        self._settle_meaning_of_start()
        has_states = self.by_role["status"] or self.counts_by_state or self.ages_by_state
        if "status" not in hints.columns and not has_states:
            self._check_no_status_is_missed()
        if "count" not in hints.columns:
            self._check_count_is_no_measurement()
            self._check_no_readout_tally()
            self._check_no_count_is_missed()

    def _assign(self, role: str, column: Column | None) -> None:
        self.by_role[role] = column
        self.free = [c for c in self.free if c is not column]

    def _settle(self, role: str, find: Callable[[], Column | None]) -> None:
        if role not in self.by_role:
            self._assign(role, find())

    def _repeats_within_a_group(self, column: Column) -> bool:
        rows = zip(self._groups, column.cells, strict=True)
        counts = Counter((group, cell) for group, cell in rows if cell)
        return max(counts.values(), default=0) > 1

    def _is_setting(self, column: Column) -> bool:
        """Whether it is the same throughout each group, of which some have several rows."""
        pairs = set(zip(self._groups, column.cells, strict=True))
        return len(pairs) == len(set(self._groups)) < len(self._groups)

    def _has_age_besides(self, column: Column) -> bool:
        others = (c for c in self.free if c is not column and c.is_numeric)
        return "age" in self.by_role or any(
            c.named(words.AGE | words.END) and not c.named(words.NOT_LIFE) for c in others
        )

    # The entry, and the start of an interval

    def _find_entry(self) -> Column | None:
        named = [c for c in self.free if c.named(words.ENTRY) and not c.is_index]
        for column in (c for c in named if not c.is_numeric and holds_statuses(c)):
            # It says of each unit whether it is truncated, in the words of a status.
            if "right" in {cell.casefold() for cell in column.distinct}:
                raise UserError(
                    f"{column} has units that are right-truncated, which no test allows"
                )
            self.free.remove(column)
        allowed = words.ENTRY | words.AGE | {"left", "test"}
        return at_most_one("entry", [c for c in named if c.is_numeric and c.named_only(allowed)])

    def _start_judge(self) -> starts.Judge:
        count = self.by_role["count"] or self.counts_by_state.get("failed")
        return starts.Judge(self._hints, self.by_role["status"], count)

    def _assign_start_and_end(self) -> None:
        start, end = self._start_judge().start_and_end(self.free, self.by_role.get("age"))
        self._assign("start", start)
        self._assign("age", end)

    def _settle_meaning_of_start(self) -> None:
        start, end, entry = (self.by_role[role] for role in ("start", "age", "entry"))
        if self._hints.start_is == "entry":
            if entry:
                raise UserError(f"{entry} and {start} cannot both be the entry")
            self.by_role |= {"entry": start, "start": None}
        if end is None or self._hints.start_is:
            return
        if start and not entry:
            self.warnings += self._start_judge().check_is_inspection(start, end)
        elif not start and self._hints.columns.keys().isdisjoint({"start", "entry"}):
            self.warnings += self._start_judge().check_none_is_missed(end, entry, self.free)

    def _find_start(self) -> Column | None:
        headings = {c.heading.casefold(): c for c in self.free}
        if {"time", "time2"} <= headings.keys():  # as R's Surv has them
            return headings["time"]
        beginnings = [
            c
            for c in self.free
            if c.named(words.START) and c.named_only(words.START | words.AGE | words.INTERVAL)
            if c.is_numeric or all(map(numbers.is_open_end, c.cells))
        ]
        if "age" in self.by_role:
            return at_most_one("start", beginnings)
        numeric = [c for c in self.free if c not in beginnings and c.is_numeric]
        ends = [c for c in numeric if c.named(words.END | words.AGE | words.FAILURE)]
        if not (beginnings and ends):
            return None
        if sum(c.named(words.AGE) for c in ends) > 1 and not self._hints.start_is:
            self._assign("age", _life_between_meter_readings(beginnings, ends))
            return None
        return at_most_one("start", beginnings)

    # The status

    def _find_status(self) -> Column | None:
        possible = [c for c in self.free if c.filled and not c.is_index]
        headed = [c for c in possible if _is_headed_status(c)]
        if self._hints.failed_is:
            return self._find_status_by_flag(possible, headed)
        worded = [c for c in possible if holds_statuses(c) and _is_meant_as_status(c)]
        if worded:
            surest = [c for c in worded if c.named(_STATUS_ITSELF)]
            return at_most_one("status", surest or [c for c in worded if c in headed] or worded)
        if counts := self._find_counts_by_state():
            self.counts_by_state = counts
            self.free = [c for c in self.free if c not in counts.values()]
            return None
        headed = [c for c in headed if not c.is_numeric or _holds_small_codes(c)]
        marked = [c for c in possible if not c.is_numeric and c.holds(self._hints.suspended_is)]
        return at_most_one("status", [c for c in headed if c.is_code] or headed or marked)

    def _find_status_by_flag(self, possible: list[Column], headed: list[Column]) -> Column | None:
        """The column that holds what `--failed-is` gives."""
        holding = [
            c
            for c in possible
            if c.holds(self._hints.failed_is) and len(c.distinct) <= _MAX_DISTINCT_STATUSES
        ]
        other_roles = words.AGE | words.COUNT | words.NUMBER
        likely = [c for c in holding if c in headed]
        if not likely:
            likely = [c for c in holding if not c.named(other_roles)]
        return at_most_one("status", [c for c in likely if c.is_code] or likely or headed)

    def _find_counts_by_state(self) -> dict[str, Column]:
        counting = words.COUNT | words.NUMBER | words.PLURAL
        allowed = words.FAILURE | words.TAKEN_OFF | counting
        whole = [c for c in self.free if c.whole_numbers and not c.named(_AT)]
        counts = _by_state([c for c in whole if c.named_only(allowed)])
        failed = counts.get("failed")
        if failed is None or not self._has_age_besides(failed):
            return {}
        if "suspended" not in counts and failed.is_code and not failed.named(counting):
            return {}  # 0 and 1 under "Failed" alone are a status
        return counts

    # The count

    def _find_count(self) -> Column | None:
        return at_most_one("count", [c for c in self.free if self._is_count(c)])

    def _is_count(self, column: Column) -> bool:
        allowed = words.COUNT | words.FREQUENCY | words.NUMBER | words.PLURAL | {"state", "unit"}
        if not (column.filled and column.named_only(allowed)):
            return False
        if column.named(words.COUNT):
            return True
        if not column.whole_numbers or column.is_index:
            return False
        has_ones = 1 in column.whole_numbers
        if not (has_ones or self._has_age_besides(column)):
            return False
        if column.named(words.FREQUENCY):  # a frequency may be in hertz, and a weight in grams
            return has_ones or not self._is_setting(column)
        if column.named(words.PLURAL | {"of", "in"}) or words.tokens(column.heading) == ("n",):
            return True
        # "Number" may also name the units, but then it would not repeat.
        return column.named_only(words.NUMBER) and self._repeats_within_a_group(column)

    # The age and the names

    def _find_age(self) -> Column | None:
        numeric = [c for c in self.free if c.is_numeric]
        headed = [c for c in numeric if c.named(words.AGE) and not c.named(words.NOT_LIFE)]
        if self.by_role["start"] or (self.by_role["entry"] and len(headed) != 1):
            headed = [c for c in numeric if c.named(words.END | words.FAILURE)] or headed
        elif not self.by_role["status"]:
            ages = _by_state(headed)
            if len(ages) == 2:
                self.ages_by_state = ages
                self.free = [c for c in self.free if c not in ages.values()]
                return None
        if len(headed) == 2 and any("time" in c.heading.casefold() for c in headed):
            # In R's data sets, "age" beside "time" is a patient's age.
            headed = [c for c in headed if c.heading.casefold() != "age"]
        if not headed:
            for column in self.free:
                if column.filled and not column.is_numeric and _is_headed_age(column):
                    return column  # so that the error will say what is wrong with its cells
        other_roles = words.UNIT | words.RIG | words.INCIDENTAL | words.GROUP
        found = headed or [c for c in numeric if not c.named(other_roles)]
        found = [c for c in found if not self._is_setting(c)] or found
        found = [c for c in found if not (c.is_index or c.is_code)] or found
        if not found:
            raise UserError("no column holds the ages: give --age-column")
        if len(found) > 1:
            raise self._which_age(found)
        return found[0]

    def _which_age(self, columns: Sequence[Column]) -> UserError:
        """To choose one of a start and an end would be no answer, so any such pair is named."""
        pair = next(starts.ordered_pairs(columns), None)
        if pair is None or "start" in self._hints.columns or self.by_role["start"]:
            return _ambiguous("age", columns)
        shown = " or ".join(map(str, columns))
        return UserError(
            f"the age could be {shown}. {starts.question(*pair)}. If one is the whole age, give "
            "just --age-column"
        )

    def _find_rig(self) -> Column | None:
        return next((c for c in self.free if c.named(words.RIG)), None)

    def _find_unit(self) -> Column | None:
        repeats = self._repeats_within_a_group
        varied = [c for c in self.free if c.filled and (len(c.distinct) > 1 or not repeats(c))]
        sure = [
            c
            for c in varied
            if c.named(words.SURELY_UNIT) and c.named_only(words.UNIT | words.NUMBER)
        ]
        if sure and not self.by_role["count"]:
            # If they all have repeats, one is taken anyway, so that the repeats are reported.
            return next((c for c in sure if not repeats(c)), sure[0])
        likely = [c for c in varied if c.named(words.UNIT) or (c.index == 0 and not c.is_numeric)]
        usable = (c for c in sure + likely if not (repeats(c) or c.named(words.INCIDENTAL)))
        return next(usable, None)

    # Checks, where the user has not said which column is the count or the status

    def _check_count_is_no_measurement(self) -> None:
        """If each row names one unit, a frequency or a weight is more likely a measurement."""
        count, unit = self.by_role["count"], self.by_role["unit"]
        if count is None or unit is None:
            return
        each_row_is_named = unit.named(words.SURELY_UNIT) and len(unit.filled) == len(unit.cells)
        if each_row_is_named and count.named(words.FREQUENCY) and set(count.whole_numbers) != {1}:
            raise UserError(f"{count} may not count units: give --count-column, or none")

    def _free_whole_numbers(self) -> list[Column]:
        return [c for c in self.free if c.whole_numbers and not c.is_index]

    def _check_no_readout_tally(self) -> None:
        """A tally of passes and fails at each readout does not say when the survivors left."""
        tally = None
        if self.counts_by_state and self.by_role["count"]:
            tally = self.by_role["count"]
        elif not self.by_role["status"] and len(self.counts_by_state) < 2:
            vocabulary = words.READOUT | words.FAILURE | words.SUSPENSION
            tally = next((c for c in self._free_whole_numbers() if c.named(vocabulary)), None)
            if tally is None and self._has_a_row_for_each_readout():
                tally = next(iter(self._free_whole_numbers()), None)
        if tally:
            raise UserError(
                f"{tally} looks like a tally at each readout. Head its columns with the age, and "
                "two of Tested, Failed and Passed. If it is no tally, give --count-column none"
            )

    def _has_a_row_for_each_readout(self) -> bool:
        """Whether every group has just the same ages, as lives never would."""
        age, groups = self.by_role["age"], set(self._groups)
        if age is None or len(groups) < 2 or self._repeats_within_a_group(age):
            return False
        return len(age.cells) == len(groups) * len(age.distinct)

    def _check_no_count_is_missed(self) -> None:
        if self.by_role["count"] or self.counts_by_state:
            return
        for column in self._free_whole_numbers():
            values = column.whole_numbers
            # A count is never 0, and is often 1, but not always.
            is_like_count = 0 not in values and len(column.cells) / 3 < values.count(1) < len(
                values
            )
            if is_like_count and not column.named(_NEITHER_COUNT_NOR_STATUS):
                raise UserError(
                    f"{column} may count units: give --count-column {column.index + 1}, or none"
                )

    def _check_no_status_is_missed(self) -> None:
        age = self.by_role["age"]
        if age is None:
            return
        ages = [numbers.plain(cell) or 0 for cell in age.cells]
        highest = max(ages)
        oldest_rows = [position for position, value in enumerate(ages) if value == highest]
        for column in self.free:
            if self._may_be_status(column, age, oldest_rows):
                raise UserError(
                    f"{column} may say which units failed. If so, give --status-column "
                    f"{column.index + 1} {_flags_for_statuses(column, oldest_rows)}. If all have "
                    "failed, give --status-column none"
                )

    def _may_be_status(self, column: Column, age: Column, oldest_rows: list[int]) -> bool:
        if column.named(words.FAILURE) and 0 < len(column.filled) < len(column.cells):
            return True  # a mode or a date of failure that only some units have
        if column.named(_NEITHER_COUNT_NOR_STATUS):
            return False
        # The same word on every row does not outweigh a heading such as "Time to failure".
        is_overruled = len(set(column.cells)) == 1 and age.named(words.FAILURE)
        if not is_overruled and any(map(_speaks_of_survival, column.distinct)):
            return True
        return self._is_two_valued_code(column) or _marks_only(column, oldest_rows)

    def _is_two_valued_code(self, column: Column) -> bool:
        if len({cell.casefold() for cell in column.cells}) != 2 or self._is_setting(column):
            return False
        has_sentences = any(len(words.tokens(cell)) > 2 for cell in column.distinct)
        if has_sentences or column.named(words.NOTES):
            return False
        return column.is_code or not column.is_numeric


def _life_between_meter_readings(beginnings: list[Column], others: list[Column]) -> Column:
    """With an hour meter's readings at the start and the end, the life is their difference."""

    def values(column: Column) -> list[Decimal]:
        return [numbers.plain(cell) or Decimal(0) for cell in column.cells]

    at_start = values(beginnings[0])
    possible_ends = [values(column) for column in beginnings[1:] + others]
    for column in others:
        at_end = [start + life for start, life in zip(at_start, values(column), strict=True)]
        if at_end in possible_ends:
            return column
    raise _ambiguous("age", others)


def _is_meant_as_status(column: Column) -> bool:
    """Words for a status can mean other things: revision C, a leak check's Pass, the Left side."""
    if _is_headed_status(column):
        return True
    if column.named(words.INCIDENTAL | words.UNIT | words.RIG) and not column.named(words.STATUS):
        return False
    failed = [words.state(cell, column.heading) == "failed" for cell in column.distinct]
    return any(failed) and not all(failed)


def _holds_small_codes(column: Column) -> bool:
    values = column.whole_numbers
    if not values or max(values) > _MAX_STATUS_CODE:
        return False
    return len(column.distinct) <= _MAX_STATUS_CODE + 1


def _is_headed_age(column: Column) -> bool:
    return column.named(words.AGE) and column.named_only(words.AGE | words.FAILURE | {"to"})


def _speaks_of_survival(cell: str) -> bool:
    return words.has(cell, words.SUSPENSION) or words.state(cell) not in (None, "failed")


def _flags_for_statuses(column: Column, oldest_rows: list[int]) -> str:
    """Those that would read it, as far as its cells suggest them."""
    survivals = sorted(filter(_speaks_of_survival, column.distinct))
    if not survivals and column.named(words.FAILURE) and "" in column.cells:
        survivals = [""]
    elif not survivals and not column.is_numeric and _marks_only(column, oldest_rows):
        survivals = [column.cells[oldest_rows[0]]]
    if not survivals:
        return f"and {statuses.choice_of_failure(column.cells)}"
    flags = " ".join(
        statuses.flag("suspended", cell) for cell in survivals[:_MAX_DISTINCT_STATUSES]
    )
    return f"{flags}, and the other units count as failed"


def _marks_only(column: Column, rows: list[int]) -> bool:
    """Whether these rows, if several, share a remark that no other has, such as "end of test"."""
    remarks = {column.cells[position] for position in rows}
    if len(rows) < 2 or len(remarks) > 1:
        return False
    (remark,) = remarks
    return bool(remark) and column.cells.count(remark) == len(rows)
