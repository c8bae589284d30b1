"""Telling from a table's numbers, whatever its headings, that each unit has a row at several ages.

Lives that share a lot or an oven also repeat that name at several ages. But they do not come in
rounds, with one row for each name at each age, and no measurement follows their ages.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise, product, zip_longest
from typing import NamedTuple

from monitor.tables import numbers, roles, statuses, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts.arrangement import filled_down
from monitor.tables.model import Hints

_NOT_A_VALUE = words.RIG | words.COUNT | words.STATUS | words.ENTRY
_SURELY_NAMES = words.SURELY_UNIT | {"id"}
_MOST_COLUMNS_TRIED = 8
_FEWEST_FOR_A_TREND = 4
"""Units. The measurements of fewer could follow their ages by chance."""


class Repeated(NamedTuple):
    """The columns of a table with a row for each unit at each age."""

    group: Column
    groups: list[str]
    """Each row's."""
    unit: Column
    ages: list[Column]
    values: list[Column]
    """There may be several that could hold the ages or the readings."""


def find(frame: Frame, hints: Hints, understood: list[str]) -> Repeated | None:
    """None if each row is a life."""
    value, unit = (roles.flagged(frame.columns, hints, role) for role in ("value", "unit"))
    free = [column for column in frame.columns if column not in (value, unit)]
    # A lot or a part number may be the group, but what is surely a unit's name is not.
    may_be_group = [c for c in free if not c.named(_SURELY_NAMES) or c.holds(hints.groups)]
    if not (unit or sum(column.has_repeats for column in free) > 1):
        return None
    group = roles.flagged(frame.columns, hints, "group") or roles.group_column(may_be_group, hints)
    if group is None:
        return None
    candidates = [group]
    if not ("group" in hints.columns or group.holds(hints.groups) or group.named(words.GROUP)):
        # It is only the first column of words that repeat, so it may name the units instead.
        worded = [c for c in may_be_group if not (c.is_numeric or roles.may_hold_statuses(c))]
        coarser = [c for c in worded if 1 < len(c.distinct) < len(group.distinct)]
        candidates += coarser[:1]
    for group in candidates:
        notes: list[str] = []
        others = [column for column in free if column is not group]
        search = _Search(frame, hints, others, group, filled_down(group, notes))
        if found := search.by_headings() or search.by_numbers():
            understood += notes
            return found
    return None


def doubts(columns: Sequence[Column], ages: Column, groups: Sequence[str]) -> Iterator[str]:
    """For a table that is read as lives with no statuses, of which these columns are not used."""
    measured = list(filter(_holds_measurements, columns))[:_MOST_COLUMNS_TRIED]
    repeating = [column for column in columns if column.has_repeats] if measured else []
    for names in repeating[:_MOST_COLUMNS_TRIED]:
        rows = _Repetition(names, ages, groups)
        for value in filter(rows.varies, measured) if rows.is_possible else ():
            if (rows.is_nested and rows.is_listed_by_age) or rows.drifts(value):
                yield (
                    f"each {names} has rows at several ages, and each row counts as a failed unit. "
                    f"If they are readings, give --value-column {value.index + 1} and "
                    "--fails-below or --fails-above"
                )
                return


class _Search:
    def __init__(
        self, frame: Frame, hints: Hints, free: list[Column], group: Column, groups: list[str]
    ) -> None:
        self._hints = hints
        self._free = free
        self._group = group
        self._groups = groups
        self._given = {role: roles.flagged(frame.columns, hints, role) for role in hints.columns}
        self._strata = roles.stratum_columns(frame.columns, hints)
        # A cycler's export may have both cycles and hours. Either shows that it holds readings.
        headed = [
            c for c in free if c.is_numeric and c.named(words.AGE) and not c.named(words.NOT_LIFE)
        ]
        self._ages = self._given_or("age", headed)

    def _given_or(self, role: str, columns: list[Column]) -> list[Column]:
        given = self._given.get(role)
        return [given] if given else columns

    def _values(self, columns: Iterable[Column]) -> list[Column]:
        return self._given_or("value", list(filter(_holds_measurements, columns)))

    def by_headings(self) -> Repeated | None:
        """Where a column is headed as the unit's, little more is needed."""
        names = self._given_or(
            "unit", [c for c in self._free if c.named(words.UNIT) and c.has_repeats]
        )
        units = [column for column in names if self._ages and self._is_read_often(column)]
        others = (c for c in self._free if c not in (*names, *self._ages))
        values = self._values(c for c in others if not c.named(_NOT_A_VALUE)) if units else []
        if not values:
            return None
        is_sure = self._hints.rule or self._hints.planned_rule or self._given.get("value")
        if not (is_sure or units[0].named(_SURELY_NAMES)) and any(
            map(roles.holds_statuses, self._free)
        ):
            return None  # they may be lives, with a slot or a position that several units share
        # The column with the most names is the unit's. Another may name its tray or its channel.
        unit = max(units, key=lambda c: (c.named(words.SURELY_UNIT), len(c.distinct)))
        return Repeated(self._group, self._groups, unit, self._ages, values)

    def _is_read_often(self, names: Column) -> bool:
        """Whether each comes on several rows of a group, at ages that the others share."""
        age = self._ages[0]
        units = set(zip(self._groups, names.cells, strict=True))
        distinct_rows = len(set(zip(self._groups, names.cells, age.cells, strict=True)))
        if 3 * len(units) > 2 * distinct_rows or len(units) == len(set(self._groups)):
            return False
        return 3 * len(age.distinct) <= 2 * distinct_rows or names.named(_SURELY_NAMES)

    def by_numbers(self) -> Repeated | None:
        if self._is_of_lives():
            return None
        free = [c for c in self._free if c not in (*self._given.values(), *self._strata)]
        repeating = [c for c in free if c.has_repeats and not roles.may_hold_statuses(c)]
        names = self._given_or("unit", [c for c in repeating if c not in self._ages])
        ages = self._ages or [c for c in free if c.is_numeric and not (c.is_code or c.is_index)]
        pairs = product(names[:_MOST_COLUMNS_TRIED], ages[:_MOST_COLUMNS_TRIED])
        tried = (_Repetition(name, age, self._groups) for name, age in pairs if name is not age)
        found = [rows for rows in tried if rows.is_possible and self._is_of_units(rows)]
        if not found:
            return None
        best = max(found, key=_Repetition.likelihood)
        as_likely = (rows for rows in found if rows.likelihood() == best.likelihood())
        ages = self._ages or [rows.ages for rows in as_likely if rows.names is best.names]
        # Where the numbers do not show which column has the ages, any may have the readings.
        taken = ages if self._ages or len(ages) == 1 else []
        values = self._values(c for c in free if c not in taken and best.varies(c))
        return Repeated(self._group, self._groups, best.names, ages, values)

    def _is_of_lives(self) -> bool:
        """Whether it has a count of units, a start or an entry, which readings do not."""
        if any(self._given.get(role) for role in ("count", "start", "entry")):
            return True
        counts = words.COUNT | words.FREQUENCY | words.NUMBER | words.PLURAL
        beginnings = words.START | words.ENTRY
        return any(
            (c.named(beginnings) and c.named_only(beginnings | words.AGE | words.INTERVAL))
            or (c.named_only(counts) and not c.named_only(words.NUMBER))
            for c in self._free
            if c.is_numeric
        )

    def _is_of_units(self, rows: "_Repetition") -> bool:
        if self._hints.rule:
            return True  # the user has said that these are readings
        if self._has_rows_after_failures(rows):
            return False
        if rows.is_in_rounds:
            return True
        if not rows.is_nested:
            return False
        others = (c for c in self._free if c is not rows.ages and not _may_be_a_stress(c))
        measured = self._values(others)[:_MOST_COLUMNS_TRIED]
        return any(map(rows.drifts, measured))

    def _has_rows_after_failures(self, rows: "_Repetition") -> bool:
        """Whether most names would be of units that had failed by their first row."""
        for status in self._given_or("status", list(filter(roles.may_hold_statuses, self._free))):
            firsts = [status.cells[own[0]] for own in rows.positions]
            failed = sum(
                statuses.may_mean_failed(cell, status.heading, self._hints) for cell in firsts
            )
            if 2 * failed > len(firsts):
                return True
        return False


def _may_be_a_stress(column: Column) -> bool:
    """Lives follow a stress, as readings follow age. But a stress is set to a few levels."""
    has_few_levels = 3 * len(column.distinct) <= len(column.filled)
    return has_few_levels or column.named(words.INCIDENTAL | words.GROUP)


def _holds_measurements(column: Column) -> bool:
    cells = [cell.removesuffix("%").strip() for cell in column.distinct]
    is_numeric = 2 * sum(numbers.written(cell) is not None for cell in cells) > len(cells)
    return (
        is_numeric
        and len(cells) > 2
        and not (column.is_index or column.named_only(words.UNIT | words.NUMBER))
    )


class _Repetition:
    """The rows of each name in a column, if each name is taken to be one unit of its group."""

    def __init__(self, names: Column, ages: Column, groups: Sequence[str]) -> None:
        self.names = names
        self.ages = ages
        self._group_count = len(set(groups))
        by_unit: dict[tuple[str, str], list[tuple[Decimal, int]]] = {}
        for position, age in enumerate(ages.values):
            if age is not None and names.cells[position]:
                unit = groups[position], names.cells[position]
                by_unit.setdefault(unit, []).append((age, position))
        series = [sorted(own) for own in by_unit.values()]
        self._ages = [[age for age, _ in own] for own in series]
        self.positions = [[position for _, position in own] for own in series]
        """Of each unit's rows in the table's body, from its youngest age."""
        self.is_nested = len({name for _, name in by_unit}) == len(by_unit)
        """Whether each name is in only one group."""

    @property
    def is_possible(self) -> bool:
        """Whether the names are not just the groups again, and come at several ages, once each."""
        rows = sum(map(len, self._ages))
        distinct = sum(len(set(own)) for own in self._ages)
        units = len(self._ages)
        return units > self._group_count and 3 * units <= 2 * rows and 10 * distinct >= 9 * rows

    @property
    def is_listed_by_age(self) -> bool:
        return all(own == sorted(own) for own in self.positions)

    @property
    def is_in_rounds(self) -> bool:
        return self._shares_ages() or self._keeps_in_step()

    def likelihood(self) -> tuple[bool, ...]:
        """For choosing among pairs of columns. Ages and readings repeat too, but are numbers."""
        return not self.names.is_numeric, self.is_nested, self._shares_ages(), self.is_in_rounds

    def _shares_ages(self) -> bool:
        """Whether nearly all units begin together, and most of their later ages are shared."""
        (_, begin_together), *_ = Counter(own[0] for own in self._ages).most_common(1)
        ages = [age for own in self._ages for age in own]
        return 4 * begin_together > 3 * len(self._ages) and 2 * len(set(ages)) <= len(ages)

    def _keeps_in_step(self) -> bool:
        """Whether their first ages are close, and their second ones, as when a round takes time."""
        rounds = [[age for age in own if age is not None] for own in zip_longest(*self._ages)]
        for earlier, later in pairwise(rounds):
            spread = max(max(earlier) - min(earlier), max(later) - min(later))
            if 4 * spread >= min(later) - max(earlier):
                return False
        return 2 * len(rounds[1]) > len(rounds[0])

    def varies(self, column: Column) -> bool:
        """Whether it changes within some unit, as a reading does and a setting does not."""
        return any(len({column.cells[k] for k in own}) > 1 for own in self.positions)

    def drifts(self, measured: Column) -> bool:
        """Whether it only rises with age in every unit, or only falls."""
        values = measured.values
        series = [[v for k in own if (v := values[k]) is not None] for own in self.positions]
        if sum(len(own) > 2 for own in series) < _FEWEST_FOR_A_TREND:
            return False
        steps = [later - earlier for own in series for earlier, later in pairwise(own)]
        return all(step > 0 for step in steps) or all(step < 0 for step in steps)
