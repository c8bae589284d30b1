"""Settling what each status in a file means, from the user's flags and from the known words."""

import shlex
from collections.abc import Iterable, Sequence

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import numbers, words
from monitor.tables.model import Hints, UnitCells, UnitState

Meanings = dict[tuple[str, str], UnitState]
"""By a status and the heading over it, since "yes" differs under Failed and under Censored."""

_MAX_SORTED_BY_ROW = 50
"""Finding a status's row takes a search of the file, so more than this are sorted by text."""
_MOST_SHOWN = 8
_LONGEST_SHOWN = 200


def meanings(units: Sequence[UnitCells], hints: Hints, understood: list[str]) -> Meanings:
    """Raises `UserError` rather than guess at a status."""
    first_with_status = {
        (cells.status, cells.status_heading): cells
        for cells in reversed(units)
        if cells.status is not None
    }
    statuses = {status for status, _ in first_with_status}
    if hints.failed_is and not statuses:
        raise UserError("--failed-is needs a status column: give --status-column")
    if len(first_with_status) > 1:
        _check_failed_is(hints.failed_is, statuses)

    found: Meanings = {}
    unknown: list[UnitCells] = []
    for (status, heading), cells in first_with_status.items():
        if state := _meaning(status, heading, hints):
            found[status, heading] = state
        else:
            unknown.append(cells)
    if len(unknown) < _MAX_SORTED_BY_ROW:
        unknown.sort(key=units.index)
    else:
        unknown.sort(key=lambda cells: cells.status or "")

    if state := _by_elimination(unknown, found, hints):
        found |= {(cells.status or "", cells.status_heading): state for cells in unknown}
    else:
        # An empty status will do for an interval, whose ends show its state, or for no age.
        needed = [
            c
            for c in unknown
            if c.status or (_is_one_age(c, hints) and not numbers.is_blank(c.age))
        ]
        if needed:
            raise _unknown_statuses(needed, statuses, hints)
    if any(heading or status != state for (status, heading), state in found.items()):
        said = {f"{checks.quoted(status)} is {state}" for (status, _), state in found.items()}
        understood.append(f"Status: {', '.join(sorted(said)[:12])}")
    return found


def _meaning(status: str, heading: str, hints: Hints) -> UnitState | None:
    if any(words.same_name(code, status) for code in hints.failed_is):
        return "failed"
    if any(words.same_name(code, status) for code in hints.suspended_is):
        return "suspended"
    return words.state(status, heading)


def may_mean_failed(status: str, heading: str, hints: Hints) -> bool:
    state = _meaning(status, heading, hints)
    return state == "failed" or (state is None and not hints.failed_is)


def is_unexplained(status: str, heading: str, hints: Hints) -> bool:
    return _meaning(status, heading, hints) is None


def _is_one_age(cells: UnitCells, hints: Hints) -> bool:
    return cells.start is None or hints.start_is == "counter"


def flag(state: str, status: str) -> str:
    """As it would be typed in a shell. The quotes set a status apart from the words around it."""
    if len(status) > _LONGEST_SHOWN or not status.isprintable():
        return f"--{state}-is {checks.quoted(status)}"
    quoted = shlex.quote(status)
    return f"--{state}-is {quoted}" if quoted != status else f"--{state}-is '{status}'"


def choice_of_failure(statuses: Iterable[str]) -> str:
    choices = " or ".join(flag("failed", status) for status in sorted(set(statuses))[:_MOST_SHOWN])
    return f"say which is a failure, with {choices}"


def _check_failed_is(codes: Sequence[str], statuses: set[str]) -> None:
    for code in codes:
        if not any(words.same_name(code, status) for status in statuses):
            shown = ", ".join(sorted({checks.quoted(status) for status in statuses})[:8])
            raise UserError(f"--failed-is {checks.quoted(code)} is not a status here: {shown}")


def _by_elimination(unknown: list[UnitCells], found: Meanings, hints: Hints) -> UnitState | None:
    """If the user has named one state, the other follows, provided that it has one spelling.

    In a column of remarks, which only marks the suspensions, the others can say anything.
    """
    if bool(hints.failed_is) == bool(hints.suspended_is):
        return None
    if hints.suspended_is and all(
        _is_a_remark(cells) and _is_one_age(cells, hints) for cells in unknown
    ):
        return "failed"
    spellings = {words.tokens(cells.status or "") for cells in unknown}
    other: UnitState = "suspended" if hints.failed_is else "failed"
    return other if len(spellings) == 1 and other not in found.values() else None


def _is_a_remark(cells: UnitCells) -> bool:
    if words.only(cells.status_heading, words.STATUS | words.ABOUT_STATUS):
        return False
    remark = cells.status or ""
    return numbers.plain(remark) is None and not words.has(remark, words.SUSPENSION)


def _unknown_statuses(unknown: Sequence[UnitCells], statuses: set[str], hints: Hints) -> UserError:
    """It names them all, so that one answer is enough."""
    first, *others = unknown
    status = first.status or ""
    column = checks.quoted(first.status_heading or "status")
    is_code = numbers.plain(status) is not None or words.is_yes_or_no(status)
    if is_code and not (hints.failed_is or hints.suspended_is):
        codes = " and ".join(sorted(statuses)[:4])
        if not words.is_yes_or_no(status):
            codes += ", which mean opposite things in R, JMP and Minitab"
        return UserError(f"{first.where}: {column} holds {codes}: {choice_of_failure(statuses)}")
    fault = f"the status {checks.quoted(status)} is not known" if status else f"{column} is empty"
    advice = f"give {flag('failed', status)} or {flag('suspended', status)}"
    if others:
        shown = ", ".join(checks.quoted(cells.status) for cells in others[:_MOST_SHOWN])
        advice += f", and likewise for {shown}"
    return UserError(f"{first.where}: {fault}: {advice}")
