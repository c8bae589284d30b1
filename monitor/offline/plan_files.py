"""A plan as the text of a file."""

import json
from collections.abc import Iterable

import tomlkit

from monitor.common import codec
from monitor.common.codec import Json


def as_toml(plan: Json, comments: Iterable[str] = ()) -> str:
    """TOML has no null: a key is left out, and in a list of bounds it is -1."""

    def without_nulls(table: Json) -> Json:
        lists = {
            k: [-1 if n is None else n for n in v] for k, v in table.items() if isinstance(v, list)
        }
        return {key: value for key, value in (table | lists).items() if value is not None}

    text = tomlkit.dumps(json.loads(codec.dumps(plan), object_hook=without_nulls))
    return "".join(f"# {comment}\n" for comment in comments) + text
