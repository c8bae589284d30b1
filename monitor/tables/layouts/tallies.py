"""The layouts of a qualification report: how many units were tested and had failed at each readout.

Units that were tested at one readout and are not accounted for at the next were taken off.

Readouts can go down or across, and must all be in one unit. A fraction can be either way round.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, roles, unused, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts.arrangement import (
    Arrangement,
    check_one_age_unit,
    filled_down,
    note_unused,
    strata_column,
)
from monitor.tables.model import Hints, NumberCell, UnitCells
from monitor.tables.numbers import AgeCell

KINDS = {
    "new": "each readout counts the failures since the one before",
    "cumulative": "each readout counts all the failures so far",
    "passed": "each readout counts the units that passed",
    "separate": "each readout is of different units",
}

_FRACTION = re.compile(r"(\d{1,7}) ?(?:/|of) ?(\d{1,7})", re.ASCII)
_COUNTING = words.COUNT | words.NUMBER | words.PLURAL
_SHARES = frozenset({"percent", "percentage", "pct", "ppm", "fraction"})
_ABOUT_TALLIES = _COUNTING | words.CUMULATIVE | {"new", "sample", "unit"}


def is_fraction(cell: str) -> bool:
    return _FRACTION.fullmatch(cell) is not None


class _Readout(NamedTuple):
    where: str
    row: int
    """Its position in the table's body."""
    group: str
    cohort: tuple[object, ...]
    """What the readouts of one set of units share."""
    age: str
    failed: int
    tested: int | None
    """None where only the first readout says."""
    rig: str = ""


class _Found(NamedTuple):
    readouts: list[_Readout]
    used: list[Column]
    age_heading: str
    count_heading: str = ""
    lot: Column | None = None


def arrange(frame: Frame, hints: Hints) -> Arrangement | None:
    """None unless the table is a tally."""
    if hints.tally not in (None, *KINDS):
        raise UserError(f"--tally must be one of {', '.join(KINDS)}")
    is_said_otherwise = hints.failed_is or hints.rule or hints.columns.keys() & {"count", "status"}
    if frame.header is None or (is_said_otherwise and not hints.tally):
        return None
    understood: list[str] = []
    found = _across(frame, hints, understood) or _down(frame, hints, understood)
    if found is None or not found.readouts:
        return None
    free = [column for column in frame.columns if column not in found.used]
    strata = strata_column(frame, hints, [*free, *filter(None, [found.lot])])
    used = [strata, *roles.stratum_columns(frame.columns, hints)]
    free = [column for column in free if column not in used]
    check_one_age_unit(readout.age for readout in found.readouts)
    cells = [AgeCell(readout.where, readout.age) for readout in found.readouts]
    mark = numbers.chosen_mark(cells, frame.delimiter, hints.decimal)
    cohorts: dict[tuple[object, ...], list[tuple[Decimal, _Readout]]] = {}
    for cell, readout in zip(cells, found.readouts, strict=True):
        age = numbers.value_of(cell, mark, "the readout")
        rig = strata.cells[readout.row] if strata else ""
        cohort = cohorts.setdefault((readout.group, rig, *readout.cohort), [])
        cohort.append((age, readout._replace(rig=rig)))
    for cohort in cohorts.values():
        cohort.sort(key=lambda readout: readout[0])
    kind = hints.tally or _kind([[r for _, r in own] for own in cohorts.values()], found)
    units = [unit for cohort in cohorts.values() for unit in _units(cohort, kind)]
    understood.insert(0, f"A tally in {', '.join(map(str, found.used[:12]))}: {KINDS[kind]}")
    understood += [f"The groups are compared within each {strata}"] if strata else []
    note_unused(free, understood)
    # A count that is not used, such as the failures so far, is no condition of the test.
    conditions = [
        Column(c.index, c.heading, [c.cells[readout.row] for readout in found.readouts])
        for c in free
        if not c.is_numeric or c.named(words.INCIDENTAL | words.GROUP)
    ]
    groups = [readout.group for readout in found.readouts]
    warnings = list(unused.factors(conditions, groups, hints, has_strata=strata is not None))
    return Arrangement(units, understood, found.age_heading, warnings)


# Finding the readouts


def age_in_heading(heading: str) -> str | None:
    """The number in a heading such as "168 h" or "Fails at 1,000 cycles"."""
    ages = re.findall(r"\d+(?:[., ]\d+)*", heading)
    others = {token for token in words.tokens(heading) if not token.isdigit()}
    is_age = others & words.AGE or others <= words.REJECTS | {"readout", "at"}
    return ages[0] if len(ages) == 1 and is_age else None


def _holds_fractions(column: Column) -> bool:
    return 2 * sum(map(is_fraction, column.filled)) > len(column.filled)


def _count(where: str, cell: str) -> int:
    if (count := numbers.whole(cell)) is None:
        raise UserError(f"{where}: the count must be a whole number, not {checks.quoted(cell)}")
    return count


def _fractions(cells: Sequence[tuple[str, str]]) -> dict[str, tuple[int, int]]:
    """By place, the count and the units tested. Some reports write the larger number first."""
    found = {}
    for where, cell in cells:
        if parts := _FRACTION.fullmatch(cell):
            found[where] = int(parts[1]), int(parts[2])
        elif not numbers.is_blank(cell):
            raise UserError(
                f"{where}: {checks.quoted(cell)} is not a tally such as 2/77. If a spreadsheet "
                "has made a date of it, enter it as text"
            )
    pairs = found.values()
    if all(first >= second for first, second in pairs):
        return {where: (second, first) for where, (first, second) in found.items()}
    return found


def _groups(frame: Frame, among: list[Column], hints: Hints) -> Column:
    group = roles.group_column(among, hints)
    group = group or next((column for column in among if not column.is_numeric), None)
    if group is None:
        raise UserError("no column names the groups: give --group-column")
    return group


def _is_tested(column: Column) -> bool:
    is_named = column.named(words.TESTED) or words.tokens(column.heading)[-2:] == ("on", "test")
    return is_named and column.is_numeric and not column.named(words.AGE | words.REJECTS)


def _is_count(column: Column) -> bool:
    return column.is_numeric and column.named_only(_COUNTING | {"total"}) and not column.is_index


def _across(frame: Frame, hints: Hints, understood: list[str]) -> _Found | None:
    """A row for each set of units, and a column for each readout."""
    by_age = [column for column in frame.columns if age_in_heading(column.heading)]
    others = [column for column in frame.columns if column not in by_age]
    tested = next(filter(_is_tested, others), None) or next(filter(_is_count, others), None)
    has_fractions = any(map(_holds_fractions, by_age))
    if not others or not (has_fractions or (tested and len(by_age) > 1)):
        return None
    if any(column.is_numeric and column.named_only(words.AGE) for column in others):
        return None  # the ages go down, so those headings name groups
    check_one_age_unit(column.heading for column in by_age)
    group = _groups(frame, [column for column in others if column is not tested], hints)
    places = [
        (f"row {row.number}, {column}", position, column)
        for position, row in enumerate(frame.body)
        for column in by_age
        if not numbers.is_blank(column.cells[position])
    ]
    cells = [(where, column.cells[position]) for where, position, column in places]
    fractions = _fractions(cells) if has_fractions else {}
    names, readouts, begun = filled_down(group, understood), [], set()
    for where, position, column in places:
        counts: tuple[int, int | None]
        if has_fractions:
            counts = fractions[where]
        else:
            assert tested
            units = None if position in begun else _count(where, tested.cells[position])
            counts = _count(where, column.cells[position]), units
        begun.add(position)
        age = age_in_heading(column.heading) or ""
        readouts.append(_Readout(where, position, names[position], (position,), age, *counts))
    used = [group, *([tested] if tested else []), *by_age]
    unit = re.sub(r"[\d.,]", "", by_age[0].heading)
    return _Found(readouts, used, unit, by_age[0].heading)


def _age_column(columns: Sequence[Column], hints: Hints) -> Column | None:
    if "age" in hints.columns:
        return roles.column_for_flag(columns, "age", hints.columns["age"])
    named = words.AGE | words.END | {"readout", "readpoint", "inspection"}
    ages = [c for c in columns if c.is_numeric and c.named(named) and not c.named(words.NOT_LIFE)]
    ages = [column for column in ages if not column.named(words.START)] or ages
    return roles.at_most_one("age", [c for c in ages if c.named(words.AGE)] or ages)


def _is_share(column: Column) -> bool:
    return "%" in column.heading or column.named(_SHARES)


def _check_no_shares(columns: Sequence[Column]) -> None:
    for column in filter(_is_share, columns):
        if column.named_only(words.REJECTS | words.PASSED | words.CUMULATIVE | _SHARES):
            raise UserError(f"{column} is a share of the units: give their number instead")


def _counted(columns: Sequence[Column], vocabulary: frozenset[str]) -> Column | None:
    named = (c for c in columns if c.named(vocabulary) and c.is_numeric and not _is_share(c))
    return next((c for c in named if c.named_only(vocabulary | _ABOUT_TALLIES)), None)


def _down(frame: Frame, hints: Hints, understood: list[str]) -> _Found | None:
    """A row for each readout."""
    columns, rows = frame.columns, [f"row {row.number}" for row in frame.body]
    fractions = [column for column in columns if _holds_fractions(column)]
    about_tallies = words.REJECTS | words.TESTED | words.PASSED | words.STATE
    headed = [column for column in fractions if column.named(about_tallies)]
    failed, passed = _counted(columns, words.REJECTS), _counted(columns, words.PASSED)
    has_sizes = any(_is_tested(column) or _is_count(column) for column in columns)
    if has_sizes and not (failed or passed or fractions or any(map(roles.holds_statuses, columns))):
        _check_no_shares(columns)
    tested = next(filter(_is_tested, columns), None)
    if failed and not tested and not passed and max(failed.whole_numbers, default=0) > 1:
        tested = next(filter(_is_count, columns), None)
    counts = [column for column in (failed, passed, tested) if column]
    is_group_each = len(fractions) > 1 and len(columns) == len(fractions) + 1
    if not (len(headed) == 1 or is_group_each or len(counts) > 1):
        return None
    if not fractions and any(roles.holds_statuses(c) for c in columns if not c.is_numeric):
        return None
    others = [column for column in columns if column not in (*fractions, *counts)]
    if (age := _age_column(others, hints)) is None:
        return None
    others.remove(age)

    if is_group_each:
        places = [(f"{row}, {c}", k, c) for c in fractions for k, row in enumerate(rows)]
        found = _fractions([(where, column.cells[k]) for where, k, column in places])
        readouts = [
            _Readout(where, k, column.heading, (), age.cells[k], *found[where])
            for where, k, column in places
            if where in found
        ]
        return _Found(readouts, [age, *fractions], age.heading)

    if len(headed) == 1:
        counts, by_row = headed, _fractions(list(zip(rows, headed[0].cells, strict=True)))
    else:
        by_row = {row: _from_counts(row, k, failed, passed, tested) for k, row in enumerate(rows)}
    group = _groups(frame, others, hints)
    names = filled_down(group, understood)
    lot = _lot_column(names, age, [column for column in others if column is not group])
    readouts = [
        _Readout(row, k, names[k], (lot.cells[k],) if lot else (), age.cells[k], *by_row[row])
        for k, row in enumerate(rows)
        if row in by_row
    ]
    used = [group, *([lot] if lot else []), age, *counts]
    count_heading = (failed or counts[0]).heading if failed or headed else ""
    return _Found(readouts, used, age.heading, count_heading, lot)


def _from_counts(
    where: str, position: int, failed: Column | None, passed: Column | None, tested: Column | None
) -> tuple[int, int]:
    """The failures and the units tested, from any two of the three."""
    fails, passes, units = (
        _count(where, c.cells[position]) if c else None for c in (failed, passed, tested)
    )
    if fails is None:
        fails = (units or 0) - (passes or 0)
    if fails < 0:
        raise UserError(f"{where}: more units passed than were tested")
    return fails, fails + (passes or 0) if units is None else units


def _lot_column(groups: Sequence[str], age: Column, others: Sequence[Column]) -> Column | None:
    """What tells apart several sets of units of one group, if they share readouts."""
    if len(set(zip(groups, age.cells, strict=True))) == len(groups):
        return None
    for column in others:
        is_enough = len(set(zip(groups, age.cells, column.cells, strict=True))) == len(groups)
        if is_enough and column.has_repeats:
            return column
    return None


# From readouts to units


def _kind(cohorts: Sequence[Sequence[_Readout]], found: _Found) -> str:
    """What the counts mean. Raises `UserError` unless that is clear."""
    heading = found.count_heading
    if words.has(heading, words.CUMULATIVE):
        return "cumulative"
    if words.has(heading, words.PASSED) and not words.has(heading, words.REJECTS):
        return "passed"
    choices = "; ".join(f"{kind} if {meaning}" for kind, meaning in KINDS.items())
    firsts = [cohort[0] for cohort in cohorts]
    if not words.has(heading, words.REJECTS) and all(
        2 * r.failed > (r.tested or 0) for r in firsts
    ):
        raise UserError(f"{firsts[0].where} may count passes or failures. Give --tally: {choices}")
    pairs = [pair for cohort in cohorts for pair in pairwise(cohort)]
    has_fallen = any(later.failed < earlier.failed for earlier, later in pairs)
    for earlier, later in pairs:
        if later.tested is None:
            is_clear = has_fallen or not earlier.failed
        else:
            is_clear = later.tested <= (earlier.tested or 0) - earlier.failed
        if not is_clear:
            raise UserError(
                f"{later.where} does not show whether the {earlier.failed} that had failed before "
                f"it are counted again. Give --tally: {choices}"
            )
    return "new"


def _units(cohort: Sequence[tuple[Decimal, _Readout]], kind: str) -> Iterator[UnitCells]:
    def cells(
        readout: _Readout, status: str, count: int, age: Decimal, start: Decimal
    ) -> UnitCells:
        end, since = NumberCell(age), NumberCell(start)
        where, group, rig = readout.where, readout.group, readout.rig
        return UnitCells(where, group, end, since, status, units=str(count), rig=rig)

    before, failed_before, working = Decimal(0), 0, None
    for number, (age, readout) in enumerate(cohort):
        if kind == "separate":
            before, working = Decimal(0), None
        elif number and age == before:
            raise UserError(f"{readout.where}: {readout.group} has two readouts at {age}")
        tested = readout.tested if readout.tested is not None else working or 0
        failed = tested - readout.failed if kind == "passed" else readout.failed
        if kind == "cumulative":
            failed, failed_before = failed - failed_before, failed
        if working is not None and tested > working and tested == cohort[0][1].tested:
            tested = working  # it repeats the number that the test began with
        if failed < 0 or failed > tested or (working is not None and tested > working):
            raise UserError(
                f"{readout.where} does not add up, if {KINDS[kind]}: "
                f"{tested if working is None else working} units were left to test"
            )
        if working is not None:
            yield cells(readout, "withdrawn", working - tested, before, before)
        yield cells(readout, "failed", failed, age, before)
        before, working = age, tested - failed
        if kind == "separate" or number == len(cohort) - 1:
            yield cells(readout, "suspended", working, age, age)
