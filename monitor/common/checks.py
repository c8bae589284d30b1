"""Names and ages: the checks that plans, events and actions share. They raise `ValueError`."""

import re
import unicodedata
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from monitor.common.codec import NonFinite

MAX_NAME = 100
MAX_AGE = Decimal("1e18")
MAX_DIGITS = 40

_MAX_EXPONENT = 400
_MAX_PREFIX = 200
_MAX_QUOTED = 60
_CONTROL_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
"""Unicode's controls, surrogates, and separators of lines and of paragraphs."""
_NOT_IN_A_TOPIC_LEVEL = frozenset("/+#")
_ID = re.compile(r"\w[\w.-]{0,63}")


def quoted(value: Any) -> str:
    """Somebody's input, made short and harmless for a message."""
    shown = str(value) if isinstance(value, Decimal | NonFinite) else repr(value)
    return shown if len(shown) <= _MAX_QUOTED else shown[: _MAX_QUOTED - len("...")] + "..."


def text(value: Any, limit: int) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text, not {quoted(value)}")
    if len(value) <= limit and value.isascii() and value.isprintable():
        return value.strip()
    normal = unicodedata.normalize("NFC", value[: limit + 1])  # this can lengthen it
    if max(len(value), len(normal)) > limit:
        raise ValueError(f"must be at most {limit} characters long")
    if any(unicodedata.category(c) in _CONTROL_CATEGORIES for c in value):
        raise ValueError(f"must not hold control characters, as {quoted(value)} does")
    return normal.strip()


def name(value: Any) -> str:
    """A group or a unit. 7, "7" and " 7 " are one name, or a unit could be counted twice."""
    if type(value) is str and value.isalnum() and value.isascii() and len(value) <= MAX_NAME:
        return value
    found = text(str(value) if type(value) is int else value, MAX_NAME)
    if not found:
        raise ValueError("must not be empty")
    return found


def rig_name(value: Any) -> str:
    found = name(value)
    if not _NOT_IN_A_TOPIC_LEVEL.isdisjoint(found):
        raise ValueError(f"must be one level of a topic, without / + or #, not {quoted(value)}")
    return found


def is_id(value: str) -> bool:
    return _ID.fullmatch(value) is not None


def experiment_id(value: Any) -> str:
    found = name(value)
    if not is_id(found):
        raise ValueError(
            f"must be up to 64 letters, digits, dots, dashes or underscores, not {quoted(value)}"
        )
    return found


def prefix(value: Any) -> str:
    found = text(value, _MAX_PREFIX)
    if "" in found.split("/") or set(found) & set("+#") or found.startswith("$"):
        raise ValueError(f"must be topic levels without + # or $, not {quoted(value)}")
    return found


def number(value: Any) -> Decimal:
    """A finite number, at least 0, as the decimal that was written."""
    if type(value) not in (int, Decimal, NonFinite):
        raise ValueError(f"must be a number, not {quoted(value)}")
    found = Decimal(value)
    if not found.is_finite():
        raise ValueError(f"must be finite, not {quoted(value)}")
    if found < 0:
        raise ValueError(f"must not be negative, as {quoted(value)} is")
    if found > MAX_AGE:
        raise ValueError(f"must be finite and at most 1e18, not {quoted(value)}")
    # The length of the text is quick to find, and spares most numbers the count of their digits.
    too_long = len(str(found)) > MAX_DIGITS and len(found.as_tuple().digits) > MAX_DIGITS
    if too_long or abs(found.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"must have at most {MAX_DIGITS} digits and not be below 1e-400")
    return found.copy_abs()  # -0 is 0


def signed(given: Any) -> Decimal:
    """As `number`, but it may be negative."""
    if type(given) in (int, Decimal) and given < 0:
        return number(Decimal(given).copy_abs()).copy_negate()
    return number(given)


def unknown_key(key: str, keys: list[str]) -> str:
    """The complaint, with a guess at what was meant."""
    guesses = get_close_matches(key[:40].lower(), keys, n=1)
    hint = f"did you mean {guesses[0]}?" if guesses else f"the keys are {', '.join(keys)}"
    return f"unknown key {quoted(key)} ({hint})"
