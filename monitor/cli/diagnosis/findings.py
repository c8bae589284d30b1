from typing import Literal, NamedTuple


class Finding(NamedTuple):
    result: Literal["ok", "warning", "failed"]
    part: str
    message: str
