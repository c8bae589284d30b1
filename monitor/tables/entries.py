"""From cells to units: their ages, their states and their names."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import escaping, numbers, words
from monitor.tables.model import Hints, Raw, State, UnitRecord

_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def interpret(
    raws: Sequence[Raw], hints: Hints, delimiter: str, understood: list[str]
) -> list[UnitRecord]:
    if hints.decimal and hints.decimal not in _MARKS:
        raise UserError("--decimal must be point or comma")
    cells = [(raw.where, cell) for raw in raws for cell in (raw.age, raw.start) if cell]
    mark = _MARKS[hints.decimal] if hints.decimal else numbers.decimal_mark(cells, delimiter)
    if mark == ",":
        understood.append("Ages have a decimal comma")
    suffixes = {parts.suffix for _, cell in cells if (parts := numbers.written(cell))}
    unit = min(suffixes) if len(suffixes) == 1 and min(suffixes).isalpha() else ""
    reader = _Reader(mark, unit, _states(raws, hints, understood), _groups(raws, mark, understood))
    entries = []
    for raw in raws:
        try:
            if (entry := reader.entry(raw)).units:
                entries.append(entry)
        except ValueError as error:
            raise UserError(f"{raw.where}: {error}") from None
    if suffixes & {"+", "*"}:
        understood.append("An age followed by + or * is a suspension")
    elif all(entry.state == "failed" for entry in entries) and all(r.status is None for r in raws):
        understood.append("There is no status, so every unit has failed")
        oldest = max((entry.age for entry in entries), default=None)
        if (tied := sum(entry.units for entry in entries if entry.age == oldest)) > 1:
            understood.append(f"CHECK: {tied} units end at {oldest}, as if the test ended there")
    _check_units(entries)
    return entries


def _states(
    raws: Sequence[Raw], hints: Hints, understood: list[str]
) -> dict[tuple[str, str], State]:
    """The meaning of each status, under each heading."""
    first = {(r.status, r.status_heading): r for r in reversed(raws) if r.status is not None}
    if hints.failed_is and not first:
        raise UserError("--failed-is needs a status column: give --status-column")
    found: dict[tuple[str, str], State] = {}
    unknown: list[Raw] = []
    for (cell, heading), raw in first.items():
        if any(words.same_name(code, cell) for code in hints.failed_is):
            found[cell, heading] = "failed"
        elif any(words.same_name(code, cell) for code in hints.suspended_is):
            found[cell, heading] = "suspended"
        elif meaning := words.state(cell, heading):
            found[cell, heading] = meaning
        else:
            unknown.append(raw)
    unknown.sort(key=raws.index if len(unknown) < 50 else lambda raw: raw.status)
    for code in hints.failed_is:
        if len(first) > 1 and not any(words.same_name(code, cell) for cell, _ in first):
            shown = ", ".join(sorted({checks.quoted(cell) for cell, _ in first})[:8])
            raise UserError(f"--failed-is {checks.quoted(code)} is not a status here: {shown}")
    told = bool(hints.failed_is or hints.suspended_is)
    kinds = {words.tokens(raw.status or "") for raw in unknown}
    # Having been told one side, the other follows only if it is spelled in one way.
    if told and len(kinds) == 1 and not (hints.failed_is and hints.suspended_is):
        other: State = "suspended" if hints.failed_is else "failed"
        if other not in found.values():
            found |= {(raw.status or "", raw.status_heading): other for raw in unknown}
            unknown = []
    for raw in unknown:
        if raw.status or not (raw.start is not None or numbers.is_blank(raw.age)):
            raise _unknown_status(raw, told, {cell for cell, _ in first})
    if found:
        meanings = sorted(
            {f"{checks.quoted(cell)} is {state}" for (cell, _), state in found.items()}
        )
        understood.append(f"Status: {', '.join(meanings[:12])}")
    return found


def _unknown_status(raw: Raw, told: bool, all_cells: set[str]) -> UserError:
    cell, column = raw.status or "", checks.quoted(raw.status_heading or "status")
    if not cell:
        return UserError(
            f"{raw.where}: {column} is empty: fill it, or give --failed-is '' or --suspended-is ''"
        )
    if not told and (numbers.plain(cell) is not None or words.is_answer(cell)):
        codes = " and ".join(sorted(all_cells)[:4])
        why = "" if words.is_answer(cell) else ", which mean opposite things in R, JMP and Minitab"
        return UserError(
            f"{raw.where}: {column} holds {codes}{why}: say which is a failure, with --failed-is"
        )
    return UserError(
        f"{raw.where}: the status {checks.quoted(cell)} is not known: give --failed-is or "
        "--suspended-is for it"
    )


def _groups(raws: Sequence[Raw], mark: str, understood: list[str]) -> dict[str, str]:
    """One name for each group's spellings. "Old" among "old" must not become a third group."""

    def number(cell: str) -> str:
        return cell.replace(",", ".") if mark == "," and numbers.plain(cell) is not None else cell

    def key(cell: str) -> str:
        text = unicodedata.normalize("NFKC", number(cell)).casefold()
        return " ".join(text.split()).rstrip(".,;:").removesuffix(".0")

    spellings = Counter(raw.group for raw in raws)
    usual = {key(cell): cell for cell, _ in reversed(spellings.most_common())}
    if len(usual) < 2:
        return {cell: number(cell) for cell in spellings}
    for cell in (cell for cell in spellings if usual[key(cell)] != cell):
        understood.append(f"{checks.quoted(cell)} is the group {checks.quoted(usual[key(cell)])}")
    return {cell: number(usual[key(cell)]) for cell in spellings}


class _Reader:
    """Its methods raise `ValueError`."""

    def __init__(
        self, mark: str, unit: str, states: dict[tuple[str, str], State], groups: dict[str, str]
    ) -> None:
        self._mark, self._unit, self._states, self._groups = mark, unit, states, groups

    def entry(self, raw: Raw) -> UnitRecord:
        group = _name("the group", self._groups[raw.group])
        if group is None:
            raise ValueError("the group is missing")
        units = 1 if raw.units is None else numbers.whole(raw.units)
        if units is None:
            raise ValueError(f"the count must be a whole number, not {checks.quoted(raw.units)}")
        unit = _name("the unit", raw.unit) if units == 1 else None
        return UnitRecord(
            raw.where, group, *self._life(raw), units, unit, _name("the rig", raw.rig)
        )

    def _life(self, raw: Raw) -> tuple[State, Decimal, Decimal | None]:
        state = self._states.get((raw.status or "", raw.status_heading))
        start = None if numbers.is_open(raw.start or "") else self._age(raw.start or "")[0]
        if start is not None and numbers.is_open(raw.age):
            if state == "failed":
                raise ValueError("it has failed, but the end of its interval is missing")
            return state or "suspended", start, None
        age, marked = self._age(raw.age)
        if marked and state and (marked == "suspended") == (state == "failed"):
            raise ValueError(f"the age {raw.age} contradicts the status {raw.status}")
        if start is not None and start > age:
            raise ValueError(f"the start ({start}) is after the end ({age})")
        if (state := state or ("suspended" if marked == "suspended" else "failed")) != "failed":
            return state, age, None
        word = " ".join(words.tokens(raw.status or ""))
        left = (marked == "left" or word in words.LEFT) and start in (None, age)
        # With no status, a missing start means "before the first inspection". With one, "exact".
        if left or (start is None and raw.start is not None and not word):
            start = Decimal(0)
        elif start is None and word.startswith("interval"):
            raise ValueError("it is an interval, but has no start: give --start-column")
        return state, age, None if start == age else start

    def _age(self, cell: str) -> tuple[Decimal, str]:
        """And what its sign or letter says, if anything: suspended, failed or left."""
        if numbers.is_blank(cell):
            raise ValueError("the age is missing")
        if (parts := numbers.written(cell)) is None:
            raise ValueError(f"the age {checks.quoted(cell)} is not a number")
        try:
            age = checks.number(parts.value(self._mark))
        except ValueError as error:
            raise ValueError(f"the age {checks.quoted(cell)} {error}") from None
        suffix = "" if parts.suffix == self._unit else parts.suffix
        if parts.sign:
            marked = "left" if parts.sign[0] in "<≤" else "suspended"
        else:
            marked = "suspended" if suffix == "*" else words.state(suffix) or ""
        if suffix and suffix != "*" and not words.state(suffix):
            raise ValueError(f"the age {checks.quoted(cell)} has a unit that the others do not")
        return Decimal(f"{age:f}"), "suspended" if marked in ("running", "withdrawn") else marked


def _name(what: str, cell: str) -> str | None:
    if "\ufffd" in cell:
        raise ValueError(f"{what} is in an unknown encoding: give --encoding, or save it as UTF-8")
    try:
        return checks.name(escaping.unescape(cell)) if cell else None
    except ValueError as error:
        raise ValueError(f"{what} {error}") from None


def _check_units(entries: Sequence[UnitRecord]) -> None:
    seen: dict[tuple[str, str], UnitRecord] = {}
    for entry in entries:
        if entry.unit and (other := seen.setdefault((entry.group, entry.unit), entry)) is not entry:
            raise UserError(
                f"{other.where} and {entry.where} are both unit {checks.quoted(entry.unit)} of "
                f"{entry.group}: remove one, or give --unit-column none"
            )
