"""Verdicts in a lab's words. It imports little, as the commands that only print need it."""

import re
from decimal import Decimal

VERDICTS = {
    "reject": "a longer life shown",
    "not_rejected": "no gain shown",
    "inconclusive": "the data cannot decide",
}

_REJECTION = re.compile(r"(WITHDRAWN: .*? no longer holds\. |)(.*): by (.*)", re.DOTALL)
"""The reason for a rejection: any stop that it replaces, its claim, and its grounds."""


def percent(share: Decimal | float) -> str:
    return f"{100 * float(share):.3g}%"


def claim_in(reason: str) -> str:
    """What a rejection showed. Stored decisions may have "outlasts" for "lasts longer than"."""
    found = _REJECTION.fullmatch(reason)
    return re.sub(r" out(lasts?) ", r" \1 longer than ", found[2]) if found else ""


def without_claim(reason: str) -> str:
    return _REJECTION.sub(r"\1By \3", reason)
