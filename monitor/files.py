"""Reading the plan and settings files that people save, in whatever way their editor saves them."""

import codecs
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from monitor import codec
from monitor.errors import UserError

MAX_PLAN_BYTES = 1 << 20

_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
# A plan is frozen for good, so a code page is assumed only for the odd accent or degree sign:
# not with bytes that Windows-1252 lacks, words of high bytes, or pieces of UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])"
    rb"|[\xc2-\xdf][\x80-\xbf]|[\x82-\x8f][\x40-\xff]"
)


def read_table(path: Path, warn: Callable[[str], None]) -> Any:
    """The contents of a TOML or JSON file. Errors and warnings name the file."""
    try:
        return _read(path, lambda warning: warn(f"{path} {warning}"))
    except UserError as error:
        raise UserError(f"{path} {error}") from None


def _read(path: Path, warn: Callable[[str], None]) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PLAN_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_PLAN_BYTES:
        raise UserError(f"is larger than the limit of {MAX_PLAN_BYTES:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return _parse(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    with suppress(UserError):
        if "\ufffd" not in repr(table := _parse(data.decode(encoding, "replace"))):
            return table  # only comments were affected
    if encoding != "utf-8-sig" or _NOT_WESTERN.search(data):
        raise UserError(f"has an unknown encoding at line {line}: save it as UTF-8")
    warn(f"is not UTF-8, so it was read as Windows-1252: check the text at line {line}")
    return _parse(data.decode("cp1252"))


def _parse(text: str) -> Any:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    text = _FENCE.sub("", text)
    is_json = text.lstrip().startswith("{")
    # Text pasted from a page has no-break spaces. They are mended only if they are in the way.
    for attempt in (text, text.replace("\xa0", " ")):
        try:
            if is_json:
                return codec.parse(attempt.encode())
            return tomllib.loads(attempt, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            fault = str(error)
    lines = text.split("\n")
    if (at := re.search(r"line (\d+)", fault)) and int(at[1]) <= len(lines):
        fault += f": {lines[int(at[1]) - 1].strip()[:80]!r}"
    raise UserError(f"is not valid {'JSON' if is_json else 'TOML'}: {fault}")
