"""The fields of overheard messages, and what each seems to be, by its name and its values."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice, pairwise
from typing import Any

from monitor.common.codec import NonFinite
from monitor.schema import scalars

Fields = dict[str, list[Any]]
"""By path, the values that were heard, in order. A bare payload has the path ""."""

_MAX_FIELDS = 200
_MAX_ITEMS = 64
_AGE_WORDS = {
    *("age", "cycle", "cycles", "hours", "hour", "hrs", "elapsed", "runtime", "days", "minutes"),
    *("revolutions", "revs", "count", "counter", "operations", "km", "miles"),
}
_WEAK_AGE_WORDS = {"n", "h", "t", "time", "seconds"}
"""These count only as a whole name: `force_n` is not an age."""
_TIME_WORDS = {"time", "timestamp", "ts", "t", "date", "datetime"}
_UNIT_WORDS = {"unit", "channel", "ch", "cell", "dut", "specimen", "sample", "serial", "slot", "id"}
_NEVER_READINGS = {"quality", "seq", "bdseq", "units", "uom"}
_EARLIEST_UNIX_TIME = 10**9


def fields_of(documents: Iterable[Any]) -> Fields:
    found: Fields = {}
    for document in documents:
        for path, value in islice(_leaves(document, ""), _MAX_FIELDS):
            found.setdefault(path, []).append(value)
    return found


def _leaves(document: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(document, dict | list):
        table = document if isinstance(document, dict) else dict(enumerate(document[:_MAX_ITEMS]))
        for key, inner in table.items():
            # A plan would fill in a key such as "{unit}", so it cannot name one.
            if str(key).isprintable() and str(key).strip() and "{" not in str(key):
                yield from _leaves(inner, f"{path}.{key}" if path else str(key))
    elif isinstance(document, str | int | Decimal) and not isinstance(document, NonFinite):
        yield path, document


def _words(path: str) -> list[str]:
    """Of its last part. `cycleCount` and `cycle_count.value` both give cycle and count."""
    name = re.split("[./]", path.removesuffix(".value"))[-1]
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def numbers(values: list[Any]) -> list[Decimal]:
    """Empty unless they all are numbers."""
    try:
        return [scalars.number(value) for value in values]
    except ValueError:
        return []


def is_time(path: str, values: list[Any]) -> bool:
    if found := numbers(values):
        return min(found) >= _EARLIEST_UNIX_TIME and not _TIME_WORDS.isdisjoint(_words(path))
    with suppress(ValueError, OverflowError):
        return all(map(scalars.instant, values))
    return False


def age_likeness(path: str, values: list[Any]) -> int:
    """0 for what is not named like an age, and more for a better name."""
    words = _words(path)
    if not numbers(values) or is_time(path, values):
        return 0
    if len(words) == 1 and words[0] in _WEAK_AGE_WORDS:
        return 1
    if _AGE_WORDS.isdisjoint(words):
        return 0
    # "cycle_count" is a better name than "error_count" or "cycle_energy".
    return 3 if set(words) <= _AGE_WORDS | {"index", "number", "total", "run", "test"} else 2


def counts_up(values: list[Any]) -> bool:
    found = numbers(values)
    is_whole = all(type(value) is int for value in values)
    return is_whole and len(found) > 2 and all(a < b for a, b in pairwise(found))


def names_a_unit(path: str, values: list[Any]) -> bool:
    words = _words(path)
    is_label = all(isinstance(value, str) or type(value) is int for value in values)
    is_named_so = set(words) <= _UNIT_WORDS | {"name", "number", "no", "index"}
    return is_label and is_named_so and not _UNIT_WORDS.isdisjoint(words)


def may_be_a_reading(path: str, values: list[Any]) -> bool:
    is_bookkeeping = "".join(_words(path)) in _NEVER_READINGS or "Control/" in path
    return not (is_bookkeeping or is_time(path, values) or names_a_unit(path, values))


def reading_likeness(values: list[Any]) -> tuple[bool, bool, bool]:
    """A sort key. A measurement is a number, has a fraction and changes."""
    found = numbers(values)
    return (
        bool(found),
        any(number % 1 for number in found if abs(number) < 10**20),
        len(set(values)) > 1,
    )
