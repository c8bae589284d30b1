"""From the cells that describe each unit to its record: its age, its state and its names.

Some things can be settled only from the whole file: the decimal mark, the unit of age, the meaning
of each status and the spelling of each group. Those come first, and then each unit is read alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import age_units, escaping, numbers, spellings, statuses, words
from monitor.tables.model import Hints, UnitCells, UnitRecord, UnitState
from monitor.tables.numbers import AgeCell, WrittenAge

_Marking = Literal["failed", "failed by then", "suspended"]
"""What a sign or a letter on an age says, as in 120F, <120 and 120+."""


def interpret(
    units: Sequence[UnitCells],
    hints: Hints,
    delimiter: str,
    age_heading: str,
    understood: list[str],
) -> list[UnitRecord]:
    ages = [AgeCell(unit.where, text) for unit in units for text in (unit.age, unit.start) if text]
    entered = [AgeCell(unit.where, unit.entry) for unit in units if unit.entry]
    mark = numbers.chosen_mark([*ages, *entered], delimiter, hints.decimal)
    if mark == ",":
        understood.append("Ages have a decimal comma")
    suffixes = {parts.suffix for age in ages if (parts := numbers.written(age.text))}
    powers = _powers_of_ten(suffixes, age_heading)
    understood += (
        f"An age followed by {letter} is multiplied by {10**power:,}"
        for letter, power in powers.items()
    )
    reader = _UnitReader(
        decimal_mark=mark,
        age_unit=_shared_age_unit(suffixes),
        powers=powers,
        start_is_counter=hints.start_is == "counter",
        states=statuses.meanings(units, hints, understood),
        groups=_group_names(units, mark, understood),
    )
    entries = []
    for cells in units:
        try:
            entry = reader.read(cells)
        except ValueError as error:
            raise UserError(f"{cells.where}: {error}") from None
        if entry.units:
            entries.append(entry)
    if any(suffix.endswith(("+", "*")) for suffix in suffixes):
        understood.append("An age followed by + or * is a suspension")
    elif all_failed_by_default(units, entries):
        understood.append("There is no status, so every unit has failed")
        oldest = max((entry.age for entry in entries), default=None)
        tied = sum(entry.units for entry in entries if entry.age == oldest)
        if tied > 1:
            understood.append(f"CHECK: {tied} units end at {oldest}, as if the test ended there")
    _check_no_unit_twice(entries)
    return entries


def all_failed_by_default(units: Sequence[UnitCells], entries: Sequence[UnitRecord]) -> bool:
    """Whether the file has no statuses, and nothing else in it marks a suspension."""
    has_status = any(cells.status is not None for cells in units)
    return not has_status and all(entry.state == "failed" for entry in entries)


def _shared_age_unit(suffixes: set[str]) -> str:
    """Letters that follow every age are its unit, and not a status."""
    if len(suffixes) != 1:
        return ""
    (suffix,) = suffixes
    return suffix if suffix.isalpha() else ""


def _powers_of_ten(suffixes: set[str], age_heading: str) -> dict[str, int]:
    """By the letters that multiply an age, as in 152k and 1.2M.

    A letter on every age may be its unit instead, and an M with no k may be months or miles.
    """
    letters = {suffix.rstrip("+*") for suffix in suffixes}
    unit = age_units.of_heading(age_heading)
    if age_units.is_scaled(age_heading) or (len(letters) == 1 and not unit):
        return {}
    if unit not in age_units.COUNTED and letters.isdisjoint("kK"):
        return {}
    return {letter: power for letter, power in numbers.POWERS_OF_TEN.items() if letter in letters}


def _group_names(units: Sequence[UnitCells], mark: str, understood: list[str]) -> dict[str, str]:
    """By each group as it is written, its name."""

    def with_point(cell: str) -> str:
        return cell.replace(",", ".") if mark == "," and numbers.plain(cell) is not None else cell

    written = [cells.group for cells in units]
    names = spellings.unified(list(map(with_point, written)), "group", understood)
    return dict(zip(written, names, strict=True))


class _UnitLife(NamedTuple):
    state: UnitState
    age: Decimal
    after: Decimal | None


@dataclass
class _UnitReader:
    """Reads units with what has been settled for the whole file. Its methods raise `ValueError`."""

    decimal_mark: str
    age_unit: str
    powers: dict[str, int]
    start_is_counter: bool
    states: statuses.Meanings
    groups: dict[str, str]

    def read(self, cells: UnitCells) -> UnitRecord:
        group = _name("the group", self.groups[cells.group])
        if group is None:
            raise ValueError("the group is missing")
        count = 1 if cells.units is None else numbers.whole(cells.units)
        if count is None:
            raise ValueError(f"the count must be a whole number, not {checks.quoted(cells.units)}")
        unit = _name("the unit", cells.unit) if count == 1 else None
        state, age, after = (
            self._life_by_counter(cells) if self.start_is_counter else self._life(cells)
        )
        rig = _name("the rig", cells.rig)
        entry = Decimal(0) if numbers.is_blank(cells.entry) else self._age(cells.entry)[0]
        if entry > age or (entry and entry == age and state == "failed"):
            raise ValueError(
                f"it entered at {entry}, but ended at {age}: ages must count from new, and not "
                "from the entry"
            )
        if after is not None:
            after = max(after, entry)
        return UnitRecord(cells.where, group, state, age, after, count, unit, rig, entry)

    def _life(self, cells: UnitCells) -> _UnitLife:
        state = self.states.get((cells.status or "", cells.status_heading))
        start = None
        if cells.start is not None and not numbers.is_open_end(cells.start):
            start, _ = self._age(cells.start)
        if start is not None and numbers.is_open_end(cells.age):
            if state == "failed":
                raise ValueError("it has failed, but the end of its interval is missing")
            return _UnitLife(state or "suspended", start, None)

        age, marking = self._age(cells.age)
        if marking and state and (marking == "suspended") == (state == "failed"):
            raise ValueError(f"the age {cells.age} contradicts the status {cells.status}")
        if start is not None and start > age:
            raise ValueError(f"the start ({start}) is after the end ({age})")
        if state is None:
            state = "suspended" if marking == "suspended" else "failed"
        if state != "failed":
            return _UnitLife(state, age, None)

        status = " ".join(words.tokens(cells.status or ""))
        is_left_censored = marking == "failed by then" or status in words.LEFT_CENSORED
        # An empty start means "before the first inspection" if there is no status. With a status
        # it means that the age is exact.
        before_first_inspection = start is None and cells.start is not None and not status
        if (is_left_censored and start in (None, age)) or before_first_inspection:
            start = Decimal(0)
        elif start is None and status.startswith("interval"):
            raise ValueError("it is an interval, but has no start: give --start-column")
        return _UnitLife(state, age, None if start == age else start)

    def _life_by_counter(self, cells: UnitCells) -> _UnitLife:
        if numbers.is_open_end(cells.start or "") or numbers.is_open_end(cells.age):
            raise ValueError("it needs the counter's reading at both its start and its end")
        start, _ = self._age(cells.start or "")
        life = self._life(cells._replace(start=None))
        if start > life.age:
            raise ValueError(f"the counter goes back from {start} to {life.age}")
        return life._replace(age=life.age - start)

    def _age(self, cell: str) -> tuple[Decimal, _Marking | None]:
        if numbers.is_blank(cell):
            raise ValueError("the age is missing")
        parts = numbers.written(cell)
        if parts is None:
            raise ValueError(f"the age {checks.quoted(cell)} is not a number")
        power = None if parts.exponent else self.powers.get(parts.suffix.rstrip("+*"))
        try:
            value = parts.value(self.decimal_mark)
            age = checks.number(value.scaleb(power) if power else value)
        except ValueError as error:
            raise ValueError(f"the age {checks.quoted(cell)} {error}") from None
        if power:
            parts = parts._replace(suffix=parts.suffix[1:])
        return Decimal(f"{age:f}"), self._marking(cell, parts)  # so 1e3 is kept as 1000

    def _marking(self, cell: str, parts: WrittenAge) -> _Marking | None:
        marking: _Marking | None = None
        if parts.suffix and parts.suffix != self.age_unit:
            state = "suspended" if parts.suffix == "*" else words.state(parts.suffix)
            if state is None:
                raise ValueError(f"the age {checks.quoted(cell)} has a unit that the others do not")
            marking = "failed" if state == "failed" else "suspended"
        if parts.inequality:
            marking = "failed by then" if parts.inequality.startswith(("<", "≤")) else "suspended"
        return marking


def _name(what: str, cell: str) -> str | None:
    if "\ufffd" in cell:
        raise ValueError(f"{what} is in an unknown encoding: give --encoding, or save it as UTF-8")
    try:
        return checks.name(escaping.unescape(cell)) if cell else None
    except ValueError as error:
        raise ValueError(f"{what} {error}") from None


def _check_no_unit_twice(entries: Sequence[UnitRecord]) -> None:
    seen: dict[tuple[str, str], UnitRecord] = {}
    for entry in entries:
        if not entry.unit:
            continue
        first = seen.setdefault((entry.group, entry.unit), entry)
        if first is not entry:
            raise UserError(
                f"{first.where} and {entry.where} are both unit {checks.quoted(entry.unit)} of "
                f"{entry.group}: remove one. Only if they are different units with one name, "
                "give --unit-column none"
            )
