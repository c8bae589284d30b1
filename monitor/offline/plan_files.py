"""Writing a plan, and the list of labels that goes with it."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from zlib import crc32

import tomlkit

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file
from monitor.offline import dealing
from monitor.offline.planner import Proposal

_ABOUT_POWER = "Only tunes the rule: this is not the chance of detecting the gain"


def as_toml(plan: Json, comments: Iterable[str] = ()) -> str:
    """TOML has no null: a key is left out, and in a list of bounds it is -1."""

    def without_nulls(table: Json) -> Json:
        lists = {
            k: [-1 if n is None else n for n in v] for k, v in table.items() if isinstance(v, list)
        }
        return {key: value for key, value in (table | lists).items() if value is not None}

    text = tomlkit.dumps(json.loads(codec.dumps(plan), object_hook=without_nulls))
    text = re.sub(r"^power = .*", rf"\g<0>  # {_ABOUT_POWER}", text, flags=re.MULTILINE)
    return "".join(f"# {comment}\n" for comment in comments) + text


def write(output: Path, proposal: Proposal) -> Path:
    """Writes the plan, and gives the file of labels that it wrote beside it."""
    if output.suffix.lower() == ".json":
        text = f"{codec.dumps(proposal.plan)}\n"
    else:
        text = _with_checksum(as_toml(proposal.plan, proposal.instructions))
    labels = output.with_suffix(".labels.csv")
    write_file(output, text.encode())
    write_file(labels, dealing.as_csv(proposal.labels))
    return labels


def _with_checksum(text: str) -> str:
    return f"# Written by `precede plan` ({crc32(text.encode()):08x}).\n{text}"


def check_replaceable(path: Path, force: bool) -> None:
    """A plan that the planner wrote may be replaced, since planning is often repeated. One that a
    person wrote or edited, and so has no matching checksum, must not be lost."""
    if path.suffix.lower() == ".svg":
        raise UserError("--output names the plan, such as plan.toml: the .svg goes beside it")
    if path.is_file() and not force:
        text = path.read_text(encoding="utf-8", errors="replace")
        if text and text != _with_checksum(text.partition("\n")[2]):
            raise UserError(f"{path} exists: give another --output, or --force to replace it")
