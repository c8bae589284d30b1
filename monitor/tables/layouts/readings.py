"""The layouts with repeated readings of each unit, such as a cycler's export.

Each unit's readings go through the `Track` that follows live ones, so both fail by one rule.

A doubtful first reading draws a warning. So does a unit that works again, ends early, or is marked
as failed without a reading past the limit.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from monitor.common import checks
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.readings import rule
from monitor.readings.reference import Peers
from monitor.readings.track import Track
from monitor.readings.track_state import TrackState
from monitor.schema.mapping import Channel, Source
from monitor.tables import numbers, roles, spellings, unused, words
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts import repetition
from monitor.tables.layouts.arrangement import (
    Arrangement,
    check_one_age_unit,
    filled_down,
    first_few,
    note_unused,
    strata_column,
)
from monitor.tables.layouts.tallies import age_in_heading
from monitor.tables.model import Hints, NumberCell, UnitCells
from monitor.tables.numbers import AgeCell

_AS_NEW = frozenset({"initial", "init", "pre", "received", "before", "fresh"})
_NO_READING = words.AGE | words.COUNT | words.NUMBER | words.PLURAL | words.INCIDENTAL
_LIMITS = "--fails-below or --fails-above, such as 0.88, or 80% of each unit's first reading"


class _Series(NamedTuple):
    """One unit's readings, as they are written."""

    group: str
    unit: str
    rig: str
    ages: list[AgeCell]
    values: list[AgeCell]
    rows: list[int]
    """Their positions in the table's body, with those that lack a reading."""


class _Found(NamedTuple):
    series: list[_Series]
    used: list[Column]
    described: str
    age_heading: str


def arrange(frame: Frame, hints: Hints) -> Arrangement | None:
    """None unless the table holds readings. If it does, they need a limit."""
    if hints.columns.get("value", "").casefold() == "none" or frame.header is None:
        return None
    understood: list[str] = []
    found = _across(frame, hints, understood) or _down(frame, hints, understood)
    if found is None:
        if hints.rule or "value" in hints.columns:
            raise UserError(
                "a limit needs repeated readings of each unit: name their columns with "
                "--unit-column, --age-column and --value-column"
            )
        return None
    source = _source(hints.rule or hints.planned_rule)
    age_mark, value_mark = (
        numbers.chosen_mark(cells, frame.delimiter, hints.decimal)
        for cells in (
            [age for series in found.series for age in series.ages],
            [value for series in found.series for value in series.values],
        )
    )
    units, troubles, peers = [], list[str](), dict[str, Peers]()
    first_ages: dict[str, Decimal] = {}
    for series in found.series:
        readings = [
            (
                numbers.value_of(age, age_mark, "the age"),
                numbers.value_of(value, value_mark, "the reading"),
            )
            for age, value in zip(series.ages, series.values, strict=True)
        ]
        readings.sort(key=lambda reading: reading[0])
        first_ages[f"{series.unit} of {series.group}"] = readings[0][0]
        own_peers = peers.setdefault(series.group, Peers(source))
        units.append(_life(series, readings, source, own_peers, troubles))
    if isinstance(source.fails_below, str) or isinstance(source.fails_above, str):
        troubles += _late_first_readings(first_ages) if source.first is None else ()
    understood.insert(0, f"Readings: {found.described}")
    understood.append(f"A unit fails {rule.describe(source, None)}")
    if all(unit.status == "failed" and unit.age == unit.start for unit in units):
        raise UserError(f"every unit fails at its first reading, {rule.describe(source, None)}")
    used = [*found.used, *roles.stratum_columns(frame.columns, hints)]
    free = [column for column in frame.columns if column not in used]
    note_unused(free, understood)
    troubles += _ends_in_doubt(found.series, units, free)
    warnings = [first_few(troubles, 5, "; ")] if troubles else []
    groups, has_strata = [unit.group for unit in units], any(unit.rig for unit in units)
    warnings += unused.factors(_of_whole_units(free, found.series), groups, hints, has_strata)
    return Arrangement(units, understood, found.age_heading, warnings)


def _of_whole_units(columns: Sequence[Column], all_series: Sequence[_Series]) -> list[Column]:
    """The conditions that stay the same for each unit, with one cell for each."""
    return [
        Column(column.index, column.heading, [column.cells[own.rows[0]] for own in all_series])
        for column in columns
        if all(len({column.cells[k] for k in own.rows}) == 1 for own in all_series)
        if not column.named(words.STATUS | words.NOTES)
    ]


def _ends_in_doubt(
    all_series: Sequence[_Series], units: Sequence[UnitCells], free: Sequence[Column]
) -> Iterator[str]:
    """A unit that dies outright gives no reading past the limit."""
    working = [pair for pair in zip(all_series, units, strict=True) if pair[1].status != "failed"]
    last_ages = Counter(Decimal(unit.age) for _, unit in working)
    shared_end = max((age for age, count in last_ages.items() if count > 1), default=0)
    for series, unit in working:
        cells = ((column, column.cells[k]) for column in free for k in series.rows)
        said = next((c for c, cell in cells if words.has(cell, words.FAILURE)), None)
        if said or Decimal(unit.age) < shared_end:
            doubt = f"{said} speaks of failure" if said else f"its readings end at {unit.age}"
            yield f"{unit.unit}: {doubt}, but with no reading past the limit it counts as working"


def _late_first_readings(first_ages: Mapping[str, Decimal]) -> Iterator[str]:
    """A limit that is a share of a worn unit's reading lets it live too long."""
    usual, _ = Counter(first_ages.values()).most_common(1)[0]
    for unit, age in first_ages.items():
        if age > usual:
            yield (
                f"{unit}: its first reading is at {age}, not {usual}, so its limit is a share of "
                "an aged value"
            )


def _source(keys: Json) -> Source:
    source = Source.parse({"topic": "file", "age": "age"} | keys)
    for name, limit in (("below", source.fails_below), ("above", source.fails_above)):
        share = Decimal(limit.removesuffix("%")) if isinstance(limit, str) else None
        if share is not None and (share >= 100 if name == "below" else share <= 100):
            rise = f"For a rise of {limit}, give {100 + share}%. " if name == "above" else ""
            raise UserError(
                f"--fails-{name} {limit} is a share of each unit's first reading, which would "
                f"itself fail. {rise}If the readings are in percent already, give {share}"
            )
    return source


def _life(
    series: _Series,
    readings: Sequence[tuple[Decimal, Decimal]],
    source: Source,
    peers: Peers,
    troubles: list[str],
) -> UnitCells:
    where = series.ages[0].where
    first = source.first.get(series.unit) if isinstance(source.first, dict) else source.first
    track = Track(Channel.of_file(source, series.group, series.unit, first), TrackState(), peers)
    failure, works_again = None, False
    try:
        for age, value in readings:
            if failure:
                track.watch_for_recovery(failure["age"], age, value, stopped=False)
                works_again |= bool(track.events)
            else:
                track.take_age(checks.number(age))
                track.take_value(value)
                failure = next((e.body for e in track.events if e.body["type"] == "failure"), None)
            # A live test says what it will do about these. Here it is for the reader to judge.
            troubles += (
                f"{series.unit}: {text.partition('. ')[0]}" for text in track.troubles.values()
            )
            troubles += (
                f"{odd.unit}: its first reading is {odd.first}, where {odd.usual} is usual"
                for odd in track.outliers
            )
            track.clear_findings()
    except ValueError as error:
        raise UserError(f"{where}: unit {checks.quoted(series.unit)}: {error}") from None
    if failure and works_again:
        troubles.append(
            f"{series.unit}: it failed at {failure['age']} and then worked again. If that was a "
            "dropout, give --hold 2 or more"
        )
    cells = UnitCells(where, series.group, "", unit=series.unit, rig=series.rig)
    if failure:
        failed_by, after = NumberCell(failure["age"]), NumberCell(failure["after"])
        return cells._replace(age=failed_by, start=after, status="failed")
    working_at = NumberCell(track.state.vouched_age or 0)
    return cells._replace(age=working_at, start=working_at, status="suspended")


# Finding the readings


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and numbers.plain(cell.removesuffix("%").strip()) is not None


def readouts(frame: Frame) -> list[Column]:
    """The columns that are headed by an age, such as "168 h", or by "Initial". None, or several."""
    found = [
        column
        for column in frame.columns
        if age_in_heading(column.heading) and column.named(frozenset(words.AGE_UNITS))
    ]
    if found and all(age_in_heading(column.heading) != "0" for column in found):
        found[:0] = [c for c in frame.columns if c.named(_AS_NEW) and not c.named(_NO_READING)][:1]
    return found if len(found) > 1 else []


def _value(where: str, cell: str) -> AgeCell:
    return AgeCell(where, cell if isinstance(cell, NumberCell) else cell.removesuffix("%").strip())


def _across(frame: Frame, hints: Hints, understood: list[str]) -> _Found | None:
    """A row for each unit, and a column for each readout."""
    by_age = readouts(frame)
    others = [column for column in frame.columns if column not in by_age]
    group = roles.group_column(others, hints) if by_age else None
    if group is None or any(column.named(words.AGE) and column.is_numeric for column in others):
        return None
    if not (hints.rule or hints.planned_rule):
        raise UserError(
            f"{by_age[0]} is an age, so its cells are not lives. If they are readings, give "
            f"{_LIMITS}. If they count failures, add a column of the units tested"
        )
    unit = roles.flagged(frame.columns, hints, "unit") or next(
        (c for c in others if c.named(words.UNIT) and c is not group), None
    )
    check_one_age_unit(column.heading for column in by_age)
    strata, groups, series = strata_column(frame, hints, others), filled_down(group, understood), []
    for k, row in enumerate(frame.body):
        where = f"row {row.number}"
        read = [column for column in by_age if not numbers.is_blank(column.cells[k])]
        ages = [AgeCell(where, age_in_heading(column.heading) or "0") for column in read]
        values = [_value(f"{where}, {column}", column.cells[k]) for column in read]
        if not read:
            raise UserError(f"{where} has no readings")
        name, rig = unit.cells[k] if unit else where, strata.cells[k] if strata else ""
        series.append(_Series(groups[k], name, rig, ages, values, [k]))
    used = [column for column in (group, unit, strata, *by_age) if column]
    described = f"group {group}, at the ages from {by_age[0]} to {by_age[-1]}"
    return _Found(series, used, described, "".join(c for c in by_age[-1].heading if c.isalpha()))


def _down(frame: Frame, hints: Hints, understood: list[str]) -> _Found | None:
    """A row for each reading."""
    if (found := repetition.find(frame, hints, understood)) is None:
        return None
    group, groups, unit = found.group, found.groups, found.unit
    if not (found.values and (hints.rule or hints.planned_rule)):
        raise UserError(_question(found))
    age = roles.at_most_one("age", found.ages)
    value = roles.at_most_one("value", found.values)
    assert age and value
    strata = strata_column(
        frame, hints, [c for c in frame.columns if c not in (group, unit, value)]
    )
    series: dict[tuple[str, str], _Series] = {}
    unit_names = spellings.unified(unit.cells, "unit", understood)
    for k, row in enumerate(frame.body):
        where = f"row {row.number}"
        if not unit.cells[k]:
            if numbers.is_blank(value.cells[k]):
                continue
            raise UserError(f"{where}: the unit is missing")
        rig = strata.cells[k] if strata else ""
        key = groups[k], unit_names[k]
        own = series.setdefault(key, _Series(*key, rig, [], [], []))
        own.rows.append(k)
        if numbers.is_blank(value.cells[k]):
            continue
        if own.rig != rig:
            raise UserError(
                f"{where}: unit {checks.quoted(own.unit)} is in both {own.rig} and {rig}: give "
                "each unit its own name"
            )
        own.ages.append(AgeCell(where, age.cells[k]))
        own.values.append(_value(where, value.cells[k]))
    if unread := next((own for own in series.values() if not own.ages), None):
        raise UserError(f"unit {checks.quoted(unread.unit)} has no readings")
    check_one_age_unit(age.cells)
    used = [column for column in (group, unit, age, value, strata) if column]
    described = f"group {group}, unit {unit}, age {age}, value {value}"
    return _Found(list(series.values()), used, described, age.heading)


def _question(found: repetition.Repeated) -> str:
    if_lives = "If each row is a different unit, give --value-column none"
    if found.unit.named(words.SURELY_UNIT):
        if_lives += " --unit-column none"
    if not found.values:
        return (
            f"each {found.unit} has rows at several ages. If it names a unit, keep only its last "
            f"row, with the age at which it last worked in a column headed Last seen. {if_lives}"
        )
    values = " or ".join(f"--value-column {c.index + 1} for {c}" for c in found.values[:6])
    return (
        f"each {found.unit} has rows at several ages, so these look like repeated readings and not "
        f"lives. Say what counts as failure: give {values}, and {_LIMITS}. {if_lives}"
    )
