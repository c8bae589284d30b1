"""The layout with a row for each unit, or with a count for several that are alike."""

from monitor.common.errors import UserError
from monitor.tables import age_units, numbers, unused
from monitor.tables.column import Column
from monitor.tables.frame import Frame
from monitor.tables.layouts import repetition
from monitor.tables.layouts.arrangement import Arrangement, filled_down, note_unused
from monitor.tables.model import Hints, UnitCells
from monitor.tables.roles import ROLES, ColumnRoles


def arrange(frame: Frame, hints: Hints) -> Arrangement:
    roles = ColumnRoles(frame.columns, hints)
    columns = {role: column for role, column in roles.by_role.items() if column}
    if "age" not in columns and not roles.ages_by_state:
        raise UserError("--age-column cannot be none")
    described = [f"{role} {columns[role]}" for role in ROLES if role in columns]
    strata = columns.pop("stratum", None) or columns.get("rig")
    columns |= {"rig": strata} if strata else {}
    described += [f"{state} units {column}" for state, column in roles.counts_by_state.items()]
    described += [f"age if {state} {column}" for state, column in roles.ages_by_state.items()]
    understood = [f"Columns: {', '.join(described)}"]
    note_unused(roles.free, understood)

    groups = filled_down(columns["group"], understood)
    status_heading = columns["status"].heading if "status" in columns else ""
    units = []
    for position, row in enumerate(frame.body):
        cells = {role: column.cells[position] for role, column in columns.items()}
        if not any(cell for role, cell in cells.items() if role not in ("unit", "rig", "entry")):
            continue  # a spare row of a form, on which only the names are printed
        unit = UnitCells(
            where=f"row {row.number}",
            group=groups[position],
            age=cells.get("age", ""),
            start=cells.get("start"),
            status=cells.get("status"),
            status_heading=status_heading,
            units=cells.get("count"),
            unit=cells.get("unit", ""),
            rig=cells.get("rig", ""),
            entry=cells.get("entry", ""),
        )
        if roles.ages_by_state:
            ages = _filled_by_state(roles.ages_by_state, position)
            if len(ages) != 1:
                raise UserError(f"{unit.where} must have one age: of failure, or of suspension")
            state, age = ages.popitem()
            units.append(unit._replace(age=age, status=state))
        elif roles.counts_by_state:
            for state, count in _filled_by_state(roles.counts_by_state, position).items():
                units.append(unit._replace(status=state, units=count))
        else:
            units.append(unit)
    age_column = columns.get("age") or roles.ages_by_state["failed"]
    age_columns = [columns.get(role) for role in ("start", "entry", "age")]
    age_units.check_alike(c.heading for c in (*age_columns, *roles.ages_by_state.values()) if c)
    if hints.start_is == "counter":
        understood.append(f"Each age is {age_column} less {columns['start']}")
    warnings = [
        *roles.warnings,
        *unused.warnings(roles.free, groups, hints, has_strata=strata is not None),
    ]
    if "status" in columns:
        warnings += unused.remarks_on_failures(columns["status"], hints)
    elif columns.keys().isdisjoint({"start", "count"}) and "value" not in hints.columns:
        may_name_units = [*roles.free, *filter(None, [roles.by_role.get("rig")])]
        warnings += repetition.doubts(may_name_units, age_column, groups)
    return Arrangement(units, understood, age_column.heading, warnings)


def _filled_by_state(columns: dict[str, Column], position: int) -> dict[str, str]:
    """One row's cells in these columns, apart from the blank ones."""
    return {
        state: column.cells[position]
        for state, column in columns.items()
        if not numbers.is_blank(column.cells[position])
    }
