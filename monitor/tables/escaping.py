"""Keeping names from running as formulas in a spreadsheet, in a way that can be undone."""

import re

# A formula can begin with = + - or @, in their full-width forms too, or behind a quotation mark. A
# name that begins with ' is escaped as well, or `unescape` would take that for its own.
_BEFORE_FORMULA = r"(?=['=+\-@\uff1d\uff0b\uff0d\uff20\"])"
# A spreadsheet that is set to semicolons starts a new cell after each one.
_CELL_START = r"((?:^|;)\s*)"
_RISKY = re.compile(f"{_CELL_START}{_BEFORE_FORMULA}")
_ESCAPED = re.compile(f"{_CELL_START}'{_BEFORE_FORMULA}")


def escape(text: str) -> str:
    return _RISKY.sub(r"\1'", text)


def unescape(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)
