"""Reading a file of life data, whatever its format."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import age_units, dates, entries, frame, json_files, numbers, roles, text, words
from monitor.tables.frame import Frame, has_number
from monitor.tables.layouts import readings, tallies
from monitor.tables.layouts.arrangement import Arrangement, first_few
from monitor.tables.layouts.choice import arrange, layout_of
from monitor.tables.model import EXPORT_COLUMNS, Hints, LifeData, Row, Sheet

_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"


def read(data: bytes, hints: Hints) -> LifeData:
    """Raises `UserError` with what is wrong, to follow the file's name."""
    if data.startswith((_OLD_OFFICE_SIGNATURE, _ZIP_SIGNATURE)):
        return _read_workbook(data, hints)
    decoded, encoding = text.decode(data, hints)
    if json_files.looks_like_json(decoded):
        document = json_files.parse(decoded)
        if json_files.is_export(document):
            return json_files.read_export(document, hints)
        return read_columns(json_files.as_sheet(document), hints)
    sheet = text.split(decoded, encoding, hints)
    return _read_sheet_for_each_group(_titled_blocks(sheet), hints) or _read_table(sheet, hints)


def read_columns(sheet: Sheet, hints: Hints) -> LifeData:
    """For a table whose first row is known to be its heading."""
    return _read_table(sheet, hints, first_row_is_header=True)


def _is_among(name: str, candidates: Collection[str]) -> bool:
    return any(words.same_name(name, candidate) for candidate in candidates)


# One table


def _read_table(sheet: Sheet, hints: Hints, first_row_is_header: bool = False) -> LifeData:
    heading = tuple(sheet.rows[0].cells) if sheet.rows else ()
    if heading in (EXPORT_COLUMNS, (*EXPORT_COLUMNS, "entry")) and not hints.layout:
        # This is precede's own CSV export, so its columns are known whatever is in them.
        by_role = {"start" if name == "after" else name: name for name in heading}
        hints = replace(hints, columns={**by_role, "value": "none", **hints.columns})
        first_row_is_header = True
    table, arrangement, dated = _find_table(sheet, hints, first_row_is_header)
    if dated:
        table, hints = dated.table, dated.hints
    if arrangement is None and hints.may_be_one_group and _names_no_groups(table, hints):
        return _read_as_one_group(sheet._replace(title=_only_group(table, hints)), hints)
    arrangement = arrangement or arrange(table, hints)
    understood = [*_describe(sheet, table), *(dated.understood if dated else ())]
    understood += arrangement.understood
    age_heading = arrangement.age_heading
    records = entries.interpret(arrangement.units, hints, sheet.delimiter, age_heading, understood)
    if not records:
        raise UserError("it has no units")
    if "status" not in hints.columns and entries.all_failed_by_default(arrangement.units, records):
        _check_no_word_of_suspensions(table.skipped)
    of_dates = dated.warnings if dated else dates.passed_over(table, hints, age_heading)
    warnings = [*of_dates, *arrangement.warnings]
    return LifeData(
        records, understood, age_units.of_heading(age_heading), age_heading, warnings=warnings
    )


def _find_table(
    sheet: Sheet, hints: Hints, first_row_is_header: bool
) -> tuple[Frame, Arrangement | None, dates.Dated | None]:
    """A table is found by its numbers, unless it holds tallies (2/77), percentages or dates."""
    if first_row_is_header and (body := [row for row in sheet.rows[1:] if row.filled]):
        table = Frame(sheet.rows[0], body, skipped=[])
    else:
        if found := frame.around(sheet.rows, tallies.is_fraction, hints):
            found.delimiter = sheet.delimiter
            if arrangement := tallies.arrange(found, hints):
                return found, arrangement, None
        found = frame.around(sheet.rows, readings.is_percentage, hints)
        if found and readings.readouts(found):
            found.delimiter = sheet.delimiter
            return found, None, None
        found = frame.around(sheet.rows, dates.is_date, hints)
        if found and (dated := dates.with_ages(found, hints)):
            return found, None, dated
        table = frame.find(sheet.rows, hints)
    table.delimiter = sheet.delimiter
    return table, None, dates.with_ages(table, hints)


def _names_no_groups(table: Frame, hints: Hints) -> bool:
    """Whether it has one column of ages, and no column of groups."""
    if "group" in hints.columns or roles.group_column(table.columns, hints):
        return False
    return layout_of(table, hints) == "units"


def _only_group(table: Frame, hints: Hints) -> str:
    """The name that every row has, if there is one. It may not be the group that was asked for."""
    for column in table.columns:
        if column.named_only(words.GROUP) and len(column.distinct) == 1:
            return column.filled[0]
    return hints.groups[0]


def _describe(sheet: Sheet, table: Frame) -> list[str]:
    how = f"Read as {sheet.source}"
    if table.header is None:
        how += ", with no heading"
    elif table.header.number:  # JSON's keys are in no row of the file
        how += f", with the heading in row {table.header.number}"
    if not table.skipped:
        return [how]
    return [how, f"Rows that are not data: {first_few([str(r.number) for r in table.skipped])}"]


def _check_no_word_of_suspensions(skipped: Sequence[Row]) -> None:
    """Such a row may be the key to colours that mark the suspended units, and cannot be read."""
    for row in skipped:
        if words.has(" ".join(row.filled), words.SUSPENSION):
            raise UserError(
                f"row {row.number} speaks of suspensions, but no column says which units "
                "failed: add one, or give --status-column none"
            )


# A sheet, or a titled block of rows, for each group


def _titled_blocks(sheet: Sheet) -> list[Sheet]:
    """The runs of rows that each have a title of one cell. Empty if data comes before a title."""
    blocks: list[Sheet] = []
    for row in sheet.rows:
        if len(row.filled) == 1 and not numbers.written(row.filled[0]):
            title = row.filled[0].rstrip(":")
            blocks.append(Sheet([], f"the block {checks.quoted(title)}", sheet.delimiter, title))
        elif blocks and row.filled:
            blocks[-1].rows.append(row)
        elif has_number(row):
            return []
    return [block for block in blocks if block.rows]


def _read_sheet_for_each_group(sheets: list[Sheet], hints: Hints) -> LifeData | None:
    """None unless these sheets or blocks are named for the groups."""
    sheets = [sheet for sheet in sheets if any(map(has_number, sheet.rows))]
    if not _are_named_for_groups(sheets, hints):
        return None
    whole = LifeData(entries=[], understood=[])
    for sheet in sheets:
        try:
            part = _read_as_one_group(sheet, hints)
        except UserError as error:
            if any(words.same_name(name, sheet.title) for name in hints.groups):
                raise UserError(f"{sheet.source}: {error}") from None
            whole.understood.append(f"Not used: {sheet.source} ({error})")
            continue
        for entry in part.entries:
            whole.entries.append(entry._replace(where=f"{entry.where} of {sheet.source}"))
        whole.understood += [*part.understood, f"Its group is its name, {sheet.title}"]
        whole.warnings += part.warnings
        if _is_among(sheet.title, hints.groups) or len(hints.groups) == 1:
            age_units.check_alike([whole.age_heading, part.age_heading])
            whole.age_heading = part.age_heading
        whole.age_unit = part.age_unit
    return whole


def _are_named_for_groups(sheets: list[Sheet], hints: Hints) -> bool:
    titles = [sheet.title for sheet in sheets]
    if len(sheets) < 2 or not hints.groups or not all(_is_among(g, titles) for g in hints.groups):
        return False
    # A sheet that holds another's title has several groups in it, whatever it is called.
    worded_titles = {title for title in titles if not numbers.written(title)}
    for sheet in sheets:
        others = worded_titles - {sheet.title}
        if any(cell in others for row in sheet.rows for cell in row.filled):
            return False
    return True


def _read_as_one_group(sheet: Sheet, hints: Hints) -> LifeData:
    """Add a column that holds the sheet's title, and read it as the column of groups."""
    width = max(len(row.cells) for row in sheet.rows)
    rows = []
    for row in (row for row in sheet.rows if row.filled):
        padded = [row.at(index) for index in range(width)]
        rows.append(Row(row.number, [*padded, sheet.title if has_number(row) else "Group"]))
    hints = replace(hints, columns={**hints.columns, "group": str(width + 1)}, layout="units")
    return _read_table(sheet._replace(rows=rows), hints)


# Workbooks


class _SheetFault(NamedTuple):
    rows_at_stake: int
    """Its rows of data if it holds a group that the user has named, and otherwise 0."""
    message: str


def _read_workbook(data: bytes, hints: Hints) -> LifeData:
    from monitor.tables import ods, workbook, xls  # openpyxl is slow to import

    if data.startswith(_OLD_OFFICE_SIGNATURE):
        found = _read_sheets(xls.sheets(data, hints.sheet), hints)
        found.warnings.append(xls.WHAT_IS_NOT_SEEN)
        return found
    return _read_sheets((ods if ods.is_ods(data) else workbook).sheets(data, hints.sheet), hints)


def _read_sheets(sheets: list[Sheet], hints: Hints) -> LifeData:
    """Unless there is a sheet for each group, exactly one sheet must hold the data."""
    if by_group := _read_sheet_for_each_group(sheets, hints):
        return by_group
    readable: dict[str, LifeData] = {}
    faults = []
    for sheet in sheets:
        try:
            readable[sheet.source] = _read_table(sheet, hints)
        except UserError as error:
            faults.append(_SheetFault(_rows_at_stake(sheet, hints), f"{sheet.source}: {error}"))
    fitting = {
        source: found
        for source, found in readable.items()
        if all(_is_among(group, found.groups) for group in hints.groups)
        if len(found.entries) > 1 or len(readable) == 1
    }
    # A faulty sheet with more rows of the groups than any sound one may be the one that is meant.
    worst = max(faults, default=_SheetFault(0, "it is empty"))
    most_entries = max((len(found.entries) for found in fitting.values()), default=0)
    if not readable or worst.rows_at_stake > most_entries:
        raise UserError(worst.message)
    choices = fitting or readable
    if len(choices) > 1:
        raise UserError(f"{' and '.join(list(choices)[:5])} hold data: give --sheet")
    (only,) = choices.values()
    return only


def _rows_at_stake(sheet: Sheet, hints: Hints) -> int:
    cells = {cell for row in sheet.rows for cell in row.filled}
    if any(_is_among(group, cells) for group in hints.groups):
        return sum(map(has_number, sheet.rows))
    return 0
