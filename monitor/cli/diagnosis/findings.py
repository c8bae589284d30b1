"""What one check of the doctor has found."""

from typing import Literal, NamedTuple


class Diagnosis(NamedTuple):
    result: Literal["ok", "warning", "failed"]
    part: str
    message: str
