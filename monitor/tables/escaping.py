"""Keeping names from running as formulas in a spreadsheet, in a way that can be undone."""

import re

# After a semicolon too, where a spreadsheet set to semicolons would start a cell.
_FORMULA = r"(?=['=+\-@\uff1d\uff0b\uff0d\uff20\"])"
_RISKY = re.compile(rf"((?:^|;)\s*){_FORMULA}")
_ESCAPED = re.compile(rf"((?:^|;)\s*)'{_FORMULA}")


def escape(text: str) -> str:
    return _RISKY.sub(r"\1'", text)


def unescape(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)
