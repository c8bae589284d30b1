from typing import Literal, NamedTuple


class Diagnosis(NamedTuple):
    result: Literal["ok", "warning", "failed"]
    part: str
    message: str
