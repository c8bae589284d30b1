"""Numbers, states and times, in the forms that gateways send. These raise `ValueError`."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from monitor.common import checks

SECONDS_PER_UNIT = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], Decimal(1)),
    **dict.fromkeys(["min", "minute", "minutes"], Decimal(60)),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], Decimal(3_600)),
    **dict.fromkeys(["d", "day", "days"], Decimal(86_400)),
}
OPC_GOOD_QUALITY = range(192, 220)

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_TOO_MANY_DIGITS = 10**40
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TOO_MANY_SECONDS = 10**11
"""This is in the year 5138, so a larger Unix time must be in a smaller unit than seconds."""


def number(given: Any) -> Decimal:
    if type(given) is int and abs(given) < _TOO_MANY_DIGITS:
        return Decimal(given)
    if type(given) in (int, Decimal, str):
        text = str(given).strip()
        if _NUMBER.fullmatch(text):
            return given if type(given) is Decimal else Decimal(text)
    raise ValueError(f"must be a number, not {checks.quoted(given)}")


def state(given: Any) -> str:
    """One spelling for `true`, "True" and 1, and for "Fail" and "FAIL"."""
    if not isinstance(given, str | int | Decimal):
        raise ValueError(f"must be text, a number or true or false, not {checks.quoted(given)}")
    with suppress(ValueError):
        return f"{number(given).normalize() + 0:f}"  # adding 0 turns -0 into 0
    text = str(given).strip().casefold()
    return {"true": "1", "false": "0"}.get(text, text)


def instant(given: Any) -> Decimal:
    """Seconds since 1970, from ISO 8601 or from a Unix time in s, ms, us or ns."""
    with suppress(ValueError):
        seconds = number(given)
        for _smaller_unit in ("ms", "us", "ns"):
            if seconds >= _TOO_MANY_SECONDS:
                seconds = seconds.scaleb(-3)
        return seconds
    try:
        moment = datetime.fromisoformat(given)
    except (TypeError, ValueError):
        raise ValueError(f"must be a date and time, not {checks.quoted(given)}") from None
    if moment.tzinfo is None:
        raise ValueError(f"must have a time zone, as in {moment.isoformat()}Z")
    return Decimal((moment - _EPOCH) // timedelta(microseconds=1)).scaleb(-6)


def start(given: Any) -> Decimal | str:
    """A counter's value, or a time as text."""
    if hasattr(given, "isoformat"):  # TOML has dates and times of its own
        given = given.isoformat()
    with suppress(ValueError):
        return number(given)
    instant(given)  # only to check it
    return str(given)
