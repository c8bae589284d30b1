"""The unit that a heading gives to ages. Ages are never converted, so units must agree."""

import re
from collections.abc import Iterable

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables import words

_SCALES = {
    "hundred": re.compile(r"\bhundreds?\b"),
    "thousand": re.compile(r"\b(thousands?|k)\b|[x×*] ?(1[,. ]?000|10\^?3)\b(?![,. ]?0)"),  # noqa: RUF001
    "million": re.compile(r"\b(millions?|mio)\b|[x×*] ?10\^?6\b|\bm (?=cyc|rev)"),  # noqa: RUF001
}
_SYMBOLS = {"s": "s", "min": "min", "d": "d", "kilocycles": "thousand cycles"}
_IN_FULL = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_OF_TIME = {*_IN_FULL, *_IN_FULL.values(), "weeks", "months", "years"}
_OF_DISTANCE = {"km", "miles"}
COUNTED = ("cycles", "revolutions")
"""One may stand for the other, as a revolution is a cycle of load."""


def of_heading(heading: str) -> str:
    """Such as "h" or "thousand cycles". Empty if it has no unit, or a number that may scale it."""
    rest = heading.casefold().replace("_", " ")
    scales = []
    for scale, pattern in _SCALES.items():
        rest, found = pattern.subn(" ", rest)
        scales += [scale] if found else []
    units = _units_in(heading)
    if not units or len(scales) > 1 or re.search(r"\d", rest):
        return ""
    return f"{scales[0]} {_IN_FULL.get(units[0], units[0])}" if scales else units[0]


def is_scaled(heading: str) -> bool:
    return any(
        pattern.search(heading.casefold()) for pattern in _SCALES.values()
    ) or "kilocycles" in _units_in(heading)


def _units_in(text: str) -> list[str]:
    return [words.AGE_UNITS[token] for token in words.tokens(text) if token in words.AGE_UNITS]


def beyond_doubt(heading: str) -> str:
    """Empty if it names several, or begins with Min, which may be short for minimum."""
    if len(set(_units_in(heading))) != 1 or words.tokens(heading)[0] == "min":
        return ""
    return of_heading(heading)


def _comparable(name: str) -> str:
    unit = beyond_doubt(name) or name.casefold()
    if unit in _SYMBOLS or beyond_doubt(name):
        return _SYMBOLS.get(unit, unit).replace(COUNTED[1], COUNTED[0])
    return ""


def differ(one: str, other: str) -> bool:
    """Whether two names, or headings, are both of known units and not of the same one."""
    units = {_comparable(one), _comparable(other)}
    return len(units - {""}) == 2


def are_of_one_kind(one: str, other: str) -> bool:
    """Whether two known units measure the same thing, as hours and days do."""
    bare = {_comparable(name).split()[-1] for name in (one, other)}
    return len(bare) == 1 or bare <= _OF_TIME or bare <= _OF_DISTANCE


def check_alike(headings: Iterable[str]) -> None:
    known = [heading for heading in dict.fromkeys(headings) if beyond_doubt(heading)]
    for heading in known[1:]:
        if differ(known[0], heading):
            raise UserError(
                f"it has ages under {checks.quoted(known[0])} and under {checks.quoted(heading)}: "
                "write them all in one unit"
            )
