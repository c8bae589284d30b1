"""The lives of one group in a file, as the known baseline of a new test."""

from dataclasses import replace
from pathlib import PurePath

from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.offline import fitting
from monitor.tables import reader
from monitor.tables.model import Hints


def known_baseline(
    path: PurePath, content: bytes, hints: Hints, group: str
) -> tuple[Json, list[str]]:
    """The plan's `known_baseline`, and how the file was read. A file of one group needs no name."""
    try:
        data = reader.read(content, replace(hints, groups=[group], may_be_one_group=True))
        found = fitting.find_group(data, group) if len(data.groups) > 1 else data.groups[0]
        if found is None:
            groups = fitting.listed(data.groups)
            raise UserError(f"say which group is the baseline, with --baseline: {groups}")
        units = fitting.each_unit(data, [found], running=False)
        if any(unit.entry for unit in units):
            raise UserError("a known baseline must have been watched from new")
        failed = [unit for unit in units if unit.state == "failed"]
        if not failed:
            raise UserError(f"no unit of {found} had failed, so there is nothing to outlast")
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    known = {
        "source": path.name.encode(errors="replace").decode(),
        "failed": [unit.age if unit.after is None else [unit.after, unit.age] for unit in failed],
        "suspended": [unit.age for unit in units if unit.state != "failed"],
    }
    counted = f"{found}: {len(units)} units, of which {len(failed)} had failed"
    unit = f", with ages in {data.age_unit}" if data.age_unit else ""
    return known, [*data.understood, counted + unit]
