"""Warnings about columns that have no role, but could change the answer.

Those are a column that varies within the groups, a condition that differs between them, several
failure modes, and a note about a fixture.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from monitor.common import checks
from monitor.tables import statuses, words
from monitor.tables.column import Column
from monitor.tables.model import Hints

_MOST_LEVELS = 12
_OTHER_CAUSE = words.SUSPENSION | {"fixture", "lost", "dropped", "damaged", "outage", "aborted"}
_BEFORE_THE_TEST = words.START | {"initial", "prior", "pre", "preaged", "already", "burn"}
_CONDITIONS = words.INCIDENTAL | words.RIG | {"stress", "degrees", "current", "pressure"}


def warnings(
    columns: Sequence[Column], groups: Sequence[str], hints: Hints, has_strata: bool
) -> Iterator[str]:
    """A role that the user has set to none is taken as their answer."""
    for column in columns:
        if len(set(column.cells)) > 1 and (warning := _warning(column, groups, hints, has_strata)):
            yield warning


def factors(
    columns: Sequence[Column], groups: Sequence[str], hints: Hints, has_strata: bool
) -> Iterator[str]:
    """Only the warnings of a condition that varies, for the layouts that have no other roles."""
    for column in columns if "stratum" not in hints.columns else ():
        if len(column.distinct) > 1 and (warning := _as_a_factor(column, groups, has_strata)):
            yield warning


def remarks_on_failures(status: Column, hints: Hints) -> Iterator[str]:
    """Where only the suspensions were named, another remark may yet describe one."""
    if hints.suspended_is and not hints.failed_is:
        remarks = sorted(
            cell for cell in status.distinct if statuses.is_unexplained(cell, status.heading, hints)
        )
        if len(remarks) > 1 or (remarks and "" in status.cells):
            shown = ", ".join(map(checks.quoted, remarks[:_MOST_LEVELS]))
            yield (
                f"units whose {status} says {shown} count as failed: if one had not, "
                "add --suspended-is for it"
            )


def _warning(column: Column, groups: Sequence[str], hints: Hints, has_strata: bool) -> str | None:
    flag = column.index + 1
    if column.named(words.MODE):
        return (
            f"{column} is not used, so every failure counts alike. If some had another cause, mark "
            "those units as withdrawn"
        )
    if column.named(words.NOTES):
        odd = next((cell for cell in column.filled if words.has(cell, _OTHER_CAUSE)), None)
        return (
            odd and f"{column} is not used, but says {checks.quoted(odd)}: check that unit's status"
        )
    if column.is_numeric and column.named(words.AGE | _BEFORE_THE_TEST):
        if column.named(_BEFORE_THE_TEST) and not hints.columns.keys() & {"entry", "start"}:
            return (
                f"{column} is not used. If it is the age at which each unit was first watched, "
                f"give --entry-column {flag}. If the age is counted from it, give --start-column "
                f"{flag} --start-is counter"
            )
        if "age" not in hints.columns and not column.named(words.NOT_LIFE):
            return f"{column} is not used, but may hold the ages: if so, give --age-column {flag}"
    if "stratum" in hints.columns or (column.named(words.RIG) and "rig" in hints.columns):
        return None
    return _as_a_factor(column, groups, has_strata)


def _as_a_factor(column: Column, groups: Sequence[str], has_strata: bool) -> str | None:
    """If its few values go with the groups, or may hide their difference."""
    levels, pairs = len(column.distinct), Counter(zip(groups, column.cells, strict=True))
    is_condition = column.named(_CONDITIONS)
    is_setting = is_condition and len(pairs) == len(set(groups))
    has_many_levels = levels > min(_MOST_LEVELS, len(groups) / 2)
    if (has_many_levels and not is_setting) or (column.named(words.UNIT) and not is_condition):
        return None
    values_in_two_groups = len(pairs) > len({cell for _, cell in pairs})
    if not values_in_two_groups:
        # A part number that goes with the group is only another name for it.
        if not (is_condition or column.is_numeric) or column.named(words.GROUP - _CONDITIONS):
            return None
        return f"{column} differs between the groups, so its effect cannot be told from theirs"
    if len(pairs) == len(set(groups)):
        return None  # it is a setting that some groups share
    instead = " instead" if has_strata else ""
    return (
        f"{column} varies within the groups, and is not used. If it affects life, compare within "
        f"it{instead}: give --stratum-column {column.index + 1}"
    )
