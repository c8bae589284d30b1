"""Numbers, states and times, in the forms that gateways send. These raise `ValueError`."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from monitor.common import checks

SECONDS = {
    name: Decimal(seconds)
    for seconds, names in [
        (1, "s sec second seconds"),
        (60, "min minute minutes"),
        (3_600, "h hr hrs hour hours"),
        (86_400, "d day days"),
    ]
    for name in names.split()
}

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(given: Any) -> Decimal:
    if type(given) in (int, Decimal, str) and _NUMBER.fullmatch(text := str(given).strip()):
        return Decimal(text)
    raise ValueError(f"must be a number, not {checks.quoted(given)}")


def state(given: Any) -> str:
    """One spelling for `true`, "True" and 1, and for "Fail" and "FAIL"."""
    if not isinstance(given, str | int | Decimal):
        raise ValueError(f"must be text, a number or true or false, not {checks.quoted(given)}")
    with suppress(ValueError):
        return f"{number(given).normalize() + 0:f}"
    text = str(given).strip().casefold()
    return {"true": "1", "false": "0"}.get(text, text)


def instant(given: Any) -> Decimal:
    """Seconds since 1970, from ISO 8601 or from a count of them or of their thousandths."""
    with suppress(ValueError):
        seconds = number(given)
        for _ in range(3):  # no test runs after the year 5138, so the size tells the unit
            seconds = seconds.scaleb(-3) if seconds >= 10**11 else seconds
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
    if hasattr(given, "isoformat"):
        given = given.isoformat()
    with suppress(ValueError):
        return number(given)
    instant(given)
    return str(given)
