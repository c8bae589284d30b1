"""What the steps of reading a file hand to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal, NamedTuple

from monitor.common.codec import Json

MAX_FILE_BYTES = 16 << 20
MAX_CELLS = 500_000
MAX_ROWS = 50_000
EXPORT_FORMAT = "precede-export-1"
EXPORT_COLUMNS = ("group", "unit", "rig", "status", "age", "after", "count")

UnitState = Literal["failed", "suspended", "running", "withdrawn"]
"""A suspended unit may or may not still be on test: the file does not say."""


@dataclass(frozen=True)
class Hints:
    """What the user has said about the file."""

    groups: Sequence[str] = ()
    """Names that should be among its groups."""
    may_be_one_group: bool = False
    """Whether a file that names no group can be taken as the first of `groups`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """By role: a column's heading, number or letter, or "none"."""
    more_strata: Sequence[str] = ()
    """Columns to compare within, besides the one in `columns`."""
    start_is: str | None = None
    failed_is: Sequence[str] = ()
    suspended_is: Sequence[str] = ()
    layout: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    as_of: str | None = None
    tally: str | None = None
    rule: Json = field(default_factory=dict)
    """For a file of readings, the keys of a plan's `[[readings]]` that say what is a failure."""
    planned_rule: Json = field(default_factory=dict)
    """The same from a plan. It is used only if the file turns out to hold readings."""

    def with_strata(self, columns: Sequence[str]) -> "Hints":
        """With these as the columns to compare within. A "none" at the end overrides the rest."""
        if not columns:
            return self
        named = [column for column in columns if column.casefold() != "none"]
        first, *more = named if columns[-1] in named else ["none"]
        return replace(self, columns={**self.columns, "stratum": first}, more_strata=more)

    def as_flags(self) -> list[tuple[str, object]]:
        """The name and the value of each flag that would say the same."""
        flags: list[tuple[str, object]] = [
            *((f"{role}_column", column) for role, column in self.columns.items()),
            *(("stratum_column", column) for column in self.more_strata),
            *(("failed_is", status) for status in self.failed_is),
            *(("suspended_is", status) for status in self.suspended_is),
            *self.rule.items(),
        ]
        return flags + [
            (name, value) for name, value in vars(self).items() if type(value) in (str, int)
        ]


class NumberCell(str):
    """A cell that the file itself marks as a number, so its point is a decimal point."""


class Row(NamedTuple):
    number: int
    """As the user would count it in the file, from 1."""
    cells: list[str]

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


class Sheet(NamedTuple):
    rows: list[Row]
    source: str
    """How it was read, in words."""
    delimiter: str = ""
    title: str = ""
    """Of a sheet or a block of rows. It may be a group's name."""


class UnitCells(NamedTuple):
    """The cells that describe one unit, or several that are alike.

    None means that the table has no such column, and "" that the cell is empty.
    """

    where: str
    """Its place in the file, for messages."""
    group: str
    age: str
    start: str | None = None
    status: str | None = None
    status_heading: str = ""
    units: str | None = None
    """How many units the row stands for."""
    unit: str = ""
    rig: str = ""
    entry: str = ""


class UnitRecord(NamedTuple):
    """One unit as a file gives it, or several that are alike."""

    where: str
    group: str
    state: UnitState
    age: Decimal
    after: Decimal | None = None
    """For a failure in an interval, the age at which that began."""
    units: int = 1
    unit: str | None = None
    rig: str | None = None
    entry: Decimal = Decimal(0)
    """The age at which it was first watched."""


@dataclass
class LifeData:
    entries: list[UnitRecord]
    understood: list[str]
    """How the file was read, in sentences for the user to check."""
    age_unit: str = ""
    age_heading: str = ""
    plan: Json | None = None
    """If the file is a JSON export."""
    is_of_a_stop: bool = False
    """Whether it is an export of a test that stopped early."""
    warnings: list[str] = field(default_factory=list)
    """What could change the answer, and could not be settled from the file."""

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(entry.group for entry in self.entries))
