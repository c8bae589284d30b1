"""Which column is which, in a table with a row for each unit or for several alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from openpyxl.utils import get_column_letter

from monitor import values
from monitor.errors import UserError
from monitor.tables import words
from monitor.tables.frame import Column
from monitor.tables.model import Hints

ROLES = ("group", "age", "start", "status", "count", "unit", "rig")


def chosen(columns: Sequence[Column], role: str, given: str) -> Column | None:
    """The column that a flag names: by its heading, or else its number or letter."""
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
        raise UserError(f"--{role}-column {values.quoted(given)} is not one of {known}")
    return None


def is_status(column: Column) -> bool:
    """Whether every cell is a word for failed or not failed."""
    return bool(column.given) and all(words.state(c, column.heading) for c in column.distinct)


def _is_named_status(column: Column) -> bool:
    return column.named(words.STATUS) and not (column.is_numeric and column.named(words.AGE))


def group_column(columns: Sequence[Column], hints: Hints) -> Column | None:
    if "group" in hints.columns:
        return chosen(columns, "group", hints.columns["group"])

    def could_be(c: Column) -> bool:
        if not c.is_numeric:
            return not (_is_named_status(c) and is_status(c)) and bool(c.given)
        other = c.named(words.AGE | words.STATUS | words.COUNT | words.START | words.END)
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
            ("status", self._status),
            ("count", self._count),
            ("start", self._start),
            ("age", self._age),
            ("rig", lambda: next((c for c in self.free if c.named(words.RIG)), None)),
            ("unit", self._unit),
        ):
            self._find(role, find)
        self._check_the_rest()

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
            ("failed", words.FAILURE, words.SUSPENSION),
            ("suspended", words.SUSPENSION, words.FAILURE),
        ):
            if len(named := [c for c in columns if c.named(own) and not c.named(other)]) == 1:
                found[state] = named[0]
        return found

    def _status(self) -> Column | None:
        codes = self._hints.failed_is
        told = [c for c in self.free if c.holds(codes) and len(c.distinct) <= 12] if codes else []
        named = [c for c in self.free if _is_named_status(c) and c.given]
        worded = list(filter(is_status, self.free))
        if found := [c for c in named if c in told and c not in worded and not c.wholes]:
            return self._one("status", found)
        if found := [c for c in worded if c in named] or worded:
            sure = [c for c in found if c.named(frozenset({"status", "state"}))]
            return self._one("status", sure or found)
        counts = self._pair([c for c in named if c.wholes])
        only = counts.get("failed")
        if not codes and (
            len(counts) == 2
            or (only and (max(only.wholes) > 2 or only.named(words.COUNT | words.NUMBER)))
        ):
            self.counted = counts
            self.free = [c for c in self.free if c not in counts.values()]
            return None
        named = [c for c in named if not (c.wholes and c.named(words.COUNT | words.NUMBER))]
        coded = [c for c in named if c.is_code] or named
        unnamed = [c for c in told if not c.named(words.AGE | words.COUNT | words.NUMBER)]
        return self._one("status", [c for c in coded if c in told] or coded or unnamed)

    def _repeats(self, column: Column) -> bool:
        """Whether some value comes twice within a group."""
        pairs = Counter(pair for pair in zip(self._groups, column.cells, strict=True) if pair[1])
        return max(pairs.values(), default=0) > 1

    def _count(self) -> Column | None:
        free = [c for c in self.free if not c.named(words.AGE | words.RIG | words.ASIDE)]
        if sure := [c for c in free if c.named(words.COUNT) and c.given]:
            return self._one("count", sure)

        def counts(c: Column) -> bool:
            if not c.wholes or c.is_index or not c.named(words.NUMBER):
                return False
            if c.named(frozenset({"weight"})):
                return 1 in c.wholes
            plural = c.named(frozenset({"of", "in", "units"})) or words.tokens(c.heading) == ("n",)
            return plural or (self._repeats(c) and set(words.tokens(c.heading)) <= words.NUMBER)

        return self._one("count", list(filter(counts, free)))

    def _start(self) -> Column | None:
        usual = words.START | words.AGE | words.INTERVAL
        starts = [
            c
            for c in self.free
            if c.named(words.START) and set(words.tokens(c.heading)) <= usual
            if c.is_numeric or not c.given
        ]
        ends = [c for c in self.free if c not in starts and c.is_numeric]
        if "age" in self.of or any(c.named(words.END | words.AGE | words.FAILURE) for c in ends):
            return self._one("start", starts)
        return None

    def _age(self) -> Column | None:
        numeric = [c for c in self.free if c.is_numeric]
        named = [c for c in numeric if c.named(words.AGE)]
        if self.of["start"]:
            named = [c for c in numeric if c.named(words.END)] or named
        elif len(pair := self._pair(named)) == 2 and not self.of["status"]:
            self.aged = pair
            self.free = [c for c in self.free if c not in pair.values()]
            return None
        others = words.UNIT | words.RIG | words.ASIDE | words.GROUP
        found = named or [c for c in numeric if not c.named(others)]
        for unlikely in (self._is_setting, lambda c: c.is_index or c.is_code):
            found = [c for c in found if not unlikely(c)] or found
        if not named and (meant := [c for c in self.free if c.named(words.AGE) and c.given]):
            return meant[0]  # its cells will say what is wrong with them
        if not found:
            raise UserError("no column holds the ages: give --age-column")
        return self._one("age", found)

    def _is_setting(self, column: Column) -> bool:
        """Whether it is the same throughout each group."""
        return len(set(zip(self._groups, column.cells, strict=True))) == len(set(self._groups))

    def _unit(self) -> Column | None:
        varied = [c for c in self.free if c.given and (len(c.distinct) > 1 or not self._repeats(c))]
        sure = [c for c in varied if c.named(words.UNIT_ONLY) and not c.named(words.GROUP)]
        if sure and not self.of["count"]:  # even with repeats, which are then reported
            return min(sure, key=self._repeats)
        named = [c for c in varied if c.named(words.UNIT) or (c.index == 0 and not c.is_numeric)]
        return next(
            (c for c in sure + named if not (self._repeats(c) or c.named(words.ASIDE))), None
        )

    def _check_the_rest(self) -> None:
        """To pass over a status or a count would change the data."""
        stated = "status" in self._hints.columns or self.of["status"] or self.counted or self.aged
        counted = "count" in self._hints.columns or self.of["count"]
        if self.counted and self.of["count"]:
            raise _which("count", [*self.counted.values(), self.of["count"]])
        for c in self.free:
            if c.named(words.ASIDE | words.GROUP | words.RIG | words.UNIT | words.AGE):
                continue
            some = any(words.state(cell) not in (None, "failed") for cell in c.distinct)
            two = len({cell.casefold() for cell in c.cells}) == 2 and not self._is_setting(c)
            prose = c.named(words.NOTES) or any(len(words.tokens(t)) > 2 for t in c.distinct)
            if not stated and (some or (two and not prose and (c.is_code or not c.is_numeric))):
                raise UserError(
                    f"{c} may say which units failed: give --status-column {c.index + 1} with "
                    "--failed-is, or --status-column none"
                )
            ones = c.wholes.count(1)
            if not counted and 0 not in c.wholes and len(c.cells) / 3 < ones < len(c.wholes):
                raise UserError(f"{c} may count units: give --count-column {c.index + 1}, or none")
